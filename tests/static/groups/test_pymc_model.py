"""One model, three ways: integrated numerically, maximised, and sampled in both forms."""

import math

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import tsbhb_pymc as tb
from tests.builders import panel_of

SERIES = {"a": [0, 2, 0, 5.5], "b": [0, 0, 0], "c": [1, 1.5, 9], "d": [0, 0, 0, 0, 3]}
NAMES = ["p_mean", "concentration", "mu0", "tau", "sigma"]


def integrated(y, alpha, beta, mu0, tau, sigma):
    """The log density of an item's zeros and log sizes, by quadrature over its latents."""
    y = np.array(y)
    logs, zeros = np.log(y[y > 0]), (y == 0).sum()
    rate = integrate.quad(
        lambda p: p ** len(logs) * (1 - p) ** zeros * stats.beta.pdf(p, alpha, beta), 0, 1
    )
    size = integrate.quad(
        lambda mu: stats.norm.pdf(logs, mu, sigma).prod() * stats.norm.pdf(mu, mu0, tau), -9, 9
    )
    return np.log(rate[0] * size[0])


def likelihood(model, values):
    point = {model[name]: np.atleast_1d(value) for name, value in zip(NAMES, values, strict=True)}
    return model["likelihood"].eval(point, mode="FAST_COMPILE")


def test_the_tabulated_density_is_the_itemwise_marginal():
    model = tb.TSBHB("global").build(panel_of(SERIES))
    expected = sum(integrated(y, 1.6, 2.4, 0.5, 0.7, 0.9) for y in SERIES.values())
    assert likelihood(model, [0.4, 4.0, 0.5, 0.7, 0.9]) == pytest.approx(expected)


@pytest.mark.sampler
def test_the_exported_log_likelihood_is_the_itemwise_marginal(nuts_fit):
    tree = nuts_fit.to_datatree(log_likelihood=True).isel(chain=1, draw=7)
    y = nuts_fit.panel.to_frame().query("unique_id == 'item_002'")["y"]
    own = tree.posterior.sel(group="slow")
    expected = integrated(y, *(float(own[k]) for k in ["alpha", "beta", *NAMES[2:]]))
    found = float(tree.log_likelihood["history"].sel(item="item_002"))
    assert found == pytest.approx(expected - np.log(y[y > 0]).sum(), abs=1e-3)


def test_the_likelihoods_maximum_is_the_eb_estimate(fit):
    model, table = fit.model.build(fit.panel), fit.hyperparameters
    total = table["alpha"] + table["beta"]
    best = np.array([table["alpha"] / total, total, table["mu0"], table["tau"], table["sigma"]])
    for nudge in np.vstack([np.eye(5), -np.eye(5)]) * 1e-3:
        assert (likelihood(model, best * (1 + nudge[:, None])) < likelihood(model, best)).all()


@pytest.mark.sampler
def test_both_forms_give_one_posterior():
    truth = tb.datasets.simulate(24, 60, random_seed=5)
    groups = truth.items["group"].to_dict() | {"item_00": None}  # so the pool is in use too
    model = tb.TSBHB(groups, variance_prior_df=math.inf)
    fast = model.fit(truth.panel, "nuts", random_seed=1).to_datatree("all", random_seed=1)
    written = model.build(truth.panel, collapsed=False)
    slow = pm.sample(
        2000, model=written, chains=2, random_seed=1, target_accept=0.95, progressbar=False
    )
    names = ["p_mean", "mu0", "tau", "sigma", "p", "mu"]
    a, b = (az.summary(tree, var_names=names, round_to="none") for tree in (fast, slow))
    assert list(a.index) == list(b.index)
    for moment in ("mean", "sd"):
        error = np.hypot(a[f"mcse_{moment}"], b[f"mcse_{moment}"])
        assert (abs(a[moment] - b[moment]) / error).max() < 4


def test_the_written_out_form_simulates_and_draws_itself():
    model = tb.TSBHB("global").build(panel_of(SERIES), collapsed=False)
    options = {"model": model, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    prior = pm.sample_prior_predictive(20, **options)
    assert dict(prior.prior_predictive.sizes) == {"chain": 1, "draw": 20, "item": 4, "sale": 6}
    later = pm.sample_posterior_predictive(prior.prior.dataset, progressbar=False, **options)
    assert (later.posterior_predictive["n_sales"] <= [4, 3, 3, 5]).all()
    assert "p -> n_sales" in pm.model_to_graphviz(model).source
