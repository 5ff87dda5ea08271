"""The coefficients' posterior, in its Normal approximation.

Rows overlap in time and share dates, so their plain likelihood overstates the evidence. Its
curvature H is replaced by H B⁻¹ H (Chandler and Bate, 2007), where B is the variance of the
gradient, clustered by item and by date (Cameron, Gelbach and Miller, 2011).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from tsbhb_pymc.dynamic.regression.likelihoods import Likelihood

MAX_ITERATIONS = 200
FIRST_STEPS = 4  # after which the coordinates are whitened again
_NEIGHBOURS = 3  # dates on each side that may share a shock, with falling weights (Newey and West)
_SCALES = 2.0 ** np.arange(-4, 1.1, 0.5)
_DEPARTURE = 1.0  # the standard deviation of a family's log multiple about the common one


class Normal(NamedTuple):
    """Independent priors. Each `family` has one learned multiple of its spreads; -1 has none."""

    mean: np.ndarray
    sd: np.ndarray
    family: np.ndarray

    def scaled(self, multiples: np.ndarray) -> "Normal":
        """Multiply each family's spreads."""
        return self._replace(sd=self.sd * np.append(multiples, 1)[self.family])


class Clusters(NamedTuple):
    """Each row's item, date and target period, which is one item on one date."""

    item: np.ndarray
    date: np.ndarray
    cell: np.ndarray

    @property
    def repeats(self) -> float:
        """How many rows share the target of a typical row."""
        counts = np.unique(self.cell, return_counts=True)[1]
        return float(counts @ counts / counts.sum())


