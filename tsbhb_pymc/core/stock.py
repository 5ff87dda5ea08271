"""Order-up-to levels from simulated demand, under periodic review with backorders."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.core.statistics import ratio


@dataclass(frozen=True)
class CycleDemand:
    """Demand by path and item: until an order arrives, and until the next one does."""

    lead: np.ndarray
    total: np.ndarray

    def service_level(self, level: np.ndarray) -> np.ndarray:
        """Give the chance that a cycle ends without a shortage."""
        return (self.total <= level).mean(axis=0)

    def served(self, level: np.ndarray) -> np.ndarray:
        """Give the part of a review period's demand that is met from stock, by path."""
        return np.clip(level, self.lead, self.total) - self.lead

    def fill_rate(self, level: np.ndarray) -> np.ndarray:
        """Give the share of units that are met from stock."""
        return ratio(self.served(level).sum(axis=0), (self.total - self.lead).sum(axis=0), 1)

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
        high = self.total.max(axis=0) * (self.fill_rate(np.zeros(1)) < target)
        low = np.zeros_like(high)
        for _ in range(int(np.log2(high.max() + 1)) + 2 if whole else 30):
            middle = (low + high) // 2 if whole else (low + high) / 2
            enough = self.fill_rate(middle) >= target
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high


def critical_ratio(holding_cost: np.ndarray, shortage_cost: np.ndarray) -> np.ndarray:
    """Give the service level at which expected cost is least (the newsvendor's rule)."""
    return shortage_cost / (shortage_cost + holding_cost)
