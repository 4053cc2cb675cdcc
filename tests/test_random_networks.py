"""The exact chain and the simulator share no transition code, so each tests the other."""

import numpy as np
import pytest

import qlib
from tests.builders import random_network

ADDITIVE = ["throughput", "utilization", "mean_number", "mean_queue", "loss_rate"]


def assert_agree(exact, simulated, rare):
    """Within five standard errors. `rare` allows for events too rare to have been seen at all."""
    gaps = (simulated.table - exact.table)[ADDITIVE].abs()
    assert (gaps <= 2.5 * simulated.half_width[ADDITIVE] + rare).all().all()


@pytest.mark.parametrize("seed", range(60))
def test_steady_state(seed):
    model, exact = random_network(seed)
    assert_agree(exact, qlib.solve(model, "simulation", horizon=1500, replications=20, seed=seed), rare=5e-4)

    table = exact.table
    offered = sum(law.rate for station in model.stations.values() for law in station.arrivals.values())
    leaving = table.throughput @ np.array(model.layout.exit_probability, float) + table.loss_rate.sum()
    if all(station.when_blocked != "repeat" for station in model.stations.values()):  # Repeating redraws the exit.
        assert leaving == pytest.approx(offered, abs=1e-9)
    for station, job_class in table.index:
        law = exact.distribution(station, job_class)
        assert law.sum() == pytest.approx(1)
        assert law @ law.index == pytest.approx(table.mean_number[station, job_class])


@pytest.mark.parametrize("seed", range(60, 68))
def test_transient(seed):
    model, _ = random_network(seed)
    simulated = qlib.solve(model, "simulation", times=[0.5, 2], window=0.1, replications=1500, seed=seed)
    assert_agree(qlib.solve(model, "exact", times=[0.5, 2]), simulated, rare=0.04)
