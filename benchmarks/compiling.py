"""What numba compiles while a case is solved."""

from numba.core import event

from benchmarks import cases


def functions_compiled(name: str) -> int:
    """Solve a case at both sizes, which may need different kernels. numba's own helpers count too."""
    with event.install_recorder("numba:compile") as recorder:
        for size in cases.CASES[name].sizes:
            cases.solve(name, size)
    return sum(record.is_start for _, record in recorder.buffer)
