"""A cycle's law by transform, against SciPy, direct convolution and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tsbhb_pymc.inventory.demand.cycle import Supply, smallest
from tsbhb_pymc.inventory.demand.transform import Transform
from tsbhb_pymc.laws.scenario_sizes import Sizes, size_moments
from tsbhb_pymc.laws.scenarios import BetaRates, ProbitRates, Scenarios
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.static.scenarios import matched
from tsbhb_pymc.static.size import SizePosterior


@given(st.floats(0.05, 500), st.floats(0.05, 500))
def test_the_nodes_of_a_beta_have_its_moments(a, b):
    p, weights, _ = BetaRates(np.array([a]), np.array([b])).nodes(3)
    found = [(weights[:, 0] * p[:, 0, 0] ** k).sum() for k in range(6)]
    assert found == pytest.approx(
        [special.poch(a, k) / special.poch(a + b, k) for k in range(6)], rel=1e-6
    )


def transformed(scenarios, lead, periods, supply=None, aim=0.99, longer=1):
    transform, aim = Transform(scenarios, lead, periods, supply), np.array([aim])
    ((_, cycle),) = transform.cycles(np.arange(1), longer * transform.reach(aim), aim)
    return cycle


def cycle_of(a, b, mu, tau, sigma, whole, lead, periods, supply=None, **grid):
    p, one = np.array([[a / (a + b)]]), np.ones((1, 1))
    level = SizePosterior(mu * one, tau**2 * one, sigma**2 * one, one)
    scenarios = matched(p, p * (1 - p) / (a + b + 1), level, whole)
    return transformed(scenarios, lead, periods, supply, **grid)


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


# The references integrate over a standard Normal by the trapezoid rule, not by Gauss's.
SCORES = np.linspace(-6, 6, 17)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
# Of the chance of a shortage, which at 99.9% allows an error of 0.00002.
TAIL_TOLERANCE = 0.02


def assert_tail(cycle, aim, cdf, unit=1):
    """Check the level for `aim` against `cdf`, the exact chances of at most 0, 1, 2, ... units."""
    level = cycle.level_for_service(aim).item()
    assert level <= cycle.total.end.item()
    totals = unit * (np.arange(len(cdf)) + (0 if cycle.total.whole else 0.5))
    miss, miss_below = 1 - np.interp([level, level - unit], totals, cdf)
    assert 1 - cycle.service_level(np.array([level])).item() == pytest.approx(
        miss, rel=TAIL_TOLERANCE
    )
    assert miss <= (1 - aim) * (1 + TAIL_TOLERANCE)
    assert miss_below >= (1 - aim) * (1 - TAIL_TOLERANCE)


@pytest.mark.parametrize("aim", [0.99, 0.999])
@pytest.mark.parametrize(
    ("a", "b", "mu", "tau", "sigma", "unit"),
    [
        pytest.param(6, 8, 0.3, 0.2, 0.6, 1, id="small sizes"),
        pytest.param(6, 8, 3, 0.2, 0.7, 1, id="steps of several units"),
        pytest.param(1, 30, 1.5, 0.4, 0.9, 1, id="rare and long-tailed"),
        pytest.param(40, 2, 1, 0.15, 0.4, 1, id="much doubt about the size"),
        pytest.param(6, 8, -1, 0.2, 0.8, 0.02, id="not whole"),
    ],
)
def test_a_steady_tail_agrees_with_direct_convolution(a, b, mu, tau, sigma, unit, aim):
    periods, whole, edges = 10, unit == 1, unit * (np.arange(900) + 0.5)
    chances = np.zeros(len(edges))
    for score, weight in zip(SCORES, WEIGHTS, strict=True):
        at_most = special.ndtr((np.log(edges) - mu - tau * score) / sigma)
        if whole:
            at_most[0] = 0
        size, total = np.diff(at_most, prepend=0), np.eye(1, len(edges))[0]
        for of_sales in stats.betabinom.pmf(range(periods + 1), periods, a, b):
            chances += weight * of_sales * total
            total = np.convolve(total, size)[: len(edges)]
    cycle = cycle_of(a, b, mu, tau, sigma, whole, 7, periods, aim=aim, longer=3)
    assert_tail(cycle, aim, chances.cumsum(), unit)


def changing_item():
    """Six periods, one of them closed, with skewed sizes under a ceiling. It may have stopped."""

    def column(*values):
        return np.broadcast_to(values, 6)[:, None].astype(float)

    return Scenarios(
        rates=ProbitRates(column(0.5, 0, 0.3, 0.7, 0.4, 0.6), column(0.15), np.array([0.8])),
        size=SinhArcsinh(
            location=column(1, 1.2, 0.6, 1.5, 1.1, 0.9),
            scale=column(0.6, 0.6, 0.7, 0.5, 0.6, 0.7),
            skew=column(0.1),
            tail=column(0.8),
            ceiling=np.log(column(60, 60, 40, 90, 70, 50)),
        ),
        shared=column(0.05, 0.08, 0.1, 0.12, 0.13, 0.14),
        whole=True,
        faithful=np.ones(1, bool),
    )


def convolved(item, caps, units=250):
    """Give the chances of each total, which after each period is lowered to that period's cap."""
    rates, law, log_edges = item.rates, item.size, np.log(np.arange(units) + 0.5)
    score = np.where(log_edges < law.ceiling, law.score(log_edges), np.inf)
    score[:, 0] = -np.inf
    nothing = np.eye(1, units)[0]
    chances = (1 - rates.alive) * nothing
    for i, j in np.ndindex(len(SCORES), len(SCORES)):
        p = special.ndtr(
            (special.ndtri(rates.p) + SCORES[i] * rates.shared**0.5) / (1 - rates.shared) ** 0.5
        )
        at_most = special.ndtr((score - SCORES[j] * item.shared**0.5) / (1 - item.shared) ** 0.5)
        demands, total = (1 - p) * nothing + p * np.diff(at_most, prepend=0), nothing
        for demand, cap in zip(demands, caps, strict=True):
            total = np.convolve(total, demand)[:units]
            if cap is not None:
                total[cap], total[cap + 1 :] = 1 - total[:cap].sum(), 0
        chances += rates.alive * WEIGHTS[i] * WEIGHTS[j] * total
    return chances


