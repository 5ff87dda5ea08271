"""Lead times that vary: whole periods, with a given mean and standard deviation.

They follow a Gamma law, since a delivery can be much later than usual but not much earlier.
"""

import numpy as np
from scipy import special

_OF_ROUNDING = 1 / 6  # the variance that rounding at random adds
_NARROW = 0.7  # a deviation below which a delivery is at most one period early or late
_COVERED = 0.9995


def _gamma(mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the shape and the scale before rounding."""
    mean, variance = np.maximum(mean, 1), np.maximum(sd, _NARROW) ** 2 - _OF_ROUNDING
    return mean**2 / variance, variance / mean


def longest(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Give the longest lead time that is allowed for."""
    found, wide = mean + (sd > 0), sd >= _NARROW
    shape, scale = _gamma(mean[wide], sd[wide])
    found[wide] = np.ceil(special.gammaincinv(shape, _COVERED) * scale)
    return found


def drawn(mean: np.ndarray, sd: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """Draw lead times by path and item."""
    chance = rng.random((n_paths, len(mean)))
    narrow = mean + (chance < sd**2 / 2) - (chance > 1 - sd**2 / 2)
    wide = np.floor(rng.gamma(*_gamma(mean, sd), chance.shape) + chance)
    return np.minimum(np.where(sd < _NARROW, narrow, wide), longest(mean, sd)).astype(np.int64)
