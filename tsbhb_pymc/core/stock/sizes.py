"""The law of a sale's size within a scenario, computed quickly.

Stock levels need it at some ten thousand points an item. NumPy vectorises `exp` and `log` in single
precision, but on many processors not `sinh`, `arcsinh` or the Normal's distribution function, which
take ten times as long. So those are spelled out or tabulated here.

A size's normal score is `sqrt(shared) * node + sqrt(1 - shared) * noise`, where the scenario fixes
the node. Laws are by period and item.
"""

import numpy as np
from scipy import special

from tsbhb_pymc.core.sinh_arcsinh import SinhArcsinh

# The nearest entry of this table is within 0.08% of a tail's chance. Its ends stand for 0 and 1.
_ENTRIES_PER_SD = 4096
_TABLE_SDS = 6.5
_MIDDLE_ENTRY = int(_TABLE_SDS * _ENTRIES_PER_SD)
_NORMAL_TABLE = np.float32(
    np.r_[0, special.ndtr(np.arange(1 - _MIDDLE_ENTRY, _MIDDLE_ENTRY) / _ENTRIES_PER_SD), 1]
)
# Its sinh is a score of 27, which is off the table from any node, and far from overflow.
_WIDEST_ANGLE = 4
# The trapezoid rule for the noise. It runs further up than down, as large sizes make the moments.
_NOISE = np.arange(-4, 6.01, 0.5)
_NOISE_WEIGHTS = special.softmax(-(_NOISE**2) / 2).astype(np.float32)
# Whole sizes are counted one by one up to here. Beyond, rounding up and rounding down cancel.
_EXACT_UNITS = 4
# The most that a log size counts above the typical one, so that a squared size cannot overflow.
_FARTHEST_LOG = 40
# Numbers in one working array, so that a few such arrays stay in the processor's cache.
CACHED = 50_000


def _single(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float32)


def _arcsinh(x: np.ndarray) -> np.ndarray:
    angle = x * x
    angle += 1
    np.sqrt(angle, out=angle)
    angle += np.abs(x)
    return np.copysign(np.log(angle, out=angle), x, out=angle)


def _twice_sinh(angle: np.ndarray) -> np.ndarray:
    grown = np.exp(angle)
    grown -= 1 / grown
    return grown


def survival(
    law: SinhArcsinh, shared: np.ndarray, nodes: np.ndarray, log_size: np.ndarray
) -> np.ndarray:
    """Give the chance of a larger size, by period, item, node and point.

    `log_size` is by item and point.
    """
    log_size = _single(log_size)
    standard = log_size - _single(law.location)[..., None]
    standard /= _single(law.scale)[..., None]
    angle = _arcsinh(standard)
    angle *= _single(law.tail)[..., None]
    angle -= _single(law.skew)[..., None]
    angle.clip(-_WIDEST_ANGLE, _WIDEST_ANGLE, out=angle)
    angle[log_size >= _single(law.ceiling)[..., None]] = _WIDEST_ANGLE
    entries_per_score = (_ENTRIES_PER_SD / np.sqrt(1 - shared))[..., None]
    of_size = _twice_sinh(angle)
    of_size *= _single(entries_per_score / 2)
    # The half makes the cast round to the nearest entry.
    of_node = _single(entries_per_score * np.sqrt(shared)[..., None] * nodes + _MIDDLE_ENTRY + 0.5)
    entry = (of_node[..., None] - of_size[:, :, None]).astype(np.intp)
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
    at_once = CACHED // (node.size * noise.size)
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
    for units in range(1, _EXACT_UNITS):
        larger = survival(law, shared, nodes, np.log([[units + 0.5]]))[..., 0]
        at_most = 1 - np.moveaxis(larger, -1, 0).astype(float)
        mean -= at_most
        square -= (2 * units + 1) * at_most
    return mean, square
