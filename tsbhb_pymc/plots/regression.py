"""What the dynamic model has learned: its season, its memory and its covariates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models.dynamic import DynamicTSBHB
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style

_MOST_TICKS, _MOST_COVARIATES = 13, 30
_PARTS = {"occurrence": "log odds of a sale", "size": "log size"}


def _season(ax: Axes, mean: pd.Series, half: pd.Series, unit: str) -> None:
    x = np.arange(len(mean))
    ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.vlines(x, mean - half, mean + half, color=style.SKY, linewidth=3)
    ax.plot(x, mean, "o-", color=style.BLUE, markersize=4, linewidth=0.8)
    shown = slice(None, None, -(-len(x) // _MOST_TICKS))
    ax.set_xticks(x[shown], mean.index[shown])
    style.finish(ax, f"Season of the {unit}", "position in the season", "shift")


def _forest(ax: Axes, mean: pd.Series, half: pd.Series, title: str, x_label: str) -> None:
    y = np.arange(len(mean))
    ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.hlines(y, mean - half, mean + half, color=style.SKY, linewidth=3)
    ax.plot(mean, y, "o", color=style.BLUE, markersize=4)
    ax.set_yticks(y, [style.label(term, 28) for term in mean.index])
    ax.set_ylim(len(y) - 0.4, -0.6)
    style.finish(ax, title, x_label, "")


def effects(fit: Fit) -> Figure:
    """Plot a dynamic fit's season, memory and covariates, with 89% intervals.

    Memory is the weight that the next period's forecast puts on each half-life's departure from
    the item's all-time estimate. Of many covariates, the thirty clearest are shown.

    Parameters
    ----------
    fit : Fit
        Of `DynamicTSBHB`.

    Returns
    -------
    Figure
    """
    if not isinstance(record_of(fit).model, DynamicTSBHB):
        raise InputError("This plot needs a fit of DynamicTSBHB; TSBHB has no season or memory.")
    table = fit.effects
    rows = {str(effect): own.droplevel(0) for effect, own in table.groupby(level=0)}
    ladder = rows["memory"].index.str.fullmatch(r"half-life [\d.]+|permanent")
    shown = {"memory": rows["memory"][ladder]}
    if "covariate" in rows:
        slopes = rows["covariate"]
        clear = sum((slopes[part] / slopes[f"{part}_sd"]).fillna(0) ** 2 for part in _PARTS)
        shown["covariate"] = slopes[pd.Series(-clear).rank(method="first") <= _MOST_COVARIATES]
    if len(rows.get("season", ())) > 1:
        shown = {"season": rows["season"]} | shown
    heights = [2.5 if name == "season" else 1.1 + 0.22 * len(x) for name, x in shown.items()]
    figure, axes = style.grid(len(shown), 2, (9.6, sum(heights) + 0.3))
    axes[0, 0].get_gridspec().set_height_ratios(np.array(heights) - 0.8)
    for (name, own), pair in zip(shown.items(), axes, strict=True):
        for (part, unit), ax in zip(_PARTS.items(), pair, strict=True):
            mean, half = own[part], style.HALF_WIDTH * own[f"{part}_sd"]
            if name == "season":
                _season(ax, mean, half, unit)
            elif name == "memory":
                _forest(ax, mean, half, f"Memory of the {unit}", "weight")
            else:
                _forest(ax, mean, half, f"Covariates and the {unit}", "slope")
    figure.supxlabel("Bars are 89% intervals.", fontsize=8.5, color=style.INK)
    return figure
