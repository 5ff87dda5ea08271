"""Wild dates: those that lie grossly far from their neighbours, with no cause and no repeat.

A month that was booked thirty times over says nothing of how far other months may swing.
"""

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.index import UNOBSERVED, Readings

_NEIGHBOURS = 9  # chosen: dates, whose median a wild season of four does not move
_GROSS, _SURE = np.log(3), 5  # chosen: a factor that few seasons have, and standard deviations
_MONTH_APART = (20, 21, 22, 23, 28, 29, 30, 31)  # derived: a month's business days, or its days
_SD_A_MEDIAN = 1.48  # derived: a Normal's standard deviation over its median absolute value


def _has_a_cause(readings: Readings, almanac: Almanac, periods: np.ndarray) -> np.ndarray:
    """Mark the dates on or around a holiday, and those on which a covariate stood out."""
    covariates = readings.covariates - np.median(readings.covariates, axis=2, keepdims=True)
    away = np.abs(covariates)
    has_cause = (away > away.max(axis=2, keepdims=True) / 2).any(axis=-1)
    if holidays := almanac.holidays:
        for on_days in (holidays.on, holidays.around):
            has_cause |= almanac.averaged(on_days, periods).any(axis=1)
    return has_cause


def wild_dates(readings: Readings, almanac: Almanac, periods: np.ndarray) -> np.ndarray:
    """Mark them, by measure, level and date."""
    value, noise = (array.reshape(-1, array.shape[-1]).T for array in readings[:2])
    index = pd.DataFrame(np.where(noise < UNOBSERVED, value, np.nan))
    away = index - index.rolling(_NEIGHBOURS, 1, center=True).median()
    sd = np.maximum(_SD_A_MEDIAN * away.abs().median().to_numpy(), np.sqrt(noise))
    is_wild = away.abs() > np.maximum(_GROSS, _SURE * sd)
    if not is_wild.any(axis=None):
        return np.zeros(readings.value.shape, bool)
    # A feast's date moves by a period or so from year to year.
    lags = [almanac.length] if almanac.length > 1 else []
    lags += [round(almanac.periods_a_year) + slip for slip in (-1, 0, 1)]
    lags += _MONTH_APART if almanac.has_month else ()
    for lag in lags:
        for other in (away.shift(lag), away.shift(-lag)):
            is_wild &= ~(other / away > 1 / 3)
    marks = is_wild.to_numpy().T.reshape(readings.value.shape)
    return marks & ~_has_a_cause(readings, almanac, periods)
