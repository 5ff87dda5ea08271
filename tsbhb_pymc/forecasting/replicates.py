"""What a datatree observes of a history, and replicates of the same."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.laws.predictive import whole_units
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import Replicator
from tsbhb_pymc.posterior.draws import chunks
from tsbhb_pymc.posterior.targets import Targets

# Enough for a rootogram. Each is replicated for every draw.
MOST_OBSERVATIONS = 1000


@dataclass(frozen=True)
class Observations:
    """A sample of the periods whose demand a history has exactly, and that demand."""

    history: SparsePanel
    targets: Targets
    demand: np.ndarray
    whole: bool

    @classmethod
    def of(cls, history: SparsePanel, items: np.ndarray, whole: bool) -> "Observations":
        """Sample the periods of these items. The sample is the same each time."""
        ends = np.cumsum(history.length[items])
        size = min(MOST_OBSERVATIONS, ends[-1])
        cell = np.sort(np.random.default_rng(0).choice(ends[-1], size, replace=False))
        run = np.searchsorted(ends, cell, "right")
        item, period = items[run], history.stop[items[run]] - (ends[run] - cell)
        stored = np.append(history.position(history.item, history.period), np.iinfo(int).max)
        wanted = history.position(item, period)
        line = np.searchsorted(stored, wanted)
        demand = np.where(stored[line] == wanted, np.append(history.value, 0)[line], 0)
        seen = ~np.isnan(demand) & ~history.bounds_among(item, period)
        return cls(history, Targets(item, period)[seen], _typed(demand[seen], whole), whole)

    def replicated(
        self, posterior: Replicator, draw: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate the demand once for each of the given draws."""
        if not posterior.varies_in_time:
            pieces = chunks(len(draw), len(self.targets))
            paths = [posterior.paths(self.targets, draw[rows], rng) for rows in pieces]
            return _typed(np.vstack(paths), self.whole)
        law = posterior.looking_back(self.history, posterior.n_draws).law(self.targets)
        shape = len(draw), len(self.targets)
        sizes = np.exp(law.size.log_quantile(rng.random(shape)))
        return _typed(sizes * (rng.random(shape) < law.p), self.whole)


def _typed(demand: np.ndarray, whole: bool) -> np.ndarray:
    """Give whole numbers as integers, by which ArviZ knows counts."""
    if not whole:
        return demand
    return np.where(demand > 0, np.minimum(whole_units(demand), 2**53), 0).astype(np.int64)
