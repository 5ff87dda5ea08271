"""When is full Bayes worth it? Held-out scores on real panels, and coverage on simulated ones."""

import math
import warnings

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, protocol, run, small_groups, vn2

TRUTH = {"alpha": 2.0, "beta": 6.0, "mu0": 1.0, "tau": 0.6, "sigma": 0.8}
MODEL = tb.TSBHB("group", variance_prior_df=math.inf)
PANELS = {5: 30, 20: 10, 100: 3}  # by items a group, each panel having five groups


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


def real_panels():
    """Each one's name, training and test windows, and the column that groups its items."""
    for first in (0, 60, 120):
        yield f"RAF, descriptions {first + 1} to {first + 60}", *small_groups(first), "DESCRIPTION"
    panel = vn2()
    panel = panel.window(panel.stop - 34, panel.stop)
    yield "VN2, 8 weeks, by product group", *panel.split(26), "ProductGroup"
    for name in ("Carparts", "Online Retail"):
        panel, split, _ = protocol(name)
        train, test = panel.split(**split)
        yield f"{name}, by demand pattern", train, test.window(test.start, test.start + 28), None


def on_real_panels():
    rows = {}
    for name, train, test, column in real_panels():
        poolings = {"": column, "hierarchy, ": tb.Hierarchy(column)} if column else {"": "taxonomy"}
        fits = {
            label + method: tb.TSBHB(pooling).fit(train, method, random_seed=1, progressbar=False)
            for label, pooling in poolings.items()
            for method in ("eb", "nuts")
        }
        scores = tb.compare(fits, test).scores
        base, size = scores.iloc[0], fits["eb"].hyperparameters["n_items"].median()
        for label, own in scores.iloc[1:].iterrows():
            change, error = 100 * own[["pinball_diff", "pinball_se"]] / base["pinball"]
            rows[f"{name} ({size:.0f})", label] = {
                "pinball, %": f"{change:+.1f} ± {error:.1f}",
                "RMSE, %": f"{100 * (own['rmse'] / base['rmse'] - 1):+.1f}",
                "log score": f"{own['log_score_diff']:+.3f} ± {own['log_score_se']:.3f}",
                "width of mu": f"{own['mu_width'] / base['mu_width']:.2f}",
            }
    print(markdown(pd.DataFrame(rows).T.rename_axis(["panel (items a group)", "fit"])), flush=True)


def main():
    warnings.simplefilter("ignore", tb.FitWarning)
    on_real_panels()
    rows = {}
    for n_periods in (12, 120):
        for n_items, panels in PANELS.items():
            found = pd.DataFrame([replicate(n_items, n_periods, seed) for seed in range(panels)])
            error = found["loss, nuts"].std() / np.sqrt(panels)
            rows[n_periods, n_items] = found.mean().to_dict() | {"its s.e.": error}
    print(markdown(pd.DataFrame(rows).T.rename_axis(["periods", "items a group"]), digits=1))


if __name__ == "__main__":
    run(main)
