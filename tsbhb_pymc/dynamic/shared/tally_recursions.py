"""How one item adds to a date's tallies, and how the date then advances what is usual for it.

`today` is the tally of the item's level, and `usual` the item's `Baselines`. The `guide` says what
the date's effects were: it is `today` itself, or else a pilot's.
"""

from math import exp, log, log1p, sqrt
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.bounds import above, exceeded, tail_moments
from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.dynamic.shared.index import (
    HALF_A_SALE,
    MISSED_SALES,
    OCCURRENCE,
    SIZE,
    UNITS,
    UNOBSERVED,
    chance_selling,
)

USUAL_MOVE = (0.05, 0.02)  # chosen: the variances of the two effects between dates
_REFERENCE_GAIN = 0.2  # chosen: so a reference follows about five dates
_TELLING_SALES = 5  # chosen: on a date, with fewer of which it moves the reference less
_LEAST_SIZE_VARIANCE = 0.05**2  # chosen: or one item of fixed sizes would rule the index
_PRIOR_SALES = 2  # chosen: that the prior spread of sizes is worth
_LEAST_INFORMATION = 0.1  # chosen: or a date of low bounds would divide its score by nothing
_OF_ONES = 0.25  # chosen: the variance of log sizes that rounding to 1 may hide
_LEAST_UNITS = 1e-6  # chosen: times the usual, which keeps the log of a reference finite
_WILD = 8  # chosen: usual moves, at which a surprise is as likely a real one as chance
_LONGEST_STEP = 2  # chosen: usual moves, of a reference; and times the usual, of units
_APART = 4  # chosen: standard deviations, beyond which a sale speaks for itself alone
_FRESH = log(3 / 2)  # chosen: minus the log chance of a run, within which an item has just sold
_SUREST = 0.9  # chosen: the chance of a sale, so that one fresh item's zero refutes no cull
_FALL = 0.85  # chosen: of the sales that were due, above which no cull is looked for
_SWING = 0.05  # chosen: the variance of the log of fresh items' sales, beyond chance
_MOST_EVIDENCE = 5.0  # chosen: for a cull, so that a few dates can refute it

Record = Any

scalar(chance_selling)


@scalar
def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else 0.0


@scalar
def _trusted(effect: float, information: float, usual_move: float) -> float:
    """Shrink an effect. Taken whole, a few items' chance results would send an index wandering.

    A wild one is no chance, and any of it that was left would stay in the baselines.
    """
    noise = min(1 / information, UNOBSERVED) if information > 0 else UNOBSERVED
    by_chance = 1 / (1 + (effect**2 / (_WILD**2 * (noise + usual_move))) ** 2)
    return effect * (1 - by_chance * noise / (noise + usual_move))


@scalar
def _step(surprise: float, usual_move: float) -> float:
    """Give a reference's move, which one wild date must not carry far."""
    longest = _LONGEST_STEP * sqrt(usual_move)
    return _REFERENCE_GAIN * min(max(surprise, -longest), longest)


@scalar
def odds_surprise(tally: Record) -> float:
    """Give how far the date's log odds lay from its reference, as far as that can be trusted."""
    up, down = tally.observed[OCCURRENCE], tally.expected[OCCURRENCE]
    log_odds = log((up + HALF_A_SALE) / (down + HALF_A_SALE))
    return _trusted(log_odds, (up + down) / 2, USUAL_MOVE[OCCURRENCE])


@scalar
def size_surprise(tally: Record) -> float:
    """Give the same of its log sizes."""
    precision = tally.expected[SIZE]
    return _trusted(_over(tally.observed[SIZE], precision), precision, USUAL_MOVE[SIZE])


@scalar
def units_factor(tally: Record) -> float:
    """Give the units sold, over those that are usual for the same items."""
    usual = tally.expected[UNITS]
    return tally.observed[UNITS] / usual if usual > 0 else exp(tally.reference[UNITS])


@scalar
def units_weight(tally: Record) -> float:
    """Give what a date's units count for in what is usual: less, if they were far above it."""
    most = _LONGEST_STEP * exp(tally.reference[UNITS])
    return most / max(units_factor(tally), most)


@scalar
def is_shut(tally: Record) -> bool:
    """Whether nothing sold, against long odds."""
    return tally.sales == 0 and tally.expected_sales >= MISSED_SALES


