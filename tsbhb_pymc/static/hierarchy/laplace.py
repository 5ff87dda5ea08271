"""Empirical Bayes for a hierarchy: the effects are integrated out by Laplace's method.

Near its optimum each link value's likelihood is that of a weighted linear mixed model. Every round
scores the cells once, and then takes one Newton step for the coefficients and one
average-information step (Gilmour, Thompson and Cullis, 1995) for the log spreads. The weak default
priors stay in, which keeps a spread from collapsing to zero where levels are few.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from tsbhb_pymc.messages import listed
from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.static.hierarchy import scores
from tsbhb_pymc.static.hierarchy.cells import CellTables, GammaCells
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.hierarchy.item_priors import MEANS, hyperparameters
from tsbhb_pymc.static.hierarchy.mixed_model import DesignColumns, Equations
from tsbhb_pymc.static.priors import DEFAULTS, EFFECT_SCALES

MAX_ROUNDS = 300
_SETTLED = 0.03  # the largest step at which to stop, in standard deviations
_LONGEST_STEP = 1.0
_NEARLY_ALL, _MOST_LEVELS = 0.95, 0.6  # of periods with a sale, and of levels with a zero


def _overall_prior(name: str, centre: float) -> tuple[float, float]:
    """Give the mean and standard deviation of a default prior on its link scale."""
    prior = DEFAULTS[name]
    given = dict(prior.parameters)
    if prior.distribution == "Beta":
        return 0, np.pi / np.sqrt(3)
    if prior.distribution == "HalfNormal":
        return np.log(given["sigma"]) - 0.635, np.pi / np.sqrt(8)
    return given.get("mu", centre), given["sigma"]


class MixedRegression:
    """The coefficients and spreads of one hyperparameter, on their way to the optimum."""

    def __init__(self, name: str, columns: DesignColumns, start: float, centre: float) -> None:
        self.columns, self.scale = columns, EFFECT_SCALES[name]
        self.member = columns.factor[:, None] == np.arange(columns.factor.max() + 1)
        self.prior_mean, self.coefficients = np.zeros((2, len(columns.factor)))
        self.prior_mean[0], self.overall_sd = _overall_prior(name, centre)
        self.coefficients[0] = start
        self.spread = np.full(self.member.shape[1], self.scale / 2)
        self.linked = columns.matrix @ self.coefficients
        self.pace, self.last_step = 1.0, np.zeros(len(self.linked))

    def step(self, score: scores.Score) -> float:
        """Move toward the optimum, and tell how far that is, in standard deviations."""
        precision = np.append(self.spread, self.scale)[self.columns.factor] ** -2.0
        precision[0] = self.overall_sd**-2
        self.score, self.precision = score, precision
        self.equations = Equations(self.columns, score.information, precision)
        pull = self.columns.matrix.T @ score.gradient
        pull -= precision * (self.coefficients - self.prior_mean)
        step = self.equations.solve(pull[:, None])[:, 0]

        effects = self.member * (self.coefficients + step)[:, None]
        pulls = precision[:, None] * effects
        following = self.equations.solve(pulls)
        free = (1 - precision * self.equations.variance) @ self.member
        gradient = (pulls * effects).sum(axis=0) - free + 1 - (self.spread / self.scale) ** 2
        covariance = np.linalg.inv(2 * pulls.T @ (effects - following) + 2 * np.eye(len(free)))
        change = np.clip(covariance @ gradient, -_LONGEST_STEP / 2, _LONGEST_STEP / 2)
        step += 2 * following @ change

        moved = self.columns.matrix @ step
        # The five regressions step at once, so one may overshoot. It then slows down.
        turned = moved @ self.last_step < -0.5 * self.last_step @ self.last_step
        self.pace = self.pace / 2 if turned else min(1.25 * self.pace, 1)
        self.last_step = moved
        share = self.pace * min(1, 2 * _LONGEST_STEP / max(np.abs(moved).max(), 1e-12))
        self.coefficients += share * step
        self.linked += share * moved
        self.spread = self.spread * np.exp(share * change)
        self.spread_error = self.spread * np.sqrt(covariance.diagonal())
        distances = step**2 / self.equations.variance, change**2 / covariance.diagonal()
        return float(np.sqrt(np.concatenate(distances).max()))


@dataclass(frozen=True)
class HierarchyFit:
    """Each hyperparameter's regression at the optimum."""

    regressions: list[MixedRegression]
    converged: bool

    def stacked(self, of: Callable[[MixedRegression], np.ndarray]) -> np.ndarray:
        """Put something of each regression side by side."""
        return np.column_stack([of(regression) for regression in self.regressions])


def _start(stats: ItemStats, names: tuple[str, ...]) -> list[float]:
    """Give rough link values, from moments."""
    rate = special.logit((stats.m.sum() + 0.5) / (stats.n.sum() + 1))
    sold = stats.log_mean[stats.m > 0]
    within = np.clip(ratio(stats.log_ss.sum(), stats.m.sum() - len(sold)), 0.01, 9)
    between = np.clip(sold.var() if len(sold) else 1, 0.05, 9)
    spreads = np.log([within, between]) * -1 if "shape" in names else np.log([between, within]) / 2
    return [rate, np.log(10), stats.typical_log_size(), *spreads]


def estimate(
    stats: ItemStats, design: Design, cells: CellTables, names: tuple[str, ...]
) -> HierarchyFit:
    """Estimate the coefficients and the spreads."""
    columns, centre = DesignColumns(design, cells.traits), stats.typical_log_size()
    starts = zip(names, _start(stats, names), strict=True)
    regressions = [MixedRegression(name, columns, start, centre) for name, start in starts]
    doubt = np.zeros((2, len(cells.traits.x)))
    # Occurrence and size share nothing, so each stops when it has settled.
    unsettled = {0: regressions[:2], 1: regressions[2:]}
    # The products are thin, and idle BLAS threads spin.
    with threadpool_limits(1, "blas"):
        for _ in range(MAX_ROUNDS):
            hyper = hyperparameters(names, [r.linked for r in regressions])
            for part, own in list(unsettled.items()):
                if part == 0:
                    found = scores.rate_scores(cells.rates, hyper, doubt[0])
                elif isinstance(cells.sizes, GammaCells):
                    found = scores.gamma_scores(cells.sizes, hyper, doubt[1])
                else:
                    found = scores.log_normal_scores(cells.sizes, hyper, doubt[1])
                if max(r.step(score) for r, score in zip(own, found, strict=True)) < _SETTLED:
                    del unsettled[part]
                doubt[part] = regressions[MEANS[part]].equations.variance_of_rows()
            if not unsettled:
                break
    return HierarchyFit(regressions, not unsettled)


def too_few_zeros(stats: ItemStats, design: Design, traits: Traits) -> list[str]:
    """Name the factors with many levels in which every period has a sale.

    A level's likelihood is then one-sided, and far from the Normal that Laplace's method takes.
    """
    has_zero = stats.m < stats.n
    if not has_zero.any() or stats.m.sum() < _NEARLY_ALL * stats.n.sum():
        return []
    factors = zip(design.hierarchy.factors, design.levels, traits.level.T, strict=True)
    thin = [
        name
        for name, levels, level in factors
        if len(np.unique(level[has_zero & (level >= 0)])) < _MOST_LEVELS * len(levels)
    ]
    if not thin:
        return []
    return [
        f"Nearly every period has a sale, and many levels of {listed(thin)} have no zero at all. "
        "Empirical Bayes then overstates the spread of occurrence in fit.effects, up to twofold, "
        'and is too sure of it. Forecasts hardly change; method="nuts" gives the right spread.'
    ]
