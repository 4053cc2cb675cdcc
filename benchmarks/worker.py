"""The process in which one contestant runs. It loads nothing heavy, so that its memory is the contestant's."""

import json
import resource
import signal
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any


def cpu_seconds() -> float:
    """The CPU time of this process, with all its threads, and of the children that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_bytes() -> int:
    """The most resident memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts at the parent's figure.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def work(target: str, calls: list[dict[str, Any]], limit: int) -> dict[str, Any]:
    """Time `module:function` with each set of keywords. A call that outlasts `limit` seconds ends the process."""
    module, name = target.split(":")
    signal.alarm(limit)
    try:
        function = getattr(import_module(module), name)
    except ModuleNotFoundError as error:
        return {"failure": f"not installed ({error.name})"}
    timed = []
    for keywords in calls:
        signal.alarm(limit)
        cpu, wall = cpu_seconds(), time.perf_counter()
        answer = function(**keywords)
        timed.append({"cpu": cpu_seconds() - cpu, "wall": time.perf_counter() - wall, "answer": answer})
    signal.alarm(0)
    return {"calls": timed, "peak": peak_bytes()}


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(work(**json.load(sys.stdin)), default=float))
