"""Each item's filters: TSB-HB's counts at several half-lives, and the like for errors and season.

This is how they are kept and read. `recursions.py` advances them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.bundles import blank
from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES, Covariates
from tsbhb_pymc.dynamic.items.own_season import SeasonBins
from tsbhb_pymc.dynamic.items.records import (
    BIN,
    CHANGE,
    ITEM,
    KEPT_CHANGES,
    MOST_RUNGS,
    PRIOR,
    SLOPES,
    Record,
)
from tsbhb_pymc.dynamic.shared.almanac import Almanac

_LADDER = 4  # the ratio of one half-life to the one before
_WITHIN_HISTORY = 0.7  # a longer half-life could not be told from all time
_LEAST_SD = 0.01  # of log sizes, for an item that always sells the same
ALL_TIME_WORTH = 0.5  # in sales, of the all-time mean of log sizes to a recent one


def half_lives(longest_history: int) -> np.ndarray:
    """Give the ladder: 1, 4, 16, ... periods while well within the history, and then for ever."""
    rungs = _LADDER ** np.arange(MOST_RUNGS - 1.0)
    return np.append(
        rungs[(rungs < _WITHIN_HISTORY * longest_history) | (rungs <= _LADDER)], np.inf
    )


def sd_from_errors(errors: Any, n_errors: Any, sigma: Any) -> Any:
    """Give a standard deviation from a sum of absolute errors, with the prior's as one more."""
    return np.sqrt(np.pi / 2) * (errors + sigma) / (n_errors + 1) + _LEAST_SD


@dataclass(frozen=True, kw_only=True)
class FilterLayout:
    """What all items' filters keep track of."""

    longest_history: int
    half_life: np.ndarray
    season: SeasonBins
    year: SeasonBins
    covariates: Covariates
    whole: bool  # as the training window was

    @classmethod
    def of(
        cls, almanac: Almanac, longest_history: int, covariates: Covariates, whole: bool
    ) -> "FilterLayout":
        """Keep what a training window of this length can put to use."""
        return cls(
            longest_history=longest_history,
            half_life=half_lives(longest_history),
            season=SeasonBins.season(almanac),
            year=SeasonBins.year(almanac),
            covariates=covariates,
            whole=whole,
        )

    def rung_for(self, cycle: SeasonBins) -> int:
        """Choose the half-life that gives an item's level over a cycle."""
        wanted = cycle.span / 2
        return int(np.abs(np.log(self.half_life / wanted)).argmin())


class Snapshots(NamedTuple):
    """The filters as they stood at some forecasts' origins.

    Attributes
    ----------
    items, place : ndarray
        A record for each distinct item and origin, and each forecast's place among those.
    season_bins, year_bins, covariate_sums, slopes : ndarray
        By forecast. Of the bins there are only those in its target's `SeasonBins.window`.
    """

    items: Record
    place: np.ndarray
    season_bins: Record
    year_bins: Record
    covariate_sums: np.ndarray
    slopes: Record

    def take(self, rows: slice) -> "Snapshots":
        """Keep some forecasts."""
        place, used = pd.factorize(self.place[rows])
        return Snapshots(self.items.take(used), place, *(array[rows] for array in self[2:]))


class Filters(NamedTuple):
    """What is remembered of each item, which is the first axis of all these.

    Attributes
    ----------
    season_bins, year_bins : ndarray
        By bin. A last one has the sums of a wide bin that is under way, which would otherwise
        pass for last year's. In a first cycle all hold plain sums, which are then centred.
    covariate_sums : ndarray
        By half-life and covariate. A last column sums the periods.
    slopes : ndarray
        By covariate.
    changes : ndarray
        By part (occurrence, size): the candidate for a change, and then the latest changes.
    """

    items: Record
    season_bins: Record
    year_bins: Record
    covariate_sums: np.ndarray
    slopes: Record
    changes: Record

    @classmethod
    def before_data(cls, prior: Mapping[str, np.ndarray], layout: FilterLayout) -> "Filters":
        """Start from the items' priors."""
        n_items, n_columns = len(prior["mu0"]), len(layout.covariates.columns)
        items, slopes = blank(n_items, ITEM), blank((n_items, n_columns), SLOPES)
        for name in PRIOR:
            items[name] = prior[name]
        slopes["variance"] = layout.covariates.variances_between_items.T
        return cls(
            items=items,
            season_bins=blank((n_items, layout.season.n_bins + 1), BIN),
            year_bins=blank((n_items, layout.year.n_bins + 1), BIN),
            covariate_sums=np.zeros((n_items, len(HALF_LIVES), n_columns + 1 if n_columns else 0)),
            slopes=slopes,
            changes=blank((n_items, 2, 1 + KEPT_CHANGES), CHANGE),
        )

    def take(self, items: np.ndarray) -> "Filters":
        """Give copies of some items' filters."""
        return Filters(*(array.take(items, axis=0) for array in self))

    def snapshots(self, layout: FilterLayout, item: np.ndarray, period: np.ndarray) -> Snapshots:
        """Give what bears on forecasts of each `item` for a later `period`."""
        place, distinct = pd.factorize(item)
        season, year = (
            bins.take(item[:, None] * bins.shape[1] + cycle.window(period))
            for bins, cycle in [(self.season_bins, layout.season), (self.year_bins, layout.year)]
        )
        covariates = self.covariate_sums.take(item, axis=0), self.slopes.take(item, axis=0)
        return Snapshots(self.items.take(distinct), place, season, year, *covariates)

    @property
    def state(self) -> dict[str, np.ndarray]:
        """A view of each field under its name in a saved fit, with the item as its last axis."""
        parts = {
            "": self.items,
            "_season_bins": self.season_bins[:, :-1],
            "_year_bins": self.year_bins[:, :-1],
            "_year_open_bin": self.year_bins[:, -1:],
            "_covariates": self.covariate_sums,
            "_slopes": self.slopes,
            "_changes": self.changes,
        }
        return dict(
            field
            for name, part in parts.items()
            for field in _fields(f"memory_filters{name}", part)
        )

    @classmethod
    def restored(cls, layout: FilterLayout, state: Mapping[str, np.ndarray]) -> "Filters":
        """Undo `state`. Rows that a layout does not use may be missing."""
        filters = cls.before_data({name: state[f"memory_filters_{name}"] for name in PRIOR}, layout)
        for name, field in filters.state.items():
            np.array(field, copy=None, ndmin=state[name].ndim)[: len(state[name])] = state[name]
        return filters


def _fields(name: str, records: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if records.dtype.names is None:
        yield name, np.asarray(records).T
    for field in records.dtype.names or ():
        yield from _fields(f"{name}_{field}", records[field])


def size_sd(items: Record) -> np.ndarray:
    """Give the standard deviation of each item's log sizes, from its slow errors."""
    return sd_from_errors(items.slow_errors, items.n_errors, items.sigma)


def traits(items: Record, layout: FilterLayout, place: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Give the `dependence.traits` of forecasts, each of the item at its `place`."""
    errors = np.array([items.quick_errors[place], items.slow_errors[place]])
    n_sales = items.sales[place, len(layout.half_life) - 1]
    return dependence.traits(n_sales, items.periods[place], errors, lead)
