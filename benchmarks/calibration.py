"""Simulation-based calibration (Talts et al., 2018) of NUTS, with the right and a wrong likelihood.

If inference is right, the rank of a true parameter among its posterior draws is uniform.
"""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

import tsbhb_pymc as tb
from benchmarks import hierarchy
from benchmarks.common import run, verdict
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.groups import pymc_model
from tsbhb_pymc.static.hierarchy.cells import CellTables

# The default for mu0 is centred on the data, and this test needs a prior that is fixed beforehand.
MODEL = tb.TSBHB("group", priors={"mu0": tb.Prior("Normal", mu=1, sigma=1)})
RANKS = 50


def from_the_prior(rng):
    mean, concentration = rng.beta(1, 1), rng.lognormal(np.log(10), 2)
    return {
        "alpha": mean * concentration,
        "beta": (1 - mean) * concentration,
        "mu0": rng.normal(1, 1),
        "tau": abs(rng.normal(0, 0.9)),
        "sigma": abs(rng.normal(0, 0.7)),
    }


def ranks(n_fits, seed):
    """Groups are independent, so each fit of five gives five replicates."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_fits):
        groups = {name: from_the_prior(rng) for name in "abcde"}
        seed = int(rng.integers(2**31))
        panel = tb.datasets.simulate(100, 25, groups, random_seed=seed).panel
        with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
            fit = MODEL.fit(
                panel, "nuts", random_seed=seed, chains=2, draws=490, tune=500, progressbar=False
            )
        draws = fit.to_datatree().posterior.dataset.isel(draw=slice(0, None, 20))
        # A group too sparse to fit is left out for its data alone, which keeps ranks uniform.
        for name in sorted(set(groups) & set(draws["group"].to_numpy())):
            own = draws.sel(group=name)
            found.append({k: int((own[k] < truth).sum()) for k, truth in groups[name].items()})
    return pd.DataFrame(found)


def hierarchy_from_the_prior(rng, n_stores, n_products):
    """Each item's hyperparameters, its attributes, and the true values of a few parameters."""
    store, product = np.divmod(np.arange(n_stores * n_products), n_products)
    log_price = stats.zscore(rng.normal(size=len(store)))
    overall = from_the_prior(rng)
    concentration = overall["alpha"] + overall["beta"]
    overall |= {"p_mean": overall["alpha"] / concentration, "concentration": concentration}
    overall["mu0"] = rng.normal(1, 1.5)
    hyper, truth = {}, {}
    for name, scale in {
        "p_mean": 1,
        "concentration": 0.5,
        "mu0": 1,
        "tau": 0.3,
        "sigma": 0.3,
    }.items():
        spread, slope = np.abs(rng.normal(0, scale, 2)), rng.normal(0, scale)
        by_store = rng.normal(0, spread[0], n_stores)
        by_product = rng.normal(0, spread[1], n_products)
        shift = by_store[store] + by_product[product] + slope * log_price
        if name == "p_mean":
            hyper[name] = special.expit(special.logit(overall[name]) + shift)
        else:
            hyper[name] = overall[name] + shift if name == "mu0" else overall[name] * np.exp(shift)
        own = {
            "overall": overall[name],
            "spread": spread[1],
            "effect": by_product[-1],
            "slope": slope,
        }
        truth |= {f"{name}_{kind}": value for kind, value in own.items()}
    attributes = pd.DataFrame({"store": store, "product": product, "price": np.exp(log_price)})
    return attributes, hyper, truth


def hierarchy_ranks(n_fits, seed):
    """The ranks of each overall value and slope, and of one factor's spread and one effect."""
    rng, found = np.random.default_rng(seed), []
    options = {"chains": 2, "draws": 245, "tune": 250, "progressbar": False}
    while len(found) < n_fits:
        attributes, hyper, truth = hierarchy_from_the_prior(rng, n_stores=8, n_products=20)
        panel = hierarchy.from_priors(attributes, hyper, 25, rng)
        if not len(panel.value):  # which is refused for its data alone
            continue
        with (
            warnings.catch_warnings(action="ignore", category=tb.FitWarning),
            mock.patch.object(ItemStats, "typical_log_size", lambda _: 1.0),
        ):
            model = tb.TSBHB(hierarchy.LEVELS)
            fit = model.fit(panel, "nuts", random_seed=int(rng.integers(2**31)), **options)
        draws = fit.to_datatree().posterior.dataset
        draws = draws.isel(draw=slice(0, None, 10), factor=-1, level=-1, predictor=-1)
        found.append({k: int((draws[k] < value).sum()) for k, value in truth.items()})
    return pd.DataFrame(found)


def wrong_hierarchy():
    """Count every item four times."""
    right = CellTables.of

    def wrong(item_stats, traits, *rest):
        again = np.arange(len(item_stats.n)).repeat(4)
        return right(item_stats[again], traits.take(again), *rest)

    return mock.patch.object(CellTables, "of", wrong)


def p_values(table):
    """Test the ranks for uniformity, in location and, folded, in spread."""
    u = (table + np.random.default_rng(0).random(table.shape)) / (RANKS + 1)
    tests = {"location": u, "spread": abs(2 * u - 1)}
    return pd.DataFrame(
        {k: x.apply(lambda c: stats.kstest(c, "uniform").pvalue) for k, x in tests.items()}
    )


def wrong_likelihood():
    """Count every item four times."""
    right = pymc_model.tabulated

    def wrong(item_stats, members, *rest):
        repeated = replace(members, item=members.item.repeat(4), row=members.row.repeat(4))
        return right(item_stats, repeated, *rest)

    return mock.patch.object(pymc_model, "tabulated", wrong)


def main():
    table = ranks(100, seed=0)
    print(f"{len(table)} replicates\n{p_values(table).round(3)}")
    verdict("smallest of 10 p-values", p_values(table).min(axis=None), at_least=0.005)
    with wrong_likelihood():
        verdict(
            "the same, wrong likelihood", p_values(ranks(50, seed=0)).min(axis=None), at_most=0.005
        )
    table = hierarchy_ranks(120, seed=0)
    print(f"{len(table)} replicates of the hierarchy\n{p_values(table).round(3)}")
    verdict("smallest of 40 p-values", p_values(table).min(axis=None), at_least=0.05 / 40)
    with wrong_hierarchy():
        smallest = p_values(hierarchy_ranks(30, seed=0)).min(axis=None)
    verdict("the same, wrong likelihood", smallest, at_most=0.05 / 40)


if __name__ == "__main__":
    run(main)
