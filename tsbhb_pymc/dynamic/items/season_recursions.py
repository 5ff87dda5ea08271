"""How one period advances one item's own season or year.

`memory` is what the item remembers of that cycle, `cycle` has the cycle's rules, and `today` is the
period's bin.
"""

from math import log
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.dynamic.items.filters import ALL_TIME_WORTH
from tsbhb_pymc.dynamic.items.levels import (
    SLOW,
    Period,
    all_time_chance,
    all_time_level,
    chance_of_sale,
    level,
)
from tsbhb_pymc.dynamic.items.own_season import QUICK, credibility, repeating_share, typical_depth
from tsbhb_pymc.dynamic.items.presence import ODDS_AGAINST, belief, believed, chance_in_bin
from tsbhb_pymc.dynamic.items.records import MOST_RUNGS, Record

# In sales. Less than `ALL_TIME_WORTH`, or the level that a season is measured from would lag.
_WORTH_IN_CYCLE = 0.1
# Of the evidence for a pattern of sales, so that one can begin and end within a few cycles.
_LEAST_EVIDENCE, _MOST_EVIDENCE = -3.0, 15.0

scalar(belief)
scalar(chance_in_bin)
scalar(believed)
scalar(credibility)
scalar(repeating_share)
scalar(typical_depth)


class Foretold(NamedTuple):
    """What a cycle says of a sale before it is seen.

    Attributes
    ----------
    mean, depth : float
        Its bin's mean departure, and how many sizes that rests on.
    weight, past_weight : float
        The credibility of that mean, and of those that the item's past sales had.
    """

    mean: float
    depth: float
    weight: float
    past_weight: float


NOTHING = Foretold(0.0, 0.0, 0.0, 0.0)


@scalar
def foretell(item: Record, memory: Record, cycle: Record, today: Record) -> Foretold:
    """Look up a sale's bin, which says nothing until the first cycle is over."""
    if not cycle.n_bins:
        return NOTHING
    depth = np.float64(today.n_sizes) if item.age >= cycle.periods else 0.0
    share = repeating_share(memory.signal, memory.noise, memory.pairs)
    return Foretold(
        today.logs / depth if depth > 0 else 0.0,
        depth,
        credibility(share, depth),
        credibility(share, typical_depth(memory.depth, memory.pairs)),
    )


@scalar
def own_exposure(
    item: Record,
    rules: Record,
    memory: Record,
    cycle: Record,
    bins: np.recarray,
    place: int,
    shared_odds: float,
    sold: bool,
) -> float:
    """Give how many ordinary periods this one is worth by the item's pattern, and score that.

    The bins that have just been passed are left out, as they say more of the level.
    """
    if not cycle.n_bins or item.age < cycle.periods or item.age <= item.unwatched:
        return 1.0
    sales = misses = 0.0
    for offset in range(cycle.reach + 1):
        later, weight = bins[(place + offset) % cycle.n_bins], 1 - offset / (cycle.reach + 1)
        sales += weight * later.n_sizes
        misses += weight * later.misses
    own, usual = (bins[place].n_sizes, bins[place].misses), memory.usual
    in_bin = chance_in_bin(own, (sales, misses), cycle.reach, usual)
    weight = belief(memory.presence, ODDS_AGAINST) if memory.presence > 0 else 0.0
    exposure = believed(in_bin, usual, weight) / usual
    by_level = usual if cycle.is_short else chance_of_sale(item, rules, min(cycle.rung, SLOW))
    better = in_bin / by_level if sold else (1 - in_bin) / (1 - by_level)
    better *= (1 + by_level * (shared_odds - 1)) / (1 + in_bin * (shared_odds - 1))
    if better > 0:  # which it is unless both were certain
        memory.presence = min(max(memory.presence + log(better), _LEAST_EVIDENCE), _MOST_EVIDENCE)
    return exposure


@scalar
def usual_in_cycle(item: Record, rules: Record, cycle: Record, bins: np.recarray) -> float:
    """Give the chance that a pattern departs from. A short cycle's bins follow the level too."""
    all_time = all_time_chance(item, rules)
    if not cycle.is_short:
        return all_time
    sales, periods = all_time, 1.0
    for place in range(cycle.n_bins):
        sales += bins[place].n_sizes
        periods += np.float64(bins[place].n_sizes) + bins[place].misses
    return sales / periods


