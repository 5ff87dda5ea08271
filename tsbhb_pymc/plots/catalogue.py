"""Figures of all items at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.comparison import compare
from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.messages import counted
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.abilities import LooksBack
from tsbhb_pymc.static import taxonomy

# Against an interval of next to no width, a change has no bound.
_LARGEST_CHANGE = 2


def shrinkage(fit: Fit, kind: str | None = None, *, ax: Axes | None = None) -> Figure | Axes:
    """Plot each item's posterior estimate against its raw one.

    Items on the diagonal speak for themselves; the others were pulled toward their group.
    Markers grow with the evidence: periods for occurrence, sales for size. For the dynamic model
    both axes are over all time, before its memory moves the estimates on.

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
        figure, (pair,) = style.grid(1, 2, (12.0, 4.2))
        shrinkage(fit, "occurrence", ax=pair[0])
        shrinkage(fit, "size", ax=pair[1])
        return figure
    record = record_of(fit)
    ax = style.axes(ax, (6.8, 4.6))
    items = tables.items(replace(record, posterior=record.requiring(LooksBack).over_all_time()))
    estimate = "posterior estimate" + " over all time" * record.posterior.varies_in_time
    if kind == "occurrence":
        raw, shrunk, evidence, noun = items["p_raw"], items["p"], items["n_periods"], "period"
        labels = "Chance of a sale", "share of periods with a sale", estimate
    else:
        raw, shrunk = np.exp(items["log_size_raw"]), np.exp(items["log_size"])
        evidence, noun = items["n_sales"], "sale"
        labels = "Typical size of a sale", "geometric mean of the item's sales", estimate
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
    return style.finish(ax, *labels, keys)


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
    return style.finish(ax, *labels, keys)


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
    figure, rows = style.grid(len(others), 2, (10.4, 3.6 * len(others)))
    panels = {"mean_change": "Point forecast", "width_change": "Width of a sale's 80% interval"}
    for pair, name in zip(rows, others, strict=True):
        items = changes.loc[name]
        for ax, (column, title) in zip(pair, panels.items(), strict=True):
            change = 100 * items[column].clip(upper=_LARGEST_CHANGE)
            points = items.assign(change=change, sales=items["n_sales"] + 1)
            keys = style.scatter(ax, points, "sales", "change")
            ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
            style.log_scale(ax, "x")
            if n_beyond := int((items[column] > _LARGEST_CHANGE).sum()):
                ax.axhline(100 * _LARGEST_CHANGE, color=style.GREY, linewidth=0.5, zorder=0)
                beyond = f"{counted(n_beyond, 'item')} beyond this line, drawn on it"
                ax.text(1, 1, beyond, ha="right", va="top", fontsize=8.5, transform=ax.transAxes)
                ax.set_ylim(top=115 * _LARGEST_CHANGE)
            y = f"{style.label(name, 14)} against {style.label(first, 14)} (%)"
            style.finish(ax, title, "the item's sales, plus one", y, keys if ax is pair[1] else [])
    return figure
