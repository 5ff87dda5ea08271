"""The two regressions' likelihoods: of whether a period has a sale, and of its size."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from tsbhb_pymc.laws import sinh_arcsinh

_NUDGE = 1e-4


@dataclass(frozen=True)
class Likelihood:
    """Rows with one or more linear parts, each an offset plus coefficients times columns.

    Attributes
    ----------
    offsets : ndarray
        By part and row.
    designs : list of ndarray
        For each part, by column and row.
    outcome : ndarray
        Whether each row had a sale, and the chance that its item was still selling;
        or each sale's `sinh_arcsinh.interval`.
    """

    offsets: np.ndarray
    designs: list[np.ndarray]
    outcome: np.ndarray

    def __len__(self) -> int:
        return self.offsets.shape[1]

    def __getitem__(self, rows: np.ndarray) -> "Likelihood":
        designs = [design.take(rows, axis=1) for design in self.designs]
        return Likelihood(self.offsets[:, rows], designs, self.outcome[:, rows])

    def split(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Cut coefficients, along the first axis, into each part's."""
        return np.split(coefficients, np.cumsum([len(design) for design in self.designs])[:-1])

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """Give each part's value, by row."""
        pairs = zip(self.split(coefficients), self.designs, strict=True)
        return self.offsets + np.array([own @ design for own, design in pairs])

    def scored(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's log likelihood, and its derivative by each part."""
        if len(linear) > 1:
            return sinh_arcsinh.log_chance_and_gradient(linear, self.outcome)
        (sold, selling), none = self.outcome, special.expit(-linear)
        of_zero = np.maximum(1 - selling + selling * none, 1e-300)
        p = selling * special.expit(linear)
        chance = np.where(sold > 0, np.maximum(p, 1e-300), of_zero)
        return np.log(chance[0]), none * np.where(sold > 0, 1, -p / of_zero)

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """Carry derivatives by part back to the coefficients."""
        return np.concatenate([x @ slope for x, slope in zip(self.designs, slopes, strict=True)])

    def row_gradients(self, slopes: np.ndarray) -> np.ndarray:
        """Give the same by coefficient and row."""
        gradients = np.empty((sum(map(len, self.designs)), len(self)))
        for design, slope, into in zip(self.designs, slopes, self.split(gradients), strict=True):
            np.multiply(design, slope, out=into)
        return gradients

    def curvature(self, linear: np.ndarray) -> np.ndarray:
        """Give minus the Hessian of the log likelihood; for occurrence, its expectation."""
        if len(linear) == 1:
            selling, none = self.outcome[1], special.expit(-linear)
            of_zero = np.maximum(1 - selling + selling * none, 1e-300)
            root = self.row_gradients(none * np.sqrt(selling * (1 - none) / of_zero))
            return root @ root.T
        slopes, designs, bends = self.scored(linear)[1], self.designs, []
        for k in range(len(designs)):
            moved = linear.copy()
            step = _NUDGE * (np.exp(np.minimum(linear[1], 0)) if k == 0 else 1)
            moved[k] += step
            bends.append((slopes - self.scored(moved)[1]) / step)
        # The matrix is symmetric, and so half of its blocks say all.
        blocks = [[np.zeros((len(one), len(other))) for other in designs] for one in designs]
        for j, k in combinations_with_replacement(range(len(designs)), 2):
            blocks[j][k] = designs[j] @ (designs[k] * ((bends[j][k] + bends[k][j]) / 2)).T
        upper = np.block(blocks)
        return np.triu(upper) + np.triu(upper, 1).T
