"""A Kalman filter of indices, which an outlier does not mislead."""

from typing import NamedTuple

import numpy as np

from tsbhb_pymc.posterior.threads import in_threads

OUTLIER = 3.0  # chosen: standard deviations, the usual limit of a control chart
_WORK_A_PIECE = 1_000_000  # dates times squared states, for less of which a thread does not pay


class Dynamics(NamedTuple):
    """How the states of each series move, and how they are seen.

    Attributes
    ----------
    keeps : ndarray
        By state, the share that is left a period later.
    pairs, step : ndarray
        The pairs of states whose disturbances covary, and by series those covariances.
    shock, noise : ndarray
        By series, the variance of what happens to all its items on one date alone, and the factor
        on its sampling variance.
    jumping : ndarray
        The states that take up a lasting surprise.
    patience : int
        How many outliers in a row, on one side, make a surprise a lasting one.
    """

    keeps: np.ndarray
    pairs: np.ndarray
    step: np.ndarray
    shock: np.ndarray
    noise: np.ndarray
    jumping: np.ndarray
    patience: int


class Belief(NamedTuple):
    """By series: the states' mean and covariance, and the signed run of outliers so far."""

    mean: np.ndarray
    covariance: np.ndarray
    run: np.ndarray


class Filtered(NamedTuple):
    """By series and date, the states and the shock once that date is seen; and the last belief."""

    states: np.ndarray
    shocks: np.ndarray
    belief: Belief


def run_filter(
    belief: Belief, dynamics: Dynamics, columns: np.ndarray, value: np.ndarray, noise: np.ndarray
) -> Filtered:
    """Take in dates. `value` and `noise` are by series and date, and `columns` also by state.

    A date that says nothing has infinite noise.

    A surprise beyond `OUTLIER` widens that date's shock until it is no further out, so it teaches
    the states little. One that lasts widens the level and the drift instead, which then follow it.
    """
    from tsbhb_pymc.dynamic.shared.kalman_recursions import filter_index  # which imports Numba

    mean, covariance, run = (array.copy() for array in belief)
    states, shocks = np.empty((*value.shape, len(dynamics.keeps))), np.empty(value.shape)
    columns = np.broadcast_to(columns, states.shape)

    def run_some(some: np.ndarray) -> None:
        gains, variances = np.empty(states.shape[1:]), np.empty(value.shape[1])
        for series in some:
            steps = dynamics.step[[series]].repeat(len(variances), axis=0)
            run[series] = filter_index(
                (mean[series], covariance[series], run[series]),
                (dynamics.keeps, dynamics.pairs, steps, columns[series].copy()),
                (OUTLIER, dynamics.jumping, dynamics.patience),
                value[series].copy(),
                noise[series] * dynamics.noise[series],
                dynamics.shock[series],
                (states[series], shocks[series], gains, variances),
            )

    n_pieces = min(1 + states.size * len(dynamics.keeps) // _WORK_A_PIECE, len(run))
    list(in_threads(run_some, np.array_split(np.arange(len(run)), n_pieces)))
    return Filtered(states, shocks, Belief(mean, covariance, run))
