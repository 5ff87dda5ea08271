import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsforecast.models import Naive
from utilsforecast import losses
from utilsforecast.evaluation import evaluate

import tsbhb_pymc as tb
from tests.builders import long

FRAME = tb.datasets.example(60, 90).to_frame()


@pytest.fixture(scope="module")
def result(simulation):
    return tb.backtest([tb.TSBHB(), "empirical", "CP-SBA"], simulation.panel, h=12)


def test_metrics_agree_with_utilsforecast(result, simulation):
    train = simulation.panel.split(12)[0].to_frame()
    metrics = [losses.mae, losses.mse, losses.bias, losses.coverage, losses.quantile_loss]
    metrics += [
        partial(losses.msse, seasonality=1),
        partial(losses.scaled_quantile_loss, seasonality=1),
    ]
    theirs = evaluate(result.forecasts, metrics, level=[80], train_df=train)
    theirs = theirs.replace(np.inf, np.nan).groupby("metric").mean(numeric_only=True).T
    ours = result.scores
    for name, same in [
        (ours["mae"], "mae"),
        (ours["bias"], "bias"),
        (ours["rmse"] ** 2, "mse"),
        (ours["rmsse"] ** 2, "msse"),
        (ours["coverage_80"], "coverage_level80"),
        (ours["pinball_90"], "quantile_loss_q0.9"),
    ]:
        np.testing.assert_allclose(name, theirs[same])
    tails = tb.backtest(tb.TSBHB(), simulation.panel, 12, quantiles=[0.1, 0.9]).scores["spl"]
    assert tails["TSBHB"] == pytest.approx(
        theirs.filter(like="scaled_quantile").loc["TSBHB"].mean()
    )


def test_evaluate_takes_a_forecast_as_it_is(simulation, result):
    train, test = simulation.panel.split(12)
    rows = test.to_frame().merge(tb.TSBHB().fit(train).forecast(12, level=[80]))
    found = evaluate(rows, [losses.coverage], level=[80], agg_fn="mean")
    assert found["TSBHB"].item() == pytest.approx(result.scores.loc["TSBHB", "coverage_80"])


@pytest.mark.slow
@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("cut", ["2024-03-09", "2024-03-16"])
def test_no_value_after_an_origin_changes_its_forecasts(refit, cut):
    def forecasts(frame):
        models = [tb.TSBHB.paper(), tb.DynamicTSBHB("taxonomy"), "empirical", "CP-TSB", "CP-ADIDA"]
        table = tb.backtest(models, frame, origin="2024-03-09", step=7, refit=refit).forecasts
        return table.drop(columns="y"), table["cutoff"] <= cut

    noise = np.random.default_rng(0).lognormal(2, 1, len(FRAME)) + 0 * FRAME["y"]
    changed = FRAME.assign(y=FRAME["y"].mask(FRAME["ds"] > cut, noise))
    (before, early), (after, _) = forecasts(FRAME), forecasts(changed)
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    assert not before[~early].equals(after[~early])


@pytest.mark.parametrize("refit", [False, True])
def test_a_walk_is_a_series_of_forecasts(simulation, refit):
    table = tb.backtest(tb.TSBHB(), simulation.panel, 10, step=4, refit=refit).forecasts
    frame, last = simulation.panel.to_frame(), table["cutoff"].max()
    first = tb.TSBHB().fit(simulation.panel.split(10)[0])
    between = frame[(frame["ds"] > table["cutoff"].min()) & (frame["ds"] <= last)]
    fit = tb.TSBHB().fit(frame[frame["ds"] <= last]) if refit else first.update(between)
    assert table["cutoff"].nunique() == 3
    np.testing.assert_allclose(
        table.loc[table["cutoff"] == last, "TSBHB"], fit.forecast(2)["TSBHB"]
    )


def test_parts_add_up(result):
    assert list(result.by("lead").index.unique("lead")) == list(range(1, 13))
    for key in ("class", "lead", "group"):
        parts = result.by(key).xs("TSBHB", level="model")
        assert np.average(parts["mae"], weights=parts["n_rows"]) == pytest.approx(
            result.scores["mae"].iloc[0]
        )


def test_the_paired_interval_is_that_of_the_items_differences(result):
    table = result.forecasts
    gap = (
        (abs(table["y"] - table["CP-SBA"]) - abs(table["y"] - table["TSBHB"]))
        .groupby(table["unique_id"])
        .mean()
    )
    difference, low, high = result.differences().loc["CP-SBA", "mae"]
    assert difference == pytest.approx(gap.mean())
    assert high - low == pytest.approx(2 * 1.96 * gap.sem(), rel=0.1)


