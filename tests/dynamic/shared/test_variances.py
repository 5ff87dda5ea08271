import numpy as np
import pytest
from scipy import optimize, stats

import tsbhb_pymc as tb
from benchmarks import shared as benchmark
from tsbhb_pymc.dynamic.shared import sampling, variances
from tsbhb_pymc.dynamic.shared.index import UNITS
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.sampling.methods import Method


@pytest.fixture(scope="module")
def planted():
    return benchmark.planted(0, "MS", 36)


@pytest.fixture(scope="module")
def estimate(planted):
    shared = record_of(tb.DynamicTSBHB().fit(planted[0])).posterior.shared
    return variances.estimates(shared.almanac, shared.factors, shared.indices, np.zeros(0))[0]


def log_posterior(estimate, log_sd):
    (index,) = estimate.modes[UNITS].indices
    covariance = index.covariance(np.exp(2 * log_sd), index.covariances())
    prior = stats.norm.logpdf(log_sd, *estimate.structure.prior).sum()
    return prior + stats.multivariate_normal.logpdf(index.value, cov=covariance)


def test_the_mode_is_scipys(estimate):
    found = estimate.modes[UNITS].log_sd
    best = optimize.minimize(lambda x: -log_posterior(estimate, x), estimate.structure.prior[0])
    assert log_posterior(estimate, found) == pytest.approx(-best.fun, abs=0.01)


def test_a_search_that_stops_short_is_reported(planted, monkeypatch):
    monkeypatch.setattr(variances, "MAX_STEPS", 1)
    with pytest.warns(tb.FitWarning, match="did not converge for 'the shared part'"):
        tb.DynamicTSBHB().fit(planted[0])


@pytest.mark.sampler
def test_nuts_draws_the_exact_posterior(estimate):
    """Against importance sampling from the prior, with the likelihood of all dates."""
    method = Method(name="nuts", seed=1, progressbar=False, options={})
    drawn = np.log(sampling.sample([estimate], method)[0][0].sd[:, UNITS])
    tried = np.random.default_rng(0).normal(*estimate.structure.prior, (30_000, drawn.shape[1]))
    heights = estimate.modes[UNITS].indices[0].log_likelihood(np.exp(2 * tried))
    weight = np.exp(heights - heights.max())
    mean = np.average(tried, 0, weight)
    sd = np.average((tried - mean) ** 2, 0, weight) ** 0.5
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.2
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.15)


@pytest.mark.slow
def test_build_observes_the_indices_by_date(planted, estimate):
    model, (index,) = tb.DynamicTSBHB().build(planted[0]), estimate.modes[UNITS].indices
    assert model.named_vars_to_dims["units_index"] == ("date",)
    assert np.array_equal(
        np.array(model.coords["date"], "M8[D]"), planted[2].index.to_numpy("M8[D]")
    )
    log_sd = estimate.modes[UNITS].log_sd + 0.3
    density = model.compile_logp([model["units_index"], model["units_sd"]], mode="FAST_COMPILE")
    found = density(model.initial_point() | {"units_sd_log__": log_sd})
    assert found == pytest.approx(log_posterior(estimate, log_sd))
    assert model["units_index"] in model.observed_RVs
    np.testing.assert_allclose(model.rvs_to_values[model["units_index"]].eval(), index.value)


@pytest.mark.slow
@pytest.mark.study
def test_the_components_cover_the_truth():
    assert benchmark.covered("D", 100, 12).between(0.7, 0.99).all()


def test_the_components_follow_the_index_under_empirical_bayes(planted):
    panel, holidays, truth = planted
    tree = tb.DynamicTSBHB(holidays=holidays).fit(panel).to_datatree(panel.ids[:1], random_seed=0)
    parts = tree.posterior.dataset[["trend", "season", "holiday", "drift", "shock"]]
    assert parts["season"].dims == ("chain", "draw", "date")
    summed = parts.mean(["chain", "draw"]).to_dataarray().sum("variable")
    assert np.corrcoef(summed, tree.constant_data["units_index"])[0, 1] > 0.9
    assert np.corrcoef(parts["season"].mean(["chain", "draw"]), truth["season"])[0, 1] > 0.8
