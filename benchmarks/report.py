"""Markdown for the results."""

import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

_OURS = ("queueing-workbook", "numpy", "scipy", "numba", "pandas", "matplotlib")
_PEERS = ("cimba", "line-solver", "simpy", "ciw", "stormpy", "discreteMarkovChain")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Short rows are filled with empty cells."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join([*map(str, line), *[""] * (len(header) - len(line))]) + " |" for line in lines)


def section(title: str, *blocks: str) -> str:
    return "\n\n".join([f"## {title}", *blocks])


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


def seconds(value: float) -> str:
    return f"{figure(value)} s" if value >= 0.1 else f"{figure(1000 * value)} ms"


def memory(size: float) -> str:
    unit, name = (2**30, "GiB") if size >= 2**30 else (2**20, "MiB") if size >= 2**20 else (2**10, "KiB")
    return f"{figure(size / unit)} {name}"


def rate(value: float) -> str:
    return f"{figure(value / 1e6)} M" if value >= 1e6 else f"{figure(value / 1e3)} k"


def times(ratio: float) -> str:
    return f"{figure(ratio)}×"


def verdict(met: bool) -> str:
    return "met" if met else "**short**"


def targets(rows: Iterable[Sequence[object]]) -> str:
    return table(["Measure", "Measured", "Target", "Verdict"], rows)


def lead(measure: str, ratios: Sequence[float], least: float, entered: int = 1) -> list[str]:
    """A row of `targets` for the smallest of qlib's leads over the peers that finished, out of `entered`."""
    if not ratios:
        return [measure, "no peer finished", times(least), "**not measured**"]
    absent = f" ({len(ratios)} of {entered} peers finished)" if len(ratios) < entered else ""
    return [measure, times(min(ratios)) + absent, times(least), verdict(min(ratios) >= least)]


def machine() -> str:
    """The hardware and the versions."""
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    installed = memory(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    rows = [
        ["Machine", f"{next(models, platform.processor())}, {cores} cores, {installed}"],
        ["System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"],
        ["Load average at the start", f"{os.getloadavg()[0]:.1f}"],
        ["Library", ", ".join(map(_version, _OURS))],
        ["Peers", ", ".join(map(_version, _PEERS))],
    ]
    method = (
        "Each contestant runs in a fresh process, with one thread for linear algebra. Times are CPU times, child "
        "processes included, unless marked as wall time. Memory is the peak resident size of the whole process."
    )
    return section("Machine and versions", table(["Item", "Value"], rows), method)


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} not installed"
