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
    logs = np.maximum(location + scale * scores, np.log(sales))
    mean, rise = TAIL_WEIGHTS @ logs, hazard(z)
    variance = TAIL_WEIGHTS @ (logs - mean) ** 2
    return Expected(mean, variance, TAIL_WEIGHTS @ np.exp(logs), (rise * (rise - z)).clip(0, 1))