@scalar
def set_reference(today: Record, before: Record) -> None:
    """Move the reference of the date `before` a little toward that date's effects."""
    for measure in range(len(today.reference)):
        today.reference[measure] = before.reference[measure]
    if is_shut(before):
        return
    today.reference[OCCURRENCE] += _step(odds_surprise(before), USUAL_MOVE[OCCURRENCE])
    today.reference[SIZE] += _step(size_surprise(before), USUAL_MOVE[SIZE])
    gain = _REFERENCE_GAIN * before.expected_sales / (before.expected_sales + _TELLING_SALES)
    units = (1 - gain) * exp(before.reference[UNITS]) + gain * units_factor(before) * units_weight(
        before
    )
    today.reference[UNITS] = log(max(units, _LEAST_UNITS))


@scalar
def fade_baseline(usual: Record, keep: float) -> None:
    """Let a period pass."""
    usual.sales *= keep
    usual.zeros *= keep
    usual.n_sizes *= keep
    usual.log_sizes *= keep
    usual.size_squares *= keep
    usual.units *= keep
    usual.exposure *= keep
    usual.periods *= keep


@scalar
def size_variance(usual: Record, sigma: float, whole: bool) -> float:
    """Give the variance of an item's log sizes, shrunk toward its prior's."""
    variance = (usual.size_squares + _PRIOR_SALES * sigma**2) / (usual.n_sizes + _PRIOR_SALES)
    hidden = _OF_ONES * exp(-max(_over(usual.log_sizes, usual.n_sizes), 0.0)) if whole else 0.0
    return max(variance, hidden, _LEAST_SIZE_VARIANCE)


@scalar
def recent_size(usual: Record, today: Record) -> float:
    """Give the log size to expect of an item, before the date's own surprise."""
    return _over(usual.log_sizes, usual.n_sizes) + today.reference[SIZE]


@scalar
def expect(row: Record, usual: Record, effects: Record) -> None:
    """Find an item's chances, and count its sale among all and among the *fresh* items'."""
    row.p = _over(usual.sales * effects.odds, usual.sales * effects.odds + usual.zeros)
    row.selling = chance_selling(usual.missed) if usual.missed > 0 else 1.0
    sold = row.selling if row.demand > 0 and row.p > 0 else 0.0
    effects.sold += sold
    effects.due += row.selling * row.p
    if usual.missed < _FRESH:
        effects.fresh += row.selling if row.p > 0 else 0.0
        effects.fresh_sold += sold
        effects.fresh_due += row.selling * row.p


@scalar
def cull_evidence(so_far: float, effects: Record) -> float:
    """Weigh two causes of a fall in sales: that some items stopped, against that all slowed.

    If some stopped, the fresh items sell as usual. If all slowed, they fall as far as the rest.
    """
    if effects.sold == 0:
        return so_far
    share = _over(effects.sold, effects.due)
    if not 0 < share < _FALL:
        return 0.0
    p = min(_over(effects.fresh_due, effects.fresh), _SUREST)
    log_factor = (effects.fresh - effects.fresh_sold) * log((1 - p) / (1 - share * p))
    log_factor -= effects.fresh_sold * log(share)
    return min(max(so_far + log_factor / (1 + _SWING * effects.fresh_due), 0.0), _MOST_EVIDENCE)


@scalar
def tally_occurrence(row: Record, usual: Record, today: Record, effects: Record) -> None:
    """Add to Mantel and Haenszel's two sums.

    The item's weight rests on earlier dates, so it leaves out no fall that all items share.
    """
    row.weight = 0.0 if effects.cull > 0 and usual.missed >= _FRESH else row.selling
    today.items += 1
    today.expected_sales += row.weight * row.p
    if row.demand == 0:
        today.expected[OCCURRENCE] += row.weight * row.p
        return
    today.sales += 1
    if usual.sales + usual.zeros > 0:
        today.observed[OCCURRENCE] += row.weight * (1 - row.p)


@scalar
def typicality(row: Record, usual: Record, today: Record) -> float:
    """Give the share of its weight that a sale keeps: less, far from the date's centre."""
    squared = row.precision * (row.log_size - recent_size(usual, today) - today.centre) ** 2
    return 1.0 if row.is_bound else _APART**2 / max(squared, _APART**2)


