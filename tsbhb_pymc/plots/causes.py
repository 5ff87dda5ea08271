"""Why an item's forecast is what it is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc import arguments, display
from tsbhb_pymc.forecasting.explanations import causes
from tsbhb_pymc.forecasting.forecasts import ForecastColumns, future
from tsbhb_pymc.forecasting.record import find_items
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style
from tsbhb_pymc.plots.items import date_axis, times_of
from tsbhb_pymc.posterior.causes import USUAL, Cause

_TRIFLE = 0.02  # of a factor from 1
_FEWEST_PERIODS, _MOST_PERIODS = 4, 14


def _three_digits(value: float) -> str:
    return display.number(float(f"{value:.3g}"))


def _draw_steps(
    ax: Axes, shown: dict[str, Cause], row: int, ends: list[float], forecast: float
) -> None:
    """Draw one period's way from the usual demand to its forecast."""
    names, reached = [], 1.0
    for y, (name, cause) in enumerate(shown.items()):
        factor, is_usual = cause.factor[row], name == USUAL
        start, end = 0 if is_usual else reached, reached * factor
        colour = style.GREY if is_usual else style.BLUE if factor >= 1 else style.RED
        ax.barh(y, end - start, 0.6, start, color=colour)
        ax.vlines(end, y - 0.3, y + 1.3, color=style.GREY, linewidth=0.6)
        ax.hlines(
            y, *(reached * cause.quantile(q)[row] for q in ends), color=style.INK, linewidth=1
        )
        value = _three_digits(factor) if is_usual else f"\N{MULTIPLICATION SIGN}{factor:.2f}"
        names.append(f"{style.label(name, 24)}  {value}")
        reached = end
    ax.barh(len(shown), forecast, 0.6, color=style.GREY)
    ax.set_yticks(range(len(names) + 1), [*names, f"forecast  {_three_digits(forecast)}"])
    ax.set_ylim(len(names) + 0.6, -0.6)
    ax.set_xlim(left=0)


def _draw_factors(ax: Axes, shown: dict[str, Cause], times: np.ndarray, ends: list[float]) -> None:
    ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    for k, (name, cause) in enumerate(shown.items()):
        lap, place = divmod(k, len(style.COLOURS))
        colour, line = style.COLOURS[place], "--" if lap else "-"
        low, high = map(cause.quantile, ends)
        ax.fill_between(times, low, high, color=colour, alpha=0.09, linewidth=0)
        look: dict[str, Any] = {"color": colour, "marker": style.MARKERS[place], "markersize": 3}
        ax.plot(times, cause.factor, line, linewidth=1.2, label=style.label(name, 24), **look)


def explain(
    fit: Fit, item: Any, h: int | None = None, level: float = 90, *, lead: int = 1, X_df: Any = None
) -> Figure:
    """Plot the causes of one item's forecast: step by step for one period, and over the horizon.

    Causes that never move it by 2% are left out.

    Parameters
    ----------
    fit : Fit
    item : id
    h : int, optional
        Periods to show: by default a season, or 14 at most.
    level : float
        The intervals, in percent.
    lead : int
        The period to go through step by step.
    X_df : DataFrame, optional
        Future covariates, as for `Fit.forecast`.

    Returns
    -------
    Figure
    """
    record = record_of(fit)
    panel, place = record.latest, find_items(record, [item])[:1]
    if h is None:
        season = np.clip(record.posterior.drivers.season_length, _FEWEST_PERIODS, _MOST_PERIODS)
        h = max(int(season), arguments.whole_number("lead", lead))
    h, ends = arguments.whole_number("h", h), ForecastColumns.of("", level, None).quantiles
    row, ends = arguments.whole_number("lead", lead, most=h) - 1, [ends[0], ends[-1]]
    targets = future(record, h, X_df, place)
    by_cause = causes(record, targets)
    forecast = float(np.prod([cause.factor[row] for cause in by_cause.values()]))
    usual = {USUAL: by_cause.pop(USUAL)}
    moving = {
        name: cause for name, cause in by_cause.items() if abs(cause.factor - 1).max() > _TRIFLE
    }
    changes = record.posterior.varies_in_time and h > 1
    height = max(1.6 + 0.36 * (len(moving) + 2), 3.2 if changes else 0)
    figure, (axes,) = style.grid(1, 2 if changes else 1, (10.4 if changes else 6.4, height))
    _draw_steps(axes[0], usual | moving, row, ends, forecast)
    title = f"{style.label(panel.ids[place[0]])}, {panel.calendar.describe(targets.period[row])}"
    style.finish(axes[0], title, f"units a {panel.calendar.noun}", "cause")
    if changes:
        _draw_factors(axes[1], moving, times_of(panel, targets.period), ends)
        date_axis(axes[1], panel)
        style.finish(axes[1], "The causes over time", panel.calendar.noun, "factor")
    width = display.percent(100 * (ends[1] - ends[0]))
    figure.supxlabel(f"Each factor has its own {width}% interval.", fontsize=8.5, color=style.INK)
    return figure
