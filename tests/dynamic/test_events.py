"""A quick part of `benchmarks.changes`, and what the monitor and the closures keep of an event."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tsbhb_pymc as tb
from benchmarks.changes import MOST_LOSS, compared
from benchmarks.events import Trial
from tests.builders import long
from tsbhb_pymc.dynamic.items import presence
from tsbhb_pymc.dynamic.items.change_recursions import log_chance_of_gap
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE
from tsbhb_pymc.dynamic.shared.off_seasons import is_seasonal
from tsbhb_pymc.models.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore:No item has sold since")
MODEL = tb.DynamicTSBHB()


@pytest.mark.parametrize(
    ("event", "period", "kind"),
    [
        ("nothing", "week", "varied"),
        ("a few step up", "week", "varied"),
        ("a few step up", "month", "alike"),
        ("a few step down", "week", "alike"),
        ("a few pause", "week", "alike"),
        ("a few take off", "week", "alike"),
        ("half step up", "day", "alike"),
        ("many launches", "week", "alike"),
        ("a store closes", "week", "alike"),
        ("a deep cull", "week", "varied"),
        ("summer items, in spring", "week", "alike"),
        ("summer items, in spring", "month", "alike"),
        ("a summer shop, in spring", "day", "alike"),
        ("a summer shop, in summer", "day", "alike"),
        ("a lockdown", "month", "alike"),
        ("a wild period lately", "month", "sparse"),
        ("a wild line lately", "week", "alike"),
        ("a stray line", "day", "alike"),
        ("a stray line", "week", "alike"),
        ("standing orders", "day", "varied"),
        ("standing orders", "month", "alike"),
    ],
)
def test_each_group_is_forecast_about_as_well_as_by_a_rule_that_knows(event, period, kind):
    trial = Trial(event, period, kind, seed=7)
    for group, scores in trial.scores(MODEL.fit(trial.table)).items():
        assert scores["loss"] < MOST_LOSS, group
        leeway = 0.02 * trial.ordinary_mean
        assert scores["mean"] == pytest.approx(scores["truth"], rel=0.25, abs=leeway), group


@pytest.mark.parametrize(
    "event", ["a few step up", "many launches", "a store closes", "a deep cull", "a stray line"]
)
def test_an_update_agrees_with_a_refit(event):
    assert all(row["agrees"] for row in compared(Trial(event, "week", "alike", seed=7)))


def changes_of(fit):
    return record_of(fit).posterior.memory.filters.changes[:, :, 1:]


def test_a_change_keeps_its_date_its_probability_and_its_levels():
    trial = Trial("a few step up", "week", "alike", seed=7)
    fit = MODEL.fit(trial.table)
    found, touched = changes_of(fit), trial.catalogue.touched
    latest = found[touched, SIZE, 0]
    first_new = fit.panel.stop.max() - trial.clock.plain
    np.testing.assert_allclose(latest.since, first_new, atol=2)
    assert (special.expit(latest.log_odds) > 0.99).all()
    np.testing.assert_allclose(np.exp(latest.total / latest.sales - latest.before), 5, rtol=0.2)
    assert not found[~touched].sales.any()


def test_a_change_that_is_undone_is_kept_beside_the_one_that_undid_it():
    trial = Trial("up and back", "day", "alike", seed=7)
    found = changes_of(MODEL.fit(trial.table))[trial.catalogue.touched, SIZE]
    np.testing.assert_allclose(found[:, 0].since - found[:, 1].since, trial.clock.plain, atol=3)


@pytest.mark.parametrize("event", ["a lockdown", "standing orders", "a wild line lately"])
def test_a_break_a_pattern_or_one_wild_sale_is_no_change(event):
    trial = Trial(event, "day", "alike", seed=7)
    found = changes_of(MODEL.fit(trial.table))[trial.catalogue.touched]
    assert not found[:, [OCCURRENCE, SIZE]].sales.any()


def test_a_standing_order_is_explained_by_its_usual_mean_and_its_season():
    table = MODEL.fit(Trial("standing orders", "day", "alike", seed=7).table).explain(7, items=[0])
    factors = table.pivot(index="ds", columns="cause", values="factor")
    np.testing.assert_allclose(factors["usual"], 10 / 7, rtol=0.2)
    assert factors["season"].idxmax().day_name() == "Monday"
    assert factors["season"].max() > 20 * factors["season"].median()


def test_a_line_booked_a_thousand_times_over_hardly_moves_its_item():
    trial = Trial("nothing", "month", "alike", seed=7)
    slip = (trial.table["unique_id"] == 0) & (trial.table["ds"] == "2023-06-01")
    table = trial.table.assign(y=trial.table["y"].mask(slip, 10_000))
    means = MODEL.fit(table).forecast(12).query("unique_id == 0")[MODEL.alias]
    np.testing.assert_allclose(means, 8, rtol=0.25)


@pytest.mark.parametrize("cause", ["covariate", "holiday", "payday"])
def test_a_rush_with_a_cause_is_not_taken_for_a_wild_date(cause):
    table = Trial("nothing", "day", "alike", seed=7).table
    ahead = pd.DataFrame({"ds": pd.date_range("2024-03-26", periods=7)})
    dates = pd.to_datetime(["2023-09-13", "2023-11-02", "2024-01-20", "2024-02-27", "2024-04-01"])
    if cause == "payday":
        dates = pd.date_range("2023-08-01", "2024-04-01", freq="MS")
    table, ahead = (rows.assign(deal=rows["ds"].isin(dates) * 1.0) for rows in (table, ahead))
    fairs = pd.DataFrame({"ds": dates, "holiday": "fair"})
    options = {"covariate": {"covariates": ["deal"]}, "holiday": {"holidays": fairs}}
    fit = tb.DynamicTSBHB(**options.get(cause, {})).fit(table.eval("y = y * (1 + 4 * deal)"))
    forecast = fit.forecast(7, X_df=ahead if cause == "covariate" else None)
    means = forecast.groupby("ds")[MODEL.alias].mean()
    np.testing.assert_allclose(means, [8] * 6 + [40], rtol=0.25)


def test_a_weekday_that_has_begun_to_sell_a_little_is_open():
    trial = Trial("a stray line", "day", "alike", seed=7)
    dates = trial.table["ds"]
    lately = (dates.dt.dayofweek == 6) & (dates > dates.max() - pd.Timedelta(days=28))
    table = trial.table.assign(y=trial.table["y"].mask(lately & (trial.table["unique_id"] == 0), 5))
    forecast = MODEL.fit(table).forecast(7)
    assert (forecast.groupby("ds")[MODEL.alias].sum() > 0).all()


def test_a_summer_shop_is_told_that_it_is_in_its_off_season():
    fit = MODEL.fit(Trial("a summer shop, in spring", "day", "alike").table)
    with pytest.warns(tb.FitWarning, match="off-season"):
        fit.forecast(1)


@pytest.mark.parametrize("demand", [0, 3])
@pytest.mark.parametrize(("freq", "n_periods"), [("D", 400), ("MS", 30)])
def test_a_catalogue_in_which_nothing_ever_varies_has_no_pattern(demand, freq, n_periods):
    table = long({item: [demand] * n_periods for item in "abcd"}, freq=freq)
    np.testing.assert_allclose(MODEL.fit(table).forecast(7)[MODEL.alias], demand, atol=0.01)


def test_an_off_season_must_repeat_and_must_end_in_time():
    winter = np.arange(52) >= 20
    assert not is_seasonal(np.r_[np.zeros(52, bool), winter], 52, 2)[-1]
    assert is_seasonal(np.r_[winter, winter], 52, 2)[-1]
    assert not is_seasonal(np.r_[winter, winter, np.ones(6, bool)], 52, 2)[-1]


def test_the_chance_of_a_gap_is_nearly_the_beta_geometric_one():
    for sales, zeros, gap in [(20, 5, 0), (20, 5, 1), (8, 30, 6), (3.5, 12.5, 4)]:
        exact = stats.betanbinom.logpmf(gap, 1, sales, zeros)
        assert log_chance_of_gap(gap, sales, zeros) == pytest.approx(exact, abs=0.02)


def test_patterns_are_believed_sooner_where_they_are_common():
    assert presence.odds_against(np.zeros(500)) == presence.ODDS_AGAINST
    assert presence.odds_against(np.repeat([15.0, -3.0], [100, 400])) == pytest.approx(4.5, abs=0.1)
