"""The normal equations of a weighted linear mixed model (Henderson, 1975).

The largest factor's block is diagonal, so it is eliminated first. The cost is then linear in its
levels, and cubic only in the number of all other coefficients.
"""

import numpy as np
from scipy import linalg, sparse

from tsbhb_pymc.panel import limits
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.hierarchy.item_priors import design_matrix


class DesignColumns:
    """A design's columns for some rows: those of its largest factor, and the `others`."""

    def __init__(self, design: Design, traits: Traits) -> None:
        fixed, level = 1 + traits.x.shape[1], traits.level
        self.matrix = design_matrix(traits, len(design.factor_of_level))
        # The overall value and the slopes belong to no factor.
        self.factor = np.append(np.full(fixed, -1), design.factor_of_level)
        self.largest_factor = int(np.argmax([*map(len, design.levels), 0]))
        self.largest = np.flatnonzero(self.factor == self.largest_factor)
        self.others = np.flatnonzero(self.factor != self.largest_factor)
        width = len(self.others)
        # Each of five regressions keeps about three such matrices, and one more is under way.
        limits.check_rows(len(self.factor) * width, "A hierarchy with so many levels", 18)
        # A row without a level of the largest factor stands in a spare one, which is left out.
        self.own = np.full(len(level), len(self.largest))
        if design.levels:
            own, level = level[:, self.largest_factor], np.delete(level, self.largest_factor, 1)
            self.own[own >= 0] = own[own >= 0] + fixed - self.largest[0]
        # For each of a row's other entries, its place among `others` and its value.
        place = np.searchsorted(self.others, np.maximum(level + fixed, 0))
        self.place = np.vstack([np.arange(fixed)[:, None] + 0 * self.own, place.T])
        self.value = np.vstack([np.ones(len(level)), traits.x.T, level.T >= 0])
        self.beside_own = self.own * width + self.place
        self.pairs = [
            (self.place[i] * width + self.place[j], self.value[i] * self.value[j] / (1 + (i == j)))
            for i in range(len(self.place))
            for j in range(i + 1)
        ]


class Equations:
    """The posterior precision of the coefficients, factorised.

    Attributes
    ----------
    variance : ndarray
        Of each coefficient.
    diagonal : ndarray
        Of the precision: the inverse of each coefficient's variance given all others.
    covariance : ndarray
        Of the coefficients outside the largest factor.
    """

    def __init__(self, columns: DesignColumns, weight: np.ndarray, precision: np.ndarray) -> None:
        self.columns, largest, others = columns, columns.largest, columns.others
        height, width = len(largest) + 1, len(others)
        self.own = np.bincount(columns.own, weight, height)[:-1] + precision[largest]
        weighted = (columns.value * weight).ravel()
        cross = np.bincount(columns.beside_own.ravel(), weighted, height * width)
        cross = cross.reshape(height, width)[:-1]
        if np.count_nonzero(cross) < 0.02 * cross.size:  # as when factors are nested
            cross = sparse.csr_array(cross)
        self.share = cross * (1 / self.own)[:, None]
        half = np.zeros(width**2)
        for key, x in columns.pairs:
            half += np.bincount(key, weight * x, width**2)
        inner = half.reshape(width, width) + half.reshape(width, width).T
        reduced = inner - cross.T @ self.share
        factor = linalg.cho_factor(reduced + np.diag(precision[others]), check_finite=False)
        self.covariance = linalg.cho_solve(factor, np.eye(width), check_finite=False)
        self.link = self.share @ self.covariance  # minus the covariance of largest and others
        self.variance, self.diagonal = np.empty((2, len(precision)))
        self.variance[largest] = 1 / self.own + (self.share * self.link).sum(axis=1)
        self.variance[others] = self.covariance.diagonal()
        self.diagonal[largest] = self.own
        self.diagonal[others] = inner.diagonal() + precision[others]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Multiply columns by the inverse of the precision."""
        largest, others, found = self.columns.largest, self.columns.others, np.empty_like(right)
        found[others] = self.covariance @ (right[others] - self.share.T @ right[largest])
        found[largest] = right[largest] / self.own[:, None] - self.share @ found[others]
        return found

    def variance_of_rows(self) -> np.ndarray:
        """Give the variance of each row's sum of coefficients."""
        columns = self.columns
        link = np.append(self.link, np.zeros(len(columns.others)))
        across = (link[columns.beside_own] * columns.value).sum(axis=0)
        among = sum(self.covariance.ravel()[key] * x for key, x in columns.pairs)
        return np.append(self.variance[columns.largest], 0)[columns.own] + 2 * (among - across)
