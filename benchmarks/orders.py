"""Orders against dynamic programming, and replays of VN2 against the organisers' benchmark."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import tsbhb_pymc as tb
from benchmarks.common import markdown, run, verdict, vn2
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.inventory.replay.policies import up_to
from tsbhb_pymc.inventory.replay.replay import Replay
from tsbhb_pymc.inventory.replay.store import Store
from tsbhb_pymc.inventory.terms.timing import Timing

# The chance of a sale, its log size's mean and spread, the most stock and the largest order.
LAWS = {
    "steady": (0.98, 1.5, 0.35, 36, 14),
    "intermittent": (0.7, 0.9, 0.4, 26, 12),
    "lumpy": (0.3, 0.7, 0.5, 18, 10),
    "slow": (0.24, 0.0, 0.1, 8, 5),
}
COSTS = {"holding_cost": 0.2, "shortage_cost": 1}


def chances(p, mu, sigma):
    through = stats.norm.cdf((np.log(np.arange(1, 200) + 0.5) - mu) / sigma)
    return np.append(1 - p, p * np.diff(through, prepend=0))


def long_run_cost(law, shortage, lead, lost, orders=None):
    """Value iteration over stock and orders in transit: the least cost, or that of `orders`."""
    demand, most, largest = chances(*law[:3]), *law[3:]
    stock = np.arange(0 if lost else -most, most + 1)
    after = stock[:, None] - np.arange(len(demand))
    cost = (after.clip(0) + shortage * (-after).clip(0)) @ demand
    move = np.array(
        [np.bincount(row.clip(stock[0]) - stock[0], demand, len(stock)) for row in after]
    )
    arrived = np.minimum(np.arange(len(stock))[:, None] + np.arange(largest + 1), len(stock) - 1)
    value = np.zeros((len(stock), *[largest + 1] * (lead - 1)))
    while True:
        ahead = np.tensordot(move, value[arrived], 1)
        ahead = (
            ahead.min(-1)
            if orders is None
            else np.take_along_axis(ahead, orders[..., None], -1)[..., 0]
        )
        gain = cost.reshape(-1, *[1] * (lead - 1)) + ahead - value
        if np.ptp(gain) < 2e-4 * gain.mean():
            return gain.mean()
        value += 0.9 * (gain - gain.flat[0])


def knowing(law, n_items):
    """A fit of so many items that knows their law exactly."""
    panel = tb.Panel.from_frame(pd.DataFrame({"unique_id": range(n_items), "ds": 1, "y": 1}))
    shape, dims = (2, 8, n_items), ("chain", "draw", "item")
    draws = {
        name: (dims, np.full(shape, x)) for name, x in zip(("p", "mu", "sigma"), law, strict=False)
    }
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(draws, {"item": range(n_items)})})
    with warnings.catch_warnings(action="ignore"):  # of draws that never move
        return tb.from_posterior(tree, panel)


def excess_cost(law, shortage, lead, lost):
    """How far the long-run cost of `Fit.orders` lies above the optimum."""
    most, largest = law[3:]
    shape = (most + 1 if lost else 2 * most + 1, *[largest + 1] * (lead - 1))
    stock, *coming = (pd.Series(x.ravel()) for x in np.indices(shape))
    orders = knowing(law, len(stock)).orders(
        stock - (0 if lost else most),
        [0, *coming],
        lead,
        lost_sales=lost,
        holding_cost=1,
        shortage_cost=shortage,
    )["order"]
    orders = orders.to_numpy(int).clip(0, largest).reshape(shape)
    return (
        long_run_cost(law, shortage, lead, lost, orders) / long_run_cost(law, shortage, lead, lost)
        - 1
    )


def organisers_levels(history):
    """Four weeks of a 13-week average, with the panel's season taken out and put back."""
    item, period, demand = history.cells()
    weeks = np.arange(history.start.min(), history.stop.max() + 4)
    number = pd.Series(history.calendar.labels(weeks).isocalendar().week.to_numpy(int), weeks)
    season = pd.Series(demand).groupby(period).mean().groupby(number).mean()
    factor = number.map(season / season.mean()).fillna(1)
    plain = pd.Series(demand / factor[period].to_numpy()).where(period >= history.stop[item] - 13)
    return plain.groupby(item).mean().reindex(range(history.n_items)).to_numpy() * factor[-4:].sum()


def stretch(panel, weeks_before_end):
    """The competition's costs over eight earlier weeks, by policy."""
    panel = panel.take(panel.start < panel.stop - weeks_before_end - 8)
    panel = panel.window(panel.start, panel.stop - weeks_before_end)
    protocol = Protocol.of(panel, 8, None, None, 1, 1)
    # As in the competition's opening state: over a week's demand in stock, and one on its way.
    cover = pd.Series(np.nan_to_num(organisers_levels(protocol.train)), panel.ids)
    start = {"on_hand": (0.35 * cover).round(), "on_order": [0, (0.25 * cover).round()]}
    replay = Replay.of(protocol, Timing.punctual(np.full(panel.n_items, 2), 1), **start, **COSTS)
    store = Store(replay)
    for block, items in replay.reviews():
        store.review(block, items, up_to(replay, organisers_levels(protocol.history(block))))
    models = [tb.DynamicTSBHB(), tb.TSBHB()]
    cost = tb.backtest_stock(
        models, panel, 8, 2, service_levels=5 / 6, replay=True, **start, **COSTS
    )["cost"]
    return panel.calendar.describe(protocol.test.start[0]), {
        "organisers": store.scores()["cost"],
        "DynamicTSBHB": cost["DynamicTSBHB", "least cost"],
        "at the critical ratio": cost["DynamicTSBHB", 5 / 6],
        "TSBHB": cost["TSBHB", "least cost"],
        "SBA": cost["SBA", "least cost"],
        "best cover": cost["cover"].min(),
    }


def main():
    panel = vn2()
    table = pd.DataFrame(dict(stretch(panel, 8 * k) for k in range(7, -1, -1))).T.rename_axis(
        "from"
    )
    saved = 100 * (1 - table.div(table.pop("organisers"), axis=0))
    saved.loc["mean"] = saved.mean()
    print("Cost saved against the organisers' benchmark, in percent", markdown(saved, 1), sep="\n")
    verdict("mean saving of DynamicTSBHB", saved.loc["mean", "DynamicTSBHB"], at_least=14)
    for lost in (True, False):
        gaps = {
            (name, shortage): {
                f"lead {lead}": 100 * excess_cost(law, shortage, lead, lost) for lead in (1, 2, 3)
            }
            for name, law in LAWS.items()
            for shortage in (2, 5, 19)
        }
        gaps = pd.DataFrame(gaps).T.rename_axis(["law", "shortage cost"])
        print(f"Percent above the optimum, lost sales {lost}", markdown(gaps, 2), sep="\n")
        verdict("the largest", gaps.max(axis=None), at_most=2)


if __name__ == "__main__":
    run(main)
