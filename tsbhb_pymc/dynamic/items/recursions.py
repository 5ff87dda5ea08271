"""How one period advances one item's filters, and the kernel that runs items through theirs.

The filters see demand with the shared part and the covariates taken out. Each uses the past alone,
and advances in constant time. A sale that sold out stands for what they expect above it.
"""

from math import exp, hypot, isnan, log, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bounds import Expected, above
from tsbhb_pymc.dynamic.compiling import kernel, scalar
from tsbhb_pymc.dynamic.items.change_recursions import forget, tamed, watch_sale
from tsbhb_pymc.dynamic.items.covariate_recursions import (
    ItemCovariates,
    covariate_effect,
    learn_slopes,
    measure,
    sum_in,
)
from tsbhb_pymc.dynamic.items.filters import Filters, Snapshots, sd_from_errors
from tsbhb_pymc.dynamic.items.levels import SLOW, Period, level
from tsbhb_pymc.dynamic.items.own_season import QUICK
from tsbhb_pymc.dynamic.items.records import MOST_RUNGS, Record
from tsbhb_pymc.dynamic.items.season_recursions import (
    NOTHING,
    Foretold,
    advance_cycle,
    centre,
    foretell,
    own_exposure,
    seasonal_rise,
    usual_in_cycle,
)
from tsbhb_pymc.dynamic.items.silence import LEAST_CHANCE, PRIOR_COUNT
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE

_ERROR_MEMORY = 0.97  # the share of the sums of errors that is left a sale later
_MOST_ZEROS = 20.0  # that one period without a sale counts for, however busy the date
_MONTHS = 12  # in a year. Out of season, a run fades in about one.
_SURELY_A_BREAK = log(1e-4)  # the chance of a run


class Histories(NamedTuple):
    """Some items' periods, as a `SparsePanel` has them, and what is known of their dates.

    Attributes
    ----------
    first_line : ndarray
        By item and after the last, where its lines begin among `period`, `value` and `is_bound`.
    covariates, first_cell, slopes : ndarray
        By cell and column, each item's first cell, and the common slopes by part and column.
    dates, first_date
        Records of `DATE`, and the period of the first.
    shared, levels : ndarray
        The shared effects by level, date and part; and each item's levels, by factor.
    """

    start: np.ndarray
    stop: np.ndarray
    first_line: np.ndarray
    period: np.ndarray
    value: np.ndarray
    is_bound: np.ndarray
    covariates: np.ndarray
    first_cell: np.ndarray
    slopes: np.ndarray
    dates: np.recarray
    first_date: int
    shared: np.ndarray
    levels: np.ndarray


class Wanted(NamedTuple):
    """The forecasts to take snapshots for on the way.

    Attributes
    ----------
    forecast, origin, first : ndarray
        Their numbers and origins, in order of item and origin; and where each item's begin.
    season_window, year_window : ndarray
        By forecast, the places of the bins to copy.
    """

    first: np.ndarray
    forecast: np.ndarray
    origin: np.ndarray
    season_window: np.ndarray
    year_window: np.ndarray


@scalar
def expected_above(
    item: Record, rules: Record, sales: float, quick_level: float, slow_level: float
) -> Expected:
    """Judge a bound by the quick or the slow level, whichever has lately erred less."""
    is_quick = item.quick_errors < item.slow_errors
    sd = sd_from_errors(min(item.quick_errors, item.slow_errors), item.n_errors, item.sigma)
    of_level = 0.0 if item.sales[rules.always] > 0 else item.tau
    return above(sales, quick_level if is_quick else slow_level, hypot(sd, of_level), rules.whole)


@scalar
def judge_sale(
    item: Record,
    rules: Record,
    sales: float,
    is_bound: bool,
    size_shift: float,
    of_season: Foretold,
    of_year: Foretold,
    exposure: float,
) -> Period:
    """Measure a sale against what the item's levels and cycles expected of it."""
    quick = level(item, rules, QUICK) + size_shift
    quick += seasonal_rise(item, item.season, of_season, QUICK)
    quick += seasonal_rise(item, item.year, of_year, QUICK)
    slow = level(item, rules, SLOW) + size_shift
    slow += seasonal_rise(item, item.season, of_season, SLOW)
    slow += seasonal_rise(item, item.year, of_year, SLOW)
    log_size, doubt, units = log(sales), 0.0, sales
    if is_bound:
        log_size, doubt, units, _ = expected_above(item, rules, sales, quick, slow)
    # A bound's doubt adds to an absolute error what a Normal's would on average.
    quick_error = sqrt((log_size - quick) ** 2 + 2 / pi * doubt)
    slow_error = sqrt((log_size - slow) ** 2 + 2 / pi * doubt)
    plain = log_size - size_shift
    return Period(True, True, exposure - 1, 0.0, plain, doubt, units, quick_error, slow_error)


