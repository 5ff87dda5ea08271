"""The statistics of exact sales that say what a history with sold-out periods does.

A bound enters the likelihood by the chance of its tail. The item's level is integrated out of that
by quadrature. The equivalent statistics then give the level the same posterior mean and variance,
and the spread of sizes the same score, so everything written for exact sales serves unchanged.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.laws.scenarios import normal_nodes
from tsbhb_pymc.laws.tails import hazard
from tsbhb_pymc.panel.statistics import EquivalentStats, ItemStats
from tsbhb_pymc.static.gamma_size import prior_rate
from tsbhb_pymc.static.sell_outs.censored import Bounds, Censored
from tsbhb_pymc.static.size import item_variance, size_posterior

Hyper = Mapping[str, np.ndarray]  # by item

_SCORES, _WEIGHTS = (x[:, None] for x in normal_nodes(5))
_MAX_STEPS, _MAX_ROUNDS = 60, 12
_NEAR_MODE = 0.3  # in standard deviations, which the quadrature makes up for
_SETTLED = 0.002  # a change of an item's log spread
_FEWEST_SIZES = 0.05
# The likelihood's tables have a column for each number of sizes, so those lie on a grid of logs.
_GRID = 0.06
_NUDGE = 1e-4


class _Quadrature(NamedTuple):
    """By node and item: levels, and their weights times the chance of all the item's bounds."""

    levels: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def around_mode(cls, start: np.ndarray, slopes: Callable) -> "_Quadrature":
        """Climb log-concave densities by Newton's method, and lay a rule over their peaks."""
        level = start
        for _ in range(_MAX_STEPS):
            gradient, curvature = slopes(level)
            step = np.clip(gradient / curvature, -1, 1)
            level = level + step
            if ((gradient**2 / curvature) < _NEAR_MODE**2).all():
                break
        spread = curvature**-0.5
        log_weights = np.log(_WEIGHTS * spread * np.sqrt(2 * np.pi)) + _SCORES**2 / 2
        return cls(level + spread * _SCORES, log_weights)

    def times(self, log_density: np.ndarray) -> "_Quadrature":
        return self._replace(log_weights=self.log_weights + log_density)

    @property
    def posterior(self) -> np.ndarray:
        return special.softmax(self.log_weights, axis=0)


def _on_grid(n_sizes: np.ndarray) -> np.ndarray:
    return np.exp(_GRID * np.round(np.log(np.maximum(n_sizes, _FEWEST_SIZES)) / _GRID))


