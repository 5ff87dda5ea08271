"""Figures of chosen items."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.forecasts import ForecastColumns, future, summary
from tsbhb_pymc.forecasting.record import FitRecord, find_items
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.abilities import FixedPaths, LooksBack, offers
from tsbhb_pymc.posterior.targets import Targets

_FOREST_ITEMS = 20
_NO_WEIGHT, _NO_WIDTH = 0.01, 0.05
_NO_DOUBT = (
    "no width: empirical Bayes\nfound these items alike, and\ntakes that as certain.\n"
    'method="nuts" shows the doubt.'
)


def times_of(panel: SparsePanel, periods: np.ndarray) -> np.ndarray:
    """Give periods as values for an axis."""
    times = panel.calendar.times(periods)
    return times if panel.calendar.unit == "integer" else times.astype("datetime64[D]")


def _draw_bounds(ax: Axes, times: np.ndarray, sales: np.ndarray, label: str) -> None:
    if len(times):
        ax.plot(times, sales, "^", color=style.ORANGE, markersize=4, label=label)


def _draw_chances(ax: Axes, record: FitRecord, place: int, later: Targets) -> None:
    """Draw the chance of a sale on an axis of its own, through the history and beyond it."""
    panel = record.history
    period = np.arange(panel.start[place], panel.stop[place])
    past = Targets(np.full(len(period), place), period)
    before = summary(record, past, [], record.requiring(LooksBack).looking_back(panel))[1]
    times = times_of(panel, np.append(period, later.period))
    right, name = ax.twinx(), "chance of a sale"
    right.plot(times, np.append(before, summary(record, later, [])[1]), color=style.GREEN, lw=1)
    right.set(ylim=(-0.05, 1.05))
    right.set_ylabel(name, color=style.GREEN)
    right.spines[["top", "left"]].set_visible(False)
    ax.plot([], [], color=style.GREEN, linewidth=1, label=name)


def draw_sales(ax: Axes, panel: SparsePanel, place: int) -> None:
    """Draw one item's sales as stems, over a line where it was observed."""
    of_item = panel.take(np.arange(panel.n_items) == place)
    _, period, demand = of_item.cells()
    times, sold, is_bound = times_of(panel, period), demand > 0, of_item.is_bound()
    ax.plot(times, 0 * demand, color=style.GREY, linewidth=1)
    ax.vlines(times[sold], 0, demand[sold], color=style.GREY, linewidth=0.8)
    exact = sold & ~is_bound
    ax.plot(times[exact], demand[exact], ".", color=style.INK, markersize=4, label="sales")
    _draw_bounds(ax, times[is_bound], demand[is_bound], "sold out: at least this")
    if len(empty := of_item.sold_out[of_item.sold_out.value == 0]):
        look: dict[str, Any] = {"color": style.ORANGE, "markersize": 5, "label": "nothing to sell"}
        ax.plot(times_of(panel, empty.period), empty.value, "|", **look)
    date_axis(ax, panel)


