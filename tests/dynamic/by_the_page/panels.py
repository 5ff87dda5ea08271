"""Small simulated panels, which between them reach the page's rules."""

import numpy as np
import pandas as pd

FEASTS = {"spring": "04-11", "midwinter": "12-25", "fair": "01-20"}


def demand(rng, dates, items, periods_a_year, shared, weekly=0.0):
    """Sizes by date and item, with own seasons, launches, stops, breaks and blanks."""
    T = len(dates)
    phase = (dates.dayofyear.to_numpy()[:, None] / 365 - rng.random(items)) * 2 * np.pi
    own = rng.uniform(0, 0.7, items) * np.cos(phase)
    own += weekly * rng.normal(size=(7, items))[dates.dayofweek]
    own[dates.month == 12] += rng.choice([-2.0, 2.0], items)
    own += rng.normal(0, 0.3 / np.sqrt(periods_a_year), (T, items)).cumsum(axis=0)
    effect = own + shared[:, None]
    sells = rng.logistic(size=(T, items)) < rng.normal(1.2, 1.2, items) + effect
    noise = rng.uniform(0.2, 0.6, items) * rng.normal(size=(T, items))
    y = sells * np.exp(rng.normal(1.2, 1.0, items) + 0.7 * effect + noise)
    y[: T // 3, 0] = y[: T - 5, 1] = np.nan  # late launches
    y[T - T // 4 :, 2] = y[T - 4 :, 3] = 0  # silences
    y[:, 4] = np.maximum(y[:, 4], 2)
    y[T // 2 : T - T // 5, 4] = y[T - 3 :, 4] = 0  # back from a break, and silent again
    y[rng.random(T) < 0.1, 5] = y[T - 3 : T - 1, 5] = np.nan  # blanks
    y[:, 6] = 0  # never sold
    return y


def long(dates, y):
    frame = pd.DataFrame(y, dates, [f"item {i:02}" for i in range(y.shape[1])])
    frame = frame.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    return frame[frame.y.notna().groupby(frame.unique_id).cummax()]


def by_day():
    rng = np.random.default_rng(1)
    dates = pd.date_range("2022-11-10", "2024-02-14")
    holidays = pd.DataFrame(
        [
            (pd.Timestamp(f"{year}-{day}"), name)
            for name, day in FEASTS.items()
            for year in (2022, 2023, 2024, 2025)
        ],
        columns=["date", "name"],
    )
    shared = 0.3 * (dates.dayofweek == 5) + 0.5 * dates.isin(holidays.date)
    shared[dates.strftime("%m-%d") == "01-19"] += 1.5  # an eve with a heavy tail
    shared[-60] += 2  # an outlier
    shared[-12:] += 2  # a lasting jump
    y = np.ceil(demand(rng, dates, 24, 365, shared, weekly=0.4))
    y[(dates.dayofweek == 6) | dates.strftime("%m-%d").isin(["12-02", "12-25"])] *= 0
    return long(dates, y), holidays


def by_week():
    rng = np.random.default_rng(2)
    dates = pd.date_range("2020-11-02", periods=160, freq="W-MON")
    shared = 0.4 * np.sin(2 * np.pi * np.arange(160) / 52)
    shared[-12:] += 1
    y = np.ceil(demand(rng, dates, 30, 52, shared))
    y[100:103] *= 0  # the whole catalogue pauses
    return long(dates, y), None


def by_month():
    rng = np.random.default_rng(3)
    dates = pd.date_range("2018-01-01", periods=57, freq="MS")
    shared = 0.3 * (dates.month == 3) + 0.01 * np.arange(57)
    return long(dates, demand(rng, dates, 30, 12, shared)), None


def silent_for(days):
    """Too few days for a year or the longest rung, and then nothing sells."""
    rng = np.random.default_rng(4)
    dates = pd.date_range("2022-03-03", periods=85)
    y = np.ceil(demand(rng, dates, 30, 365, 1.5 * (dates.dayofweek == 4), weekly=0.4))
    y[-days:] *= 0
    return long(dates, y), None


def few_months():
    """Too few months for a rung of 16, with a new item whose ceiling is low."""
    rng = np.random.default_rng(5)
    dates = pd.date_range("2021-04-01", periods=20, freq="MS")
    y = np.ceil(demand(rng, dates, 20, 12, np.full(20, 3.0)) / 10)
    y[:, 1] = [np.nan] * 18 + [1, 1]
    return long(dates, y), None


def closed_each_year():
    """Weeks with holidays, of which the year's last is closed."""
    rng = np.random.default_rng(6)
    dates = pd.date_range("2018-03-05", periods=240, freq="W-MON")
    y = np.ceil(demand(rng, dates, 24, 52, np.zeros(240)))
    y[dates.dayofyear > 357] *= 0
    feasts = pd.DataFrame(
        {"date": pd.date_range("2018-04-11", periods=7, freq="360D"), "name": "a"}
    )
    return long(dates, y), feasts


def eventful():
    """Days with items that change or keep to a weekday, a wild date, stray lines and a cull."""
    rng = np.random.default_rng(7)
    dates = pd.date_range("2022-03-07", periods=140)
    y = np.ceil(demand(rng, dates, 60, 365, np.full(140, 1.0)))
    y[70:, 7] *= 10  # changes of size, and of rate
    y[:, 8] = 3 * (rng.random(140) < np.where(np.arange(140) < 100, 0.1, 0.95))
    y[:, 9] = 5 * (dates.dayofweek == 2)  # a standing order
    y[121, 10] = 3000  # a wild sale
    y[50] *= 30  # a date that was booked many times over
    y[dates.dayofweek == 6] *= 0
    y[62, 11] = 1  # a stray line on a Sunday
    y[-12:, 25:] = 0  # a cull
    return long(dates, y), None


def off_season(n_weeks):
    """Weeks of a catalogue that shuts each winter, and of which some items sell only in summer."""
    rng = np.random.default_rng(8)
    dates = pd.date_range("2019-04-01", periods=n_weeks, freq="W-MON")
    y = np.ceil(demand(rng, dates, 36, 52, np.full(n_weeks, 1.0)))
    y[~dates.month.isin([6, 7, 8]), -6:] = 0
    y[dates.month.isin([12, 1, 2])] *= 0
    return long(dates, y), None
