"""A cycle's demand by the Fourier transform, which needs no simulation.

`grids` chooses each item's grid and `fourier` computes on it. Here items are sorted into batches,
and their laws put together as cycles.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.demand.cycle import Supply
from tsbhb_pymc.inventory.demand.fourier import CycleLaws, GridBatch, GridLaw
from tsbhb_pymc.inventory.demand.grids import Grids, chosen_grids, guessed_reach, widest_step
from tsbhb_pymc.inventory.demand.lattice import Lattice, LatticeDemand
from tsbhb_pymc.laws.scenarios import Scenarios, TotalMoments

# Items times points times scenarios in a batch. More would leave the processor's cache, and fewer
# would spend the time in Python.
_BATCH_CELLS = 60_000


def _shortage_before(lead: Lattice, never_short: Lattice, supply: Supply) -> np.ndarray:
    """Give the chance of running short at any time before the new order arrives."""
    cap = lead.supply
    on_grid = np.minimum(cap, lead.end)
    # Beyond the grid, the tail must not be confused with the totals that were dropped.
    enough = never_short.cdf(on_grid) + lead.cdf(cap) - lead.cdf(on_grid)
    owed_at_first = supply.through[:, 0] < 0
    return np.where(owed_at_first, 1, np.clip(1 - enough, 0, 1))


@dataclass(frozen=True, kw_only=True)
class Transform:
    """Items with one lead time and one review period, and the moments that their grids follow."""

    scenarios: Scenarios
    lead: int
    periods: int
    supply: Supply | None
    total: TotalMoments
    review: TotalMoments

    @classmethod
    def of(cls, own: Scenarios, lead: int, periods: int, supply: Supply | None) -> "Transform":
        """Find the moments. Without a lead time, the supply limits nothing."""
        total, review = own.moments(range(periods), range(lead, periods))
        supply = supply if lead else None
        return cls(
            scenarios=own, lead=lead, periods=periods, supply=supply, total=total, review=review
        )

    @property
    def _cap(self) -> np.ndarray:
        """The most that the lead time can sell."""
        if self.supply and self.supply.lost_sales:
            return self.supply.by_end_of(self.lead)
        return np.full(len(self.total.mean), np.inf)

    @cached_property
    def _widest_step(self) -> np.ndarray:
        capped = bool(np.isfinite(self._cap).any())
        return widest_step(self.scenarios, self.total, self.review, capped)

    def reach(self, aim: np.ndarray) -> np.ndarray:
        """Guess how far the grids must run to hold the quantile at `aim`."""
        return guessed_reach(self.total, self.review, self._cap, aim)

    def _batches(
        self, items: np.ndarray, points: int, grids: Grids
    ) -> Iterator[tuple[np.ndarray, CycleLaws]]:
        """Give the laws of items that have one number of points, a batch at a time."""
        by_nodes = pd.Series(items).groupby([grids.rate_nodes[items], grids.size_nodes[items]])
        for (rate_nodes, size_nodes), places in by_nodes.indices.items():
            at_once = max(_BATCH_CELLS // (points * rate_nodes * size_nodes), 1)
            for batched in np.array_split(items[places], -(-len(places) // at_once)):
                scenarios, step = self.scenarios[batched], grids.step[batched]
                batch = GridBatch(scenarios, step, points, rate_nodes, size_nodes)
                supply = self.supply[batched] if self.supply else None
                yield batched, batch.laws(self.lead, self.periods, supply)

    def _cycle(self, items: np.ndarray, step: np.ndarray, laws: list[CycleLaws]) -> LatticeDemand:
        supply = self.supply[items] if self.supply else None
        cap = supply.by_end_of(self.lead) if supply else np.zeros(len(items))

        def joined(pieces: list[GridLaw]) -> Lattice:
            return Lattice(
                chances=np.concatenate([piece.chances for piece in pieces]),
                zero=np.concatenate([piece.zero for piece in pieces]),
                atom=np.concatenate([piece.atom for piece in pieces]),
                step=step,
                whole=self.scenarios.whole,
                supply=cap,
            )

        lead = joined([batch.lead for batch in laws])
        lead_mean = self.total.mean[items] - self.review.mean[items]
        shortage_before = np.zeros(len(items))
        if supply:
            never_short = joined([batch.never_short for batch in laws])
            shortage_before = _shortage_before(lead, never_short, supply)
            if supply.lost_sales:
                lead_mean = np.where(cap <= lead.end, cap - lead.left(cap), lead_mean)
        return LatticeDemand(
            lead=lead,
            total=joined([batch.total for batch in laws]),
            lead_mean=lead_mean,
            review_mean=self.review.mean[items],
            variance=self.total.variance[items],
            no_sale=self.review.no_sale[items],
            shortage_before=shortage_before,
        )

    def cycles(
        self, items: np.ndarray, reach: np.ndarray, aim: np.ndarray
    ) -> Iterator[tuple[np.ndarray, LatticeDemand]]:
        """Give the laws of those `items` that a grid can hold, for each number of points."""
        grids = chosen_grids(self.scenarios, self.total, self._widest_step, reach, aim)
        held = (grids.points > 0) & (grids.rate_nodes > 0) & (grids.size_nodes > 0)
        items = items[held[items]]
        for points in np.unique(grids.points[items]).tolist():
            batches = list(self._batches(items[grids.points[items] == points], points, grids))
            alike = np.concatenate([batched for batched, _ in batches])
            yield alike, self._cycle(alike, grids.step[alike], [laws for _, laws in batches])
