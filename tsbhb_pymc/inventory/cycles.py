"""Deciding something for each item from the law of its next order cycle."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import CycleDemand, Supply
from tsbhb_pymc.inventory.demand.simulated import ForcedSale, SimulatedDemand
from tsbhb_pymc.inventory.demand.transform import Transform
from tsbhb_pymc.inventory.terms import lead_times
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.laws.predictive import whole_units
from tsbhb_pymc.messages import progress, require_extra
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.lines import alike, spread
from tsbhb_pymc.posterior.abilities import FixedPaths, Simulator, offers
from tsbhb_pymc.posterior.draws import chunks, in_turn
from tsbhb_pymc.posterior.targets import Targets

Columns = dict[str, np.ndarray]
# From some items' demand and terms, gives columns by item. The column "highest" is the largest
# level that it looked at, which the law must resolve.
Rule = Callable[[CycleDemand, OrderTerms], Columns]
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
# NumPy copies what it broadcasts along rows that are much shorter than its buffers, as grids are.
_BUFFER = 512


@dataclass(frozen=True)
class OrderCycles:
    """One cycle of each of some items.

    Attributes
    ----------
    targets : Targets
        The periods of their longest cycles, item after item.
    highest_quantile : ndarray
        By item, about the highest quantile level that matters.
    """

    targets: Targets
    terms: OrderTerms
    highest_quantile: np.ndarray

    @functools.cached_property
    def _first(self) -> np.ndarray:
        periods = self.terms.timing.longest_cycle
        return np.cumsum(periods) - periods

    def __getitem__(self, items: np.ndarray) -> "OrderCycles":
        if np.array_equal(items, np.arange(len(self._first))):
            return self
        _, rows = spread(self._first[items], self.terms.timing.longest_cycle[items])
        return OrderCycles(self.targets[rows], self.terms[items], self.highest_quantile[items])

    @property
    def supply(self) -> Supply | None:
        """What meets demand within the lead time, if the stock is known."""
        return self.terms.pipeline.supply() if self.terms.pipeline else None


def _by_transform(
    posterior: Simulator, cycles: OrderCycles, rule: Rule
) -> Iterator[tuple[np.ndarray, Columns]]:
    """Decide for the items that a grid can hold, with a new grid where the first did not suit."""
    timing = cycles.terms.timing
    lead, periods = int(timing.lead[0]), int(timing.longest_cycle[0])
    if timing.varies.any() or (scenarios := posterior.scenarios(cycles.targets, periods)) is None:
        return
    transform = Transform(scenarios, lead, periods, cycles.supply)
    items, reach = np.arange(len(timing.lead)), transform.reach(cycles.highest_quantile)
    for _ in range(_MOST_PASSES):
        again = []
        for some, demand in transform.cycles(items, reach.copy(), cycles.highest_quantile):
            columns = rule(demand, cycles.terms[some])
            level, grid = columns["highest"], demand.total
            exact = grid.whole & (grid.step == 1)
            coarse = ~exact & (level > 0) & (level < _FEWEST_STEPS * grid.step)
            unfit = coarse | (level > _USABLE_SHARE * grid.end)
            reach[some] = np.where(
                coarse, _REACH_AFTER_COARSE * level + grid.step, _REACH_AFTER_SHORT * level
            )
            again.append(some[unfit])
            yield some[~unfit], {name: column[~unfit] for name, column in columns.items()}
        if not (again and len(items := np.concatenate(again))):
            return


def _arrivals(
    timing: Timing, n_paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give by path and item the periods until this order arrives, and until the next one does."""
    if not timing.varies.any():
        return timing.lead[None, :1], timing.cycle[None, :1]
    this = lead_times.drawn(timing.lead, timing.lead_sd, n_paths, rng)
    following = timing.review + lead_times.drawn(timing.lead, timing.lead_sd, n_paths, rng)
    return np.minimum(this, following), following


def _simulated(
    posterior: Simulator, cycles: OrderCycles, n_paths: int, rng: np.random.Generator
) -> Iterator[SimulatedDemand]:
    """Simulate some paths at a time, so that a very long cycle stays small in memory."""
    timing, supply = cycles.terms.timing, cycles.supply
    periods = int(timing.longest_cycle[0])
    limits.check_rows(n_paths * periods, "One item's paths")
    arrival, end = _arrivals(timing, n_paths, rng)
    draw = in_turn(posterior.n_draws, n_paths, rng)
    for some in chunks(n_paths, len(cycles.targets)):
        rows = some if timing.varies.any() else slice(None)
        sales = ForcedSale(arrival[rows], end[rows], periods)
        paths = posterior.paths(cycles.targets, draw[some], rng, sales)
        if posterior.whole:
            paths[paths > 0] = whole_units(paths[paths > 0])
        yield sales.cycle_demand(paths, supply)