@pytest.mark.parametrize("aim", [0.99, 0.999])
@pytest.mark.parametrize("caps", [None, [6, 6, 14, 20]], ids=["backorders", "lost sales"])
def test_a_changing_tail_agrees_with_direct_convolution(caps, aim):
    item, supply = changing_item(), caps and Supply(np.array([caps], float), True)
    chances = convolved(item, [*(caps or [None] * 4), None, None])
    assert_tail(transformed(item, 4, 6, supply, aim, longer=2), aim, chances.cumsum())


@pytest.mark.parametrize("lost", [True, False])
def test_an_item_is_unmoved_by_the_deliveries_of_others(lost):
    item, aim = changing_item(), np.full(2, 0.99)
    through = np.array([[6.0, 6, 14, 14], [3, 9, 9, 14]])
    both = Transform(item[np.zeros(2, int)], 4, 6, Supply(through, lost))
    ((_, together),) = both.cycles(np.arange(2), both.reach(aim), aim)
    alone = transformed(item, 4, 6, Supply(through[:1], lost))
    assert together.total.chances[0] == pytest.approx(alone.total.chances[0], abs=1e-9)
    assert together.shortage_before[0] == pytest.approx(alone.shortage_before[0])


@pytest.mark.parametrize("lost", [True, False])
def test_a_supply_need_not_be_watched_for_the_law_of_the_total(lost):
    through = np.array([[6.0, 6, 14, 20]])
    watched, unwatched = (
        transformed(changing_item(), 4, 6, Supply(through, lost, watch)) for watch in (True, False)
    )
    assert unwatched.total.chances == pytest.approx(watched.total.chances, abs=1e-12)
    assert unwatched.mean == pytest.approx(watched.mean)


def test_a_short_grid_keeps_its_end_and_its_tail_beside_a_long_one():
    item, aim, longer = changing_item(), np.full(2, 0.99), np.array([0.4, 3])
    both = Transform(item[np.zeros(2, int)], 4, 6, None)
    ((_, together),) = both.cycles(np.arange(2), longer * both.reach(aim), aim)
    alone = transformed(item, 4, 6, longer=longer[0])
    assert together.total.points[0] == alone.total.points[0] < together.total.points[1]
    levels = np.arange(0.0, 300, 7)[:, None]
    for name, expected in alone.outlooks(levels).items():
        assert together.outlooks(levels.repeat(2, axis=1))[name][:, :1] == pytest.approx(expected)
    for target in (0.5, 0.99, 0.99999):
        assert together.level_for_service(target)[0] == alone.level_for_service(target)[0]


@pytest.mark.parametrize("supply", [None, Supply(np.array([[4.0, 9.0]]), True)])
@pytest.mark.parametrize(("mu", "whole"), [(0.3, True), (4, True), (0.3, False)])
def test_a_level_is_the_least_that_reaches_its_target(mu, whole, supply):
    cycle = cycle_of(3, 9, mu, 0.2, 0.8, whole, 6, 8, supply)
    for target in [*np.linspace(0.01, 0.99, 25), 0.9999, 1 - 1e-8]:
        bisected = smallest(
            lambda x, target=target: cycle.service_level(x) >= target - 1e-9, cycle.highest, whole
        )
        assert cycle.level_for_service(target) == pytest.approx(bisected, rel=1e-6, abs=1e-6)


def test_the_tabulated_survival_is_close_far_into_the_tail():
    item, nodes, log_size = changing_item(), np.array([-2.0, 0, 2]), np.linspace(-2, 3.5, 200)
    found = Sizes(item.size, item.shared, nodes).survival(..., np.float32([log_size]))[:, 0]
    shared, score = item.shared[..., None], item.size.score(log_size)[:, None]
    exact = special.ndtr((shared**0.5 * nodes[:, None] - score) / (1 - shared) ** 0.5)
    assert found == pytest.approx(exact, rel=1e-3, abs=1e-10)


@pytest.mark.parametrize(("mu", "sigma"), [(0, 1), (60, 0.5), (-60, 0.5), (2, 1e-3)])
def test_single_precision_keeps_the_moments_of_any_size(mu, sigma):
    one = np.ones((1, 1))
    law = SinhArcsinh(mu * one, sigma * one, 0 * one, one, np.inf * one)
    mean, square = size_moments(law, 0 * one, np.zeros(1), whole=False)
    exact = stats.lognorm(sigma, scale=np.exp(mu))
    assert mean.item() / exact.mean() == pytest.approx(1, abs=1e-4)
    assert (square - mean**2).item() / exact.var() == pytest.approx(1, abs=1e-3)
