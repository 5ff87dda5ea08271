"""Learning demand from sales that sold out."""

from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import long, sampling
from tsbhb_pymc.dynamic import steps

MODELS = {
    "static": tb.TSBHB("global"),
    "hierarchy": tb.TSBHB(tb.Hierarchy("shelf")),
    "gamma": tb.TSBHB("global", size="gamma"),
    "dynamic": tb.DynamicTSBHB(),
}


def shop(n=600, t=80, whole=False, seed=0):
    """Demand of the static model, its sales with 40% cut short, and the items' true parameters."""
    rng = np.random.default_rng(seed)
    p, mu = rng.beta(4, 3, (n, 1)), rng.normal(2, 0.7, (n, 1))
    demand = (rng.random((n, t)) < p) * rng.lognormal(mu, 0.5, (n, t))
    stock = rng.lognormal(mu + 0.16, 0.4, (n, t))
    if whole:
        demand, stock = np.where(demand > 0, demand.round().clip(1), 0), stock.round().clip(1)
    full = long(dict(enumerate(demand))).eval("shelf = unique_id % 4")
    table = full.assign(y=np.minimum(demand, stock).ravel(), out=(demand >= stock).ravel())
    return full, table, p[:, 0], mu[:, 0]


def read(table):
    return tb.Panel.from_frame(table, sold_out="out")


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("name", ["static", "hierarchy", "dynamic"])
def test_means_are_those_of_demand(name, whole):
    _, table, p, mu = shop(whole=whole)
    truth = (p * np.exp(mu + 0.5**2 / 2)).mean()
    assert 0.38 < table["out"].sum() / (table["y"] > 0).sum() < 0.47
    assert table["y"].mean() < 0.85 * truth
    assert MODELS[name].fit(read(table)).items["mean"].mean() == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize(
    ("name", "method"),
    [("static", "eb"), ("hierarchy", "eb"), sampling("static", "nuts"), sampling("static", "advi")],
)
def test_intervals_cover_the_items_parameters(name, method):
    _, table, p, mu = shop()
    fit = MODELS[name].fit(read(table), method, random_seed=0, progressbar=False)
    draws = fit.to_datatree("all", random_seed=0).posterior
    for parameter, truth in (("p", p), ("mu", mu)):
        low, high = draws[parameter].quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
        assert 0.85 <= ((low < truth) & (truth < high)).mean() <= 0.95


@pytest.mark.parametrize("name", MODELS)
def test_updates_learn_from_bounds_and_survive_saving(name, tmp_path):
    full, table, *_ = shop(200)
    early = full["ds"] < "2024-01-21"
    fit = MODELS[name].fit(read(full[early].assign(out=False)))
    middle = ~early & (full["ds"] < "2024-02-20")
    fit.update(table[middle]).save(tmp_path / "fit.nc")
    found = tb.load(tmp_path / "fit.nc").update(table[~early & ~middle]).items["mean"]
    np.testing.assert_allclose(found, fit.update(table[~early]).items["mean"], rtol=0.01)
    seeing_all = fit.update(full[~early].assign(out=False)).items["mean"]
    assert found.sum() == pytest.approx(seeing_all.sum(), rel=0.04)


def test_new_items_leave_the_others_as_they_were():
    fit = tb.TSBHB("global").fit(read(shop(50)[1]))
    found = fit.forecast(1, new_items=[99])["TSBHB"]
    np.testing.assert_array_equal(found[:-1], fit.forecast(1)["TSBHB"])


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("name", ["static", "dynamic"])
def test_dask_agrees_with_memory(name, as_table, monkeypatch):
    monkeypatch.setattr(steps, "MOST_CELLS", 1500)
    table = shop(60, 40, whole=True)[1]
    table.loc[table.index % 17 == 0, ["y", "out"]] = 0, True
    options = {"sold_out": "out"}
    if as_table:
        options = {"in_stock": table[["unique_id", "ds"]].assign(in_stock=~table.pop("out"))}
    found, expected = (
        MODELS[name].fit(tb.Panel.from_frame(frame, **options))
        for frame in (dd.from_pandas(table, npartitions=3), table)
    )
    pd.testing.assert_frame_equal(found.items, expected.items, rtol=1e-5, check_index_type=False)
    assert found.forecast(1).compute()[found.model.alias].sum() == pytest.approx(
        expected.forecast(1)[found.model.alias].sum()
    )


def test_busy_days_that_sell_out_keep_their_place_in_the_week():
    rng, week = np.random.default_rng(0), np.array([1, 1, 1, 1, 1, 2.0, 1])
    demand = rng.lognormal(2, 0.4, (150, 84)) * np.tile(week, 12)
    table = long(dict(enumerate(demand.clip(0, 13)))).assign(out=(demand >= 13).ravel())
    by_day = tb.DynamicTSBHB().fit(read(table)).forecast(7).groupby("ds")["DynamicTSBHB"].mean()
    np.testing.assert_allclose(by_day, week * np.exp(2.08), rtol=0.06)


