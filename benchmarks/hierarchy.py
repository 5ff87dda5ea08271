"""The hierarchy: accuracy on small groups and new items, agreement of methods, and speed."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import tsbhb_pymc as tb
from benchmarks.common import markdown, race, run, small_groups, verdict, vn2

LEVELS = tb.Hierarchy("store", "product", predictors=["price"])
QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
SLOPES = (-0.3, -0.4)  # of the log odds and the log size, on the log price


class Chain(NamedTuple):
    panel: tb.Panel
    effects: pd.DataFrame


def from_priors(attributes, hyper, n_periods, rng):
    """A panel whose items have these attributes, and each its own five hyperparameters."""
    shape = len(attributes), n_periods
    p = rng.beta(*(hyper["concentration"] * x for x in (hyper["p_mean"], 1 - hyper["p_mean"])))
    mu = rng.normal(hyper["mu0"], hyper["tau"])
    sizes = np.exp(mu[:, None] + np.reshape(hyper["sigma"], (-1, 1)) * rng.normal(size=shape))
    days = pd.date_range("2024-01-01", periods=n_periods)
    demand = pd.DataFrame(sizes * (rng.random(shape) < p[:, None]), columns=days)
    ids = [f"item_{i:06}" for i in range(len(attributes))]
    table = pd.concat([attributes.assign(unique_id=ids), demand], axis=1)
    return tb.Panel.from_frame(table, id_col="unique_id")


def simulate(n_stores, n_products, n_periods, seed, n_items=None):
    """Every product in every store, or `n_items` that are dealt to both at random."""
    rng = np.random.default_rng(seed)
    store, product = np.divmod(np.arange(n_stores * n_products), n_products)
    if n_items:
        store = rng.integers(n_stores, size=n_items)
        product = rng.integers(n_products, size=n_items)
    by_store, by_product = rng.normal(0, 0.4, (n_stores, 2)), rng.normal(0, 0.7, (n_products, 2))
    log_price = rng.normal(0, 0.8, len(store))
    means = by_store[store] + by_product[product] + log_price[:, None] * SLOPES
    hyper = {"p_mean": special.expit(means[:, 0] - 1), "mu0": means[:, 1] + 1.5}
    stores, products = (
        [f"{k[0]}{i:04}" for i in range(n)] for k, n in [("s", n_stores), ("p", n_products)]
    )
    attributes = pd.DataFrame(
        {
            "store": np.take(stores, store),
            "product": np.take(products, product),
            "price": np.exp(log_price),
        }
    )
    panel = from_priors(
        attributes, hyper | {"concentration": 12, "tau": 0.4, "sigma": 0.6}, n_periods, rng
    )
    columns = ["occurrence", "size"]
    truth = {
        "store": pd.DataFrame(by_store, stores, columns),
        "product": pd.DataFrame(by_product, products, columns),
    }
    return Chain(panel, pd.concat(truth))


def scores(fit, test, **options):
    """The forecast total, RMSE and pinball loss of a static fit over the test periods."""
    forecast = fit.forecast(1, quantiles=QUANTILES, **options)
    forecast = forecast.set_index(test.id_columns).loc[test.typed_ids()].set_axis(test.ids)
    forecast = forecast.filter(like="TSBHB")
    rows = test.to_frame().dropna().join(forecast, on="unique_id")
    error = rows[["y"]].to_numpy() - rows.filter(like="-q-").to_numpy()
    return {
        "total": forecast["TSBHB"].sum(),
        "rmse": np.sqrt(((rows["y"] - rows["TSBHB"]) ** 2).mean()),
        "pinball": np.maximum(QUANTILES * error, (QUANTILES - 1) * error).mean(),
    }


def fitted(pooling, panel, method="eb", seed=1):
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        return tb.TSBHB(pooling).fit(panel, method, random_seed=seed, progressbar=False)


def on_small_groups():
    train, test = small_groups()
    poolings = {"hierarchy": tb.Hierarchy("DESCRIPTION"), "column": "DESCRIPTION", "one": "global"}
    runs = {
        "eb": ("eb", 1),
        **{f"nuts {seed}": ("nuts", seed) for seed in (1, 2, 3)},
        "advi": ("advi", 1),
    }
    rows = {}
    for name, pooling in poolings.items():
        for label, (method, seed) in runs.items():
            fit = fitted(pooling, train, method, seed)
            healthy = fit.diagnostics()["ok"].all()
            rows[name, label] = scores(fit, test) | {"healthy": healthy, "seconds": fit.seconds}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["pooling", "method"])
    print(markdown(table))
    for name in ("column", "hierarchy"):
        totals = table.loc[name, "total"].filter(like="nuts")
        verdict(f"{name}: largest / smallest NUTS total", totals.max() / totals.min(), at_most=1.05)
        verdict(f"{name}: NUTS / EB", totals.max() / table.loc[(name, "eb"), "total"], at_most=1.3)
    ours = table.loc["hierarchy"].filter(like="nuts", axis=0)
    verdict("seconds of its first NUTS fit", ours["seconds"].iloc[0], at_most=30)
    verdict("share of healthy runs", ours["healthy"].mean(), at_least=1)
    loss = table["pinball"]
    verdict(
        "its loss / independent groups'", ours["pinball"].max() / loss["column"].min(), at_most=1
    )
    verdict("its loss / one pool's", ours["pinball"].max() / loss["one", "eb"], at_most=1.015)


def with_new_items(panel, seed, weeks=26):
    """Take a quarter of the items as new: the others' history, and the new ones' last weeks."""
    new = np.random.default_rng(seed).permutation(panel.n_items) < panel.n_items // 4
    train, test = panel.take(~new).split(weeks)[0], panel.take(new).split(weeks)[1]
    return train, test, test.attributes.reset_index(drop=True)


def on_new_items():
    panel = vn2()
    everything, rows = tb.Hierarchy(*panel.attributes), {}
    for seed in range(5):
        train, test, new = with_new_items(panel, seed)
        for method in ("eb", "nuts", "advi") if seed == 0 else ("eb",):
            one, fit = (fitted(pooling, train, method) for pooling in ("global", everything))
            alone, ours = (scores(f, test, new_items=new)["pinball"] for f in (one, fit))
            healthy = fit.diagnostics()["ok"].all()
            rows[seed, method] = [alone, ours, 1 - ours / alone, healthy, fit.seconds]
    columns = ["one pool", "hierarchy", "saved", "healthy", "seconds"]
    table = pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows, names=["quarter", "method"]), columns
    )
    print(markdown(table, 3))
    verdict("least share of loss saved", table["saved"].min(), at_least=0.2)


def on_speed():
    shapes = {
        "2,000 levels": (1, 2000, ["product"]),
        "1,950 by 50 levels": (50, 1950, ["product", "store"]),
        "1,500 by 500 levels": (500, 1500, ["product", "store"]),
    }
    for name, (n_stores, n_products, factors) in shapes.items():
        panel = simulate(n_stores, n_products, 365, seed=0, n_items=100_000).panel
        models = {"plain": tb.TSBHB(), name: tb.TSBHB(tb.Hierarchy(*factors))}
        seconds = race({k: lambda m=m, panel=panel: m.fit(panel) for k, m in models.items()}, 3)
        verdict(f"100,000 items, {name} / plain", seconds[name] / seconds["plain"], at_most=10)


def main():
    on_small_groups()
    on_new_items()
    on_speed()


if __name__ == "__main__":
    run(main)
