"""The marginal likelihood as tables whose size does not grow with the number of items.

The likelihood functions take a module with `log`, so the same lines serve NumPy and PyTensor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.panel.statistics import ItemStats, moments, ratio

# Without a floor, equal sizes would drive sigma to 0 and the likelihood to infinity.
MIN_SIGMA = 1e-4


def rounding_variance(stats: ItemStats, whole: bool) -> np.ndarray:
    """Give the variance, 1 / (12 y²), that rounding to `whole` numbers hides in a log size."""
    return np.exp(-2 * stats.log_mean) / 12 if whole else np.zeros(len(stats.m))


def least_scatter(stats: ItemStats, whole: bool) -> np.ndarray:
    """Give the least sum of squared deviations that each item's log sizes can stand for.

    Without it, equal sizes drive sigma to zero and a sampler diverges.
    """
    return stats.size_df * np.maximum(rounding_variance(stats, whole), MIN_SIGMA**2)


@dataclass(frozen=True)
class Members:
    """Which items inform which row of hyperparameters. An item may stand in several rows."""

    item: np.ndarray
    row: np.ndarray
    n_rows: int

    @classmethod
    def of(cls, group: np.ndarray, n_groups: int) -> "Members":
        """Give each group its own items, and the last group, the pool, all items."""
        own, everyone = np.flatnonzero(group < n_groups - 1), np.arange(len(group))
        row = np.append(group[own], np.full(len(group), n_groups - 1))
        return cls(np.append(own, everyone), row, n_groups)

    def resampled(self, times: int, rng: np.random.Generator) -> "Members":
        """Resample each row's items with replacement. Resample r of row g is row r * n_rows + g."""
        order, size = np.argsort(self.row, kind="stable"), np.bincount(self.row)
        row = self.row[order]
        picked = (np.cumsum(size) - size)[row] + rng.integers(size[row], size=(times, len(row)))
        rows = row + self.n_rows * np.arange(times)[:, None]
        return Members(self.item[order][picked].ravel(), rows.ravel(), times * self.n_rows)

    def first(self, n_rows: int) -> "Members":
        """Keep the first rows."""
        keep = self.row < n_rows
        return Members(self.item[keep], self.row[keep], n_rows)


@dataclass(frozen=True)
class OccurrenceTable:
    """For each row and k = 0, 1, ..., the items with more than k sales, zeros and periods."""

    sales: Any
    zeros: Any
    periods: Any
    k: Any

    @classmethod
    def of(cls, stats: ItemStats, members: Members) -> "OccurrenceTable":
        """Count the items."""
        n, m = stats.n[members.item], stats.m[members.item]
        width = int(n.max(initial=1)) + 1

        def more_than(count: np.ndarray) -> np.ndarray:
            cells = np.bincount(members.row * width + count, minlength=members.n_rows * width)
            histogram = cells.reshape(members.n_rows, width).astype(float)
            return histogram[:, :0:-1].cumsum(axis=1)[:, ::-1].copy()

        return cls(more_than(m), more_than(n - m), more_than(n), np.arange(width - 1.0))


def occurrence_log_likelihood(
    table: OccurrenceTable, mean: Any, concentration: Any, xp: Any = np
) -> Any:
    """Give each row's Beta-Bernoulli log likelihood.

    The Beta function's ratios are written as products, which stay exact at any concentration.
    """
    step = table.k / concentration[:, None]
    return (
        table.sales * xp.log(mean[:, None] + step)
        + table.zeros * xp.log(1 - mean[:, None] + step)
        - table.periods * xp.log(1 + step)
    ).sum(axis=1)


@dataclass(frozen=True)
class SizeTable:
    """For each row and distinct number of sales `m`, the items with that many.

    Attributes
    ----------
    count, centre, spread
        Their number, and the mean and sum of squared deviations of their mean log sizes.
    within_ss, within_df
        By row, the summed squared deviations within items, and their degrees of freedom.
    """

    m: Any
    count: Any
    centre: Any
    spread: Any
    within_ss: Any
    within_df: Any

    @classmethod
    def of(cls, stats: ItemStats, members: Members, whole: bool = False) -> "SizeTable":
        """Summarise the items that have a sale."""
        sold = stats.m[members.item] > 0
        item, row, n_rows = members.item[sold], members.row[sold], members.n_rows
        code, distinct = pd.factorize(np.append(stats.n_sizes[item], 1), sort=True)
        column = code[:-1]
        cells = moments(row * len(distinct) + column, stats.log_mean[item], n_rows * len(distinct))
        count, centre, spread = (x.reshape(n_rows, -1).astype(float) for x in cells)
        df = np.bincount(row, stats.size_df[item], n_rows).astype(float)
        least = np.bincount(row, least_scatter(stats, whole)[item], n_rows)
        ss = np.maximum(np.bincount(row, stats.log_ss[item], n_rows), least)
        return cls(distinct.astype(float), count, centre, spread, ss, df)

    def precision_weighted_mean(self, variance: np.ndarray) -> np.ndarray:
        """Give the best mu0 of each row, given the variance of an item's mean in each cell."""
        precision = self.count / variance
        return ratio((precision * self.centre).sum(axis=1), precision.sum(axis=1))


def variance_of_item_mean(m: Any, tau: Any, sigma: Any) -> Any:
    """Give the variance of a mean of `m` log sizes around mu0, by row and cell."""
    return tau[:, None] ** 2 + sigma[:, None] ** 2 / m


def size_log_likelihood(table: SizeTable, mu0: Any, tau: Any, sigma: Any, xp: Any = np) -> Any:
    """Give each row's one-way random-effects log likelihood of the log sizes."""
    variance = variance_of_item_mean(table.m, tau, sigma)
    squares = table.spread + table.count * (table.centre - mu0[:, None]) ** 2
    between = table.count * xp.log(2 * np.pi * table.m * variance) + squares / variance
    within = table.within_df * xp.log(2 * np.pi * sigma**2) + table.within_ss / sigma**2
    return -(between.sum(axis=1) + within) / 2
