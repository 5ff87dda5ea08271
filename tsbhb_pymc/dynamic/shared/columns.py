"""What a date gives each state of a component: the index is the states times these columns."""

from functools import partial

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac, share_of_year

_WORKING_SHARE = 5 / 7  # of a week's days


def _between_knots(share: np.ndarray, n_knots: int) -> np.ndarray:
    """Interpolate around a cycle between evenly spaced knots, whose mean has no effect."""
    knot, beyond = np.divmod(share * n_knots, 1)
    columns, rows = np.full((len(share), n_knots), -1 / n_knots), np.arange(len(share))
    columns[rows, knot.astype(int) % n_knots] += 1 - beyond
    columns[rows, (knot.astype(int) + 1) % n_knots] += beyond
    return columns


def _waves(n_harmonics: int, days: np.ndarray) -> np.ndarray:
    angle = 2 * np.pi * share_of_year(days)[:, None] * np.arange(1, n_harmonics + 1)
    return np.hstack([np.cos(angle), np.sin(angle)])


def _working_days(days: np.ndarray) -> np.ndarray:
    return np.is_busday(days.astype("datetime64[D]"))[:, None] / _WORKING_SHARE - 1


def columns_of(almanac: Almanac, name: str, n_states: int, periods: np.ndarray) -> np.ndarray:
    """Give a component's columns, by period and state."""
    match name:
        case "season" | "season_change":
            return _between_knots(almanac.position(periods) / almanac.length, n_states)
        case "year":
            return almanac.averaged(partial(_waves, n_states // 2), periods)
        case "year_detail":
            return almanac.averaged(
                lambda day: _between_knots(share_of_year(day), n_states), periods
            )
        case "month":
            return np.eye(n_states)[almanac.day_of_month(periods)] - 1 / n_states
        case "working_days":
            return almanac.averaged(_working_days, periods)
        case "holiday" if almanac.holidays:
            return almanac.averaged(almanac.holidays.on, periods)
        case "around_holiday" if almanac.holidays:
            return almanac.averaged(almanac.holidays.around, periods)
        case "covariates":  # which the items give, and no date
            return np.zeros((len(periods), n_states))
    return np.ones((len(periods), n_states))
