"""Ciw. It keeps a record of every service, so short runs suit it best."""

from typing import Any

import ciw

from benchmarks.peers import ARRIVAL_RATES, COMPLETION_RATE, FEEDBACK, SERVICE_RATES

CLASSES = {"class 1": 0, "class 2": 1}


def simulate(completions: int, seed: int) -> dict[str, Any]:
    law = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions={name: [law(ARRIVAL_RATES[own]), None] for name, own in CLASSES.items()},
        service_distributions={name: [law(node[own]) for node in SERVICE_RATES] for name, own in CLASSES.items()},
        routing={name: [[0.0, FEEDBACK], [1.0, 0.0]] for name in CLASSES},
        number_of_servers=[1, 1],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(completions / COMPLETION_RATE)
    visits, times = [0] * 4, [0.0] * 4
    for record in simulation.get_all_records():
        pair = 2 * (record.node - 1) + CLASSES[record.customer_class]
        visits[pair] += 1
        times[pair] += record.waiting_time + record.service_time
    return {"completions": sum(visits), "sojourns": [time / count for time, count in zip(times, visits, strict=True)]}
