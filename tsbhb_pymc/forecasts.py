"""Forecast tables: which periods they cover, and what their columns are called."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.data import limits
from tsbhb_pymc.data.panel import Panel
from tsbhb_pymc.messages import InputError


def percent(value: float) -> str:
    """Write a percentage as in column names: 80, never 80.0."""
    return np.format_float_positional(round(value, 10), trim="-")


@dataclass(frozen=True)
class Columns:
    """The columns that a user asked for, each with its quantile level."""

    alias: str
    levels: dict[str, float]
    probability: bool = False

    @classmethod
    def of(cls, alias: str, level: Any, quantiles: Any, probability: bool = False) -> "Columns":
        """Check the arguments and name the columns, in StatsForecast's order."""
        widths = arguments.all_between("level", level, 0, 100)
        if widths and widths[0] < 1:
            raise InputError(f"level is in percent: write {widths[0] * 100:g}, not {widths[0]:g}.")
        levels = {f"{alias}-lo-{percent(w)}": (100 - w) / 200 for w in widths[::-1]}
        levels |= {f"{alias}-hi-{percent(w)}": (100 + w) / 200 for w in widths}
        for q in arguments.all_between("quantiles", quantiles, 0, 1):
            levels[f"{alias}-q-{percent(100 * q)}"] = q
        return cls(alias, levels, probability)

    @property
    def quantiles(self) -> list[float]:
        """The distinct quantile levels, in order."""
        return sorted(set(self.levels.values()))

    def label(self, summary: np.ndarray) -> dict[str, np.ndarray]:
        """Name the rows of a summary: the mean, the chance of a sale, then `quantiles`."""
        columns = {self.alias: summary[0]}
        for name, q in self.levels.items():
            columns[name] = summary[2 + self.quantiles.index(q)].copy()
        return columns | ({f"{self.alias}-p": summary[1]} if self.probability else {})


def future(panel: Panel, h: Any, items: np.ndarray) -> Targets:
    """List the `h` periods after each of these items' own last."""
    h = arguments.whole_number("h", h)
    limits.check_rows(h * len(items), f"A forecast of h={h:,}")
    if h > limits.MAX_PERIODS:
        raise InputError(f"h={h:,} is over the limit of {limits.MAX_PERIODS:,} periods.")
    return Targets(items.repeat(h), (panel.stop[items, None] + np.arange(h)).ravel())
