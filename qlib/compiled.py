"""How qlib compiles its inner loops. Importing this module loads numba.

numba renews a cached kernel only when the file that defines it changes. After editing a `step` that
a kernel in another file calls, delete the `__pycache__` folder beside that kernel.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **extra: Any) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **extra)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **extra)(function))


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may add in any order, so that its long sums use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


def step(function: Function) -> Function:
    """Compile a helper of a kernel. It may not allocate, which spares it all reference counting."""
    options: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


class _CompilationNotice(event.Listener):
    """Explains the pause, once a process, when one of our kernels is not in the cache."""

    told = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("qlib.")
        if ours and not self.told and not os.environ.get("QLIB_QUIET"):
            self.told = True
            print("qlib is compiling its inner loops. Later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
