"""The law of a sale's size within a scenario, computed quickly.

Stock levels need it at some ten thousand points an item. NumPy vectorises `exp` and `log` in single
precision, but on many processors not `sinh`, `arcsinh` or the Normal's distribution function, which
take ten times as long. So those are spelled out or tabulated here.

A size's normal score is `sqrt(shared) * node + sqrt(1 - shared) * noise`, where the scenario fixes
the node. Laws are by period and item.
"""

from types import EllipsisType

import numpy as np
from scipy import special

from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh

# The nearest entry of this table is within 0.08% of a tail's chance. Its ends stand for 0 and 1.
_ENTRIES_PER_SD = 4096
_TABLE_SDS = 6.5
_MIDDLE_ENTRY = int(_TABLE_SDS * _ENTRIES_PER_SD)
_NORMAL_TABLE = np.float32(
    np.r_[0, special.ndtr(np.arange(1 - _MIDDLE_ENTRY, _MIDDLE_ENTRY) / _ENTRIES_PER_SD), 1]
)
# Its sinh is a score of 27, which is off the table from any node, and far from overflow.
_WIDEST_ANGLE = 4
_SIGN_BIT = np.uint32(1 << 31)
# The trapezoid rule for the noise. It runs further up than down, as large sizes make the moments.
_NOISE = np.arange(-4, 6.01, 0.5)
_NOISE_WEIGHTS = special.softmax(-(_NOISE**2) / 2).astype(np.float32)
# Whole sizes are counted one by one up to here. Beyond, rounding up and rounding down cancel.
_EXACT_UNITS = 4
# The most that a log size counts above the typical one, so that a squared size cannot overflow.
_FARTHEST_LOG = 40
# Sizes computed at once for the moments: few enough for the processor's cache, by trial.
_CACHED = 50_000

# An index of periods and one of items, which broadcast to rows with a period for each item.
Cells = tuple[np.ndarray, np.ndarray]


def _single(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float32)


def _arcsinh(x: np.ndarray) -> np.ndarray:
    angle = x * x
    angle += 1
    np.sqrt(angle, out=angle)
    angle += np.abs(x)
    bits = np.log(angle, out=angle).view(np.uint32)
    bits |= x.view(np.uint32) & _SIGN_BIT  # as `copysign` is not vectorised either
    return angle


def _twice_sinh(angle: np.ndarray) -> np.ndarray:
    grown = np.exp(angle)
    grown -= 1 / grown
    return grown


class Sizes:
    """Laws of size at each node, laid out for reading their survival off the table."""

    def __init__(self, law: SinhArcsinh, shared: np.ndarray, nodes: np.ndarray) -> None:
        self.n_nodes = len(nodes)
        self.location, self.scale, self.skew, self.tail, self.ceiling = (
            _single(x)[..., None]
            for x in (law.location, law.scale, law.skew, law.tail, law.ceiling)
        )
        entries_per_score = (_ENTRIES_PER_SD / np.sqrt(1 - shared))[..., None]
        self.entries_per_half_score = _single(entries_per_score / 2)
        from_middle = entries_per_score * np.sqrt(shared)[..., None] * nodes
        # The half makes a cast to integers round to the nearest entry.
        self.entry_of_node = _single(_MIDDLE_ENTRY + from_middle + 0.5)[..., None]

    def survival(self, cells: Cells | EllipsisType, log_size: np.ndarray) -> np.ndarray:
        """Give the chance of a larger size, by period, item, node and point.

        `log_size` is by item and point, in single precision.
        """
        standard = log_size - self.location[cells]
        standard /= self.scale[cells]
        angle = _arcsinh(standard)
        angle *= self.tail[cells]
        angle -= self.skew[cells]
        angle.clip(-_WIDEST_ANGLE, _WIDEST_ANGLE, out=angle)
        angle[log_size >= self.ceiling[cells]] = _WIDEST_ANGLE
        entries = _twice_sinh(angle)
        entries *= self.entries_per_half_score[cells]
        entry = (self.entry_of_node[cells] - entries[:, :, None]).astype(np.intp)
        return _NORMAL_TABLE.take(entry, mode="clip")


def _moments_above(
    law: SinhArcsinh, shared: np.ndarray, nodes: np.ndarray, least: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and mean square of a size that is raised to `least`, by node, period and item.

    Sizes are summed as departures from a typical one, so that a small variance is not lost.
    """
    typical = np.maximum(np.exp(np.minimum(law.location, law.ceiling)), least)
    log_typical = np.log(typical)
    common, own, skew, tail, half_scale, location, ceiling, floor = (
        _single(x).ravel()
        for x in (
            np.sqrt(shared),
            np.sqrt(1 - shared),
            law.skew,
            law.tail,
            law.scale / 2,
            law.location - log_typical,
            np.minimum(law.ceiling - log_typical, _FARTHEST_LOG),
            least / typical,
        )
    )
    node, noise = _single(nodes)[:, None, None], _single(_NOISE)[:, None]
    mean, square = np.empty((2, len(nodes), shared.size))
    at_once = _CACHED // (node.size * noise.size)
    for first in range(0, shared.size, at_once):
        cells = slice(first, first + at_once)
        angle = _arcsinh(node * common[cells] + noise * own[cells])
        angle += skew[cells]
        angle /= tail[cells]
        log_size = _twice_sinh(angle)
        log_size *= half_scale[cells]
        log_size += location[cells]
        departure = np.exp(np.minimum(log_size, ceiling[cells], out=log_size), out=log_size)
        np.maximum(departure, floor[cells], out=departure)
        departure -= 1
        mean[:, cells] = np.einsum("s,nsc->nc", _NOISE_WEIGHTS, departure)
        departure *= departure
        square[:, cells] = np.einsum("s,nsc->nc", _NOISE_WEIGHTS, departure)
    mean, square = (x.reshape(len(nodes), *shared.shape) for x in (mean, square))
    return typical * (1 + mean), typical**2 * (1 + 2 * mean + square)


def size_moments(
    law: SinhArcsinh, shared: np.ndarray, nodes: np.ndarray, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give a size's mean and mean square, by node, period and item."""
    if not whole:
        return _moments_above(law, shared, nodes, 0)
    mean, square = _moments_above(law, shared, nodes, _EXACT_UNITS)
    sizes = Sizes(law, shared, nodes)
    for units in range(1, _EXACT_UNITS):
        larger = sizes.survival(..., _single(np.log([[units + 0.5]])))[..., 0]
        at_most = 1 - np.moveaxis(larger, -1, 0).astype(float)
        mean -= at_most
        square -= (2 * units + 1) * at_most
    return mean, square
