"""Reading `sold_out=` and `in_stock=`, and what is said of odd marks."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long


def marked(panel):
    rows = panel.to_frame()
    return rows[rows["sold_out"]][["unique_id", "y"]].to_numpy().tolist()


@pytest.mark.parametrize("spelling", [(True, False), ("Yes", "no"), (1, 0), ("Y", ""), (1.0, None)])
def test_a_column_marks_bounds_and_empty_periods(spelling):
    table = long({"A": [1, 2, 0, 3], "B": [0, 5, 0, 4]})
    table["Sold Out"] = [spelling[1 - x] for x in [0, 1, 1, 0, 1, 0, 0, 1]]
    panel = tb.Panel.from_frame(table, sold_out="sold out")
    assert histories(panel) == {"A": [1, 2, None, 3], "B": [5, 0, 4]}
    assert marked(panel) == [["A", 2], ["B", 4]]
    assert "2 sold-out periods as lower bounds" in panel.notices[-2]
    assert not panel.covariates


def test_marks_survive_to_frame_and_a_split():
    table = long({"A": [1, 2, 3, 4]}).assign(out=[0, 1, 0, 1])
    panel = tb.Panel.from_frame(table, sold_out="out")
    again = tb.Panel.from_frame(panel.to_frame(), sold_out="sold_out")
    assert [marked(part) for part in again.split(2)] == [[["A", 2]], [["A", 4]]]


def test_one_marked_line_marks_its_period_of_a_log():
    days = ["2024-01-01", "2024-01-01", "2024-01-04"]
    log = pd.DataFrame({"sku": "A", "date": days, "qty": [1, 2, 5], "last": ["no", "yes", "no"]})
    assert marked(tb.Panel.from_frame(log, sold_out="last")) == [["A", 3]]


def test_summing_marks_to_weeks_is_said_to_overstate():
    table = long({"A": [1] * 21}).assign(out=np.arange(21) == 8)
    panel = tb.Panel.from_frame(table, sold_out="out", freq="W")
    assert marked(panel) == [["A", 7]]
    assert any("overstates" in notice for notice in panel.notices)


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (long({"A": [1, 2]}).assign(out=[0, 7]), "out", "row 1: '7' is not yes or no"),
        (long({"A": [1, 2]}), "out", "sold_out='out' is not a column"),
        (long({"A": [1, 2]}), pd.DataFrame(), "as in_stock="),
        (pd.DataFrame({"sku": ["A"], "out": "no", "2024-01": 1, "2024-02": 2}), "out", "in_stock="),
    ],
)
def test_marks_that_cannot_be_read(table, name, message):
    with pytest.raises(tb.InputError, match=message):
        tb.Panel.from_frame(table, sold_out=name)


@pytest.mark.parametrize(
    "stock",
    [
        "sku,2024-01-01,2024-01-02,2024-01-03,2024-01-04|A,yes,no,yes,no|B,no,yes,,yes",
        "sku,date,on hand|A,2024-01-01,4|A,2024-01-02,0|B,2024-01-01,0",
        "date,A,B|2024-01-01,TRUE,FALSE|2024-01-02,FALSE,TRUE",
    ],
)
def test_a_period_out_of_stock_is_a_bound_or_unobserved(stock):
    sales = long({"A": [1, 2, 3], "B": [0, 0, 4], "C": [5, 0, 0]})
    panel = tb.Panel.from_frame(sales, in_stock=io.StringIO(stock.replace("|", "\n")))
    assert histories(panel) == {"A": [1, 2, 3], "B": [0, 4], "C": [5, 0, 0]}
    assert marked(panel) == [["A", 2]]
    assert "in_stock= has no row for 1 item; taken as in stock." in panel.notices


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"out of stock": 1}, "whether an item was in stock"),
        ({"ok": 0, "ds": "2020-01-01"}, "no period"),
    ],
)
def test_a_stock_table_that_cannot_be_meant(columns, message):
    sales = long({"A": [1, 2]})
    with pytest.raises(tb.InputError, match=message):
        tb.Panel.from_frame(sales, in_stock=sales.drop(columns="y").assign(**columns))


@pytest.mark.parametrize("header", ["in stock", "open"])
def test_one_calendar_closes_periods_for_all(header):
    calendar = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), header: [1, 0, 1]})
    panel = tb.Panel.from_frame(long({"A": [1, 0, 3], "B": [2, 1, 4]}), in_stock=calendar)
    assert histories(panel) == {"A": [1, None, 3], "B": [2, None, 4]}
    assert "1 day as closed and unobserved, and with them 1 units" in panel.notices[-1]


def test_a_calendar_that_seems_reversed():
    calendar = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "open": [0, 1, 0]})
    with pytest.warns(tb.FitWarning, match="calendar seems reversed: 'A'"):
        tb.Panel.from_frame(long({"A": [1, 0, 3]}), in_stock=calendar)


def shop(kind, n=40, t=100):
    """Sales and their right marks, where stock runs out in one of several ways."""
    rng = np.random.default_rng(0)
    chance, size = (0.15, 0.3) if kind == "slow" else (1 if "fast" in kind else 0.6, 5)
    demand = (rng.random((n, t)) < chance) * (1 + rng.poisson(size, (n, t)))
    stock = {
        "cap": np.full((n, t), 7),
        "fast cap": np.full((n, t), 8),
        "random": rng.integers(0, 14, (n, t)),
        "outages": 99 * (rng.random((n, t // 5)) > 0.2).repeat(5, axis=1),
        "fast outages": 99 * (rng.random((n, t)) > 0.2),
        "slow": rng.integers(0, 4, (n, t)),
    }[kind]
    sales = np.minimum(demand, stock)
    return long({f"P{i:02}": y for i, y in enumerate(sales)}).assign(out=(demand >= stock).ravel())


KINDS = ["cap", "fast cap", "random", "outages", "fast outages", "slow"]


@pytest.mark.parametrize("kind", KINDS)
def test_right_marks_get_no_warning(kind):
    with warnings.catch_warnings(action="error"):
        panel = tb.Panel.from_frame(shop(kind, n=500), sold_out="out")
    assert len(panel.sold_out) > 0


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_reversed_marks_are_named(kind):
    table = shop(kind)
    with pytest.warns(tb.FitWarning, match=r"'P\d\d'.*reversed|reversed.*'P\d\d'"):
        tb.Panel.from_frame(table.assign(out=~table["out"]), sold_out="out")


@pytest.mark.parametrize("kind", ["cap", "outages"])
def test_one_reversed_item_is_named_alone(kind):
    table = shop(kind)
    table["out"] ^= table["unique_id"] == "P07"
    with pytest.warns(tb.FitWarning, match=r"reversed for 1 item \('P07'\)"):
        tb.Panel.from_frame(table, sold_out="out")


def test_marks_on_every_sale_are_doubted():
    table = shop("cap").eval("out = y > 0")
    with pytest.warns(tb.FitWarning, match="Every sale of 40 items"):
        tb.Panel.from_frame(table, sold_out="out")


@pytest.mark.parametrize("since", ["2024-01-01", "2024-03-10"])
def test_an_item_that_sells_on_while_out_of_stock_is_named(since):
    table = shop("cap").drop(columns="out")
    stock = table.eval("in_stock = unique_id != 'P03' or ds < @since").drop(columns="y")
    with pytest.warns(tb.FitWarning, match=r"contradict the sales of 1 item \('P03'\)"):
        tb.Panel.from_frame(table, in_stock=stock)


@pytest.mark.slow
def test_real_marks_get_no_warning_until_they_are_reversed(data_folder):
    table = pd.read_csv(data_folder / "freshretail.csv.gz").eval("out = stockout_hours > 0")
    files = [data_folder / "vn2" / name for name in ("sales.csv", "in_stock.csv")]
    with warnings.catch_warnings(action="error"):
        tb.Panel.from_frame(table, sold_out="out")
        tb.read_panel(files[0], id_col=["Store", "Product"], in_stock=files[1])
    flags = pd.read_csv(files[1], index_col=[0, 1])
    with pytest.warns(tb.FitWarning, match="reversed"):
        tb.read_panel(files[0], id_col=["Store", "Product"], in_stock=(~flags).reset_index())


def test_later_rows_are_read_with_their_marks_or_doubted():
    table = long({"A": [1, 2, 3, 4]}).assign(out=[0, 1, 0, 1])
    fit = tb.TSBHB().fit(tb.Panel.from_frame(table[:3], sold_out="out"))
    assert marked(fit.update(table[3:]).panel) == [["A", 2], ["A", 4]]
    with pytest.warns(tb.FitWarning, match="no column 'out'"):
        fit.update(table[3:].drop(columns="out"))


def test_marks_that_are_not_used_are_mentioned(caplog):
    table = long({"A": [1, 2, 3, 4]}).assign(sold_out=[False, True, False, True])
    fit = tb.TSBHB().fit(table[:3])
    assert "set sold_out=" in caplog.text
    assert fit.update(table[3:]).panel.covariates["sold_out"].tolist() == [0, 1, 0, 1]
    stock = table[["unique_id", "ds"]].assign(in_stock=~table.pop("sold_out"))
    tb.TSBHB().fit(tb.Panel.from_frame(table[:3], in_stock=stock)).update(table[3:])
    assert "taken as in stock" in caplog.text
