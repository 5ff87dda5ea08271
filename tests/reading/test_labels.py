"""Attributes and covariates stay what their user meant."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tsbhb_pymc as tb
from tests.builders import long

N, DAYS = 30, 120


def sales(size=5.0):
    rng = np.random.default_rng(0)
    return long(
        dict(enumerate(rng.poisson(size * np.ones((N, DAYS))) * (rng.random((N, DAYS)) < 0.6)))
    )


@pytest.mark.parametrize("codes", [["1.1", "1.10", "1.2"], [f"1{k:017}" for k in range(3)]])
def test_codes_that_would_be_one_number_stay_apart(codes):
    frame = sales().assign(
        family=np.resize(codes, N).repeat(DAYS), price=np.resize(["2.5", "2.50"], N).repeat(DAYS)
    )
    attributes = tb.Panel.from_frame(frame).attributes
    assert sorted(set(attributes["family"])) == codes
    assert set(attributes["price"]) == {2.5}


def test_a_yes_or_no_attribute_is_a_predictor():
    fast = np.arange(N) % 2 == 0
    frame = sales(np.where(fast, 20, 5)[:, None]).assign(fast=fast.repeat(DAYS))
    effects = tb.TSBHB(tb.Hierarchy(predictors=["fast"])).fit(frame).effects
    assert effects.loc["predictor", "size"].item() == pytest.approx(np.log(4), abs=0.2)


def test_an_attribute_that_changes_is_refused_with_the_item():
    frame = sales().assign(family=np.resize(["a", "b"], N).repeat(DAYS))
    frame.loc[7 * DAYS, "family"] = "c"
    with pytest.raises(tb.InputError, match="it changes for '7'"):
        tb.TSBHB("family").fit(frame)


def test_a_categorical_of_numbers_and_a_lone_yes_are_labels():
    frame = sales().assign(month=lambda x: pd.Categorical(x["ds"].dt.month))
    frame["promo"] = np.where(frame["ds"].dt.day == 3, "Yes", None)
    panel = tb.Panel.from_frame(frame)
    assert panel.categories == {"month": ("1", "2", "3", "4"), "promo": ("Yes", "none")}
    assert panel.covariates["promo"].sum() == 4 * N


def test_one_price_of_zero_leaves_the_elasticity_as_it_is(caplog):
    cut = np.random.default_rng(1).random((N, DAYS)) < 0.2
    price = np.geomspace(1, 500, N)[:, None] * np.where(cut, 0.7, 1)
    frame = sales(np.where(cut, 15, 5)).assign(price=price.ravel())
    slips = frame.assign(price=frame["price"].mask(frame.index == N * DAYS - 9, 0))
    plain, slipped = (
        tb.DynamicTSBHB(covariates="price").fit(x).effects.loc[("covariate", "log price"), "size"]
        for x in (frame, slips)
    )
    assert slipped == pytest.approx(plain, rel=0.02)
    assert "its few zeros" in caplog.text


def test_a_constant_covariate_has_the_limit_on_labels_too():
    frame = long({k: [1, 2, 0] for k in range(60)}).assign(
        note=lambda x: "L" + x["unique_id"].astype(str)
    )
    with pytest.raises(tb.InputError, match="50 labels"):
        tb.DynamicTSBHB(covariates="note").fit(frame)


def test_new_items_may_be_the_name_of_a_file(fit, tmp_path):
    (path := tmp_path / "new.csv").write_text("unique_id\nNEW\n")
    assert "NEW" in set(fit.forecast(1, new_items=str(path))["unique_id"])


def test_a_polars_column_of_very_wide_integers_is_a_label():
    frame = pl.from_pandas(sales()).with_columns(pl.lit(2**100, pl.Int128).alias("hash"))
    assert set(tb.Panel.from_frame(frame).attributes["hash"]) == {str(2**100)}
