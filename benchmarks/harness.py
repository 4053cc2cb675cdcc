"""Running a contestant in a fresh process, and checking its answer."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
    "LINE_CLI_DOWNLOAD": "0",
    "LINE_JMT_DOWNLOAD": "0",
    "LINE_SOLVER_LANG": "python",
    "PYTHONPATH": str(ROOT),
}
Keywords = Mapping[str, Any]


class BenchmarkError(Exception):
    """qlib failed, or two answers disagree, so the timings do not count."""


@dataclass(frozen=True)
class Call:
    """One call of a contestant: its seconds, and what it returned."""

    cpu: float
    wall: float
    answer: Any


@dataclass(frozen=True)
class Run:
    """One process. If `failure` says why it gave nothing, it has no calls."""

    calls: Sequence[Call] = ()
    warm_up: Call | None = None
    peak: int = 0
    output: str = ""
    failure: str | None = None

    @property
    def best(self) -> Call:
        """The call that took least CPU time."""
        return min(self.calls, key=lambda call: call.cpu)


def attempt(
    target: str,
    calls: Sequence[Keywords],
    *,
    warm_up: Keywords | None = None,
    limit: int = 600,
    environment: Mapping[str, str] | None = None,
) -> Run:
    """Call `module:function` of this package in one fresh process, with `warm_up` and then with each of `calls`.

    Each call may take `limit` seconds of wall time. Keywords and answers travel as JSON.
    """
    every = [*([] if warm_up is None else [warm_up]), *calls]
    job = json.dumps({"target": f"benchmarks.{target}", "calls": every, "limit": limit})
    with tempfile.TemporaryDirectory() as scratch:
        record, log = Path(scratch, "record.json"), Path(scratch, "log")
        with log.open("w") as stream:
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.worker", str(record)],
                stdin=subprocess.PIPE,
                stdout=stream,
                stderr=stream,
                cwd=scratch,
                env={**os.environ, **ENVIRONMENT, **(environment or {})},
                start_new_session=True,
            )
            try:
                process.communicate(job.encode())
            except BaseException:
                process.kill()
                raise
            finally:
                # A contestant that was stopped may have left a solver running.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
        output = log.read_text(errors="replace")
        if process.returncode == -signal.SIGALRM:
            return Run(output=output, failure=f"not finished in {limit} s")
        if process.returncode:
            print(f"{target} failed:\n{output[-3000:]}", file=sys.stderr)
            last = output.strip().splitlines()[-1] if process.returncode > 0 and output.strip() else ""
            # The name of the error only: its text may hold paths.
            return Run(output=output, failure=f"failed ({last.split(':')[0][:60] or f'status {process.returncode}'})")
        report = json.loads(record.read_text())
    if "failure" in report:
        return Run(output=output, failure=report["failure"])
    timed = [Call(**call) for call in report["calls"]]
    first = None if warm_up is None else timed.pop(0)
    return Run(timed, first, report["peak"], output)


def measure(target: str, calls: Sequence[Keywords], **options: Any) -> Run:
    """An `attempt` that must succeed, as qlib's own must."""
    run = attempt(target, calls, **options)
    if run.failure:
        raise BenchmarkError(f"{target}: {run.failure}")
    return run


def require_agreement(who: str, answer: ArrayLike, reference: ArrayLike, tolerance: float) -> float:
    """The largest relative difference between two answers, which must be within `tolerance`."""
    difference = float(np.max(np.abs(np.divide(answer, reference) - 1)))
    if not difference <= tolerance:
        raise BenchmarkError(f"{who} gives {answer!r}, not {reference!r}: {difference:.2g} apart, over {tolerance:g}")
    return difference
