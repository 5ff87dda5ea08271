from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import optimize, special

import tsbhb_pymc as tb
from benchmarks.checks import planted
from tests.builders import catalogues, long
from tsbhb_pymc.core.memory import Counts
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.inference import dynamic_fit, dynamic_hierarchy
from tsbhb_pymc.inference.predictive_likelihood import Terms
from tsbhb_pymc.models.dynamic import estimate
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.models.training import Training

MODEL = tb.DynamicTSBHB()


@pytest.fixture(scope="module")
def catalogue():
    return MODEL.fit(tb.datasets.example(150, 140))


@pytest.fixture(scope="module")
def promoted():
    """Promotions add 1 to the log odds and 0.5 to the log size; the price elasticity is -1."""
    rng, shape = np.random.default_rng(0), (200, 150)
    promo, discount = rng.random(shape) < 0.2, rng.normal(0, 0.2, shape)
    p = special.expit(rng.normal(-1, 0.7, (200, 1)) + promo)
    size = rng.lognormal(rng.normal(2, 0.5, (200, 1)) + 0.5 * promo - discount, 0.5)
    price = np.exp(rng.normal(2, 2, (200, 1)) + discount)
    frame = long(dict(enumerate(size * (rng.random(shape) < p)))).assign(
        promo=promo.ravel(), price=price.ravel()
    )
    train, test = tb.Panel.from_frame(frame).split(10)
    return tb.DynamicTSBHB(covariates=["promo", "price"]).fit(train), test.to_frame()


def test_counts_are_weighted_sums(catalogue):
    posterior, panel = record_of(catalogue).posterior, catalogue.panel
    shared, everyone = posterior.shared, np.arange(panel.n_items)
    item = int(panel.item[np.isnan(panel.value)][0])
    _, period, y = panel.take(everyone == item).cells()
    log_odds, log_size = posterior.effects.season[:, panel.calendar.season(period, 7)]
    weight = 0.5 ** ((period[-1] - period)[:, None] / shared.half_life)
    found = posterior.counts[item]
    np.testing.assert_allclose(found.sales, (y > 0) @ weight)
    np.testing.assert_allclose(found.zeros, ((y == 0) * np.exp(log_odds)) @ weight)
    np.testing.assert_allclose(found.logs, (np.log(y[y > 0]) - log_size[y > 0]) @ weight[y > 0])
    running = Counts.running(panel, everyone, posterior.effects, shared.half_life)
    earlier = Counts.at_end(panel.split(1)[0], everyone, posterior.effects, shared.half_life)
    for name, values in vars(running[np.cumsum(panel.length) - 1]).items():
        np.testing.assert_allclose(values, getattr(earlier, name), atol=1e-8)


@pytest.mark.parametrize("whole", [False, True])
def test_gradients_match_finite_differences(catalogue, whole):
    posterior, rng = record_of(catalogue).posterior, np.random.default_rng(0)
    half_life = posterior.shared.half_life
    terms = Terms.of(catalogue.panel, np.arange(150), posterior.effects, half_life, 10)
    sales = terms.sales()
    for (objective, _), n_own in [
        (dynamic_fit.occurrence_objective(terms, terms.counts.excess_log_size(1)), 5),
        (dynamic_fit.size_objective(sales, rng.normal(size=len(sales.item)), whole), 5),
    ]:
        point = rng.normal(0, 0.3, n_own + len(half_life))
        numeric = optimize.approx_fprime(point, lambda x, f=objective: f(x)[0], 1e-5)
        np.testing.assert_allclose(objective(point)[1], numeric, rtol=2e-3, atol=0.05)


def test_the_fitted_likelihood_is_that_of_the_forecasts():
    panel = tb.datasets.example(40, 15)  # so short that every lead is 1
    fit, training = MODEL.fit(panel), Training.of(panel, "global", needs_history=True)
    alpha, beta, mu0, tau, sigma = fit.hyperparameters.iloc[0, :5]
    points = np.log([alpha, beta]), np.array([mu0, np.log(tau), np.log(sigma)])
    rates, sizes = estimate(MODEL, training)[0].blocks
    fitted = sum(
        b.weight * b.score(b.columns, x)[0].sum()
        for b, x in zip((rates, sizes), points, strict=True)
    )
    fitted += sizes.weight * np.log(sizes.columns["width"]).sum()
    item, period, y = panel.cells()
    rows = (period > panel.start[item]) & ~np.isnan(y)
    law = record_of(fit).posterior.looking_back(panel).law(Targets(item, period)[rows])
    assert law.log_density(y[rows]).sum() == pytest.approx(fitted, abs=0.05)


def test_a_season_is_found_where_there_is_one_and_only_there(catalogue, dynamic_fit):
    season = catalogue.effects.loc["season", "occurrence"]
    assert season["Sun"] < season["Sat"] - 0.5 < season["Mon"] - 1
    assert dynamic_fit.effects.loc["season"].abs().max(axis=None) < 0.02
    assert catalogue.forecast(7).groupby("unique_id")["DynamicTSBHB"].nunique().min() == 7


