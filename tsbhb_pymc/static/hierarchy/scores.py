"""Each cell's gradient and information for its five link values.

Both are of the likelihood averaged over the remaining `doubt`, the variance, of the cell's two
means. Left out, a level with two items would seem to explain their spread, and tau and the
concentration would collapse.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static.gamma_size import prior_rate
from tsbhb_pymc.static.hierarchy.cells import GammaCells, LogNormalCells, Rates

Hyper = Mapping[str, np.ndarray]
# Trigamma as a difference of digammas is several times quicker than SciPy's.
_NUDGE = 1e-4
# Where a level's items all sold once, and the same, the likelihood has no bound without this.
_LEAST_VARIANCE = 1e-8


class Score(NamedTuple):
    """By cell, the slope and the curvature of the log likelihood in one link value."""

    gradient: np.ndarray
    information: np.ndarray


def _digamma_trigamma(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = special.digamma(x)
    return first, (special.digamma(x * (1 + _NUDGE)) - first) / (x * _NUDGE)


def rate_scores(table: Rates, hyper: Hyper, doubt: np.ndarray) -> list[Score]:
    """Score the logit of p_mean and the log concentration."""
    x = table.slots(hyper)

    def by_slot(values: np.ndarray) -> np.ndarray:
        return np.bincount(table.slot, table.count * values, len(x)).reshape(3, -1)

    items, values = by_slot(np.ones(1)), x.reshape(3, -1)
    grown, bare = _digamma_trigamma(x[table.slot] + table.k), _digamma_trigamma(values)
    first, second = by_slot(grown[0]) - items * bare[0], by_slot(grown[1]) - items * bare[1]
    alpha, beta, total = values
    tilt, slope = (beta - alpha) / total, alpha * beta / total
    by_mean = slope * (first[0] - first[1])
    of_mean = np.maximum(-(slope**2) * (second[0] + second[1]) - tilt * by_mean, 0)
    by_total = (values * first).sum(axis=0)
    of_total = np.maximum(-(values**2 * second).sum(axis=0) - by_total, 0)
    # How the mean's information grows with each, by the Beta-Binomial's variance.
    periods = np.maximum(ratio(-by_slot(table.k)[2], -items[2]), 1)
    growth = total / (total + 1) * (periods - 1) / (total + periods)
    loss = doubt * of_mean / 2
    return [Score(by_mean - loss * tilt, of_mean), Score(by_total - loss * growth, of_total)]


def log_normal_scores(table: LogNormalCells, hyper: Hyper, doubt: np.ndarray) -> list[Score]:
    """Score mu0, log tau and log sigma."""

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(table.cell, values, len(doubt))

    between, process = (hyper["tau"] ** 2)[table.cell], hyper["sigma"] ** 2
    noise = process[table.cell] / table.m
    variance = between + noise + _LEAST_VARIANCE
    gap, share = table.centre - hyper["mu0"][table.cell], between / variance
    squares = (table.spread + table.count * (gap**2 + doubt[table.cell])) / variance
    # The mean of the observed and the expected information is positive, and heeds outliers.
    misfit, weight, within = squares - table.count, squares + table.count, table.within_ss / process
    return [
        Score(by_cell(table.count * gap / variance), by_cell(table.count / variance)),
        Score(by_cell(share * misfit), by_cell(share**2 * weight)),
        Score(
            by_cell(noise / variance * misfit) + within - table.within_df,
            by_cell((noise / variance) ** 2 * weight) + within + table.within_df,
        ),
    ]


def _gamma_gradients(table: GammaCells, hyper: Hyper) -> np.ndarray:
    """Differentiate by mu0, log shape and log a."""
    shape, a, b = hyper["shape"], hyper["a"], prior_rate(hyper)

    def summed(by_item: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        of_items = np.bincount(table.cell, table.count * by_item, len(a))
        return of_items + np.bincount(table.node_cell, by_node, len(a))

    own, node = table.cell, table.node_cell
    growth, pooled = np.log1p(table.total / b[node]), special.digamma(a[own] + table.m * shape[own])
    weight = a[node] * table.items + shape[node] * table.sales
    by_log_b = summed(-table.m * shape[own], weight * table.total / (b[node] + table.total))
    by_sale = pooled - (special.digamma(shape) + np.log(b))[own]
    by_shape = summed(table.m * by_sale, -table.sales * growth) + table.log_sum
    by_a = summed(pooled - special.digamma(a)[own], -table.items * growth)
    return np.array([by_log_b, shape * by_shape - by_log_b, a * by_a + by_log_b])


def gamma_scores(table: GammaCells, hyper: Hyper, doubt: np.ndarray) -> list[Score]:
    """Score mu0, log shape and log a."""
    gradient, information = _gamma_gradients(table, hyper), []
    for k, name in enumerate(["mu0", "shape", "a"]):
        moved = hyper[name] + _NUDGE if name == "mu0" else hyper[name] * np.exp(_NUDGE)
        bent = _gamma_gradients(table, {**hyper, name: moved})[k] - gradient[k]
        information.append(np.maximum(-bent / _NUDGE, 0))
    items = np.bincount(table.cell, table.count, len(doubt))
    sales = np.bincount(table.cell, table.count * table.m, len(doubt))
    a, own = hyper["a"], hyper["shape"] * ratio(sales, items)
    # An item tells a own / (a + own + 1) of mu0, which grows with the shape and with a.
    loss = doubt * information[0] / 2
    gradient[1:] -= loss * np.array([a + 1, own + 1]) / (a + own + 1)
    return [Score(*pair) for pair in zip(gradient, information, strict=True)]
