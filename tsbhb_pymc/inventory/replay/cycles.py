"""Stock levels scored cycle by cycle, as if each cycle began at its level."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.demand.simulated import SimulatedDemand
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import Simulator
from tsbhb_pymc.posterior.targets import Targets


def cycle_targets(test: SparsePanel, items: np.ndarray, elapsed: int, timing: Timing) -> Targets:
    """List the test periods of some items' cycles, which begin after so many have `elapsed`."""
    run, period = spread(test.start[items] + elapsed, timing.cycle[items])
    cell = test.position(items[run], period)
    covariates = {name: values[cell] for name, values in test.covariates.items()}
    return Targets(items[run], period, covariates)


@dataclass(frozen=True)
class ObservedCycles:
    """The cycles that start at one review and are wholly observed in the test window.

    Attributes
    ----------
    demand : ndarray
        By item, over the lead time and over the whole cycle.
    """

    items: np.ndarray
    timing: Timing
    demand: np.ndarray
    targets: Targets

    @classmethod
    def by_review(
        cls, test: SparsePanel, blocks: Iterable[int], timing: Timing
    ) -> Iterator[tuple[int, "ObservedCycles"]]:
        """Give each of the `blocks` that begins any such cycle, with its cycles."""
        _, _, demand = test.without_bounds().cells()
        sold_before = np.append(0, np.cumsum(np.nan_to_num(demand)))
        blanks_before = np.append(0, np.cumsum(np.isnan(demand)))
        for block in blocks:
            elapsed = block * timing.review
            items = np.flatnonzero(elapsed + timing.cycle <= test.length)
            first = test.position(items, test.start[items] + elapsed)
            observed = blanks_before[first + timing.cycle[items]] == blanks_before[first]
            if observed.any():
                items, first = items[observed], first[observed]
                ends = first + np.array([timing.lead[items], timing.cycle[items]])
                targets = cycle_targets(test, items, elapsed, timing)
                yield (
                    block,
                    cls(items, timing[items], sold_before[ends] - sold_before[first], targets),
                )

    def levels(
        self, posterior: Simulator, service_levels: Sequence[float], monte_carlo: MonteCarlo
    ) -> np.ndarray:
        """Give a model's order-up-to levels, by rising service level and item."""

        def rule(demand: CycleDemand, _: OrderTerms) -> Columns:
            levels = np.column_stack([demand.level_for_service(q) for q in service_levels])
            return {"levels": levels, "highest": levels[:, -1]}

        highest = Goal("service_level", np.full(len(self.items), service_levels[-1]))
        terms = OrderTerms.of_levels(self.timing, highest, posterior.whole)
        cycles = OrderCycles(self.targets, terms, highest.target)
        return decided(posterior, cycles, rule, monte_carlo)["levels"].T


def achieved(demand: np.ndarray, level: np.ndarray) -> dict[str, float]:
    """Score the levels of cycles, whose `demand` is as in `ObservedCycles`."""
    early, total = demand[..., None]
    actual, level = SimulatedDemand(early, total, total - early), level[:, None]
    return {
        "service_level": actual.service_level(level).item(),
        "fill_rate": actual.fill_rate(level).item(),
        "order_up_to": level.mean(),
        "on_hand": actual.on_hand(level).item(),
        "n_cycles": len(level),
    }
