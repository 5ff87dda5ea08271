"""A cycle's demand from simulated paths, which serves any model."""

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import CycleDemand, Supply
from tsbhb_pymc.laws.predictive import by_chance
from tsbhb_pymc.panel.statistics import ratio


class SimulatedDemand(CycleDemand):
    """Demand by path and item: until an order arrives, and until the next one does.

    A slow mover has a sale in few paths' review periods, too few to estimate a fill rate from. So
    `review` may hold that period's demand with a sale forced in, which `weight` then undoes.
    """

    def __init__(
        self,
        lead: np.ndarray,
        total: np.ndarray,
        review: np.ndarray,
        weight: np.ndarray | float = 1.0,
        shortage_before: np.ndarray | float = np.nan,
    ) -> None:
        self.lead, self.total, self.review, self.weight = lead, total, review, weight
        self.mean, self.sd = total.mean(axis=0), total.std(axis=0)
        self.review_demand = (weight * review).mean(axis=0)
        self.sale_chance = (weight * (review > 0)).mean(axis=0).clip(0, 1)
        self.highest = (lead + review).max(axis=0)  # which meets all demand on all paths
        self.shortage_before = shortage_before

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

    Targets stand in runs of `periods`, one an item. By path and item, or alike for all, the order
    comes after `arrival` periods and the next one after `end`. The review period lies between.
    """

    def __init__(self, arrival: np.ndarray, end: np.ndarray, periods: int) -> None:
        self.periods, self.earliest, self.latest = periods, int(arrival.min()), int(arrival.max())
        period = np.arange(periods)
        self.in_lead = period < arrival[..., None]
        self.in_review = (~self.in_lead & (period < end[..., None]))[..., self.earliest :]

    def __call__(self, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give the sales, and remember which of them came by chance and what each path weighs."""
        p = p.reshape(len(p), -1, self.periods)
        self.natural = by_chance(p, rng)
        sold, self.weight = self.natural.copy(), np.zeros(p.shape[:2])
        if self.periods > self.earliest:
            chances = np.where(self.in_review, p[..., self.earliest :], 0).cumsum(axis=2)
            place = rng.random(self.weight.shape) * chances[..., -1]
            chosen = (chances[..., :-1] < place[..., None]).sum(axis=2, keepdims=True)
            forced = (np.arange(chances.shape[2]) == chosen) & self.in_review
            sold[..., self.earliest :] |= forced
            n_sales = (sold[..., self.earliest :] & self.in_review).sum(axis=2)
            self.weight = ratio(chances[..., -1], n_sales)
        return sold.reshape(len(p), -1)

    def cycle_demand(self, paths: np.ndarray, supply: Supply | None) -> SimulatedDemand:
        """Add up the paths that were drawn with these sales."""
        paths = paths.reshape(self.natural.shape)
        review = np.where(self.in_review, paths[..., self.earliest :], 0)
        lead, ran_out = np.zeros(paths.shape[:2]), np.zeros(paths.shape[:2], bool)
        stretches = supply.stretches(self.latest) if supply else [(0, self.latest, np.inf)]
        for first, stop, cap in stretches:
            lead += paths[..., first:stop].sum(axis=2, where=self.in_lead[..., first:stop])
            ran_out |= lead > cap
            lead = np.minimum(lead, cap) if supply and supply.lost_sales else lead
        total = lead + review.sum(axis=2, where=self.natural[..., self.earliest :])
        return SimulatedDemand(lead, total, review.sum(axis=2), self.weight, ran_out.mean(axis=0))
