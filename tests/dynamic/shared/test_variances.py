import numpy as np
import pytest
from scipy import optimize, stats

import tsbhb_pymc as tb
from benchmarks import shared as benchmark
from tests.dynamic.shared.test_kalman import CALENDARS, FEAST, structure_of
from tsbhb_pymc.dynamic.shared import sampling, variances
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.components import JUMPING
from tsbhb_pymc.dynamic.shared.index import UNITS, UNOBSERVED, Readings
from tsbhb_pymc.dynamic.shared.observed import Observed, StateSpace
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


@pytest.fixture(params=[(calendar, n) for calendar in CALENDARS for n in (1, 2, 45)], ids=str)
def widened(request):
    """An index with a covariate, gaps and wide tails, its variances and its dense covariance."""
    (calendar, n), rng = request.param, np.random.default_rng(0)
    structure = structure_of(Almanac.of(calendar, None, 400, FEAST), [2.0])
    noise = np.where(np.arange(n) % 7 == 3, UNOBSERVED, rng.uniform(0.001, 0.02, n))
    reading = Readings(rng.standard_t(1, n) / 3, noise, rng.normal(size=(n, 1)))
    index = Observed.of(StateSpace.of(structure, np.arange(n)), reading, 0, with_peaks=True)
    index.shocks[::5], index.jumps[::11], index.peaks[index.may_peak] = 9, (30, 4), 3
    squares = np.exp(2 * rng.normal(*structure.prior))
    return index, squares, index.covariance(squares, index.covariances())


def test_the_likelihood_and_its_slopes_are_the_dense_normals(widened):
    index, squares, covariance = widened
    constant = len(covariance) * np.log(2 * np.pi) / 2
    expected = stats.multivariate_normal.logpdf(
        index.value, cov=stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    )
    assert index.log_likelihood(squares[None]) == pytest.approx(expected + constant)
    parts = np.array([np.diag(part) if part.ndim == 1 else part for part in index.covariances()])
    parts, precision = parts * squares[:, None, None], np.linalg.inv(covariance)
    solved = precision @ index.value
    means = parts @ solved
    gradient, information, _ = index.score(squares, widen=False)
    np.testing.assert_allclose(
        gradient, means @ solved - (parts * precision).sum(axis=(1, 2)), 1e-6, 1e-7
    )
    np.testing.assert_allclose(information, 2 * means @ precision @ means.T, 1e-6, 1e-7)


def test_a_tail_is_widened_to_its_mean_square_given_the_index(widened):
    index, squares, covariance = widened
    structure, precision = index.space.structure, np.linalg.inv(covariance)
    plain, dates = dict(zip(structure.learned, squares, strict=True)), np.arange(len(precision))

    def expected(columns, variance, multiples):
        with_index = columns * variance * multiples
        mean, explained = (
            index.value @ precision @ with_index,
            (precision @ with_index) * with_index,
        )
        square = mean**2 + variance * multiples - explained.sum(axis=0)
        return (square / variance / 2.5**2).clip(1, 1e4)

    shocks = expected(np.eye(len(dates)), plain["shock"], index.shocks)
    jumps, peaks, lag = [], index.peaks.copy(), dates[:, None] - dates
    for name, _, keeps, start, step in structure.components:
        states = structure.states_named(name)
        if name in JUMPING:
            columns = np.tril(keeps ** lag.clip(0))
            jumps.append(expected(columns, plain[name] * step.item(), index.jumps[:, len(jumps)]))
        elif index.may_peak[states].any():
            columns = index.space.columns[:, states]
            peaks[states] = expected(columns, plain[name] * start.diagonal(), peaks[states])
    index.score(squares, widen=True)
    np.testing.assert_allclose(index.shocks, shocks, 1e-6)
    np.testing.assert_allclose(index.jumps.T, jumps, 1e-6)
    np.testing.assert_allclose(index.peaks, peaks, 1e-6)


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
