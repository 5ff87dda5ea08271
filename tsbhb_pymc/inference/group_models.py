"""The TSB-HB hierarchy in PyMC: with items integrated out, and written out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.core.gamma_size import prior_rate
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference import tables
from tsbhb_pymc.inference.gamma_tables import GammaTable, gamma_log_likelihood
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.program import Program, hyperpriors, stacked
from tsbhb_pymc.inference.tables import Members, OccurrenceTable, SizeTable
from tsbhb_pymc.panel.sparse import SparsePanel


def _occurrence(hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    table = OccurrenceTable(*(data["occurrence_table"][i] for i in range(4)))
    return tables.occurrence_log_likelihood(table, hyper["p_mean"], hyper["concentration"], pt)


def _log_normal(hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    m, count, centre, spread, ss, df = (data["size_table"][i] for i in range(6))
    table = SizeTable(m, count, centre, spread, ss[:, 0], df[:, 0])
    size = tables.size_log_likelihood(table, hyper["mu0"], hyper["tau"], hyper["sigma"], pt)
    return _occurrence(hyper, data) + size


def _gamma(hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    m, count, log_sum = (data["size_table"][i] for i in range(3))
    total, items, sales = (data["total_table"][i] for i in range(3))
    table = GammaTable(m, count, total, items, sales, log_sum[:, 0])
    return _occurrence(hyper, data) + gamma_log_likelihood(table, hyper, pt)


def tabulated(
    stats: ItemStats, members: Members, names: tuple[str, ...], priors: Mapping[str, Prior]
) -> Program:
    """Give the hierarchy with each item's latents integrated out."""
    data = {"occurrence_table": stacked(*vars(OccurrenceTable.of(stats, members)).values())}
    if "shape" in names:
        table = GammaTable.of(stats, members)
        data["size_table"] = stacked(table.m, table.count, table.log_sum[:, None])
        data["total_table"] = stacked(table.total, table.items, table.sales)
        return Program(_gamma, names, priors, data, stats.typical_log_size())
    *by_cell, ss, df = vars(SizeTable.of(stats, members)).values()
    data["size_table"] = stacked(*by_cell, ss[:, None], df[:, None])
    return Program(_log_normal, names, priors, data, stats.typical_log_size())


def written_out(
    panel: SparsePanel,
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
        size = panel.value[sold]
        if "shape" in names:
            rate = pm.Gamma("rate", hyper["a"][g], prior_rate(hyper, pt)[g], dims="item")
            pm.Gamma("size", hyper["shape"][g][i], rate[i], observed=size, dims="sale")
        else:
            mu = pm.Normal("mu", hyper["mu0"][g], hyper["tau"][g], dims="item")
            pm.Normal("log_size", mu[i], hyper["sigma"][g][i], observed=np.log(size), dims="sale")

        # The pool also learns from the items of other groups, whose latents are spoken for.
        lent = members.row != group[members.item]
        if lent.any():
            others = Members(members.item[lent], members.row[lent], members.n_rows)
            program = tabulated(stats, others, names, priors)
            data = {name: pt.as_tensor(values) for name, values in program.data.items()}
            pm.Potential("other_items", program.likelihood(hyper, data), dims="group")
    return model
