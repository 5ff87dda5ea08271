"""Is the shared part honest about its uncertainty, and what do totals cost?"""

import sys
import warnings

import numpy as np
import pandas as pd
from dateutil.easter import easter

import tsbhb_pymc as tb
from benchmarks.common import markdown, race, run, verdict

PARTS = ["trend", "season", "holiday"]


def planted(seed, freq, n_dates, n_items=150):
    """A panel, its holidays, and by date the true parts of its shared log effect."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2023-01-01", periods=n_dates, freq=freq)
    if freq == "D":
        days = pd.date_range("2023-01-11", "2024-12-31", freq="23D")
        position = dates.dayofweek
        a_year = 365
        marked = dates.isin(days)
    else:
        days = pd.to_datetime([easter(y) for y in range(2023, 2036)])
        position = dates.month - 1
        a_year = 12
        marked = dates.to_period("M").isin(days.to_period("M"))
    steps = rng.normal(0, 0.05) / a_year + rng.normal(0, 0.05 / a_year**0.5, n_dates)
    truth = pd.DataFrame(
        {
            "trend": steps.cumsum(),
            "season": rng.normal(0, 0.1, position.max() + 1)[position],
            "holiday": rng.normal(0, 0.2) * marked,
        },
        dates,
    )
    drift = (
        pd.Series(rng.normal(0, 0.05, n_dates)).ewm(halflife=1.5, adjust=False).mean().to_numpy()
    )
    shared = truth.sum(axis=1).to_numpy() + drift + rng.normal(0, 0.03, n_dates)
    sold = rng.random((n_items, n_dates)) < rng.beta(4, 3, (n_items, 1))
    demand = sold * rng.lognormal(rng.normal(2, 0.5, (n_items, 1)) + shared, 0.4)
    panel = tb.Panel.from_frame(pd.DataFrame(demand, columns=dates).rename_axis("unique_id"))
    return panel, pd.DataFrame({"date": days, "name": "feast"}), truth.assign(marked=marked)


def covered(freq, n_dates, n_panels, method="eb", **options):
    """The share of 90% intervals that hold the truth. Only changes of trend and season count."""
    found = []
    for seed in range(n_panels):
        panel, holidays, truth = planted(seed, freq, n_dates)
        with warnings.catch_warnings(action="ignore", category=tb.FitWarning):  # of short chains
            fit = tb.DynamicTSBHB(holidays=holidays).fit(panel, method, random_seed=seed, **options)
        posterior, row = fit.to_datatree(panel.ids[:1], random_seed=seed).posterior, {}
        for name in PARTS:
            draws, true = posterior[name].to_numpy().reshape(-1, n_dates), truth[name].to_numpy()
            if name == "holiday":
                draws, true = draws[:, truth["marked"]], true[truth["marked"]]
            else:
                draws, true = draws - draws.mean(axis=1, keepdims=True), true - true.mean()
            low, high = np.quantile(draws, [0.05, 0.95], axis=0)
            row[name] = ((low <= true) & (true <= high)).mean()
        found.append(row)
    return pd.DataFrame(found).mean()


def intervals(n_panels=60):
    quick = {"chains": 2, "draws": 250, "tune": 250, "progressbar": False}
    table = pd.DataFrame(
        {
            (f"{n_dates} {noun}", method): covered(freq, n_dates, n_panels, method, **options)
            for freq, n_dates, noun in [("MS", 24, "months"), ("D", 100, "days")]
            for method, options in [("nuts", quick), ("eb", {})]
        }
    ).T.rename_axis(["history", "method"])
    print(markdown(100 * table, 0))
    verdict("least coverage under NUTS", table.xs("nuts", level=1).min(axis=None), at_least=0.85)
    verdict("most coverage under NUTS", table.xs("nuts", level=1).max(axis=None), at_most=0.95)


def catalogue(n_items, n_days):
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 0.1, (70, n_days))[np.arange(n_items) % 70] + rng.normal(0, 0.1, n_days)
    sold = rng.random((n_items, n_days)) < rng.beta(1, 3, (n_items, 1))
    demand = sold * np.ceil(rng.lognormal(rng.normal(0.5, 0.7, (n_items, 1)) + shared, 0.6))
    table = pd.DataFrame(demand, columns=pd.date_range("2020-01-01", periods=n_days))
    table.insert(0, "group", [f"group {i % 70}" for i in range(n_items)])
    return tb.Panel.from_frame(table.rename_axis("unique_id"))


def speed():
    model, panel = tb.DynamicTSBHB(), catalogue(30_000, 200)
    fit = model.fit(panel)
    seconds = race(
        {
            "fit": lambda: model.fit(panel),
            "totals": lambda: fit.totals(28, "group", level=[90]),
            "cumulated": lambda: fit.totals(28, "group", level=[90], cumulative=True),
        },
        repeats=1,
    )
    for name in ("totals", "cumulated"):
        verdict(f"{name} by 70 groups / their fit", seconds[name] / seconds["fit"], at_most=3)
    panels = {f"{n:,} days": catalogue(1000, n) for n in (64, 640, 6400)}
    times = [*race({k: lambda x=x: model.fit(x) for k, x in panels.items()}, repeats=3).values()]
    verdict("ten times the dates, time", max(np.divide(times[1:], times[:-1])), at_most=11)


if __name__ == "__main__":
    for part in (intervals, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            run(part)
