"""The shared part: the catalogue's effect by date, and each level's departure from it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.closures import Closures
from tsbhb_pymc.dynamic.shared.components import components_of
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import (
    SIZE,
    SURELY_A_CULL,
    UNITS,
    UNOBSERVED,
    Baselines,
    Index,
    Readings,
    Tallies,
)
from tsbhb_pymc.dynamic.shared.series import Outlook, Series, Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.dynamic.shared.tallying import Items, Tallying
from tsbhb_pymc.dynamic.shared.wild import wild_dates
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.state import json_bytes, prefixed, unprefixed

# Chosen: how far from zero an index may begin. A level's is only a departure.
_START_OF_CATALOGUE, _START_OF_LEVEL = 1.0, 0.3
_LEAP = 0.5  # chosen: a shock to all log sizes, which ordinary dates do not have


def structure_of(almanac: Almanac, factor: Factor, units: np.ndarray) -> Structure:
    """Choose a factor's structure. For days, only the catalogue has the finer detail."""
    is_catalogue = factor.parent < 0
    detailed = not almanac.is_daily or is_catalogue
    start = _START_OF_CATALOGUE if is_catalogue else _START_OF_LEVEL
    return Structure(almanac, components_of(almanac, start, detailed, units))


def departures(
    factors: Sequence[Factor], indices: Sequence[Index], closed: np.ndarray, since: int = 0
) -> list[Readings]:
    """Give each factor's indices less those that it departs from. Closed dates say nothing."""
    plain, departed = [index.readings(since) for index in indices], []
    for factor, (value, noise, covariates) in zip(factors, plain, strict=True):
        if factor.parent >= 0:
            outer = plain[factor.parent]
            value = value - outer.value[:, factor.within]
            covariates = covariates - outer.covariates[:, factor.within]
        departed.append(Readings(value, np.where(closed[since:], UNOBSERVED, noise), covariates))
    return departed


