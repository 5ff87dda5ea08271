"""Deciding something for each item from the law of its next order cycle."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.demand.cycle import CycleDemand, Pipeline, Supply
from tsbhb_pymc.inventory.demand.simulated import ForcedSale, SimulatedDemand
from tsbhb_pymc.inventory.demand.transform import Transform
from tsbhb_pymc.inventory.terms import lead_times
from tsbhb_pymc.laws.predictive import whole_units
from tsbhb_pymc.messages import progress, require_extra
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.posterior.abilities import FixedPaths, Simulator, offers
from tsbhb_pymc.posterior.draws import chunks, in_turn
from tsbhb_pymc.posterior.targets import Targets

Columns = dict[str, np.ndarray]
# Takes some items' law and their share of what is given. Its column "highest" is the largest
# level that it looked at, which the law must resolve.
Decide = Callable[[CycleDemand, Mapping[str, np.ndarray]], Columns]
# Items times periods in a block, which bounds the memory of its laws.
BLOCK_CELLS = 100_000
# Simulation is slow, so its blocks are so many times smaller, to show progress.
_SIMULATED_BLOCKS = 10
# Nearly all items need one grid or two. One that none of so many suits is simulated.
_MOST_PASSES = 8
# With fewer steps under a level, interpolating within one of them would show in the result.
_FEWEST_STEPS = 12
# A level above this share of the grid lies in its last step or two, or in the guessed tail.
_USABLE_SHARE = 0.98
# A new grid runs to so many times the level found. A coarse grid's level is the less certain.
_REACH_AFTER_COARSE, _REACH_AFTER_SHORT = 2, 1.5


@dataclass(frozen=True, kw_only=True)
class OrderCycles:
    """One cycle of each of some items.

    Attributes
    ----------
    targets : Targets
        Their periods, item after item.
    aim : ndarray
        About the highest quantile level that matters.
    given : mapping
        By item, whatever else a decision needs.
    lead_sd : ndarray or None
        How much the lead times vary. Then `periods` allow for the longest.
    """

    targets: Targets
    lead: np.ndarray
    periods: np.ndarray
    aim: np.ndarray
    given: Mapping[str, np.ndarray]
    pipeline: Pipeline | None = None
    lead_sd: np.ndarray | None = None

    @property
    def varies(self) -> np.ndarray:
        """Whether each item's lead time does."""
        return np.zeros(len(self.lead), bool) if self.lead_sd is None else self.lead_sd > 0

    @functools.cached_property
    def _first(self) -> np.ndarray:
        return np.cumsum(self.periods) - self.periods

    def __getitem__(self, items: np.ndarray) -> "OrderCycles":
        return OrderCycles(
            targets=self.targets[spread(self._first[items], self.periods[items])[1]],
            lead=self.lead[items],
            periods=self.periods[items],
            aim=self.aim[items],
            given={name: x[items] for name, x in self.given.items()},
            pipeline=self.pipeline and self.pipeline[items],
            lead_sd=None if self.lead_sd is None else self.lead_sd[items],
        )


def _supply(own: OrderCycles) -> Supply | None:
    return own.pipeline.supply() if own.pipeline else None


def _by_transform(
    posterior: Simulator, own: OrderCycles, decide: Decide
) -> Iterator[tuple[np.ndarray, Columns]]:
    """Decide for the items that a grid can hold, with a new grid where the first did not suit."""
    lead, periods = int(own.lead[0]), int(own.periods[0])
    if own.varies.any() or (scenarios := posterior.scenarios(own.targets, periods)) is None:
        return
    transform = Transform.of(scenarios, lead, periods, _supply(own))
    items, reach = np.arange(len(own.lead)), transform.reach(own.aim)
    for _ in range(_MOST_PASSES):
        again = []
        for some, cycle in transform.cycles(items, reach.copy(), own.aim):
            found = decide(cycle, {name: x[some] for name, x in own.given.items()})
            level, grid = found["highest"], cycle.total
            exact = grid.whole & (grid.step == 1)
            coarse = ~exact & (level > 0) & (level < _FEWEST_STEPS * grid.step)
            unfit = coarse | (level > _USABLE_SHARE * grid.end)
            reach[some] = np.where(
                coarse, _REACH_AFTER_COARSE * level + grid.step, _REACH_AFTER_SHORT * level
            )
            again.append(some[unfit])
            yield some[~unfit], {name: x[~unfit] for name, x in found.items()}
        if not (again and len(items := np.concatenate(again))):
            return


