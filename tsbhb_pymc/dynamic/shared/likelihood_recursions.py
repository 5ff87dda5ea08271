"""How one date advances the passes of `likelihood.py`. Arrays that are given empty are filled in.

The backward pass is the disturbance smoother: `evidence` is its usual r, and `information` its N.
"""

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel, scalar
from tsbhb_pymc.dynamic.shared.kalman_recursions import Motion, covary, fade


@kernel
def find_surprises(motion: Motion, gains: np.ndarray, mean: np.ndarray, values: np.ndarray) -> None:
    """Take from `values`, by date and series, what the dates before foretell of them."""
    keeps, _, _, columns = motion
    for date in range(len(columns)):
        for i in range(len(keeps)):
            keep, column = keeps[i], columns[date, i]
            for series in range(values.shape[1]):
                mean[i, series] *= keep
                values[date, series] -= column * mean[i, series]
        for i in range(len(keeps)):
            gain = gains[date, i]
            for series in range(values.shape[1]):
                mean[i, series] += gain * values[date, series]


@scalar
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """Sum products in four strands, which a processor can work on at once."""
    a = b = c = d = 0.0
    rest = len(x) % 4
    for i in range(rest):
        a += x[i] * y[i]
    for i in range(rest, len(x), 4):
        a, b = a + x[i] * y[i], b + x[i + 1] * y[i + 1]
        c, d = c + x[i + 2] * y[i + 2], d + x[i + 3] * y[i + 3]
    return a + b + c + d


@kernel
def smooth(
    motion: Motion,
    gains: np.ndarray,
    solved: np.ndarray,
    precision: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    scores: np.ndarray,
    states: np.ndarray,
) -> None:
    """Add what later dates say to `solved` and `precision`, which come given the earlier ones.

    `scores` get, by date and pair, the products of all series' evidence less the information.
    `states` get their means by date, given all dates of the first series.
    """
    keeps, pairs, steps, columns = motion
    evidence, information, with_gain = room
    for date in range(len(columns) - 1, -1, -1):
        fade(information, keeps)
        precision[date] += covary(information, gains[date], with_gain)
        for i in range(len(keeps)):
            keep, gain = keeps[i], gains[date, i]
            for series in range(solved.shape[1]):
                evidence[i, series] *= keep
                solved[date, series] -= gain * evidence[i, series]
        for i in range(len(keeps)):
            column, rest = columns[date, i], precision[date] * columns[date, i] - with_gain[i]
            for series in range(solved.shape[1]):
                evidence[i, series] += column * solved[date, series]
            for j in range(len(keeps)):
                information[i, j] += rest * columns[date, j] - column * with_gain[j]
        for pair in range(steps.shape[1]):
            i, j = pairs[0, pair], pairs[1, pair]
            scores[date, pair] = dot(evidence[i], evidence[j]) - information[i, j]
            states[date, i] += steps[date, pair] * evidence[j, 0]
    for date in range(1, len(columns)):
        for i in range(len(keeps)):
            states[date, i] += keeps[i] * states[date - 1, i]