def _by_simulation(
    posterior: Simulator, cycles: OrderCycles, rule: Rule, n_samples: int, rng: np.random.Generator
) -> Columns:
    parts = list(_simulated(posterior, cycles, n_samples, rng))
    if len(parts) == 1:
        return rule(parts[0], cycles.terms)
    ran_out = np.array([part.shortage_before for part in parts])
    demand = SimulatedDemand(
        lead=np.concatenate([part.lead for part in parts]),
        total=np.concatenate([part.total for part in parts]),
        review=np.concatenate([part.review for part in parts]),
        weight=np.concatenate([part.weight for part in parts]),
        shortage_before=np.average(ran_out, axis=0, weights=[len(part.lead) for part in parts]),
    )
    return rule(demand, cycles.terms)


def _joined(pieces: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


@np.errstate()  # which restores the size of NumPy's buffers
def _block(
    posterior: Simulator,
    cycles: OrderCycles,
    rule: Rule,
    n_samples: int,
    seed: np.random.SeedSequence,
) -> Columns:
    """Decide for items of one timing at a time: by transform, and what is left by simulation."""
    np.setbufsize(_BUFFER)
    rng, timing = np.random.default_rng(seed), cycles.terms.timing
    places, pieces = [], []
    for items in alike(timing.lead, timing.longest_cycle, timing.varies):
        periods, left = timing.longest_cycle[items[0]], np.ones(len(items), bool)
        for some, columns in _by_transform(posterior, cycles[items], rule):
            places.append(items[some])
            pieces.append(columns)
            left[some] = False
        for rows in chunks(int(left.sum()), n_samples * periods) if left.any() else ():
            some = items[left][rows]
            places.append(some)
            pieces.append(_by_simulation(posterior, cycles[some], rule, n_samples, rng))
    order = np.argsort(np.concatenate(places))
    return {name: column[order] for name, column in _joined(pieces).items() if name != "highest"}


def _for_a_worker(posterior: Any, cycles: OrderCycles) -> tuple[Simulator, OrderCycles]:
    """Keep just these items of a `Divisible` posterior."""
    keep = np.bincount(cycles.targets.item, minlength=len(posterior.group)) > 0
    targets = replace(cycles.targets, item=(np.cumsum(keep) - 1)[cycles.targets.item])
    return posterior.take(keep), replace(cycles, targets=targets)


def decided(
    posterior: Simulator,
    cycles: OrderCycles,
    rule: Rule,
    monte_carlo: MonteCarlo,
    *,
    on_dask: bool = False,
    shown: str = "",
) -> Columns:
    """Give a rule's columns for all items, a block at a time. `shown` names any progress."""
    n_samples = posterior.n_draws if offers(posterior, FixedPaths) else monte_carlo.n_samples
    timing = cycles.terms.timing
    ends = np.cumsum(timing.longest_cycle)
    simulated = posterior.n_draws > 1 or timing.varies.any()
    cells = BLOCK_CELLS // _SIMULATED_BLOCKS if simulated else BLOCK_CELLS
    edges = np.unique([0, *np.searchsorted(ends, np.arange(cells, ends[-1], cells)), len(ends)])
    blocks = (cycles[np.arange(first, stop)] for first, stop in itertools.pairwise(edges))
    seeds = np.random.SeedSequence(monte_carlo.seed).spawn(len(edges) - 1)
    seeded = zip(blocks, seeds, strict=True)
    if on_dask:
        dask = require_extra("dask", "dask")
        task, hold = dask.delayed(_block), functools.partial(dask.delayed, traverse=False)
        tasks = [
            task(*map(hold, (*_for_a_worker(posterior, block), rule)), n_samples, seed)
            for block, seed in seeded
        ]
        return _joined(dask.compute(*tasks))
    counted = progress(seeded, len(seeds), shown if monte_carlo.progressbar else "")
    return _joined([_block(posterior, block, rule, n_samples, seed) for block, seed in counted])
