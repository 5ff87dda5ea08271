"""Forecast tables: which periods they cover, and what their columns are called."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import Panel, spread
from tsbhb_pymc.reading.side_tables import Keyed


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
        shared = len(self.quantiles) < len(self.levels)  # then two columns would be one array
        for name, q in self.levels.items():
            columns[name] = np.array(summary[2 + self.quantiles.index(q)], copy=shared or None)
        return columns | ({f"{self.alias}-p": summary[1]} if self.probability else {})


def future(panel: Panel, h: int | np.ndarray, items: np.ndarray) -> Targets:
    """List the `h` periods after each of these items' own last. `h` may differ by item."""
    longest = int(np.max(h))
    if longest > limits.MAX_PERIODS:
        raise InputError(f"h={longest:,} is over the limit of {limits.MAX_PERIODS:,} periods.")
    lengths = np.broadcast_to(h, items.shape)
    limits.check_rows(int(lengths.sum()), f"A forecast of h={longest:,}")
    run, period = spread(panel.stop[items], lengths)
    return Targets(items[run], period)


def with_covariates(targets: Targets, panel: Panel, names: Sequence[str], X_df: Any) -> Targets:
    """Look up the targets' covariates, and refuse to go on without any of them."""
    if not names:
        if X_df is not None:
            raise InputError("X_df= was given, but the model has no covariates. Leave it out.")
        return targets
    if X_df is None:
        raise InputError(
            f"The model needs future values of {listed(names)}. Give them in X_df=, with a "
            f"row for each item and period."
        )
    table = Keyed.of(X_df, panel, "X_df")
    rows = table.rows(targets.item, targets.period)
    covariates = {name: table.numbers(name, rows) for name in names}
    for name, values in covariates.items():
        if (missing := np.isnan(values)).any():
            first = missing.argmax()
            raise InputError(
                f"X_df lacks {name!r} for {counted(int(missing.sum()), 'future period')}, "
                f"first for "
                f"item {str(panel.ids[targets.item[first]])!r} at "
                f"{panel.calendar.describe(targets.period[first])}. Add them."
            )
    return Targets(targets.item, targets.period, covariates)
