"""A covariate's effect by how long it has been on."""

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.dynamic.items.fading import given_ahead
from tsbhb_pymc.forecasting.forecasts import future
from tsbhb_pymc.models.fit import record_of

NAME, H = "DynamicTSBHB", 19
FADING = np.array([0.6, 0.46, 0.36, 0.3, 0.25])  # the lift of log sales, from Monday to Friday
STEADY = np.full(5, 0.4)


def shops(lift, *, together=True, dip=0.0):
    """Shut on Sundays, with a promotion every other week. The history ends on its second day."""
    rng, day = np.random.default_rng(0), np.arange(282 + H)
    day = (day + 7 * (not together) * (np.arange(40)[:, None] % 2)) % 14
    effect = np.r_[lift, -dip * 0.5 ** (np.array([0, 0, 1, 2, 3, 4, 5, 6, 7]) / 2)][day]
    sales = rng.lognormal(rng.normal(6, 0.5, (40, 1)) + effect, 0.1) * (day % 7 < 6)
    frame = long(dict(enumerate(sales))).assign(promo=(day < 5).ravel() * 1)
    later = frame.groupby("unique_id").tail(H)
    return frame.drop(later.index), later


def by_cause(fit, later, item=0):
    causes = fit.explain(H, items=[item], X_df=later)
    return causes.pivot(index="ds", columns="cause", values="factor")


def lift_of_last_promotion(fit, later):
    """The log forecast of its five days, over that of a plan without it."""
    on, off = (fit.forecast(H, X_df=x)[NAME][:H] for x in (later, later.assign(promo=0)))
    return np.log(on / off).to_numpy()[12:17]


@pytest.fixture(scope="module")
def fading():
    history, later = shops(FADING)
    return tb.DynamicTSBHB(covariates="promo").fit(history), later


def test_the_lift_fades_about_its_average(fading):
    fit, later = fading
    np.testing.assert_allclose(lift_of_last_promotion(fit, later), FADING, atol=0.04)
    assert fit.effects.loc[("covariate", "promo"), "size"] == pytest.approx(FADING.mean(), abs=0.02)


def test_mondays_without_a_promotion_get_none_of_its_first_day(fading):
    fit, later = fading
    week = np.log(fit.forecast(H, X_df=later).groupby("ds")[NAME].sum().iloc[5:10])
    assert np.ptp(week) < 0.04


def test_explain_shows_the_fade_and_a_running_promotion_goes_on(fading):
    fit, later = fading
    causes = by_cause(fit, later)
    np.testing.assert_allclose(causes.prod(axis=1), fit.forecast(H, X_df=later)[NAME][:H])
    fade = np.log(causes["promo fade"].to_numpy())
    np.testing.assert_allclose(fade[12:17], FADING - FADING.mean(), atol=0.03)
    np.testing.assert_allclose(fade[:3], FADING[2:] - FADING.mean(), atol=0.03)
    np.testing.assert_allclose(fade[5:11], 0, atol=0.01)


def test_shut_sundays_do_not_pass_for_a_lack_of_promotion(fading):
    on_odds, on_size = record_of(fading[0]).posterior.context.layout.covariates.slopes[:, 0]
    assert on_odds == 0
    assert on_size == pytest.approx(FADING.mean(), abs=0.02)


def test_it_shrinks_to_nothing_where_the_lift_is_steady():
    history, later = shops(STEADY)
    fit = tb.DynamicTSBHB(covariates="promo").fit(history)
    np.testing.assert_allclose(by_cause(fit, later)["promo fade"], 1, atol=0.01)


@pytest.mark.parametrize("form", [(0, 0.3), (5.0, 4.0), ("none", "flyer")], ids=str)
def test_a_discount_a_price_and_a_label_fade_and_dip_alike(form):
    history, later = (
        x.assign(promo=np.array(form)[x["promo"]]) for x in shops(FADING, together=False, dip=0.2)
    )
    fit = tb.DynamicTSBHB(covariates="promo").fit(history)
    log_mean = np.log(fit.forecast(H, X_df=later)[NAME].to_numpy()[[10, *range(12, 18)]])
    truth = np.r_[-0.2 * 0.5**3, FADING, -0.2]
    np.testing.assert_allclose(log_mean - log_mean.mean(), truth - truth.mean(), atol=0.05)


