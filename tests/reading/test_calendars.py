"""A complete table keeps its own periods, and a log stays a log."""

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long


def complete(dates, n_items=4):
    rng = np.random.default_rng(0)
    grid = pd.DataFrame(rng.poisson(1.2, (n_items, len(dates))), list("ABCDEFG"[:n_items]), dates)
    return grid.rename_axis(index="unique_id", columns="ds").stack().rename("y").reset_index()


def weeks(pattern, start="2019-02-02"):
    return pd.Timestamp(start) + pd.to_timedelta(7 * np.cumsum(pattern), "D")


CALENDARS = {
    "fortnights": pd.date_range("2024-01-05", periods=9, freq="14D"),
    "three days": pd.date_range("2024-01-05", periods=12, freq="3D"),
    "half-years": pd.date_range("2019-06-30", periods=9, freq="6ME"),
    "two months": pd.date_range("2019-02-01", periods=9, freq="2MS"),
    "5-4-4": weeks([5, 4, 4] * 5),
    "4-4-5 with a 53rd week": weeks([4, 4, 5] * 3 + [4, 4, 6] + [4, 4, 5] * 3),
    "13 periods with a 53rd week": weeks([4] * 12 + [5] + [4] * 9),
    "six days": pd.bdate_range("2024-01-03", periods=30, freq="C", weekmask="1111110"),
    "from Sunday": pd.bdate_range("2024-01-03", periods=30, freq="C", weekmask="1111001"),
    "every fifth number": pd.Index(range(5, 60, 5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", [tb.TSBHB(), tb.DynamicTSBHB()], ids=lambda x: x.alias)
@pytest.mark.parametrize("name", CALENDARS)
def test_a_complete_table_keeps_its_step(name, model, tmp_path):
    dates = CALENDARS[name]
    frame = complete(dates)
    early = frame["ds"] < dates[-3]
    model.fit(frame[early]).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    assert list(fit.forecast(3)["ds"][:3]) == list(dates[-3:])
    found = fit.update(frame[~early]).panel.to_frame()
    assert (list(found["ds"]), list(found["y"])) == (list(frame["ds"]), list(frame["y"]))


def test_a_date_that_every_item_lacks_is_closed():
    frame = complete(pd.date_range("2024-12-20", periods=9).delete(5))
    panel = tb.Panel.from_frame(frame)
    assert {y[5] for y in histories(panel).values()} == {None}
    assert "2024-12-25; taken as closed" in " ".join(panel.notices)
    for log in (
        tb.Panel.from_frame(frame, blanks="zero"),
        tb.Panel.from_frame(frame.query("y > 0")),
    ):
        assert log.to_frame().set_index("ds").loc["2024-12-25", "y"].tolist() == [0] * 4


@pytest.mark.parametrize(("freq", "days"), [("W-MON", -1), ("W-FRI", 3), ("MS", 2), ("ME", -2)])
def test_one_odd_date_moves_to_its_period(freq, days):
    dates = pd.date_range("2024-01-01", periods=12, freq=freq)
    odd = dates.where(dates != dates[4], dates[4] + pd.Timedelta(days=days))
    found = tb.Panel.from_frame(complete(odd)).to_frame()
    pd.testing.assert_frame_equal(found, complete(dates), check_dtype=False)


def test_a_complete_table_is_not_split_into_shorter_periods():
    with pytest.raises(tb.InputError, match="is a month, which cannot be split"):
        tb.Panel.from_frame(complete(pd.date_range("2024-01-01", periods=6, freq="MS")), freq="W")


def test_uneven_dates_name_a_freq_that_adds_no_zeros():
    dates = pd.to_datetime([f"2024-{month}-{day}" for month in range(1, 5) for day in (1, 16)])
    with pytest.raises(tb.InputError, match='freq="MS"'):
        tb.Panel.from_frame(complete(dates))


def test_a_log_is_known_before_it_is_summed():
    days = {"alive": np.arange(120) % 3 == 0, "dead": np.arange(120) % 7 == 0}
    log = long(days).query("y > 0 and (unique_id == 'alive' or ds < '2024-03-01')")
    assert histories(tb.Panel.from_frame(log, freq="MS"))["dead"] == [5, 4, 0, 0]
    ended = long({"alive": days["alive"], "dead": days["dead"][:60]})
    assert histories(tb.Panel.from_frame(ended, freq="MS"))["dead"] == [5, 4]


@pytest.mark.parametrize("freq", ["2W", "3W-WED", "2ME", "2MS", "2B", "3D", "2QE", "2QS", "2YE"])
@pytest.mark.parametrize("start", ["2023-11-15", "2023-12-17", "2024-01-01", "2024-02-29"])
def test_multiples_bin_as_in_pandas(freq, start):
    frame = long({"A": np.random.default_rng(0).poisson(1, 900)}, start=start)
    expected = frame.set_index("ds")["y"].resample(freq).sum()
    found = tb.Panel.from_frame(frame, freq=freq).to_frame()
    assert (list(found["ds"]), list(found["y"])) == (list(expected.index), list(expected))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("start", "end"),
    [("2024-12-02", "2025-01-26"), ("2024-01-01", "2024-12-31"), ("2020-06-01", "2022-03-06")],
)
def test_iso_weeks_beside_the_calendars_year(start, end, order):
    days = pd.date_range(start, end)
    frame = pd.DataFrame({"sku": "A", "year": days.year, "week": days.isocalendar().week, "qty": 1})
    found = tb.Panel.from_frame(frame[::order].reset_index(drop=True)).to_frame()
    assert list(found["y"]) == list(frame["qty"].resample("W").sum())


@pytest.mark.parametrize(
    ("keep", "word", "filled"), [("y >= 0", "unobserved", None), ("y > 0", "zeros", 0)]
)
def test_an_update_announces_a_gap(keep, word, filled, caplog):
    frame = complete(pd.date_range("2024-01-01", periods=40)).query(keep)
    fit = tb.TSBHB().fit(frame.query("ds < '2024-02-01'")).update(frame.query("ds > '2024-02-03'"))
    assert f"3 days from 2024-02-01 to 2024-02-03; taken as {word}" in caplog.text
    assert histories(fit.panel)["A"][-9:-6] == [filled] * 3
