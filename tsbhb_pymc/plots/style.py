"""One look for all figures, set on each figure and never on matplotlib's global settings."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy import special

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
INK, GREY, PALE = "#222222", "#8A8A8A", "#DADADA"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
MARKERS = "os^DvP"
HALF_WIDTH = special.ndtri(0.945)  # of an 89% interval, in standard deviations
_MOST_POINTS = 1500  # in each group
_detached = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Make figures that pyplot does not know, so that they neither pop up nor pile up."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


class _Detached(Figure):
    def _repr_png_(self) -> bytes:
        """Show in Jupyter, which draws a plain figure only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def grid(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    """Make a figure with a two-dimensional array of axes."""
    if _detached.get():
        figure: Figure = _Detached(size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def axes(ax: Axes | None, size: tuple[float, float] = (7.2, 3.8)) -> Axes:
    """Use the given axes, or make some."""
    return grid(1, 1, size)[1][0, 0] if ax is None else ax


def label(text: object, longest: int = 32) -> str:
    """Shorten a user's text to fit a label."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    half = longest // 2
    return shown if len(shown) <= longest else f"{shown[: half - 1]}…{shown[-half:]}"


def log_scale(ax: Axes, which: str) -> None:
    """Put axes on a log scale with plain numbers, once the data are drawn."""
    for name in which:
        getattr(ax, f"set_{name}scale")("log")
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high / low > 200 else (1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axis.set_minor_formatter(NullFormatter())


def finish(ax: Axes, title: str, x: str, y: str, handles: Sequence[Any] | None = None) -> Axes:
    """Label the axes, keep all text literal, and put any legend where it can cover nothing."""
    ax.set_title(title, loc="left", fontsize=11, color=INK)
    ax.set_xlabel(x, fontsize=10)
    ax.set_ylabel(y, fontsize=10)
    ax.tick_params(labelsize=9, color=GREY)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        names = [str(handle.get_label()) for handle in handles]
        ax.legend(
            handles, names, fontsize=8.5, frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
    for text in ax.findobj(Text):
        text.set(parse_math=False, usetex=False)  # or an id such as $a_{$ would be parsed
    return ax


def diagonal(ax: Axes) -> None:
    """Draw the line on which both axes agree."""
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.set(xlim=ends, ylim=ends)


def key(name: str, colour: str, marker: str = "o", size: float = 6) -> Line2D:
    """Make a legend entry."""
    return Line2D([], [], color=colour, marker=marker, markersize=size, linestyle="", label=name)


@dataclass(frozen=True)
class GroupMarks:
    """The items of one group, and how to draw them."""

    name: str
    rows: pd.DataFrame
    colour: str
    marker: str


def by_group(items: pd.DataFrame) -> list[GroupMarks]:
    """Give the largest groups a colour each, largest first, and the rest one grey."""
    counts = items["group"].value_counts()
    found = [
        GroupMarks(str(name), items[items["group"] == name], colour, marker)
        for name, colour, marker in zip(counts.index, COLOURS, MARKERS, strict=False)
    ]
    rest = items[items["group"].isin(counts.index[len(COLOURS) :])]
    return [*found, GroupMarks("other groups", rest, GREY, ".")] if len(rest) else found


def scatter(ax: Axes, items: pd.DataFrame, x: str, y: str, area: str | None = None) -> list[Line2D]:
    """Draw items by group, thinning crowded groups, and give the legend's entries."""
    keys = []
    for series in by_group(items):
        rows = series.rows.dropna(subset=[x, y])
        shown = rows.sample(_MOST_POINTS, random_state=0) if len(rows) > _MOST_POINTS else rows
        ax.scatter(
            shown[x],
            shown[y],
            s=shown[area] if area else float(np.clip(4000 / len(items), 8, 36)),
            color=series.colour,
            marker=series.marker,
            alpha=float(np.clip(12 / np.sqrt(len(shown) + 1), 0.3, 0.85)),
            linewidths=0,
            rasterized=True,
            zorder=0.5 if series.colour == GREY else 1,
        )
        count = f"{len(shown):,} of " * (len(shown) < len(rows)) + f"{len(rows):,}"
        if len(rows):
            keys.append(key(f"{label(series.name, 20)} ({count})", series.colour, series.marker))
    return keys