@scalar
def seasonal_rise(item: Record, memory: Record, foretold: Foretold, rung: int) -> float:
    """Give how far the cycle puts a sale above the level, which has some season in it already."""
    in_level = foretold.past_weight * memory.past[rung] / (item.sales[rung] + ALL_TIME_WORTH)
    return foretold.weight * foretold.mean - in_level


@scalar
def compare(
    item: Record, rules: Record, memory: Record, cycle: Record, foretold: Foretold, log_size: float
) -> None:
    """Add to the evidence that the cycle repeats: a sale's surprise against its bin's."""
    surprise = log_size - level(item, rules, QUICK)
    expected = foretold.mean - memory.past[QUICK] / (item.sales[QUICK] + ALL_TIME_WORTH)
    keep, depth = cycle.trust_keeps, foretold.depth
    memory.signal = keep * memory.signal + surprise * expected
    memory.noise = keep * memory.noise + (surprise - expected) ** 2 * depth / (depth + 1)
    memory.pairs = keep * memory.pairs + 1
    memory.depth = keep * memory.depth + depth


@scalar
def gather(
    item: Record,
    rules: Record,
    memory: Record,
    cycle: Record,
    foretold: Foretold,
    now: Period,
    into: Record,
) -> None:
    """Add a period's departures from the item's level to a bin; in a first cycle, plain sums."""
    into.misses += now.misses
    if item.age < cycle.periods:
        into.zeros += now.zeros
        if now.sold:
            into.sales += 1.0
            into.logs += now.log_size
            into.n_sizes += 1.0
        return
    chance = chance_of_sale(item, rules, cycle.rung)
    into.zeros = max(into.zeros + now.zeros * chance, 0.0)
    if now.sold:
        into.sales += 1 - chance
    if now.sold and item.sales[rules.always] > 0:
        logs = item.logs[cycle.rung] - foretold.past_weight * memory.past[cycle.rung]
        logs += _WORTH_IN_CYCLE * all_time_level(item, rules)
        into.logs += now.log_size - logs / (item.sales[cycle.rung] + _WORTH_IN_CYCLE)
        into.n_sizes += 1.0


@scalar
def _fade(sums: Record, keep: np.float32) -> None:
    sums.sales *= keep
    sums.zeros *= keep
    sums.logs *= keep
    sums.n_sizes *= keep
    sums.misses *= keep


@scalar
def advance_cycle(
    item: Record,
    rules: Record,
    memory: Record,
    cycle: Record,
    foretold: Foretold,
    now: Period,
    today: Record,
    open_bin: Record,
    ends_bin: bool,
) -> None:
    """Take in a period. A wide bin's periods wait in the `open_bin` until it ends."""
    if foretold.depth > 0:
        compare(item, rules, memory, cycle, foretold, now.log_size)
    if ends_bin:
        _fade(today, cycle.bins_keep)
    gather(item, rules, memory, cycle, foretold, now, open_bin if cycle.has_wide_bins else today)
    if ends_bin and cycle.has_wide_bins:
        today.sales += open_bin.sales
        today.zeros += open_bin.zeros
        today.logs += open_bin.logs
        today.n_sizes += open_bin.n_sizes
        today.misses += open_bin.misses
        _fade(open_bin, np.float32(0))
    for rung in range(MOST_RUNGS):
        memory.past[rung] = rules.fade[rung] * memory.past[rung] + foretold.mean


@scalar
def centre(item: Record, memory: Record, bins: np.recarray) -> None:
    """Turn the plain sums of a first cycle into departures from its means.

    All that the item's sums differ from those means may have been season.
    """
    sales = zeros = logs = n_sizes = 0.0
    for place in range(len(bins)):
        sales += np.float64(bins[place].sales)
        zeros += np.float64(bins[place].zeros)
        logs += np.float64(bins[place].logs)
        n_sizes += np.float64(bins[place].n_sizes)
    chance = sales / (sales + zeros) if sales + zeros > 0 else 0.0
    mean = logs / n_sizes if n_sizes > 0 else 0.0
    for place in range(len(bins)):
        bins[place].sales *= 1 - chance
        bins[place].zeros *= chance
        bins[place].logs -= mean * bins[place].n_sizes
    for rung in range(MOST_RUNGS):
        memory.past[rung] = item.logs[rung] - item.sales[rung] * mean
