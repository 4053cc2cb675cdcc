from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlib
from tests.builders import line_of, queue


@given(st.floats(0.1, 0.95), st.floats(-9, -1))
def test_a_buffer_matches_the_m_m_1_k_formula(load, exponent):
    sizing = qlib.size(queue(load, {"rate": 1}), "q.capacity", "loss_probability", at_most=10**exponent)
    expected = next(k for k in count(1) if (1 - load) * load**k / (1 - load ** (k + 1)) <= 10**exponent)
    assert (sizing.value, sizing.method) == (expected, "exact")
    assert sizing.model.stations["q"].capacity == expected


@pytest.mark.parametrize("method", [None, "z-iteration"])
def test_a_trunk_group_matches_erlangs_table(method):
    call = {"demand": {"link": 1}, "arrival_rate": 100, "holding": {"mean": 1}}
    model = qlib.from_dict({"resources": {"link": {"capacity": 1}}, "classes": {"call": call}})
    sizing = qlib.size(model, "link.capacity", "loss_probability", at_most=0.01, method=method)
    assert (sizing.value, sizing.method) == (117, "exact")
    assert sizing.trials.verdict[116] == "misses"


def test_unstable_server_counts_are_passed_over():
    sizing = qlib.size(queue(4.5, {"rate": 1}), "q.servers", "response_time", at_most=1.1)
    assert sizing.value == 7 and "unstable" in sizing.trials["where"][1]


def test_a_threshold_stays_within_the_capacity():
    model = queue([0.3, 0.3], {"rate": 1}, capacity=8)
    sizing = qlib.size(model, "q.thresholds.b", "throughput", at_least=0.28, job_class="b")
    below = qlib.solve(qlib.vary(model, {"q.thresholds.b": sizing.value - 1})).table.throughput["q", "b"]
    assert below < 0.28 <= sizing.achieved
    with pytest.raises(qlib.MethodError, match=r"unreachable with q\.thresholds\.b up to 8"):
        qlib.size(model, "q.thresholds.b", "loss_probability", at_most=1e-6, job_class="b")


def test_the_search_turns_back_when_more_servers_overload_the_next_station():
    model = qlib.vary(line_of(5, [1, 3.5]), {"s0.capacity": 20})
    assert qlib.size(model, "s0.servers", "loss_probability", at_most=0.45, station="s0", horizon=5000).value == 3


def test_utilization_is_the_whole_stations():
    assert qlib.size(queue([1, 1], {"rate": 2.5}), "q.servers", "utilization", at_most=0.5).value == 2


def test_no_buffer_cures_an_overload():
    with pytest.raises(qlib.MethodError, match=r"unreachable.*gives 0\.5 "):
        qlib.size(queue(2, {"rate": 1}), "q.capacity", "loss_probability", at_most=0.1)


def test_simulation_confirms_where_there_is_no_chain():
    def pool(servers):
        return queue(2, {"mean": 1, "scv": 0}, servers=servers, capacity=servers)

    sizing = qlib.size(pool, "servers", "loss_probability", at_most=0.02)
    assert (sizing.value, sizing.method) == (6, "simulation")  # Erlang B holds for any law: 0.0367, then 0.0121.


def test_a_short_simulation_that_saw_no_loss_vouches_for_nothing():
    with pytest.raises(qlib.MethodError, match="cannot be confirmed"):
        qlib.size(
            queue(0.5, {"mean": 1, "scv": 0}), "q.capacity", "loss_probability", at_most=1e-9, horizon=100, most=40
        )


@pytest.mark.parametrize(
    ("parameter", "measure", "options", "reason"),
    [
        ("q.capacity", "loss", {"at_most": 0.1}, "unknown measure 'loss'"),
        ("q.capacity", "mean_wait", {}, "exactly one of"),
        ("q.capacity", "mean_wait", {"at_most": 1, "station": "Q"}, "did you mean 'q'"),
        ("q.service.rate", "mean_wait", {"at_most": 1}, "whole numbers"),
    ],
)
def test_mistakes_are_named(parameter, measure, options, reason):
    with pytest.raises(qlib.MethodError, match=reason):
        qlib.size(queue(0.5, {"rate": 1}), parameter, measure, **options)