@scalar
def score_size(row: Record, usual: Record, today: Record, effects: Record, whole: bool) -> None:
    """Add a sale to the slope and the information of the date's surprise in size."""
    expected = recent_size(usual, today) + effects.size_surprise
    if not row.is_bound:
        effects.slope += row.precision * (row.log_size - expected)
        effects.information += row.precision
    elif row.precision > 0:
        root = sqrt(row.precision)
        mean, information = tail_moments((exceeded(row.demand, whole) - expected) * root)
        effects.slope += root * mean
        effects.information += row.precision * information


@scalar
def tally_size(row: Record, usual: Record, today: Record, surprise: float, whole: bool) -> None:
    """Add a log size by its precision. A bound is raised to what is expected above it."""
    recent = recent_size(usual, today)
    score = row.precision * (row.log_size - recent)
    if row.is_bound:
        level, variance = recent + surprise, _over(1.0, row.precision)
        if usual.n_sizes == 0:  # a first sale is all that is known of the item's level
            level, variance = row.log_size, row.variance
        expected = above(row.demand, level, sqrt(variance), whole)
        row.log_size, row.doubt, row.demand = expected.log_size, expected.variance, expected.units
        information = max(expected.information, _LEAST_INFORMATION)
        score = row.precision * (expected.log_size - level + information * surprise)
        row.precision *= information
    today.observed[SIZE] += score
    today.expected[SIZE] += row.precision


@scalar
def tally_units(row: Record, usual: Record, today: Record) -> None:
    """Add an item's units, and those that are usual for it."""
    if usual.exposure > 0:
        units = usual.units / usual.exposure
        units *= row.weight
        today.observed[UNITS] += row.weight * row.demand
        today.expected[UNITS] += units
        # By Taylor's law an item's variance grows about as its mean to the power of 1.5.
        today.concentration += units * sqrt(units)


@scalar
def tally_covariates(
    row: Record,
    usual: Record,
    today: Record,
    values: np.ndarray,
    sums: np.ndarray,
    into: np.ndarray,
    keep: float,
) -> None:
    """Add how far an item's covariates lie from the usual, and advance its `sums` of them."""
    of_units = row.weight * _over(usual.units, usual.exposure)
    weights = row.weight * row.p * (1 - row.p), row.precision, of_units
    for measure in range(len(weights)):
        today.weight[measure] += weights[measure]
    for column in range(len(values)):
        sums[column] *= keep
        away = values[column] - _over(sums[column], usual.periods)
        for measure in range(len(weights)):
            into[measure, column] += weights[measure] * away
        if not row.is_launch:
            sums[column] += values[column]


@scalar
def judge_date(guide: Record, effects: Record, is_first: bool) -> None:
    """Read a date's effects off its tally. On a log's first date all items sell, by design."""
    effects.odds_surprise, effects.size_surprise = odds_surprise(guide), size_surprise(guide)
    effects.units, effects.units_weight = units_factor(guide), units_weight(guide)
    effects.tells_odds = not (is_shut(guide) or (is_first and guide.sales >= guide.items))


@scalar
def advance_baseline(row: Record, usual: Record, today: Record, effects: Record) -> None:
    """Add the period to what is usual for the item, with the date's effects taken out."""
    sold = row.demand > 0
    if effects.tells_odds and not row.is_launch:
        # Sales and zeros share the date's surprise so that an item's own part in it cancels.
        if sold:
            usual.sales += row.weight * exp(-row.p * effects.odds_surprise)
        else:
            usual.zeros += row.weight * exp((1 - row.p) * effects.odds_surprise) * effects.odds
            usual.missed += log1p(usual.odds * effects.odds)
            usual.missed += effects.cull if row.weight == 0 else 0.0
    if sold:
        usual.odds, usual.missed = usual.sales / (usual.zeros + 1), 0.0
        plain, n_sizes = row.log_size - today.reference[SIZE] - effects.size_surprise, usual.n_sizes
        error = plain - _over(usual.log_sizes, n_sizes)
        usual.size_squares += n_sizes / (n_sizes + 1) * (error**2 + row.doubt)
        usual.n_sizes += 1
        usual.log_sizes += plain
    weight = row.weight * effects.units_weight
    if usual.exposure > 0:
        today.squares += (weight * (row.demand - usual.units / usual.exposure * effects.units)) ** 2
    if not row.is_launch:
        usual.units += weight * row.demand
        usual.exposure += weight * effects.units
        usual.periods += 1
