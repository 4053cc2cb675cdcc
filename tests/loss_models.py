"""Small loss networks that the tests of several solvers share."""

import numpy as np

import qlib


def link(capacity, *classes, scv=1, **fields):
    """Classes c0, c1, ..., each given as (units, arrival rate), with holding times of mean 1."""
    return qlib.LossNetwork(
        resources={"link": {"capacity": capacity}},
        classes={
            f"c{number}": {"demand": {"link": units}, "arrival_rate": rate, "holding": {"mean": 1, "scv": scv}}
            for number, (units, rate) in enumerate(classes)
        },
        **fields,
    )


def server(places, rate, units=(1,), scv=1, **fields):
    return qlib.LossNetwork(
        resources={"disk": {"capacity": places, "service": {"rate": 1, "scv": scv}, **fields}},
        classes={f"c{number}": {"demand": {"disk": size}, "arrival_rate": rate} for number, size in enumerate(units)},
    )


def erlang_b(load, circuits):
    blocked = 1.0
    for count in range(1, circuits + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked


def random_model(seed, *, general=False, schedules=False):
    """Links and servers in any mix. A `general` one has phase-type laws, and unequal demands at its servers."""
    generator = np.random.default_rng(seed)

    def law():
        return {"mean": generator.uniform(0.5, 1.5), "scv": generator.choice([0.5, 1, 3]) if general else 1}

    def varied(value):
        if not schedules or generator.random() < 0.4:
            return value
        rates = [value, generator.choice([0, 2 * value])]
        return {
            "starts": [0, generator.uniform(0.3, 1.5)],
            "rates": rates,
            "period": [None, 2.2][generator.integers(2)],
        }

    resources = {name: {"capacity": generator.integers(2, 5)} for name in ("a", "b", "c")}
    for resource in resources.values():
        if generator.random() < 0.4:
            resource |= {"service": law(), "speed": varied(1)}
    classes = {}
    for name in ("x", "y", "z"):
        route = generator.choice(list(resources), generator.integers(1, 3), replace=False).tolist()
        demand = {at: generator.integers(1, 3) if general or "service" not in resources[at] else 1 for at in route}
        classes[name] = {"demand": demand, "arrival_rate": varied(generator.uniform(0.3, 1.5))}
        if any("service" not in resources[at] for at in route):
            classes[name] |= {"holding": law(), "speed": varied(1)}
    return qlib.LossNetwork(resources=resources, classes=classes)
