"""How one date advances the Kalman filter of one index."""

from math import isfinite

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel, scalar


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


@scalar
def narrow(covariance: np.ndarray, with_index: np.ndarray, variance: float) -> None:
    """Take out what the index explains, in an order that keeps the covariance exactly symmetric."""
    precision = 1 / variance
    for i in range(len(with_index)):
        with_state = with_index[i]
        for j in range(len(with_index)):
            covariance[i, j] -= with_state * with_index[j] * precision


@kernel
def filter_index(
    belief: tuple[np.ndarray, np.ndarray, float],
    dynamics: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    outliers: tuple[float, np.ndarray, int],
    columns: np.ndarray,
    value: np.ndarray,
    noise: np.ndarray,
    states: np.ndarray,
    shocks: np.ndarray,
) -> float:
    """Advance a belief in place, fill in `states` and `shocks`, and give the run of outliers."""
    mean, covariance, run = belief
    keeps, pairs, step, shock = dynamics
    furthest, jumping, patience = outliers
    for date in range(len(value)):
        fade(covariance, keeps)
        for pair in range(len(step)):
            covariance[pairs[0, pair], pairs[1, pair]] += step[pair]
        surprise, with_index = value[date], states[date]  # whose row is free until the end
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
        narrow(covariance, with_index, variance + extra)
        for i in range(len(mean)):
            mean[i] += with_index[i] / (variance + extra) * surprise
            states[date, i] = mean[i]
        shocks[date] = (shock + extra - lasting) / (variance + extra) * surprise
    return run
