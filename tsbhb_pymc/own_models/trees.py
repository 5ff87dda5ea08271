"""Reading each item's parameters from the tree of a user's own PyMC model."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import InputError, announce, listed, warn
from tsbhb_pymc.own_models.item_draws import ItemDraws
from tsbhb_pymc.own_models.item_labels import item_order, labels_of
from tsbhb_pymc.own_models.specification import OwnModel
from tsbhb_pymc.panel.labels import coded
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.reading.panels import as_panel
from tsbhb_pymc.sampling.diagnostics import diagnose
from tsbhb_pymc.static.pooling import POOL

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE = ("chain", "draw")
_FEWEST_DRAWS = 8
_FURTHEST_MU = np.log(1.5)  # from the mean log size of all sales
_RANGES = {"p": "between 0 and 1", "mu": "finite", "item_sigma": "finite and above 0"}


def _by_draw(posterior: Any, name: str) -> "xr.DataArray":
    if name not in posterior:
        raise InputError(
            f"The posterior has no {name!r}, only {listed(posterior.data_vars)}. It needs p and mu "
            "by item, and sigma by group or item. Keep an expression by pm.Deterministic."
        )
    values = posterior[name]
    if not set(_SAMPLE) <= set(values.dims) or values.ndim > 3:
        raise InputError(
            f"{name!r} has the dimensions {listed(values.dims)}. It must have chain, draw and at "
            "most one more."
        )
    return values.transpose(*_SAMPLE, ...)


def _flat(values: "xr.DataArray") -> np.ndarray:
    return values.to_numpy().astype(float).reshape(values.shape[0] * values.shape[1], -1)


def _group_of_item(tree: Any, sigma: "xr.DataArray", panel: SparsePanel) -> np.ndarray:
    """Find each item's place among the groups of `sigma`, in the tree or in an attribute."""
    labels = pd.Index(labels_of(sigma))
    constants = getattr(tree, "constant_data", {})
    if "group_of_item" in constants:
        code = constants["group_of_item"]
        order = item_order(code.expand_dims(_SAMPLE), panel, [])
        return code.to_numpy().astype(np.int64)[order]
    by_attribute = {}
    for name, column in panel.attributes.items():
        code, values = coded(column)
        place = np.append(labels.get_indexer(values), -1)[code]
        if (place >= 0).all():
            by_attribute[name] = place
    if sigma.dims[-1] in by_attribute:
        return by_attribute[sigma.dims[-1]]
    if not by_attribute or len({place.tobytes() for place in by_attribute.values()}) > 1:
        raise InputError(
            f"Cannot tell which item is in which of sigma's groups, {listed(labels, 3)}. Add "
            'pm.Data("group_of_item", places, dims="item") to the model, or keep sigma by item.'
        )
    return next(iter(by_attribute.values()))


def _check_data(tree: Any, stats: ItemStats, panel: SparsePanel) -> None:
    """Refuse other data than those sampled on, where the tree shows them."""
    if "observed_data" in tree and "n_sales" in tree["observed_data"]:
        seen = tree["observed_data"]["n_sales"]
        if seen.shape == stats.m.shape:
            order = item_order(seen.expand_dims(_SAMPLE), panel, [])
            if (differs := seen.to_numpy()[order] != stats.m).any():
                raise InputError(
                    f"The model saw other numbers of sales than data has, for items "
                    f"{listed(panel.ids[differs], 3)}. Give the data that it was sampled on."
                )


def _check_ranges(state: dict[str, np.ndarray], panel: SparsePanel) -> None:
    valid = {
        "p": (state["p"] >= 0) & (state["p"] <= 1),
        "mu": True,
        "item_sigma": state["item_sigma"] > 0,
    }
    for name, values in state.items():
        if (bad := ~(np.isfinite(values) & valid[name]).all(axis=0)).any():
            raise InputError(
                f"{name.removeprefix('item_')!r} must be {_RANGES[name]}, and is not for items "
                f"{listed(panel.ids[bad], 3)}. Check the model."
            )


