"""Forecasts from inside a history."""

from typing import NamedTuple

import numpy as np

from tsbhb_pymc.panel.sparse import SparsePanel


class Origins(NamedTuple):
    """Each forecast's item, first unseen period, and target."""

    item: np.ndarray
    origin: np.ndarray
    period: np.ndarray

    def of_targets(self, panel: SparsePanel, by_cell: np.ndarray) -> np.ndarray:
        """Pick the targets' values from columns by cell of a panel, if there are any."""
        return by_cell[:, panel.position(self.item, self.period)] if len(by_cell) else by_cell
