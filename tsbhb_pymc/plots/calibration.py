"""Figures of how forecasts fared on later periods."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.forecasts import summary
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.plots import style

_BINS = 10
_SIZE = (5.8, 4.2)


def reliability(fit: Fit, test: Any, kind: str = "occurrence", *, ax: Axes | None = None) -> Axes:
    """Plot how often things happened against how likely they were said to be.

    Parameters
    ----------
    fit : Fit
    test : Panel or DataFrame
        Periods after the fit's.
    kind : {"occurrence", "quantiles"}
        The chance of a sale, in ten bins; or the share of demand at or below each quantile, both
        plainly and with ties at zero shared out, which is the fair test.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    arguments.one_of("kind", kind, ["occurrence", "quantiles"])
    record = record_of(fit)
    held = Holdout.of(record, test).completed(record, np.random.default_rng(0))
    return draw_reliability(style.axes(ax, _SIZE), record, held, kind)


def draw_reliability(ax: Axes, record: FitRecord, held: Holdout, kind: str) -> Axes:
    """Draw `reliability` of periods that are lined up already."""
    held = held.sample()
    if kind == "occurrence":
        chance = summary(record, held.targets, [])[1]
        edges = np.unique(np.quantile(chance, np.linspace(0, 1, _BINS + 1)[1:-1]))
        _, place = np.unique(np.digitize(chance, edges), return_inverse=True)
        said, seen = (np.bincount(place, x) / np.bincount(place) for x in (chance, held.y > 0))
        ax.plot(said, seen, "o-", color=style.BLUE)
        labels = "forecast chance of a sale", "share of periods with a sale"
    else:
        levels = np.arange(1, 20) / 20
        quantiles = summary(record, held.targets, list(levels))[2:]
        ax.plot(
            levels,
            (held.y <= quantiles).mean(axis=1),
            "s-",
            color=style.ORANGE,
            markersize=4,
            label="plain",
        )
        fair = (held.pit(record) <= levels[:, None]).mean(axis=1)
        ax.plot(levels, fair, "o-", color=style.BLUE, markersize=4, label="ties shared out")
        labels = "quantile level", "share of demand at or below"
    style.diagonal(ax)
    return style.finish(ax, "Reliability", *labels)


def pit(fit: Fit, test: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the randomised probability integral transform of later demand.

    It is flat for a calibrated forecast, even one with a mass at zero. A tall last bar means
    more large demands than forecast.

    Parameters
    ----------
    fit : Fit
    test : Panel or DataFrame
        Periods after the fit's.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    record = record_of(fit)
    held = Holdout.of(record, test)
    return draw_pit(style.axes(ax, _SIZE), record, held)


def draw_pit(ax: Axes, record: FitRecord, held: Holdout) -> Axes:
    """Draw `pit` of periods that are lined up already."""
    density, edges = np.histogram(held.sample().pit(record), 20, (0, 1), density=True)
    ax.bar(edges[:-1], density, np.diff(edges), align="edge", color=style.SKY, edgecolor="white")
    ax.axhline(1, color=style.INK, linewidth=0.8, linestyle="--", label="calibrated")
    labels = "Randomised PIT", "place of demand in its forecast distribution", "density"
    return style.finish(ax, *labels)
