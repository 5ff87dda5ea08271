"""Compiling the dynamic model's recursions with Numba.

Importing Numba is slow, so whatever imports this file is itself imported only when it is used.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from tsbhb_pymc.messages import announce

# A division by zero gives what NumPy gives. There is no `fastmath`, as NaN means unobserved.
# Kernels allocate nothing, so they need not count references, which is slow among threads.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_COMPILING = (
    "Compiling the dynamic model for this machine, which takes some seconds. That is done once."
)
_NO_CACHE = (
    "No folder can be written to keep the compiled model, so it is compiled in every process. Set "
    "NUMBA_CACHE_DIR to a folder that can."
)


@cache
def _say_once(notice: str) -> None:
    announce([notice])


@cache
def _digest() -> str:
    """Sum up the source that a kernel may call, or take a constant from."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in ("dynamic", "laws"):
        for file in sorted((package / folder).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    """Explains the wait. Numba calls it only for what its cache lacks."""

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__  # None for generated code
        if module and module.startswith(__package__):
            _say_once(_COMPILING)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def scalar[Function: Callable](function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays the plain function that it is."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def kernel[Function: Callable](function: Function) -> Function:
    """Compile a function that Python calls, from any number of threads, and keep it on disk."""
    # Numba names its cache by this, and by itself would not notice a change in another file.
    function.__qualname__ += f"_{_digest()}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        _say_once(_NO_CACHE)
        return numba.njit(nogil=True, **_OPTIONS)(function)


def integers(array: np.ndarray) -> np.ndarray:
    """Give an array in the one form that kernels take, as any other would be compiled apart."""
    return np.require(array, np.int64, ["C_CONTIGUOUS", "WRITEABLE"])


def numbers(array: np.ndarray) -> np.ndarray:
    """Do as `integers`, for real numbers."""
    return np.require(array, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])


def real_fields(*names: str) -> list[tuple[str, str]]:
    """Describe fields of real numbers, for a record."""
    return [(name, "f8") for name in names]
