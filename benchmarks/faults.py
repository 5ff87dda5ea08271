"""Simulated panels for the checks: sound ones, and ones with a known fault."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from tsbhb_pymc.models.fit import record_of

# Each fault, and the check that should find it.
FAULTS = {
    "heavy tails": "sizes",
    "bulk orders": "total units",
    "items that die": "obsolescence",
    "large items that die": "obsolescence",
    "weekday pattern": "season",
    "yearly season": "season",
    "drift": "drift",
    "clustered demand": "clustering",
    "occurrence tied to size": "dependence",
}
# For the checks and statistics that `FAULTS` leaves the dynamic model to pass.
GROSS_FAULTS = {
    "sizes drift apart": "drift",
    "sizes triple": "total units",
    "wild sales": "worst items",
}
MODELS = ["TSBHB", "hierarchy", "dynamic"]
DAYS = 140


def planted(fault, seed, sound_days=0, n_items=200):
    """A panel from the model, but for one fault that sets in after `sound_days`."""
    rng, day = np.random.default_rng(seed), np.arange(-sound_days, DAYS)
    shape, faulty = (n_items, len(day)), day >= 0
    p, mu = rng.beta(2, 6, (n_items, 1)), rng.normal(1.5, 0.6, (n_items, 1))
    noise, chance = rng.normal(size=shape), rng.random(shape)
    sound = np.exp(mu + 0.7 * noise) * (chance < p)
    if fault == "heavy tails":
        noise = rng.standard_t(4, shape) / np.sqrt(2)
    elif fault == "bulk orders":
        mu = mu + np.log(20) * (rng.random(shape) < 0.03)
    elif fault == "items that die":
        last = np.where(rng.random(n_items) < 0.15, rng.uniform(0.3, 0.8, n_items), 1) * DAYS
        p = p * (day < last[:, None])
    elif fault == "large items that die":
        p[:2], mu[:2] = 0.4, 1.5 + np.log(30)
        sound[:2] = np.exp(mu + 0.7 * noise)[:2] * (chance[:2] < 0.4)
        p = p * ((np.arange(n_items) > 1)[:, None] | (day < 0.5 * DAYS))
    elif fault == "weekday pattern":
        p = p * np.where(day % 7 < 5, 1.1, 0.75)
    elif fault == "drift":
        p = p * (0.8 + 0.4 * day / DAYS)
    elif fault == "drift apart":
        p = p * (1 + rng.choice([-0.8, 0.8], (n_items, 1)) * day / DAYS)
    elif fault == "sizes drift apart":
        mu = mu + rng.choice([-2, 2], (n_items, 1)) * day / DAYS
    elif fault == "sizes triple":
        mu = mu + np.log(3) * (rng.random(shape) < 0.5)
    elif fault == "wild sales":
        mu = mu + np.log(200) * (rng.random(shape) < 0.005)
    elif fault == "clustered demand":
        fresh = np.where(rng.random(shape) < 0.85, day + sound_days, 0)
        # 15% of days repeat the one before.
        chance = np.take_along_axis(chance, np.maximum.accumulate(fresh, axis=1), axis=1)
    elif fault == "occurrence tied to size":
        mu = mu + 2.5 * (p - 0.25)
    demand = np.where(faulty, np.exp(mu + 0.7 * noise) * (chance < p), sound)
    table = pd.DataFrame(demand, columns=pd.date_range("2024-01-01", periods=len(day)))
    table.insert(0, "shelf", [f"shelf {i % 10}" for i in range(n_items)])
    return tb.Panel.from_frame(table.rename_axis("unique_id"))


def with_fault(model, fault, seed):
    """A fit of a panel with a fault that the model does not know.

    The dynamic model would learn most, so there the fault comes with an update, and a model
    without a season meets the seasons. It follows a common drift, so items drift apart.
    """
    if fault == "yearly season":
        panel = with_a_year(["MS", "W", "D"][seed % 3], seed, years=2)
        return (tb.DynamicTSBHB(season_length=1) if model == "dynamic" else tb.TSBHB()).fit(panel)
    if model != "dynamic":
        pooling = "taxonomy" if model == "TSBHB" else tb.Hierarchy("shelf")
        return tb.TSBHB(pooling).fit(planted(fault, seed))
    sound, faulty = planted("drift apart" if fault == "drift" else fault, seed, DAYS).split(DAYS)
    season_length = 1 if fault == "weekday pattern" else None
    fit = tb.DynamicTSBHB(season_length=season_length).fit(sound)
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):  # that it needs a refit
        fit = fit.update(faulty)
    return immortal(fit) if fault == "large items that die" else fit


def immortal(fit):
    """A dynamic fit that allows no stop and no break, and so keeps forecasting dead items."""
    record = record_of(fit)
    context = record.posterior.context
    context = replace(context, survival=context.survival._replace(breaks=1e-300, stops=0))
    return tb.Fit(replace(record, posterior=replace(record.posterior, context=context)))


def as_panel(demand, freq):
    dates = pd.date_range("2018-01-01", periods=demand.shape[1], freq=freq)
    return tb.Panel.from_frame(pd.DataFrame(demand, columns=dates).rename_axis("unique_id"))


def sales(rng, n_items, on_odds, on_size):
    """Whole-number demand, whose log odds and log sizes all shift by date."""
    shape = n_items, len(on_odds)
    odds = np.exp(rng.normal(-0.7, 0.8, (n_items, 1)) + on_odds)
    size = rng.lognormal(rng.normal(1.8, 0.6, (n_items, 1)) + on_size, 0.6, shape)
    return np.maximum(size.round(), 1) * (rng.random(shape) < odds / (1 + odds))


def with_shared_shocks(n_items, n_periods, freq, seed):
    """A panel whose items share a wandering level, a season, and good and bad dates."""
    rng = np.random.default_rng(seed)
    a_year, season = {"D": (365, 7), "W": (52, 52), "MS": (12, 12)}[freq]
    level = rng.normal(0, 0.1 / np.sqrt(a_year), (2, n_periods)).cumsum(axis=1)
    wave = 0.2 * np.sin(2 * np.pi * (np.arange(n_periods) / season + rng.random((2, 1))))
    shocks = rng.normal(0, [[0.15], [0.1]], (2, n_periods))
    return as_panel(sales(rng, n_items, *(level + wave + shocks)), freq)


def with_a_year(freq, seed, years=3, n_items=100):
    """A panel whose odds and sizes follow the year, each by up to 30%."""
    rng, a_year = np.random.default_rng(seed), {"D": 365.25, "W": 52.18, "MS": 12}[freq]
    wave = 0.3 * np.sin(2 * np.pi * (np.arange(round(years * a_year)) / a_year + rng.random()))
    return as_panel(sales(rng, n_items, wave, wave), freq)


def changed_later(test, times):
    """The test periods, with the later half of each item's multiplied."""
    rows = test.to_frame()
    by_item = rows.groupby("unique_id")["y"]
    late = by_item.cumcount() >= by_item.transform("size") // 2
    changed = rows.assign(y=rows["y"].where(~late, times * rows["y"]))
    return tb.Panel.from_frame(changed[["unique_id", "ds", "y"]], freq=test.freq)
