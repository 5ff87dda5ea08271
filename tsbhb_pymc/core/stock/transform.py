"""A cycle's demand by the Fourier transform, which needs no simulation.

Within a scenario the periods are independent, so the transform of their total is a product. Sizes
are moved onto a grid in a way that keeps their mean, and chances are damped along the grid so that
totals beyond its end do not wrap round (Grübel and Hermesmeier, 1999).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, special

from tsbhb_pymc.core.scenarios import Moments, Scenarios, normal_nodes
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.core.stock.cycle import Supply
from tsbhb_pymc.core.stock.lattice import Lattice, LatticeCycle

# Few choices of each, so that many items share a batch. An item that needs more is simulated.
_POINTS = np.array([32, 64, 96, 128, 192, 256, 384, 512, 1024, 2048, 4096])
_NODES = np.array([3, 5, 9, 16, 28])
_DAMPING = 12
_SPLITS = (8, 4, 2, 2)  # of the first steps, within which the law of sizes bends most
_CACHED = 60_000


def _choice(choices: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Give the least choice that is enough, or 0."""
    return np.append(choices, 0)[np.searchsorted(choices, np.nan_to_num(needed, nan=np.inf))]


def _nodes(between: np.ndarray, within: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """Each node cuts the error by about the share of the variance that is `between`."""
    share = ratio(between, between + within).clip(1e-9, 1 - 1e-9)
    return _choice(_NODES, np.log(np.minimum(0.02, 0.4 * miss)) / np.log(share))


class _Batch:
    """Items that share their numbers of points and of nodes. Transforms are by scenario."""

    def __init__(
        self, own: Scenarios, step: np.ndarray, points: int, nodes: tuple[int, int]
    ) -> None:
        self.step, self.whole, self.points = step, own.whole, points
        (self.p, self.of_p), (z, self.of_z) = own.rates.nodes(nodes[0]), normal_nodes(nodes[1])
        self.damping = np.exp(-_DAMPING * np.arange(points) / points)
        splits = np.append(_SPLITS, np.ones(points - len(_SPLITS), int))
        width = (1 / splits).repeat(splits)[:, None] * step
        size = np.cumsum(width, axis=0) - width / 2
        if own.whole:
            size = np.where(width <= 1, np.floor(size) + 0.5, size)
        above = own.survival(size, z)
        above = np.moveaxis(np.where((size < own.whole)[:, None], 1, above), 1, -1)
        fine = sum(_SPLITS)
        first = np.add.reduceat(above[..., :fine], np.cumsum([0, *_SPLITS[:-1]]), -1) / _SPLITS
        above = np.concatenate([first, above[..., fine:]], axis=-1)
        # By node of size, period, item and frequency: a size's transform, less 1.
        self.sale = self.forward(-np.diff(above, prepend=1)) - 1

    def forward(self, chances: np.ndarray) -> np.ndarray:
        return fft.rfft(chances * self.damping)

    def inverse(self, transform: np.ndarray) -> np.ndarray:
        return fft.irfft(transform, self.points) / self.damping

    def mixed(self, by_scenario: np.ndarray) -> np.ndarray:
        by_rate = np.tensordot(self.of_z, by_scenario, (0, 1))
        return np.einsum("ki,ki...->i...", self.of_p, by_rate)

    def _period(self, t: int) -> np.ndarray:
        found = self.p[:, None, t, :, None] * self.sale[:, t]
        found += 1
        return found

    def after(self, transform: np.ndarray | float, periods: range) -> np.ndarray:
        """Add the demand of some periods."""
        found = transform * np.ones((len(self.p), *self.sale[:, 0].shape), complex)
        if self.sale.shape[1] > 1:
            for t in periods:
                found *= self._period(t)
            return found
        power, left = self._period(0), len(periods)
        while left:
            if left % 2:
                found *= power
            if left := left // 2:
                power *= power
        return found

    def no_sale(self, periods: range) -> np.ndarray:
        """Give the chance of none, by node of the rate and item."""
        quiet = 1 - self.p
        return (
            quiet[:, 0] ** len(periods) if quiet.shape[1] == 1 else quiet[:, periods].prod(axis=1)
        )

    def within(self, transform: np.ndarray, cap: np.ndarray) -> np.ndarray:
        """Drop the totals above `cap`."""
        kept = ((cap + 0.5 * self.whole) / self.step + 0.5)[:, None] - np.arange(self.points)
        kept[:, 0] = cap >= 0
        return self.forward(self.inverse(transform) * kept.clip(0, 1))

    def at(self, cap: np.ndarray) -> np.ndarray:
        """Share a chance of 1 between the points on each side of `cap`."""
        return np.maximum(1 - np.abs((cap / self.step)[:, None] - np.arange(self.points)), 0)

    def capped(self, transform: np.ndarray, cap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lower to `cap` the totals above it, and give their chance."""
        chances = self.inverse(transform)
        chances *= np.arange(self.points) <= (cap / self.step)[:, None]
        over = (1 - chances.sum(axis=-1)) * (cap <= (self.points - 1) * self.step)
        chances += over[..., None] * self.at(cap)
        return self.forward(chances), over


def _laws(batch: _Batch, lead: int, periods: int, supply: Supply | None) -> dict[str, np.ndarray]:
    """Give the chances of the lead time's total, of the cycle's, and of totals never short."""
    n, review = len(batch.step), range(lead, periods)
    stretches = supply.stretches(lead) if supply else []
    total, alive, found = batch.after(1.0, range(0 if stretches else lead)), None, {}
    over = np.zeros(total.shape[:-1])
    for first, stop, cap in stretches:
        total = batch.after(total, range(first, stop))
        alive = total if alive is None else batch.after(alive, range(first, stop))
        found["alive"] = batch.inverse(batch.mixed(alive))
        if stop < lead:
            alive = batch.within(alive, cap)
        if supply and supply.lost_sales:
            total, over = batch.capped(total, cap)
    early, late = batch.no_sale(range(lead)), batch.no_sale(review)
    return found | {
        "lead": batch.inverse(batch.mixed(total)),
        "total": batch.inverse(batch.mixed(batch.after(total, review))),
        "lead zero": (batch.of_p * early).sum(axis=0),
        "total zero": (batch.of_p * early * late).sum(axis=0),
        "lead atom": batch.mixed(over),
        "total atom": batch.mixed(over * late[:, None]),
        "at supply": batch.at(stretches[-1][2] if stretches else np.zeros(n)),
    }


@dataclass(frozen=True, kw_only=True)
class Transform:
    """Items with one lead time and one review period, and the moments that their grids follow."""

    scenarios: Scenarios
    lead: int
    periods: int
    supply: Supply | None
    total: Moments
    review: Moments

    @classmethod
    def of(cls, own: Scenarios, lead: int, periods: int, supply: Supply | None) -> "Transform":
        """Find the moments."""
        total, review = own.moments(range(periods), range(lead, periods))
        return cls(
            scenarios=own, lead=lead, periods=periods, supply=supply, total=total, review=review
        )

    @property
    def _cap(self) -> np.ndarray:
        """The most that the lead time can sell."""
        if self.supply and self.supply.lost_sales and self.lead:
            return self.supply.by_end_of(self.lead)
        return np.full(len(self.total.mean), np.inf)

    def reach(self, aim: np.ndarray) -> np.ndarray:
        """Guess how far the grids must run to hold the quantile at `aim`."""
        spreads = 1.5 + 1.5 * special.ndtri(np.maximum(aim, 0.9))
        total, review = (
            np.maximum(x.mean + spreads * np.sqrt(x.variance), 2 * ratio(x.mean, x.sales))
            for x in (self.total, self.review)
        )
        return np.maximum(np.minimum(total, self._cap + review), 1e-9)

    def _grids(self, reach: np.ndarray, aim: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
        """Give each item's step, and its numbers of points and of nodes; 0 if none will do."""
        own, total = self.scenarios, self.total
        sd = np.sqrt(total.variance)
        # Moving sizes onto the grid adds a sixth of a squared step to the variance of each sale.
        step = np.minimum(sd / np.sqrt(40 * np.maximum(total.sales, 1)), reach / 64)
        if np.isfinite(self._cap).any():
            step = np.minimum(step, np.sqrt(self.review.variance) / 6)
        ends = (np.exp(own.size.at_score(z * np.sqrt(1 - own.shared))) for z in (1.0, -1.0))
        step = np.minimum(step, np.subtract(*ends).min(axis=0) / 2)
        step = np.where(total.mean > 0, np.maximum(step, 1e-300), reach / 16)
        if own.whole:
            step = 2 ** np.floor(np.log2(np.maximum(step, 1)))
        points = _choice(_POINTS, reach / step + 1) * own.faithful
        within = np.maximum(total.variance - total.of_rate - total.of_size, 0)
        # A long tail swells the variance within, and hides how far the body moves with the size.
        shared = own.shared.max(axis=0)
        of_size = np.maximum(
            total.of_size, within * shared / (1 - shared) * total.sales.clip(1) / 2
        )
        nodes = {
            "rate": _nodes(total.of_rate, within, 1 - aim),
            "size": _nodes(of_size, within, 1 - aim),
        }
        return step, pd.DataFrame({"points": points, **nodes})

    def _cycle(self, items: np.ndarray, step: np.ndarray, found: dict) -> LatticeCycle:
        supply = self.supply[items] if self.supply and self.lead else None
        cap = supply.by_end_of(self.lead) if supply else np.zeros(len(items))

        def lattice(name: str, zero: np.ndarray, atom: np.ndarray) -> Lattice:
            chances = found[name] - atom[:, None] * found["at supply"]
            chances[:, 0] -= zero
            return Lattice(
                chances=chances.clip(0),
                step=step,
                whole=self.scenarios.whole,
                zero=zero,
                atom=atom,
                supply=cap,
            )

        lead, total = (
            lattice(k, found[f"{k} zero"], found[f"{k} atom"]) for k in ("lead", "total")
        )
        lead_mean, before = (self.total.mean - self.review.mean)[items], np.zeros(len(items))
        if supply:
            alive = lattice("alive", found["lead zero"] * (supply.through[:, 0] >= 0), 0 * cap)
            # Beyond the grid, the tail must not be confused with the totals that were dropped.
            beyond = lead.cdf(cap) - lead.cdf(np.minimum(cap, lead.end))
            before = np.clip(1 - alive.cdf(np.minimum(cap, lead.end)) - beyond, 0, 1)
            if supply.lost_sales:
                lead_mean = np.where(cap <= lead.end, cap - lead.left(cap), lead_mean)
        return LatticeCycle(
            lead=lead,
            total=total,
            lead_mean=lead_mean,
            review_mean=self.review.mean[items],
            variance=self.total.variance[items],
            no_sale=self.review.no_sale[items],
            shortage_before=before,
        )

    def cycles(
        self, items: np.ndarray, reach: np.ndarray, aim: np.ndarray
    ) -> Iterator[tuple[np.ndarray, LatticeCycle]]:
        """Give, in batches, the laws of those `items` that a grid can hold."""
        step, sizes = self._grids(reach, aim)
        for (points, *nodes), own in sizes.iloc[items].groupby(list(sizes)).groups.items():
            if not (points and all(nodes)):
                continue
            own, pieces = own.to_numpy(), []
            for some in np.array_split(
                own, min(-(-len(own) * points * np.prod(nodes) // (2 * _CACHED)), len(own))
            ):
                batch = _Batch(self.scenarios[some], step[some], points, (nodes[0], nodes[1]))
                pieces.append(
                    _laws(batch, self.lead, self.periods, self.supply and self.supply[some])
                )
            found = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
            yield own, self._cycle(own, step[own], found)
