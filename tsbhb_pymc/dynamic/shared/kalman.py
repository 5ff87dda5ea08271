"""A Kalman filter of indices, which an outlier does not mislead."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.threads import in_threads

OUTLIER = 3.0  # standard deviations


class Dynamics(NamedTuple):
    """How the states of each series move, and how they are seen.

    Attributes
    ----------
    keeps, step : ndarray
        By state, the share that is left a period later; by series, the disturbances' covariance.
    shock : ndarray
        By series, the variance of what happens to all its items on one date alone.
    jumps : ndarray
        The states that take up a lasting surprise.
    patience : int
        How many outliers in a row, on one side, make a surprise a lasting one.
    """

    keeps: np.ndarray
    step: np.ndarray
    shock: np.ndarray
    jumps: np.ndarray
    patience: int


@dataclass(frozen=True)
class Belief:
    """By series: the states' mean and covariance, and the signed run of outliers so far."""

    mean: np.ndarray
    covariance: np.ndarray
    run: np.ndarray

    @classmethod
    def before_data(cls, start: np.ndarray) -> "Belief":
        """Start from the states' prior covariance."""
        return cls(np.zeros(start.shape[:2]), start, np.zeros(len(start)))


class Filtered(NamedTuple):
    """By date and series, the states and the shock once that date is seen; and the last belief."""

    states: np.ndarray
    shocks: np.ndarray
    belief: Belief


def run_filter(
    belief: Belief, dynamics: Dynamics, columns: np.ndarray, value: np.ndarray, noise: np.ndarray
) -> Filtered:
    """Take in dates. `value` and `noise` are by date and series, and `columns` also by state.

    A date that says nothing has infinite noise.

    A surprise beyond `OUTLIER` widens that date's shock until it is no further out, so it teaches
    the states little. One that lasts widens the level and the drift instead, which then follow it.
    """
    from tsbhb_pymc.dynamic.shared.kalman_recursions import filter_index  # which imports Numba

    mean, covariance, run = belief.mean.copy(), belief.covariance.copy(), belief.run.copy()
    n_dates, n_series = value.shape
    states, shocks = (
        np.empty((n_series, n_dates, len(dynamics.keeps))),
        np.empty((n_series, n_dates)),
    )
    columns = np.broadcast_to(columns, (n_dates, n_series, len(dynamics.keeps)))
    jumping = np.flatnonzero(dynamics.jumps)

    def run_series(series: int) -> None:
        run[series] = filter_index(
            (mean[series], covariance[series], run[series]),
            (dynamics.keeps, dynamics.step[series], dynamics.shock[series]),
            (OUTLIER, jumping, dynamics.patience),
            np.array(columns[:, series], order="C"),
            value[:, series].copy(),
            noise[:, series].copy(),
            states[series],
            shocks[series],
        )

    list(in_threads(run_series, range(n_series)))
    return Filtered(states.swapaxes(0, 1), shocks.T, Belief(mean, covariance, run))
