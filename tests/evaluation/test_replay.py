import numpy as np
import pytest

import tsbhb_pymc as tb
from tests.builders import panel_of
from tsbhb_pymc.evaluation import baselines, rules
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.evaluation.replay import Store
from tsbhb_pymc.evaluation.service import replay_terms

COSTS = {"holding_cost": 1, "shortage_cost": 5}


@pytest.mark.parametrize(
    ("lost", "expected"),
    # Stock after each period is 0, 2, 0, -, 6 if sales are lost, and -1, 1, -3, -, 3 if not.
    [(True, (2 + 5 * 2 + 6, 2, 8 / 10)), (False, (1 + 5 * 3 + 3, 3, 7 / 10))],
)
def test_a_replay_by_hand(lost, expected):
    protocol = Protocol.of(panel_of({"A": [9, 3, 2, 8, np.nan, 0]}), 5, None, None, 1, 1)
    terms = replay_terms(protocol, np.array([1]), lost_sales=lost, on_hand=2, **COSTS)
    store = Store(terms)
    for (block, items), order in zip(terms.reviews(), [4, 4, 1, 5], strict=True):
        store.review(block, items, lambda *_, order=order: np.array([order]))
    scores = store.scores()
    assert (scores["cost"], scores["units_short"], scores["fill_rate"]) == expected
    assert scores["n_cycles"] == 3


@pytest.fixture(scope="module")
def panel():
    return tb.datasets.simulate(500, 70, whole_numbers=True, random_seed=2).panel


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "review"), [(2, 1), (3, 2)])
def test_on_its_own_data_the_model_keeps_its_word_at_least_cost(panel, lead, review):
    table = tb.backtest_stock(
        tb.TSBHB(), panel, 14, lead, review_period=review, service_levels=0.9, replay=True, **COSTS
    )
    assert 0.9 <= table.loc[("TSBHB", 0.9), "service_level"] < 0.96
    assert table["cost"].idxmin() == ("TSBHB", "least cost")
    assert list(table.index.unique("model")) == ["TSBHB", "SBA", "cover"]
    assert table["n_cycles"].nunique() == 1
    ax = tb.plots.service(table)
    own = table.loc["cover"].sort_values("on_hand")
    assert ax.lines[2].get_xydata().tolist() == own[["on_hand", "fill_rate"]].to_numpy().tolist()


def test_what_only_a_replay_takes(panel):
    with pytest.raises(tb.InputError, match="Set replay=True"):
        tb.backtest_stock(tb.TSBHB(), panel, 5, 1, **COSTS)


@pytest.mark.baselines
def test_our_sba_is_statsforecasts():
    history = tb.datasets.example(30, 80)
    rows = history, np.arange(history.n_items), np.ones(history.n_items, int), ()
    np.testing.assert_allclose(
        rules.sba(*rows).mean, baselines.resolve("SBA", 7)[1](*rows).mean, 1e-5
    )
