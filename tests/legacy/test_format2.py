"""A dynamic fit of format 2 gives what the release that saved it gave."""

from pathlib import Path

import pandas as pd
import pytest

import tsbhb_pymc as tb

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v2-dynamic-daily.nc"


def sums(fit):
    return list(fit.forecast(9, quantiles=0.9).iloc[:, 2:].sum())


@pytest.fixture(scope="module")
def updated():
    return tb.load(FIXTURE).update(tb.datasets.example(8, 49).split(7)[1].to_frame())


def test_it_forecasts_and_updates_as_it_did(updated):
    assert sums(tb.load(FIXTURE)) == pytest.approx([42.39704923699546, 127])
    assert sums(updated) == pytest.approx([49.237348861905545, 147])
    assert updated.sample(3, 50, random_seed=0).sum() == 1084
    assert updated.fitted_values()["DynamicTSBHB"].sum() == pytest.approx(270.749787077017)
    assert list(updated.stock_levels(3)["order_up_to"]) == [4, 5, 8, 13, 24, 30, 3, 1]
    expected = [4.1653149192, 2.3329503680, 5.9622407651, 7.0127812333]
    assert list(updated.effects.abs().sum()) == pytest.approx(expected)


def test_it_is_saved_again_with_its_own_formulas(updated, tmp_path):
    updated.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(tb.load(tmp_path / "fit.nc").forecast(3), updated.forecast(3))


def test_it_has_totals_but_no_components(updated):
    total = updated.totals(9, level=[80])["DynamicTSBHB"].sum()
    assert total == pytest.approx(sums(updated)[0])
    with pytest.raises(tb.InputError, match="by this release"):
        tb.plots.components(updated)
