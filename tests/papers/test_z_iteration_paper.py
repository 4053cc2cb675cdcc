import pickle

import numpy as np
import pytest

import qlib
from qlib.papers import printed
from qlib.papers import z_iteration as paper


@pytest.mark.parametrize("figure", [2, 6, 9, 12])
def test_the_models_have_the_printed_parameters(figure):
    model, rows = paper.EXAMPLES[f"z-iteration-figure-{figure}"](), printed(f"z_iteration_figure_{figure}", dtype=str)
    assert list(model.classes) == rows["class"].tolist()
    for customers, row in zip(model.classes.values(), rows.itertuples(), strict=True):
        assert customers.demand == dict.fromkeys(row.resources.strip("{}").split(", "), int(row.units))
        rates = getattr(customers.arrival_rate, "rates", [customers.arrival_rate])
        assert list(rates) == [float(rate) for rate in row.arrival_rate.split("↔")]
        assert (customers.holding or model.resources["r1"].service).mean == float(row.mean_time)


@pytest.mark.parametrize(("delay", "least", "most"), [(0, 0, 0.05), (1, 0.3, 0.6)])
def test_stale_routing_oscillates_in_the_method_and_in_simulation(delay, least, most):
    model, times = pickle.loads(pickle.dumps(paper.atm_network(delay=delay))), np.arange(4, 8, 0.2)
    marched = qlib.solve(model, "z-iteration", times=times, step=0.01).resources.utilization[:, "north 1"]
    simulated = qlib.solve(model, "simulation", times=times, replications=40).resources.utilization[:, "north 1"]
    assert least <= np.ptp(marched) < most
    assert least <= np.ptp(simulated) < most
    assert np.abs(marched - simulated).mean() < 0.06


def test_equation_7_holds_step_by_step_and_loses_no_job():
    table = qlib.solve(paper.batch_system(), "z-iteration", times=[25, 25.1, 150]).table
    short = table[table.index.get_level_values("job_class").str.startswith("short")]
    offered = short.throughput / (1 - short.loss_probability)
    assert offered[25.1].sum() == pytest.approx(1 + (offered * short.loss_probability)[25].sum())
    assert table.throughput[150].sum() == pytest.approx(1.2, rel=1e-4)


@pytest.mark.parametrize("scheme", ["round-robin", "range"])
def test_the_corrected_method_follows_the_disks_through_the_rush(scheme):
    exact, finite = (
        qlib.solve(paper.parallel_disks(scheme=scheme), method, times=[10, 40, 59, 75]).table.throughput
        for method in ("exact", "z-iteration-finite")
    )
    assert np.allclose(finite, exact, rtol=0.02)


def test_bad_parameters_are_named():
    with pytest.raises(qlib.ModelError, match="did you mean 'range'"):
        paper.parallel_disks(scheme="ranges")
    with pytest.raises(qlib.ModelError, match="balance"):
        paper.batch_system(balance=1)
