"""The periods that a model is asked to predict, and those that it is asked to take in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Targets:
    """Periods to predict: each one's item, period number and covariates."""

    item: np.ndarray
    period: np.ndarray
    covariates: Mapping[str, np.ndarray] | None = None  # None leaves them at their usual values

    def __len__(self) -> int:
        return len(self.item)

    def __getitem__(self, rows: np.ndarray | slice) -> "Targets":
        covariates = self.covariates and {
            name: values[rows] for name, values in self.covariates.items()
        }
        return Targets(self.item[rows], self.period[rows], covariates)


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
