"""A law of log sizes with its own skew and tail weight (Jones and Pewsey, 2009).

With u the standardised log size, sinh(tail * arcsinh(u) - skew) is standard Normal. A skew of 0
and a tail of 1 give the Log-Normal.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

_NUMPY = SimpleNamespace(
    log=np.log, exp=np.exp, sqrt=np.sqrt, tanh=np.tanh, erf=special.erf, arcsinh=np.arcsinh
)
# A floor on the density of a log size, so that one wild sale cannot steer a fit.
_FLOOR = 1e-5
_NARROWEST = 1e-4
_OPEN = 30  # a distance in log size that stands for no end
_GRID = np.arange(-3, 5.01, 0.5)
_EXACT_UNITS = 4
_WIDEST_LOG_SCALE = 8


def bounded(log_scale: Any, skew: Any, log_tail: Any, xp: Any = _NUMPY) -> tuple[Any, Any, Any]:
    """Give the scale, skew and tail, held smoothly within a sane range."""
    scale = xp.exp(_WIDEST_LOG_SCALE * xp.tanh(log_scale / _WIDEST_LOG_SCALE))
    return scale, xp.tanh(skew), xp.exp(xp.tanh(log_tail))


def interval(y: np.ndarray, whole: bool, is_bound: np.ndarray | bool = False) -> np.ndarray:
    """Give the low end, high end and width of the log sizes that each sale stands for.

    They are all that round to it, or else a narrow band. A bound stands for all above it too.
    """
    below = above = np.full(len(y), _NARROWEST)
    if whole:
        above = np.maximum(np.log1p(0.5 / y), _NARROWEST)
        below = np.where(y > 1, np.maximum(-np.log1p(-0.5 / np.maximum(y, 1)), _NARROWEST), _OPEN)
    above = np.where(is_bound, _OPEN, above)
    return np.array([np.log(y) - below, np.log(y) + above, np.minimum(below + above, 1)])


def log_chance(linear: Any, sales: Any, xp: Any = _NUMPY) -> Any:
    """Give each sale's log chance. `linear` is location, log scale, skew and log tail."""
    scale, skew, tail = bounded(linear[1], linear[2], linear[3], xp)

    def below(end: Any) -> Any:
        grown = xp.exp(tail * xp.arcsinh((end - linear[0]) / scale) - skew)
        return xp.erf((grown - 1 / grown) / 8**0.5) / 2

    return xp.log(below(sales[1]) - below(sales[0]) + _FLOOR * sales[2])


def log_chance_and_gradient(linear: np.ndarray, sales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give `log_chance`, and its derivative by each row of `linear`."""
    (low, high, width), (scale, skew, tail) = sales, bounded(*linear[1:])
    mass, slopes = _FLOOR * width, np.zeros_like(linear)
    for sign, end in [(1, high), (-1, low)]:
        u = (end - linear[0]) / scale
        root, bent = np.sqrt(1 + u * u), np.arcsinh(u)
        grown = np.exp(tail * bent - skew)
        z = (grown - 1 / grown) / 2
        by_angle = sign * np.exp(-np.minimum(z * z, 400) / 2) * (grown - z) / np.sqrt(2 * np.pi)
        by_u = by_angle * tail / root
        mass = mass + sign * special.ndtr(z)
        slopes += -by_u / scale, -by_u * u, -by_angle, by_angle * bent * tail
    slopes[1:] *= 1 - (np.log(scale) / _WIDEST_LOG_SCALE) ** 2, 1 - skew**2, 1 - np.log(tail) ** 2
    mass = np.maximum(mass, _FLOOR * width)
    return np.log(mass), slopes / mass


@dataclass(frozen=True)
class SinhArcsinh:
    """The law of the next size, by draw and row.

    Means, quantiles and draws count a log size only up to the `ceiling`. `survival` ignores it, so
    that a sale beyond it is judged as rare, and not as impossible.
    """

    location: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    tail: np.ndarray
    ceiling: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "SinhArcsinh":
        return SinhArcsinh(**{name: x[:, rows] for name, x in vars(self).items()})

    def score(self, log_size: np.ndarray) -> np.ndarray:
        """Give the standard Normal value that a log size stands for."""
        return np.sinh(self.tail * np.arcsinh((log_size - self.location) / self.scale) - self.skew)

    def at_score(self, z: np.ndarray | float) -> np.ndarray:
        """Undo `score`."""
        grown = np.exp((np.arcsinh(z) + self.skew) / self.tail)
        return np.minimum(self.location + self.scale * (grown - 1 / grown) / 2, self.ceiling)

    def survival(self, log_size: np.ndarray) -> np.ndarray:
        """Give the chance that the log size is greater."""
        return special.ndtr(-self.score(log_size))

    def log_quantile(self, level: np.ndarray) -> np.ndarray:
        """Give the quantile of the log size."""
        return self.at_score(special.ndtri(np.clip(level, 1e-16, 1 - 1e-16)))

    def mean(self, whole: bool) -> np.ndarray:
        """Give the mean size by quadrature. Beyond the first few units, rounding cancels."""
        exact, total = _EXACT_UNITS * whole, np.zeros(self.location.shape)
        for z, weight in zip(_GRID, special.softmax(-(_GRID**2) / 2), strict=True):
            total += weight * np.maximum(np.exp(self.at_score(z)) - exact, 0)
        steps = np.log(np.arange(1, exact) + 0.5)
        return total + whole + sum(self.survival(x) * (x < self.ceiling) for x in steps)
