"""A cycle's demand by the Fourier transform, which needs no simulation.

`grids` chooses each item's grid and `fourier` computes on it. Here items are sorted into batches,
and their laws put together as cycles.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import Supply
from tsbhb_pymc.inventory.demand.fourier import CycleLaws, GridBatch, GridLaw
from tsbhb_pymc.inventory.demand.grids import Grids, chosen_grids, guessed_reach, widest_step
from tsbhb_pymc.inventory.demand.lattice import Lattice, LatticeDemand
from tsbhb_pymc.laws.scenarios import Scenarios, TotalMoments
from tsbhb_pymc.panel.lines import alike

# Items times points times scenarios in a batch. More would leave the processor's cache, and fewer
# would spend the time in Python.
_BATCH_CELLS = 60_000
# Items times the most points among them, about which a rule is asked at once, for the same reasons.
_RULE_CELLS = 100_000


def _batches(items: np.ndarray, grids: Grids) -> Iterator[np.ndarray]:
    """Cut the items that a grid can hold into batches of one shape, by rising number of points."""
    shape = np.array([grids.points, grids.rate_nodes, grids.size_nodes])[:, items]
    for places in alike(*shape):
        if cells := shape[:, places[0]].prod():
            at_once = max(_BATCH_CELLS // cells, 1)
            yield from np.array_split(items[places], -(-len(places) // at_once))


def _gathered(batches: Iterable[np.ndarray], points: np.ndarray) -> list[list[np.ndarray]]:
    """Put batches together, so that a few items on many grids cost only one call of a rule."""
    gathered: list[list[np.ndarray]] = []
    for batch in batches:
        if gathered and sum(map(len, [*gathered[-1], batch])) * points[batch[0]] <= _RULE_CELLS:
            gathered[-1].append(batch)
        else:
            gathered.append([batch])
    return gathered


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

    def _laws(self, grids: Grids, items: np.ndarray) -> CycleLaws:
        step, *shape = (values[items] for values in grids)
        batch = GridBatch(self.scenarios[items], step, *(int(count[0]) for count in shape))
        return batch.laws(self.lead, self.periods, self.supply[items] if self.supply else None)

    def _cycle(self, items: np.ndarray, grids: Grids, laws: list[CycleLaws]) -> LatticeDemand:
        supply, points = self.supply[items] if self.supply else None, grids.points[items]
        cap = supply.by_end_of(self.lead) if supply else np.zeros(len(items))
        on_grid = np.arange(points.max()) < points[:, None]

        def joined(pieces: list[GridLaw]) -> Lattice:
            chances = np.zeros(on_grid.shape)
            chances[on_grid] = np.concatenate([piece.chances.ravel() for piece in pieces])
            return Lattice(
                chances=chances,
                points=points,
                zero=np.concatenate([piece.zero for piece in pieces]),
                atom=np.concatenate([piece.atom for piece in pieces]),
                step=grids.step[items],
                whole=self.scenarios.whole,
                supply=cap,
            )

        lead = joined([batch.lead for batch in laws])
        lead_mean = self.total.mean[items] - self.review.mean[items]
        shortage_before = np.full(len(items), np.nan if supply else 0.0)
        if supply and supply.watched:
            never_short = joined([batch.never_short for batch in laws])
            shortage_before = _shortage_before(lead, never_short, supply)
        if supply and supply.lost_sales:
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
        """Give the laws of those `items` that a grid can hold, some at a time."""
        grids = chosen_grids(self.scenarios, self.total, self._widest_step, reach, aim)
        for batches in _gathered(_batches(items, grids), grids.points):
            laws = list(map(partial(self._laws, grids), batches))
            some = np.concatenate(batches)
            yield some, self._cycle(some, grids, laws)
