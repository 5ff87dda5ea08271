"""Do the checks discriminate? False alarms on the model's own data, and planted faults found."""

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, online_retail, run, timed, verdict

# Each fault, and the check that should find it.
FAULTS = {
    "heavy tails": "sizes",
    "items that die": "obsolescence",
    "weekday pattern": "season",
    "drift": "drift",
    "clustered demand": "clustering",
    "occurrence tied to size": "dependence",
}
ONE_GROUP = {"all": {"alpha": 1.5, "beta": 5, "mu0": 1.2, "tau": 0.7, "sigma": 0.7}}


def planted(fault, seed, n_items=200, n_days=140):
    """A panel from the model, but for one fault."""
    rng, day, shape = np.random.default_rng(seed), np.arange(n_days), (n_items, n_days)
    p, mu = rng.beta(2, 6, (n_items, 1)), rng.normal(1.5, 0.6, (n_items, 1))
    noise, chance = rng.normal(size=shape), rng.random(shape)
    if fault == "heavy tails":
        noise = rng.standard_t(4, shape) / np.sqrt(2)
    elif fault == "items that die":
        last = np.where(rng.random(n_items) < 0.15, rng.uniform(0.3, 0.8, n_items), 1) * n_days
        p = p * (day < last[:, None])
    elif fault == "weekday pattern":
        p = p * np.where(day % 7 < 5, 1.1, 0.75)
    elif fault == "drift":
        p = p * np.linspace(0.8, 1.2, n_days)
    elif fault == "clustered demand":
        fresh = np.maximum.accumulate(np.where(rng.random(shape) < 0.85, day, 0), axis=1)
        chance = np.take_along_axis(chance, fresh, axis=1)  # 15% of days repeat the one before
    elif fault == "occurrence tied to size":
        mu = mu + 2.5 * (p - 0.25)
    demand = np.exp(mu + 0.7 * noise) * (chance < p)
    table = pd.DataFrame(demand, columns=pd.date_range("2024-01-01", periods=n_days))
    return tb.Panel.from_frame(table.rename_axis("unique_id"))


def flags(fit, test=None):
    return list(tb.criticize(fit, test).to_frame().query("verdict == 'flagged'").index)


def false_alarms(n_items, n_periods, pooling, seed, method="eb", **options):
    # The simulator's two groups tie size to rate, a real fault unless the model is told of them.
    groups = None if pooling == "group" else ONE_GROUP
    panel = tb.datasets.simulate(n_items, n_periods, groups, random_seed=seed, **options).panel
    train, test = panel.split(n_periods // 5)
    return flags(tb.TSBHB(pooling).fit(train, method, random_seed=seed, progressbar=False), test)


def main(repeats=20):
    settings = {
        "30 items, 100 days": (30, 100, {}),
        "200 items, 175 days": (200, 175, {}),
        "200 items, 175 days, whole numbers": (200, 175, {"whole_numbers": True}),
        "200 items, 175 days, NUTS": (200, 175, {"method": "nuts"}),
        "1,000 items, 30 months": (1000, 30, {"freq": "MS"}),
    }
    rows = {}
    for name, (n_items, n_periods, options) in settings.items():
        for pooling in ("group", "taxonomy"):
            found = [
                false_alarms(n_items, n_periods, pooling, s, **options) for s in range(repeats)
            ]
            which = ", ".join(sorted({check for checks in found for check in checks}))
            rows[name, pooling] = {f"flagged of {repeats}": sum(map(bool, found)), "by": which}
    print(markdown(pd.DataFrame(rows).T.rename_axis(["panel", "pooling"])))
    for fault, check in FAULTS.items():
        hits = [check in flags(tb.TSBHB().fit(planted(fault, seed))) for seed in range(repeats)]
        verdict(f"{fault}, share found by {check}", np.mean(hits), at_least=0.9)

    panel = online_retail()
    seconds, page = timed(lambda: tb.criticize(tb.TSBHB().fit(panel)).to_html())
    verdict("seconds for a report on Online Retail", seconds, at_most=30)
    verdict("its MB", len(page.encode()) / 1e6, at_most=5)


if __name__ == "__main__":
    run(main)
