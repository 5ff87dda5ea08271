"""A cycle's demand by the Fourier transform, which needs no simulation.

`grids` chooses each item's grid and `fourier` computes on it. Here items are sorted into batches,
and their laws put together as cycles.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import Supply
from tsbhb_pymc.inventory.demand.fourier import GridBatch, GridLaw
from tsbhb_pymc.inventory.demand.grids import Grids, chosen_grids, guessed_reach, widest_step
from tsbhb_pymc.inventory.demand.lattice import Lattice, LatticeDemand
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.lines import alike
from tsbhb_pymc.posterior.threads import in_threads

# Items times points times scenarios in a batch. More would leave the processor's cache, and fewer
# would spend the time in Python.
_BATCH_CELLS = 60_000
# Up to so many items times points, short grids share a lattice, and so one call of a rule.
_SHARED_CELLS = 100_000
# Levels are sought up to so many times the grid's length, which tells how long it should have been.
_FARTHEST_LEVEL = 4
_WORTH_THREADS = 10_000  # items times periods


def _batches(items: np.ndarray, grids: Grids) -> Iterator[np.ndarray]:
    """Cut items into batches that share their numbers of points and of nodes."""
    shape = np.array([grids.points, grids.rate_nodes, grids.size_nodes])[:, items]
    for places in alike(*shape):
        at_once = max(_BATCH_CELLS // shape[:, places[0]].prod(), 1)
        yield from np.array_split(items[places], -(-len(places) // at_once))


def _shortage_before(lead: Lattice, never_short: Lattice, supply: Supply) -> np.ndarray:
    """Give the chance of running short at any time before the new order arrives."""
    cap = lead.supply
    on_grid = np.minimum(cap, lead.end)
    # Beyond the grid, the tail must not be confused with the totals that were dropped.
    enough = never_short.cdf(on_grid) + lead.cdf(cap) - lead.cdf(on_grid)
    owed_at_first = supply.through[:, 0] < 0
    return np.where(owed_at_first, 1, np.clip(1 - enough, 0, 1))


class Transform:
    """Items with one lead time and one review period, and the moments that their grids follow."""

    def __init__(
        self, scenarios: Scenarios, lead: int, periods: int, supply: Supply | None
    ) -> None:
        self.scenarios, self.lead, self.periods = scenarios, lead, periods
        self.total, self.review = scenarios.moments(range(periods), range(lead, periods))
        # Without a lead time the supply limits nothing, like an empty store whose customers wait.
        empty = Supply(np.zeros((len(self.total.mean), 1)), lost_sales=False, watched=False)
        self.supply = supply if supply and lead else empty
        self._widest_step = widest_step(scenarios, self.total, self.review, self.supply.lost_sales)

    def reach(self, aim: np.ndarray) -> np.ndarray:
        """Guess how far the grids must run to hold the quantile at `aim`."""
        cap = np.where(self.supply.lost_sales, self.supply.by_end_of(self.lead), np.inf)
        return guessed_reach(self.total, self.review, cap, aim)

    def _laws(self, grids: Grids, items: np.ndarray) -> list[GridLaw]:
        step, *shape = (values[items] for values in grids)
        batch = GridBatch(self.scenarios[items], step, *(int(count[0]) for count in shape))
        return batch.laws(self.lead, self.periods, self.supply[items])

    def _cycle(self, items: np.ndarray, grids: Grids, laws: list[list[GridLaw]]) -> LatticeDemand:
        supply, points = self.supply[items], grids.points[items]
        cap, on_grid = supply.by_end_of(self.lead), np.arange(points.max()) < points[:, None]

        def joined(*pieces: GridLaw) -> Lattice:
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

        lead, total, *never_short = map(joined, *laws)
        lead_mean = self.total.mean[items] - self.review.mean[items]
        if supply.lost_sales:
            lead_mean = np.where(cap <= lead.end, cap - lead.left(cap), lead_mean)
        return LatticeDemand(
            lead=lead,
            total=total,
            mean=lead_mean + self.review.mean[items],
            sd=np.sqrt(self.total.variance[items]),
            review_demand=self.review.mean[items],
            sale_chance=1 - self.review.no_sale[items],
            highest=_FARTHEST_LEVEL * total.end,
            shortage_before=_shortage_before(lead, never_short[0], supply) if never_short else 0.0,
        )

    def cycles(
        self, items: np.ndarray, reach: np.ndarray, aim: np.ndarray
    ) -> Iterator[tuple[np.ndarray, LatticeDemand]]:
        """Give the laws of those `items` that a grid can hold, some at a time."""
        grids = chosen_grids(self.scenarios, self.total, self._widest_step, reach, aim)
        held = (grids.points > 0) & (grids.rate_nodes > 0) & (grids.size_nodes > 0)
        items = items[held[items]]
        is_long = not self.scenarios.steady and len(items) * self.periods >= _WORTH_THREADS
        for places in alike(np.maximum(len(items) * grids.points[items], _SHARED_CELLS)):
            batches = list(_batches(items[places], grids))
            # A steady batch, or a few items' batches, are too little work to hand to a thread.
            apply = in_threads if is_long else map
            some, laws = np.concatenate(batches), list(apply(partial(self._laws, grids), batches))
            yield some, self._cycle(some, grids, laws)
