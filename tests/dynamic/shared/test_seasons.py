"""The year, holidays, closures and what else the dynamic model's items share."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic import pull
from tsbhb_pymc.models.fit import record_of

NAME = "DynamicTSBHB"
EASTER = pd.DataFrame(
    {"date": pd.to_datetime([easter(y) for y in range(2019, 2026)]), "name": "Easter"}
)


def sales(dates, n=30, chance=0.8, size=5.0, **columns):
    rng, shape = np.random.default_rng(0), (n, len(dates))
    y = (rng.random(shape) < chance) * (1 + rng.poisson(np.broadcast_to(size, shape) - 1))
    keys = {"unique_id": np.arange(n).repeat(len(dates)), "ds": np.tile(dates, n), "y": y.ravel()}
    return pd.DataFrame(keys | {k: np.broadcast_to(x, shape).ravel() for k, x in columns.items()})


def by_date(fit, h, **options):
    return fit.forecast(h, **options).groupby("ds")[NAME].mean()


@pytest.mark.slow
def test_presents_and_groceries_each_get_their_own_december():
    days = pd.date_range("2021-01-01", "2023-11-23")
    festive = (np.arange(60) < 20)[:, None] & (days.month == 12)
    fit = tb.DynamicTSBHB().fit(
        sales(days, 60, np.where(festive, 0.6, 0.3), np.where(festive, 6, 3))
    )
    got = fit.forecast(28).query("ds >= '2023-12-01'")
    assert list(got.groupby(got["unique_id"] < 20)[NAME].mean()) == pytest.approx(
        [0.9, 3.6], rel=0.3
    )


@pytest.mark.parametrize(("n_months", "most"), [(18, 0.22), (24, 0.1)])
def test_opposite_seasons_are_learned_from_the_first_cycle(n_months, most):
    """Without any season the error is 0.44."""
    months, rng = (
        pd.date_range("2020-01-01", periods=n_months + 6, freq="MS"),
        np.random.default_rng(1),
    )
    size = 200 * np.exp(
        rng.choice([-0.7, 0.7], (60, 1)) * np.sin(np.pi * months.month.to_numpy() / 6)
    )
    fit = tb.DynamicTSBHB().fit(sales(months[:-6], 60, 1, size[:, :-6]))
    assert np.abs(np.log(fit.forecast(6)[NAME] / size[:, -6:].ravel())).mean() < most


def test_a_peak_week_comes_once_and_by_its_date():
    weeks = pd.date_range(end="2023-11-19", periods=156, freq="W-SUN")
    got = by_date(
        tb.DynamicTSBHB().fit(sales(weeks, size=np.where(weeks.isocalendar().week == 51, 20, 5))), 8
    )
    assert got["2023-12-24"] == pytest.approx(16, rel=0.3)
    assert got["2023-12-31"] == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("year", [2018, 2020])
def test_one_odd_spring_is_no_season(year):
    weeks = pd.date_range("2018-01-07", "2021-02-28", freq="W-SUN")
    rush = (weeks >= f"{year}-03-15") & (weeks <= f"{year}-05-31")
    got = by_date(tb.DynamicTSBHB().fit(sales(weeks, size=np.where(rush, 20, 5))), 13)
    assert got["2021-03-14":].mean() == pytest.approx(4, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["D", "W-SUN", "W-MON", "MS"])
@pytest.mark.study
def test_a_moving_feast_brings_its_rush_along(freq):
    days = pd.date_range("2019-01-01", "2024-05-31")
    rush = days.isin((EASTER["date"].to_numpy("M8[D]")[:, None] - np.arange(1, 4)).ravel())
    daily = sales(days, 20, size=np.where(rush, 20, 5))
    grouper = pd.Grouper(
        key="ds", freq=freq, **({"label": "left", "closed": "left"} if freq == "W-MON" else {})
    )
    table = (
        daily.groupby(["unique_id", grouper])["y"]
        .sum()
        .reset_index()
        .query("'2019-01-07' <= ds < '2024-05-20'")
    )
    train, actual = (
        table.query("ds < '2024-03-01'"),
        table.query("ds >= '2024-03-01'").groupby("ds")["y"].mean(),
    )
    errors = [
        np.log(by_date(tb.DynamicTSBHB(holidays=known).fit(train), len(actual)) / actual)[
            actual.idxmax()
        ]
        for known in (EASTER, None)
    ]
    assert abs(errors[0]) < abs(errors[1]) / 2


def test_a_holiday_without_sales_is_a_closure_and_survives_saving(tmp_path):
    days = pd.date_range("2022-09-01", "2023-11-19")
    fit = tb.DynamicTSBHB(holidays="us").fit(sales(days, chance=0.7 * (days != "2022-11-24")))
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    got = by_date(loaded, 7)
    assert got["2023-11-23"] == 0
    assert got.drop("2023-11-23").between(3, 4).all()
    assert loaded.model == tb.DynamicTSBHB(holidays="US")
    assert loaded.effects.loc[("holiday", "Thanksgiving Day"), "occurrence"] == -np.inf
    assert loaded.sample(7, 50, random_seed=0).sel(lead=4).max() == 0


@pytest.mark.slow
def test_a_date_that_is_shut_every_year_needs_no_holidays():
    days = pd.date_range("2021-06-01", "2023-12-20")
    got = by_date(
        tb.DynamicTSBHB().fit(sales(days, chance=0.7 * (days.strftime("%m%d") != "1225"))), 7
    )
    assert list(got.index[got < 3].day) == [25]
    assert got["2023-12-25"] == 0


def test_a_closed_weekday_opens_again():
    days = pd.date_range("2024-01-01", periods=112)
    table = sales(days, chance=0.7 * ((days.dayofweek < 6) | (days > "2024-03-01")))
    fit = tb.DynamicTSBHB().fit(table.query("ds < '2024-02-26'"))
    assert by_date(fit, 7).iloc[-1] == 0
    assert by_date(fit.update(table.query("ds >= '2024-02-26'")), 7).iloc[-1] == pytest.approx(
        3.5, rel=0.2
    )


@pytest.mark.parametrize(
    ("freq", "n_silent", "low", "high", "message"),
    [
        ("D", 9, 0.85, 1.15, "a break"),
        ("D", 28, 0, 0.03, "for good"),
        ("MS", 6, 0, 0.1, "for good"),
    ],
)
def test_a_history_that_ends_in_silence(freq, n_silent, low, high, message):
    dates = pd.date_range("2015-01-01", periods=100 + n_silent, freq=freq)
    fit = tb.DynamicTSBHB().fit(sales(dates, chance=0.8 * (np.arange(len(dates)) < 100)))
    with pytest.warns(tb.FitWarning, match=f"No item has sold since {dates[99].date()}.*{message}"):
        assert low <= by_date(fit, 4).mean() / 4 < high


@pytest.mark.slow
def test_a_past_shutdown_is_no_season_and_closes_no_holiday():
    days = pd.date_range("2020-01-01", "2021-04-30")
    shut = (days >= "2020-05-24") & (days < "2020-08-01")
    fit = tb.DynamicTSBHB(holidays="US").fit(sales(days, chance=0.8 * ~shut))
    assert by_date(fit, 90).between(3.5, 4.5).all()


@pytest.mark.parametrize("giant", ["lumpy", "dead"])
def test_one_large_item_does_not_pull_the_others(giant):
    weeks, rng = pd.date_range("2022-01-02", periods=80, freq="W"), np.random.default_rng(2)
    table = sales(weeks, 100)
    large = 5000 * (rng.random(80) < 0.15) if giant == "lumpy" else 1000 * (np.arange(80) < 72)
    table.loc[:79, "y"] = rng.poisson(large)
    got = tb.DynamicTSBHB().fit(table).forecast(8).query("unique_id > 0")
    assert got[NAME].mean() == pytest.approx(4, rel=0.05)


@pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")
def test_a_covariate_that_closes_the_shop():
    days = pd.date_range("2024-01-01", periods=120)
    fit = tb.DynamicTSBHB(covariates="shut").fit(
        sales(days, chance=0.8 * (days.day != 9), shut=days.day == 9)
    )
    future = pd.DataFrame({"ds": ["2024-04-30", "2024-05-01"], "shut": [True, False]})
    assert list(by_date(fit, 2, X_df=future)) == pytest.approx([0, 4], rel=0.1)


def test_one_marked_day_marks_its_week():
    weeks = pd.date_range("2020-01-05", "2024-03-24", freq="W-SUN")
    marked, days = weeks.isin(EASTER["date"]), pd.date_range("2024-03-01", "2024-04-30")
    fit = tb.DynamicTSBHB(covariates="easter").fit(
        sales(weeks, size=np.where(marked, 20, 5), easter=marked)
    )
    future = pd.DataFrame({"ds": days, "easter": days.isin(EASTER["date"])})
    assert list(by_date(fit, 2, X_df=future)) == pytest.approx([16, 4], rel=0.2)


def test_items_get_their_own_slopes():
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=200)
    promo, slope = rng.random((60, 200)) < 0.25, np.where(np.arange(60) < 30, 0.2, 1.0)
    fit = tb.DynamicTSBHB(covariates="promo").fit(
        sales(days, 60, size=10 * np.exp(slope[:, None] * promo), promo=promo)
    )
    on, off = (
        fit.forecast(1, X_df=pd.DataFrame({"ds": ["2024-07-19"], "promo": x}))[NAME] for x in (1, 0)
    )
    assert list(np.log(on / off).groupby(slope).mean()) == pytest.approx([0.2, 1.0], abs=0.12)
    assert fit.effects.loc[("covariate", "promo"), "size"] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("pooling", ["shop", tb.Hierarchy("shop")])
def test_a_level_lends_its_season_to_a_new_item(pooling, tmp_path):
    days, shop = pd.date_range("2024-01-01", periods=140), np.arange(60)[:, None] % 3
    size = np.where((shop == 0) & (days.dayofweek == 5), 15, 5)
    table = sales(days, 60, 0.3, size, shop=np.array(["a", "b", "c"])[shop])
    fit = (
        tb.DynamicTSBHB(pooling)
        .fit(table.query("ds < '2024-05-13'"))
        .update(table.query("ds >= '2024-05-13'"))
    )
    fit.save(tmp_path / "fit.nc")
    new = pd.DataFrame({"unique_id": [100, 101], "shop": ["a", "b"]})
    got = (
        tb.load(tmp_path / "fit.nc").forecast(7, new_items=new)[NAME].to_numpy()[-14:].reshape(2, 7)
    )
    assert list(got[:, 5] / got[:, :5].mean(axis=1)) == pytest.approx([3, 1], rel=0.25)


def test_the_items_names_do_not_matter():
    table = tb.datasets.example(120, 90).to_frame()
    names = dict(
        zip(table["unique_id"].unique(), np.random.default_rng(0).permutation(120), strict=True)
    )
    before, after = (
        tb.DynamicTSBHB().fit(x).forecast(3).groupby("unique_id")[NAME].sum()
        for x in (table, table.assign(unique_id=table["unique_id"].map(names)))
    )
    np.testing.assert_allclose(before.rename(names).sort_index(), after, rtol=1e-6)


def test_a_few_items_stand_for_all_in_the_pull(monkeypatch):
    posterior = record_of(tb.DynamicTSBHB().fit(tb.datasets.example(400, 70))).posterior
    periods = posterior.pull.origin + np.arange(14)
    monkeypatch.setattr(pull, "MOST_ITEMS", 100)
    few = posterior.with_pull().pull
    assert len(few.weights) <= 100
    np.testing.assert_allclose(few.gap(periods), posterior.pull.gap(periods), atol=0.03)


def test_a_table_that_ends_before_the_horizon_is_warned_of(recwarn):
    months = pd.date_range("2019-01-01", "2022-12-01", freq="MS")
    fit = tb.DynamicTSBHB(holidays=EASTER[:4]).fit(sales(months))
    fit.forecast(3)
    assert not recwarn
    with pytest.warns(
        tb.FitWarning, match="end on 2022-04-17, and the forecast runs to 2023-04-01"
    ):
        fit.forecast(4)


def test_holidays_need_dates():
    with pytest.raises(tb.InputError, match="needs dates"):
        tb.DynamicTSBHB(holidays="US").fit(sales(np.arange(1, 30)))


def test_a_table_that_begins_after_the_history_is_warned_of():
    with pytest.warns(tb.FitWarning, match="holidays begin on 2019-04-21, and the history on 2016"):
        tb.DynamicTSBHB(holidays=EASTER).fit(sales(pd.date_range("2016", periods=30, freq="MS")))
