"""What Normal log sizes expect of one sale that sold out, for the kernels."""

from collections.abc import Callable
from math import exp, inf, log, pi, sqrt
from typing import Any, NamedTuple

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy import special
from scipy.special import cython_special

from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.laws.tails import ANY_SIZE, LEFT_IN_TAIL, TAIL_WEIGHTS


def _from_scipy(name: str) -> Callable[[float], float]:
    """Give one of SciPy's special functions of a real number, in a form that kernels can call."""
    # Cython numbers the variants of a function, so the real one is found by its signature.
    (variant,) = (
        exported
        for exported, capsule in cython_special.__pyx_capi__.items()
        if exported.removeprefix("__pyx_fuse_").lstrip("0123456789") == name
        and '"double (double,' in repr(capsule)
    )
    # Called by a name, and not by an address, so that the compiled code can be kept on disk.
    symbol = f"tsbhb_{name}"
    binding.add_symbol(symbol, get_cython_function_address(cython_special.__name__, variant))
    external: Any = types.ExternalFunction(symbol, types.float64(types.float64, types.intc))

    def function(value: float) -> float:
        return float(getattr(special, name)(value))

    overload(function, strict=False)(lambda value: lambda value: external(value, 0))
    return function


_log_ndtr, _ndtri_exp, _erfcx = map(_from_scipy, ["log_ndtr", "ndtri_exp", "erfcx"])


class Expected(NamedTuple):
    """What stands for a bound: the mean and variance of the log size, and the mean size.

    `information` is what it tells of the level, as a share of what an exact size would.
    """

    log_size: float
    variance: float
    units: float
    information: float


@scalar
def exceeded(sales: float, whole: bool) -> float:
    """Give the log size that demand exceeded, as `tails.threshold` does."""
    if not whole:
        return log(sales)
    return log(sales - 0.5) if sales > 1 else ANY_SIZE


@scalar
def tail_moments(z: float) -> tuple[float, float]:
    """Give a standard Normal's mean beyond `z`, and one less its variance there."""
    mean = sqrt(2 / pi) / _erfcx(z / sqrt(2))
    return mean, min(max(mean * (mean - z), 0.0), 1.0)


@scalar
def above(sales: float, location: float, scale: float, whole: bool) -> Expected:
    """Give what is expected of demand that was at least the `sales`."""
    z = (exceeded(sales, whole) - location) / scale
    log_tail = _log_ndtr(-z)
    # What rounds to the bound counts as the bound. One whole unit rules nothing out.
    least = -inf if whole and sales == 1 else log(sales)
    mean = square = units = 0.0
    for node in range(len(TAIL_WEIGHTS)):
        score = -_ndtri_exp(log_tail + log(LEFT_IN_TAIL[node]))
        beyond = max(location + scale * score, least) - location
        mean += TAIL_WEIGHTS[node] * beyond
        square += TAIL_WEIGHTS[node] * beyond**2
        units += TAIL_WEIGHTS[node] * exp(location + beyond)
    return Expected(
        max(location + mean, log(sales)),
        max(square - mean**2, 0.0),
        max(units, sales),
        tail_moments(z)[1],
    )
