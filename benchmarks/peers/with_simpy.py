"""SimPy, in the style of its examples: a process for each customer and a resource for each server."""

import random
from collections.abc import Generator
from typing import Any

import simpy

from benchmarks.peers import ARRIVAL_RATES, COMPLETION_RATE, FEEDBACK, SERVICE_RATES

Process = Generator[simpy.Event, Any, None]


def simulate(completions: int, seed: int) -> dict[str, Any]:
    draws, world = random.Random(seed), simpy.Environment()
    servers = [simpy.Resource(world) for _ in SERVICE_RATES]
    visits, times = [0] * 4, [0.0] * 4

    def customer(job_class: int) -> Process:
        node = 0
        while True:
            joined = world.now
            with servers[node].request() as turn:
                yield turn
                yield world.timeout(draws.expovariate(SERVICE_RATES[node][job_class]))
            visits[2 * node + job_class] += 1
            times[2 * node + job_class] += world.now - joined
            if node == 0 and draws.random() >= FEEDBACK:
                return
            node = 1 - node

    def source(job_class: int) -> Process:
        while True:
            yield world.timeout(draws.expovariate(ARRIVAL_RATES[job_class]))
            world.process(customer(job_class))

    for job_class in range(len(ARRIVAL_RATES)):
        world.process(source(job_class))
    world.run(until=completions / COMPLETION_RATE)
    return {"completions": sum(visits), "sojourns": [time / count for time, count in zip(times, visits, strict=True)]}
