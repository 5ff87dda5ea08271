import io
import logging

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks import orders as benchmark
from tsbhb_pymc.cli import main
from tsbhb_pymc.inventory import cycles

COSTS = {"holding_cost": 1, "shortage_cost": 9}


@pytest.fixture(scope="module")
def counts():
    return tb.datasets.simulate(40, 60, whole_numbers=True, random_seed=0).panel


@pytest.fixture(scope="module")
def steady(counts):
    return tb.TSBHB().fit(counts)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize(
    ("law", "shortage", "lead"), [("steady", 5, 2), ("intermittent", 19, 2), ("slow", 5, 3)]
)
def test_cost_is_near_the_optimum_of_dynamic_programming(law, shortage, lead, lost):
    assert -1e-3 < benchmark.excess_cost(benchmark.LAWS[law], shortage, lead, lost) < 0.02


def test_the_critical_ratio_alone_would_overstock(monkeypatch):
    monkeypatch.setattr(
        "tsbhb_pymc.inventory.policy.lost_sales_ratio", lambda critical, *_: critical
    )
    assert benchmark.excess_cost(benchmark.LAWS["steady"], 5, 3, True) > 0.03


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"fill_rate": 0.9}, COSTS])
def test_with_backorders_the_order_is_the_level_less_the_position(any_fit, goal):
    stock = pd.Series(np.arange(120) % 30 - 3.0, any_fit.items.index)
    options = {"review_period": 2, "n_samples": 400, **goal}
    found = any_fit.orders(stock, [1, 0, 2], 3, lost_sales=False, **options)
    level = any_fit.stock_levels(3, **options)["order_up_to"]
    np.testing.assert_allclose(found["order"], (level - stock - 3).clip(0), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", [tb.TSBHB(), tb.DynamicTSBHB(), tb.TSBHB(size="gamma")], ids=repr)
def test_each_row_says_what_paths_show(model, counts):
    fit = model.fit(counts)
    found = fit.orders(2, [0, 3], 2, **COSTS)
    paths = fit.sample(3, 40_000, random_seed=1).to_numpy()
    first, second, third = np.where(paths > 0, paths.round().clip(1), 0).T.swapaxes(1, 2)
    there = (2 - first).clip(0) + 3
    net = (there - second).clip(0) + found["order"].to_numpy() - third
    before = ((first > 2) | (second > there)).mean(axis=0)
    np.testing.assert_allclose(found["stockout_before"], before, atol=0.025)
    np.testing.assert_allclose(found["stockout_after"], (net < 0).mean(axis=0), atol=0.02)
    assert found["cost"].sum() == pytest.approx(
        np.maximum(net, -9 * net).mean(axis=0).sum(), rel=0.02
    )


def test_targets_are_reached_with_the_smallest_order(steady):
    for goal, reached in [("service_level", "1 - stockout_after"), ("fill_rate", "fill_rate")]:
        found = steady.orders(1, [2], 2, **{goal: 0.9})
        assert (found.eval(reached) >= 0.9 - 1e-6).all()
        # With so much that it also covers the fewer units, nothing is ordered.
        less = steady.orders(1, [2, 0, (found["order"] - 1).clip(0)], 2, **{goal: 0.9})
        assert list(less["order"]) == list(found["order"].clip(0, 1))


def test_packs_and_minimums(steady):
    free = steady.orders(0, lead_time=1)["order"]
    packed = steady.orders(0, lead_time=1, pack_size=6, minimum=7)["order"]
    assert list(packed) == list(np.where(free > 0, np.ceil(free.clip(7) / 6) * 6, 0))
    by_cost = steady.orders(0, lead_time=0, pack_size=12, **COSTS)
    for order in (0, 12, 24):
        forced = steady.orders(order, lead_time=0, pack_size=10**6, **COSTS)
        assert (forced["order"] == 0).all()
        assert (by_cost["cost"] <= forced["cost"] + 1e-9).all()
    assert {0, 12} <= set(by_cost["order"])


def test_stock_that_is_negative_unknown_or_late(steady, caplog):
    stock = dict.fromkeys(steady.items.index, -2) | {"stranger": 1}
    pd.testing.assert_frame_equal(steady.orders(stock, lead_time=1), steady.orders(0, lead_time=1))
    assert "negative stock of 40 items" in caplog.text
    assert "1 item that the fit has not seen: 'stranger'" in caplog.text
    with pytest.warns(tb.FitWarning, match="due after the new one for 1 item"):
        late = steady.orders(0, [0, 0, {steady.items.index[0]: 50}], 1)
    pd.testing.assert_frame_equal(late, steady.orders(0, lead_time=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_hand": {"stranger": 1}}, "on_hand must be given for every item"),
        ({"on_hand": [1, 2]}, "not a list"),
        ({"on_hand": np.nan}, "on_hand must be a number"),
        ({"on_hand": pd.Series([1, 2], ["x", "x"])}, "several values for 'x'"),
        ({"on_order": 5}, "must be a list"),
        ({"on_order": [-1]}, r"on_order\[0\] must be a number of at least 0"),
        ({"lead_time": None}, "lead_time must be"),
        ({"review_period": 0}, "review_period must be"),
        ({"holding_cost": 1}, "Give one of"),
    ],
)
def test_mistakes(steady, options, message):
    with pytest.raises(tb.InputError, match=message):
        steady.orders(**{"on_hand": 0, "lead_time": 1} | options)
    with pytest.raises(tb.InputError, match="for every item, and is not for"):
        steady.orders(pd.Series(1, steady.items.index[1:]), lead_time=1)


@pytest.mark.slow
@pytest.mark.parametrize("model", [tb.TSBHB(), tb.DynamicTSBHB(), tb.TSBHB(size="gamma")], ids=repr)
def test_dask_partitions_give_the_same(model, counts, monkeypatch):
    monkeypatch.setattr(cycles, "BLOCK_CELLS", 50)
    frame = counts.to_frame()
    found, expected = (
        model.fit(x).orders(1, [2], 2, **COSTS) for x in (dd.from_pandas(frame, 3), frame)
    )
    pd.testing.assert_frame_equal(found, expected, check_index_type=False)


def test_long_work_shows_its_progress(steady, monkeypatch, capsys):
    monkeypatch.setattr(cycles, "BLOCK_CELLS", 40)
    monkeypatch.setattr("tsbhb_pymc.messages.PATIENCE", 0)
    steady.orders(0, lead_time=1, progressbar=False)
    assert capsys.readouterr().err == ""
    steady.stock_levels(1)
    assert "Stock levels: 50%" in capsys.readouterr().err


def test_the_command(counts, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    counts.to_frame().to_csv("sales.csv", index=False)
    stock = pd.DataFrame(
        {"SKU": counts.ids, "Qty on hand": np.arange(40) % 7, "In transit": 2, "Pack": 4}
    )
    pd.concat([stock, stock[:1].assign(SKU="new")]).to_csv("stock.csv", index=False)
    command = [
        "order",
        "sales.csv",
        "--stock",
        "stock.csv",
        "--lead-time",
        "2",
        "--pack-size",
        "pack",
    ]
    assert main(command) == 2
    assert "'In transit' may be orders in transit" in capsys.readouterr().err
    command += ["--on-order", "0", "in transit"]
    assert main(command) == 0
    said = capsys.readouterr()
    table = pd.read_csv(io.StringIO(said.out), index_col=0)
    expected = (
        tb.TSBHB().fit(counts).orders(stock.set_index("SKU")["Qty on hand"], [0, 2], 2, pack_size=4)
    )
    assert table["order"].to_dict() == expected["order"].to_dict()
    assert table["stockout_before"].is_monotonic_decreasing
    assert "without any sales history: 'new'" in said.err
    assert main([*command, "-o", "orders.xlsx"]) == 0
    assert list(pd.read_excel("orders.xlsx", engine="calamine")["order"]) == list(table["order"])
    assert main([*command, "-o", "stock.csv"]) == main([*command, "--minimum", "moq"]) == 2


def test_one_long_lead_time_changes_no_other_order(fit):
    lead = pd.Series(2, fit.items.index)
    plain, one_long = (
        fit.orders(5, [0, 3], x) for x in (lead, lead.mask(lead.index == lead.index[0], 500))
    )
    pd.testing.assert_frame_equal(one_long.iloc[1:], plain.iloc[1:])


def test_a_converted_series_is_taken_as_periods_whatever_its_name(fit):
    weeks = pd.Series(2, fit.items.index, name="lead_weeks")
    with pytest.warns(tb.FitWarning, match="taken as periods"):
        assert (fit.stock_levels(weeks * 7)["lead_time"] == 14).all()
