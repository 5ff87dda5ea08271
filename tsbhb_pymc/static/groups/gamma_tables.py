"""The Gamma-Gamma marginal likelihood as a table, and its maximum.

It depends on each item's total through log(b + total), which no histogram captures. But that is
a smooth function of the log total, so Chebyshev interpolation moves the items onto a few dozen
nodes, with an error near that of rounding.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special

from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.posterior.draws import chunks
from tsbhb_pymc.static.gamma_size import prior_rate
from tsbhb_pymc.static.groups import newton
from tsbhb_pymc.static.groups.tables import Members, SizeTable, least_scatter

_MAX_SHAPE = 1e4
_NUMPY = SimpleNamespace(log=np.log, exp=np.exp, gammaln=special.gammaln)


def greatest_log_sum(stats: ItemStats, whole: bool) -> np.ndarray:
    """Cap selling items' sums of log sizes, or equal sizes would drive the shape to infinity."""
    scatter = np.maximum(least_scatter(stats, whole), stats.size_df / _MAX_SHAPE)
    return stats.n_sizes * np.log(stats.mean) - scatter / 2


@dataclass(frozen=True)
class GammaTable:
    """For each row, the items with a sale.

    Attributes
    ----------
    m, count
        Each distinct number of sales, and the items with that many.
    total, items, sales
        The nodes, and the weight on each of items and of their sales.
    log_sum
        The sum of all log sizes.
    """

    m: Any
    count: Any
    total: Any
    items: Any
    sales: Any
    log_sum: Any

    @classmethod
    def of(cls, stats: ItemStats, members: Members, whole: bool = False) -> "GammaTable":
        """Summarise the items."""
        counts, sold = SizeTable.of(stats, members), stats.m > 0
        shape = members.n_rows, len(sold)
        belongs = sparse.csc_array((np.ones(len(members.item)), (members.row, members.item)), shape)
        belongs, stats = belongs[:, np.flatnonzero(sold)], stats[sold]
        x = np.log(stats.n_sizes * stats.mean)
        low, high = (x.min() - 0.5, x.max() + 0.5) if len(x) else (0, 1)
        nodes = chebyshev.chebpts1(16 + int(5 * (high - low)))
        to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        items, sales = np.zeros((2, members.n_rows, len(nodes)))
        for rows in chunks(len(x), len(nodes)):
            basis = chebyshev.chebvander(2 * (x[rows] - low) / (high - low) - 1, len(nodes) - 1)
            items += belongs[:, rows] @ basis @ to_nodes
            sales += belongs[:, rows] @ (stats.n_sizes[rows, None] * basis) @ to_nodes
        most = belongs @ greatest_log_sum(stats, whole)
        log_sum = np.minimum(belongs @ (stats.n_sizes * stats.log_mean), most)
        totals = np.exp(low + (nodes + 1) / 2 * (high - low))
        return cls(counts.m, counts.count, totals, items, sales, log_sum)


def gamma_log_likelihood(table: GammaTable, hyper: Mapping[str, Any], xp: Any = _NUMPY) -> Any:
    """Give each row's log likelihood of the log sizes."""
    shape, a, b = hyper["shape"][:, None], hyper["a"][:, None], prior_rate(hyper, xp)[:, None]
    by_item = xp.gammaln(a + table.m * shape) - xp.gammaln(a) - table.m * xp.gammaln(shape)
    by_item -= table.m * shape * xp.log(b)
    by_node = (a * table.items + shape * table.sales) * xp.log(1 + table.total / b)
    return (
        (table.count * by_item).sum(axis=1) - by_node.sum(axis=1) + hyper["shape"] * table.log_sum
    )


def estimate(table: GammaTable) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Estimate mu0, and the shape and a by their logs."""

    def named(point: np.ndarray) -> dict[str, np.ndarray]:
        return {"mu0": point[:, 0], "shape": np.exp(point[:, 1]), "a": np.exp(point[:, 2])}

    def objective(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hyper = named(point)
        shape, a, b = hyper["shape"][:, None], hyper["a"][:, None], prior_rate(hyper)[:, None]
        growth, pooled = np.log1p(table.total / b), special.digamma(a + table.m * shape)

        def summed(by_item: np.ndarray, by_node: np.ndarray) -> np.ndarray:
            return (table.count * by_item).sum(axis=1) + by_node.sum(axis=1)

        pull = (a * table.items + shape * table.sales) * table.total / (b + table.total)
        by_log_b = summed(-table.m * shape, pull)
        by_shape = summed(
            table.m * (pooled - special.digamma(shape) - np.log(b)), -table.sales * growth
        )
        by_a = summed(pooled - special.digamma(a), -table.items * growth)
        gradient = [
            by_log_b,
            hyper["shape"] * (by_shape + table.log_sum) - by_log_b,
            hyper["a"] * by_a + by_log_b,
        ]
        return gamma_log_likelihood(table, hyper), np.column_stack(gradient)

    typical = ratio(table.log_sum, table.count @ table.m)
    start = np.column_stack([typical, np.full((len(typical), 2), np.log(3))])
    lower, upper = np.array([-np.inf, -5, -3]), np.array([np.inf, *np.log([_MAX_SHAPE] * 2)])
    point, converged = newton.maximise(objective, start, lower, upper)
    return named(point), converged
