"""The monitor: how one sale adds to the evidence that an item's rate or size has changed.

It follows West and Harrison (Bayesian Forecasting and Dynamic Models, chapter 11). The likeliest
date of a change is kept as a candidate. Once its Bayes factor is large, the item forgets: its
earlier sales then count as if they had been like those since.

`changes` are one part's: the candidate, and then the changes found, from the latest back.
"""

from math import exp, log, log1p, sqrt

import numpy as np

from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.dynamic.items.changes import LOG_ODDS_AGAINST, chance_since
from tsbhb_pymc.dynamic.items.levels import Period
from tsbhb_pymc.dynamic.items.presence import belief
from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.dynamic.items.season_recursions import Foretold
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE

_MOST_A_SALE = 2.0  # of evidence, so that a short rush or one long break is no change
_FEWEST_BEFORE = 3  # sales, with fewer of which there is no level to depart from
_SD_OF_A_STEP = 1.0  # of the log size
_DEGREES = 5  # of freedom, of log sizes about their level
_LEAST_SPREAD = 0.05  # of log sizes, so that a standing order's slip is no change
_WILD, _GROSS = 5, log(5)  # standard deviations and a log factor, beyond both of which is wild
_FEWEST_TO_TAME = 8  # sales, with fewer of which a large one may be the item's way

scalar(chance_since)


@scalar
def _log_density(error: float, variance: float) -> float:
    """Give Student's, up to a constant."""
    return -((_DEGREES + 1) * log1p(error**2 / (_DEGREES * variance)) + log(variance)) / 2


@scalar
def _evidence(part: int, change: Record, value: float) -> float:
    """Give the log Bayes factor of a sale's log size, or of the zeros before it, for a change."""
    if part == OCCURRENCE:
        # The zeros have a Beta-geometric law, in which each acts at the middle of its run.
        sales, zeros = change.sales + 0.5, change.total + 0.5
        after = sales / (sales + zeros + value)
        gain = log(after / change.before) - value * (
            log1p(sales / (zeros + max(value - 1, 0.0) / 2)) + log1p(-change.before)
        )
    else:
        variance = np.float64(change.spread) ** 2
        worth = change.sales + variance / _SD_OF_A_STEP**2
        after = change.before + (change.total - change.sales * change.before) / worth
        gain = _log_density(value - after, variance * (1 + 1 / worth))
        # An item that has merely become erratic is far from its level too.
        error = abs(value - change.before)
        erratic = -log(max(error, 2 * change.spread)) - 1
        gain -= max(_log_density(error, variance), erratic)
    return min(gain, _MOST_A_SALE)


@scalar
def _extend(part: int, change: Record, value: float) -> None:
    change.evidence += _evidence(part, change, value)
    change.sales += 1
    change.total += value


@scalar
def _begin(change: Record, period: int, before: float, spread: float) -> None:
    change.since, change.before, change.spread = period, before, spread
    change.evidence = change.sales = change.total = 0.0


@scalar
def watch(
    part: int, changes: np.recarray, period: int, value: float, before: float, spread: float
) -> bool:
    """Take in a sale, and say whether it has made the candidate a change.

    The candidate goes on, or begins again here from the level `before`, whichever is likelier.
    """
    candidate = changes[0]
    if changes[1].sales > 0:
        _extend(part, changes[1], value)
    going_on = -np.inf
    if candidate.sales > 0:
        going_on = candidate.evidence + _evidence(part, candidate, value)
    earlier = candidate.since, candidate.before, candidate.spread, candidate.sales, candidate.total
    _begin(candidate, period, before, spread)
    _extend(part, candidate, value)
    if going_on > candidate.evidence:
        candidate.since, candidate.before, candidate.spread = earlier[:3]
        candidate.evidence, candidate.sales = going_on, earlier[3] + 1
        candidate.total = earlier[4] + value
    if candidate.evidence < LOG_ODDS_AGAINST:
        return False
    for place in range(len(changes) - 1, 0, -1):
        changes[place] = changes[place - 1]
    candidate.sales = 0.0
    return True


