"""Seeded catalogues in which something happens, and a simple rule that knows what did.

Each period of an item lies in a regime. The rule forecasts a period by the quantiles of the item's
own past periods in the same regime. Losses are pinball losses over many simulated futures.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
N_ITEMS, N_FUTURES = 60, 100
# The rule has no loss where nothing can sell. So both losses gain this share of an ordinary one.
FLOOR = 0.1
KINDS = ("alike", "varied", "sparse")  # of catalogues
WILD = -1  # a regime that never returns


class Clock(NamedTuple):
    """Periods of history and ahead, in a year, and after which an event is plain to see."""

    freq: str
    history: int
    ahead: int
    year: int
    plain: int


CLOCKS = {
    "day": Clock("D", 224, 14, 364, 42),
    "week": Clock("W-MON", 130, 8, 52, 16),
    "month": Clock("MS", 60, 6, 12, 12),
}


@dataclass
class Catalogue:
    """By item and period, past and future: the law of demand, and its regime."""

    dates: pd.DatetimeIndex
    origin: int
    chance: np.ndarray
    size: np.ndarray
    regime: np.ndarray
    listed: np.ndarray
    touched: np.ndarray  # by item
    booked: np.ndarray  # units that were booked whatever the law says; NaN elsewhere

    @classmethod
    def steady(cls, clock, kind, rng, end):
        """Make items of one of the `KINDS`."""
        past = pd.date_range(end=end, periods=clock.history, freq=clock.freq)
        dates = pd.date_range(past[0], periods=clock.history + clock.ahead, freq=clock.freq)
        ones = np.ones((N_ITEMS, len(dates)))
        chance, size = {"alike": (0.8, 10), "sparse": (0.3, 5)}.get(kind) or (
            rng.uniform(0.5, 1, (N_ITEMS, 1)),
            3 + rng.lognormal(1.8, 0.9, (N_ITEMS, 1)),
        )
        regime, touched = np.zeros(ones.shape, int), np.zeros(N_ITEMS, bool)
        laws = chance * ones, size * ones
        return cls(dates, clock.history, *laws, regime, ones > 0, touched, np.nan * ones)

    def since(self, periods_ago):
        return np.arange(len(self.dates)) >= self.origin - periods_ago

    def change(self, share, when, chance=1.0, size=1.0, regime=1):
        """Multiply the chance and the size of a share of the items in the periods `when`."""
        items = np.arange(N_ITEMS) < round(share * N_ITEMS)
        cells = np.ix_(items, when)
        self.chance[cells] *= chance
        self.size[cells] = np.maximum(self.size[cells] * size, 1)
        self.regime[cells] = regime
        self.touched |= items

    def draw(self, rng, periods=slice(None), n=()):
        chance, size = self.chance[:, periods], self.size[:, periods]
        shape = (*n, *chance.shape)
        return (rng.random(shape) < chance) * (1.0 + rng.poisson(size - 1, shape))


def nothing(catalogue, clock):
    pass


def step(catalogue, clock, share, **factors):
    catalogue.change(share, catalogue.since(clock.plain), **factors)


def step_and_back(catalogue, clock):
    catalogue.change(0.05, catalogue.since(2 * clock.plain) & ~catalogue.since(clock.plain), size=5)


def pause(catalogue, clock):
    away = catalogue.since(2 * clock.plain) & ~catalogue.since(clock.plain // 2)
    catalogue.change(0.05, away, chance=0, regime=WILD)


def takes_off(catalogue, clock):
    catalogue.change(0.05, ~catalogue.since(2 * clock.plain), chance=0.1)


def slows_down(catalogue, clock):
    catalogue.change(0.05, catalogue.since(3 * clock.plain), chance=0.2)


def launch(catalogue, clock, share):
    catalogue.change(share, catalogue.since(clock.plain), size=10)
    catalogue.listed[np.ix_(catalogue.touched, ~catalogue.since(clock.plain))] = False


def summer_range(catalogue, clock, share, chance=0.0, size=1.0):
    catalogue.change(share, ~catalogue.dates.month.isin([5, 6, 7, 8]), chance, size)


def lockdown(catalogue, clock):
    ago = min(clock.year, clock.history // 2)
    catalogue.change(1, catalogue.since(ago) & ~catalogue.since(ago - ago // 4), 0, regime=WILD)


def wild_period(catalogue, clock, share, ago):
    ago = {"lately": 2, "last": 1, "a year ago": min(clock.year, clock.history)}[ago]
    catalogue.change(share, catalogue.since(ago) & ~catalogue.since(ago - 1), size=30, regime=WILD)


def stray_line(catalogue, clock):
    """Sundays are shut, or some weeks of April, and one unit is booked on the last."""
    dates = catalogue.dates
    shut = dates.dayofweek == 6 if clock.freq == "D" else dates.month == 4
    if clock.freq == "W-MON":
        shut = np.isin((dates.dayofyear - 1) // 7, [14, 15, 16])
    catalogue.change(1, shut, chance=0)
    catalogue.booked[0, np.flatnonzero(shut[: catalogue.origin])[-1]] = 1


def standing_order(catalogue, clock):
    """Each Monday, or in the first month of each quarter."""
    dates = catalogue.dates
    due = dates.dayofweek == 0 if clock.freq == "D" else dates.month % 3 == 1
    catalogue.change(0.05, ~due, chance=0)
    catalogue.chance[np.ix_(catalogue.touched, due)] = 1


def own_weekend(catalogue, clock, **factors):
    catalogue.change(0.05, catalogue.dates.dayofweek < 5, **factors)


class Event(NamedTuple):
    """What happens, by which periods, and for a yearly event the day on which history ends."""

    happen: object
    clocks: tuple = tuple(CLOCKS)
    end: str | None = None


SPRING, SUMMER = "2024-03-25", "2024-07-01"
EVENTS = {
    "nothing": Event(nothing),
    "a few step up": Event(partial(step, share=0.05, size=5)),
    "a few double": Event(partial(step, share=0.05, size=2)),
    "a few step down": Event(partial(step, share=0.05, size=0.2)),
    "half step up": Event(partial(step, share=0.5, size=3)),
    "all step up": Event(partial(step, share=1, size=3)),
    "all sell less often": Event(partial(step, share=1, chance=0.25)),
    "up and back": Event(step_and_back),
    "a few pause": Event(pause),
    "a few take off": Event(takes_off),
    "a few slow down": Event(slows_down),
    "a few launches": Event(partial(launch, share=0.05)),
    "many launches": Event(partial(launch, share=0.5)),
    "a small cull": Event(partial(step, share=0.1, chance=0)),
    "a store closes": Event(partial(step, share=0.5, chance=0)),
    "a deep cull": Event(partial(step, share=0.9, chance=0)),
    "summer items, in spring": Event(partial(summer_range, share=0.1), end=SPRING),
    "summer items, in summer": Event(partial(summer_range, share=0.1), end=SUMMER),
    "a summer half, in spring": Event(partial(summer_range, share=0.5), end=SPRING),
    "a summer half, in summer": Event(partial(summer_range, share=0.5), end=SUMMER),
    "a summer shop, in spring": Event(partial(summer_range, share=1), end=SPRING),
    "a summer shop, in summer": Event(partial(summer_range, share=1), end=SUMMER),
    "rarely out of summer": Event(partial(summer_range, share=0.1, chance=0.1), end=SPRING),
    "larger in summer": Event(partial(summer_range, share=0.1, chance=1, size=0.25), end=SPRING),
    "a lockdown": Event(lockdown),
    "a wild period lately": Event(partial(wild_period, share=1, ago="lately")),
    "a wild last period": Event(partial(wild_period, share=1, ago="last")),
    "a wild period a year ago": Event(partial(wild_period, share=1, ago="a year ago")),
    "a wild line lately": Event(partial(wild_period, share=0.02, ago="lately")),
    "a wild line a year ago": Event(partial(wild_period, share=0.02, ago="a year ago")),
    "a stray line": Event(stray_line),
    "standing orders": Event(standing_order, ("day", "month")),
    "weekend items": Event(partial(own_weekend, chance=0.2), ("day",)),
    "larger at weekends": Event(partial(own_weekend, size=0.25), ("day",)),
}


def pinball(quantiles, futures):
    """By item, the mean loss of quantiles by item, lead and level."""
    miss = futures[..., None] - quantiles
    return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=(0, 2, 3))


class Trial:
    """One event in one catalogue, with its history as a table."""

    def __init__(self, event, period, kind, seed=0):
        rng, event, clock = np.random.default_rng(seed), EVENTS[event], CLOCKS[period]
        if kind == "sparse":  # whose evidence takes longer to come
            clock = clock._replace(history=2 * clock.history, plain=2 * clock.plain)
        if event.end:  # three years, and far enough ahead to pass the turn of the season
            clock = clock._replace(history=3 * clock.year, ahead=clock.year // 3)
        self.clock, ahead = clock, slice(clock.history, None)
        self.catalogue = catalogue = Catalogue.steady(clock, kind, rng, event.end or SPRING)
        ordinary = catalogue.draw(rng, ahead, [N_FUTURES])
        self.ordinary_mean = ordinary.mean()
        self.floor = FLOOR * pinball(np.quantile(ordinary, LEVELS, 0).transpose(1, 2, 0), ordinary)
        event.happen(catalogue, clock)
        sales = np.where(np.isnan(catalogue.booked), catalogue.draw(rng), catalogue.booked)
        self.past = np.where(catalogue.listed, sales, np.nan)[:, : clock.history]
        self.futures = catalogue.draw(rng, ahead, [N_FUTURES])
        item, date = np.nonzero(~np.isnan(self.past))
        self.table = pd.DataFrame(
            {"unique_id": item, "ds": catalogue.dates[date], "y": self.past[item, date]}
        )
        groups = {"touched": catalogue.touched, "others": ~catalogue.touched}
        self.groups = {name: items for name, items in groups.items() if items.any()}

    def rule(self):
        """Give the rule's quantiles, by item, lead and level."""
        before, after = np.split(self.catalogue.regime, [self.clock.history], axis=1)
        quantiles = np.empty((*after.shape, len(LEVELS)))
        for regime in np.unique(after):
            item, lead = np.nonzero(after == regime)
            items, place = np.unique(item, return_inverse=True)
            alike = np.where(before == regime, self.past, np.nan)[items]
            quantiles[item, lead] = np.nanquantile(alike, LEVELS, axis=1).T[place]
        return quantiles

    def fitted_in_two(self, model):
        """Fit the history from before any step or cull, and update with the rest."""
        cut = self.catalogue.dates[self.clock.history - self.clock.plain]
        later = self.table["ds"] >= cut
        return model.fit(self.table[~later]).update(self.table[later])

    def scores(self, fit):
        """Give by group the loss over the rule's, and the mean forecast and the true one."""
        table = fit.forecast(self.clock.ahead, quantiles=LEVELS).sort_values(["unique_id", "ds"])
        quantiles = table.filter(like="-q-").to_numpy().reshape(N_ITEMS, -1, len(LEVELS))
        mean = table[fit.model.alias].to_numpy().reshape(N_ITEMS, -1)
        ours, rule = (pinball(own, self.futures) + self.floor for own in (quantiles, self.rule()))
        return {
            name: {
                "loss": ours[items].sum() / rule[items].sum(),
                "mean": mean[items].mean(),
                "truth": self.futures[:, items].mean(),
            }
            for name, items in self.groups.items()
        }
