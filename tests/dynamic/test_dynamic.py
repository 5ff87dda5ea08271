from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import tsbhb_pymc as tb
from benchmarks import coverage
from benchmarks.faults import planted
from tests.builders import catalogues, long
from tsbhb_pymc.dynamic import steps
from tsbhb_pymc.dynamic.regression import laplace
from tsbhb_pymc.models.fit import record_of

MODEL = tb.DynamicTSBHB()


@pytest.fixture(scope="module")
def catalogue():
    return MODEL.fit(tb.datasets.example(150, 140))


def test_a_season_is_found_where_there_is_one_and_only_there(catalogue, dynamic_fit):
    season = catalogue.effects.loc["season", "occurrence"]
    assert season["Sun"] < season["Sat"] - 0.5 < season["Mon"] - 1
    mean, sd = np.hsplit(dynamic_fit.effects.loc["season"].to_numpy(), 2)
    assert (np.abs(mean) < 2 * sd).all()
    assert catalogue.forecast(7).groupby("unique_id")["DynamicTSBHB"].nunique().min() == 7


def test_a_closed_day_leaves_the_others_their_own_shifts():
    rng, rates = np.random.default_rng(0), np.array([0.4, 0.4, 0.4, 0.4, 0.4, 0, 0.2])
    demand = (rng.random((200, 112)) < np.tile(rates, 16)) * rng.lognormal(size=(200, 112))
    forecast = MODEL.fit(long(dict(enumerate(demand)))).forecast(7, probability=True)
    np.testing.assert_allclose(forecast.groupby("ds")["DynamicTSBHB-p"].mean(), rates, atol=0.025)


@pytest.mark.slow
def test_shocks_to_all_items_are_not_taken_for_a_season():
    rng = np.random.default_rng(1)
    sold = rng.random((2000, 24)) < 0.3 * rng.lognormal(0, 0.2, 24)
    fit = MODEL.fit(long(dict(enumerate(sold * rng.lognormal(size=sold.shape))), freq="MS"))
    # The months' own shocks are about 0.3 in log odds.
    assert fit.effects.loc["season", "occurrence"].abs().max() < 0.05


@pytest.mark.slow
def test_dead_items_fall_toward_zero():
    panel = planted("items that die", seed=0)
    frame = panel.to_frame()
    recent = frame[frame["ds"] > "2024-03-30"].groupby("unique_id")["y"].sum()
    static, dynamic = (model.fit(panel) for model in (tb.TSBHB(), MODEL))
    dead = (recent == 0) & (static.items["n_sales"] > 15)
    assert dead.sum() > 3
    assert (dynamic.items["mean"] / static.items["mean"])[dead].max() < 0.4
    later = dynamic.update(long({item: [0] * 200 for item in dead.index[dead]}, start="2024-05-20"))
    assert (later.items["mean"] / static.items["mean"])[dead].max() < 0.15


@pytest.mark.slow
def test_it_costs_little_where_nothing_changes():
    panel = tb.datasets.simulate(500, 120, random_seed=1).panel
    spl = tb.backtest([tb.TSBHB("group"), MODEL], panel, 30).scores["spl"]
    assert spl["DynamicTSBHB"] < 1.005 * spl["TSBHB"]


@pytest.mark.slow
def test_paths_agree_with_the_forecast_in_whole_numbers(catalogue):
    forecast = catalogue.forecast(7, quantiles=0.95, probability=True)
    paths = catalogue.sample(7, 4000, random_seed=0).to_numpy().reshape(4000, -1)
    high = forecast["DynamicTSBHB-q-95"].to_numpy()
    assert (high % 1 == 0).all()
    assert (paths % 1 == 0).all()
    np.testing.assert_allclose((paths > 0).mean(axis=0), forecast["DynamicTSBHB-p"], atol=0.035)
    assert paths.mean() == pytest.approx(forecast["DynamicTSBHB"].mean(), rel=0.01)
    assert (paths <= high).mean(axis=0).min() > 0.935
    assert (paths < high).mean(axis=0).max() < 0.965