@scalar
def forget_rate(item: Record, rules: Record, change: Record) -> None:
    """Give the earlier sales as many zeros each as those since the change have had."""
    earlier = item.sales[rules.always] - change.sales
    zeros = change.total + earlier * (1 / chance_since(change.sales, change.total) - 1)
    item.forgotten[OCCURRENCE] += zeros - item.zeros[rules.always]
    item.zeros[rules.always] = zeros


@scalar
def forget_size(item: Record, rules: Record, change: Record, seasonal: float, is_new: bool) -> None:
    """Move the earlier log sizes to the mean of those since. Cycles add `seasonal` to their sum."""
    n_sales, earlier = item.sales[rules.always], item.logs[rules.always]
    logs = item.logs[rules.always] = n_sales * change.total / change.sales + seasonal
    item.forgotten[SIZE] += logs - earlier
    item.squares += (logs**2 - earlier**2) / n_sales
    if is_new:  # The step itself was no scatter.
        item.squares = logs**2 / n_sales + n_sales * change.spread**2


@scalar
def _seasonal(item: Record, rules: Record, season: Foretold, year: Foretold) -> float:
    """Give how much of the all-time sum of log sizes the item's cycles explain."""
    of_season = season.past_weight * item.season.past[rules.always]
    return of_season + year.past_weight * item.year.past[rules.always]


@scalar
def _has_a_season(item: Record) -> bool:
    """Whether the item more likely than not comes and goes with the year, which is no change."""
    return belief(item.year.presence) > 0.5


@scalar
def _spread(item: Record, rules: Record) -> float:
    """Give the standard deviation of all the item's log sizes, with the prior's as one more."""
    n_sales = item.sales[rules.always]
    scatter = max(item.squares - item.logs[rules.always] ** 2 / n_sales, 0.0)
    return max(sqrt((scatter + item.sigma**2) / n_sales), _LEAST_SPREAD)


@scalar
def tamed(item: Record, rules: Record, now: Period, season: Foretold, year: Foretold) -> Period:
    """Give a sale as the item's levels take it in: no further out than a wild one begins."""
    n_sales = item.sales[rules.always]
    if n_sales < _FEWEST_TO_TAME or item.age < item.unwatched:
        return now
    furthest = max(_WILD * _spread(item, rules), _GROSS)
    level = max(item.logs[rules.always] / n_sales, item.last)
    cut = max(now.log_size - level - max(season.mean, 0.0) - max(year.mean, 0.0) - furthest, 0.0)
    if cut == 0:
        return now
    quick, slow = min(now.quick_error, furthest), min(now.slow_error, furthest)
    log_size, units = now.log_size - cut, now.units * exp(-cut)
    return Period(True, True, 0.0, 0.0, log_size, now.doubt, units, quick, slow)


@scalar
def watch_sale(
    item: Record,
    rules: Record,
    changes: np.recarray,
    period: int,
    log_size: float,
    season: Foretold,
    year: Foretold,
) -> tuple[bool, bool]:
    """Judge a sale before the filters take it in, and say by part whether a change was found."""
    n_sales, logs = item.sales[rules.always], item.logs[rules.always]
    if n_sales < _FEWEST_BEFORE or item.age < item.unwatched:
        return False, False
    of_rate = False
    if not _has_a_season(item):
        chance = chance_since(n_sales, max(item.zeros[rules.always] - item.quiet, 0.0))
        of_rate = watch(OCCURRENCE, changes[OCCURRENCE], period, item.quiet, chance, 0.0)
    before = (logs - _seasonal(item, rules, season, year)) / n_sales
    plain = log_size - season.weight * season.mean - year.weight * year.mean
    return of_rate, watch(SIZE, changes[SIZE], period, plain, before, _spread(item, rules))


@scalar
def forget(
    item: Record,
    rules: Record,
    changes: np.recarray,
    found: tuple[bool, bool],
    season: Foretold,
    year: Foretold,
) -> None:
    """Hold the all-time sums, which have taken in a sale, to the latest changes."""
    if changes[OCCURRENCE, 1].sales > 0 and not _has_a_season(item):
        forget_rate(item, rules, changes[OCCURRENCE, 1])
    if changes[SIZE, 1].sales > 0:
        seasonal = _seasonal(item, rules, season, year)
        forget_size(item, rules, changes[SIZE, 1], seasonal, found[SIZE])