@pytest.mark.sampler
@pytest.mark.parametrize("model", [tb.TSBHB("global"), MODELS["hierarchy"], MODELS["gamma"]])
def test_the_written_out_model_has_the_tail_of_each_bound(model):
    panel = read(shop(8, 12)[1])
    built = model.build(panel, collapsed=False)
    variable = built["size_sold_out" if model.size == "gamma" else "log_size_sold_out"]
    point = built.initial_point()
    (found,) = built.compile_fn(
        built.logp([variable], sum=False),
        mode="FAST_COMPILE",
        inputs=built.value_vars,
        on_unused_input="ignore",
    )(point)
    bounds = panel.bounds
    if model.size == "gamma":
        shape, rate = np.exp(point["shape_log__"][0]), np.exp(point["rate_log__"])
        expected = stats.gamma.logsf(bounds.value, shape, scale=1 / rate[bounds.item])
    else:
        sigma = np.exp(point.get("sigma_log__", point.get("sigma_overall_log__"))).item()
        expected = stats.norm.logsf(np.log(bounds.value), point["mu"][bounds.item], sigma)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_summary_says_what_was_lost():
    full, table, *_ = shop(200)
    empty = table.index % 20 == 10
    table.loc[empty, ["y", "out"]] = 0, True
    lost = 1 - table["y"].sum() / full["y"].sum()
    for name in ("static", "dynamic"):
        text = repr(MODELS[name].fit(read(table)))
        said = float(text.split("probably lost, ")[1].split("%")[0]) / 100
        assert said == pytest.approx(lost, abs=0.025)
        assert f"the {empty.sum()} with nothing to sell" in text


def test_a_fit_of_nothing_but_bounds_warns():
    table = long({i: 5.0 + i + np.arange(30) % 4 for i in range(20)}).assign(out=True)
    with pytest.warns(tb.FitWarning, match="Every sale"):
        panel = read(table)
    with pytest.warns(tb.FitWarning, match="do not settle how high demand is"):
        assert np.isfinite(tb.TSBHB("global").fit(panel).items["mean"]).all()


@pytest.fixture(scope="module")
def halves():
    return read(shop(300)[1]).split(20)


def test_a_right_model_passes_the_checks_on_marked_sales(halves):
    train, test = halves
    report = tb.criticize(tb.TSBHB("global").fit(train), test=test, refit=False, random_seed=0)
    assert [name for name, own in report.checks.items() if own.verdict == "flagged"] == []
    assert any("probably lost" in notice for notice in report.notices)


def test_held_out_scores_favour_the_fit_that_knows_demand(halves, caplog):
    train, test = halves
    plain = tb.TSBHB("global").fit(train.to_frame().drop(columns="sold_out"))
    found = tb.compare({"plain": plain, "marked": tb.TSBHB("global").fit(train)}, test=test)
    assert found.verdict.startswith("Use marked")
    assert "favours forecasts that are too low" in caplog.text
    check = tb.criticize(plain, test=test, refit=False).checks["held-out calibration"]
    assert check.verdict == "flagged"


def test_a_backtest_scores_no_bound():
    table = shop(50)[1]
    result = tb.backtest([tb.TSBHB("global")], read(table), h=10)
    assert len(result.forecasts) == (~table[table["ds"] > "2024-03-10"]["out"]).sum()
    assert "sold-out test periods" in " ".join(result.notices)


def test_the_history_plot_marks_bounds_and_shows_the_chance(halves):
    train, test = halves
    fit = tb.DynamicTSBHB().fit(train)
    ax = tb.plots.history(fit, 0, test=test, probability=True)
    (bounds,) = (line for line in ax.lines if line.get_label().startswith("sold out"))
    np.testing.assert_array_equal(bounds.get_ydata(), train.bounds.value[train.bounds.item == 0])
    chances = fit.fitted_values(probability=True).query("unique_id == 0")["DynamicTSBHB-p"]
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata()[:60], chances)


def test_a_dynamic_fit_of_an_earlier_release_says_that_it_cannot_use_bounds():
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / "v2-dynamic-daily.nc")
    rows = fit.forecast(1).set_axis([*fit.panel.names], axis=1).assign(sold_out=True)
    with pytest.warns(tb.FitWarning, match="earlier release"):
        later = fit.update(rows.assign(**{fit.panel.names.target: 3}))
    assert (later.items["n_periods"] == fit.items["n_periods"]).all()


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@pytest.mark.parametrize("share", [0.6, 0.9, 1])
@pytest.mark.parametrize("n", [1, 8])
def test_marks_on_most_sales_give_a_bounded_forecast(share, n):
    rng = np.random.default_rng(0)
    table = long(dict(enumerate(rng.poisson(3, (n, 300)))))
    table["out"] = (table["y"] > 0) & (rng.random(len(table)) < share)
    means = tb.DynamicTSBHB().fit(read(table)).forecast(7)["DynamicTSBHB"]
    assert 3 < means.mean() < 60
