"""The components whose sum is an index.

Each has a few states. From one date to the next a state keeps a share of itself and takes a Normal
disturbance. That one form yields the Kalman filter and the covariance of the index between dates.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.shared.almanac import LONGEST_MONTH, Almanac
from tsbhb_pymc.dynamic.shared.holidays import AROUND

JUMPING = ("level", "swell")  # the components that a sudden, lasting change goes into
# Those whose single states may be far larger than the rest, as Christmas is among weeks.
PEAKED = ("season", "month", "year_detail", "holiday", "around_holiday")
# Chosen: one move that passes at once and one that lingers, and shapes that outlast their cycles.
_HALF_LIFE_OF_DRIFT, _HALF_LIFE_OF_SWELL = 1, 24  # periods
_HALF_LIFE_OF_SLOPE, _HALF_LIFE_OF_WEEKDAYS = 1, 0.5  # years
_HALF_LIFE_OF_SHAPE = 12  # cycles
_MOST_HARMONICS = 8  # chosen: what is sharper is left to the knots
_SMOOTHNESS = 2.0  # chosen: harmonics lose variance by this power, as those of a random walk do
_MOST_KNOTS = 104  # chosen: two a week, as a week's dates move from year to year
_KNOTS_OF_DAYS = 52  # chosen: one a week, as a day's date does not
# Chosen: powers of a period's days, by which the variances grow. A day must do more to show in its
# week or month, and whoever names it expects that it does.
_HOLIDAY_POWER, _AROUND_POWER = 1.5, 0.75


class Component(NamedTuple):
    """States with their dynamics, at a standard deviation of 1.

    Attributes
    ----------
    name : str
        That of its columns, and of its standard deviation if that is learned.
    part_of : str
        What a user sees it as a part of: trend, drift, season, month, year or holiday.
    keeps : ndarray
        The share of each state that is left a period later.
    start, step : ndarray
        The covariance of the states before the first date, and of their disturbances.
    """

    name: str
    part_of: str
    keeps: np.ndarray
    start: np.ndarray
    step: np.ndarray


def _stationary(
    name: str, part_of: str, variances: np.ndarray, half_life: float = np.inf
) -> Component:
    """Make states that wander about zero, and forget half of where they were in `half_life`."""
    keep, start = 0.5 ** (1 / half_life), np.diag(variances)
    return Component(name, part_of, np.full(len(start), keep), start, (1 - keep**2) * start)


def _trend(a_year: float, start_sd: float) -> list[Component]:
    """Make a level that takes a random walk, and a slope that fades."""
    one, keep = np.ones((1, 1)), 0.5 ** (1 / (_HALF_LIFE_OF_SLOPE * a_year))
    # The two states are where the slope will have led in the end, and what of that is yet to come.
    ahead = keep / (1 - keep)
    start, step = np.array([ahead, -ahead]) / a_year, np.array([1 + ahead, -ahead]) / a_year
    of_slope = np.outer(start, start), (1 - keep**2) * np.outer(step, step)
    return [
        _stationary("start", "trend", np.array([start_sd**2])),
        Component("level", "trend", np.ones(1), 0 * one, one / a_year),
        Component("slope", "trend", np.array([1, keep]), *of_slope),
    ]


def _seasons(almanac: Almanac, detailed: bool) -> list[Component]:
    """Make the season by position, and the month and the year by date."""
    a_year, seasons = almanac.periods_a_year, []
    by_date = almanac.has_year and not almanac.calendar.unit.endswith("month")
    if almanac.length > 1 and not (almanac.season_is_year and by_date):
        positions = np.ones(min(almanac.length, _MOST_KNOTS))
        seasons.append(_stationary("season", "season", positions))
        if not almanac.season_is_year:
            lasts = max(_HALF_LIFE_OF_WEEKDAYS * a_year, _HALF_LIFE_OF_SHAPE * almanac.length)
            seasons.append(_stationary("season_change", "season", positions, lasts))
    if almanac.has_month and detailed:
        seasons.append(_stationary("month", "month", np.ones(LONGEST_MONTH)))
    if almanac.has_year:
        part_of = "season" if almanac.season_is_year else "year"
        spectrum = np.arange(1, min(a_year // 2, _MOST_HARMONICS) + 1) ** -_SMOOTHNESS
        waves = np.tile(spectrum / spectrum.sum(), 2)
        seasons.append(_stationary("year", part_of, waves, _HALF_LIFE_OF_SHAPE * a_year))
        if by_date and detailed:
            n_knots = _KNOTS_OF_DAYS if almanac.is_daily else min(2 * round(a_year), _MOST_KNOTS)
            seasons.append(_stationary("year_detail", part_of, np.ones(n_knots)))
        if almanac.calendar.unit == "month":
            seasons.append(_stationary("working_days", part_of, np.ones(1)))
    return seasons


def _holidays(almanac: Almanac, detailed: bool) -> list[Component]:
    if almanac.holidays is None:
        return []
    days = np.full(len(almanac.holidays.names), almanac.calendar.days)
    on = _stationary("holiday", "holiday", days**_HOLIDAY_POWER)
    around = _stationary("around_holiday", "holiday", days.repeat(len(AROUND)) ** _AROUND_POWER)
    return [on, around] if detailed else [on]


def components_of(
    almanac: Almanac, start_sd: float, detailed: bool, units: np.ndarray
) -> tuple[Component, ...]:
    """Give the components of an index that begins about `start_sd` from zero.

    If `detailed`, the days of the month, and stretches of a few days in the year and around
    holidays, have states of their own.
    `units` are the covariates', whose means over the items have slopes.
    """
    return (
        *_trend(almanac.periods_a_year, start_sd),
        _stationary("drift", "drift", np.ones(1), _HALF_LIFE_OF_DRIFT),
        _stationary("swell", "drift", np.ones(1), _HALF_LIFE_OF_SWELL),
        *_seasons(almanac, detailed),
        *_holidays(almanac, detailed),
        *([_stationary("covariates", "covariates", units**-2.0)] if len(units) else []),
    )


def covariance_between_dates(
    columns: np.ndarray, keeps: np.ndarray, start: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Give the covariance of consecutive dates, from that of the states a period before them."""
    n_dates, rates = len(columns), np.unique(keeps)
    lead, upper = np.arange(1, n_dates + 1)[:, None], np.zeros((n_dates, n_dates))
    for rate in rates:
        alike, with_index = keeps == rate, 0.0
        for other in rates:
            pair, decay = np.ix_(keeps == other, alike), (rate * other) ** lead
            gathered = lead if rate * other == 1 else (1 - decay) / (1 - rate * other)
            theirs = columns[:, keeps == other]
            with_index += decay * (theirs @ start[pair]) + gathered * (theirs @ step[pair])
        upper += with_index @ columns[:, alike].T * linalg.toeplitz(rate ** np.arange(n_dates))
    return np.triu(upper) + np.triu(upper, 1).T