def novelty(fit, h, later):
    record = record_of(fit)
    context, targets = record.posterior.context, future(record, h, later, np.array([0]))
    sums = record.posterior.memory.filters.covariate_sums[targets.item]
    origin = record.posterior.stop[targets.item]
    return given_ahead(context.layout.covariates, sums, context.shared, origin, targets).novelty[0]


def test_novelty_is_from_the_mean_of_open_days_before_and_after_an_update(fading):
    fit, later = fading
    rows = pd.concat([fit.panel.to_frame(), later]).query("unique_id == 0")
    promo = rows["promo"].astype(float)
    recent = promo.where(rows["ds"].dt.dayofweek < 6).ewm(halflife=2).mean().shift()
    expected = (promo - recent).to_numpy()[-H:]
    np.testing.assert_allclose(novelty(fit, H, later), expected, atol=1e-12)
    newer = fit.update(later.groupby("unique_id").head(13))
    np.testing.assert_allclose(novelty(newer, H - 13, later), expected[13:], atol=1e-12)


def test_a_fitted_value_is_the_forecast_of_its_day(fading):
    fit, later = fading
    before = fit.update(later.groupby("unique_id").head(12))
    after = record_of(fit.update(later.groupby("unique_id").head(13)))
    posterior, targets = record_of(before).posterior, future(record_of(before), 1, later)
    ahead = posterior.terms_ahead(targets)(slice(None)).of_targets[1]
    within = after.posterior.terms_within(after.history, targets)(slice(None)).of_targets[1]
    for term in "promo, rise", "promo, fall":
        np.testing.assert_allclose(within["fade", term], ahead["fade", term], atol=1e-12)


def test_rows_in_any_pieces_and_order_get_the_same(fading):
    fit, later = fading
    record, whole = record_of(fit), fit.forecast(H, X_df=later)[NAME].to_numpy()
    rows = np.random.default_rng(0).permutation(len(whole))[:50]
    some = future(record, H, later)[rows][10:]
    np.testing.assert_allclose(record.posterior.law(some).mean(), whole[rows[10:]], rtol=1e-12)


def test_a_backtest_gets_the_same_across_blank_days(fading):
    fit, later = fading
    later = later.assign(y=later["y"].mask(later["ds"] == later["ds"].iloc[12]))
    both = pd.concat([fit.panel.to_frame(), later])
    rows = tb.backtest([fit.model], both, H).forecasts
    rows = rows.merge(fit.forecast(H, X_df=later), on=["unique_id", "ds"])
    np.testing.assert_allclose(rows[f"{NAME}_x"], rows[f"{NAME}_y"], rtol=1e-9)


def test_totals_and_paths_have_it(fading):
    fit, later = fading
    summed = fit.forecast(H, X_df=later).groupby("ds")[NAME].sum()
    np.testing.assert_allclose(fit.totals(H, X_df=later)[NAME], summed)
    paths = fit.sample(H, 200, X_df=later, random_seed=0)
    np.testing.assert_allclose(paths.sum("item").mean("sample"), summed, rtol=0.02)


def test_stock_levels_have_it(fading):
    fit, later = fading
    mean = fit.forecast(3, X_df=later).groupby("unique_id")[NAME].sum()
    levels = fit.stock_levels(lead_time=2, X_df=later)
    np.testing.assert_allclose(levels["order_up_to"] - levels["safety_stock"], mean, rtol=0.01)


def test_a_new_item_has_it(fading):
    fit, later = fading
    new = pd.concat([later, later[:H].assign(unique_id=99)])
    mean = fit.forecast(H, X_df=new, new_items=[99])[NAME].to_numpy()[-H:]
    assert np.log(mean[12] / mean[16]) == pytest.approx(FADING[0] - FADING[4], abs=0.06)


def test_it_is_saved(fading, tmp_path):
    fit, later = fading
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        by_cause(tb.load(tmp_path / "fit.nc"), later), by_cause(fit, later)
    )
