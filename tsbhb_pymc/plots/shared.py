"""What items share over time, and forecasts of their totals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from tsbhb_pymc import arguments
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.forecasting.forecasts import ForecastColumns
from tsbhb_pymc.forecasting.together import past_totals
from tsbhb_pymc.forecasting.totals import forecast_totals
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.abilities import MovesTogether, offers
from tsbhb_pymc.posterior.draws import evenly

_DRAWS, _MOST_GROUPS = 400, 12
_TITLES = {
    "trend": "Trend",
    "season": "Season",
    "month": "The month",
    "year": "The year",
    "holiday": "Holidays",
    "drift": "Drift, which fades",
    "shock": "Shocks of single dates",
}
_CYCLES_SHOWN = 4  # of a season so short that all its cycles would blur


def _time_axis(ax: Axes, dates: np.ndarray) -> None:
    if dates.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False)
        )


def _band(ax: Axes, dates: np.ndarray, draws: np.ndarray) -> None:
    low, middle, high = np.quantile(draws, [0.055, 0.5, 0.945], axis=0)
    ax.fill_between(dates, low, high, color=style.SKY, alpha=0.6, linewidth=0)
    ax.plot(dates, middle, color=style.BLUE, linewidth=1)


def components(fit: Fit) -> Figure:
    """Plot the catalogue's like-for-like index of units, and its parts with 89% intervals.

    The parts add up on the log scale, on which 0.1 is about 10% more. Closed dates are left blank.

    Parameters
    ----------
    fit : Fit
        Of `DynamicTSBHB`.

    Returns
    -------
    Figure
    """
    record = record_of(fit)
    if (together := offers(record.posterior, MovesTogether)) is None:
        raise InputError(
            "This plot needs a fit of DynamicTSBHB by this release; others have no shared part."
        )
    draw = np.resize(evenly(record.posterior.n_draws, _DRAWS), _DRAWS)
    periods, index, parts = together.components(draw, np.random.default_rng(0))
    drivers = record.posterior.drivers
    almanac = Almanac(record.latest.calendar, drivers.season_length, drivers.has_year)
    dates, blank = almanac.calendar.plain_labels(periods), np.where(np.isnan(index), np.nan, 0)
    figure, axes = style.grid(len(parts) + 1, 1, (9.0, 1.45 * len(parts) + 2.2))
    top, *others = axes[:, 0]
    top.plot(dates, index, ".", color=style.GREY, markersize=3, label="index")
    regular = sum(draws.mean(axis=0) for name, draws in parts.items() if name != "shock")
    top.plot(dates, regular + blank, color=style.BLUE, linewidth=0.8, label="all parts but shocks")
    _time_axis(top, dates)
    style.finish(top, "The catalogue's units, like for like", "", "log units")
    for ax, (name, draws) in zip(others, parts.items(), strict=True):
        shown, title = slice(None), _TITLES[name]
        cycle = {"season": almanac.length, "month": round(almanac.periods_a_year / 12)}.get(name)
        if cycle and len(dates) > 3 * _CYCLES_SHOWN * cycle:
            shown = slice(-_CYCLES_SHOWN * cycle, None)
            title = f"{title}, its last {_CYCLES_SHOWN} cycles"
        else:
            ax.sharex(top)
        ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--")
        _band(
            ax,
            dates[shown],
            (draws if name in ("trend", "month", "year", "drift") else draws + blank)[:, shown],
        )
        _time_axis(ax, dates)
        if shown.start and almanac.is_daily and name == "season":
            ax.xaxis.set_major_formatter(DateFormatter("%a %d %b"))
        style.finish(ax, title, "", "log units")
    figure.supxlabel("Bands are 89% intervals.", fontsize=8.5, color=style.INK)
    return figure


def totals(
    fit: Fit,
    h: int,
    by: str | Iterable[str] | None = None,
    *,
    level: Iterable[float] | float = (50, 90),
    weight: Any = None,
    X_df: Any = None,
) -> Figure:
    """Plot recent totals and their forecast. Of many groups, the twelve largest are shown.

    Parameters
    ----------
    fit : Fit
    h, by, level, weight, X_df
        As in `Fit.totals`. Past totals are weighted as each item's first coming period is.

    Returns
    -------
    Figure
    """
    record, columns = record_of(fit), ForecastColumns.of("mean", level, None)
    h, history = arguments.whole_number("h", h), record.history
    grouped, forecast = forecast_totals(record, h, by, columns, weight, False, X_df, 0)
    past = past_totals(history, grouped.groups.code, grouped.sums.weight[::h])
    calendar, last = history.calendar, int(history.stop.max())
    n_past = min(past.shape[1], max(4 * h, round(2.2 * calendar.season_length), 24))
    before = calendar.plain_labels(np.arange(last - n_past, last))
    largest = np.argsort(-np.bincount(grouped.sums.group, forecast["mean"]), kind="stable")[
        :_MOST_GROUPS
    ]
    n_columns = min(len(largest), 2 if len(largest) <= 4 else 3)
    n_rows = -(-len(largest) // n_columns)
    figure, axes = style.grid(n_rows, n_columns, (8.0 + 1.2 * (n_columns - 1), 2.2 * n_rows + 1.2))
    widths = [name.removeprefix("mean-lo-") for name in forecast if "-lo-" in name]
    for ax, group in zip(axes.ravel(), largest, strict=False):
        rows = (grouped.sums.group == group) & (grouped.period >= last)
        dates = calendar.plain_labels(grouped.period[rows])
        ax.plot(before, past[group, -n_past:], color=style.INK, linewidth=0.9, label="sold")
        for rank, width in enumerate(widths, start=1):
            band = (forecast[f"mean-{end}-{width}"][rows] for end in ("lo", "hi"))
            ax.fill_between(
                dates,
                *band,
                color=style.SKY,
                alpha=0.6 * rank / len(widths),
                linewidth=3 * (h == 1),
                label=f"{width}% interval",
            )
        ax.plot(dates, forecast["mean"][rows], ".-", markersize=2, color=style.BLUE, label="mean")
        _time_axis(ax, before)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        name = ", ".join(
            f"{k} {as_text(label)}"
            for k, label in grouped.groups.labels.astype(object).iloc[group].items()
        )
        unit = "units" if weight is None else "value"
        style.finish(ax, style.label(name or "All items", 36), "", f"{unit} a {calendar.noun}", [])
    for ax in axes.ravel()[len(largest) :]:
        ax.remove()
    n_groups = len(grouped.groups.labels)
    title = (
        f"The {_MOST_GROUPS} largest of {n_groups:,} groups" if n_groups > _MOST_GROUPS else None
    )
    handles = axes[0, 0].get_legend_handles_labels()[0]
    figure.legend(
        handles=handles,
        title=title,
        loc="outside lower center",
        ncols=len(handles),
        frameon=False,
        fontsize=8.5,
    )
    return figure
