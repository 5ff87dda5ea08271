"""Forecasts of a fit: which periods they cover, their columns, and simulated paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.display import percent
from tsbhb_pymc.forecasting.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.forecasting.sums import joint_paths
from tsbhb_pymc.messages import InputError, counted, listed, warn
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import LooksBack, Regresses, offers
from tsbhb_pymc.posterior.draws import chunks
from tsbhb_pymc.posterior.forecaster import Forecaster, summarise
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.posterior.threads import in_threads
from tsbhb_pymc.reading.side_tables import covariate_table

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class ForecastColumns:
    """The columns that a user asked for, each with its quantile level."""

    alias: str
    levels: dict[str, float]
    probability: bool = False

    @classmethod
    def of(
        cls, alias: str, level: Any, quantiles: Any, probability: bool = False
    ) -> "ForecastColumns":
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

    @property
    def names(self) -> list[str]:
        """The columns' names, in order."""
        return [self.alias, *self.levels, *([f"{self.alias}-p"] if self.probability else [])]

    def label(self, summary: np.ndarray) -> dict[str, np.ndarray]:
        """Name the rows of a summary: the mean, the chance of a sale, then `quantiles`."""
        columns = {self.alias: summary[0]}
        shared = len(self.quantiles) < len(self.levels)  # then two columns would be one array
        for name, q in self.levels.items():
            columns[name] = np.array(summary[2 + self.quantiles.index(q)], copy=shared or None)
        return columns | ({f"{self.alias}-p": summary[1]} if self.probability else {})


def future(
    record: FitRecord, h: int | np.ndarray, X_df: Any, items: np.ndarray | None = None
) -> Targets:
    """List the `h` periods after each item's own last. `h` may differ by item."""
    panel = record.latest
    items = np.arange(panel.n_items) if items is None else items
    longest = int(np.max(h))
    if longest > limits.MAX_PERIODS:
        raise InputError(f"h={longest:,} is over the limit of {limits.MAX_PERIODS:,} periods.")
    lengths = np.broadcast_to(h, items.shape)
    limits.check_rows(int(lengths.sum()), f"A forecast of h={longest:,}")
    run, period = spread(panel.stop[items], lengths)
    # A flag marked whole periods in training, unless those were summed from finer rows.
    flags = () if panel.calendar.aggregates else record.posterior.drivers.flags
    targets = _with_covariates(
        Targets(items[run], period), panel, record.model.covariates, flags, X_df
    )
    if regression := offers(record.posterior, Regresses):
        warn(regression.beyond_training(targets))
    return targets


def _with_covariates(
    targets: Targets, panel: SparsePanel, names: Sequence[str], flags: Sequence[str], X_df: Any
) -> Targets:
    """Look up the targets' covariates, and refuse to go on without any of them."""
    if not names:
        if X_df is not None:
            raise InputError("X_df= was given, but the model has no covariates. Leave it out.")
        return targets
    if X_df is None:
        raise InputError(
            f"The model needs future values of {listed(names)}. Give them in X_df=, with a "
            "row for each period, or for each item and period."
        )
    covariates = covariate_table(X_df, panel, names, targets.item, targets.period, flags)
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


def summary(
    record: FitRecord, targets: Targets, quantiles: list[float], source: Forecaster | None = None
) -> np.ndarray:
    """Give rows of means, chances of a sale and each quantile, calibrated if the fit is."""
    raw = partial(summarise, source or record.posterior, targets)
    return record.calibration.around(raw, quantiles) if record.calibration else raw(quantiles)


def table(
    record: FitRecord, targets: Targets, columns: ForecastColumns, source: Forecaster | None = None
) -> pd.DataFrame:
    """Label the targets' forecasts with their ids and dates."""
    if columns.alias in (*record.latest.names, *record.latest.key):
        raise InputError(f"alias={columns.alias!r} is a column of the data. Choose another.")
    # A chunk at a time, so that only the columns that were asked for are ever held whole.
    values = {name: np.empty(len(targets)) for name in columns.names}

    def fill(rows: slice) -> None:
        of_chunk = columns.label(summary(record, targets[rows], columns.quantiles, source))
        for name, column in of_chunk.items():
            values[name][rows] = column

    list(in_threads(fill, chunks(len(targets), 2)))
    return record.latest.table(targets.item, targets.period, values)


def forecast(record: FitRecord, h: int, columns: ForecastColumns, X_df: Any) -> Any:
    """Give `Fit.forecast`, in memory."""
    latest = record.latest
    limits.check_rows(h * latest.n_items, f"A forecast of h={h:,}", 8 + 2 * len(columns.levels))
    values = table(record, future(record, h, X_df), columns)
    warn(far_too_high(record, values[columns.alias].to_numpy().reshape(-1, h).max(axis=1)))
    warn(too_few_draws(record, columns.quantiles))
    return latest.returned(values)


def fitted_values(record: FitRecord, columns: ForecastColumns) -> Any:
    """Give `Fit.fitted_values`."""
    history = record.history
    item, period, demand = history.cells()
    past = record.requiring(LooksBack).looking_back(history)
    values = table(record, Targets(item, period), columns, past)
    values.insert(len(history.id_columns) + 1, history.names.target, demand)
    return history.returned(values)


def sample(
    record: FitRecord, h: int, n_samples: int, X_df: Any, random_seed: int | None
) -> "xr.DataArray":
    """Give `Fit.sample`."""
    import xarray as xr

    latest = record.latest
    targets = future(record, arguments.whole_number("h", h), X_df)
    n_samples = arguments.whole_number("n_samples", n_samples)
    limits.check_rows(n_samples * len(targets), f"Drawing n_samples={n_samples:,}")
    rng = np.random.default_rng(arguments.seed(random_seed))
    paths = joint_paths(record.posterior, targets, n_samples, rng)
    parts: dict[str, Any] = {
        name: ("item", latest.attributes[name].to_numpy()) for name in latest.key
    }
    if np.ptp(latest.stop) == 0:
        parts["date"] = "lead", latest.calendar.plain_labels(targets.period[:h])
    return xr.DataArray(
        paths.reshape(n_samples, latest.n_items, h),
        parts | {"item": latest.ids.to_numpy(), "lead": np.arange(1, h + 1)},
        ("sample", "item", "lead"),
        name=record.model.alias,
    )
