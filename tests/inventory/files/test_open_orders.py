"""Orders in transit by date, and values that are given for some items or for part of a key."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tsbhb_pymc as tb
from tests.builders import long

SALES = {"007": [1, 0, 2, 3] * 8, "B": [0, 3, 4, 0] * 8}


@pytest.fixture(scope="module")
def weekly():
    """Its next weeks begin on 12, 19 and 26 August 2024."""
    return tb.TSBHB("global").fit(long(SALES, freq="W-MON"))


@pytest.fixture(scope="module")
def stores():
    table = pd.concat([long(SALES).assign(store=name) for name in "NS"])
    table = table.rename(columns={"unique_id": "sku"})
    return tb.TSBHB("global").fit(tb.Panel.from_frame(table, id_col=["store", "sku"]))


def dated(*rows):
    return pd.DataFrame(rows, columns=["unique_id", "quantity", "due"])


@pytest.mark.parametrize("form", ["text", "dates", "index", "polars", "file", "keyword"])
def test_a_table_gives_what_a_list_does(weekly, form):
    table = dated(("007", 4, "2024-08-19"), ("007", 1, "2024-08-25"), ("B", 2, "2024-08-12"))
    forms = {
        "text": lambda: table,
        "dates": lambda: table.assign(due=pd.to_datetime(table["due"])),
        "index": lambda: table.set_index("unique_id").rename_axis(None),
        "polars": lambda: pl.DataFrame(table.to_dict("list")),
        "file": lambda: io.StringIO(table.to_csv(index=False)),
    }
    given = {"on_order": forms[form]()} if form in forms else {"open_orders": table}
    expected = weekly.orders(1, [{"B": 2}, {"007": 5}], 2)
    pd.testing.assert_frame_equal(weekly.orders(1, lead_time=2, **given), expected)


def test_a_frame_with_a_column_a_lead_is_no_dated_table(weekly):
    frame = pd.DataFrame({"due": [0, 2], "due next week": [5, 0]}, ["007", "B"])
    assert list(weekly.orders(1, frame, 2)["position"]) == [6, 3]


def test_overdue_and_late_orders_are_named(weekly):
    with pytest.warns(tb.FitWarning) as said:
        found = weekly.orders(1, dated(("007", 4, "2024-07-01"), ("B", 2, "2030-01-01")), 2)
    overdue, late = (str(x.message) for x in said)
    assert "4 units are overdue for 1 item ('007')" in overdue
    assert "due after the new one for 1 item ('B')" in late
    assert list(found["position"]) == [5, 1]


@pytest.mark.parametrize(
    ("columns", "warning", "position"),
    [
        ({"Qty": 9, "Open Qty": 4, "Order Date": "2024-01-01", "ETA": "2024-08-19"}, None, 4),
        ({"Qty": 9, "Received": 5, "Due": "2024-08-19"}, "'Received' has '5'", 9),
        ({"Qty": 9, "Status": "Cancelled", "Due": "2024-08-19"}, "'Status' has 'Cancelled'", 9),
        ({"Qty": 9, "Status": "Open", "Closed": "Y", "Due": "2024-08-19"}, "'Closed' has 'Y'", 9),
        ({"Qty": 9, "Days Open": 7, "Balance": 812.5, "Due": "2024-08-19"}, None, 9),
        ({"Qty": 9, "Delivery Address": "Dock 2", "Delivery Date": "2024-08-19"}, None, 9),
        ({"Qty": [9, 1], "UOM": ["EA", "BOX"], "Due": "2024-08-19"}, "several units", 10),
        ({"Qty": [9, 9], "Due": "2024-08-19"}, "1 row repeating another", 18),
        ({"Item": "b", "Qty": 9, "Due": "2024-08-19"}, "'b' for 'B'", 9),
        ({"Item": "X", "Qty": 9, "Due": "2024-08-19"}, "No order is left", 0),
    ],
)
def test_columns_as_a_purchasing_system_writes_them(weekly, columns, warning, position, recwarn):
    table = pd.DataFrame({"Item": "B", **columns}, range(np.size(columns["Qty"])))
    assert weekly.orders(0, table, 2).loc["B", "position"] == position
    said = [str(x.message) for x in recwarn if x.category is tb.FitWarning]
    assert [warning in text for text in said] == [True] if warning else not said


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (dated(("B", -1, "2024-08-19")), "blank or negative"),
        (dated(("B", 1, None)), "an empty cell is no due date"),
        (dated(("B", 1, "soon")), "'soon' is no due date"),
        (dated(("B", 1, "2024-08-19"), ("B", 1, "9999-12-31")), "'9999-12-31' is no due date"),
        (
            dated(("B", 1, "2024-08-19"))
            .set_axis(["unique_id", "Qty", "Date"], axis=1)
            .assign(Dock="2024-08-26"),
            "may be the due date",
        ),
        (pd.DataFrame({"quantity": 20, "price": 7}, ["B"]), "one column 'due'"),
        (dated(("B", 1, "2024-08-19")).rename(columns={"due": "Order Date"}), "one column 'due'"),
        ([pd.Series(pd.Timestamp("2024-08-19"), ["B"])], "has dates"),
    ],
)
def test_mistakes(weekly, table, message):
    with pytest.raises(tb.InputError, match=message):
        weekly.orders(0, table, 2)


def test_no_open_orders_are_not_a_failed_export(weekly, caplog):
    with pytest.raises(tb.InputError, match="open_orders is empty"):
        weekly.orders(0, io.StringIO(""), 2)
    assert not weekly.orders(0, io.StringIO("Item,Qty,Due\n"), 2)["position"].any()
    assert "nothing is in transit" in caplog.text


def test_what_is_due_at_a_weekend_serves_monday():
    fit = tb.TSBHB("global").fit(long({"B": [1, 0, 2, 3, 1] * 6}, freq="B"))
    pd.testing.assert_frame_equal(
        fit.orders(0, dated(("B", 4, "2024-02-17")), 7), fit.orders(0, [0] * 5 + [4], 7)
    )


def test_weeks_that_are_named_by_their_end():
    table = long(SALES, freq="W-SUN").rename(columns={"ds": "Week Ending"})  # through 11 August
    fit = tb.TSBHB("global").fit(table)
    found = fit.orders(0, dated(("B", 4, "2024-08-14"), ("007", 3, "2024-08-19")), 2)
    pd.testing.assert_frame_equal(found, fit.orders(0, [{"B": 4}, {"007": 3}], 2))


def test_ids_that_lost_their_zeros(weekly):
    with pytest.warns(tb.FitWarning, match="'7' for '007'"):
        assert list(weekly.orders(0, [{7: 50}], 2)["position"]) == [50, 0]
    with pytest.warns(tb.FitWarning, match="'7' differs only by zeros or case"):
        assert list(weekly.orders(0, [{7: 50, "007": 1}], 2)["position"]) == [1, 0]
    with pytest.warns(tb.FitWarning, match=r"Left out all of on_order\[1\]"):
        assert list(weekly.orders(0, [{"B": 5}, {"new": 1}], 2)["position"]) == [0, 5]


def test_a_value_by_part_of_the_key_serves_all_but_stock_does_not(stores):
    by_store = pd.Series([1, 3], pd.Index(list("NS"), name="Store"))
    found = stores.orders(0, lead_time=by_store, pack_size={"007": 5, "B": 7})
    assert list(found["lead_time"]) == [1, 1, 3, 3]
    assert not (found["order"] % [5, 7, 5, 7]).any()
    with pytest.raises(tb.InputError, match="same units would count for several"):
        stores.orders(by_store, lead_time=1)
    with pytest.raises(tb.InputError, match="needs the columns 'store', 'sku'"):
        stores.orders(0, pd.DataFrame({"sku": ["B"], "quantity": 1, "due": "2024-02-03"}), 1)


@pytest.mark.slow
def test_some_items_need_only_their_own_values(any_fit):
    some = any_fit.items.index[[7, 3]]
    found = any_fit.orders(pd.Series(2, some), [1], dict.fromkeys(some, 2), items=some)
    expected = any_fit.orders(2, [1], 2, n_samples=1000).iloc[[3, 7]]
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found["stockout_before"], expected["stockout_before"], atol=0.06)


def test_a_new_item_is_ordered_from_its_prior(weekly):
    found = weekly.orders({"new": 0}, lead_time=0, new_items=["new"], items=["new"])
    quantile = weekly.forecast(1, quantiles=0.95, new_items=["new"]).set_index("unique_id")
    assert found["order"].to_dict() == {"new": round(quantile.loc["new", "TSBHB-q-95"])}


def test_pieces_stay_whole_beside_goods_by_weight():
    fit = tb.TSBHB("global").fit(long(SALES | {"flour": [0.4, 0, 1.7, 2.2] * 8}))
    budget = {"budget": 20, "unit_cost": 1}
    for amounts in (
        fit.orders(0.5, lead_time=2)["order"],
        fit.stock_levels(2)["order_up_to"],
        fit.stock_levels(2, **budget)["order_up_to"],
    ):
        assert list(amounts % 1 > 0) == [False, False, True]


def test_an_item_in_boxes_and_in_pieces_is_warned_of(recwarn):
    table = long(SALES).assign(UOM=["EA", "pcs"] * 32)
    tb.Panel.from_frame(table)
    assert not [x for x in recwarn if x.category is tb.FitWarning]
    with pytest.warns(tb.FitWarning, match="several units under 'UOM'"):
        tb.Panel.from_frame(table.replace("pcs", "BOX"))
