import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsbhb_pymc as tb
from benchmarks import faults
from tsbhb_pymc.criticism import repeats
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.season import season
from tsbhb_pymc.criticism.verdicts import CannotRunError
from tsbhb_pymc.models.fit import record_of

TIME = np.arange(36).reshape(3, 12) / 12
ONES = np.ones((3, 12))


def checked(model, on_odds, on_size, freq="MS", n_items=200):
    demand = faults.sales(np.random.default_rng(0), n_items, on_odds, on_size)
    record = record_of(model.fit(faults.as_panel(demand, freq)))
    return season(Evidence(record, np.random.default_rng(0)))


def test_laps_agree_on_what_is_left_without_the_strongest():
    value = np.array([[3.0, -1, 5], [1, -2, -1], [2, -6, -1]])
    assert repeats.agreed(value, np.ones((3, 3))).tolist() == [1.5, -1.5, 0]


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_neither_a_trend_nor_a_step_between_laps_leaves_a_pattern(slope, step):
    for value in (slope * TIME, step * (TIME >= 1)):
        np.testing.assert_allclose(repeats.without_trend(value, ONES, TIME), 0, atol=1e-12)


@given(st.lists(st.floats(-5, 5), min_size=12, max_size=12))
def test_no_season_changes_what_is_allowed_to_chance(pattern):
    noise = np.random.default_rng(1).normal(0, 0.1, ONES.shape)
    plain, seasonal = (
        repeats.without_a_season(
            repeats.Errors(value, 0.001 * ONES, ONES), TIME, 5, np.random.default_rng(0)
        )
        for value in (noise, noise + pattern)
    )
    np.testing.assert_allclose(plain, seasonal, atol=1e-9)


@pytest.mark.parametrize(("years", "verdict"), [([0], "passed"), ([0, 1, 2], "flagged")])
def test_only_an_odd_december_that_repeats_is_a_season(years, verdict):
    on_size = np.zeros(36)
    on_size[12 * np.array(years) + 11] = -1.2
    found = checked(tb.TSBHB(), 0 * on_size, on_size)
    assert found.verdict == verdict
    assert verdict == "passed" or "in December" in found.fault


def test_a_wandering_level_is_no_season():
    level = np.random.default_rng(2).normal(0, 0.1, (2, 36)).cumsum(axis=1)
    assert checked(tb.TSBHB(), *level).verdict == "passed"


def test_the_year_of_daily_data_is_checked_beside_the_week():
    month = np.arange(730) % 365 // 30.5
    found = checked(tb.TSBHB(), 0.8 * (month == 6), 0 * month, "D", 60)
    assert found.verdict == "flagged"
    assert "more often in July" in found.fault
    short = checked(tb.TSBHB(), np.zeros(200), np.zeros(200), "D", 60)
    assert short.fine.endswith("The year needs a history of 640 days, for an error to repeat")


def test_a_closed_weekday_is_seen_under_another_season_length():
    closed = -50.0 * (np.arange(210) % 7 == 6)
    found = checked(tb.DynamicTSBHB(season_length=30), closed, 0 * closed, "D", 60)
    assert found.verdict == "flagged"
    assert found.fault.startswith("Nothing sells on Sundays")


def test_a_season_of_a_few_large_items_is_found_by_their_units():
    rng, peak = np.random.default_rng(0), 1.5 * (np.arange(48) % 12 == 3)
    large = 300 * faults.sales(rng, 8, 0 * peak + 4, peak)
    demand = np.vstack([faults.sales(rng, 800, 0 * peak, 0 * peak), large])
    found = season(Evidence(record_of(tb.TSBHB().fit(faults.as_panel(demand, "MS"))), rng))
    assert [x.verdict == "flagged" for x in found.measures] == [False, False, True]
    assert "more units in April" in found.fault


def test_a_model_that_learns_the_year_is_not_blamed_before_an_error_can_repeat():
    with pytest.raises(CannotRunError, match="34 months, for the model to learn it"):
        checked(tb.DynamicTSBHB(), np.zeros(24), np.zeros(24))