def _maximise(
    rows: Likelihood, prior: Normal, weight: float, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Find the mode by L-BFGS, in coordinates whitened by the outer product of the gradients."""
    precision, point = weight / prior.sd**2, start
    for most in (FIRST_STEPS, MAX_ITERATIONS):
        some = rows[:: max(len(rows) // 15_000, 1)]
        linear = some.linear(point)
        if len(linear) == 1:
            outer = some.curvature(linear)
        else:
            gradients = some.row_gradients(some.scored(linear)[1])
            outer = gradients @ gradients.T
        outer *= len(rows) / len(some)
        root = linalg.inv(
            linalg.cholesky(outer * (1 + 1e-9 * np.eye(len(outer))) + np.diag(precision))
        )

        def loss(z: np.ndarray, origin: np.ndarray = point, root: np.ndarray = root) -> tuple:
            coefficients = origin + root @ z
            value, slopes = rows.scored(rows.linear(coefficients))
            pull = precision * (coefficients - prior.mean)
            penalty = pull @ (coefficients - prior.mean) / 2
            return penalty - value.sum(), (pull - rows.gradient(slopes)) @ root

        options = {"maxiter": most, "maxcor": 30, "gtol": 0.1, "ftol": 1e-12}
        found = optimize.minimize(loss, 0 * point, jac=True, method="L-BFGS-B", options=options)
        point = point + root @ found.x
    return point, bool(np.abs(found.jac).max() < 1)


def _at_least(matrix: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = linalg.eigh(matrix)
    return vectors * np.maximum(values, floor) @ vectors.T


@dataclass(frozen=True)
class LocalLikelihood:
    """The corrected log likelihood near a `point`: its gradient and its curvature there."""

    point: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray

    @classmethod
    def of(
        cls, rows: Likelihood, point: np.ndarray, clusters: Clusters, sd: np.ndarray
    ) -> "LocalLikelihood":
        """Measure it. The prior's `sd` gives the coefficients their units."""
        linear = rows.linear(point)
        by_row = np.ascontiguousarray(rows.row_gradients(rows.scored(linear)[1]).T)
        values, vectors = linalg.eigh(sd[:, None] * rows.curvature(linear) * sd)
        values = np.maximum(np.abs(values), 1e-6)
        whiten = sd[:, None] * vectors / np.sqrt(values)
        colour = vectors * np.sqrt(values) / sd[:, None]

        def summed(code: np.ndarray) -> np.ndarray:
            member = sparse.csr_array((np.ones(len(code)), (code, np.arange(len(code)))))
            return member @ by_row

        items, cells = (summed(pd.factorize(key)[0]) for key in (clusters.item, clusters.cell))
        dates = summed(clusters.date - clusters.date.min())
        shared = dates.T @ dates - cells.T @ cells
        for lag in range(1, _NEIGHBOURS + 1):
            lagged = (1 - lag / (_NEIGHBOURS + 1)) * dates[lag:].T @ dates[:-lag]
            shared += lagged + lagged.T
        # With few items their sums cannot show every direction, and the repeats give the least.
        floor = np.clip(clusters.repeats * len(point) / len(items), 1, clusters.repeats)
        by_item = _at_least(whiten.T @ (items.T @ items) @ whiten, floor)
        trust = linalg.inv(by_item + _at_least(whiten.T @ shared @ whiten, 0))
        return cls(point, colour @ trust @ whiten.T @ dates.sum(axis=0), colour @ trust @ colour.T)

    def _standardised(self, prior: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Give the pull from the prior's mean, and the precision's root, in the prior's units."""
        pull = prior.sd * (self.gradient + self.curvature @ (self.point - prior.mean))
        precision = prior.sd[:, None] * self.curvature * prior.sd + np.eye(len(pull))
        return pull, np.linalg.cholesky(precision)

    def marginal(self, prior: Normal) -> float:
        """Give the log marginal likelihood, up to a constant."""
        pull, root = self._standardised(prior)
        z = linalg.solve_triangular(root, pull, lower=True, check_finite=False)
        return z @ z / 2 - np.log(root.diagonal()).sum()

    def posterior(self, prior: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the covariance."""
        pull, root = self._standardised(prior)
        inverse = linalg.cho_solve((root, True), np.eye(len(pull)))
        return prior.mean + prior.sd * (inverse @ pull), prior.sd[:, None] * inverse * prior.sd


def _learned(prior: Normal, evidence: LocalLikelihood) -> Normal:
    """Choose one multiple for all families by marginal likelihood, and then let each depart."""

    def merit(multiples: np.ndarray) -> float:
        return evidence.marginal(prior.scaled(multiples))

    families = np.arange(prior.family.max() + 1)
    common = max(_SCALES, key=lambda x: merit(np.full(len(families), x)))
    multiples = np.full(len(families), common)
    for family in families:
        multiples = max(
            (np.where(families == family, x, multiples) for x in _SCALES),
            key=lambda x: merit(x) - (np.log(x[family] / common) / _DEPARTURE) ** 2 / 2,
        )
    return prior.scaled(multiples)


@dataclass(frozen=True)
class RegressionFit:
    """One regression's posterior, the prior that was learned, and what they came from."""

    mean: np.ndarray
    covariance: np.ndarray
    prior: Normal
    evidence: LocalLikelihood
    repeats: float
    converged: bool


def estimate(rows: Likelihood, clusters: Clusters, prior: Normal) -> RegressionFit:
    """Find the posterior, under the multiples of the prior's spreads that the data favour."""
    if not len(rows):
        size = len(prior.mean)
        nothing = LocalLikelihood(prior.mean, np.zeros(size), np.zeros((size, size)))
        prior = prior.scaled(np.full(prior.family.max() + 1, _SCALES[0]))
        return RegressionFit(prior.mean, np.diag(prior.sd**2), prior, nothing, 1, True)
    mean, learned, weight = prior.mean, prior, clusters.repeats
    for _ in range(2):
        point, converged = _maximise(rows, learned, weight, mean)
        evidence = LocalLikelihood.of(rows, point, clusters, prior.sd)
        learned = _learned(prior, evidence)
        mean, covariance = evidence.posterior(learned)
        if len(np.unique(clusters.cell)) > 5000:  # then the likelihood is as good as quadratic
            break
    return RegressionFit(mean, covariance, learned, evidence, weight, converged)
