"""First and last periods that a table covers only in part."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsbhb_pymc as tb
from tests.builders import long

MODELS = [tb.TSBHB("global"), tb.DynamicTSBHB()]


def daily(first="2023-01-02", last="2023-12-31", freq="D", n=8):
    rng, n_days = np.random.default_rng(0), len(pd.date_range(first, last, freq=freq))
    return long({f"P{i}": rng.poisson(3, n_days) for i in range(n)}, first, freq)


def n_periods(table, freq):
    return tb.TSBHB("global").fit(tb.Panel.from_frame(table, freq=freq)).items["n_periods"].max()


@pytest.mark.parametrize(
    ("first", "last", "own", "freq", "whole"),
    [
        ("2023-01-01", "2023-06-30", "D", "MS", 6),
        ("2023-01-01", "2023-07-03", "D", "MS", 6),
        ("2023-01-20", "2023-06-29", "D", "ME", 4),
        ("2023-01-02", "2023-09-29", "B", "MS", 9),  # from the first working day to the last
        ("2023-01-02", "2023-03-31", "B", "W", 13),
        ("2023-01-02", "2023-03-30", "B", "W", 12),
        ("2020-01-02", "2022-12-30", "D", "YS", 3),
        ("2022-01-01", "2023-11-01", "MS", "QS", 7),
        ("2022-01-01", "2023-12-01", "MS", "QS", 8),
        ("2023-01-02", "2023-07-10", "W-MON", "MS", 6),
    ],
)
def test_only_whole_periods_count_and_no_unit_is_lost(first, last, own, freq, whole):
    table = daily(first, last, own)
    assert n_periods(table, freq) == whole
    assert tb.Panel.from_frame(table, freq=freq).to_frame()["y"].sum() == table["y"].sum()


def test_a_gap_that_is_usual_in_a_sparse_log_leaves_a_month_whole():
    log = pd.DataFrame({"sku": "A", "date": pd.date_range("2023-01-05", "2023-12-28", freq="7D")})
    log = log.assign(qty=2, date=log["date"] + pd.to_timedelta(np.arange(len(log)) % 3, "D"))
    assert n_periods(log, "MS") == 12


def test_a_table_without_a_whole_period_is_kept_with_a_warning():
    with pytest.warns(tb.FitWarning, match="no whole month"):
        assert n_periods(daily("2023-01-05", "2023-01-20"), "MS") == 1


@pytest.mark.parametrize("model", MODELS, ids=["static", "dynamic"])
def test_three_days_of_a_month_change_no_forecast(model):
    table = daily("2022-01-01", "2024-01-03")
    whole, more = (
        model.fit(tb.Panel.from_frame(rows, freq="MS"))
        for rows in (table.query("ds < '2024'"), table)
    )
    later = whole.forecast(3).query("ds > '2024-01-01'").reset_index(drop=True)
    pd.testing.assert_frame_equal(more.forecast(2), later)
    assert len(more.fitted_values()) == 8 * 25
    assert "unobserved until an update completes it" in " ".join(more.panel.notices)


@settings(max_examples=12)
@given(
    cuts=st.lists(st.integers(290, 363), min_size=1, max_size=4, unique=True).map(sorted),
    freq=st.sampled_from(["W", "MS"]),
    as_log=st.booleans(),
    model=st.sampled_from(MODELS),
)
def test_updates_in_any_pieces_give_what_one_update_does(cuts, freq, as_log, model):
    table = daily().assign(out=lambda x: x["y"] > 5)
    table = table[table["y"] > 0] if as_log else table
    piece = np.searchsorted([280, *cuts], table["ds"].dt.dayofyear - 1)
    fit = stepwise = model.fit(tb.Panel.from_frame(table[piece == 0], freq=freq, sold_out="out"))
    for k in range(1, len(cuts) + 2):
        stepwise = stepwise.update(table[piece == k])
    expected = tb.Panel.from_frame(table, freq=freq, sold_out="out")
    pd.testing.assert_frame_equal(stepwise.panel.to_frame(), expected.to_frame())
    assert (stepwise.items["n_periods"] == model.fit(expected).items["n_periods"]).all()
    at_once = fit.update(table[piece > 0]).forecast(2)
    pd.testing.assert_frame_equal(stepwise.forecast(2), at_once, rtol=0.02)


def test_a_monthly_fit_takes_one_day_at_a_time():
    table = daily("2023-01-01", "2023-08-02")
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(table.query("ds < '2023-06-30'"), freq="MS"))
    seen = []
    for _, rows in table.query("ds >= '2023-06-30'").groupby("ds"):
        fit = fit.update(rows)
        seen.append(fit.items["n_periods"].max())
    assert seen == [6] * 31 + [7] * 3
    assert fit.panel.to_frame()["y"].sum() == table["y"].sum()


@pytest.fixture
def open_july():
    table = daily("2023-01-01", "2023-08-31")
    return table, tb.Panel.from_frame(table.query("ds <= '2023-07-10'"), freq="MS")


@pytest.mark.parametrize("summed", [False, True])
def test_the_whole_period_may_be_given_again(open_july, summed):
    table, panel = open_july
    rows = table.query("ds >= '2023-07-01'")
    rows = tb.Panel.from_frame(rows, freq="MS").to_frame() if summed else rows
    fit = tb.TSBHB("global").fit(panel).update(rows)
    assert fit.panel.to_frame()["y"].sum() == table["y"].sum()
    assert fit.items["n_periods"].max() == 8


def test_days_given_twice_are_refused_and_a_hole_stays_unobserved(open_july, caplog):
    table, panel = open_july
    fit = tb.TSBHB("global").fit(panel)
    with pytest.raises(tb.InputError, match="already runs through 2023-07-10"):
        fit.update(table.query("ds >= '2023-07-08'"))
    assert fit.update(table.query("ds >= '2023-08-01'")).items["n_periods"].max() == 7
    assert "still incomplete" in caplog.text


@pytest.mark.parametrize("model", MODELS, ids=["static", "dynamic"])
@pytest.mark.parametrize("source", ["saved", "dask"])
def test_an_open_period_is_completed_after_saving_and_from_dask(open_july, model, source, tmp_path):
    table, panel = open_july
    fit, later = model.fit(panel), table.query("ds > '2023-07-10'")
    if source == "dask":
        lazy = dd.from_pandas(table.query("ds <= '2023-07-10'"), npartitions=3)
        model.fit(tb.Panel.from_frame(lazy, freq="MS")).save(tmp_path / "fit.nc")
    else:
        fit.save(tmp_path / "fit.nc")
    found = tb.load(tmp_path / "fit.nc").update(later)
    np.testing.assert_allclose(found.items["mean"], fit.update(later).items["mean"], rtol=1e-6)
    assert found.items["n_periods"].max() == 8


@pytest.mark.parametrize("model", MODELS, ids=["static", "dynamic"])
def test_everything_works_with_an_open_period(open_july, model):
    table, _ = open_july
    newcomer = long({"new": [2, 3]}, "2023-07-09")
    rows = pd.concat([table.query("ds <= '2023-07-10'"), newcomer])
    fit = model.fit(tb.Panel.from_frame(rows, freq="MS"))
    forecast = fit.forecast(1, new_items=["unseen"])
    assert forecast["ds"].unique().tolist() == [pd.Timestamp("2023-08-01")]
    total = fit.totals(1, level=90).iloc[0]
    assert total[f"{model.alias}-lo-90"] < fit.sample(1, 200).sum("item").mean()
    assert fit.orders(0, lead_time=1)["order"].min() > 0


def units(fit):
    return fit.panel.to_frame()["y"].sum()


@pytest.mark.parametrize("as_log", [False, True])
def test_rows_of_some_items_leave_the_open_period_of_the_others(as_log):
    table = daily(last="2023-06-14")
    table = table[table["y"] > 0] if as_log else table
    fit, one = (
        tb.TSBHB("global").fit(tb.Panel.from_frame(table, freq="W")),
        table.query("unique_id == 'P0'"),
    )
    assert units(fit.update(one.assign(unique_id="new"))) == table["y"].sum() + one["y"].sum()
    again = fit.update(one.query("ds >= '2023-06-12'"))
    assert units(again) == table["y"].sum()
    pd.testing.assert_frame_equal(again.forecast(1), fit.forecast(1))


def test_a_fit_is_updated_store_by_store():
    table = daily(last="2023-06-21")
    early, is_first = table["ds"] <= "2023-06-11", table["unique_id"] < "P4"
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(table[early], freq="W", end="item"))
    found = fit.update(table[~early & is_first]).update(table[~early & ~is_first])
    assert units(found) == table["y"].sum()
    pd.testing.assert_frame_equal(found.forecast(1), fit.update(table[~early]).forecast(1))


@pytest.mark.parametrize(("through", "summed"), [("2023-06-16", False), ("2023-06-17", True)])
def test_rows_of_a_sunday_are_that_day_or_its_week_by_their_size(through, summed):
    table = daily(last="2023-06-18")
    early = table[table["ds"] <= through]
    rows = tb.Panel.from_frame(table, freq="W").to_frame() if summed else table
    rows = rows[rows["ds"] == "2023-06-18"]
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(early, freq="W")).update(rows)
    assert units(fit) == (table["y"].sum() if summed else early["y"].sum() + rows["y"].sum())


def test_a_completed_periods_covariate_is_its_mean():
    table = daily("2023-01-01", "2023-06-30")
    table["price"] = 1 + table["ds"].dt.month + (table["ds"] == "2023-06-30")
    early = table["ds"] < "2023-06-30"
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(table[early], freq="MS")).update(table[~early])
    assert fit.panel.to_frame()["price"].iloc[-1] == pytest.approx(7 + 1 / 30)


def test_sums_on_another_grid_are_refused():
    table = daily().eval("ds = ds.dt.dayofyear")
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(table.query("ds <= 150"), freq=7))
    with pytest.raises(tb.InputError, match="begin elsewhere"):
        fit.update(tb.Panel.from_frame(table.query("ds > 150"), freq=7))


def test_a_backtest_ends_with_the_last_whole_period(open_july):
    found = tb.backtest(tb.TSBHB("global"), open_july[1], 1).forecasts
    assert found["ds"].unique().tolist() == [pd.Timestamp("2023-06-01")]


def test_closed_days_close_a_longer_period_only_if_they_fill_it():
    days = pd.date_range("2023-08-07", "2023-08-11").append(pd.to_datetime(["2023-04-07"]))
    calendar = pd.DataFrame({"ds": days, "in stock": 0})
    rows = tb.Panel.from_frame(daily(), freq="W", in_stock=calendar).to_frame()
    assert rows["ds"][rows["y"].isna()].unique().tolist() == [pd.Timestamp("2023-08-13")]