@scalar
def add_sale(item: Record, rules: Record, now: Period, size_shift: float) -> None:
    """Add a sale to the sums that only sales move. A first sale had no forecast to err from."""
    if item.sales[rules.always] > 0:
        item.quick_errors = _ERROR_MEMORY * item.quick_errors + now.quick_error
        item.slow_errors = _ERROR_MEMORY * item.slow_errors + now.slow_error
        item.n_errors = _ERROR_MEMORY * item.n_errors + 1
    item.squares += now.log_size**2 + now.doubt
    item.units += now.units * exp(-size_shift)
    item.last = now.log_size


@scalar
def add_counts(item: Record, rules: Record, now: Period) -> None:
    """Let TSB-HB's counts fade, and add the period."""
    sale = 1.0 if now.sold else 0.0
    for rung in range(MOST_RUNGS):
        fade = rules.fade[rung]
        item.sales[rung] = fade * item.sales[rung] + sale
        item.zeros[rung] = max(fade * item.zeros[rung] + now.zeros, 0.0)
        item.logs[rung] = fade * item.logs[rung] + now.log_size
    item.age += 1
    item.periods += 1 if now.seen else 0


@scalar
def lengthen_run(item: Record, zeros: float) -> None:
    """Add to a run of zeros. A period that counts for other than 1 acts at its middle."""
    run = item.silences
    so_far = max(run.zeros + PRIOR_COUNT + item.quiet + (zeros - 1) / 2, LEAST_CHANCE)
    run.log_chance -= zeros * log1p((run.sales + PRIOR_COUNT) / so_far)
    item.quiet += zeros


@scalar
def excuse_run(item: Record, rules: Record, exposure: float) -> None:
    """Let a run fade while the item is out of season, since a season may end some weeks early."""
    keep = 1 - (1 - exposure) ** 2 * min(_MONTHS / rules.year.periods, 1.0)
    item.quiet *= keep
    item.silences.log_chance *= keep


@scalar
def end_run(item: Record, rules: Record) -> None:
    """End a run of zeros by a sale, which the counts have taken in.

    A break says nothing of how often the item sells otherwise, so the all-time zeros forget it.
    """
    run = item.silences
    if run.sales > 0 and run.log_chance < _SURELY_A_BREAK:
        run.longest_break = max(run.longest_break, item.quiet)
        if item.age > item.unwatched:
            forgotten = min(item.quiet, item.zeros[rules.always])
            item.zeros[rules.always] -= forgotten
            item.forgotten[OCCURRENCE] -= forgotten
    run.sales, run.zeros, run.log_chance = item.sales[SLOW], item.zeros[SLOW], 0.0
    run.exposure += 1 / (run.sales + PRIOR_COUNT)
    item.quiet = 0.0


@scalar
def _snapshot(filters: Filters, place: int, wanted: Wanted, row: int, into: Snapshots) -> None:
    into.items[into.place[row]] = filters.items[place]
    for offset in range(wanted.season_window.shape[1]):
        into.season_bins[row, offset] = filters.season_bins[
            place, wanted.season_window[row, offset]
        ]
    for offset in range(wanted.year_window.shape[1]):
        into.year_bins[row, offset] = filters.year_bins[place, wanted.year_window[row, offset]]
    for column in range(filters.slopes.shape[1]):
        into.slopes[row, column] = filters.slopes[place, column]
    for life in range(filters.covariate_sums.shape[1]):
        for column in range(filters.covariate_sums.shape[2]):
            into.covariate_sums[row, life, column] = filters.covariate_sums[place, life, column]


