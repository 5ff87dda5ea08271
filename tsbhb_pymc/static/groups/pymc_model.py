"""TSB-HB by group in PyMC: with items integrated out, and written out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.laws.tails import threshold
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.sampling.program import stacked
from tsbhb_pymc.static.gamma_size import prior_rate
from tsbhb_pymc.static.groups import tables
from tsbhb_pymc.static.groups.gamma_tables import GammaTable, gamma_log_likelihood
from tsbhb_pymc.static.groups.program import GroupModel, hyperpriors
from tsbhb_pymc.static.groups.tables import Members, OccurrenceTable, SizeTable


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
    stats: ItemStats,
    members: Members,
    names: tuple[str, ...],
    priors: Mapping[str, Prior],
    whole: bool,
) -> GroupModel:
    """Give the hierarchy with each item's latents integrated out. See `least_scatter`."""
    rates = OccurrenceTable.of(stats, members)
    data = {"occurrence_table": stacked(rates.sales, rates.zeros, rates.periods, rates.k)}
    if "shape" in names:
        table = GammaTable.of(stats, members, whole)
        data["size_table"] = stacked(table.m, table.count, table.log_sum[:, None])
        data["total_table"] = stacked(table.total, table.items, table.sales)
        return GroupModel(_gamma, names, priors, data, stats.typical_log_size())
    sizes = SizeTable.of(stats, members, whole)
    within = sizes.within_ss[:, None], sizes.within_df[:, None]
    data["size_table"] = stacked(sizes.m, sizes.count, sizes.centre, sizes.spread, *within)
    return GroupModel(_log_normal, names, priors, data, stats.typical_log_size())


def item_coords(panel: SparsePanel) -> dict[str, Any]:
    """Give the dimensions that `add_items` needs."""
    n_bounds = len(panel.bounds)
    found = {"item": panel.ids.tolist(), "sale": np.arange((panel.value > 0).sum() - n_bounds)}
    return found | ({"sell_out": np.arange(n_bounds)} if n_bounds else {})


def add_items(panel: SparsePanel, stats: ItemStats, hyper: Mapping[str, Any]) -> None:
    """Add each item's own parameters and its data to the model in context. `hyper` is by item."""
    exact = panel.without_bounds().lines
    exact, bounds = exact[exact.value > 0], panel.bounds
    i = pm.Data("item_of_sale", exact.item, dims="sale")
    n = pm.Data("n_periods", stats.n, dims="item")

    p = pm.Beta("p", hyper["alpha"], hyper["beta"], dims="item")
    pm.Binomial("n_sales", n, p, observed=stats.m, dims="item")
    if "shape" in hyper:
        rate = pm.Gamma("rate", hyper["a"], prior_rate(hyper, pt), dims="item")
        pm.Gamma("size", hyper["shape"][i], rate[i], observed=exact.value, dims="sale")
    else:
        mu = pm.Normal("mu", hyper["mu0"], hyper["tau"], dims="item")
        pm.Normal("log_size", mu[i], hyper["sigma"][i], observed=np.log(exact.value), dims="sale")
    if not len(bounds):
        return

    j = pm.Data("item_of_sell_out", bounds.item, dims="sell_out")
    stock = threshold(bounds.value, is_whole(panel.value))
    if "shape" in hyper:
        name, demand, stock = "size", pm.Gamma.dist(hyper["shape"][j], rate[j]), np.exp(stock)
    else:
        name, demand = "log_size", pm.Normal.dist(mu[j], hyper["sigma"][j])
    pm.Censored(
        f"{name}_sold_out", demand, lower=None, upper=stock, observed=stock, dims="sell_out"
    )


def written_out(
    panel: SparsePanel,
    members: Members,
    group: np.ndarray,
    groups: Sequence[str],
    names: tuple[str, ...],
    priors: Mapping[str, Prior],
    stats: ItemStats,
) -> pm.Model:
    """Give the hierarchy with a rate and a mean log size for each item."""
    with pm.Model(coords={"group": list(groups)} | item_coords(panel)) as model:
        hyper = hyperpriors(names, priors, stats.typical_log_size())
        g = pm.Data("group_of_item", group, dims="item")
        add_items(panel, stats, {name: x[g] for name, x in hyper.items()})

        # The pool also learns from the items of other groups, whose latents are spoken for.
        lent = members.row != group[members.item]
        if lent.any():
            others = Members(members.item[lent], members.row[lent], members.n_rows)
            program = tabulated(stats, others, names, priors, whole=False)
            data = {name: pt.as_tensor(values) for name, values in program.data.items()}
            pm.Potential("other_items", program.likelihood(hyper, data), dims="group")
    return model
