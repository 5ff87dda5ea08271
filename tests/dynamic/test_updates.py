"""Stores that send their rows in turn, and updates that call for a refit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks.events import Trial
from tests.legacy.format3.pins import later_rows, loaded
from tsbhb_pymc.models.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore:No item has sold since")


@pytest.fixture(scope="module")
def stores():
    """A fit of three stores, and their later rows. The first closes, and the last has a launch."""
    table = Trial("a store closes", "day", "alike").table
    table = table.assign(store=np.digitize(table["unique_id"], [30, 45]).astype(str))
    table["deal"] = (np.random.default_rng(0).random(len(table)) < 0.2) * 1.0
    is_later = table["ds"] > table["ds"].max() - pd.Timedelta(days=42)
    earlier = table[~is_later & (table["unique_id"] < 59)]
    fit = tb.DynamicTSBHB("store", covariates=["deal"]).fit(earlier)
    return fit, table[is_later]


def estimates(fit):
    return fit.items[["p", "size", "p_alive"]]


@pytest.mark.filterwarnings("ignore:.*time to refit")
@pytest.mark.parametrize("order", ["012", "210"])
def test_stores_in_turn_give_what_they_give_together(stores, order, tmp_path):
    fit, later = stores
    in_turn = fit
    for store in order:
        in_turn.update(later[later["store"] == store]).save(tmp_path / "fit.nc")
        in_turn = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(estimates(in_turn), estimates(fit.update(later)), rtol=1e-9)
    assert record_of(in_turn).posterior.checkpoint is None


@pytest.mark.filterwarnings("ignore:.*time to refit")
def test_a_store_may_send_twice_before_the_others(stores):
    fit, later = stores
    first, early = later["store"] == "0", later["ds"] < later["ds"].median()
    in_turn = fit.update(later[first & early]).update(later[first & ~early]).update(later[~first])
    pd.testing.assert_frame_equal(estimates(in_turn), estimates(fit.update(later)), rtol=1e-9)


@pytest.mark.parametrize(
    ("event", "reason"),
    [("all step up", "whole catalogue has moved"), ("half step up", "Many items have changed")],
)
def test_an_update_says_when_it_is_time_to_refit(event, reason):
    with pytest.warns(tb.FitWarning, match="time to refit") as caught:
        Trial(event, "day", "alike").fitted_in_two(tb.DynamicTSBHB())
    assert any(reason in str(warning.message) for warning in caught)


def test_a_history_that_has_doubled_is_said_once():
    first, rest = tb.Panel.from_frame(Trial("nothing", "week", "alike").table).split(80)
    second, third = rest.split(10)
    with pytest.warns(tb.FitWarning, match="more than doubled"):
        fit = tb.DynamicTSBHB().fit(first).update(second)
    with warnings.catch_warnings(action="error"):
        assert fit.update(third).notices == fit.notices


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_an_ordinary_update_says_nothing(period):
    with warnings.catch_warnings(action="error"):
        fit = Trial("nothing", period, "varied").fitted_in_two(tb.DynamicTSBHB())
    assert not any("refit" in notice for notice in fit.notices)


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_the_updates_of_a_format_3_fit_follow_a_step_and_a_cull():
    fit, rows = loaded("week_steady"), later_rows("week_steady")
    before = fit.items["mean"][:6]  # The others ended earlier.
    stepped, *kept = before.index[:4]
    dates = pd.date_range(rows["ds"].min(), periods=16, freq=fit.panel.freq)
    table = pd.MultiIndex.from_product([before.index, dates], names=["unique_id", "ds"])
    times = pd.Series({stepped: 5} | dict.fromkeys(kept, 1)).reindex(before.index, fill_value=0)
    table = table.to_frame(index=False).assign(y=(before * times).round().repeat(16).to_numpy())
    after = fit.update(table).items["mean"][:6]
    np.testing.assert_allclose(after / before, times, rtol=0.25, atol=0.1)
