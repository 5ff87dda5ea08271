import os
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import tsbhb_pymc as tb
from tsbhb_pymc.distributed import forecasts, reduction
from tsbhb_pymc.dynamic import steps


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def history():
    panel = tb.datasets.example(120, 90)
    return panel.to_frame().join(panel.attributes["category"], on="unique_id")


@pytest.fixture(scope="module")
def log(history):
    """Shuffled lines with repeats, returns, blanks and times of day."""
    sales = history[history["y"] != 0]
    returns = history.sample(40, random_state=1).assign(y=-2.0)
    lines = pd.concat([sales, sales[::7], returns]).sample(frac=1, random_state=0)
    lines["ds"] += pd.to_timedelta(np.arange(len(lines)) % 24, "h")
    return lines.reset_index(drop=True)


def assert_same(found, expected):
    options = {"rtol": 1e-9, "atol": 1e-12, "check_dtype": False, "check_index_type": False}
    pd.testing.assert_frame_equal(found.hyperparameters, expected.hyperparameters, **options)
    pd.testing.assert_frame_equal(found.items, expected.items, **options)
    forecast = found.forecast(3, level=90)
    assert isinstance(forecast, dd.DataFrame)
    pd.testing.assert_frame_equal(
        forecast.compute().reset_index(drop=True), expected.forecast(3, level=90), **options
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "model", "options"),
    [
        ("history", tb.TSBHB("category"), {}),
        ("history", tb.TSBHB(tb.Hierarchy("category")), {}),
        ("history", tb.DynamicTSBHB("category"), {}),
        ("log", tb.DynamicTSBHB(), {}),
        ("log", tb.TSBHB(), {}),
        ("log", tb.TSBHB(size="gamma", bootstrap=3), {"freq": "W", "returns": "net"}),
        ("log", tb.TSBHB("global"), {"end": "item"}),
    ],
)
def test_dask_agrees_with_memory(client, request, monkeypatch, table, model, options):
    monkeypatch.setattr(forecasts, "ROWS_A_PARTITION", 100)
    frame = request.getfixturevalue(table)
    found, expected = (
        model.fit(tb.Panel.from_frame(f, **options)) for f in (dd.from_pandas(frame, 7), frame)
    )
    assert_same(found, expected)


@pytest.mark.slow
def test_the_workers_filter_items_that_the_coefficients_did_not_see(client, history, monkeypatch):
    monkeypatch.setattr(steps, "MOST_CELLS", 3000)
    frame = history.assign(offer=np.where(np.arange(len(history)) % 5, "none", "tv"))
    model, future = tb.DynamicTSBHB(covariates="offer"), history["ds"].max() + pd.offsets.Day()
    found, expected = model.fit(dd.from_pandas(frame, 5)), model.fit(frame)
    pd.testing.assert_frame_equal(found.effects, expected.effects)
    calendar = pd.DataFrame({"ds": pd.date_range(history["ds"].min(), future), "offer": "tv"})
    np.testing.assert_allclose(
        found.forecast(1, X_df=calendar)["DynamicTSBHB"],
        expected.forecast(1, X_df=calendar)["DynamicTSBHB"],
    )


@pytest.mark.slow
def test_indices_of_groups_and_totals_from_the_workers(client, history, monkeypatch):
    monkeypatch.setattr(steps, "MOST_CELLS", 3000)
    model = tb.DynamicTSBHB("category", holidays="US")
    found, expected = model.fit(dd.from_pandas(history, 5)), model.fit(history)
    pd.testing.assert_frame_equal(*(x.totals(3, "category") for x in (found, expected)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "message"), [(tb.TSBHB(), "cannot be checked"), (tb.DynamicTSBHB(), "Pool by that")]
)
def test_totals_say_what_they_cannot_learn_without_the_history(client, history, model, message):
    with pytest.warns(tb.FitWarning, match=message):
        model.fit(dd.from_pandas(history, 3)).totals(2, "category", level=80)


@pytest.mark.slow
def test_dates_are_settled_across_partitions(client, log):
    frame = log.sort_values("ds").assign(ds=lambda f: f["ds"].dt.strftime("%d/%m/%Y"))
    assert_same(tb.TSBHB().fit(dd.from_pandas(frame, 12)), tb.TSBHB().fit(frame))


@pytest.mark.slow
def test_a_worker_is_stopped_in_the_middle(client, log, tmp_path, monkeypatch):
    reduce, marker = reduction.reduce_partition, str(tmp_path / "stopped")

    def dying(*args):
        get_worker()  # which raises unless the user's cluster is doing the work
        try:
            Path(marker).touch(exist_ok=False)
        except FileExistsError:
            return reduce(*args)
        os._exit(1)

    monkeypatch.setattr(reduction, "reduce_partition", dying)
    assert_same(tb.TSBHB().fit(dd.from_pandas(log, 7)), tb.TSBHB().fit(log))
    assert Path(marker).exists()


@pytest.mark.sampler
def test_nuts_saving_and_what_needs_the_history(client, history, tmp_path):
    frame, model = dd.from_pandas(history, 4), tb.TSBHB("category")
    fit = model.fit(frame, "nuts", random_seed=1)
    assert_same(fit, model.fit(history, "nuts", random_seed=1))
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    assert len(loaded.forecast(1)) == len(loaded.stock_levels(3)) == 120
    assert len(tb.compare({"eb": model.fit(history), "nuts": fit}).items) == 120
    with pytest.raises(tb.InputError, match="needs the history"):
        loaded.fitted_values()
    with pytest.raises(tb.InputError, match=r"call \.compute\(\)"):
        tb.TSBHB(calibrate=True).fit(frame)


@pytest.mark.slow
def test_attributes_are_typed_by_the_whole_column(history):
    labels = np.array(["1.50", "2.0", "X"])[history["unique_id"].factorize()[0] // 59]
    frame = history.assign(bin=labels, rate=np.where(labels == "X", "3", labels))
    model = tb.TSBHB(tb.Hierarchy("bin", predictors="rate"))
    assert_same(model.fit(dd.from_pandas(frame, 40)), model.fit(frame))


def test_closed_days_and_a_summed_log_are_settled_across_partitions(history, log):
    open_ = history[(history["ds"].dt.dayofweek < 6) & (history["ds"].dt.day != 10)]
    for frame, options in [(open_, {}), (open_.drop(open_.index[5]), {}), (log, {"freq": "MS"})]:
        lazy = dd.from_pandas(frame.iloc[:-9], 5)
        assert_same(
            *(tb.TSBHB().fit(tb.Panel.from_frame(f, **options)) for f in (lazy, frame.iloc[:-9]))
        )


def test_a_forecast_of_categorical_ids_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(forecasts, "ROWS_A_PARTITION", 150)
    frame = tb.datasets.simulate(400, 6, random_seed=0).panel.to_frame()
    lazy = dd.from_pandas(frame.astype({"unique_id": "category"}), 3)
    tb.TSBHB().fit(lazy).forecast(1).to_parquet(tmp_path / "out")
    assert set(pd.read_parquet(tmp_path / "out")["unique_id"]) == set(frame["unique_id"])
