"""A cycle's demand from simulated paths, which serves any model."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.core.posterior import by_chance
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.core.stock.cycle import Cycle, Supply


@dataclass(frozen=True)
class CycleDemand(Cycle):
    """Demand by path and item: until an order arrives, and until the next one does.

    A slow mover has a sale in few paths' review periods, too few to estimate a fill rate from. So
    `review` may hold that period's demand with a sale forced in, which `weight` then undoes.
    """

    lead: np.ndarray
    total: np.ndarray
    review: np.ndarray
    weight: np.ndarray | float = 1.0
    shortage_before: np.ndarray | float = np.nan

    @property
    def mean(self) -> np.ndarray:
        """The mean of the total."""
        return self.total.mean(axis=0)

    @property
    def sd(self) -> np.ndarray:
        """Its standard deviation."""
        return self.total.std(axis=0)

    @property
    def sale_chance(self) -> np.ndarray:
        """The chance of any demand in the review period."""
        return (self.weight * (self.review > 0)).mean(axis=0).clip(0, 1)

    @property
    def highest(self) -> np.ndarray:
        """A level that meets all demand on all paths."""
        return (self.lead + self.review).max(axis=0)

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


class ForcedSale:
    """Decides sales by chance, and adds one to each path's review period, placed by its chances.

    Targets stand in runs of `periods`, one an item, and the first `lead` are the lead time.
    """

    def __init__(self, lead: int, periods: int) -> None:
        self.lead, self.periods = lead, periods

    def __call__(self, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give the sales, and remember which of them came by chance and what each path weighs."""
        p = p.reshape(len(p), -1, self.periods)
        self.natural = by_chance(p, rng)
        sold, self.weight = self.natural.copy(), np.zeros(p.shape[:2])
        if self.periods > self.lead:
            chances = p[..., self.lead :].cumsum(axis=2)
            place = rng.random(self.weight.shape) * chances[..., -1]
            chosen = (chances[..., :-1] < place[..., None]).sum(axis=2, keepdims=True)
            np.put_along_axis(sold, self.lead + chosen, True, axis=2)
            self.weight = chances[..., -1] / sold[..., self.lead :].sum(axis=2)
        return sold.reshape(len(p), -1)

    def cycle_demand(self, paths: np.ndarray, supply: Supply | None) -> CycleDemand:
        """Add up the paths that were drawn with these sales."""
        paths = paths.reshape(self.natural.shape)
        review, natural = paths[..., self.lead :], self.natural[..., self.lead :]
        lead, ran_out = np.zeros(paths.shape[:2]), np.zeros(paths.shape[:2], bool)
        for first, stop, cap in supply.stretches(self.lead) if supply else [(0, self.lead, np.inf)]:
            lead += paths[..., first:stop].sum(axis=2)
            ran_out |= lead > cap
            lead = np.minimum(lead, cap) if supply and supply.lost_sales else lead
        total = lead + (review * natural).sum(axis=2)
        return CycleDemand(lead, total, review.sum(axis=2), self.weight, ran_out.mean(axis=0))
