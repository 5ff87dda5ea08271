import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic.shared.factors import factors_of
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE, Baselines, Index
from tsbhb_pymc.dynamic.shared.tallying import Items, Tallying
from tsbhb_pymc.posterior.joint import Grouping

NONE = np.empty((0, 0))


def index_of(demand, level=None, pilot=None):
    dates = pd.date_range("2024-01-01", periods=demand.shape[1])
    panel = tb.Panel.from_frame(pd.DataFrame(demand, columns=dates).rename_axis("unique_id"))
    n = panel.n_items
    level = np.zeros(n, int) if level is None else level
    index = pilot.emptied() if pilot else Index.before_data(level.max() + 1, 0).covering(panel)
    tallying = Tallying(half_life=20, whole=False, pilots=pilot and [pilot])
    items = Items(level[None], np.full(n, 0.5), np.ones(n, bool))
    tallying.add([index], [Baselines.before_data(n, 0)], panel, NONE, items)
    return index


@given(st.integers(0, 1000))
def test_without_gaps_or_zeros_the_index_of_units_is_each_levels_total(seed):
    rng = np.random.default_rng(seed)
    demand, level = 3.0 + rng.poisson(rng.gamma(2, 3, (12, 1)), (12, 15)), np.arange(12) % 2
    totals = np.array([demand[level == k].sum(axis=0) for k in (0, 1)])
    np.testing.assert_allclose(
        index_of(demand, level).tallies.units_factor(), totals / totals[:, :1]
    )


@pytest.mark.filterwarnings("ignore:.*cells are blank")
def test_launches_gaps_and_ends_do_not_move_it():
    rng = np.random.default_rng(0)
    effect = rng.lognormal(0, 0.3, 40)
    demand = np.outer(rng.lognormal(2, 2, 30), effect)
    demand[:5, :12], demand[5:10, 25:], demand[10:20, 18:22] = np.nan, np.nan, np.nan
    np.testing.assert_allclose(index_of(demand).tallies.units_factor()[0], effect / effect[0])


def test_occurrence_and_size_are_recovered_with_the_noise_that_is_claimed():
    rng, shape = np.random.default_rng(0), (1500, 120)
    odds, log_size = rng.normal(0, 0.4, (2, 120))
    sold = rng.random(shape) < special.expit(rng.normal(-1, 1.5, (1500, 1)) + odds)
    value, noise, _ = index_of(
        sold * rng.lognormal(rng.normal(1, 1, (1500, 1)) + log_size, 0.5)
    ).readings()
    for measure, truth in ((OCCURRENCE, odds), (SIZE, log_size)):
        error = (value[measure, 0] - truth)[10:]
        assert error.std() == pytest.approx(np.sqrt(noise[measure, 0, 10:].mean()), rel=0.25)


def test_with_a_pilot_the_parts_add_up_to_the_whole():
    rng = np.random.default_rng(0)
    demand = rng.poisson(rng.gamma(1, 2, (40, 1)) * rng.lognormal(0, 0.3, 30)).astype(float)
    whole = index_of(demand)
    summed = index_of(demand[:15], pilot=whole) + index_of(demand[15:], pilot=whole)
    for found, expected in zip(summed.readings(), whole.readings(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_nested_factor_departs_from_its_parent_and_a_crossed_one_from_the_catalogue():
    item = np.arange(60)
    codes = {
        "aisle": item // 10,
        "site": item // 30,
        "colour": item % 3,
        "again": item % 3,
        "id": item,
    }
    groupings = [
        Grouping(k, [str(x) for x in range(code.max() + 1)], code) for k, code in codes.items()
    ]
    factors, levels = factors_of(groupings, np.ones(60))
    assert {own.name: own.parent for own in factors} == {
        "catalogue": -1,
        "site": 0,
        "colour": 0,
        "aisle": 1,
    }
    assert factors[-1].within == [0, 0, 0, 1, 1, 1]
    assert list(levels[-1]) == list(codes["aisle"])
