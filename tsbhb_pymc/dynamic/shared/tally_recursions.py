"""How one item adds to a date's tallies, and how the date then advances what is usual for it.

`today` is the tally of the item's level, and `usual` the item's `Baselines`. The `guide` says what
the date's effects were: it is `today` itself, or else a pilot's.
"""

from math import exp, log, sqrt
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
)

USUAL_MOVE = (0.05, 0.02)  # chosen: the variances of the two effects between dates
_REFERENCE_GAIN = 0.2  # chosen: so a reference follows about five dates
_TELLING_SALES = 5  # chosen: on a date, with fewer of which it moves the reference less
_LEAST_SIZE_VARIANCE = 0.05**2  # chosen: or one item of fixed sizes would rule the index
_PRIOR_SALES = 2  # chosen: that the prior spread of sizes is worth
_LEAST_INFORMATION = 0.1  # chosen: or a date of low bounds would divide its score by nothing
_OF_ONES = 0.25  # chosen: the variance of log sizes that rounding to 1 may hide
_LEAST_UNITS = 1e-6  # chosen: times the usual, which keeps the log of a reference finite

Record = Any


@scalar
def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else 0.0


@scalar
def _trusted(effect: float, information: float, usual_move: float) -> float:
    """Shrink an effect. Taken whole, a few items' chance results would send an index wandering."""
    noise = min(1 / information, UNOBSERVED) if information > 0 else UNOBSERVED
    return effect / (1 + noise / usual_move)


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
    today.reference[OCCURRENCE] += _REFERENCE_GAIN * odds_surprise(before)
    today.reference[SIZE] += _REFERENCE_GAIN * size_surprise(before)
    gain = _REFERENCE_GAIN * before.expected_sales / (before.expected_sales + _TELLING_SALES)
    units = (1 - gain) * exp(before.reference[UNITS]) + gain * units_factor(before)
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
def tally_occurrence(row: Record, usual: Record, today: Record, odds: float) -> None:
    """Add to Mantel and Haenszel's two sums. `odds` is the factor of the date's reference."""
    row.p = _over(usual.sales * odds, usual.sales * odds + usual.zeros)
    today.items += 1
    today.expected_sales += row.p
    if row.demand == 0:
        today.expected[OCCURRENCE] += row.p
        return
    today.sales += 1
    if usual.sales + usual.zeros > 0:
        today.observed[OCCURRENCE] += 1 - row.p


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
        today.observed[UNITS] += row.demand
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
    weights = row.p * (1 - row.p), row.precision, _over(usual.units, usual.exposure)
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
    effects.units = units_factor(guide)
    effects.tells_odds = not (is_shut(guide) or (is_first and guide.sales >= guide.items))


@scalar
def advance_baseline(row: Record, usual: Record, today: Record, effects: Record) -> None:
    """Add the period to what is usual for the item, with the date's effects taken out."""
    sold = row.demand > 0
    if effects.tells_odds and not row.is_launch:
        # Sales and zeros share the date's surprise so that an item's own part in it cancels.
        if sold:
            usual.sales += exp(-row.p * effects.odds_surprise)
        else:
            usual.zeros += exp((1 - row.p) * effects.odds_surprise) * effects.odds
    if sold:
        plain, n_sizes = row.log_size - today.reference[SIZE] - effects.size_surprise, usual.n_sizes
        error = plain - _over(usual.log_sizes, n_sizes)
        usual.size_squares += n_sizes / (n_sizes + 1) * (error**2 + row.doubt)
        usual.n_sizes += 1
        usual.log_sizes += plain
    if usual.exposure > 0:
        today.squares += (row.demand - usual.units / usual.exposure * effects.units) ** 2
    if not row.is_launch:
        usual.units += row.demand
        usual.exposure += effects.units
        usual.periods += 1
