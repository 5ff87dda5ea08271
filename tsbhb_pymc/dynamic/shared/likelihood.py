"""The Normal law of an index, in work that is proportional to its dates.

The index is states that move, plus effects that do not, plus noise. A Kalman filter of the moving
states alone turns it, and each effect's column, into independent surprises. The effects are then a
ridge regression of the one on the others, which is Woodbury's identity.

A disturbance's *score* is twice the slope of the log likelihood in its variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.compiling import numbers
from tsbhb_pymc.dynamic.shared.kalman_recursions import Motion, filter_index
from tsbhb_pymc.dynamic.shared.likelihood_recursions import find_surprises, smooth


class Smoothed(NamedTuple):
    """Given all dates: the means of the terms of an index, and the scores of their disturbances.

    `solved` is the index times its precision matrix, and so the mean noise over its variance.
    """

    solved: np.ndarray
    states: np.ndarray
    effects: np.ndarray
    noise_scores: np.ndarray
    step_scores: np.ndarray
    effect_scores: np.ndarray


def _whitened(motion: Motion, gains: np.ndarray, sd: np.ndarray, values: np.ndarray) -> np.ndarray:
    surprises = values.copy()
    find_surprises(motion, gains, np.zeros((gains.shape[1], values.shape[1])), surprises)
    return surprises / sd[:, None]


@dataclass(frozen=True)
class Factored:
    """An index's covariance, factored.

    Attributes
    ----------
    gains, sd : ndarray
        By date, the gain of the moving states' filter and the spread of its surprise.
    root : ndarray
        Its product with its transpose is the effects' covariance, given the index.
    basis : ndarray
        The whitened columns of the effects, times `root`.
    """

    motion: Motion
    gains: np.ndarray
    sd: np.ndarray
    root: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, motion: Motion, effects: np.ndarray, noise: np.ndarray) -> "Factored":
        """Take states that are 0 before the first date, and columns of standard Normal effects."""
        n_dates, n_states = motion[-1].shape
        (states, gains), (value, shocks, variance) = (
            np.empty((2, n_dates, n_states)),
            np.zeros((3, n_dates)),
        )
        # Without the rule for outliers, the gains are the same for any values.
        belief, no_outliers = (
            (np.zeros(n_states), np.zeros((n_states, n_states)), 0.0),
            (np.inf, np.zeros(0, np.int64), 1),
        )
        filter_index(
            belief, motion, no_outliers, value, noise, 0.0, (states, shocks, gains, variance)
        )
        whitened = _whitened(motion, gains, np.sqrt(variance), effects)
        precision = whitened.T @ whitened + np.eye(effects.shape[1])
        root = linalg.lapack.dtrtri(np.linalg.cholesky(precision).T)[0]
        return cls(motion, gains, np.sqrt(variance), root, whitened @ root)

    def inner(self, values: np.ndarray) -> np.ndarray:
        """Give the products of some series, by date, in the metric of the precision matrix."""
        whitened = _whitened(self.motion, self.gains, self.sd, values)
        explained = self.basis.T @ whitened
        return whitened.T @ whitened - explained.T @ explained

    def log_likelihood(self, value: np.ndarray) -> float:
        """Give the log density of an index, up to a constant."""
        log_volume = np.log(self.sd).sum() - np.log(self.root.diagonal()).sum()
        return -log_volume - self.inner(value[:, None]).item() / 2

    def smoothed(self, value: np.ndarray) -> Smoothed:
        """Go back through an index."""
        whitened = _whitened(self.motion, self.gains, self.sd, value[:, None])[:, 0]
        explained, n_states = whitened @ self.basis, self.gains.shape[1]
        # What the effects take from a disturbance's information has the form of further evidence.
        left = np.column_stack([whitened - self.basis @ explained, self.basis])
        solved, precision = numbers(left / self.sd[:, None]), self.sd**-2
        room = (
            np.zeros((n_states, left.shape[1])),
            np.zeros((n_states, n_states)),
            np.zeros(n_states),
        )
        step_scores, states = np.empty(self.motion[2].shape), np.zeros(self.gains.shape)
        smooth(self.motion, self.gains, solved, precision, room, step_scores, states)
        effects, noise_scores = self.root @ explained, np.vecdot(solved, solved) - precision
        effect_scores = effects**2 + np.vecdot(self.root, self.root) - 1
        return Smoothed(solved[:, 0], states, effects, noise_scores, step_scores, effect_scores)
