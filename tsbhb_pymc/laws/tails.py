"""What a law of log sizes expects of a period that sold out."""

from typing import NamedTuple

import numpy as np
from scipy import special

_ANY_SIZE = -30.0  # a log size below all others
# Chances, given the tail, at which it is summed. They crowd toward its far end, where units lie.
_POINTS, _WEIGHTS = special.roots_legendre(6)
LEFT_IN_TAIL, TAIL_WEIGHTS = ((_POINTS + 1) / 2) ** 2, _WEIGHTS * (_POINTS + 1) / 2


def threshold(sales: np.ndarray, whole: bool) -> np.ndarray:
    """Give the log size that demand exceeded. A whole number stands for all that round to it."""
    if not whole:
        return np.log(sales)
    return np.where(sales > 1, np.log(sales - 0.5), _ANY_SIZE)


def hazard(z: np.ndarray) -> np.ndarray:
    """Give a standard Normal's density over its upper tail, which is its mean beyond `z`."""
    return np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))


class Expected(NamedTuple):
    """What stands for a bound: the mean and variance of the log size, and the mean size.

    `information` is what it tells of the level, as a share of what an exact size would.
    """

    log: np.ndarray
    variance: np.ndarray
    units: np.ndarray
    information: np.ndarray


def above(sales: np.ndarray, location: np.ndarray, scale: np.ndarray, whole: bool) -> Expected:
    """Give what Normal log sizes expect of demand that was at least the `sales`."""
    z = (threshold(sales, whole) - location) / scale
    scores = -special.ndtri_exp(special.log_ndtr(-z) + np.log(LEFT_IN_TAIL)[:, None])
    # What rounds to the bound counts as the bound. One whole unit rules nothing out.
    least = np.where(whole & (sales == 1), -np.inf, np.log(sales))
    logs = np.maximum(location + scale * scores, least)
    mean, units, rise = TAIL_WEIGHTS @ logs, TAIL_WEIGHTS @ np.exp(logs), hazard(z)
    return Expected(
        log=np.maximum(mean, np.log(sales)),
        variance=TAIL_WEIGHTS @ (logs - mean) ** 2,
        units=np.maximum(units, sales),
        information=(rise * (rise - z)).clip(0, 1),
    )
