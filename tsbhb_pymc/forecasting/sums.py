"""Paths of many items at once, and the law of their sums.

A sum is simulated. Its most variable items get paths. Given the shared part the others are
independent, so their sum is drawn from its moments: nothing, or else a Gamma amount.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import FixedPaths, MovesTogether, Simulator, offers
from tsbhb_pymc.posterior.draws import chunks, in_turn
from tsbhb_pymc.posterior.joint import GroupedHistory, JointLaw, JointSampler
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.targets import Targets

N_PATHS = 2000
MOST_SIMULATED = 10_000  # targets, unless the groups' `_FEWEST_SIMULATED` items have more
_FEWEST_SIMULATED = 4
CELLS_AT_ONCE = 2000
_PATHS_FOR_COVARIANCES = 16  # an item's are noisy, but they are summed over many


@dataclass(frozen=True)
class Independent:
    """The `JointLaw` of items that share nothing over time."""

    posterior: Simulator
    targets: Targets

    def __getitem__(self, rows: np.ndarray) -> "Independent":
        return Independent(self.posterior, self.targets[rows])

    def n_shocks(self) -> int:
        """Count none."""
        return 0

    def sampler(self, rows: np.ndarray | slice) -> JointSampler:
        """Give what simulates these targets."""
        targets = self.targets[rows]
        return lambda draw, rng: (self.posterior.paths(targets, draw, rng), ())

    def slopes(self, cell: np.ndarray, share: np.ndarray, n_cells: int) -> list[sparse.csr_array]:
        """Give none, as no shock moves a sum."""
        return []


def _joint_law(
    posterior: Simulator,
    targets: Targets,
    moments: Moments | None = None,
    by: GroupedHistory | None = None,
) -> JointLaw:
    if together := offers(posterior, MovesTogether):
        return together.joint_law(targets, moments, by)
    return Independent(posterior, targets)


def joint_paths(
    posterior: Simulator, targets: Targets, n_paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate paths of all targets. Any shared part is drawn once for each path."""
    simulate = _joint_law(posterior, targets).sampler(slice(None))
    paths, draw = np.empty((n_paths, len(targets))), in_turn(posterior.n_draws, n_paths, rng)
    for rows in chunks(n_paths, len(targets)):
        paths[rows], _ = simulate(draw[rows], rng)
    return paths