def _far_from_log_sizes(mu: np.ndarray, stats: ItemStats) -> list[str]:
    """Object to a `mu`, by draw and item, that cannot be the mean of the items' log sizes."""
    sold = stats.m > 0
    if not sold.any():
        return []
    drawn, seen = (
        np.average(by_item[sold], weights=stats.m[sold]) for by_item in (mu.mean(0), stats.log_mean)
    )
    if abs(drawn - seen) < _FURTHEST_MU + 1 / np.sqrt(stats.m.sum()):
        return []
    return [
        f"'mu' must be the mean log size of a sale, but it averages {drawn:.3g} where the log "
        f"sizes average {seen:.3g}, so forecasts will be far off. If it is a mean count, or the "
        "model is of another kind, give its predictive draws to from_predictive."
    ]


def _trace(tree: Any, p: "xr.DataArray") -> dict[str, np.ndarray]:
    statistics = getattr(tree, "sample_stats", {})
    kept = [name for name in ("diverging", "energy") if name in statistics]
    trace = {name: statistics[name].transpose(*_SAMPLE).to_numpy() for name in kept}
    return trace | {"n_chains": np.array([p.sizes["chain"]])}


def record_of_tree(tree: Any, data: Any, alias: str) -> FitRecord:
    """Give the record behind `from_posterior`."""
    began, panel, notices = time.perf_counter(), as_panel(data), list[str]()
    if not hasattr(tree, "posterior"):
        raise InputError(
            f"tree must have a posterior group, as pm.sample returns, and this "
            f"{type(tree).__name__} has none."
        )
    posterior, stats = tree.posterior, ItemStats.of(panel)
    p, mu = _by_draw(posterior, "p"), _by_draw(posterior, "mu")
    sigma = _by_draw(posterior, "item_sigma" if "item_sigma" in posterior else "sigma")
    if p.sizes["draw"] < _FEWEST_DRAWS:
        raise InputError(f"The posterior needs at least {_FEWEST_DRAWS} draws a chain. Draw more.")
    state = {
        str(variable.name): _flat(variable)[:, item_order(variable, panel, notices)]
        for variable in (p, mu)
    }
    _check_data(tree, stats, panel)
    group, groups, draws = np.zeros(panel.n_items, np.int64), [POOL], {}
    if sigma.ndim == 3 and (sigma.dims[-1] == p.dims[-1] or labels_of(sigma) == labels_of(p)):
        state["item_sigma"] = _flat(sigma)[:, item_order(sigma, panel, notices)]
    else:
        draws = {"sigma": _flat(sigma)}
        if draws["sigma"].shape[1] > 1:
            used, group = np.unique(_group_of_item(tree, sigma, panel), return_inverse=True)
            groups, draws = [labels_of(sigma)[i] for i in used], {"sigma": draws["sigma"][:, used]}
        state["item_sigma"] = draws["sigma"][:, group]
    _check_ranges(state, panel)
    items = ItemDraws(
        stats=stats,
        group=group,
        draws=draws,
        whole=is_whole(panel.value),
        state=state,
        ids=panel.ids.to_numpy(),
    )
    trace = _trace(tree, p)
    doubts = [d.advice for d in diagnose("external", items, trace, groups) if not d.ok]
    doubts += _far_from_log_sizes(state["mu"], stats)
    announce(dict.fromkeys(notices))
    warn(doubts)
    sampling = float(posterior.attrs.get("sampling_time", 0))
    return FitRecord(
        model=OwnModel(alias=alias),
        method="external",
        parts=(panel,),
        groups=tuple(groups),
        posterior=items,
        trace=trace,
        priors={},
        notices=(*dict.fromkeys(notices), *doubts),
        seconds=sampling + time.perf_counter() - began,
    )