def test_a_backtest_tells_of_its_own_split_and_no_earlier_one():
    series = {"a": [1, 0, 2, 0, 1], "b": [3, 1, 0, 4, 2], "short": [1, 2], "shorter": [1]}
    train, _ = tb.Panel.from_frame(long(series)).split(1)
    assert tb.backtest("zero", train, 1).notices == ("Left out 1 item too short for the split.",)
    assert tb.backtest("zero", train.split(1)[0], 1).notices == ()


def test_items_without_a_scale_are_counted():
    frame = long({"flat": [0, 0, 0, 5], "a": [1, 0, 2, 0], "b": [3, 1, 0, 4]})
    found = tb.backtest("zero", frame, 1)
    assert found.scores.loc["zero", "n_unscaled"] == 1
    assert found.scores.loc["zero", "spl"] == pytest.approx((0 + 0.5 * 4 / 1.5) / 2)
    assert "1 item whose" in repr(found)


class Fussy(Naive):
    def forecast(self, y, h, **options):
        if y[0] > 0:
            raise ValueError("cannot start with a sale")
        return super().forecast(y, h, **options)


def test_a_failing_baseline_is_counted_and_all_share_its_rows(simulation):
    found = tb.backtest([tb.TSBHB(), Fussy()], simulation.panel, 5)
    failures = (simulation.panel.to_frame().groupby("unique_id")["y"].first() > 0).sum()
    assert list(found.scores["n_failed"]) == [0, failures]
    assert list(found.scores["n_rows"]) == [5 * (120 - failures)] * 2
    assert f"failed on {failures} items" in found.notices[0]


@pytest.mark.slow
def test_every_named_baseline_runs():
    names = ["CrostonClassic", "SBA", "TSB", "ADIDA", "IMAPA"]
    names += [f"CP-{name}" for name in names] + ["AutoARIMA", "AutoTheta"]
    scores = tb.backtest(names, tb.datasets.simulate(4, 40, random_seed=1).panel, 5).scores
    assert list(scores["n_failed"]) == [0] * 12
    assert list(scores["spl"].notna()) == [False] * 5 + [True] * 7


def test_a_table_made_elsewhere(simulation):
    model = tb.TSBHB(alias="theirs").fit(simulation.panel.split(6)[0])
    theirs = model.forecast(6, level=[50, 80], quantiles=0.5, probability=True)[6:].sample(
        frac=1, random_state=0
    )
    scores = tb.backtest(tb.TSBHB(), simulation.panel, 6, forecasts=theirs).scores
    assert list(scores["n_failed"]) == [0, 1]
    np.testing.assert_allclose(*scores.drop(columns=["n_failed", "seconds"]).to_numpy(float))
    with pytest.raises(tb.InputError, match="repeats an item and period"):
        tb.backtest([], simulation.panel, 6, forecasts=pd.concat([theirs, theirs]))


def test_mistakes(simulation, monkeypatch):
    with pytest.raises(tb.InputError, match="'Prophet' is not a model"):
        tb.backtest("Prophet", simulation.panel, 5)
    with pytest.raises(tb.InputError, match="'TSBHB' is used twice"):
        tb.backtest([tb.TSBHB(), tb.TSBHB("global")], simulation.panel, 5)
    monkeypatch.setitem(sys.modules, "statsforecast.models", None)
    with pytest.raises(ImportError, match=r'pip install ".\[baselines\]"'):
        tb.backtest("TSB", simulation.panel, 5)


@pytest.mark.baselines
def test_any_statsforecast_model_with_intervals_is_scored_on_them(simulation):
    from statsforecast.models import CrostonClassic, HistoricAverage, SeasonalNaive

    models = [HistoricAverage(), SeasonalNaive(7), CrostonClassic()]
    scores = tb.backtest(models, simulation.panel, 5).scores
    assert scores["pinball"].notna().tolist() == [True, True, False]


@pytest.mark.baselines
def test_the_trees_do_not_depend_on_the_unit_of_demand():
    rng = np.random.default_rng(0)
    y = (rng.random((100, 18)) < 0.15) * rng.lognormal(0, 0.4, (100, 18))
    small, large = (
        tb.backtest("LightGBM", long(dict(enumerate(k * y))), 6, quantiles=[0.95])
        .scores["pinball"]
        .item()
        / k
        for k in (1, 1024)
    )
    assert large == pytest.approx(small)
