"""The periods that a model is asked to predict, and those that it is asked to take in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Targets:
    """Periods to predict: each one's item, period number and covariates.

    What a covariate does may depend on its values before the target. So list each item's periods
    in order and without gaps, and then take rows: those remember the list that they are `cut_from`,
    and their places in it.
    """

    item: np.ndarray
    period: np.ndarray
    covariates: Mapping[str, np.ndarray] | None = None  # None leaves them at their usual values
    cut_from: "tuple[Targets, np.ndarray] | None" = None

    def __len__(self) -> int:
        return len(self.item)

    def __getitem__(self, rows: np.ndarray | slice) -> "Targets":
        if not self.covariates:
            return Targets(self.item[rows], self.period[rows], self.covariates)
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        whole, place = self.cut_from or (self, self._places)
        return Targets(self.item[rows], self.period[rows], covariates, (whole, place[rows]))

    @cached_property
    def _places(self) -> np.ndarray:
        return np.arange(len(self))

    def planned(self, rows: np.ndarray, period: np.ndarray) -> dict[str, np.ndarray]:
        """Give the covariates of some rows' items in periods up to theirs; NaN if not listed."""
        whole, place = self.cut_from or (self, self._places)
        place = np.maximum(place[rows] - (self.period[rows] - period), 0)
        is_listed = (whole.item[place] == self.item[rows]) & (whole.period[place] == period)
        given = whole.covariates or {}
        return {name: np.where(is_listed, x[place], np.nan) for name, x in given.items()}


def observed_periods(
    history: SparsePanel, items: np.ndarray
) -> tuple[Targets, np.ndarray, np.ndarray]:
    """List these items' observed periods, with their demand and their place in `items`."""
    item, period, demand = history.take(history.marked(items)).cells()
    seen, order = ~np.isnan(demand), np.argsort(items)
    return Targets(items[order][item], period)[seen], demand[seen], order[item[seen]]


@dataclass(frozen=True)
class LaterPeriods:
    """What an update brings.

    Attributes
    ----------
    panel : SparsePanel
        Every item, known or new, from where the fit left it.
    place : ndarray
        Each known item's place in that panel.
    group : ndarray
        The group of each of its items.
    """

    panel: SparsePanel
    place: np.ndarray
    group: np.ndarray
