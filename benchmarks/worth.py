"""When is full Bayes worth it? Coverage of true item parameters, and held-out loss, by method."""

import math
import warnings

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, run

TRUTH = {"alpha": 2.0, "beta": 6.0, "mu0": 1.0, "tau": 0.6, "sigma": 0.8}
MODEL = tb.TSBHB("group", variance_prior_df=math.inf)
PANELS = {5: 40, 20: 16, 100: 6, 1000: 2}  # by items a group, each panel having five groups


def replicate(n_items, n_periods, seed):
    # Groups differ, so that the pool of all items is no short cut.
    groups = {f"g{k}": TRUTH | {"mu0": 0.5 * k} for k in range(5)}
    truth = tb.datasets.simulate(5 * n_items, n_periods + 50, groups, random_seed=seed)
    train, test = truth.panel.split(h=50)
    fits = {
        m: MODEL.fit(train, m, random_seed=seed, progressbar=False) for m in ("eb", "advi", "nuts")
    }
    pinball = tb.compare(fits, test).scores["pinball"]
    row = {}
    for name in ("p", "mu"):
        for method, fit in fits.items():
            draws = fit.to_datatree("all", random_seed=seed).posterior[name]
            low, high = draws.quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
            row[f"{name}, {method}"] = 100 * truth.items[name].between(low, high).mean()
    return row | {f"loss, {m}": 100 * (pinball[m] / pinball["eb"] - 1) for m in ("advi", "nuts")}


def main():
    warnings.simplefilter("ignore", tb.FitWarning)
    rows = {}
    for n_periods in (12, 120):
        for n_items, panels in PANELS.items():
            found = pd.DataFrame([replicate(n_items, n_periods, seed) for seed in range(panels)])
            error = found["loss, nuts"].std() / np.sqrt(panels)
            rows[n_periods, n_items] = found.mean().to_dict() | {"its s.e.": error}
    print(markdown(pd.DataFrame(rows).T.rename_axis(["periods", "items a group"]), digits=1))


if __name__ == "__main__":
    run(main)
