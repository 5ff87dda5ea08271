"""The dynamic model's covariates, in the forms that people have them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import tsbhb_pymc as tb
from tests.builders import long

NAME = "DynamicTSBHB"


def table(n_items=30, n_days=154, log_size=0.0, seed=0, **options):
    rng, shape = np.random.default_rng(seed), (n_items, n_days)
    demand = (rng.random(shape) < 0.5) * rng.lognormal(2 + log_size, 0.4, shape)
    return long(dict(enumerate(demand)), **options)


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


@pytest.mark.slow
def test_covariates_are_recovered_and_move_the_forecast(promoted, tmp_path):
    fit, later = promoted
    mean, sd = np.hsplit(fit.effects.loc["covariate"].to_numpy(), 2)
    assert (np.abs(mean - [[1, 0.5], [0, -1]]) < 3 * sd).all()
    assert sd.max() < 0.15
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    on, off = (loaded.forecast(10, X_df=later.assign(promo=x))[NAME] for x in (1, 0))
    assert (on > 1.65 * off).all()
    new = [pd.concat([later, later[:10].assign(unique_id=999, promo=x)]) for x in (1, 0)]
    on, off = (fit.forecast(10, X_df=x, new_items=[999])[NAME].iloc[-1] for x in new)
    assert on > 1.65 * off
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


def test_a_value_far_outside_training_is_warned_of(promoted):
    fit, later = promoted
    with pytest.warns(tb.FitWarning, match="'price' lies much further"):
        fit.forecast(10, X_df=later.assign(price=later["price"] * 100))


@pytest.mark.slow
def test_labels_are_measured_against_none_and_survive_saving(tmp_path):
    kind = np.random.default_rng(1).integers(3, size=(30, 154))
    frame = table(log_size=np.array([0, 0.3, 0.8])[kind])
    frame["offer"] = np.array([None, "flyer", "tv"])[kind.ravel()]
    tb.DynamicTSBHB(covariates="offer").fit(frame).save(tmp_path / "fit.nc")
    fit, day = tb.load(tmp_path / "fit.nc"), pd.DataFrame({"ds": [pd.Timestamp("2024-06-03")]})
    slopes = fit.effects.loc["covariate", "size"].to_dict()
    assert slopes == pytest.approx({"offer=flyer": 0.3, "offer=tv": 0.8}, abs=0.07)
    plain, tv = (fit.forecast(1, X_df=day.assign(offer=x))[NAME].sum() for x in (None, "tv"))
    assert np.log(tv / plain) == pytest.approx(0.8, abs=0.15)
    with pytest.warns(tb.FitWarning, match="a label that training did not"):
        assert fit.forecast(1, X_df=day.assign(offer="radio"))[NAME].sum() == pytest.approx(plain)
    newer = fit.update(table(n_days=1, start="2024-06-03").assign(offer="tv"))
    assert len(newer.forecast(1, X_df=day.assign(ds="2024-06-04", offer="flyer"))) == 30


@pytest.mark.parametrize(("usual", "rare", "future"), [(0, 0, 1), (20, 20, 15), (9.99, 9.95, 8)])
def test_a_column_that_has_hardly_varied_hardly_counts(usual, rare, future):
    frame = table()
    frame["x"] = np.where(np.random.default_rng(1).random(len(frame)) < 0.05, rare, usual)
    fit, day = tb.DynamicTSBHB(covariates="x").fit(frame), pd.DataFrame({"ds": ["2024-06-03"]})
    with pytest.warns(tb.FitWarning, match="'x' lies much further"):
        moved = fit.forecast(1, X_df=day.assign(x=future))[NAME]
    np.testing.assert_allclose(moved, fit.forecast(1, X_df=day.assign(x=usual))[NAME], rtol=0.25)


def test_a_table_may_lack_a_holiday():
    frame = table(freq="B").assign(promo=lambda f: f["ds"].dt.day % 5 == 0)
    fit = tb.DynamicTSBHB(covariates="promo").fit(frame[frame["ds"] != "2024-05-01"])
    assert list(fit.effects.loc["covariate"].index) == ["promo"]


@pytest.mark.parametrize("freq", [None, "W"])
def test_one_daily_calendar_serves_all_items_at_any_frequency(freq):
    frame = table().assign(holiday=lambda f: f["ds"].dt.day % 15 == 0)
    train, test = tb.Panel.from_frame(frame, freq=freq).split(2 if freq else 14)
    fit, h = tb.DynamicTSBHB(covariates="holiday").fit(train), test.length[0]
    calendar = frame.loc[frame["ds"] >= "2024-05-20", ["ds", "holiday"]].drop_duplicates()
    pd.testing.assert_frame_equal(
        fit.forecast(h, X_df=calendar), fit.forecast(h, X_df=test.to_frame())
    )


@pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")
def test_a_calendar_may_be_a_file_as_people_save_it(tmp_path):
    frame = table(10, 40).assign(offer=lambda f: np.where(f["ds"].dt.day % 3, "none", "télé"))
    fit, path = tb.DynamicTSBHB(covariates="offer").fit(frame), tmp_path / "future.csv"
    path.write_text("ds,offer\n2024-02-10,Te\u0301le\u0301\n,\n2024-02-11,\nTotal,\n\n", "utf-8")
    plain = pd.DataFrame({"ds": ["2024-02-10", "2024-02-11"], "offer": ["télé", "none"]})
    pd.testing.assert_frame_equal(fit.forecast(2, X_df=path), fit.forecast(2, X_df=plain))