def test_shocks_to_all_items_are_not_taken_for_a_season():
    rng = np.random.default_rng(1)
    sold = rng.random((2000, 24)) < 0.3 * rng.lognormal(0, 0.2, 24)
    fit = MODEL.fit(long(dict(enumerate(sold * rng.lognormal(size=sold.shape))), freq="MS"))
    assert fit.effects.loc["season", "occurrence"].abs().max() == 0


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


def test_it_costs_little_where_nothing_changes():
    panel = tb.datasets.simulate(500, 120, random_seed=1).panel
    spl = tb.backtest([tb.TSBHB("group"), MODEL], panel, 30).scores["spl"]
    assert spl["DynamicTSBHB"] < 1.005 * spl["TSBHB"]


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


def test_update_reads_no_history_and_equals_counting_it_all(promoted):
    fit, later = promoted
    nothing = fit.panel.window(fit.panel.stop, fit.panel.stop)
    forgetful = tb.Fit(replace(record_of(fit), parts=(nothing,)))
    for _, rows in later.groupby("ds"):
        forgetful = forgetful.update(rows)
    own = record_of(fit).posterior
    batch = Counts.at_end(
        fit.update(later).panel, np.arange(200), own.effects, own.shared.half_life
    )
    for name, values in vars(record_of(forgetful).posterior.counts).items():
        np.testing.assert_allclose(values, getattr(batch, name), atol=1e-12)


def test_covariates_are_recovered_and_move_the_forecast(promoted, tmp_path):
    fit, later = promoted
    np.testing.assert_allclose(
        fit.effects.loc["covariate", ["occurrence", "size"]], [[1, 0.5], [0, -1]], atol=0.1
    )
    fit.save(tmp_path / "fit.nc")
    on, off = (
        tb.load(tmp_path / "fit.nc").forecast(10, X_df=later.assign(promo=x)) for x in (1, 0)
    )
    assert (on["DynamicTSBHB"] > 1.65 * off["DynamicTSBHB"]).all()
    new = [
        fit.forecast(
            10, X_df=pd.concat([later, later[:10].assign(unique_id=999, promo=x)]), new_items=[999]
        )
        for x in (1, 0)
    ]
    assert new[0]["DynamicTSBHB"].iloc[-1] > 1.65 * new[1]["DynamicTSBHB"].iloc[-1]
    assert "flagged" not in set(tb.criticize(fit, later).to_frame()["verdict"])
    assert tb.compare({"a": fit, "b": fit}, later).scores["mae"].nunique() == 1


def test_missing_covariates_are_a_clear_error(promoted):
    fit, later = promoted
    for future, message in [
        (None, "needs future values of 'promo', 'price'"),
        (later[1:], "lacks 'promo' for 1 future period, first for item '0' at 2024-05-20"),
        (later.drop(columns="price"), "'price' is not a column"),
        (later.assign(price=0), "always positive"),
    ]:
        with pytest.raises(tb.InputError, match=message):
            fit.forecast(10, X_df=future)
    with pytest.raises(tb.InputError, match="'price' is missing"):
        fit.update(later.drop(columns="price"))
    with pytest.raises(tb.InputError, match="'promo' is missing"):
        fit.update(later.assign(promo=later["promo"].where(later["promo"] > 0)))
    with pytest.raises(tb.InputError, match="'cost', which is not"):
        tb.DynamicTSBHB(covariates=["cost"]).fit(fit.panel)


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_full_bayes(dynamic_fit, dynamic_nuts_fit, method):
    full = dynamic_nuts_fit
    if method == "advi":
        full = dynamic_fit.model.fit(dynamic_fit.panel, method, random_seed=1)
    assert full.diagnostics()["ok"].all()
    pd.testing.assert_frame_equal(full.effects, dynamic_fit.effects)
    table = tb.compare({"eb": dynamic_fit, "full": full}).hyperparameters
    assert table["eb", "estimate"].between(table["full", "low"], table["full", "high"]).all()
    assert tb.criticize(full).checks["prior sensitivity"].verdict == "passed"
    assert az.loo(full.to_datatree(["item_001"], log_likelihood=True)).n_data_points == 120


@pytest.mark.sampler
def test_a_sample_of_terms_stands_in_for_all(dynamic_fit, monkeypatch):
    def posterior():
        fit = dynamic_fit.model.fit(
            dynamic_fit.panel, "nuts", random_seed=1, chains=2, draws=600, tune=300
        )
        return az.summary(
            fit.to_datatree(), var_names=["p_mean", "mu0", "tau", "sigma"], round_to="none"
        )

    sampled = posterior()
    monkeypatch.setattr(dynamic_hierarchy, "MOST_TERMS", 6000)
    fuller = posterior()
    assert (abs(sampled["mean"] - fuller["mean"]) / fuller["sd"]).max() < 0.3
    np.testing.assert_allclose(sampled["sd"], fuller["sd"], rtol=0.25)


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
