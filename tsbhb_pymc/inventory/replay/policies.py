"""The policies that a replay compares."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.ordering import order_for_goal
from tsbhb_pymc.inventory.policy import rounded_up
from tsbhb_pymc.inventory.replay import practice
from tsbhb_pymc.inventory.replay.cycles import cycle_targets
from tsbhb_pymc.inventory.replay.replay import Replay
from tsbhb_pymc.inventory.replay.store import Policy, Store
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.messages import counted
from tsbhb_pymc.posterior.abilities import Simulator

_COVERS = (0, 1 / 3, 2 / 3, 4 / 3, 2.5)  # beyond the lead time and review period, as shares of them


def up_to(replay: Replay, level: np.ndarray) -> Policy:
    """Order up to each item's level."""

    def order(items: np.ndarray, due: np.ndarray) -> np.ndarray:
        need = np.nan_to_num(level[items]) - due.sum(axis=1)
        return rounded_up(np.round(need) if replay.opening.whole else need, replay.lots[items])

    return order


def _order_alone(demand: CycleDemand, terms: OrderTerms) -> Columns:
    amount, level = order_for_goal(demand, terms)
    return {"amount": amount, "highest": level}


def as_fit_orders(
    replay: Replay, posterior: Simulator, block: int, goal: Goal, monte_carlo: MonteCarlo
) -> Policy:
    """Order as `Fit.orders` does, at the review that begins a block."""

    def order(items: np.ndarray, due: np.ndarray) -> np.ndarray:
        terms = OrderTerms(
            timing=replay.timing[items],
            goal=goal[items],
            lots=replay.lots[items],
            whole=posterior.whole,
            pipeline=replace(
                replay.opening, due=sparse.csr_array(due), whole=posterior.whole, watched=False
            ),
        )
        elapsed = block * replay.timing.review
        targets = cycle_targets(replay.blocks.test, items, elapsed, replay.timing)
        cycles = OrderCycles(targets, terms, terms.goal.target)
        return decided(posterior, cycles, _order_alone, monte_carlo)["amount"]

    return order


def by_cover(replay: Replay) -> dict[str, Store]:
    """Replay ordering up to so many periods of recent demand, and name each such cover."""
    lead, review = replay.timing.lead, replay.timing.review
    extras = np.unique(np.round((lead.mean() + review) * np.array(_COVERS))) + review
    stores = {extra: Store(replay) for extra in extras}
    for block, items in replay.reviews():
        rate = None
        for extra, store in stores.items():
            if rate is None or not replay.sees_demand:
                rate = practice.recent_rate(store.history(block))
            store.review(block, items, up_to(replay, rate * (lead + extra)))
    if np.ptp(lead):
        return {f"lead time + {extra:g}": store for extra, store in stores.items()}
    noun = replay.blocks.train.calendar.noun
    return {counted(int(lead[0] + extra), noun): store for extra, store in stores.items()}
