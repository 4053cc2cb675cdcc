"""Every method, on a model of the paper's size and on one ten times as large."""

import math
import tracemalloc
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import qlib
from benchmarks.models import random_network
from qlib.models import Model
from qlib.papers import max_entropy, norton, pushout, z_iteration


class Case(NamedTuple):
    """A method, the model and options for each of two sizes, and the growth that its algorithm needs between them."""

    method: str
    grows: str
    build: Callable[[int], Model]
    sizes: tuple[int, int]
    time_needs: float
    memory_needs: float
    options: Callable[[int], dict[str, Any]] = lambda size: {}


def _tree(*, classes: int = 4, shared_places: int = 5, leaf_places: int = 3) -> Model:
    """Push-out example 1, with its traffic shared among more classes or with larger buffers."""
    rates, shared_rate, leaf_rate, *_ = pushout.TABLE_1[1]
    copies = classes // len(rates)
    return pushout.tree([rate / copies for rate in rates] * copies, shared_rate, leaf_rate, shared_places, leaf_places)


def _roomy_experiment(scale: int) -> Model:
    description = max_entropy.experiment(1).to_dict()
    for station in description["stations"].values():
        station["capacity"] *= scale
        station["thresholds"] = {name: scale * places for name, places in station["thresholds"].items()}
    return qlib.from_dict(description)


def _wide_tandem(scale: int) -> Model:
    return z_iteration.tandem(capacities=[scale * units for units in (150, 200, 250)], load=scale)


def _long_run(horizon: int) -> dict[str, Any]:
    return {"horizon": horizon, "workers": 1}


def _through_time(size: int) -> dict[str, Any]:
    return {"times": np.linspace(0, 20, 21)}


# A need is the growth in the unknowns, except where the algorithm is dense: there time is their cube and memory
# their square. A simulation needs no more memory for a longer run.
CASES = {
    "product-form": Case(
        "product-form",
        "central server, population (2, 2) to (20, 20)",
        lambda each: norton.central_server(population=(each, each)),
        (2, 20),
        (21 / 3) ** 2,
        (21 / 3) ** 2,
    ),
    "exact": Case(
        "exact",
        "push-out example 1, leaves of 3 to 6 places",
        lambda places: _tree(leaf_places=places),
        (3, 6),
        (7 / 4) ** 4,
        (7 / 4) ** 4,
    ),
    "exact, loss network": Case(
        "exact",
        "Z-iteration Figure 12, capacity 5 to 12",
        lambda capacity: z_iteration.three_servers(capacity=capacity),
        (5, 12),
        (13 / 6) ** 3,
        (13 / 6) ** 3,
    ),
    "exact, one link": Case(
        "exact",
        "Z-iteration Figure 2, capacity and load",
        lambda scale: z_iteration.single_link(capacity=200 * scale, load=scale),
        (1, 10),
        10,
        10,
    ),
    "symbolic": Case(
        "symbolic",
        "Norton test bed in fractions, population (2, 1) to (5, 2)",
        lambda size: norton.priority_cycle(population=(size, 1 + size // 5)),
        (2, 5),
        (83 / 9) ** 3,
        (83 / 9) ** 2,
    ),
    "simulation": Case(
        "simulation",
        "QNA 17-node network, horizon",
        lambda horizon: qlib.example("qna-table-10"),
        (500, 5_000),
        10,
        1,
        _long_run,
    ),
    "simulation, loss network": Case(
        "simulation", "Z-iteration Figure 6, horizon", lambda _: _wide_tandem(1), (4_000, 40_000), 10, 1, _long_run
    ),
    "norton": Case(
        "norton",
        "test bed, population (2, 1) to (20, 10)",
        lambda scale: norton.priority_cycle(population=(2 * scale, scale)),
        (1, 10),
        21 * 11 / 6,
        21 * 11 / 6,
    ),
    "qna": Case("qna", "17 to 170 stations", lambda size: random_network(size).model, (17, 170), 1000, 100),
    "qna-by-class": Case(
        "qna-by-class",
        "10 to 100 stations, its limit for two classes (170 are refused)",
        lambda size: random_network(size).model,
        (10, 100),
        1000,
        100,
    ),
    "pushout-decomposition": Case(
        "pushout-decomposition",
        "example 1, 5 to 11 shared places",
        lambda places: _tree(shared_places=places),
        (5, 11),
        math.comb(15, 4) / math.comb(9, 4),
        math.comb(15, 4) / math.comb(9, 4),
    ),
    "pushout-aggregation": Case(
        "pushout-aggregation", "example 1, 4 to 40 classes", lambda classes: _tree(classes=classes), (4, 40), 10, 10
    ),
    **{
        method: Case(method, "experiment 1, buffers", _roomy_experiment, (1, 10), 10, 10)
        for method in ("max-entropy", "max-entropy-balanced")
    },
    "z-iteration": Case("z-iteration", "Figure 6, capacities and load", _wide_tandem, (1, 10), 10, 10, _through_time),
    "z-iteration-finite": Case(
        "z-iteration-finite",
        "Figure 12, capacity 5 to 50",
        lambda capacity: z_iteration.three_servers(capacity=capacity),
        (5, 50),
        10,
        10,
        _through_time,
    ),
}


@cache
def _model(name: str, size: int) -> Model:
    return CASES[name].build(size)


def solve(name: str, size: int, traced: bool = False) -> dict[str, Any]:
    """Solve a case. If `traced`, which slows it, also give the most that Python, numpy and numba held for it."""
    case, model = CASES[name], _model(name, size)
    if traced:
        tracemalloc.start()
    result = qlib.solve(model, case.method, **case.options(size))
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"allocated": allocated, "states": result.diagnostics.states}
