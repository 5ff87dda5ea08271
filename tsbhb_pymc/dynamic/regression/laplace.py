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
FIRST_STEPS = 6  # after which the coordinates are whitened again
_NEIGHBOURS = 3  # dates on each side that may share a shock, with falling weights (Newey and West)
_ITEMS_A_COEFFICIENT = 4  # with fewer, the items' own sums are not trusted to show the variance
_SCALES = 2.0 ** np.arange(-4, 1.1, 0.5)  # the multiples of a prior's spread that are tried
_SAMPLED_ROWS = 8000  # which show the curvature well enough to set coordinates by
_NEAR_ENOUGH = 0.3  # standard errors from the mode, since the posterior takes one more Newton step
_MANY_TARGETS = 5000  # beyond which the likelihood is as good as quadratic


class Normal(NamedTuple):
    """Independent priors. Each `family` has one learned multiple of its spreads; -1 has none."""

    mean: np.ndarray
    sd: np.ndarray
    family: np.ndarray

    def scaled(self, multiples: np.ndarray) -> "Normal":
        """Multiply each family's spreads, perhaps by several rows of multiples."""
        with_one = np.concatenate([multiples, np.ones((*multiples.shape[:-1], 1))], axis=-1)
        return self._replace(sd=self.sd * with_one[..., self.family])


class Clusters(NamedTuple):
    """Each row's item, date and target period, which is one item on one date."""

    item: np.ndarray
    date: np.ndarray
    cell: np.ndarray

    @property
    def repeats(self) -> float:
        """How many rows share the target of a typical row."""
        counts = np.bincount(self.cell)
        return float(counts @ counts / counts.sum())


def _climb(
    rows: Likelihood,
    sample: Likelihood,
    prior: Normal,
    weight: float,
    start: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, bool]:
    """Take steps of L-BFGS, in coordinates that a `sample` of the rows whitens."""
    precision, linear = weight / prior.sd**2, sample.linear(start)
    if len(linear) == 1:
        outer = sample.curvature(linear)
    else:
        gradients = sample.row_gradients(sample.scored(linear)[1])
        outer = gradients @ gradients.T
    outer *= len(rows) / len(sample) * (1 + 1e-9 * np.eye(len(outer)))
    root = linalg.inv(linalg.cholesky(outer + np.diag(precision)))

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = start + root @ z
        value, slopes = rows.scored(rows.linear(coefficients))
        pull = precision * (coefficients - prior.mean)
        penalty = pull @ (coefficients - prior.mean) / 2
        return penalty - value.sum(), (pull - rows.gradient(slopes)) @ root

    options = {"maxiter": steps, "maxcor": 30, "gtol": _NEAR_ENOUGH, "ftol": 1e-12}
    end = optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + root @ end.x, bool(np.abs(end.jac).max() < 1)


def _maximise(
    rows: Likelihood, prior: Normal, weight: float, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Find the mode: roughly on a sample of the rows, and then on all."""
    sample = rows[np.arange(0, len(rows), max(len(rows) // _SAMPLED_ROWS, 1))]
    near, _ = _climb(sample, sample, prior, weight * len(sample) / len(rows), start, FIRST_STEPS)
    return _climb(rows, sample, prior, weight, near, MAX_ITERATIONS)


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
            return sparse.csc_array((np.ones(len(code)), code, np.arange(len(code) + 1))) @ by_row

        items, cells = (summed(pd.factorize(key)[0]) for key in (clusters.item, clusters.cell))
        dates = summed(clusters.date - clusters.date.min())
        shared = dates.T @ dates - cells.T @ cells
        for lag in range(1, _NEIGHBOURS + 1):
            lagged = (1 - lag / (_NEIGHBOURS + 1)) * dates[lag:].T @ dates[:-lag]
            shared += lagged + lagged.T
        # With few items their sums cannot show every direction, and the repeats give the least.
        repeats = clusters.repeats
        floor = np.clip(repeats * _ITEMS_A_COEFFICIENT * len(point) / len(items), 1, repeats)
        by_item = _at_least(whiten.T @ (items.T @ items) @ whiten, floor)
        trust = linalg.inv(by_item + _at_least(whiten.T @ shared @ whiten, 0))
        return cls(point, colour @ trust @ whiten.T @ dates.sum(axis=0), colour @ trust @ colour.T)

    def _pull(self, prior: Normal) -> np.ndarray:
        """Give the gradient at the prior's mean."""
        return self.gradient + self.curvature @ (self.point - prior.mean)

    def marginal(self, prior: Normal, multiples: np.ndarray) -> np.ndarray:
        """Give the log marginal likelihood, up to a constant, for each row of `multiples`."""
        sd = prior.scaled(multiples).sd
        precision = sd[:, :, None] * self.curvature * sd[:, None] + np.eye(len(self.point))
        pull = (sd * self._pull(prior))[..., None]
        explained = (pull * np.linalg.solve(precision, pull)).sum(axis=(1, 2))
        return (explained - np.linalg.slogdet(precision)[1]) / 2

    def posterior(self, prior: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the covariance."""
        units = np.outer(prior.sd, prior.sd)
        covariance = units * linalg.inv(units * self.curvature + np.eye(len(units)))
        return prior.mean + covariance @ self._pull(prior), (covariance + covariance.T) / 2


def _learned(prior: Normal, evidence: LocalLikelihood) -> Normal:
    """Choose one multiple for all families by marginal likelihood, and then let each depart."""
    families, scales = np.arange(prior.family.max() + 1), _SCALES[:, None]
    common = _SCALES[evidence.marginal(prior, scales.repeat(len(families), axis=1)).argmax()]
    multiples, penalty = np.full(len(families), common), np.log(_SCALES / common) ** 2 / 2
    for family in families:
        tried = np.where(families == family, scales, multiples)
        multiples = tried[(evidence.marginal(prior, tried) - penalty).argmax()]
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
        if np.count_nonzero(np.bincount(clusters.cell)) > _MANY_TARGETS:
            break
    return RegressionFit(mean, covariance, learned, evidence, weight, converged)
