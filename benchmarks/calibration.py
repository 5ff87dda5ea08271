"""Simulation-based calibration (Talts et al., 2018) of NUTS, with the right and a wrong likelihood.

If inference is right, the rank of a true parameter among its posterior draws is uniform.
"""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import tsbhb_pymc as tb
from benchmarks.common import run, verdict
from tsbhb_pymc.inference import group_models

# The default for mu0 is centred on the data, and this test needs a prior that is fixed beforehand.
MODEL = tb.TSBHB("group", priors={"mu0": tb.Prior("Normal", mu=1, sigma=1)})
RANKS = 50


def from_the_prior(rng):
    mean, concentration = rng.beta(1, 1), rng.lognormal(np.log(10), 2)
    return {
        "alpha": mean * concentration,
        "beta": (1 - mean) * concentration,
        "mu0": rng.normal(1, 1),
        "tau": abs(rng.normal(0, 1.5)),
        "sigma": abs(rng.normal(0, 1.5)),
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


def p_values(table):
    """Test the ranks for uniformity, in location and, folded, in spread."""
    u = (table + np.random.default_rng(0).random(table.shape)) / (RANKS + 1)
    tests = {"location": u, "spread": abs(2 * u - 1)}
    return pd.DataFrame(
        {k: x.apply(lambda c: stats.kstest(c, "uniform").pvalue) for k, x in tests.items()}
    )


def wrong_likelihood():
    """Count every item four times."""
    right = group_models.tabulated

    def wrong(item_stats, members, *rest):
        repeated = replace(members, item=members.item.repeat(4), row=members.row.repeat(4))
        return right(item_stats, repeated, *rest)

    return mock.patch.object(group_models, "tabulated", wrong)


def main():
    table = ranks(100, seed=0)
    print(f"{len(table)} replicates\n{p_values(table).round(3)}")
    verdict("smallest of 10 p-values", p_values(table).min(axis=None), at_least=0.005)
    with wrong_likelihood():
        verdict(
            "the same, wrong likelihood", p_values(ranks(50, seed=0)).min(axis=None), at_most=0.005
        )


if __name__ == "__main__":
    run(main)