def _arrivals(
    own: OrderCycles, n_paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give by path and item the periods until this order arrives, and until the next one does."""
    if own.lead_sd is None or not own.varies.any():
        return own.lead[None, :1], own.periods[None, :1]
    review = own.periods - lead_times.longest(own.lead, own.lead_sd)
    this, following = (lead_times.drawn(own.lead, own.lead_sd, n_paths, rng) for _ in range(2))
    return np.minimum(this, review + following), review + following


def _simulated(
    posterior: Simulator, own: OrderCycles, n_paths: int, rng: np.random.Generator
) -> Iterator[SimulatedDemand]:
    """Simulate some paths at a time, so that a very long cycle stays small in memory."""
    periods, supply = int(own.periods[0]), _supply(own)
    arrival, end = _arrivals(own, n_paths, rng)
    draw = in_turn(posterior.n_draws, n_paths, rng)
    for some in chunks(n_paths, len(own.targets)):
        rows = some if own.varies.any() else slice(None)
        sales = ForcedSale(arrival[rows], end[rows], periods)
        paths = posterior.paths(own.targets, draw[some], rng, sales)
        if posterior.whole:
            paths[paths > 0] = whole_units(paths[paths > 0])
        yield sales.cycle_demand(paths, supply)


def _by_simulation(
    posterior: Simulator, own: OrderCycles, decide: Decide, n_samples: int, rng: np.random.Generator
) -> Columns:
    limits.check_rows(n_samples * int(own.periods[0]), "One item's paths")
    parts = list(_simulated(posterior, own, n_samples, rng))
    ran_out = np.array([part.shortage_before for part in parts])
    cycle = SimulatedDemand(
        lead=np.concatenate([part.lead for part in parts]),
        total=np.concatenate([part.total for part in parts]),
        review=np.concatenate([part.review for part in parts]),
        weight=np.concatenate([part.weight for part in parts]),
        shortage_before=np.average(ran_out, axis=0, weights=[len(part.lead) for part in parts]),
    )
    return decide(cycle, own.given)


def _joined(pieces: list[tuple[np.ndarray, Columns]]) -> Columns:
    order = np.argsort(np.concatenate([items for items, _ in pieces]))
    return {k: np.concatenate([found[k] for _, found in pieces])[order] for k in pieces[0][1]}


def _block(
    posterior: Simulator,
    cycles: OrderCycles,
    decide: Decide,
    n_samples: int,
    seed: np.random.SeedSequence,
) -> Columns:
    rng, pieces = np.random.default_rng(seed), []
    lengths = pd.DataFrame(
        {"lead": cycles.lead, "periods": cycles.periods, "varies": cycles.varies}
    )
    for (_, periods, _), items in lengths.groupby(list(lengths)).indices.items():
        left = np.ones(len(items), bool)
        for some, found in _by_transform(posterior, cycles[items], decide):
            pieces.append((items[some], found))
            left[some] = False
        for rows in chunks(int(left.sum()), n_samples * periods) if left.any() else ():
            some = items[left][rows]
            pieces.append((some, _by_simulation(posterior, cycles[some], decide, n_samples, rng)))
    return _joined(pieces)


def _for_a_worker(posterior: Any, cycles: OrderCycles) -> tuple[Simulator, OrderCycles]:
    """Keep just these items of the posterior."""
    keep = np.bincount(cycles.targets.item, minlength=len(posterior.group)) > 0
    targets = replace(cycles.targets, item=(np.cumsum(keep) - 1)[cycles.targets.item])
    return posterior.take(keep), replace(cycles, targets=targets)


def decided(
    posterior: Simulator,
    cycles: OrderCycles,
    decide: Decide,
    n_samples: int,
    random_seed: int | None,
    *,
    on_dask: bool = False,
    shown: str = "",
) -> Columns:
    """Give `decide`'s columns for all items, a block at a time. `shown` names any progress."""
    if offers(posterior, FixedPaths):
        n_samples = posterior.n_draws
    ends = np.cumsum(cycles.periods)
    simulated = posterior.n_draws > 1 or cycles.varies.any()
    cells = BLOCK_CELLS // _SIMULATED_BLOCKS if simulated else BLOCK_CELLS
    edges = np.unique([0, *np.searchsorted(ends, np.arange(cells, ends[-1], cells)), len(ends)])
    blocks = (cycles[np.arange(a, b)] for a, b in itertools.pairwise(edges))
    seeded = zip(blocks, np.random.SeedSequence(random_seed).spawn(len(edges) - 1), strict=True)
    if on_dask:
        dask = require_extra("dask", "dask")
        task, hold = dask.delayed(_block), functools.partial(dask.delayed, traverse=False)
        tasks = [
            task(*map(hold, (*_for_a_worker(posterior, block), decide)), n_samples, seed)
            for block, seed in seeded
        ]
        found = dask.compute(*tasks)
    else:
        counted = progress(seeded, len(edges) - 1, shown)
        found = [_block(posterior, block, decide, n_samples, seed) for block, seed in counted]
    return {
        name: np.concatenate([x[name] for x in found]) for name in found[0] if name != "highest"
    }