@dataclass(frozen=True, kw_only=True)
class SharedPart:
    """For each factor, its indices and their filters. Items' `levels` are by factor and item."""

    factors: tuple[Factor, ...]
    indices: tuple[Index, ...]
    series: tuple[Series, ...]
    closures: Closures

    @classmethod
    def of(
        cls,
        factors: Sequence[Factor],
        indices: Sequence[Index],
        structures: Sequence[Structure],
        variances: Sequence[Variances],
        unwatched: int = 0,
    ) -> "SharedPart":
        """Filter the indices from their first date. `unwatched` is as in `Closures`."""
        series = map(Series.before_data, structures, variances, repeat(indices[0].first))
        closures = Closures.of(structures[0].almanac, indices[0], unwatched)
        return cls._filtered(factors, indices, list(series), closures)

    @classmethod
    def _filtered(
        cls,
        factors: Sequence[Factor],
        indices: Sequence[Index],
        series: Sequence[Series],
        closures: Closures,
    ) -> "SharedPart":
        since = max(series[0].n_dates - series[0].n_recent, 0)
        readings = departures(factors, indices, closures.past(), since)
        return cls(
            factors=tuple(factors),
            indices=tuple(indices),
            series=tuple(map(Series.continued, series, readings, repeat(since))),
            closures=closures,
        )

    def after(
        self,
        tallying: Tallying,
        baselines: Sequence[Baselines],
        panel: SparsePanel,
        covariates: np.ndarray,
        items: Items,
    ) -> "SharedPart":
        """Add a panel's periods, as `Tallying.add` does, and filter on."""
        if not panel.length.any():
            return self
        indices = [index.covering(panel) for index in self.indices]
        tallying.add(indices, baselines, panel, covariates, items)
        n_seen = self.stop - self.first
        has_cull = any((index.tallies.cull[:, n_seen:] > SURELY_A_CULL).any() for index in indices)
        if panel.start[panel.length > 0].min() >= self.stop > self.first + 1 and not has_cull:
            closures = self.closures.continued(indices[0])
            return self._filtered(self.factors, indices, self.series, closures)
        return self.refiltered(indices)  # since filtered dates have gained items, or were misread

    def refiltered(self, indices: Sequence[Index]) -> "SharedPart":
        """Filter other indices by the same models."""
        structures = [series.structure for series in self.series]
        variances = [series.variances for series in self.series]
        return self.of(self.factors, indices, structures, variances, self.closures.unwatched.item())

    @property
    def almanac(self) -> Almanac:
        """The calendar, its cycles and its holidays."""
        return self.closures.almanac

    @property
    def first(self) -> int:
        """The first date."""
        return self.series[0].first

    @property
    def stop(self) -> int:
        """The date after the last."""
        return self.first + self.series[0].n_dates

    @cached_property
    def closed(self) -> np.ndarray:
        """By date, whether it was a known closure."""
        return self.closures.past()

    def unusual(self) -> np.ndarray:
        """Mark, in hindsight, the dates that were closed or wild, or whose sizes leapt unforeseen.

        A regression would learn from those to scale up whatever else was high on that date.
        """
        (readings,) = departures(self.factors[:1], self.indices[:1], self.closed)
        is_wild = wild_dates(readings, self.almanac, self.indices[0].periods)[:UNITS, 0].any(axis=0)
        is_wild |= np.abs(self.series[0].shock[SIZE, 0]) > _LEAP
        return is_wild | self.closures.recurring(in_hindsight=True) | self.closures.lasting()

    def realised(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give past effects as they were judged at the time, and the rows of items' `levels`.

        The effects are by row, date and part. A level's shocks stay with its items, whose own
        seasons can then tell if they repeat. An item without a level gets a row of zeros.
        """
        catalogue, *others = self.series
        by_factor = [catalogue.effect + catalogue.shock, *(series.effect for series in others)]
        first_row = np.cumsum([1, *(effect.shape[1] for effect in by_factor[:-1])])
        effects = np.concatenate([np.zeros_like(catalogue.effect), *by_factor], axis=1)[:UNITS]
        return effects.transpose(1, 2, 0), np.where(levels < 0, 0, levels + first_row[:, None])

    def outlook(
        self, levels: np.ndarray, origin: np.ndarray, period: np.ndarray
    ) -> tuple[Outlook, np.ndarray]:
        """Forecast the effects on occurrence and size, from the dates before each `origin`.

        Many rows are alike, so this gives the distinct forecasts, and each row's place among them.
        """
        place = np.zeros(len(period), np.int64)
        for column in (origin - self.first, period - self.first, *levels[1:]):
            low = column.min(initial=0)
            place = pd.factorize(place * (column.max(initial=0) - low + 1) + column - low)[0]
        distinct = np.zeros(place.max(initial=-1) + 1, int)
        distinct[place] = np.arange(len(place))
        origin, period = origin[distinct], period[distinct]
        total = np.zeros((len(Outlook._fields), UNITS, len(distinct)))
        for series, level in zip(self.series, levels[:, distinct], strict=True):
            if len(rows := np.flatnonzero(level >= 0)):
                total[..., rows] += series.outlook(level[rows], origin[rows], period[rows])
        return Outlook(*total), place

    def variance_of(
        self, parts: tuple[str, ...], levels: np.ndarray, origin: np.ndarray, period: np.ndarray
    ) -> np.ndarray:
        """Give the variance of some parts of `outlook`, by measure and row."""
        total, lead = np.zeros((UNITS, len(period))), period - origin + 1
        for series, level in zip(self.series, levels, strict=True):
            if len(rows := np.flatnonzero(level >= 0)):
                total[:, rows] += series.variance_of(parts, level[rows], lead[rows], period[rows])
        return total

    def units_against_forecast(
        self, origin: np.ndarray, period: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give past units over the catalogue's forecast, and the covariates' factor in that."""
        series, index, date = self.series[0], self.indices[0], period - self.first
        slopes = series.blocks[-1][-1, UNITS, 0, series.structure.states_of("covariates")]
        by_covariates = np.exp(index.readings().covariates[UNITS, 0, date] @ slopes)
        forecast = series.units_factor(origin, period) * by_covariates
        return index.tallies.units_factor()[0, date] / forecast, by_covariates

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving. Loading then runs no filter."""
        state = {"shared_factors": json_bytes([self.first, self.factors])}
        for k, (index, series) in enumerate(zip(self.indices, self.series, strict=True)):
            state |= index.tallies.state(f"tallies{k}") | prefixed(f"series{k}", series.state)
            state |= prefixed(f"variances{k}", series.variances._asdict())
        return state | prefixed("closures", self.closures.state)

    @classmethod
    def restored(cls, almanac: Almanac, state: Mapping[str, np.ndarray]) -> "SharedPart":
        """Undo `state`."""
        first, factors = json.loads(state["shared_factors"].tobytes())
        indices, series = [], []
        for k in range(len(factors)):
            indices.append(Index(first, Tallies.restored(f"tallies{k}", state)))
            variances = Variances(**unprefixed(f"variances{k}", state))
            series.append(
                Series.restored(almanac, variances, first, unprefixed(f"series{k}", state))
            )
        return cls(
            factors=tuple(Factor(*fields) for fields in factors),
            indices=tuple(indices),
            series=tuple(series),
            closures=Closures(almanac, first, **unprefixed("closures", state)),
        )
