"""The TSB-HB hierarchy in PyMC: with items integrated out, and written out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.data.panel import Panel
from tsbhb_pymc.inference import tables
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.program import Program, hyperpriors, stacked
from tsbhb_pymc.inference.tables import Members, OccurrenceTable, SizeTable


def _likelihood(hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    sales, zeros, periods, k = (data["occurrence_table"][i] for i in range(4))
    m, count, centre, spread, ss, df = (data["size_table"][i] for i in range(6))
    occurrence = OccurrenceTable(sales, zeros, periods, k)
    size = SizeTable(m, count, centre, spread, ss[:, 0], df[:, 0])
    return tables.occurrence_log_likelihood(
        occurrence, hyper["p_mean"], hyper["concentration"], pt
    ) + tables.size_log_likelihood(size, hyper["mu0"], hyper["tau"], hyper["sigma"], pt)


def tabulated(
    stats: ItemStats, members: Members, names: tuple[str, ...], priors: Mapping[str, Prior]
) -> Program:
    """Give the hierarchy with each item's latents integrated out."""
    *by_cell, ss, df = vars(SizeTable.of(stats, members)).values()
    data = {
        "occurrence_table": stacked(*vars(OccurrenceTable.of(stats, members)).values()),
        "size_table": stacked(*by_cell, ss[:, None], df[:, None]),
    }
    return Program(_likelihood, names, priors, data, stats.typical_log_size())


def written_out(
    panel: Panel,
    members: Members,
    group: np.ndarray,
    groups: Sequence[str],
    names: tuple[str, ...],
    priors: Mapping[str, Prior],
) -> pm.Model:
    """Give the hierarchy with a rate and a mean log size for each item."""
    stats, sold = ItemStats.of(panel), panel.value > 0
    coords = {"group": list(groups), "item": panel.ids.tolist(), "sale": np.arange(sold.sum())}
    with pm.Model(coords=coords) as model:
        hyper = hyperpriors(names, priors, stats.typical_log_size())
        g = pm.Data("group_of_item", group, dims="item")
        i = pm.Data("item_of_sale", panel.item[sold], dims="sale")
        n = pm.Data("n_periods", stats.n, dims="item")

        p = pm.Beta("p", hyper["alpha"][g], hyper["beta"][g], dims="item")
        pm.Binomial("n_sales", n, p, observed=stats.m, dims="item")
        mu = pm.Normal("mu", hyper["mu0"][g], hyper["tau"][g], dims="item")
        log_size = np.log(panel.value[sold])
        pm.Normal("log_size", mu[i], hyper["sigma"][g][i], observed=log_size, dims="sale")

        # The pool also learns from the items of other groups, whose latents are spoken for.
        lent = members.row != group[members.item]
        if lent.any():
            others = Members(members.item[lent], members.row[lent], members.n_rows)
            program = tabulated(stats, others, names, priors)
            data = {name: pt.as_tensor(values) for name, values in program.data.items()}
            pm.Potential("other_items", program.likelihood(hyper, data), dims="group")
    return model
