"""Single queues whose answers are in every textbook, by the exact chain and by simulation."""

from math import factorial

import numpy as np
import pytest

import qlib
from tests.builders import queue


@pytest.fixture(params=["exact", "simulation"])
def agrees(request):
    """Check a column against its closed form: to 1e-6 by the chain, or within three half-widths by simulation."""

    def check(model, column, expected, truncate=None):
        if request.param == "exact":
            result, margin = qlib.solve(model, "exact", truncate=truncate), 1e-6
        else:
            result = qlib.solve(model, "simulation", horizon=100_000)
            margin = 3 * result.half_width[column].to_numpy()
            assert (margin < 0.2 * np.asarray(expected)).all()
        assert (abs(result.table[column].to_numpy() - expected) <= margin).all()

    return check


@pytest.mark.parametrize(("servers", "capacity"), [(1, 4), (3, 3), (3, 7)])
def test_m_m_c_k(agrees, servers, capacity):
    offered, counts = 2.5, np.arange(capacity + 1)
    law = np.array([offered**n / factorial(min(n, servers)) / servers ** max(n - servers, 0) for n in counts])
    law /= law.sum()
    model = queue(offered, {"rate": 1}, servers=servers, capacity=capacity)
    agrees(model, "loss_probability", law[-1])
    agrees(model, "mean_number", law @ counts)
    agrees(model, "utilization", offered * (1 - law[-1]) / servers)


@pytest.mark.parametrize("scv", [0.25, 1, 3])
def test_pollaczek_khinchine(agrees, scv):
    agrees(queue(0.6, {"mean": 1, "scv": scv}), "mean_wait", 0.6 * (1 + scv) / (2 * 0.4), truncate=150)


@pytest.mark.parametrize("law", [{"scv": 0}, {"scv": 0.7}, {"scv": 2, "family": "gamma"}, {"scv": 3, "family": "ge"}])
def test_pollaczek_khinchine_for_laws_without_phases(law):
    result = qlib.solve(queue(0.6, {"mean": 1, **law}), "simulation", horizon=100_000)
    assert result.table.mean_wait.item() == pytest.approx(
        0.75 * (1 + law["scv"]), abs=3 * result.half_width.mean_wait.item()
    )


RATES, MEANS, SCVS = np.array([0.2, 0.15]), np.array([1.0, 2.0]), np.array([0.5, 2.0])
LAWS = [{"mean": mean, "scv": scv} for mean, scv in zip(MEANS, SCVS, strict=True)]
RESIDUAL_WORK = RATES * MEANS**2 * (1 + SCVS) / 2
SPARE = 1 - np.cumsum(RATES * MEANS)
SPARE_ABOVE = SPARE + RATES * MEANS


def test_cobhams_formula_for_non_preemptive_priority(agrees):
    waits = RESIDUAL_WORK.sum() / (SPARE * SPARE_ABOVE)
    agrees(queue(RATES, LAWS, discipline="priority"), "mean_wait", waits, truncate=70)


def test_preemptive_resume_priority(agrees):
    sojourns = MEANS / SPARE_ABOVE + np.cumsum(RESIDUAL_WORK) / (SPARE * SPARE_ABOVE)
    agrees(queue(RATES, LAWS, discipline="preemptive"), "mean_sojourn", sojourns, truncate=70)


def test_processor_sharing_feels_only_the_mean(agrees):
    agrees(queue(RATES / 2, LAWS, discipline="ps"), "mean_sojourn", MEANS / 0.75, truncate=13)


def test_a_delay_station_feels_only_the_mean(agrees):
    agrees(queue(RATES, LAWS, discipline="delay"), "mean_number", RATES * MEANS, truncate=10)


def test_push_out_gives_the_top_class_a_queue_of_its_own(agrees):
    def full(load):
        return load**3 / sum(load**n for n in range(4))

    lost = np.array([0.7 * full(0.7), 1.6 * full(1.6) - 0.7 * full(0.7)])
    agrees(queue([0.7, 0.9], {"rate": 1}, discipline="preemptive", capacity=3, push_out=True), "loss_rate", lost)


def test_a_threshold_shuts_out_its_class_alone(agrees):
    law = np.cumprod([1, 1.6, 1.6, 0.7, 0.7])
    losses = np.array([law[4], law[2:].sum()]) / law.sum()
    agrees(queue([0.7, 0.9], {"rate": 1}, capacity=4, thresholds={"b": 2}), "loss_probability", losses)
