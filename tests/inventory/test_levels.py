import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.inventory.demand.simulated import SimulatedDemand
from tsbhb_pymc.inventory.terms.goals import critical_ratio


@pytest.fixture(scope="module")
def example():
    return tb.TSBHB().fit(tb.datasets.example(40, 90))


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_unit_sales_give_the_beta_binomial_quantile():
    frame = tb.datasets.simulate(30, 12, random_seed=0).panel.to_frame()
    fit = tb.TSBHB("global").fit(frame.assign(y=np.sign(frame["y"])))
    alpha, beta = fit.hyperparameters.iloc[0, :2]
    total = stats.betabinom(30, alpha + fit.items["n_sales"], beta + 12 - fit.items["n_sales"])
    level = fit.stock_levels(27, 0.95, review_period=3, n_samples=50_000)["order_up_to"]
    assert total.cdf(level).min() > 0.947
    assert total.cdf(level - 1).max() < 0.953


@given(st.integers(0, 1000), st.floats(0.05, 0.99))
def test_levels_are_the_smallest_that_reach_the_target(seed, target):
    rng = np.random.default_rng(seed)
    lead = rng.poisson(rng.gamma(1, 9, 5), (200, 5)).astype(float)
    demand = SimulatedDemand(lead, lead + (review := rng.poisson(2, lead.shape)), review)
    for achieved, level in [
        (demand.service_level, demand.level_for_service(target)),
        (demand.fill_rate, demand.level_for_fill_rate(target, whole=True)),
    ]:
        assert (achieved(level) >= target - 1e-9).all()
        assert (achieved(level - 1) < target).all()
    level = demand.level_for_service(critical_ratio(1 - target, target))
    costs = [
        (
            (1 - target) * np.maximum(x - demand.total, 0)
            + target * np.maximum(demand.total - x, 0)
        ).mean(0)
        for x in (level, level - 1, level + 1)
    ]
    assert (costs[0] <= np.min(costs, axis=0) + 1e-9).all()


def test_the_fill_rate_is_that_of_a_running_store():
    daily, level, lead_time = np.random.default_rng(0).poisson(1.0, 50_000), 5, 3
    net, served = level, 0
    for day, demand in enumerate(daily):
        net += daily[day - lead_time - 1] if day > lead_time else 0  # what was ordered arrives
        served += min(max(net, 0), demand)
        net -= demand
    windows = np.lib.stride_tricks.sliding_window_view(daily, lead_time + 1)
    cycles = SimulatedDemand(
        windows[:, :-1].sum(1, keepdims=True), windows.sum(1, keepdims=True), windows[:, -1:]
    )
    assert cycles.fill_rate(np.array([level])).item() == pytest.approx(
        served / daily.sum(), abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.baselines
def test_a_95_percent_level_achieves_94():
    panel = tb.datasets.simulate(1500, 70, random_seed=1).panel
    found = tb.backtest_stock(
        [tb.TSBHB(), tb.DynamicTSBHB(), "SBA"],
        panel,
        20,
        5,
        review_period=5,
        service_levels=0.95,
        n_samples=1000,
    )
    assert found["service_level"].iloc[:2].between(0.94, 0.965).all()
    assert list(found["n_cycles"]) == [1500 * 3] * 3


@pytest.mark.slow
def test_a_forced_sale_leaves_the_fill_rate_unbiased(any_fit):
    found = any_fit.stock_levels(2, review_period=4, n_samples=8000)
    paths = any_fit.sample(6, 20_000, random_seed=1).to_numpy()
    lead, total = paths[..., :2].sum(axis=2), paths.sum(axis=2)
    plain = SimulatedDemand(lead, total, total - lead).fill_rate(found["order_up_to"].to_numpy())
    assert (found["fill_rate"] - plain).mean() == pytest.approx(0, abs=0.004)


def test_like_slow_movers_get_like_fill_rate_levels():
    rare = {"all": {"alpha": 5, "beta": 5000, "mu0": 1.5, "tau": 0.3, "sigma": 0.5}}
    fit = tb.TSBHB("global").fit(tb.datasets.simulate(300, 200, rare, random_seed=0).panel)
    levels = fit.stock_levels(2, fill_rate=0.95)["order_up_to"][fit.items["n_sales"] == 0]
    assert 0 < levels.std() < 0.05 * levels.mean()


def test_arguments_by_item(example):
    by_column = example.stock_levels(
        "Lead Time", holding_cost="price", shortage_cost=100, quantiles=0.5
    )
    attributes = example.panel.attributes
    assert list(by_column["periods"]) == list(attributes["lead_time"] + 1)
    assert (by_column["service_level"] >= 100 / (100 + attributes["price"]) - 1e-9).all()
    assert (by_column["order_up_to"] % 1 == 0).all()
    target = (100 / (100 + attributes["price"])).to_dict()
    pd.testing.assert_frame_equal(
        example.stock_levels(attributes["lead_time"], target, quantiles=0.5), by_column
    )


def test_every_fit_gives_levels_around_its_forecast(any_fit):
    found = any_fit.stock_levels(9, fill_rate=0.9)
    assert found["demand_mean"].sum() == pytest.approx(
        any_fit.forecast(10).iloc[:, 2].sum(), rel=0.03
    )
    np.testing.assert_allclose(found["fill_rate"], 0.9, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead_time": -1}, "lead_time must be"),
        ({"lead_time": "category"}, "lead_time must be a number"),
        ({"lead_time": {"stranger": 3}}, "for every item"),
        ({"lead_time": 0, "review_period": 0}, "review_period must be"),
        ({"lead_time": 1, "service_level": 95}, "service_level must be"),
        ({"lead_time": 1, "service_level": 0.9, "fill_rate": 0.9}, "Give one of"),
        ({"lead_time": 1, "holding_cost": 1}, "Give one of"),
        ({"lead_time": 1, "service_level": 0.9999}, "Raise it to 40,000"),
    ],
)
def test_mistakes(example, options, message):
    with pytest.raises(tb.InputError, match=message):
        example.stock_levels(**options)


def test_a_lead_time_in_another_unit_is_converted():
    frame = long({"A": [1, 0, 2], "B": [0, 3, 4]}, freq="MS").assign(**{"Lead time (days)": 30})
    assert list(tb.TSBHB().fit(frame).stock_levels("lead_time")["lead_time"]) == [1, 1]


def test_the_size_of_numpys_buffers_is_left_as_it_was():
    before = np.getbufsize()
    tb.TSBHB().fit(tb.datasets.example(20, 60)).stock_levels(2)
    assert np.getbufsize() == before
