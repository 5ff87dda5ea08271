"""The season and the covariates: effects on occurrence and size that all items share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import SparsePanel

# The rows of every array of effects.
LOG_ODDS, LOG_SIZE = 0, 1


@dataclass(frozen=True)
class Effects:
    """Shifts of the log odds of a sale (first row) and of the log size (second row).

    Attributes
    ----------
    season : ndarray
        A column for each position in the season.
    slopes : ndarray
        A column for each covariate.
    logged : ndarray
        Whether each covariate acts through its log, as one that is always positive does.
    centre : ndarray
        By item and covariate, the value that has no effect: the item's mean in training. A later
        item takes the panel's mean or, as prices differ between items, its own first logged value.
    usual : ndarray
        The panel's mean of each covariate that is not logged; otherwise NaN.
    """

    calendar: Calendar
    names: tuple[str, ...]
    season: np.ndarray
    slopes: np.ndarray
    logged: np.ndarray
    centre: np.ndarray
    usual: np.ndarray

    def features(self, covariates: Mapping[str, np.ndarray], n_rows: int) -> np.ndarray:
        """Give a column for each covariate, on the scale on which it acts."""
        columns = np.empty((n_rows, len(self.names)))
        for i, name in enumerate(self.names):
            x = covariates.get(name, np.full(n_rows, np.nan))
            if np.isnan(x).any():
                raise InputError(
                    f"The covariate {name!r} is missing in {np.isnan(x).sum():,} observed periods. "
                    "Fill it in, or leave those periods' demand blank."
                )
            if self.logged[i] and (x <= 0).any():
                raise InputError(
                    f"The covariate {name!r} was always positive, so it acts through its log, but "
                    f"now it is {x.min():g}. Correct it, or fit again on data with such values."
                )
            columns[:, i] = np.log(x) if self.logged[i] else x
        return columns

    def _observed(self, panel: SparsePanel) -> tuple[np.ndarray, np.ndarray]:
        item, _, demand = panel.cells()
        seen = ~np.isnan(demand)
        return item[seen], self.features(
            {k: x[seen] for k, x in panel.covariates.items()}, int(seen.sum())
        )

    def centred_on(self, panel: SparsePanel) -> "Effects":
        """Centre the covariates on the items' means."""
        if not self.names:
            return self
        item, features = self._observed(panel)
        usual, means = (
            np.where(self.logged, np.nan, features.mean(axis=0)),
            item_means(item, features, panel.n_items),
        )
        return replace(self, centre=np.where(np.isnan(means), usual, means), usual=usual)

    def with_first_values(self, panel: SparsePanel) -> "Effects":
        """Centre what has no centre yet on its first value."""
        if not np.isnan(self.centre).any():
            return self
        item, features = self._observed(panel)
        first = np.full(self.centre.shape, np.nan)
        first[item[::-1]] = features[::-1]
        return replace(self, centre=np.where(np.isnan(self.centre), first, self.centre))

    def shifts(
        self, item: np.ndarray, period: np.ndarray, covariates: Mapping[str, np.ndarray] | None
    ) -> np.ndarray:
        """Give both shifts for each (item, period). With None, covariates are at their usual."""
        shifts = self.season[:, self.calendar.season(period, self.season.shape[1])]
        if self.names and covariates is not None:
            shifts = (
                shifts
                + self.slopes
                @ np.nan_to_num(self.features(covariates, len(item)) - self.centre[item]).T
            )
        return np.clip(shifts, -30, 30)


def item_means(item: np.ndarray, columns: np.ndarray, n_items: int) -> np.ndarray:
    """Average each column by item; NaN for an item with no row."""
    sums = np.zeros((n_items, columns.shape[1]))
    np.add.at(sums, item, columns)
    return ratio(sums, np.bincount(item, minlength=n_items)[:, None], np.nan)