@kernel
def run_items(
    first: int,
    stop: int,
    filters: Filters,
    rules: Record,
    histories: Histories,
    wanted: Wanted,
    snapshots: Snapshots,
    ended: np.ndarray,
    away: np.ndarray,
    room: np.recarray,
) -> None:
    """Take in the periods of the items from `first` up to `stop`.

    `ended` gets, by line, the `Runs` that a sale there ends. `away` is room for `ItemCovariates`,
    and `room` for a `CHANGE`.
    """
    has_covariates = len(away) > 0
    for place in range(first, stop):
        item, changes = filters.items[place], filters.changes[place]
        season, year = filters.season_bins[place], filters.year_bins[place]
        covariates = ItemCovariates(
            filters.covariate_sums[place], filters.slopes[place], histories.slopes, away
        )
        line, turn = histories.first_line[place], wanted.first[place]
        for period in range(histories.start[place], histories.stop[place]):
            while turn < wanted.first[place + 1] and wanted.origin[turn] == period:
                _snapshot(filters, place, wanted, wanted.forecast[turn], snapshots)
                turn += 1

            # What sold, and what the date and the covariates make of any period.
            day = period - histories.first_date
            date, demand, is_bound = histories.dates[day], 0.0, False
            if line < histories.first_line[place + 1] and histories.period[line] == period:
                demand, is_bound = histories.value[line], histories.is_bound[line]
                if demand > 0 and item.silences.sales > 0 and not date.closed:
                    ended[line, 0], ended[line, 1] = item.quiet, item.silences.sales + PRIOR_COUNT
                    ended[line, 2] = item.silences.zeros + PRIOR_COUNT
                    ended[line, 3] = item.silences.log_chance
                line += 1
            seen = not (date.closed or isnan(demand))
            cell = histories.first_cell[place] + period - histories.start[place]
            odds_shift = size_shift = 0.0
            if seen:
                for factor in range(histories.levels.shape[1]):
                    odds_shift += histories.shared[histories.levels[place, factor], day, 0]
                    size_shift += histories.shared[histories.levels[place, factor], day, 1]
                item.shifts[0] += odds_shift
                item.shifts[1] += size_shift
            if seen and has_covariates:
                measure(covariates, histories.covariates[cell], item.periods > 0)
                odds_shift += covariate_effect(covariates, 0)
                size_shift += covariate_effect(covariates, 1)

            # What the period counts for, given the filters as they stand.
            of_season = of_year = NOTHING
            odds, sold, found = exp(odds_shift), seen and demand > 0, (False, False)
            by_season = by_year = 1.0
            if seen:
                by_season = own_exposure(
                    item, rules, item.season, rules.season, season, date.season_bin, odds, sold
                )
                by_year = own_exposure(
                    item, rules, item.year, rules.year, year, date.year_bin, odds, sold
                )
            exposure = min(by_season * by_year, _MOST_ZEROS)
            if sold:
                of_season = foretell(item, item.season, rules.season, season[date.season_bin])
                of_year = foretell(item, item.year, rules.year, year[date.year_bin])
                now = judge_sale(
                    item, rules, demand, is_bound, size_shift, of_season, of_year, exposure
                )
                item.largest = max(item.largest, now.units)
                found = watch_sale(item, rules, changes, room, period, now, of_season, of_year)
            else:
                odds = odds if seen else 0.0
                zeros, misses = min(odds * exposure, _MOST_ZEROS), min(odds, _MOST_ZEROS)
                now = Period(seen, False, zeros, misses, 0.0, 0.0, 0.0, 0.0, 0.0)

            # The counts advance last, as the others measure from them.
            if has_covariates:
                if seen:
                    learn_slopes(item, rules, covariates, now, odds_shift)
                sum_in(covariates.sums, histories.covariates[cell], seen)
            if rules.season.n_bins:
                today = season[date.season_bin]
                advance_cycle(
                    item, rules, item.season, rules.season, of_season, now, today, today, True
                )
            if rules.year.n_bins:
                today, ends = year[date.year_bin], date.ends_bin
                advance_cycle(
                    item, rules, item.year, rules.year, of_year, now, today, year[-1], ends
                )
            if now.sold:
                now = tamed(item, rules, now, of_season, of_year)
                add_sale(item, rules, now, size_shift)
            add_counts(item, rules, now)
            item.silences.unseen = 0.0 if seen else item.silences.unseen + 1
            if now.sold:
                forget(item, rules, changes, found, of_season, of_year)
                end_run(item, rules)
            elif seen:
                lengthen_run(item, now.zeros)
                if by_year < 1:
                    excuse_run(item, rules, by_year)
            if rules.season.n_bins and item.age == rules.season.periods:
                centre(item, item.season, season)
            if rules.year.n_bins and item.age == rules.year.periods:
                centre(item, item.year, year)
            item.season.usual = usual_in_cycle(item, rules, rules.season, season)
            item.year.usual = usual_in_cycle(item, rules, rules.year, year)
