"""The marginal likelihood by cell: by the items that share all their traits, and so their prior.

There may be as many cells as items, so these tables keep only the entries that occur. With few
cells they stop growing with the items, as those of `groups/tables.py` do. The likelihoods take a
module with `log`, `exp`, `gammaln` and `concatenate`, to serve both NumPy and PyTensor.

Whole numbers tie, which would drive a small cell's spreads to zero. So each sale adds its rounding
variance to the scatter, within items and between them.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.panel.statistics import ItemStats, moments
from tsbhb_pymc.static.gamma_size import prior_rate
from tsbhb_pymc.static.groups.gamma_tables import GammaTable, greatest_log_sum
from tsbhb_pymc.static.groups.tables import Members, least_scatter, rounding_variance
from tsbhb_pymc.static.hierarchy.design import Traits

NUMPY = SimpleNamespace(log=np.log, exp=np.exp, gammaln=special.gammaln, concatenate=np.concatenate)
# About the number of nodes that a `GammaTable` has.
_NODES = 60


def cells_of(traits: Traits) -> tuple[np.ndarray, Traits]:
    """Give each item's cell, and each cell's traits."""
    cell = np.zeros(len(traits.x), np.int64)
    for column in (*traits.level.T, *traits.x.T):
        code, distinct = pd.factorize(column)
        cell = pd.factorize(cell * len(distinct) + code)[0]
    member = np.empty(cell.max() + 1, np.int64)
    member[cell] = np.arange(len(cell))
    return cell, traits.take(member)


def _pairs(cell: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each entry's place among the distinct (cell, k), and those cells and values of k."""
    code, values = pd.factorize(k)
    width = max(len(values), 1)
    place, distinct = pd.factorize(cell * width + code)
    return place, distinct // width, values[distinct % width]


class Rates(NamedTuple):
    """The Beta-Bernoulli likelihood, as a sum of `count` times lgamma(x + k) - lgamma(x).

    `slot` picks x from all cells' alphas, then their betas, then the sums of the two.
    """

    slot: Any
    k: Any
    count: Any

    @classmethod
    def of(cls, stats: ItemStats, cell: np.ndarray, n_cells: int) -> "Rates":
        """Count the items."""
        parts = []
        for i, (k, sign) in enumerate([(stats.m, 1), (stats.n - stats.m, 1), (stats.n, -1)]):
            place, own, k = _pairs(cell[k > 0], k[k > 0])
            parts.append((own + i * n_cells, k.astype(float), sign * np.bincount(place) * 1.0))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @staticmethod
    def slots(hyper: Mapping[str, Any], xp: Any = NUMPY) -> Any:
        """Line up the values that `slot` picks from."""
        return xp.concatenate([hyper["alpha"], hyper["beta"], hyper["alpha"] + hyper["beta"]])

    def log_likelihood(self, hyper: Mapping[str, Any], xp: Any = NUMPY) -> Any:
        """Give the log chance of all sales and zeros."""
        x = self.slots(hyper, xp)
        return (self.count * (xp.gammaln(x[self.slot] + self.k) - xp.gammaln(x)[self.slot])).sum()


class LogNormalCells(NamedTuple):
    """As `SizeTable`, with an entry for each `cell` and number of sales that occur together."""

    cell: Any
    m: Any
    count: Any
    centre: Any
    spread: Any
    within_ss: Any
    within_df: Any

    @classmethod
    def of(cls, stats: ItemStats, cell: np.ndarray, n_cells: int, whole: bool) -> "LogNormalCells":
        """Summarise the items that have a sale."""
        cell, stats = cell[stats.m > 0], stats[stats.m > 0]
        place, own, m = _pairs(cell, stats.n_sizes)
        count, centre, spread = moments(place, stats.log_mean, len(own))
        spread += np.bincount(place, rounding_variance(stats, whole) / stats.n_sizes, len(own))
        ss = np.bincount(cell, stats.log_ss + least_scatter(stats, whole), n_cells)
        df = np.bincount(cell, stats.size_df, n_cells)
        return cls(own, m.astype(float), count.astype(float), centre, spread, ss, df)

    def log_likelihood(self, hyper: Mapping[str, Any], xp: Any = NUMPY) -> Any:
        """Give the log density of all log sizes."""
        process = hyper["sigma"] ** 2
        variance = (hyper["tau"] ** 2)[self.cell] + process[self.cell] / self.m
        squares = self.spread + self.count * (self.centre - hyper["mu0"][self.cell]) ** 2
        between = self.count * xp.log(2 * np.pi * self.m * variance) + squares / variance
        within = self.within_df * xp.log(2 * np.pi * process) + self.within_ss / process
        return -(between.sum() + within.sum()) / 2


class GammaCells(NamedTuple):
    """As `GammaTable`. Entries by sales have a `cell`, and those by total a `node_cell`."""

    cell: Any
    m: Any
    count: Any
    node_cell: Any
    total: Any
    items: Any
    sales: Any
    log_sum: Any

    @classmethod
    def of(cls, stats: ItemStats, cell: np.ndarray, n_cells: int, whole: bool) -> "GammaCells":
        """Summarise the items that have a sale. In small cells they are their own nodes."""
        cell, stats = cell[stats.m > 0], stats[stats.m > 0]
        place, own, m = _pairs(cell, stats.n_sizes)
        nodes = cell, stats.n_sizes * stats.mean, np.ones(len(cell)), stats.n_sizes.astype(float)
        if len(cell) > _NODES * n_cells:
            table = GammaTable.of(stats, Members(np.arange(len(cell)), cell, n_cells))
            owner = np.arange(n_cells).repeat(len(table.total))
            nodes = owner, np.tile(table.total, n_cells), table.items.ravel(), table.sales.ravel()
        of_logs = stats.n_sizes * stats.log_mean - least_scatter(stats, whole) / 2
        log_sum = np.bincount(cell, np.minimum(of_logs, greatest_log_sum(stats, whole)), n_cells)
        return cls(own, m.astype(float), np.bincount(place).astype(float), *nodes, log_sum)

    def log_likelihood(self, hyper: Mapping[str, Any], xp: Any = NUMPY) -> Any:
        """Give the log density of all log sizes."""
        shape, a, b = hyper["shape"], hyper["a"], prior_rate(hyper, xp)
        by_sale = xp.gammaln(shape) + shape * xp.log(b)
        by_item = xp.gammaln(a[self.cell] + self.m * shape[self.cell])
        by_item -= xp.gammaln(a)[self.cell] + self.m * by_sale[self.cell]
        weight = a[self.node_cell] * self.items + shape[self.node_cell] * self.sales
        by_node = weight * xp.log(1 + self.total / b[self.node_cell])
        return (self.count * by_item).sum() - by_node.sum() + (shape * self.log_sum).sum()


class CellTables(NamedTuple):
    """All that a hierarchy needs of the items."""

    traits: Traits
    rates: Rates
    sizes: LogNormalCells | GammaCells

    @classmethod
    def of(
        cls, stats: ItemStats, traits: Traits, names: tuple[str, ...], whole: bool
    ) -> "CellTables":
        """Reduce the items, for the law of sizes that has these hyperparameters."""
        cell, own = cells_of(traits)
        kind = GammaCells if "shape" in names else LogNormalCells
        return cls(own, Rates.of(stats, cell, len(own.x)), kind.of(stats, cell, len(own.x), whole))
