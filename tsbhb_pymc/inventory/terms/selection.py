"""The items that stock is decided for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.forecasting.record import FitRecord, find_items
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Selection:
    """The sorted places of some `items` of a panel, and whether goods come in `whole` units."""

    panel: SparsePanel
    items: np.ndarray
    whole: bool

    @classmethod
    def of(cls, record: FitRecord, items: Any) -> "Selection":
        """Choose a fit's items by their ids. None chooses all."""
        whole = record.posterior.whole
        # Joining the updates is work, which only past prices and past fractions need.
        panel = record.latest if whole and not record.latest.covariates else record.joined
        places = np.arange(panel.n_items) if items is None else np.sort(find_items(record, items))
        return cls(panel, places, whole)

    @classmethod
    def all_of(cls, panel: SparsePanel) -> "Selection":
        """Choose all items of a panel."""
        return cls(panel, np.arange(panel.n_items), is_whole(panel.value))

    def among_all(self, values: np.ndarray) -> np.ndarray:
        """Give the items that were not chosen a 0."""
        of_all = np.zeros(self.panel.n_items, values.dtype)
        of_all[self.items] = values
        return of_all
