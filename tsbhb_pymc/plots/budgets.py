"""Service against the money in stock."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from tsbhb_pymc.inventory.budget.frontier import frontier
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style

_COLOURS = {"units": style.BLUE, "value": style.ORANGE}
_BEYOND = 1.15  # times the money of the highest common service level, where the axis ends


def budget(
    fit: Fit,
    lead_time: Any,
    unit_cost: Any,
    *,
    review_period: Any = 1,
    service_level: Any = None,
    shortage_cost: Any = None,
    lead_time_sd: Any = None,
    X_df: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the demand that each budget is expected to meet, in units and in value.

    Lines show the levels of ``Fit.stock_levels(budget=...)``. Marks show what one service level
    for every item costs and meets. Where the line of value lies far below that of units, the
    budget starves the dear items.

    Parameters
    ----------
    fit : Fit
    lead_time, unit_cost, review_period, service_level, shortage_cost, lead_time_sd, X_df
        As for `Fit.stock_levels` with a budget: `service_level` is a floor, and `shortage_cost`
        weighs the items.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    record = record_of(fit)
    chosen = Selection.of(record, None)
    terms = OrderTerms(
        timing=Timing.of(chosen, lead_time, review_period, lead_time_sd),
        goal=Goal.of(
            chosen,
            service_level=service_level,
            shortage_cost=shortage_cost,
            budget=0,  # as any will do: all are tried
            unit_cost=unit_cost,
        ),
        lots=Lots.of(chosen),
        whole=chosen.whole,
    )
    budgets, alike = frontier(Plan(record, chosen, terms, X_df, MonteCarlo()))
    ax = style.axes(ax, (7.6, 4.2))
    for column, colour in _COLOURS.items():
        ax.plot(budgets["money"], budgets[column], color=colour, label=f"{column}, one budget")
        marks: dict[str, Any] = {"color": colour, "markersize": 5, "markerfacecolor": "white"}
        ax.plot(alike["money"], alike[column], "o", label=f"{column}, one service level", **marks)
    _name_levels(ax, alike)
    ax.set(
        xlim=(0, max(_BEYOND * alike["money"].max(), 2 * budgets["money"].min(), 1)), ylim=(0, 1.02)
    )
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.locator_params(axis="x", nbins=5)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    labels = "money: levels times unit costs", "demand met from stock, as expected"
    return style.finish(ax, "Service against money", *labels)


def _name_levels(ax: Axes, alike: pd.DataFrame) -> None:
    for level, row in alike.drop_duplicates("money", keep="last").iterrows():
        low, high = sorted(row[["units", "value"]])
        ax.vlines(row["money"], low, high, color=style.GREY, linewidth=0.8, zorder=1)
        ax.annotate(
            f"{level:.0%}",
            (row["money"], (low + high) / 2),
            (-6, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize=8.5,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.8},
        )
