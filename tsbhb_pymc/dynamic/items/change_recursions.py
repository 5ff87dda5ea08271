"""The monitor: how one sale adds to the evidence that an item's rate or size has changed.

It follows West and Harrison (Bayesian Forecasting and Dynamic Models, chapter 11). The likeliest
date of a change is kept as a candidate. Once its Bayes factor is large, the item forgets: its
earlier sales then count as if they had been like those since.

`changes` are one part's: the candidate, and then the changes found, from the latest back.
"""

from math import exp, log, log1p, sqrt

import numpy as np

from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.dynamic.items.levels import Period
from tsbhb_pymc.dynamic.items.presence import ODDS_AGAINST, belief
from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.dynamic.items.season_recursions import Foretold
from tsbhb_pymc.dynamic.items.silence import PRIOR_COUNT
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE

_YEARS_A_CHANGE = 20  # between an item's changes, before any evidence
_MOST_A_SALE = 2.5  # of evidence, so that a short rush or one long break is no change
_FEWEST_BEFORE = 3  # sales, with fewer of which there is no level to depart from
_SD_OF_A_STEP = 1.0  # of the log size
_DEGREES = 5  # of freedom, of log sizes about their level
_LEAST_SPREAD = 0.05  # of log sizes, so that a standing order's slip is no change
_WILD, _GROSS = 5, log(5)  # standard deviations and a log factor, beyond both of which is wild
_FEWEST_TO_TAME = 8  # sales, with fewer of which a large one may be the item's way


@scalar
def chance_since(sales: float, zeros: float) -> float:
    """Give the chance of a sale from counts, under Jeffreys' prior."""
    return (sales + PRIOR_COUNT) / (sales + zeros + 2 * PRIOR_COUNT)


@scalar
def _log_density(error: float, variance: float) -> float:
    """Give Student's, up to a constant."""
    return -((_DEGREES + 1) * log1p(error**2 / (_DEGREES * variance)) + log(variance)) / 2


@scalar
def log_chance_of_gap(gap: float, sales: float, zeros: float) -> float:
    """Give that of so many zeros and then a sale, after these counts. Each zero acts mid-gap."""
    return log(sales / (sales + zeros + gap)) - gap * log1p(sales / (zeros + max(gap - 1, 0.0) / 2))


@scalar
def rate_evidence(change: Record, gap: float, earlier: float) -> float:
    """Give the log Bayes factor of the zeros before a sale. `earlier` sales precede the change."""
    sales, zeros = change.sales + PRIOR_COUNT, change.total + PRIOR_COUNT
    unchanged = log_chance_of_gap(gap, sales + earlier, zeros + earlier * (1 / change.before - 1))
    return log_chance_of_gap(gap, sales, zeros) - unchanged


@scalar
def size_evidence(change: Record, log_size: float, earlier: float) -> float:
    """Give the same of its log size."""
    variance, risen = change.spread**2, change.total - change.sales * change.before
    worth, in_all = change.sales + variance / _SD_OF_A_STEP**2, change.sales + earlier
    changed = _log_density(log_size - change.before - risen / worth, variance * (1 + 1 / worth))
    error = abs(log_size - change.before - risen / in_all)
    # An item that has merely become erratic is far from its level too.
    erratic = -log(max(error, 2 * change.spread)) - 1
    return changed - max(_log_density(error, variance * (1 + 1 / in_all)), erratic)


@scalar
def _extend(part: int, change: Record, value: float, n_sales: float) -> None:
    if part == OCCURRENCE:
        evidence = rate_evidence(change, value, n_sales - change.sales)
    else:
        evidence = size_evidence(change, value, n_sales - change.sales)
    change.log_odds += min(evidence, _MOST_A_SALE)
    change.sales += 1
    change.total += value


@scalar
def watch(
    part: int, changes: np.recarray, afresh: np.recarray, value: float, n_sales: float
) -> bool:
    """Take in a sale after `n_sales` others, and say whether it has made the candidate a change.

    The candidate goes on, or begins `afresh` with this sale, whichever is likelier.
    """
    _extend(part, afresh[0], value, n_sales)
    for change in (changes[0], changes[1]):
        if change.sales > 0:
            _extend(part, change, value, n_sales)
    if changes[0].sales == 0 or afresh[0].log_odds >= changes[0].log_odds:
        changes[0] = afresh[0]
    if changes[0].log_odds < 0:
        return False
    for place in range(len(changes) - 1, 0, -1):
        changes[place] = changes[place - 1]
    changes[0].sales = 0.0
    return True


@scalar
def _begin(change: Record, rules: Record, period: int, before: float, spread: float) -> None:
    change.since, change.before, change.spread = period, before, spread
    change.log_odds = -log(_YEARS_A_CHANGE * rules.year.periods)
    change.sales = change.total = 0.0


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
    return belief(item.year.presence, ODDS_AGAINST) > 0.5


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
    return Period(True, True, now.zeros, 0.0, log_size, now.doubt, units, quick, slow)


@scalar
def watch_sale(
    item: Record,
    rules: Record,
    changes: np.recarray,
    room: np.recarray,
    period: int,
    now: Period,
    season: Foretold,
    year: Foretold,
) -> tuple[bool, bool]:
    """Judge a sale before the filters take it in, and say by part whether a change was found.

    `room` has one `CHANGE` to work in.
    """
    n_sales, logs = item.sales[rules.always], item.logs[rules.always]
    if n_sales < _FEWEST_BEFORE or item.age < item.unwatched:
        return False, False
    of_rate = False
    if not _has_a_season(item):
        chance = chance_since(n_sales, max(item.zeros[rules.always] - item.quiet, 0.0))
        gap = max(item.quiet + now.zeros, 0.0)
        _begin(room[0], rules, period, chance, 0.0)
        of_rate = watch(OCCURRENCE, changes[OCCURRENCE], room, gap, n_sales)
    before = (logs - _seasonal(item, rules, season, year)) / n_sales
    plain = now.log_size - season.weight * season.mean - year.weight * year.mean
    _begin(room[0], rules, period, before, _spread(item, rules))
    return of_rate, watch(SIZE, changes[SIZE], room, plain, n_sales)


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
