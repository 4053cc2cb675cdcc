"""What is paid once: importing, and compiling."""

import os
import subprocess
import sys
import tempfile

from benchmarks.cases import CASES
from benchmarks.harness import ENVIRONMENT, BenchmarkError, measure
from benchmarks.report import seconds, section, table, targets, times, verdict

REPEATS = 5
OURS, YARDSTICK = "import qlib", "import pandas"
FIRST_ANSWER = 'import qlib; qlib.solve(qlib.example("qna-table-7"), "qna")'
STATEMENTS = (OURS, YARDSTICK, FIRST_ANSWER, *(f"import {peer}" for peer in ("line_solver", "ciw", "simpy", "cimba")))


def _best_time(statement: str) -> float | str:
    """Seconds, or why there are none. The usual worker would load some of the modules beforehand."""
    program = f"import time; start = time.process_time(); {statement}; print(time.process_time() - start)"
    spent = []
    for _ in range(1 + REPEATS):
        done = subprocess.run(
            [sys.executable, "-c", program], capture_output=True, text=True, env=os.environ | ENVIRONMENT, check=False
        )
        if done.returncode:
            return "not installed" if "ModuleNotFoundError" in done.stderr else "failed"
        spent.append(float(done.stdout.split()[-1]))
    return min(spent[1:])


def imports() -> str:
    spent = {statement: _best_time(statement) for statement in STATEMENTS}
    ours, yardstick = spent[OURS], spent[YARDSTICK]
    if isinstance(ours, str) or isinstance(yardstick, str) or isinstance(spent[FIRST_ANSWER], str):
        raise BenchmarkError(f"qlib or pandas does not load: {spent}")
    rows = [
        [f"`{statement}`", *([value] if isinstance(value, str) else [seconds(value), times(value / yardstick)])]
        for statement, value in spent.items()
    ]
    return section(
        "Import",
        f"The best of {REPEATS} fresh processes after a warm-up. qlib loads its solvers on first use, so the time "
        "to a first answer is shown too.",
        table(["Statement", "Time", "Against pandas"], rows),
        targets(
            [[f"`{OURS}` against pandas", times(ours / yardstick), "at most 1.5×", verdict(ours <= 1.5 * yardstick)]]
        ),
    )


def compilation() -> str:
    calls = [{"name": name} for name in CASES]
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache, "QLIB_QUIET": ""}
        cold, warm = (measure("compiling:functions_compiled", calls, environment=environment) for _ in range(2))
    rows = [
        [name, first.answer, seconds(max(first.cpu - second.cpu, 0)) if first.answer else "", second.answer]
        for name, first, second in zip(CASES, cold.calls, warm.calls, strict=True)
    ]
    (cold_count, cold_cpu), (warm_count, warm_cpu) = (
        (sum(call.answer for call in run.calls), sum(call.cpu for call in run.calls)) for run in (cold, warm)
    )
    notices = [run.output.count("qlib is compiling") for run in (cold, warm)]
    return section(
        "Compilation",
        "One process starts with an empty cache and solves every case of the scaling table, in this order, so a "
        "shared kernel is charged to its first user. A second process then does the same with that cache. The time "
        "to compile is the difference between the two. The counts include numba's own helpers.",
        table(
            ["Case", "Functions compiled", "Time to compile", "Compiled by the second process"],
            [*rows, ["All", cold_count, seconds(cold_cpu - warm_cpu), warm_count]],
        ),
        targets(
            [
                ["Functions compiled by a second process", warm_count, 0, verdict(warm_count == 0)],
                ["Notices in the two processes", "{} and {}".format(*notices), "1 and 0", verdict(notices == [1, 0])],
            ]
        ),
    )
