"""The likelihood of bounds, against numerical integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.dynamic import bounds
from tsbhb_pymc.laws.log_normal import LogNormal
from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.static.sell_outs.censored import Bounds


@given(st.lists(st.floats(-3, 6).map(lambda x: round(x, 1)), min_size=1, max_size=30))
def test_three_nodes_keep_five_moments(values):
    x = np.array(values)
    at, weight = Bounds.of(x, np.ones(len(x)), np.array([len(x)]))
    for k in range(6):
        assert (weight * at**k).sum() == pytest.approx((x**k).sum(), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("sales", [0.5, 3, 8, 40])
def test_what_is_expected_above_a_bound(sales):
    law = stats.truncnorm((np.log(sales) - 1.2) / 0.6, np.inf, 1.2, 0.6)
    units = integrate.quad(lambda x: np.exp(x) * law.pdf(x), np.log(sales), 12)[0]
    found = bounds.above(sales, 1.2, 0.6, False)
    assert [found.log_size, found.units] == pytest.approx([law.mean(), units], rel=0.01)
    assert found.variance == pytest.approx(law.var(), rel=0.08)
    assert found.information == pytest.approx(1 - law.var() / 0.36)

    size, y = LogNormal(*np.full((2, 1, 4000), [[[1.2]], [[0.6]]])), np.full(4000, sales)
    predictive = Predictive(np.full((1, 4000), 0.3), size.mean(), size)
    assert predictive.completed(y, y > 0, False)[0] == pytest.approx(units, rel=0.01)
    draws = predictive.drawn_above(y, False, np.random.default_rng(0))
    assert stats.kstest(np.log(draws), law.cdf).pvalue > 0.01
    tail = stats.norm.logsf(np.log(sales), 1.2, 0.6)
    assert predictive.log_density(y, y > 0)[0, 0] == pytest.approx(np.log(0.3) + tail, abs=1e-4)


@pytest.fixture(scope="module")
def cut():
    """Demand's sizes, and the stock that cuts about 40% of them short."""
    rng = np.random.default_rng(0)
    mu = rng.normal(1, 0.7, (60, 1))
    demand, stock = rng.lognormal(mu, 0.5, (60, 12)), rng.lognormal(mu + 0.2, 0.6, (60, 12))
    table = long(dict(enumerate(np.minimum(demand, stock)))).assign(out=(demand >= stock).ravel())
    return np.minimum(demand, stock), demand >= stock, tb.Panel.from_frame(table, sold_out="out")


LEVELS = np.linspace(-4, 6, 161)


def joint(size, hyper, sales, is_bound):
    """The log density of log sizes and of each level on a grid, by item and level."""
    y, level = sales[..., None], LEVELS
    if size == "gamma":
        shape, a = hyper["shape"], hyper["a"]
        law = stats.gamma(shape, scale=np.exp(level))
        prior = (
            stats.gamma.logpdf(np.exp(-level), a, scale=shape / a / np.exp(hyper["mu0"])) - level
        )
    else:
        law = stats.lognorm(hyper["sigma"], scale=np.exp(level))
        prior = stats.norm.logpdf(level, hyper["mu0"], hyper["tau"])
    return np.where(is_bound[..., None], law.logsf(y), law.logpdf(y)).sum(axis=1) + prior


@pytest.mark.parametrize(
    ("size", "names"), [("lognormal", ["tau", "sigma"]), ("gamma", ["shape", "a"])]
)
def test_the_fit_is_that_of_the_censored_likelihood(cut, size, names):
    sales, is_bound, panel = cut
    fit = tb.TSBHB("global", size=size, variance_prior_df=np.inf).fit(panel)
    hyper = fit.hyperparameters.iloc[0]

    def by_item(own):
        return np.log(np.trapezoid(np.exp(joint(size, own, sales, is_bound)), LEVELS))

    def loss(x):
        return -by_item({"mu0": x[0]} | dict(zip(names, np.exp(x[1:]), strict=True))).sum()

    ours = np.array([hyper["mu0"], *np.log(hyper[names].to_numpy(float))])
    assert loss(ours) - optimize.minimize(loss, ours, options={"maxiter": 4}).fun < 0.1

    posterior = np.exp(joint(size, hyper, sales, is_bound))
    posterior /= posterior.sum(axis=1, keepdims=True)
    mean = posterior @ LEVELS
    sd = np.sqrt(posterior @ LEVELS**2 - mean**2)
    tree = fit.to_datatree("all", random_seed=0)
    draws = -np.log(tree.posterior["rate"]) if size == "gamma" else tree.posterior["mu"]
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), mean, atol=0.04)
    np.testing.assert_allclose(draws.std(["chain", "draw"]), sd, rtol=0.15)
    found = record_of(fit).posterior.log_likelihood(panel, np.arange(60))[0]
    np.testing.assert_allclose(found, by_item(hyper), atol=0.03)
