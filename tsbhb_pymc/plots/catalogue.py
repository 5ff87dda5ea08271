"""Figures of all items at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc import arguments
from tsbhb_pymc.core import taxonomy
from tsbhb_pymc.core.item_draws import lacks_prior
from tsbhb_pymc.evaluation.comparison import compare
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style


def shrinkage(fit: Fit, kind: str | None = None, *, ax: Axes | None = None) -> Figure | Axes:
    """Plot each item's posterior estimate against its raw one.

    Items on the diagonal speak for themselves; the others were pulled toward their group.
    Markers grow with the evidence: periods for occurrence, sales for size.

    Parameters
    ----------
    fit : Fit
    kind : {"occurrence", "size"}, optional
        By default both, side by side.
    ax : Axes, optional
        Needs a `kind`.

    Returns
    -------
    Figure, or Axes for one `kind`
    """
    arguments.one_of("kind", kind, ["occurrence", "size"] + [None] * (ax is None))
    if kind is None:
        figure, (pair,) = style.grid(1, 2, (9.6, 4.5))
        shrinkage(fit, "occurrence", ax=pair[0])
        shrinkage(fit, "size", ax=pair[1])
        return figure
    ax, items = style.axes(ax, (5.2, 4.6)), fit.items
    if kind == "occurrence":
        raw, shrunk, evidence, noun = items["p_raw"], items["p"], items["n_periods"], "period"
        labels = "Chance of a sale", "share of periods with a sale", "posterior estimate"
    else:
        raw, shrunk = np.exp(items["log_size_raw"]), np.exp(items["log_size"])
        evidence, noun = items["n_sales"], "sale"
        labels = (
            "Typical size of a sale",
            "geometric mean of the item's sales",
            "posterior estimate",
        )
    least, most = max(evidence.min(), 1), max(evidence.max(), 1)

    def area(amount: Any) -> Any:
        return (5 + 35 * np.sqrt(amount / most)) * (1 if len(items) > 200 else 2)

    points = items.assign(raw=raw, shrunk=shrunk, area=area(evidence))
    keys = style.scatter(ax, points, "raw", "shrunk", "area")
    if kind == "size" and evidence.any():
        style.log_scale(ax, "xy")
    style.diagonal(ax)
    for amount in sorted({least, most}):
        keys.append(style.key(counted(amount, noun), style.GREY, size=float(area(amount)) ** 0.5))
    return style.finish(ax, *labels, keys, loc="upper left")


def demand_map(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the items by how rarely (ADI) and how variably (CV²) they sell.

    Parameters
    ----------
    fit : Fit
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, items = style.axes(ax, (6.8, 4.4)), fit.items
    keys = style.scatter(ax, items, "adi", "cv2")
    ax.set_xlim(0.7, 1.3 * np.nanmax([*items["adi"], 3]))
    style.log_scale(ax, "x")
    ax.set_yscale("asinh", linear_width=0.3)
    ticks = [0, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set_ylim(-0.1, 1.6 * np.nanmax([*items["cv2"], 1]))
    ax.axvline(taxonomy.ADI_THRESHOLD, color=style.INK, linewidth=0.8)
    ax.axhline(taxonomy.CV2_THRESHOLD, color=style.INK, linewidth=0.8)
    for place, name in enumerate(taxonomy.CLASSES):
        rare, variable = divmod(place, 2)
        align = {"ha": ("left", "right")[rare], "va": ("bottom", "top")[variable]}
        ax.text(
            0.005 + 0.99 * rare,
            0.005 + 0.99 * variable,
            name,
            align,
            transform=ax.transAxes,
            size=8.5,
        )
    labels = "Demand patterns", "periods per sale (ADI)", "variability of sizes (CV²)"
    return style.finish(ax, *labels, keys, **style.BESIDE)


def priors(fit: Fit, groups: list[str] | None = None) -> Figure:
    """Plot each group's fitted prior over its items' raw estimates.

    Raw estimates also carry sampling noise, so they should be the wider of the two.

    Parameters
    ----------
    fit : Fit
    groups : list of str, optional
        By default the six largest.

    Returns
    -------
    Figure
    """
    record = record_of(fit)
    if record.method == "external":
        lacks_prior()
    items, sizes = fit.items, fit.hyperparameters["n_items"]
    largest = list(sizes.sort_values(ascending=False, kind="stable").index[:6])
    groups = [str(group) for group in np.atleast_1d(groups)] if groups else largest
    if unknown := set(groups) - set(sizes.index):
        raise InputError(f"The fit has no group {listed(unknown)}. It has {listed(sizes.index)}.")
    figure, rows = style.grid(len(groups), 2, (8.0, 0.4 + 1.8 * len(groups)))
    for (left, right), group in zip(rows, groups, strict=True):
        place = record.groups.index(group)
        # The pool is fitted to all items, whichever of them use it.
        is_pool = group == record.groups[-1] and not record.posterior.design
        own = items if is_pool else items[items["group"] == group]
        edges = _histogram(left, own["p_raw"], (0, 1), 1 / max(own["n_periods"].median(), 1))
        _prior(left, edges, record.posterior.prior_rate_cdf(place, edges))
        edges = _histogram(right, own["log_size_raw"], (-np.inf, np.inf), 0)
        _prior(right, edges, record.posterior.prior_log_size_cdf(place, edges))
        title = f"{style.label(group)}: {counted(len(own), 'item')}"
        style.finish(left, title, "chance of a sale", "share of items", [])
        style.finish(right, "", "mean log size", "", None if group == groups[0] else [])
    return figure


def _histogram(ax: Axes, raw: pd.Series, bounds: tuple[float, float], grain: float) -> np.ndarray:
    values = raw.dropna().to_numpy()
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    margin = max(0.1 * (high - low), 0.03 if grain else 0.5)
    low, high = max(low - margin, bounds[0]), min(high + margin, bounds[1])
    width = (high - low) / np.clip(np.sqrt(len(values)), 8, 35)
    if grain:  # rates are multiples of 1/n, and other bins would draw a comb
        width, low = np.ceil(width / grain) * grain, (np.floor(low / grain) - 0.5) * grain
    edges = np.arange(low, high + width, width)
    share = np.histogram(values, edges)[0] / max(len(values), 1)
    ax.stairs(share, edges, fill=True, color=style.PALE, label="raw estimates")
    return edges


def _prior(ax: Axes, edges: np.ndarray, cdf: np.ndarray) -> None:
    ax.stairs(np.diff(cdf), edges, color=style.BLUE, linewidth=1.5, label="fitted prior")


def comparison(fits: Mapping[str, Fit]) -> Figure:
    """Plot how far one fit's forecasts and intervals lie from another's, by evidence.

    Parameters
    ----------
    fits : mapping of str to Fit
        As for `compare`, such as ``{"eb": fit, "nuts": full}``. The first is the reference.

    Returns
    -------
    Figure
    """
    changes = compare(fits).items
    first, *others = fits
    figure, rows = style.grid(len(others), 2, (9.6, 3.6 * len(others)))
    panels = {"mean_change": "Point forecast", "width_change": "Width of a sale's 80% interval"}
    for pair, name in zip(rows, others, strict=True):
        items = changes.loc[name]
        for ax, (column, title) in zip(pair, panels.items(), strict=True):
            points = items.assign(change=100 * items[column], sales=items["n_sales"] + 1)
            keys = style.scatter(ax, points, "sales", "change")
            ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
            style.log_scale(ax, "x")
            y = f"{style.label(name, 14)} against {style.label(first, 14)} (%)"
            style.finish(ax, title, "the item's sales, plus one", y, keys if ax is pair[0] else [])
    return figure
