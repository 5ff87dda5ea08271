"""A Kalman filter for many indices at once, which an outlier does not mislead."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
    keeps, step, shock, jumps, patience = dynamics
    mean, covariance, run = belief.mean, belief.covariance.copy(), belief.run
    both_keep, jumping = np.outer(keeps, keeps), np.flatnonzero(jumps)
    states, shocks = np.empty((*value.shape, len(keeps))), np.empty(value.shape)
    for t, z in enumerate(columns):
        mean = mean * keeps
        covariance *= both_keep
        covariance += step
        with_index = np.matvec(covariance, z)
        surprise = value[t] - np.vecdot(z, mean)
        variance = np.vecdot(z, with_index) + shock + noise[t]
        extra = np.maximum((surprise / OUTLIER) ** 2 - variance, 0)
        side = np.sign(surprise) * (extra > 0)
        # A date that says nothing neither ends a run nor adds to it.
        run = np.where(np.isfinite(noise[t]), side + run * (side * run > 0), run)
        lasting = extra * (np.abs(run) >= patience)
        if lasting.any():
            covariance[:, jumping, jumping] += lasting[:, None] / len(jumping)
            with_index = np.matvec(covariance, z)
        variance += extra
        gain = with_index / variance[:, None]
        states[t] = mean = mean + gain * surprise[:, None]
        shocks[t] = (shock + extra - lasting) / variance * surprise
        covariance -= gain[:, :, None] * with_index[:, None]
    return Filtered(states, shocks, Belief(mean, covariance, run))
