import re

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks.budget import replayed
from tests.builders import long

IDS = list("ABC")
PRICE = pd.Series([1.0, 3.5, 11.0], IDS)
MOST = 60


@pytest.fixture(scope="module")
def three():
    rng = np.random.default_rng(0)
    sales = (rng.random((3, 200)) < [[0.7], [0.5], [0.3]]) * (1 + rng.poisson(2, (3, 200)))
    return tb.TSBHB("global").fit(long(dict(zip(IDS, sales, strict=True))))


@pytest.fixture(scope="module")
def paths(three):
    drawn = three.sample(3, 100_000, random_seed=0).to_numpy()
    return np.where(drawn > 0, drawn.round().clip(1), 0)


def shortages(paths, on_hand, lost_sales):
    """By item and order, the mean units short at the end of the third period."""
    left = on_hand - paths[..., :2].sum(axis=2)
    need = paths[..., 2] - (left.clip(0) if lost_sales else left)
    return np.array([(need - order).clip(0).mean(axis=0) for order in range(MOST)]).T


@pytest.mark.parametrize("lost_sales", [True, False])
@pytest.mark.parametrize(
    ("budget", "pack", "minimum", "weight"),
    [
        (25, 1, 0, [1, 1, 1]),
        (48, 1, 0, [1, 2, 20]),
        (57, [6, 4, 2], [0, 8, 3], [1, 1, 1]),
        (13, [12, 1, 1], [0, 3, 0], [1, 5, 9]),
    ],
)
def test_orders_are_near_the_optimum_by_enumeration(
    three, paths, budget, pack, minimum, weight, lost_sales
):
    pack, minimum, weight = (pd.Series(x, IDS) for x in (pack, minimum, weight))
    terms = {"pack_size": pack, "minimum": minimum, "shortage_cost": weight}
    found = three.orders(
        2, lead_time=2, budget=budget, unit_cost=PRICE, lost_sales=lost_sales, **terms
    )
    order = np.arange(MOST)
    allowed = (order % pack.to_numpy()[:, None] == 0) & ~np.greater.outer(
        minimum.to_numpy(), np.where(order, order, MOST)
    )
    loss = np.where(allowed, shortages(paths, 2, lost_sales) * weight.to_numpy()[:, None], np.inf)
    every_loss, every_cost = sum(np.ix_(*loss)), sum(np.ix_(*np.outer(PRICE, order)))
    assert found["value"].sum() <= budget
    assert (
        every_loss[tuple(found["order"].astype(int))]
        <= 1.01 * every_loss[every_cost <= budget].min()
    )


@pytest.mark.slow
def test_levels_are_the_orders_of_an_empty_store_with_backorders(any_fit):
    terms = {"budget": 900, "unit_cost": 2, "n_samples": 400}
    levels = any_fit.stock_levels(2, **terms)
    assert 880 < levels["value"].sum() <= 900
    orders = any_fit.orders(0, lead_time=2, lost_sales=False, **terms)
    np.testing.assert_allclose(levels["order_up_to"], orders["order"])


@pytest.mark.parametrize("floor", ["service_level", "fill_rate"])
def test_a_floor_holds_and_its_cost_is_the_least_budget(three, floor):
    terms = {"lead_time": 2, "unit_cost": PRICE, floor: 0.9}
    with pytest.raises(tb.InputError, match="Raise the budget") as refusal:
        three.stock_levels(**terms, budget=10)
    cost = float(re.search(r"costs ([\d.]+)", str(refusal.value))[1])
    alone = three.stock_levels(**terms)
    assert cost == alone["value"].sum()
    assert three.stock_levels(**terms, budget=cost)["order_up_to"].equals(alone["order_up_to"])
    more = three.stock_levels(**terms, budget=cost + 5)["order_up_to"] - alone["order_up_to"]
    assert more.min() >= 0
    assert more["A"] > 0


def test_with_both_costs_a_generous_budget_orders_the_cheapest(three, caplog):
    terms = {"lead_time": 2, "holding_cost": 1, "shortage_cost": 9}
    found = three.orders(1, **terms, budget=10**6, unit_cost=PRICE)
    assert found["order"].equals(three.orders(1, **terms)["order"])
    assert "More would not help" in caplog.text


def test_no_money_buys_only_what_is_free(three):
    with pytest.warns(tb.FitWarning, match=re.escape("unit_cost is 0 for 1 item ('A')")):
        found = three.orders(0, lead_time=1, budget=0, unit_cost={"A": 0, "B": 1, "C": 1})
    assert list(found["order"] > 0) == [True, False, False]


def test_a_small_budget_for_a_fast_seller_is_spent():
    fit = tb.TSBHB("global").fit(long({"A": [9000, 11000, 10500] * 10}))
    assert fit.orders(0, lead_time=1, budget=100, unit_cost=10)["order"].item() == 10


def test_without_a_budget_a_missing_cost_is_a_blank_value(three, caplog):
    found = three.orders(0, lead_time=1, unit_cost={"A": 2})
    assert list(found["value"].isna()) == [False, True, True]
    assert "no value, for 'B', 'C'" in caplog.text


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"unit_cost": None}, "needs unit_cost="),
        ({"unit_cost": {"A": 1}}, "unit_cost must be a number"),
        ({"budget": -1}, "budget must be"),
        ({"budget": np.nan}, "budget must be"),
        ({"holding_cost": 1}, "needs shortage_cost="),
        ({"service_level": 0.9, "fill_rate": 0.9}, "not both"),
    ],
)
def test_mistakes(three, terms, message):
    with pytest.raises(tb.InputError, match=message):
        three.stock_levels(**{"lead_time": 1, "budget": 50, "unit_cost": 1} | terms)


def test_the_plot_shows_what_levels_give(three):
    ax = tb.plots.budget(three, 2, PRICE)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    demand = three.stock_levels(0)["demand_mean"]
    money, met = lines["units, one budget"][8]
    levels = three.stock_levels(2, budget=money, unit_cost=PRICE)
    assert np.average(levels["fill_rate"], weights=demand) == pytest.approx(met, abs=0.003)
    alike = three.stock_levels(2, 0.95, unit_cost=PRICE)
    expected = alike["value"].sum(), np.average(alike["fill_rate"], weights=demand * PRICE)
    assert lines["value, one service level"][2] == pytest.approx(expected, abs=0.003)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_on_raf_a_part_of_the_money_meets_more_units(data_folder):
    train, test = tb.datasets.raf(data_folder / "raf.xls").split(24)
    fit, demand = tb.TSBHB().fit(train), test.to_frame()["y"].to_numpy().reshape(-1, 24)
    alike = fit.stock_levels("lead time", unit_cost="price")
    shared = fit.stock_levels("lead time", unit_cost="price", budget=0.3 * alike["value"].sum())
    before, after = (
        replayed(x["order_up_to"].to_numpy(), x["lead_time"].to_numpy(), demand).sum()
        for x in (alike, shared)
    )
    assert after >= before
