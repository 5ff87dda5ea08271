"""A cycle's law by transform, against SciPy and against simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tsbhb_pymc.core.scenarios import BetaRates, matched
from tsbhb_pymc.core.size import SizePosterior
from tsbhb_pymc.core.stock.cycle import Supply
from tsbhb_pymc.core.stock.transform import Transform


@given(st.floats(0.05, 500), st.floats(0.05, 500))
def test_the_nodes_of_a_beta_have_its_moments(a, b):
    p, weights, _ = BetaRates(np.array([a]), np.array([b])).nodes(3)
    found = [(weights[:, 0] * p[:, 0, 0] ** k).sum() for k in range(6)]
    assert found == pytest.approx(
        [special.poch(a, k) / special.poch(a + b, k) for k in range(6)], rel=1e-6
    )


def cycle_of(a, b, mu, tau, sigma, whole, lead, periods, supply=None):
    p, one = np.array([[a / (a + b)]]), np.ones((1, 1))
    level = SizePosterior(mu * one, tau**2 * one, sigma**2 * one, one)
    transform = Transform.of(
        matched(p, p * (1 - p) / (a + b + 1), level, whole), lead, periods, supply
    )
    aim = np.array([0.99])
    ((_, cycle),) = transform.cycles(np.arange(1), transform.reach(aim), aim)
    return cycle


def test_unit_sales_give_the_beta_binomial():
    cycle, exact = cycle_of(3, 9, 0, 0, 0.01, True, 10, 20), stats.betabinom(20, 3, 9)
    found = [cycle.service_level(np.array([k])).item() for k in range(20)]
    assert found == pytest.approx(exact.cdf(range(20)), abs=1e-4)
    assert (cycle.mean.item(), cycle.sd.item()) == pytest.approx((exact.mean(), exact.std()))


@pytest.mark.slow
@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize(
    ("mu", "sigma", "whole"), [(0.3, 0.6, True), (4, 1, True), (-1, 0.8, False)]
)
def test_a_cycle_agrees_with_a_simulated_store(mu, sigma, whole, lost):
    rng, n, unit = np.random.default_rng(0), 500_000, np.exp(mu)
    sizes = rng.lognormal(rng.normal(mu, 0.2, (n, 1)), sigma, (n, 8))
    demand = (rng.random((n, 8)) < rng.beta(6, 8, (n, 1))) * (
        np.maximum(sizes.round(), 1) if whole else sizes
    )
    arrivals = unit * np.array([1.5, 0, 1, 0, 0, 1.5])
    arrivals = arrivals.round() if whole else arrivals
    stock, ran_out = np.zeros(n), np.zeros(n, bool)
    for t, arrival in enumerate(arrivals):
        stock += arrival - demand[:, t]
        ran_out |= stock < 0
        stock = stock.clip(0) if lost else stock
    cycle = cycle_of(6, 8, mu, 0.2, sigma, whole, 6, 8, Supply(arrivals.cumsum()[None], lost))
    assert cycle.shortage_before.item() == pytest.approx(ran_out.mean(), abs=0.012)
    wanted = demand[:, 6:].sum(axis=1)
    for order in np.ceil(unit * np.array([0, 2, 6, 40])):
        level, there = np.array([arrivals.sum() + order]), stock + order
        assert cycle.service_level(level).item() == pytest.approx(
            (wanted <= there).mean(), abs=0.012
        )
        assert cycle.fill_rate(level).item() == pytest.approx(
            there.clip(0, wanted).sum() / wanted.sum(), abs=0.012
        )
        assert cycle.on_hand(level).item() == pytest.approx(
            (there - wanted).clip(0).mean(), rel=0.01
        )
