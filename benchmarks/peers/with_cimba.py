"""cimba, in the style of its README: one compiled process for each source and each server."""

from typing import Any

import cimba as cb

from benchmarks.peers import ARRIVAL_RATES, COMPLETION_RATE, FEEDBACK, SERVICE_RATES

GAP_1, GAP_2 = (1 / rate for rate in ARRIVAL_RATES)
(MEAN_11, MEAN_12), (MEAN_21, MEAN_22) = ((1 / rate for rate in node) for node in SERVICE_RATES)


class TwoNodes(cb.Model):
    """A waiting customer is one number, so that nothing is spawned: the time it joined, negated for class 2."""

    queue_1: cb.Store[float]
    queue_2: cb.Store[float]
    visits_11: cb.Output[float]
    visits_12: cb.Output[float]
    visits_21: cb.Output[float]
    visits_22: cb.Output[float]
    time_11: cb.Output[float]
    time_12: cb.Output[float]
    time_21: cb.Output[float]
    time_22: cb.Output[float]

    @cb.on_start
    def reset(self) -> None:
        self.visits_11 = self.visits_12 = self.visits_21 = self.visits_22 = 0.0
        self.time_11 = self.time_12 = self.time_21 = self.time_22 = 0.0

    @cb.process
    def source_1(self) -> None:
        while True:
            cb.hold(cb.random.exponential(GAP_1))
            self.queue_1.put(cb.now())

    @cb.process
    def source_2(self) -> None:
        while True:
            cb.hold(cb.random.exponential(GAP_2))
            self.queue_1.put(-cb.now())

    @cb.process
    def node_1(self) -> None:
        while True:
            joined = self.queue_1.get()
            cb.hold(cb.random.exponential(MEAN_11 if joined > 0 else MEAN_12))
            now = cb.now()
            if joined > 0:
                self.visits_11 += 1
                self.time_11 += now - joined
            else:
                self.visits_12 += 1
                self.time_12 += now + joined
            if cb.random.bernoulli(FEEDBACK):
                self.queue_2.put(now if joined > 0 else -now)

    @cb.process
    def node_2(self) -> None:
        while True:
            joined = self.queue_2.get()
            cb.hold(cb.random.exponential(MEAN_21 if joined > 0 else MEAN_22))
            now = cb.now()
            if joined > 0:
                self.visits_21 += 1
                self.time_21 += now - joined
            else:
                self.visits_22 += 1
                self.time_22 += now + joined
            self.queue_1.put(now if joined > 0 else -now)


def simulate(completions: int, seed: int) -> dict[str, Any]:
    model = TwoNodes()
    experiment = cb.Experiment(model, window=cb.Window(duration=completions / COMPLETION_RATE), seed=seed)
    outputs = experiment.run(workers=1, on_failure="raise")[model]
    visits, times = (
        [getattr(outputs, f"{total}_{pair}").values.item() for pair in (11, 12, 21, 22)] for total in ("visits", "time")
    )
    return {"completions": sum(visits), "sojourns": [time / count for time, count in zip(times, visits, strict=True)]}
