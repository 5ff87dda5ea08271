import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long, panel_of
from tsbhb_pymc.cli import main
from tsbhb_pymc.evaluation import baselines
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.inventory.replay.replay import Replay
from tsbhb_pymc.inventory.replay.store import Store
from tsbhb_pymc.inventory.terms.timing import Timing

COSTS = {"holding_cost": 1, "shortage_cost": 5}
NEXT_PERIOD = Timing.punctual(np.array([1]), review=1)


@pytest.mark.parametrize(
    ("lost", "expected"),
    # Stock after each period is 0, 2, 0, -, 6 if sales are lost, and -1, 1, -3, -, 3 if not.
    [(True, (2 + 5 * 2 + 6, 2, 8 / 10)), (False, (1 + 5 * 3 + 3, 3, 7 / 10))],
)
def test_a_replay_by_hand(lost, expected):
    protocol = Protocol.of(panel_of({"A": [9, 3, 2, 8, np.nan, 0]}), 5, None, None, 1, 1)
    replay = Replay.of(protocol, NEXT_PERIOD, lost_sales=lost, on_hand=2, **COSTS)
    store = Store(replay)
    for (block, items), order in zip(replay.reviews(), [4, 4, 1, 5], strict=True):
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
        baselines.sba(*rows).mean, baselines.resolve("SBA", 7)[1](*rows).mean, 1e-5
    )


def test_a_store_records_its_sales_and_where_it_ran_out():
    protocol = Protocol.of(panel_of({"A": [1, 1, 2, 5, 0, np.nan, 1]}), 5, None, None, 1, 1)
    store = Store(Replay.of(protocol, NEXT_PERIOD, on_hand=4, learn_from="sales"))
    sales = store.sales(0, 5)
    assert histories(sales) == {"A": [2, 2, None, None, None]}
    assert sales.sold_out.value.tolist() == [2, 0, 0]


def test_marked_sales_keep_our_models_from_the_spiral_that_a_rule_falls_into():
    demand = np.random.default_rng(0).poisson(np.where(np.arange(100) < 40, 5, 12), (40, 100))
    options = {"service_levels": [0.7], "replay": True}
    every, own = (
        tb.backtest_stock(
            tb.DynamicTSBHB(),
            panel_of(dict(enumerate(demand))),
            55,
            1,
            learn_from=source,
            **options,
        )["fill_rate"]
        for source in ("demand", "sales")
    )
    assert own["DynamicTSBHB", 0.7] == pytest.approx(every["DynamicTSBHB", 0.7], abs=0.03)
    assert own["DynamicTSBHB", 0.7] != every["DynamicTSBHB", 0.7]
    assert own["cover"].iloc[0] < every["cover"].iloc[0] - 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "replay=True"), ({"replay": True, "lost_sales": False}, "backorders")],
)
def test_what_learning_from_sales_needs(panel, options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.backtest_stock(tb.TSBHB(), panel, 10, 1, learn_from="sales", **options)


def test_the_command_replays_marked_sales(tmp_path):
    table = long(dict(enumerate(np.random.default_rng(0).poisson(3, (20, 40)))))
    table.eval("out = y > 5").to_csv(tmp_path / "sales.csv", index=False)
    flags = "--sold-out out --horizon 10 --lead-time 1 --service-levels 0.9 --learn-from sales"
    assert (
        main(["replay", str(tmp_path / "sales.csv"), *flags.split(), "-o", str(tmp_path / "x.csv")])
        == 0
    )
    panel = tb.read_panel(tmp_path / "sales.csv", sold_out="out")
    expected = tb.backtest_stock(
        tb.TSBHB(), panel, 10, 1, service_levels=[0.9], replay=True, learn_from="sales"
    )
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "x.csv")["on_hand"], expected["on_hand"], 1e-5
    )
