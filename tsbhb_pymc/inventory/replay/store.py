"""Replaying orders through held-out periods, with stock carried over and orders in transit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.cycles import OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import Pipeline
from tsbhb_pymc.inventory.ordering import Ordering
from tsbhb_pymc.inventory.policy import rounded_up
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.lines import Lines, spread
from tsbhb_pymc.panel.marks import with_sell_outs
from tsbhb_pymc.panel.sparse import SparsePanel, concatenate
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.targets import Targets


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What holds for every policy. Arrays are by item; `due` is as `arrivals` gives it."""

    protocol: Protocol
    lead: np.ndarray
    due: np.ndarray
    lost_sales: bool
    sees_demand: bool  # or only what it sold
    whole: bool
    sizes: Mapping[str, np.ndarray]
    costs: Mapping[str, np.ndarray]

    @property
    def review(self) -> int:
        """Periods between orders."""
        return self.protocol.step

    def reviews(self) -> Iterator[tuple[int, np.ndarray]]:
        """Give each review, and the items whose cycle from there ends within the test."""
        room = (self.protocol.test.length - self.lead) // self.review
        return ((block, np.flatnonzero(room > block)) for block in range(max(room.max(), 0)))

    def targets(self, block: int, items: np.ndarray) -> Targets:
        """List those cycles' periods."""
        test = self.protocol.test
        run, period = spread(
            test.start[items] + block * self.review, self.lead[items] + self.review
        )
        cell = test.position(items[run], period)
        return Targets(items[run], period, {name: x[cell] for name, x in test.covariates.items()})


# Takes the items at a review, and their stock and arrivals by period. Gives their orders.
Policy = Callable[[np.ndarray, np.ndarray], np.ndarray]


def up_to(terms: Replay, level: np.ndarray) -> Policy:
    """Order up to each item's level."""

    def order(items: np.ndarray, due: np.ndarray) -> np.ndarray:
        need = np.nan_to_num(level[items]) - due.sum(axis=1)
        pack, minimum = (terms.sizes[name][items] for name in ("pack", "minimum"))
        return rounded_up(np.round(need) if terms.whole else need, pack, minimum)

    return order


def of_fit(
    terms: Replay,
    record: FitRecord,
    block: int,
    target: np.ndarray,
    aim: str,
    n_samples: int,
    seed: int | None,
) -> Policy:
    """Order as `Fit.orders` does."""
    rule = Ordering(
        aim=aim, lost_sales=terms.lost_sales, whole=record.posterior.whole, review=terms.review
    )

    def order(items: np.ndarray, due: np.ndarray) -> np.ndarray:
        pipeline = Pipeline(sparse.csr_array(due), rule.lost_sales, rule.whole)
        by_item = {**terms.sizes, "target": target, "lead": terms.lead}
        given = {name: x[items] for name, x in by_item.items()} | {"position": pipeline.position}
        cycles = OrderCycles(
            targets=terms.targets(block, items),
            lead=given["lead"],
            periods=given["lead"] + terms.review,
            aim=given["target"],
            given=given,
            pipeline=pipeline,
        )
        return decided(record.posterior, cycles, rule, n_samples, seed)["amount"]

    return order


class Store:
    """One policy's stock, as the test's demand meets it. An unobserved period has no demand.

    Where the test's own sales sold out, they stand for demand, and that period is not scored.
    """

    def __init__(self, terms: Replay) -> None:
        test, self.terms, self.now = terms.protocol.test, terms, 0
        width = max(int(test.length.max()), terms.due.shape[1]) + int(terms.lead.max()) + 1
        limits.check_rows(test.n_items * width, "A replay", 6)
        self.demand = np.full((test.n_items, width), np.nan)
        item, period, demand = test.cells()
        self.demand[item, period - test.start[item]] = demand
        self.is_bound = np.zeros((test.n_items, width), bool)
        self.ran_out = np.zeros((test.n_items, width), bool)
        self.is_bound[item, period - test.start[item]] = test.is_bound()
        self.arriving, self.left, self.met, self.level = np.zeros((4, test.n_items, width))
        self.arriving[:, : terms.due.shape[1]] = terms.due
        self.stock = np.zeros(test.n_items)

    def _run_until(self, stop: int) -> None:
        for t in range(self.now, stop):
            there, wanted = self.stock + self.arriving[:, t], np.nan_to_num(self.demand[:, t])
            self.met[:, t], self.ran_out[:, t] = np.clip(there, 0, wanted), there <= wanted
            self.stock = there - (self.met[:, t] if self.terms.lost_sales else wanted)
            self.left[:, t] = self.stock
        self.now = stop

    def sales(self, first: int, last: int) -> SparsePanel:
        """Go on to review `last`, and give what this store has recorded since review `first`."""
        self._run_until(last * self.terms.review)
        test = self.terms.protocol.test
        part = self.terms.protocol.between(first, last)
        item, period, demand = part.cells()
        cell, seen = (item, period - test.start[item]), ~np.isnan(demand)
        sold = Lines(item, period, np.where(seen, self.met[cell], np.nan))
        return with_sell_outs(
            part.with_lines(sold[sold.value != 0]), sold[self.ran_out[cell] & seen]
        )

    def history(self, block: int) -> SparsePanel:
        """Give everything that this store knows at a review."""
        protocol = self.terms.protocol
        if self.terms.sees_demand or not block:
            return protocol.history(block)
        return concatenate([protocol.train, self.sales(0, block)])

    def review(self, block: int, items: np.ndarray, policy: Policy) -> None:
        """Go on to a review, and place its orders."""
        self._run_until(block * self.terms.review)
        lead, now = self.terms.lead[items], self.now
        due = self.arriving[items, now : now + lead.max() + 1]
        due *= np.arange(due.shape[1]) <= lead[:, None]
        due[:, 0] += self.stock[items]
        order = policy(items, due)
        self.arriving[items, now + lead] += order
        self.level[items, now] = due.sum(axis=1) + order

    def scores(self) -> dict[str, float]:
        """Score the wholly observed review periods that the policy's own orders served."""
        self._run_until(self.demand.shape[1])
        terms, review = self.terms, self.terms.review
        item = np.concatenate([items for _, items in terms.reviews()])
        placed = np.concatenate([np.full(len(x), block * review) for block, x in terms.reviews()])
        cells = item[:, None], (placed + terms.lead[item])[:, None] + np.arange(review)
        demand = self.demand[cells].sum(axis=1)
        met = self.met[cells].sum(axis=1)
        net = self.left[cells][:, -1]
        seen, left = ~np.isnan(demand) & ~self.is_bound[cells].any(axis=1), net.clip(0)
        short = demand - met if terms.lost_sales else (-net).clip(0)
        holding, shortage = (
            terms.costs[name][item] if terms.costs else np.nan
            for name in ("holding_cost", "shortage_cost")
        )
        return {
            "service_level": (short[seen] <= 1e-9).mean(),
            "fill_rate": float(ratio(met[seen].sum(), demand[seen].sum(), 1)),
            "order_up_to": self.level[item, placed][seen].mean(),
            "on_hand": left[seen].mean(),
            "n_cycles": int(seen.sum()),
            "units_short": short[seen].sum(),
            "cost": (holding * left + shortage * short)[seen].sum(),
        }
