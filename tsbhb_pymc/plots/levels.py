"""How a hierarchy's groups shrink toward the whole."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.static.hierarchy.design import levels_of
from tsbhb_pymc.static.hierarchy.item_priors import effect_name

_MOST_LEVELS = 30


def _by_level(fit: Fit, factor: str) -> pd.DataFrame:
    """Give each level's raw and fitted averages, and the standard deviations of its effects."""
    code, labels = levels_of(record_of(fit).latest, factor)
    items = fit.items.assign(level=np.array([*labels, None], object)[code])
    columns = ["p_raw", "p_prior", "log_size_raw", "log_size_prior"]
    levels = items.groupby("level")[columns].mean().assign(n_items=items["level"].value_counts())
    return levels.join(fit.effects.loc[effect_name(factor)], how="inner")


def _draw(ax: Axes, raw: pd.Series, fitted: pd.Series, ends: np.ndarray, whole: float) -> None:
    y = np.arange(len(raw))
    ax.hlines(y, raw, fitted, color=style.GREY, linewidth=0.7, linestyle=":")
    ax.hlines(y, *ends, color=style.SKY, linewidth=3, label="89% interval")
    ax.plot(fitted, y, "o", color=style.BLUE, markersize=4, label="in the hierarchy")
    ax.plot(raw, y, "x", color=style.RED, markersize=5, label="on its own")
    ax.axvline(whole, color=style.INK, linewidth=0.8, linestyle="--", label="all groups")
    ax.set_ylim(-0.7, len(y) - 0.3)


def group_shrinkage(fit: Fit, factor: str | None = None) -> Figure:
    """Plot how far each level of a hierarchy's factor is pulled toward the whole.

    Crosses are the averages of a level's own items, and dots the averages of their fitted priors.
    The interval is that of the level's effect. Of many levels, thirty are shown, from the
    smallest sales to the largest.

    Parameters
    ----------
    fit : Fit
        With a `Hierarchy`.
    factor : str, optional
        By default the first.

    Returns
    -------
    Figure
    """
    design = record_of(fit).design
    if not (design and design.levels):
        raise InputError("This plot needs a fit with pooling=tb.Hierarchy(...) and a factor.")
    factor = design.hierarchy.factors[0] if factor is None else factor
    arguments.one_of("factor", factor, design.hierarchy.factors)
    every = _by_level(fit, factor).sort_values("log_size_prior")
    shown = every.iloc[np.unique([*evenly(len(every), _MOST_LEVELS - 1), len(every) - 1])]
    figure, ((left, right),) = style.grid(1, 2, (9.6, 1.9 + 0.19 * len(shown)))
    sides = style.HALF_WIDTH * np.array([[-1], [1]])

    logit = special.logit(shown["p_prior"].to_numpy())
    ends = special.expit(logit + sides * shown["occurrence_sd"].to_numpy())
    _draw(left, shown["p_raw"], shown["p_prior"], ends, every["p_prior"].mean())
    names = [f"{style.label(k, 24)} ({n:,})" for k, n in shown["n_items"].items()]
    left.set_yticks(range(len(shown)), names)
    some = f", {len(shown):,} of {len(every):,}" if len(shown) < len(every) else ""
    y_label = f"{style.label(factor)}{some} (items)"
    style.finish(left, "Chance of a sale", "share of periods with a sale", y_label, [])

    raw, fitted = np.exp(shown["log_size_raw"]), np.exp(shown["log_size_prior"])
    ends = fitted.to_numpy() * np.exp(sides * shown["size_sd"].to_numpy())
    _draw(right, raw, fitted, ends, np.exp(every["log_size_prior"].mean()))
    right.set_yticks([])
    style.log_scale(right, "x")
    style.finish(right, "Typical size of a sale", "geometric mean of sales", "", [])
    figure.legend(
        *right.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        fontsize=8.5,
        frameon=False,
    )
    return figure
