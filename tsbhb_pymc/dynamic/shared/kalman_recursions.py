"""How one date advances the Kalman filter of one index."""

from math import isfinite

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel, scalar


@scalar
def predict(mean: np.ndarray, covariance: np.ndarray, keeps: np.ndarray, step: np.ndarray) -> None:
    """Let each state keep its share, and take its disturbance."""
    for i in range(len(mean)):
        mean[i] *= keeps[i]
        for j in range(len(mean)):
            covariance[i, j] = keeps[i] * keeps[j] * covariance[i, j] + step[i, j]


@scalar
def covary(covariance: np.ndarray, columns: np.ndarray, with_index: np.ndarray) -> float:
    """Find each state's covariance with the index, and give the index's variance."""
    with_index[:] = 0.0
    for j in range(len(columns)):
        for i in range(len(columns)):
            with_index[i] += covariance[j, i] * columns[j]
    variance = 0.0
    for i in range(len(columns)):
        variance += columns[i] * with_index[i]
    return variance


@scalar
def correct(
    mean: np.ndarray,
    covariance: np.ndarray,
    with_index: np.ndarray,
    variance: float,
    surprise: float,
) -> None:
    """Regress the states on the index's surprise."""
    for i in range(len(mean)):
        gain = with_index[i] / variance
        mean[i] += gain * surprise
        for j in range(len(mean)):
            covariance[i, j] -= gain * with_index[j]


@kernel
def filter_index(
    belief: tuple[np.ndarray, np.ndarray, float],
    dynamics: tuple[np.ndarray, np.ndarray, float],
    outliers: tuple[float, np.ndarray, int],
    columns: np.ndarray,
    value: np.ndarray,
    noise: np.ndarray,
    states: np.ndarray,
    shocks: np.ndarray,
) -> float:
    """Advance a belief in place, fill in `states` and `shocks`, and give the run of outliers."""
    mean, covariance, run = belief
    keeps, step, shock = dynamics
    furthest, jumping, patience = outliers
    with_index = np.zeros(len(mean))
    for date in range(len(value)):
        predict(mean, covariance, keeps, step)
        surprise = value[date]
        for i in range(len(mean)):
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
        correct(mean, covariance, with_index, variance + extra, surprise)
        for i in range(len(mean)):
            states[date, i] = mean[i]
        shocks[date] = (shock + extra - lasting) / (variance + extra) * surprise
    return run