def _normal_levels(
    exact: ItemStats, bounds: Bounds, hyper: Hyper, last: ItemStats, variance: np.ndarray
) -> tuple[_Quadrature, np.ndarray, np.ndarray]:
    """Integrate over the mean log size. Also give the bounds' scores and log tails, by node."""
    (at, count), sd, prior = bounds, np.sqrt(variance), (hyper["mu0"], hyper["tau"])
    known = size_posterior(exact.m, exact.log_mean, variance, *prior)

    def slopes(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (at - level) / sd
        rise = hazard(z)
        gradient = (known.mean - level) / known.uncertainty + (count * rise).sum(axis=0) / sd
        bend = (rise * (rise - z)).clip(0, 1)
        return gradient, 1 / known.uncertainty + (count * bend).sum(axis=0) / variance

    start = size_posterior(last.n_sizes, last.log_mean, variance, *prior).mean
    rule = _Quadrature.around_mode(start, slopes)
    z = (at - rule.levels[:, None]) / sd
    log_tail, squares = special.log_ndtr(-z), (rule.levels - known.mean) ** 2 / known.uncertainty
    of_known = -(squares + np.log(2 * np.pi * known.uncertainty)) / 2
    return rule.times(of_known + np.einsum("bi,lbi->li", count, log_tail)), z, log_tail


def _log_normal(
    exact: ItemStats, bounds: Bounds, hyper: Hyper, last: ItemStats, prior_df: float
) -> dict[str, np.ndarray]:
    """Match Log-Normal sizes, at the items' variances that the `last` statistics give."""
    variance = item_variance(last.size_df + 1, last.log_ss, hyper["sigma"], prior_df)
    rule, z, log_tail = _normal_levels(exact, bounds, hyper, last, variance)
    weight, prior_strength = rule.posterior, variance / hyper["tau"] ** 2
    mean = (weight * rule.levels).sum(axis=0)
    doubt = (weight * (rule.levels - mean) ** 2).sum(axis=0)

    # The slope and the curvature of each log tail, in units of sigma.
    rise = np.exp(-(z**2) / 2 - log_tail) / np.sqrt(2 * np.pi)
    bend = (rise * (rise - z)).clip(0, 1)
    by_level_and_bound = weight[:, None] * bounds.weight

    def summed(x: np.ndarray) -> np.ndarray:
        return np.einsum("lbi,lbi->i", by_level_and_bound, x)

    # The bounds' worth follows from their information, and the share of the level's
    # variance that they leave. A difference of precisions would cancel under a narrow prior.
    slope, mean_slope = np.einsum("bi,lbi->li", bounds.weight, rise), summed(rise)
    information = summed(bend) - (weight * (slope - mean_slope) ** 2).sum(axis=0)
    known = exact.m + prior_strength
    variance_left = np.maximum(1 - information / known, doubt * known / variance)
    worth = _on_grid(exact.m + information.clip(0) / variance_left)
    log_mean = mean + (exact.m * (exact.log_mean - mean) + np.sqrt(variance) * mean_slope) / worth

    # The score of the log of sigma, and the curvature that the tails add to it.
    of_exact = exact.log_ss + exact.m * ((exact.log_mean - mean) ** 2 + doubt)
    score = of_exact / variance - exact.m + summed(z * rise)
    between = worth * (log_mean - mean) ** 2 / variance + worth / (worth + prior_strength) - 1
    freedom = exact.size_df + summed(z * z * bend - z * rise).clip(0) / 2
    freedom = np.maximum(freedom, between - score)
    log_ss = variance * (score - between + freedom)
    return {"worth": worth, "freedom": freedom, "log_mean": log_mean, "log_ss": log_ss}


def _log_gamma_tail(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Give the log chance that a Gamma of unit rate exceeds `x`, also where that underflows."""
    chance = special.gammaincc(shape, x)
    far = shape * np.log(x) - x - special.gammaln(shape) - np.log(np.maximum(x - shape + 1, 1))
    return np.where(chance > 1e-280, np.log(np.maximum(chance, 1e-280)), far)


def _gamma_levels(
    exact: ItemStats, bounds: Bounds, hyper: Hyper, last: ItemStats
) -> tuple[_Quadrature, np.ndarray]:
    """Integrate over the log of the rate. Also give the log chance of the bounds, by node."""
    shape, a, b, (at, count) = hyper["shape"], hyper["a"], prior_rate(hyper), bounds
    known_a, known_b = a + exact.m * shape, b + exact.m * exact.mean

    def slopes(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.exp(at + level)
        fall = np.exp(shape * (at + level) - x - special.gammaln(shape) - _log_gamma_tail(shape, x))
        bend = (count * fall * (fall + shape - x).clip(0)).sum(axis=0)
        of_known = known_b * np.exp(level)
        return known_a - of_known - (count * fall).sum(axis=0), of_known + bend

    start = np.log((a + last.n_sizes * shape) / (b + last.n_sizes * last.mean))
    rule = _Quadrature.around_mode(start, slopes)
    log_tails = (count * _log_gamma_tail(shape, np.exp(at + rule.levels[:, None]))).sum(axis=1)
    scaled = rule.levels + np.log(known_b)
    of_known = known_a * scaled - np.exp(scaled) - special.gammaln(known_a)
    return rule.times(of_known + log_tails), log_tails


def _gamma(
    exact: ItemStats, bounds: Bounds, hyper: Hyper, last: ItemStats
) -> dict[str, np.ndarray]:
    """Match Gamma sizes."""
    shape, a, b = hyper["shape"], hyper["a"], prior_rate(hyper)
    rule, log_tails = _gamma_levels(exact, bounds, hyper, last)
    weight, rates = rule.posterior, np.exp(rule.levels)
    rate = (weight * rates).sum(axis=0)
    worth = (rate**2 / (weight * (rates - rate) ** 2).sum(axis=0) - a) / shape
    worth = _on_grid(worth.clip(exact.m, last.m))
    total = np.maximum((a + worth * shape) / rate - b, worth * last.mean / 1000)

    # The mean log size is the one that gives the shape its score.
    nudged = _log_gamma_tail(shape * (1 + _NUDGE), np.exp(bounds.at + rule.levels[:, None]))
    by_shape = ((bounds.weight * nudged).sum(axis=1) - log_tails) / (shape * _NUDGE)
    of_exact = exact.m * (exact.log_mean + rule.levels - special.digamma(shape))
    score = (weight * (of_exact + by_shape)).sum(axis=0)
    log_rate = special.digamma(a + worth * shape) - np.log(b + total)
    return {
        "worth": worth,
        "freedom": np.maximum(worth - 1, 0),
        "log_mean": score / worth - log_rate + special.digamma(shape),
        "mean": total / worth,
    }


def improved(
    censored: Censored, last: EquivalentStats, hyper: Hyper, prior_df: float
) -> EquivalentStats:
    """Match the items with bounds, whose priors `hyper` has, from the `last` statistics."""
    items = censored.items
    exact, own = censored.exact[items], last[items]
    if "shape" in hyper:
        found = _gamma(exact, censored.bounds, hyper, own)
    else:
        found = _log_normal(exact, censored.bounds, hyper, own, prior_df)
    changed = {name: getattr(last, name).copy() for name in found}
    for name, values in found.items():
        changed[name][items] = values
    return replace(last, **changed)


def matched_stats(
    censored: Censored, last: EquivalentStats, hyper: Hyper, prior_df: float
) -> EquivalentStats:
    """Do so until each item's own variance has settled too."""
    for _ in range(_MAX_ROUNDS):
        before, last = last, improved(censored, last, hyper, prior_df)
        if "shape" in hyper:
            break
        old, new = (
            item_variance(
                x.freedom[censored.items] + 1, x.log_ss[censored.items], hyper["sigma"], prior_df
            )
            for x in (before, last)
        )
        if np.abs(np.log(new / old)).max(initial=0) < 2 * _SETTLED:
            break
    return last


def log_chance_of_bounds(censored: Censored, last: ItemStats, hyper: Hyper) -> np.ndarray:
    """Give the log chance of each item's bounds, given its exact sales."""
    exact, own = censored.exact[censored.items], last[censored.items]
    if "shape" in hyper:
        rule = _gamma_levels(exact, censored.bounds, hyper, own)[0]
    else:
        rule = _normal_levels(exact, censored.bounds, hyper, own, hyper["sigma"] ** 2)[0]
    return special.logsumexp(rule.log_weights, axis=0)
