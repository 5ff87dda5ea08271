"""Forecasts of totals: over the catalogue or the groups of an attribute, in units or in money."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.forecasting import forecasts, together
from tsbhb_pymc.forecasting.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.forecasting.sums import N_PATHS, Sums
from tsbhb_pymc.messages import InputError, counted, listed, warn
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.by_item import by_item
from tsbhb_pymc.panel.labels import as_text, attribute, coded, named_column
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.joint import GroupedHistory, Grouping
from tsbhb_pymc.posterior.moments import moments
from tsbhb_pymc.posterior.targets import Targets

_FEWEST_BEYOND = 2  # paths, for a quantile to rest on


@dataclass(frozen=True)
class TotalGroups:
    """Each item's group, and by group its values of the attributes. The catalogue has none."""

    code: np.ndarray
    labels: pd.DataFrame

    @classmethod
    def of(cls, panel: SparsePanel, by: Any) -> "TotalGroups":
        """Group by one attribute or several. Items without a value make a group of their own."""
        names = [] if by is None else [by] if isinstance(by, str) else by
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f"by must be the name of a column, or a list of names, not {by!r}.")
        columns = {
            column.name: column for column in (attribute(panel, name, "by") for name in names)
        }
        code = np.zeros(panel.n_items, np.int64)
        for column in columns.values():
            place, labels = coded(column)
            code = np.unique(
                code * (len(labels) + 1) + place % (len(labels) + 1), return_inverse=True
            )[1]
        first = np.unique(code, return_index=True)[1]
        table = panel.attributes[list(columns)].iloc[first].reset_index(drop=True)
        return cls(code, table.astype({k: kind for k, kind in panel.key.items() if k in table}))

    @property
    def grouping(self) -> Grouping:
        """The same, as the shared part takes it."""
        labels = [" / ".join(map(as_text, row)) for row in self.labels.to_numpy(object)]
        return Grouping(
            " / ".join(self.labels), [f"{k}: {label}" for k, label in enumerate(labels)], self.code
        )


def weights(record: FitRecord, targets: Targets, weight: Any) -> np.ndarray:
    """Give each target's weight. A covariate's is its future value, and others are by item."""
    panel = record.latest
    if weight is None:
        return np.ones(len(targets))
    if (
        isinstance(weight, str)
        and named_column(panel.attributes, weight) is None
        and weight in panel.covariates
    ):
        if weight not in (targets.covariates or {}) or weight in panel.categories:
            raise InputError(
                f"weight={weight!r} changes over time, so its future values are not known. Give a "
                "Series with one value an item, or make it a covariate of DynamicTSBHB."
            )
        if (given := (targets.covariates or {})[weight]).min() < 0:
            raise InputError(f"weight={weight!r} must be at least 0, but X_df has {given.min():g}.")
        return given
    return by_item(panel, "weight", weight)[targets.item]


@dataclass(frozen=True)
class Totals:
    """The sums of targets by group and period, with each sum's period."""

    record: FitRecord
    groups: TotalGroups
    sums: Sums
    period: np.ndarray

    @classmethod
    def of(
        cls,
        record: FitRecord,
        targets: Targets,
        groups: TotalGroups,
        weight: Any = None,
        *,
        cumulative: bool = False,
    ) -> "Totals":
        """Sort the targets into their sums."""
        low, span = targets.period.min(), np.ptp(targets.period) + 1
        keys, cell = np.unique(
            groups.code[targets.item] * span + targets.period - low, return_inverse=True
        )
        sums = Sums(
            posterior=record.posterior,
            targets=targets,
            cell=cell,
            weight=weights(record, targets, weight),
            group=keys // span,
            cumulative=cumulative,
        )
        return cls(record, groups, sums, keys % span + low)

    def summary(
        self, quantiles: list[float], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give rows of the sums' means and quantiles, and the targets' own means."""
        record, sums = self.record, self.sums
        if not quantiles:
            mean = forecasts.summary(record, sums.targets, [])[0]
            return sums.added_up(mean)[None], mean
        if min(quantiles[0], 1 - quantiles[-1]) * N_PATHS < _FEWEST_BEYOND - 1e-9:
            least = _FEWEST_BEYOND / N_PATHS
            raise InputError(
                f"Totals are simulated, so ask for quantiles from {least:g} to {1 - least:g}."
            )
        of_targets = moments(record.posterior, sums.targets)
        mean = (
            forecasts.summary(record, sums.targets, [])[0]
            if record.calibration
            else of_targets.point
        )
        by = GroupedHistory(self.groups.grouping, record.joined)
        at_quantiles = np.hstack(
            [np.quantile(draws, quantiles, axis=0) for draws in sums.draws(of_targets, by, rng)]
        )
        if record.posterior.varies_in_time and record.posterior.whole and (sums.weight == 1).all():
            at_quantiles = at_quantiles.round()
        return np.vstack([sums.added_up(mean), at_quantiles]), mean

    def table(self, columns: dict[str, np.ndarray]) -> Any:
        """Label values with their groups and dates."""
        panel, labels = self.record.latest, self.groups.labels
        if clashes := {*labels, panel.names.time} & {*columns} | {*labels} & {panel.names.time}:
            raise InputError(
                f"The totals would have two columns {listed(clashes)}. Rename one, or set alias=."
            )
        rows = labels.iloc[self.sums.group].reset_index(drop=True)
        rows[panel.names.time] = panel.calendar.labels(self.period)
        return panel.returned(rows.join(pd.DataFrame(columns)))


def _ends_apart(panel: SparsePanel) -> list[str]:
    last = panel.stop.max()
    if not (early := panel.stop < last).any():
        return []
    return [
        f"{counted(int(early.sum()), 'item')} ({listed(panel.ids[early], 3)}) end before "
        f"{panel.calendar.describe(last - 1)}. Each is forecast from its own end, so a date's "
        "total has only the items that are forecast for it. If they have sold nothing since, "
        'read the table with end="panel".'
    ]


def forecast_totals(
    record: FitRecord,
    h: int,
    by: Any,
    columns: forecasts.ForecastColumns,
    weight: Any,
    cumulative: bool,
    X_df: Any,
    random_seed: int | None,
) -> tuple[Totals, dict[str, np.ndarray]]:
    """Give the totals of the coming periods with their columns, and warn of what they leave out."""
    panel, groups = record.latest, TotalGroups.of(record.latest, by)
    rng = np.random.default_rng(arguments.seed(random_seed))
    limits.check_rows(h * panel.n_items, f"Totals over h={h:,}", 24)
    totals = Totals.of(
        record, forecasts.future(record, h, X_df), groups, weight, cumulative=bool(cumulative)
    )
    summary, means = totals.summary(columns.quantiles, rng)
    warn([*_ends_apart(panel), *far_too_high(record, means.reshape(-1, h).max(axis=1))])
    if columns.quantiles:
        warn(too_few_draws(record, columns.quantiles))
        warn(together.unmodelled(record, groups.grouping, totals.sums.weight[::h]))
    no_chance = np.insert(summary, 1, np.nan, axis=0)  # where a forecast has that of a sale
    return totals, columns.label(no_chance)
