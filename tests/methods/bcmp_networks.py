"""Seeded random product-form networks, small enough for the exact chain."""

import numpy as np

import qlib


def random_closed_network(seed):
    """Two to four stations of every BCMP kind and up to three circuits, some switching class or skipping stations."""
    rng = np.random.default_rng(seed)
    names = [f"s{number}" for number in range(rng.integers(2, 5))]
    classes, routes, population = [], [], {}
    for circuit, size in enumerate([(4,), (2, 2), (1, 2), (1, 1, 1)][rng.integers(4)]):
        own = [f"c{circuit}{letter}" for letter in "ab"[: 1 + (size < 4 and rng.random() < 0.4)]]
        visited = rng.choice(names, rng.integers(max(1, len(names) - 2), len(names) + 1), replace=False)
        pairs = [(str(name), job_class) for name in visited for job_class in own]
        for source, job_class in pairs:
            for (target, becomes), chance in zip(pairs, rng.dirichlet(2 * np.ones(len(pairs))), strict=True):
                routes.append(
                    qlib.Route(source=source, job_class=job_class, target=target, becomes=becomes, probability=chance)
                )
        classes += own
        population[own[0]] = size

    def station():
        kind = ["fcfs", "fcfs", "ps", "delay"][rng.integers(4)]
        if kind == "fcfs":
            return {"service": {"rate": rng.uniform(0.3, 3)}, "servers": int(rng.integers(1, 4))}
        laws = {name: {"rate": rng.uniform(0.3, 3), "scv": rng.choice([1, 1, 1, 1, 0.5, 3])} for name in classes}
        return {"service": laws, "discipline": kind}

    stations = {name: station() for name in names}
    return qlib.Network(classes=classes, stations=stations, routes=routes, population=population)


def assert_same_answer(result, expected, tolerance=1e-9):
    """Every measure and every distribution agrees."""
    assert result.table.index.equals(expected.table.index)
    np.testing.assert_allclose(result.table, expected.table, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(result.response_time, expected.response_time, rtol=tolerance)
    assert set(result.distributions) == set(expected.distributions)
    for key in expected.distributions:
        gap = result.distribution(*key).sub(expected.distribution(*key), fill_value=0)
        assert gap.abs().max() < tolerance, key
