"""The dynamic model in PyMC: the groups' priors are sampled, and what items share is held.

The likelihood is the predictive one that empirical Bayes maximises. A large group is represented
by an evenly spaced sample of its terms, weighted up. That alone would move the posterior by many
standard deviations, so a tilt restores the full likelihood's gradient at the estimate.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tsbhb_pymc.inference import predictive_likelihood as likelihood
from tsbhb_pymc.inference.by_group import GroupModel
from tsbhb_pymc.inference.dynamic_fit import Block, DynamicEstimate
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.tables import Members

MOST_TERMS = 1500  # in each group, for occurrence and for size
# The tilt levels off this far from the estimate, so it cannot outgrow the likelihood.
_REACH = 0.5
_OCCURRENCE = ("sold", "factor", "sales", "zeros")
_SIZE = ("low", "high", "width", "sizes", "log_sum", "borrowed", "own_variance", "tied")


def _likelihood(hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    def summed(table: Any, names: tuple[str, ...], density: Any, priors: list[Any]) -> Any:
        columns = {name: table[i + 1] for i, name in enumerate(names)}
        return (table[0] * density(columns, *(x[:, None] for x in priors), pt)).sum(axis=1)

    rate, size = [hyper["alpha"], hyper["beta"]], [hyper["mu0"], hyper["tau"], hyper["sigma"]]
    point = pt.stack([*map(pt.log, rate), size[0], *map(pt.log, size[1:])], axis=1)
    estimate, slope = data["tilt"][0], data["tilt"][1]
    return (
        summed(data["occurrence_terms"], _OCCURRENCE, likelihood.occurrence_log_density, rate)
        + summed(data["size_terms"], _SIZE, likelihood.size_log_density, size)
        + (slope * _REACH * pt.tanh((point - estimate) / _REACH)).sum(axis=1)
    )


def _table(
    block: Block, names: tuple[str, ...], group: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out each group's sample of terms under their weights, and find the gradient it misses."""
    members = Members.of(group[block.item], len(points))
    counts = np.bincount(members.row, minlength=len(points))
    table = np.ones((1 + len(names), len(points), int(np.clip(counts.max(), 1, MOST_TERMS))))
    table[0], missed = 0, np.zeros_like(points)
    by_group = np.split(
        members.item[np.argsort(members.row, kind="stable")], np.cumsum(counts)[:-1]
    )
    for row, terms in enumerate(by_group):
        columns = {name: block.columns[name][terms] for name in names}
        if "sold" in columns:  # sorted, the sample has the right share of sales
            order = np.argsort(columns["sold"], kind="stable")
            columns = {name: x[order] for name, x in columns.items()}
        kept = (
            (np.arange(n := min(len(terms), MOST_TERMS)) + 0.5) * len(terms) / max(n, 1)
        ).astype(int)
        weight = block.weight * len(terms) / max(n, 1)
        table[:, row, :n] = [np.full(n, weight), *(x[kept] for x in columns.values())]
        gradient = block.score(columns, points[row])[1]
        missed[row] = block.weight * gradient.sum(axis=1) - weight * gradient[:, kept].sum(axis=1)
    return table, missed


def program(
    found: DynamicEstimate,
    group: np.ndarray,
    n_rows: int,
    names: tuple[str, ...],
    priors: Mapping[str, Prior],
    centre: float,
) -> GroupModel:
    """Give the model of the first `n_rows` groups' priors."""
    alpha, beta, mu0, tau, sigma = (values[0] for values in found.inference.draws.values())
    points = np.column_stack([np.log(alpha), np.log(beta), mu0, np.log(tau), np.log(sigma)])
    occurrence, rate_missed = _table(found.blocks[0], _OCCURRENCE, group, points[:, :2])
    size, size_missed = _table(found.blocks[1], _SIZE, group, points[:, 2:])
    tilt = np.stack([points, np.hstack([rate_missed, size_missed])])
    data = {"occurrence_terms": occurrence, "size_terms": size, "tilt": tilt}
    return GroupModel(
        _likelihood, names, priors, {k: x[:, :n_rows].copy() for k, x in data.items()}, centre
    )
