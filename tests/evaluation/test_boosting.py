from dataclasses import replace

import numpy as np
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.evaluation import boosting

pytestmark = pytest.mark.baselines


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr(boosting, "ROWS", 8000)
    monkeypatch.setattr(boosting, "ROUNDS", 40)


def test_it_learns_a_season_that_an_items_own_mean_misses():
    rng, week = np.random.default_rng(0), np.arange(98) % 7 < 2
    demand = rng.poisson(rng.uniform(1, 9, (40, 1)) * (0.2 + week))
    frame = long(dict(enumerate(demand)))
    frame.loc[::50, "y"] = np.nan
    scores = tb.backtest(["LightGBM", "empirical"], frame, 14).scores[["rmse", "spl"]]
    assert (scores.loc["LightGBM"] < 0.85 * scores.loc["empirical"]).all()


def test_features_use_nothing_after_their_origin():
    panel = tb.datasets.example(30, 60)
    item, age = np.arange(30).repeat(9), (panel.length - 8).repeat(9)
    later = panel.period > (panel.stop - 8)[panel.item]
    other = replace(panel, value=np.where(later, 999, panel.value))
    found = (boosting.features(x, item, age, np.tile(np.arange(1, 10), 30)) for x in (panel, other))
    np.testing.assert_array_equal(*(features for features, _ in found))


def test_a_panel_with_nothing_to_learn_from_counts_as_failed():
    result = tb.backtest(["zero", "LightGBM"], long({"A": [0] * 9, "B": [0] * 9}), 2)
    assert any("LightGBM" in notice for notice in result.notices)
