"""One policy's store in a replay, with stock carried over and orders in transit."""

from collections.abc import Callable

import numpy as np

from tsbhb_pymc.inventory.replay.replay import Replay
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.marks import with_sell_outs
from tsbhb_pymc.panel.sparse import SparsePanel, concatenate
from tsbhb_pymc.panel.statistics import ratio

# Takes the items at a review, and their stock and arrivals by period. Gives their orders.
Policy = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Store:
    """One policy's stock, as the test's demand meets it. An unobserved period has no demand.

    Where the test's own sales sold out, they stand for demand, and that period is not scored.
    """

    def __init__(self, replay: Replay) -> None:
        test, opening = replay.blocks.test, replay.opening.due.toarray()
        self.replay, self.now = replay, 0
        width = max(int(test.length.max()), opening.shape[1]) + int(replay.timing.lead.max()) + 1
        limits.check_rows(test.n_items * width, "A replay", 6)
        self.demand = np.full((test.n_items, width), np.nan)
        item, period, demand = test.cells()
        self.demand[item, period - test.start[item]] = demand
        self.is_bound = np.zeros((test.n_items, width), bool)
        self.ran_out = np.zeros((test.n_items, width), bool)
        self.is_bound[item, period - test.start[item]] = test.is_bound()
        self.arriving, self.left, self.met, self.level = np.zeros((4, test.n_items, width))
        self.arriving[:, : opening.shape[1]] = opening
        self.stock = np.zeros(test.n_items)

    def _run_until(self, stop: int) -> None:
        for t in range(self.now, stop):
            there, wanted = self.stock + self.arriving[:, t], np.fmax(self.demand[:, t], 0)
            self.met[:, t], self.ran_out[:, t] = np.clip(there, 0, wanted), there <= wanted
            self.stock = there - (self.met[:, t] if self.replay.opening.lost_sales else wanted)
            self.left[:, t] = self.stock
        self.now = stop

    def sales(self, first: int, last: int) -> SparsePanel:
        """Go on to review `last`, and give what this store has recorded since review `first`."""
        self._run_until(last * self.replay.timing.review)
        test = self.replay.blocks.test
        part = self.replay.blocks.between(first, last)
        item, period, demand = part.cells()
        cell, seen = (item, period - test.start[item]), ~np.isnan(demand)
        sold = Lines(item, period, np.where(seen, self.met[cell], np.nan))
        return with_sell_outs(
            part.with_lines(sold[sold.value != 0]), sold[self.ran_out[cell] & seen]
        )

    def history(self, block: int) -> SparsePanel:
        """Give everything that this store knows at a review."""
        blocks = self.replay.blocks
        if self.replay.sees_demand or not block:
            return blocks.history(block)
        return concatenate([blocks.train, self.sales(0, block)])

    def review(self, block: int, items: np.ndarray, policy: Policy) -> None:
        """Go on to a review, and place its orders."""
        self._run_until(block * self.replay.timing.review)
        lead, now = self.replay.timing.lead[items], self.now
        due = self.arriving[items, now : now + lead.max() + 1]
        due *= np.arange(due.shape[1]) <= lead[:, None]
        due[:, 0] += self.stock[items]
        order = policy(items, due)
        self.arriving[items, now + lead] += order
        self.level[items, now] = due.sum(axis=1) + order

    def scores(self) -> dict[str, float]:
        """Score the wholly observed review periods that the policy's own orders served."""
        self._run_until(self.demand.shape[1])
        replay, review = self.replay, self.replay.timing.review
        item = np.concatenate([items for _, items in replay.reviews()])
        placed = np.concatenate(
            [np.full(len(items), block * review) for block, items in replay.reviews()]
        )
        cells = item[:, None], (placed + replay.timing.lead[item])[:, None] + np.arange(review)
        demand = self.demand[cells].sum(axis=1)
        met = self.met[cells].sum(axis=1)
        net = self.left[cells][:, -1]
        seen, left = ~np.isnan(demand) & ~self.is_bound[cells].any(axis=1), net.clip(0)
        short = demand - met if replay.opening.lost_sales else (-net).clip(0)
        costs = replay.least_cost
        return {
            "service_level": (short[seen] <= 1e-9).mean(),
            "fill_rate": float(ratio(met[seen].sum(), demand[seen].sum(), 1)),
            "order_up_to": self.level[item, placed][seen].mean(),
            "on_hand": left[seen].mean(),
            "n_cycles": int(seen.sum()),
            "units_short": short[seen].sum(),
            "cost": costs[item].cost(left, short)[seen].sum() if costs else np.nan,
        }
