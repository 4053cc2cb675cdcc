import pytest

import qlib
from qlib.papers.pushout import example


def test_parameters_drive_the_chapter(run_notebook):
    probe = """[
        split.total.min(), rows.half_width.max(), list(costs["pushout-aggregation"].index),
        len(exact.distribution("node0")),
    ]"""
    worst_error, half_width, counts, levels = run_notebook(
        "03_pushout", probe, example=1, horizon=10_000, seed=2, map_shared_places=4, most_classes=12
    )
    ours, exact = (qlib.solve(example(1), method).table.mean_number for method in ("pushout-aggregation", "exact"))
    assert worst_error == pytest.approx((ours / exact - 1).min())
    assert half_width > 0.015  # The default horizon, ten times as long, gives under 0.01.
    assert max(counts) == 12
    assert levels == 5
