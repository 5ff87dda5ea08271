"""Service achieved against stock held."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.service import LEAST_COST
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.plots import style

_KINDS = {"fill_rate": "units met from stock", "service_level": "cycles without a shortage"}


def service(table: pd.DataFrame, kind: str = "fill_rate", *, ax: Axes | None = None) -> Axes:
    """Plot the service that each model and rule achieved, against the stock that it held.

    Higher and further left is better. A ring marks the orders that aimed at the least cost.

    Parameters
    ----------
    table : pandas.DataFrame
        As `backtest_stock` returns.
    kind : {"fill_rate", "service_level"}
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    arguments.one_of("kind", kind, _KINDS)
    if not isinstance(table, pd.DataFrame) or table.index.names != ["model", "target"]:
        raise InputError("table must be a result of backtest_stock, with its index.")
    ax, keys = style.axes(ax, (7.2, 4.2)), []
    looks = itertools.cycle(zip(style.COLOURS, style.MARKERS, strict=True))
    for (name, rows), (colour, marker) in zip(
        table.groupby("model", sort=False), looks, strict=False
    ):
        rows = rows.sort_values("on_hand")
        ax.plot(rows["on_hand"], rows[kind], color=colour, marker=marker, markersize=5)
        keys.append(style.key(style.label(name), colour, marker))
    cheapest = table[table.index.get_level_values("target") == LEAST_COST]
    if len(cheapest):
        ring: dict[str, Any] = {"color": style.INK, "markerfacecolor": "none", "markersize": 11}
        keys += ax.plot(
            cheapest["on_hand"], cheapest[kind], "o", label="aimed at least cost", **ring
        )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    labels = "Service against stock", "mean units on hand before a delivery", _KINDS[kind]
    return style.finish(ax, *labels, keys)
