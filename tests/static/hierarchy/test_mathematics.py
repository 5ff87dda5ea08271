"""The hierarchy's likelihood, gradients and linear algebra, against independent forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import tsbhb_pymc as tb
from tests.builders import panel_of
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.gamma_size import GammaSizes
from tsbhb_pymc.static.hierarchy import laplace, scores
from tsbhb_pymc.static.hierarchy.anchored import Anchored
from tsbhb_pymc.static.hierarchy.cells import CellTables, cells_of
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.hierarchy.item_priors import hyperparameters, widened_rates, widened_shape
from tsbhb_pymc.static.hierarchy.mixed_model import DesignColumns, Equations

LOG_NORMAL = ("p_mean", "concentration", "mu0", "tau", "sigma")
GAMMA = ("p_mean", "concentration", "mu0", "shape", "a")


def in_three_cells(panel, names):
    traits = Traits(np.arange(panel.n_items)[:, None] % 3, np.empty((panel.n_items, 0)))
    linked = np.random.default_rng(0).normal(0, 0.5, (5, 3))
    return CellTables.of(ItemStats.of(panel), traits, names, False), cells_of(traits)[0], linked


def total(cells, names, linked):
    hyper = hyperparameters(names, linked)
    return cells.rates.log_likelihood(hyper) + cells.sizes.log_likelihood(hyper)


def test_the_likelihood_is_scipys_item_by_item():
    panel = tb.datasets.simulate(15, 12, random_seed=0).panel
    cells, cell, linked = in_three_cells(panel, LOG_NORMAL)
    hyper, expected = pd.DataFrame(hyperparameters(LOG_NORMAL, linked)), 0
    for (_, y), own in zip(panel.to_frame().groupby("unique_id")["y"], cell, strict=True):
        (alpha, beta, mu0, tau, sigma), m = hyper.iloc[own], (y > 0).sum()
        expected += stats.betabinom.logpmf(m, 12, alpha, beta) - np.log(special.comb(12, m))
        if m:
            law = stats.multivariate_normal(np.full(m, mu0), sigma**2 * np.eye(m) + tau**2)
            expected += law.logpdf(np.log(y[y > 0]))
    assert total(cells, LOG_NORMAL, linked) == pytest.approx(expected)


@pytest.mark.parametrize("n_items", [15, 600])  # with items as nodes, and interpolated
def test_the_gamma_likelihood_is_the_sum_of_the_items_marginals(n_items):
    panel = tb.datasets.simulate(n_items, 12, random_seed=0).panel
    cells, cell, linked = in_three_cells(panel, GAMMA)
    hyper = hyperparameters(GAMMA, linked)
    items = GammaSizes(ItemStats.of(panel), {k: x[cell] for k, x in hyper.items()})
    expected = items.log_marginal().sum() + np.log(panel.value).sum()
    assert cells.sizes.log_likelihood(hyper) == pytest.approx(expected)


@pytest.mark.parametrize("names", [LOG_NORMAL, GAMMA])
def test_gradients_match_finite_differences(simulation, names):
    cells, _, linked = in_three_cells(simulation.panel, names)
    hyper, certain = hyperparameters(names, linked), np.zeros(3)
    of_sizes = scores.gamma_scores if names is GAMMA else scores.log_normal_scores
    found = scores.rate_scores(cells.rates, hyper, certain) + of_sizes(cells.sizes, hyper, certain)
    numeric = optimize.approx_fprime(
        linked.ravel(), lambda x: total(cells, names, x.reshape(5, 3)), 1e-6
    )
    np.testing.assert_allclose([s.gradient for s in found], numeric.reshape(5, 3), 1e-3, 0.01)


@given(st.lists(st.integers(1, 80), max_size=3), st.integers(0, 2), st.integers(0, 99))
def test_the_equations_are_those_of_a_dense_inverse(n_levels, n_predictors, seed):
    rng, starts = np.random.default_rng(seed), np.cumsum([0, *n_levels])
    level = rng.integers(starts[:-1], starts[1:], (40, len(n_levels)))
    traits = Traits(
        np.where(rng.random(level.shape) < 0.1, -1, level), rng.normal(size=(40, n_predictors))
    )
    design = Design(tb.Hierarchy("any"), tuple(("x",) * n for n in n_levels), ())
    columns = DesignColumns(design, traits)
    weight, precision = rng.gamma(1, 3, 40), rng.gamma(2, 1, len(columns.factor))
    matrix, equations = columns.matrix.toarray(), Equations(columns, weight, precision)
    covariance = np.linalg.inv(matrix.T * weight @ matrix + np.diag(precision))
    np.testing.assert_allclose(equations.solve(np.eye(len(precision))), covariance, atol=1e-9)
    np.testing.assert_allclose(equations.variance, covariance.diagonal())
    np.testing.assert_allclose(equations.variance_of_rows(), (matrix @ covariance * matrix).sum(1))


def test_widened_priors_have_the_moments_of_the_mixture():
    rng = np.random.default_rng(0)
    mean = special.expit(rng.normal(-1, 0.8, 400_000))
    rates = rng.beta(6 * mean, 6 * (1 - mean))
    matched = stats.beta(*widened_rates(np.array(-1.0), np.array(6.0), np.array(0.64)))
    assert matched.stats() == pytest.approx((rates.mean(), rates.var()), rel=0.01)
    a = np.array([0.3, 4, 500])
    wider = stats.loggamma(widened_shape(a, np.array(0.5))).var()
    np.testing.assert_allclose(wider, stats.loggamma(a).var() + 0.5)


@pytest.mark.slow
def test_the_samplers_density_is_that_of_the_model_that_build_gives(chain, hierarchy_fit):
    """They differ by a constant and by the Jacobian, which is found here numerically."""
    panel = chain.panel.take(np.arange(chain.panel.n_items) % 20 < 3)
    (design, traits), items = Design.of(hierarchy_fit.model.pooling, panel), ItemStats.of(panel)
    cells, rng = CellTables.of(items, traits, LOG_NORMAL, False), np.random.default_rng(0)
    anchored = Anchored(LOG_NORMAL, cells, laplace.estimate(items, design, cells, LOG_NORMAL))
    program = anchored.program({}, items.typical_log_size())
    hidden, readable = program.structure.model(program.inputs), hierarchy_fit.model.build(panel)
    densities = [model.compile_logp(mode="FAST_COMPILE") for model in (hidden, readable)]

    def gap():
        point = {k: rng.normal(0, 0.4, x.shape) for k, x in hidden.initial_point().items()}
        values = {k.removesuffix("_log__"): np.exp(x) for k, x in point.items() if "_log__" in k}
        values |= {"p_mean": special.expit(point["p_mean_logodds__"]), "mu0": point["mu0"]}
        z = point["z"] + np.vstack([np.zeros(len(point["z"])), np.eye(len(point["z"]))])
        draws = {k: np.repeat(x[None], len(z), axis=0) for k, x in values.items()}
        terms, spread = anchored.coefficients(draws | {"z": z})
        terms = terms[:, 1:].copy()
        terms[:, 0] /= design.scalings[0].scale
        terms[:, 1:] /= spread[:, design.factor_of_level]
        theirs = {k: x for k, x in point.items() if "spread" in k}
        for k, name in enumerate(LOG_NORMAL):
            key = next(key for key in point if key.startswith(name) and "spread" not in key)
            theirs[key.replace(name, f"{name}_overall")] = point[key]
            theirs |= {f"{name}_slope": terms[0, :1, k], f"{name}_z": terms[0, 1:, k]}
        jacobian = np.linalg.slogdet((terms[1:] - terms[0]).reshape(len(z) - 1, -1))[1]
        return densities[0](point) - densities[1](theirs) - jacobian

    assert np.ptp([gap() for _ in range(3)]) < 1e-6


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_whole_numbers_that_tie_keep_the_spread_of_their_rounding():
    frame = panel_of({i: [1, 0, 1, 1, 0, 1] for i in range(40)}).to_frame()
    fit = tb.TSBHB(tb.Hierarchy("kind")).fit(frame.assign(kind=frame["unique_id"] % 4))
    np.testing.assert_allclose(fit.hyperparameters["sigma"], np.sqrt(1 / 12), rtol=0.05)
