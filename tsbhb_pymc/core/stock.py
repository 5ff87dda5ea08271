"""Order-up-to levels from simulated demand, under periodic review with backorders."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.core.posterior import by_chance
from tsbhb_pymc.core.statistics import ratio


@dataclass(frozen=True)
class CycleDemand:
    """Demand by path and item: until an order arrives, and until the next one does.

    A slow mover has a sale in few paths' review periods, too few to estimate a fill rate from. So
    `review` may hold that period's demand with a sale forced in, which `weight` then undoes.
    """

    lead: np.ndarray
    total: np.ndarray
    review: np.ndarray
    weight: np.ndarray | float = 1.0

    def service_level(self, level: np.ndarray) -> np.ndarray:
        """Give the chance that a cycle ends without a shortage."""
        return (self.total <= level).mean(axis=0)

    def fill_rate(self, level: np.ndarray) -> np.ndarray:
        """Give the share of units that are met from stock."""
        served = np.clip(level - self.lead, 0, self.review)
        return ratio((self.weight * served).sum(axis=0), (self.weight * self.review).sum(axis=0), 1)

    def on_hand(self, level: np.ndarray) -> np.ndarray:
        """Give the mean stock just before a delivery."""
        return np.maximum(level - self.total, 0).mean(axis=0)

    def level_for_service(self, target: np.ndarray | float) -> np.ndarray:
        """Give the smallest level that reaches each item's cycle service level."""
        n_paths, n_items = self.total.shape
        rank = np.maximum(np.ceil(np.asarray(target) * n_paths - 1e-9).astype(int), 1) - 1
        return np.sort(self.total, axis=0)[rank, np.arange(n_items)]

    def level_for_fill_rate(self, target: np.ndarray | float, whole: bool) -> np.ndarray:
        """Give the smallest level that reaches each item's fill rate, by bisection."""
        high = (self.lead + self.review).max(axis=0) * (self.fill_rate(np.zeros(1)) < target)
        low = np.zeros_like(high)
        for _ in range(int(np.log2(high.max() + 1)) + 2 if whole else 30):
            middle = (low + high) // 2 if whole else (low + high) / 2
            enough = self.fill_rate(middle) >= target
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high


class ForcedSale:
    """Decides sales by chance, and adds one to each path's review period, placed by its chances.

    Targets stand in runs, one an item, that begin at `starts`; `review` marks their last periods.
    """

    def __init__(self, starts: np.ndarray, review: np.ndarray) -> None:
        self.starts, self.review = starts, review

    def __call__(self, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give the sales, and remember which of them came by chance and what each path weighs."""
        self.natural = by_chance(p, rng)
        sold, columns = self.natural.copy(), np.flatnonzero(self.review)
        self.weight = np.zeros((len(p), len(self.starts)))
        if len(columns):
            chances = p[:, columns].reshape(len(p), len(self.starts), -1).cumsum(axis=2)
            expected, by_run = chances[..., -1], columns.reshape(len(self.starts), -1)
            chosen = (
                chances[..., :-1] < rng.random(expected.shape)[..., None] * expected[..., None]
            ).sum(axis=2)
            sold[np.arange(len(p))[:, None], by_run[np.arange(len(by_run)), chosen]] = True
            self.weight = expected / sold[:, columns].reshape(chances.shape).sum(axis=2)
        return sold

    def cycle_demand(self, paths: np.ndarray) -> CycleDemand:
        """Add up the paths that were drawn with these sales."""
        lead, total, review = (
            np.add.reduceat(paths * x, self.starts, axis=1)
            for x in (~self.review, self.natural, self.review)
        )
        return CycleDemand(lead, total, review, self.weight)


def critical_ratio(holding_cost: np.ndarray, shortage_cost: np.ndarray) -> np.ndarray:
    """Give the service level at which expected cost is least (the newsvendor's rule)."""
    return shortage_cost / (shortage_cost + holding_cost)
