"""One budget for all items: what it meets on RAF, what it takes, and unpunctual suppliers."""

import warnings

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, online_retail, protocol, race, run, verdict


def replayed(levels, lead, demand):
    """Give each item's units met from stock, ordering up to its level with backorders."""
    sold = np.pad(demand.cumsum(axis=1), [(0, 0), (1, 0)])
    first = (np.arange(demand.shape[1]) - lead[:, None]).clip(0)
    on_order = sold[:, :-1] - np.take_along_axis(sold, first, axis=1)
    return np.clip(levels[:, None] - on_order, 0, demand).sum(axis=1)


def raf():
    train, test = protocol("RAF")[0].split(24)
    fit = tb.TSBHB().fit(train)
    demand = test.to_frame()["y"].to_numpy().reshape(test.n_items, -1)
    terms = {"lead_time": "lead time", "unit_cost": "price", "progressbar": False}
    alike = fit.stock_levels(**terms)
    money, price = alike["value"].sum(), alike["unit_cost"].to_numpy()
    plans = {
        "95% for every item": alike,
        "budget: the same money": fit.stock_levels(**terms, budget=money),
        "budget: 30% of it": fit.stock_levels(**terms, budget=0.3 * money),
        "30%, with a floor of 50%": fit.stock_levels(
            **terms, budget=0.3 * money, service_level=0.5
        ),
        "the same money, weighted by price": fit.stock_levels(
            **terms, budget=money, shortage_cost="price"
        ),
    }
    rows = {}
    for name, plan in plans.items():
        met = replayed(plan["order_up_to"].to_numpy(), plan["lead_time"].to_numpy(), demand)
        rows[name] = {
            "money, millions": plan["value"].sum() / 1e6,
            "units met": met.sum() / demand.sum(),
            "value met": met @ price / (demand.sum(axis=1) @ price),
        }
    table = pd.DataFrame(rows).T
    print(markdown(table, 3))
    units = table["units met"]
    verdict("units met: 30% of the money / 95% for all", units.iloc[2] / units.iloc[0], at_least=1)


def speed():
    train, _ = online_retail().split(train_fraction=1 / 3)
    price = pd.Series(np.random.default_rng(0).lognormal(1, 1, train.n_items), train.ids)
    terms = {"lead_time": 14, "review_period": 7, "unit_cost": price, "progressbar": False}
    for model in (tb.TSBHB(), tb.DynamicTSBHB()):
        fit = model.fit(train)
        week = (7 * fit.items["mean"]).round()
        calls = {
            "levels": lambda fit=fit, **aim: fit.stock_levels(**terms, **aim),
            "orders": lambda fit=fit, week=week, **aim: fit.orders(week, **terms, **aim),
        }
        for name, call in calls.items():
            half = call()["value"].sum() / 2
            work = {"service": call, "budget": lambda call=call, half=half: call(budget=half)}
            seconds = race(work, repeats=3)
            ratio = seconds["budget"] / seconds["service"]
            verdict(f"{model.alias}, {name}: budget / service level", ratio, at_most=3)


def lead_times(law, mean, sd, shape, rng):
    """Draw whole lead times from a law other than the one that the levels assume."""
    if law == "Normal":
        return rng.normal(mean, sd, shape).round().clip(0).astype(int)
    spread = np.log1p((sd / mean) ** 2)
    return rng.lognormal(np.log(mean) - spread / 2, np.sqrt(spread), shape).round().astype(int)


def service_when_late(fit, later, lead, sd, review, rng):
    """Give the shares of cycles without a shortage, by law, with `lead_time_sd` and without."""
    found = {}
    for told in (sd, None):
        levels = fit.stock_levels(lead, review_period=review, lead_time_sd=told, progressbar=False)
        for law in ("Normal", "Log-Normal"):
            periods = review + lead_times(law, lead, sd, (len(later), 100), rng)
            first = rng.integers(0, later.shape[1] - periods.max(), periods.shape)
            ends = (np.take_along_axis(later.cumsum(1), x, 1) for x in (first + periods, first))
            covered = np.subtract(*ends) <= levels["order_up_to"].to_numpy()[:, None]
            found[law, "told" if told else "not told"] = covered.mean()
    return found


def unpunctual():
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0.5, 1, (300, 1))
    demand = (rng.random((300, 600)) < 0.7) * rates * rng.lognormal(0, 0.4, (300, 600))
    sales = pd.DataFrame(demand[:, :150]).add_prefix("Week ").rename_axis("unique_id").reset_index()
    for model in (tb.TSBHB(), tb.DynamicTSBHB()):
        fit = model.fit(sales)
        cases = [(2, 0.5, 1), (4, 1, 1), (6, 2, 1), (14, 4, 7)]
        rows = {str(x): service_when_late(fit, demand[:, 150:], *x, rng) for x in cases}
        table = pd.DataFrame(rows).T
        print(model.alias, table.round(3).to_string(), sep="\n")
        told = table.xs("told", axis=1, level=1).to_numpy()
        verdict("lowest service at a 95% target", told.min(), at_least=0.94)
        verdict("highest service at a 95% target", told.max(), at_most=0.97)


def main():
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        raf()
        unpunctual()
        speed()


if __name__ == "__main__":
    run(main)
