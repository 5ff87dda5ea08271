"""What NUTS costs: against a good PyMC user's model, on a million items, and for a forecast."""

import tracemalloc
from unittest import mock

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

import tsbhb_pymc as tb
from benchmarks import hierarchy
from benchmarks.common import online_retail, repeated, run, timed, verdict
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.sampling import nuts

HYPERPARAMETERS = ["alpha", "beta", "mu0", "tau", "sigma"]


def smallest_ess(tree):
    return float(az.ess(tree, var_names=HYPERPARAMETERS).dataset.to_dataarray().min())


def by_hand(items):
    """What a good PyMC user would write: the same priors, with each item integrated out."""
    code, groups = pd.factorize(items["group"])
    sold, twice = (items["n_sales"].to_numpy() > k for k in (0, 1))
    n, m, mean, ss = (items[k].to_numpy() for k in ("n_periods", "n_sales", "log_size_raw", "ss"))
    with pm.Model(coords={"group": groups}) as model:
        share = pm.Beta("p_mean", 1, 1, dims="group")
        total = pm.LogNormal("concentration", np.log(10), 2, dims="group")
        alpha = pm.Deterministic("alpha", share * total, dims="group")
        beta = pm.Deterministic("beta", (1 - share) * total, dims="group")
        mu0 = pm.Normal("mu0", mean[sold].mean(), 1.5, dims="group")
        tau = pm.HalfNormal("tau", 0.9, dims="group")
        sigma = pm.HalfNormal("sigma", 0.7, dims="group")
        pm.BetaBinomial("m", n=n, alpha=alpha[code], beta=beta[code], observed=m)
        spread = pm.math.sqrt(tau[code[sold]] ** 2 + sigma[code[sold]] ** 2 / m[sold])
        pm.Normal("mean", mu0[code[sold]], spread, observed=mean[sold])
        df, squares = (np.bincount(code[twice], x[twice]) for x in (m - 1, ss))
        pm.Gamma("ss", df / 2, 0.5 / sigma**2, observed=squares)
    return model


def fit(panel, pooling="taxonomy"):
    return tb.TSBHB(pooling).fit(panel, "nuts", random_seed=1, progressbar=False)


def sampling_seconds(panel, pooling="taxonomy"):
    spent, sample = [], nuts.sample

    def clocked(*args, **options):
        seconds, result = timed(lambda: sample(*args, **options))
        spent.append(seconds)
        return result

    with mock.patch.object(nuts, "sample", clocked):
        for _ in range(3):
            fit(panel, pooling)
    return sorted(spent)[1]


def main():
    train, _ = online_retail().split(train_fraction=1 / 3)
    first = fit(train)
    with mock.patch.object(nutpie, "compile_pymc_model", wraps=nutpie.compile_pymc_model) as spy:
        fit(tb.datasets.example())
        again = fit(train)
    print(f"first fit {first.seconds:.1f} s, repeated {again.seconds:.1f} s")
    verdict("compilations after the first", spy.call_count, at_most=0)
    seconds, _ = timed(lambda: again.forecast(28, level=[80]))
    verdict("interval forecast / repeated fit", seconds / again.seconds, at_most=1)

    large = repeated(train, 275)
    small_seconds, large_seconds = sampling_seconds(train), sampling_seconds(large)
    print(f"sampling: {small_seconds:.1f} s, and {large_seconds:.1f} s for {large.n_items:,} items")
    verdict("large / small", large_seconds / small_seconds, at_most=2)
    tracemalloc.start()
    fit(large)
    verdict("GB allocated by that fit", tracemalloc.get_traced_memory()[1] / 1e9, at_most=2)
    tracemalloc.stop()

    model = by_hand(first.items.assign(ss=ItemStats.of(train).log_ss))
    options = {"chains": 4, "random_seed": 1, "compute_convergence_checks": False}
    seconds, tree = timed(lambda: pm.sample(model=model, progressbar=False, **options))
    theirs, ours = smallest_ess(tree), smallest_ess(first.to_datatree())
    print(f"smallest bulk ESS: {ours:.0f}; by hand, {theirs:.0f} in {seconds:.0f} s")
    for name, own in {"first": first, "later": again}.items():
        ratio = ours / own.seconds / (theirs / seconds)
        verdict(f"ESS a second, a {name} fit / the model by hand", ratio, at_least=1)

    # With sixty periods the tables are nearly full at 10,000 items, as they then stay.
    levels, seconds = tb.Hierarchy("product"), {}
    for n_items in (1_000, 10_000, 100_000, 1_000_000):
        panel = hierarchy.simulate(1, 20, 60, seed=0, n_items=n_items).panel
        seconds[n_items] = sampling_seconds(panel, levels)
        print(f"a hierarchy of 20 levels and {n_items:,} items: {seconds[n_items]:.1f} s")
    verdict("a million items / 10,000", seconds[1_000_000] / seconds[10_000], at_most=2)


if __name__ == "__main__":
    run(main)