def _running(values: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Cumulate along the last axis, from the start of each run of equal keys."""
    cumulated = np.cumsum(values, axis=-1)
    first = np.maximum.accumulate(np.arange(len(key)) * (np.diff(key, prepend=key[:1] - 1) != 0))
    return cumulated - (cumulated - values)[..., first]


def _with_earlier(posterior: Simulator, targets: Targets, rng: np.random.Generator) -> np.ndarray:
    """Estimate each target's covariance with the sum of its item's earlier ones."""
    covariance, firsts = np.zeros(len(targets)), np.flatnonzero(np.diff(targets.item, prepend=-1))
    edges = np.append(firsts, len(targets))
    for some in chunks(len(firsts), _PATHS_FOR_COVARIANCES * len(targets) // max(len(firsts), 1)):
        rows = slice(edges[some.start], edges[min(some.stop, len(firsts))])
        draw = rng.integers(posterior.n_draws, size=_PATHS_FOR_COVARIANCES)
        paths = posterior.paths(targets[rows], draw, rng)
        away = paths - paths.mean(axis=0)
        earlier = _running(away, targets.item[rows]) - away
        covariance[rows] = (away * earlier).sum(axis=0) / (len(draw) - 1)
    return covariance


def _from_moments(
    mean: np.ndarray, spread: np.ndarray, chance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw amounts with this `chance` of any, and a variance of `spread` times the squared mean."""
    given_any = np.maximum((1 + spread) * chance - 1, 1e-8)
    amount = rng.gamma(1 / given_any, given_any, mean.shape) * ratio(mean, chance)
    return amount * (rng.random(mean.shape) < chance)


@dataclass(frozen=True, kw_only=True)
class Sums:
    """Weighted sums of targets, which stand item after item and in order of period.

    Attributes
    ----------
    cell, weight : ndarray
        By target, the sum that it belongs to and its weight there.
    group : ndarray
        By sum, its group. A group's sums stand together, in order of period.
    cumulative : bool
        Whether each sum includes its group's earlier ones.
    """

    posterior: Simulator
    targets: Targets
    cell: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    cumulative: bool

    def added_up(self, values: np.ndarray) -> np.ndarray:
        """Add up values of the targets."""
        summed = np.bincount(self.cell, self.weight * values, len(self.group))
        return _running(summed, self.group) if self.cumulative else summed

    def _simulated(self, moments: Moments) -> np.ndarray:
        """Mark the targets of each group's most variable items."""
        item, place = np.unique(self.targets.item, return_inverse=True)
        variance = np.bincount(place, self.weight**2 * moments.variance)
        group = np.zeros(len(item), int)
        group[place] = self.group[self.cell]
        order = np.lexsort([-variance, group])
        rank = np.empty(len(item))
        rank[order] = _running(np.ones(len(item)), group[order])
        n_targets = np.bincount(rank[place].astype(int)).cumsum()
        within_budget = int(np.searchsorted(n_targets, MOST_SIMULATED, "right")) - 1
        return rank[place] <= max(within_budget, _FEWEST_SIMULATED)

    def draws(
        self, moments: Moments, by: GroupedHistory, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Give draws by path and sum, for a few whole groups at a time."""
        if fixed := offers(self.posterior, FixedPaths):
            each_draw = np.arange(self.posterior.n_draws)[:, None]
            yield np.array([self.added_up(fixed.at(self.targets, draw)[0]) for draw in each_draw])
            return
        simulated = self._simulated(moments)
        joint = _joint_law(self.posterior, self.targets, moments, by)
        firsts = np.flatnonzero(np.diff(self.group, prepend=-1))
        edges = np.append(
            firsts[np.unique(firsts // CELLS_AT_ONCE, return_index=True)[1]], len(self.group)
        )
        for low, high in pairwise(edges):
            rows = np.flatnonzero((low <= self.cell) & (self.cell < high))
            part = replace(
                self,
                targets=self.targets[rows],
                cell=self.cell[rows] - low,
                weight=self.weight[rows],
                group=self.group[low:high],
            )
            of_rows = Moments(*(moment[rows] for moment in moments))
            yield part._draw(of_rows, joint[rows], simulated[rows], rng)

    def _spread_and_chance(
        self, moments: Moments, rest: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the relative variance of the `rest` of each sum, and its chance of any sale."""
        variance = rest * moments.variance
        if self.cumulative and rest.any():
            variance[rest] += 2 * _with_earlier(self.posterior, self.targets[rest], rng)
        spread = ratio(
            self.added_up(self.weight * variance), self.added_up(rest * moments.mean) ** 2
        )
        log_none = ratio(rest * np.log1p(-np.minimum(moments.p, 1 - 1e-12)), self.weight)
        return spread.clip(0), -np.expm1(self.added_up(log_none))

    def _draw(
        self, moments: Moments, joint: JointLaw, simulated: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Add the paths of the `simulated` targets to draws of the others' sums."""
        n_cells, exact = len(self.group), np.flatnonzero(simulated)
        adding = sparse.csr_array(
            (self.weight[exact], (np.arange(len(exact)), self.cell[exact])), (len(exact), n_cells)
        )
        simulate = joint.sampler(exact)
        units = ~simulated * self.weight * moments.mean
        mean = np.bincount(self.cell, units, n_cells)
        spread, chance = self._spread_and_chance(moments, ~simulated, rng)
        slopes = joint.slopes(self.cell, ratio(units, mean[self.cell]), n_cells)
        totals = np.empty((N_PATHS, n_cells))
        for rows in chunks(N_PATHS, len(exact) + n_cells + joint.n_shocks()):
            draw = rng.integers(self.posterior.n_draws, size=len(totals[rows]))
            paths, shocks = simulate(draw, rng)
            summed, rest = paths @ adding, np.tile(mean, (len(draw), 1))
            for shock, slope in zip(shocks, slopes, strict=True):
                rest *= np.exp(shock @ slope - slope.power(2).sum(axis=0) / 2)
            if self.cumulative:
                summed, rest = _running(summed, self.group), _running(rest, self.group)
            totals[rows] = summed + _from_moments(rest, spread, chance, rng)
        return totals
