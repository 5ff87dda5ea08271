"""What a table means."""

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long, panel_of, read_text

LOG = (
    "sku,date,qty\nA,2024-01-01,2\nA,2024-01-01,3\nA,2024-01-03,1\nB,2024-01-02,4\nC,2024-01-05,1\n"
)


def test_a_log_is_summed_and_filled_through_the_tables_end(tmp_path):
    panel = read_text(tmp_path, LOG)
    assert histories(panel) == {"A": [5, 0, 1, 0, 0], "B": [4, 0, 0, 0], "C": [1]}
    assert any("sales log" in notice for notice in panel.notices)


def test_end_overrides_the_guess(tmp_path):
    assert histories(read_text(tmp_path, LOG, end="item"))["B"] == [4]
    frame = long({"A": [1, 0, 2], "B": [3]})
    assert histories(tb.Panel.from_frame(frame))["B"] == [3]
    assert histories(tb.Panel.from_frame(frame, end="panel"))["B"] == [3, 0, 0]


def test_a_blank_counts_in_neither_n_nor_m(tmp_path):
    panel = read_text(tmp_path, "part,2024-01,2024-02,2024-03,2024-04\nA,,1,,0\nB,2,3,0,\n")
    assert histories(panel) == {"A": [1, None, 0], "B": [2, 3, 0, None]}
    fit = tb.TSBHB().fit(panel)
    assert fit.items[["n_periods", "n_sales"]].to_numpy().tolist() == [[2, 1], [3, 2]]
    assert set(fit.forecast(1)["ds"]) == {pd.Timestamp("2024-05-01")}


def test_returns(tmp_path):
    text = LOG + "A,2024-01-01,-4\nA,2024-01-03,-9\nD,2024-01-02,-1\n"
    dropped = read_text(tmp_path, text)
    assert histories(dropped) == histories(read_text(tmp_path, LOG))
    assert "3 negative lines" in " ".join(dropped.notices)
    assert histories(read_text(tmp_path, text, returns="net"))["A"] == [1, 0, 0, 0, 0]
    with pytest.raises(tb.InputError, match="'qty', row 7: '-4' is negative"):
        read_text(tmp_path, text, returns="error")


def test_a_return_in_a_full_history_leaves_a_zero():
    assert histories(panel_of({"A": [-1, 2, -3], "B": [1]})) == {"A": [0, 2, 0], "B": [1]}


def test_ids_are_text_as_typed(tmp_path):
    ids = ["007", "7", "NA", "85123A", "85123a"]
    text = "sku,date,qty\n" + "".join(f"{i},2024-01-01,1\n" for i in ids)
    assert list(read_text(tmp_path, text).ids) == sorted(ids)


@pytest.mark.parametrize(
    "freq", ["D", "B", "W-MON", "W-SUN", "2W-FRI", "MS", "ME", "QS", "QE", "YS"]
)
def test_the_frequency_is_inferred_and_continued(freq):
    panel = panel_of({"A": [1, 0, 3] * 5, "B": [2, 0, 4] * 5}, freq=freq)
    assert panel.freq == freq
    future = tb.TSBHB().fit(panel).forecast(3)["ds"][:3]
    assert list(future) == list(pd.date_range("2024-01-01", periods=18, freq=freq)[15:])


@pytest.mark.parametrize("freq", ["B", "W", "W-TUE", "MS", "ME", "QS", "QE", "QE-NOV", "YE"])
def test_freq_aggregates_as_pandas_does(freq):
    frame = long({"A": np.random.default_rng(0).poisson(1, 500)}, start="2023-11-15")
    expected = frame.set_index("ds")["y"].resample(freq).sum()
    found = tb.Panel.from_frame(frame, freq=freq).to_frame()
    assert list(found["ds"]) == list(expected.index)
    assert list(found["y"]) == list(expected)


def test_a_short_last_period_is_pointed_out():
    panel = tb.Panel.from_frame(long({"A": [1] * 40}), freq="MS")
    assert "only through 2024-02-09" in " ".join(panel.notices)


@pytest.mark.parametrize(
    "times",
    [
        pd.RangeIndex(5, 13),
        pd.period_range("2024-01", periods=8, freq="M"),
        pd.period_range("2024Q1", periods=8, freq="Q"),
        pd.period_range("2024-01-01", periods=8, freq="W"),
        pd.date_range("2024-03-26", periods=8, tz="Europe/Berlin"),
        pd.date_range("2024-03-26", periods=8, unit="s"),
        pd.date_range("2024-01-01", periods=8, freq="MS") + pd.DateOffset(days=14),
    ],
    ids=lambda times: str(times.dtype),
)
def test_time_keeps_its_type(times):
    frame = pd.DataFrame({"unique_id": "A", "ds": times[:6], "y": [1, 0, 2, 0, 3, 0]})
    found = tb.Panel.from_frame(frame).calendar
    panel = tb.Panel.from_frame(frame)
    pd.testing.assert_index_equal(
        found.labels(panel.stop + np.arange(2)), pd.Index(pd.Series(times[6:]).array), exact="equiv"
    )


