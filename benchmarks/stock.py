"""Stock levels and orders: their speed, and service against stock held beside the usual rules."""

import tracemalloc
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import (
    classical_tsb,
    markdown,
    online_retail,
    protocol,
    race,
    repeated,
    run,
    verdict,
)

MODELS = [tb.TSBHB(), tb.DynamicTSBHB(), "SBA"]
LEAD, REVIEW, LONG_LEAD = 14, 7, 2000
CYCLE = {"lead_time": LEAD, "review_period": REVIEW}
KINDS = ("levels", "orders")


def training_window():
    return online_retail().split(train_fraction=1 / 3)[0]


def decisions(fit, lead_time=LEAD, due=7):
    """Levels, and orders with a week's demand on hand and another due after `due` periods."""
    week = (7 * fit.items["mean"]).round()
    due = np.broadcast_to(due, len(week))
    on_order = [week.where(due == k, 0) if k in due else 0 for k in range(due.max() + 1)]
    cycle = {"lead_time": lead_time, "review_period": REVIEW, "progressbar": False}
    costs = {"holding_cost": 1, "shortage_cost": 9}
    return {
        "levels": partial(fit.stock_levels, **cycle),
        "orders": partial(fit.orders, week, on_order=on_order, **cycle, **costs),
    }


def with_one_long_lead(fit):
    """The same, but the median item has a very long lead time, and an order due near its end."""
    means = fit.items["mean"]
    far = np.arange(len(means)) == np.argsort(means.to_numpy())[len(means) // 2]
    lead_time = pd.Series(np.where(far, LONG_LEAD, LEAD), means.index)
    return decisions(fit, lead_time, np.where(far, LONG_LEAD - 10, 7))


def peak_memory(work):
    """Megabytes allocated at the peak."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def growth(model, copies, repeats=3):
    """Time and memory with four times the items, and with one very long lead time among them."""
    few, many = (model.fit(repeated(training_window(), k)) for k in (copies, 4 * copies))
    cases = {
        "few": decisions(few),
        "many": decisions(many),
        "few, one long": with_one_long_lead(few),
        "many, one long": with_one_long_lead(many),
    }
    for kind in KINDS:
        work = {case: entries[kind] for case, entries in cases.items()}
        print(f"{type(model).__name__}, {kind}:")
        seconds = race(work, repeats)
        megabytes = {case: peak_memory(entry) for case, entry in work.items()}
        print(*(f"{case}: {peak:.0f} MB" for case, peak in megabytes.items()), sep="\n")
        for measure, cost in {"time": seconds, "memory": megabytes}.items():
            verdict(f"{measure}, four times the items", cost["many"] / cost["few"], at_most=4.8)
            with_long = cost["many, one long"] / cost["few, one long"]
            verdict(f"{measure}, the same beside one long lead time", with_long, at_most=4.8)
            # The long item's own cost is fixed. What it must not do is make the others dearer.
            added = (cost["many, one long"] - cost["few, one long"]) / cost["many"]
            verdict(f"{measure} of the added items beside it / of all without", added, at_most=1.2)


def speed():
    train = training_window()
    frame = train.to_frame()
    fits = {"TSBHB": tb.TSBHB().fit(train), "DynamicTSBHB": tb.DynamicTSBHB().fit(train)}
    work = {"TSB": lambda: classical_tsb(frame)}
    for name, fit in fits.items():
        work |= {f"{name}, {kind}": entry for kind, entry in decisions(fit).items()}
        scattered = decisions(fit, due=np.arange(train.n_items) % LEAD)
        work[f"{name}, orders due on all days"] = scattered["orders"]
    seconds = race(work, repeats=7)
    for name in fits:
        for kind in KINDS:
            verdict(f"{name}, {kind} / TSB", seconds[f"{name}, {kind}"] / seconds["TSB"], at_most=4)
        slower = seconds[f"{name}, orders due on all days"] / seconds[f"{name}, orders"]
        verdict(f"{name}, orders due on all days / on one", slower, at_most=2)
    direct = fits["TSBHB"].stock_levels(**CYCLE)
    with mock.patch("tsbhb_pymc.static.posterior.StaticPosterior.scenarios", return_value=None):
        one, other = (
            fits["TSBHB"].stock_levels(**CYCLE, random_seed=k, progressbar=False) for k in (0, 1)
        )
    gaps = [((x - one)["order_up_to"] / one["demand_sd"]).abs().mean() for x in (direct, other)]
    verdict("distance from simulated levels / that between two seeds", gaps[0] / gaps[1], at_most=1)


def main():
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        speed()
        growth(tb.TSBHB(), copies=4)
        growth(tb.DynamicTSBHB(), copies=1)
    for whole in (False, True):
        panel = tb.datasets.simulate(3000, 90, whole_numbers=whole, random_seed=0).panel
        table = tb.backtest_stock(MODELS[:2], panel, 30, 7, review_period=3, service_levels=0.95)
        for (model, _), service in table["service_level"].items():
            verdict(f"simulated, whole numbers {whole}, {model}: service", service, at_least=0.94)
    for name, h, lead_time in [("RAF", 24, "lead time"), ("Carparts", 12, 2)]:
        table = tb.backtest_stock(
            MODELS, protocol(name)[0], h, lead_time, service_levels=[0.9, 0.95, 0.99]
        )
        print(name, markdown(table, 3), sep="\n")


if __name__ == "__main__":
    run(main)
