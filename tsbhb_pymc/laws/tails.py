"""What a law of log sizes expects of a period that sold out."""

import numpy as np
from scipy import special

ANY_SIZE = -30.0  # a log size below all others
# Chances, given the tail, at which it is summed. They crowd toward its far end, where units lie.
_POINTS, _WEIGHTS = special.roots_legendre(6)
LEFT_IN_TAIL, TAIL_WEIGHTS = ((_POINTS + 1) / 2) ** 2, _WEIGHTS * (_POINTS + 1) / 2


def threshold(sales: np.ndarray, whole: bool) -> np.ndarray:
    """Give the log size that demand exceeded. A whole number stands for all that round to it."""
    if not whole:
        return np.log(sales)
    return np.where(sales > 1, np.log(sales - 0.5), ANY_SIZE)


def hazard(z: np.ndarray) -> np.ndarray:
    """Give a standard Normal's density over its upper tail, which is its mean beyond `z`."""
    return np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
