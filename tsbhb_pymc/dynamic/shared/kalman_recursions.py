"""How one date advances the Kalman filter of one index."""

from math import isfinite

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel, scalar

# The states' `keeps`, the `pairs` that covary, and by date their `steps` and the `columns`.
Motion = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@scalar
def fade(covariance: np.ndarray, keeps: np.ndarray) -> None:
    """Let each state keep its share."""
    for i in range(len(keeps)):
        keep = keeps[i]
        for j in range(len(keeps)):
            covariance[i, j] *= keep * keeps[j]


@scalar
def covary(covariance: np.ndarray, columns: np.ndarray, with_index: np.ndarray) -> float:
    """Find each state's covariance with the index, and give the index's variance."""
    for i in range(len(columns)):
        with_index[i] = 0.0
    for j in range(len(columns)):
        column = columns[j]
        for i in range(len(columns)):
            with_index[i] += covariance[j, i] * column
    variance = 0.0
    for i in range(len(columns)):
        variance += columns[i] * with_index[i]
    return variance


@kernel
def filter_index(
    belief: tuple[np.ndarray, np.ndarray, float],
    motion: Motion,
    outliers: tuple[float, np.ndarray, int],
    value: np.ndarray,
    noise: np.ndarray,
    shock: float,
    results: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> float:
    """Advance a belief in place, fill in the `results` by date, and give the run of outliers."""
    mean, covariance, run = belief
    keeps, pairs, steps, columns = motion
    furthest, jumping, patience = outliers
    states, shocks, gains, variances = results
    for date in range(len(value)):
        fade(covariance, keeps)
        for pair in range(steps.shape[1]):
            covariance[pairs[0, pair], pairs[1, pair]] += steps[date, pair]
        surprise, with_index = value[date], gains[date]
        for i in range(len(mean)):
            mean[i] *= keeps[i]
            surprise -= columns[date, i] * mean[i]
        variance = covary(covariance, columns[date], with_index) + shock + noise[date]
        extra = max((surprise / furthest) ** 2 - variance, 0.0)
        if isfinite(noise[date]):  # or it neither ends a run nor adds to it
            side = 0.0 if extra == 0 else 1.0 if surprise > 0 else -1.0
            run = run + side if run * side > 0 else side
        lasting = extra if abs(run) >= patience else 0.0
        if lasting > 0:
            for i in jumping:
                covariance[i, i] += lasting / len(jumping)
            covary(covariance, columns[date], with_index)
        variances[date], precision = variance + extra, 1 / (variance + extra)
        for i in range(len(mean)):
            with_state = with_index[i]
            for j in range(len(mean)):  # in an order that keeps the covariance exactly symmetric
                covariance[i, j] -= with_state * with_index[j] * precision
        for i in range(len(mean)):
            gains[date, i] = with_index[i] * precision
            states[date, i] = mean[i] = mean[i] + gains[date, i] * surprise
        shocks[date] = (shock + extra - lasting) * precision * surprise
    return run
