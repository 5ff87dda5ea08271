"""Later periods as the checks see them, beside the fit's own paths through them."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.criticism.verdicts import CannotRunError, require
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.forecasting.sums import joint_paths
from tsbhb_pymc.laws.predictive import whole_units
from tsbhb_pymc.panel.sparse import sample_of_items

_N_PATHS, _MOST_CELLS, _FEWEST_CELLS = 200, 150_000, 100


@dataclass(frozen=True)
class Futures:
    """The test periods, and paths that have seen none of them.

    Attributes
    ----------
    given, held : Holdout
        All test periods, as they were given and with each sell-out completed by a draw.
    sample : Holdout
        Those of `held` that have `paths`. A large panel is represented by a sample of items.
    paths : ndarray
        By path and period. Items share good and bad dates as far as the model says they do.
    """

    record: FitRecord
    given: Holdout
    held: Holdout
    sample: Holdout
    paths: np.ndarray

    @classmethod
    def of(cls, record: FitRecord, given: Holdout | None, rng: np.random.Generator) -> "Futures":
        """Simulate them."""
        if given is None:
            raise CannotRunError("No test data were given.")
        enough = f"It needs at least {_FEWEST_CELLS} test periods over all items."
        require(len(given.y) >= _FEWEST_CELLS, enough)
        require(record.posterior.stats.m.any(), "It needs a sale in the fitted history.")
        held, item = given.completed(record, rng), given.targets.item
        sample = held[sample_of_items(np.bincount(item), _MOST_CELLS, rng)[item]]
        paths = joint_paths(record.posterior, sample.targets, _N_PATHS, rng)
        if record.posterior.whole:
            paths[paths > 0] = whole_units(paths[paths > 0])
        return cls(record, given, held, sample, paths)

    def is_late(self) -> np.ndarray:
        """Mark the later half of each item's periods in the sample."""
        item = self.sample.targets.item
        n = np.bincount(item)
        return np.arange(len(item)) - (np.cumsum(n) - n)[item] >= (n // 2)[item]