def date_axis(ax: Axes, panel: SparsePanel) -> None:
    """Label an axis of `times_of` briefly."""
    if panel.calendar.unit != "integer":
        locator = AutoDateLocator(minticks=2, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def history(
    fit: Fit,
    item: Any,
    h: int | None = None,
    level: Iterable[float] | float = (80, 95),
    *,
    test: Any = None,
    X_df: Any = None,
    probability: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot one item's history and its forecast bands. Periods that sold out are marked.

    Parameters
    ----------
    fit : Fit
    item : id
    h : int, optional
        Periods to forecast: by default those of `test`, or a quarter of the history.
    level : list of float
        The bands, in percent.
    test : Panel or DataFrame, optional
        Later sales, to draw over the bands.
    X_df : DataFrame, optional
        Future covariates, as for `Fit.forecast`; by default those of `test`.
    probability : bool
        Also draw the chance of a sale over time, on a second axis.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    record = record_of(fit)
    panel, place = record.history, int(find_items(record, [item])[0])
    columns = ForecastColumns.of("mean", level, None)
    held = Holdout.of(record, test) if test is not None else None
    if held and h is None and (held.targets.item == place).any():
        targets = held.targets[held.targets.item == place]
    else:
        if h is None and (paths := offers(record.posterior, FixedPaths)):
            h = paths.horizon()
        h = max(int(panel.length[place]) // 4, 2) if h is None else arguments.whole_number("h", h)
        targets = future(record, h, X_df, np.array([place]))
    forecast = columns.label(summary(record, targets, columns.quantiles))

    ax, times = style.axes(ax, (8.0, 3.4)), times_of(panel, targets.period)
    draw_sales(ax, panel, place)
    widths = [name.removeprefix("mean-lo-") for name in forecast if "-lo-" in name]
    for rank, width in enumerate(widths, start=1):
        band = forecast[f"mean-lo-{width}"], forecast[f"mean-hi-{width}"]
        look: dict[str, Any] = {
            "color": style.SKY,
            "alpha": 0.6 * rank / len(widths),
            "linewidth": 0,
        }
        ax.fill_between(times, *band, step="mid", label=f"{width}% interval", **look)
    ax.plot(times, forecast["mean"], color=style.BLUE, drawstyle="steps-mid", label="mean")
    if held:
        sold = (held.targets.item == place) & (held.y > 0)
        exact, bounds = held[sold].exact(), held[sold & held.is_bound]
        later = times_of(panel, exact.targets.period)
        ax.plot(later, exact.y, "x", color=style.RED, markersize=4, label="later sales")
        name = "" if (panel.bounds.item == place).any() else "sold out: at least this"
        _draw_bounds(ax, times_of(panel, bounds.targets.period), bounds.y, name)
    if probability:
        _draw_chances(ax, record, place, targets)
    labels = (
        style.label(panel.ids[place], 60),
        panel.calendar.noun,
        f"demand a {panel.calendar.noun}",
    )
    style.finish(ax, *labels)
    if probability and (legend := ax.get_legend()):
        legend.set_bbox_to_anchor((1.12, 1))  # beyond the second axis
    return ax


def forest(
    fit: Fit, items: Any = None, kind: str = "occurrence", *, ax: Axes | None = None
) -> Axes:
    """Plot items' posteriors as 50% and 89% intervals, beside their raw estimates.

    Where empirical Bayes finds no difference between a group's items, their intervals have no
    width. Those are drawn as rings, with a note.

    Parameters
    ----------
    fit : Fit
    items : list, optional
        By default twenty, spread from the lowest estimate to the highest.
    kind : {"occurrence", "size"}
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from arviz_stats import eti

    arguments.one_of("kind", kind, ["occurrence", "size"])
    table, column = fit.items, "p" if kind == "occurrence" else "log_size"
    if items is None:
        ranks = np.linspace(0, len(table) - 1, min(len(table), _FOREST_ITEMS)).astype(int)
        items = table.index[np.argsort(table[column].to_numpy())[ranks]]
    places = find_items(record_of(fit), items)
    table, ids = table.iloc[places], record_of(fit).latest.ids[places]
    posterior = fit.to_datatree(table.index, random_seed=0).posterior
    draws, raw = posterior["p" if kind == "occurrence" else "mu"], table[f"{column}_raw"]
    if kind == "size":
        draws, raw = np.exp(draws), np.exp(raw)

    ax, y = style.axes(ax, (8.0, 1.4 + 0.22 * len(table))), np.arange(len(table))
    ends = {p: eti(draws, prob=p).transpose("ci_bound", "item").to_numpy() for p in (0.89, 0.5)}
    for prob, width in [(0.89, 1), (0.5, 3.5)]:
        ax.hlines(y, *ends[prob], color=style.BLUE, linewidth=width, label=f"{prob:.0%} interval")
    low, high = ends[0.89]
    weight = table["p_weight" if kind == "occurrence" else "size_weight"].to_numpy()
    alike = (fit.method == "eb") & (weight < _NO_WEIGHT) & (high - low < _NO_WIDTH * high)
    if alike.any():
        look: dict[str, Any] = {"color": style.BLUE, "markerfacecolor": "none", "label": _NO_DOUBT}
        ax.plot((low + high)[alike] / 2, y[alike], "o", **look)
    changes = record_of(fit).posterior.varies_in_time
    name = "raw estimate" + "\nover all time" * changes
    ax.plot(raw, y, "x", color=style.RED, markersize=5, label=name)
    names = [f"{style.label(i)} ({m:,})" for i, m in zip(ids, table["n_sales"], strict=True)]
    ax.set_yticks(y, names)
    if alike.all() and np.ptp(ax.get_xlim()) < _NO_WIDTH * high.max():
        ax.set_xlim(0.5 * high.min(), 2 * high.max())
    if kind == "size":
        style.log_scale(ax, "x")
    x_label = "chance of a sale" if kind == "occurrence" else "typical size of a sale"
    return style.finish(ax, "Item posteriors", x_label + " now" * changes, "item (its sales)")