@pytest.mark.slow
def test_totals_allow_for_a_level_that_wanders():
    rng = np.random.default_rng(0)
    demand = np.exp(3 + rng.normal(0, 0.1, (600, 72)).cumsum(1) + rng.normal(0, 0.1, (600, 72)))
    fit = MODEL.fit(long(dict(enumerate(demand[:, :60]))))
    high = fit.sample(12, 500, random_seed=0).sum("lead").quantile(0.95, "sample")
    assert 0.025 < (demand[:, 60:].sum(axis=1) > high).mean() < 0.075


def test_a_catalogue_that_rises_as_a_whole_is_followed():
    """Each item sells too seldom to show the rise by itself."""
    rng = np.random.default_rng(0)
    rate = 0.08 * np.exp(np.append(rng.normal(0, 0.1, 70).cumsum(), np.zeros(10)))
    rate[70:] = 2 * rate[69]
    demand = rng.integers(1, 4, (600, 80)) * (rng.random((600, 80)) < rate)
    fit = tb.DynamicTSBHB(season_length=1).fit(long(dict(enumerate(demand[:, :70]))))
    later = fit.update(long(dict(enumerate(demand[:, 70:])), start="2024-03-11"))
    silent = demand[:, 70:].sum(axis=1) == 0
    assert (later.items["mean"] / fit.items["mean"])[silent].mean() > 1.3


def test_update_reads_no_history_and_its_steps_add_up():
    train, later = planted("drift", 0, 50, 70).split(8)
    fit, later = MODEL.fit(train), later.to_frame()
    nothing = fit.panel.window(fit.panel.stop, fit.panel.stop)
    forgetful = tb.Fit(replace(record_of(fit), parts=(nothing,)))
    for _, rows in later.groupby("ds"):
        forgetful = forgetful.update(rows)
    pd.testing.assert_frame_equal(forgetful.forecast(3), fit.update(later).forecast(3))


def test_a_sample_of_items_stands_in_for_all(catalogue, monkeypatch):
    monkeypatch.setattr(steps, "MOST_CELLS", 10_000)
    found, full = (x.forecast(7)["DynamicTSBHB"] for x in (MODEL.fit(catalogue.panel), catalogue))
    assert 0 < (found - full).abs().sum() < 0.15 * full.sum()


def test_a_hierarchy_tells_new_items_apart(chain):
    train = chain.panel
    new = np.arange(train.n_items) % 4 == 0
    attributes = train.attributes[new].reset_index(names="unique_id")
    logs = []
    for model in (tb.TSBHB, tb.DynamicTSBHB):
        fit = model(tb.Hierarchy("store", "product"), alias="x").fit(train.take(~new))
        forecast = fit.forecast(1, new_items=attributes).set_index("unique_id")["x"]
        logs.append(np.log(forecast[attributes["unique_id"]]))
    assert (logs[1] - logs[0]).std() < 0.3 * logs[0].std()
    assert {"memory", "store", "product"} <= set(fit.effects.index.unique(0))


@pytest.mark.slow
@pytest.mark.study
def test_intervals_cover_a_planted_slope_and_season():
    assert 0.8 < coverage.covered(10).mean() < 0.97


def test_an_optimiser_that_stops_short_is_reported(monkeypatch):
    monkeypatch.setattr(laplace, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(laplace, "FIRST_STEPS", 1)
    with pytest.warns(tb.FitWarning, match="converge"):
        assert not MODEL.fit(tb.datasets.example(100, 100)).diagnostics()["ok"].all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@settings(max_examples=30)
@given(catalogues)
def test_any_catalogue_gets_ordered_finite_forecasts(series):
    fit = MODEL.fit(long(series))
    values = fit.forecast(3, quantiles=[0.1, 0.6, 0.99], new_items=["new"]).iloc[:, 2:].to_numpy()
    assert fit.diagnostics()["ok"].all()
    assert np.isfinite(values).all()
    assert (np.diff(values[:, 1:], prepend=0) >= 0).all()
    assert values.any() == any(map(any, series.values()))


def test_no_weight_is_shown_that_does_not_give_the_estimate(dynamic_fit):
    assert dynamic_fit.items[["p_weight", "size_weight"]].isna().all(axis=None)