@pytest.mark.parametrize("dtype", ["int32", "Int64", "category", "string", "object"])
def test_forecasts_use_the_users_names_and_id_type(dtype):
    frame = long({3: [1, 0, 2], 10: [0, 5, 1]}).set_axis(["a", "b", "c"], axis=1)
    frame["a"] = frame["a"].astype(dtype)
    panel = tb.Panel.from_frame(frame, id_col="a", time_col="b", target_col="c")
    forecast = tb.TSBHB().fit(panel).forecast(1)
    assert list(forecast) == ["a", "b", "TSBHB"]
    assert forecast["a"].dtype == frame["a"].dtype
    assert set(forecast["a"]) == set(frame["a"])
    assert list(panel.to_frame()) == ["unique_id", "ds", "y"]
    assert list(panel.to_frame(original_names=True)) == ["a", "b", "c"]


def test_constant_columns_become_attributes_and_varying_ones_covariates():
    frame = long({"A": [1, 0], "B": [0, 2]})
    frame = frame.assign(kind=list("xxyy"), price=[1, 2, 3, 4], note=list("abcd"))
    panel = tb.Panel.from_frame(frame.iloc[::-1])
    assert panel.attributes.to_dict("list") == {"kind": ["x", "y"]}
    assert list(panel.to_frame()["price"]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sku,item,date,qty\nA,B,2024-01-01,1",
            "any of 'sku', 'item'. Set id_col= to one of 'sku'",
        ),
        ("a,b,c,d\nA,B,2024-01-01,1", "id_col="),
        ("date,qty,price\n2024-01-01,1,2.5", "id_col="),
        ("sku,date,qty\nA,2024-01-01,1\nA,2024-01-02,lots", "'qty', row 3: 'lots'"),
        ("sku,date,qty\nA,2024-01-01,inf", "'qty', row 2: 'inf'"),
        ("sku,date,qty\nA,2024-01-01,1e999", "'qty', row 2: '1e999' is infinite"),
        ("sku,date,qty\nA,2024-02-30,1", "'date', row 2: '2024-02-30' is not a real date"),
        ("sku,date,qty\nA,soon,1", "'date', row 2: 'soon'"),
        ("sku,date,qty\n,2024-01-01,1", "'sku', row 2: an empty cell"),
        ("sku,date,qty,qty\nA,2024-01-01,1,2", "named 'qty'"),
        ("sku,date,qty\nA,2024-01-01,1\nA,2024-01-02,1,5", "Row 3 has 4 cells"),
        ("sku,2024-01,2O24-02,2024-03\nA,1,2,3", "'2O24-02' stands among the periods"),
        ("sku,2024-01,2024-02\nA,1,2\nB,1,x", "'2024-02', row 3: 'x'"),
        ("sku,date,qty\n", "empty"),
        ("", "empty"),
    ],
)
def test_errors_name_the_place(tmp_path, text, message):
    with pytest.raises(tb.InputError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize("bad", [np.inf, "lots"])
def test_errors_in_a_frame_name_its_row(bad):
    frame = long({"A": [1, 2]}).assign(y=[1, bad]).set_axis([10, 11])
    with pytest.raises(tb.InputError, match="'y', row 11"):
        tb.TSBHB().fit(frame)


def test_split():
    panel = panel_of({"A": range(10), "B": [1, 2, 3, 4], "C": [9, 9]})
    train, test = panel.split(h=2)
    assert histories(train) == {"A": list(range(8)), "B": [1, 2]}
    assert histories(test) == {"A": [8, 9], "B": [3, 4]}
    assert "Left out 1 item" in train.notices[-1]
    train, _ = panel.split(train_fraction=1 / 3, min_length=5)
    assert histories(train) == {"A": [0, 1, 2]}
    with pytest.raises(tb.InputError, match="longest has 10"):
        panel.split(h=10)
    with pytest.raises(tb.InputError, match="either h= or train_fraction="):
        panel.split()


def test_memory_follows_sales():
    frame = pd.DataFrame({"unique_id": [*range(1000), 0], "ds": [0] * 1000 + [9999], "y": 1})
    panel = tb.Panel.from_frame(frame)
    assert panel.length.sum() == 10_000_000
    assert len(panel.value) == 1001
