"""LINE, with the back ends in its wheel: the native LDES simulator, and QNA and the CTMC solver in Python."""

from typing import Any

import line_solver as line

from benchmarks.peers import ARRIVAL_RATES, CYCLE_RATES, FEEDBACK, SERVICE_RATES

line.GlobalConstants.setVerbose(line.VerboseLevel.SILENT)


def _table_7() -> line.Network:
    model = line.Network("table 7")
    source = line.Source(model, "source")
    first, second = (line.Queue(model, name, line.SchedStrategy.FCFS) for name in ("node 1", "node 2"))
    sink = line.Sink(model, "sink")
    classes = [line.OpenClass(model, name) for name in ("class 1", "class 2")]
    routing = model.initRoutingMatrix()
    for own, job_class in enumerate(classes):
        source.setArrival(job_class, line.Exp(ARRIVAL_RATES[own]))
        for node, rates in zip((first, second), SERVICE_RATES, strict=True):
            node.setService(job_class, line.Exp(rates[own]))
        for route in ((source, first, 1), (first, second, FEEDBACK), (first, sink, 1 - FEEDBACK), (second, first, 1)):
            routing.set(job_class, job_class, *route)
    model.link(routing)
    return model


def simulate(completions: int, seed: int) -> dict[str, Any]:
    # Without a native engine LDES downloads a Java one, whatever LINE_CLI_DOWNLOAD says.
    if line.SolverLDES._get_ldes_native_path() is None:
        raise FileNotFoundError("LINE's wheel holds no LDES engine for this platform")
    # It stops after `events` services at the queues. Its warm-up filter and intervals are work that we can spare it.
    solver = line.SolverLDES(_table_7(), events=completions, seed=seed, tranfilter="none", cimethod="none")
    return {"completions": completions, "sojourns": solver.getAvgRespT()[1:].ravel().tolist()}


def qna() -> list[float]:
    sojourns = line.SolverMVA(_table_7(), method="qna").getAvgRespT()[1:]
    return [sojourn[0] - 1 / rates[0] for sojourn, rates in zip(sojourns, SERVICE_RATES, strict=True)]


def exact(population: list[int]) -> list[float]:
    model = line.Network("priority cycle")
    cpu = line.Queue(model, "cpu", line.SchedStrategy.FCFSPRPRIO)
    io = line.Queue(model, "io", line.SchedStrategy.FCFS)
    classes = [line.ClosedClass(model, name, population[rank], cpu, rank) for rank, name in enumerate(("high", "low"))]
    routing = model.initRoutingMatrix()
    for rank, job_class in enumerate(classes):
        cpu.setService(job_class, line.Exp(CYCLE_RATES[rank]))
        io.setService(job_class, line.Exp(CYCLE_RATES[2]))
        routing.set(job_class, job_class, cpu, io, 1)
        routing.set(job_class, job_class, io, cpu, 1)
    model.link(routing)
    return line.SolverCTMC(model).getAvgQLen()[1].tolist()
