"""Paths of many items at once, and the law of their sums.

A sum is simulated. Its most variable items get paths. Given the shared part the others are
independent, so their sum is drawn from its moments: nothing, or else a Gamma amount.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from tsbhb_pymc.dynamic.comovement import Comovement, Source
from tsbhb_pymc.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.own_models.path_draws import PathDraws
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.posterior.draws import chunks, in_turn
from tsbhb_pymc.posterior.moments import Moments, moments
from tsbhb_pymc.posterior.targets import Targets

N_PATHS = 2000
MOST_SIMULATED = 10_000  # targets, unless the groups' `_FEWEST_SIMULATED` items have more
_FEWEST_SIMULATED = 4
CELLS_AT_ONCE = 2000
_PATHS_FOR_COVARIANCES = 16  # an item's are noisy, but they are summed over many


def _sampler(posterior: Posterior, targets: Targets) -> Callable:
    """Give a function of draws, a generator and any common scores, which simulates the targets."""
    if isinstance(posterior, DynamicPosterior):
        return posterior.path_law(targets).simulate
    return lambda draw, rng, _: posterior.paths(targets, draw, rng)


def joint_paths(
    posterior: Posterior, targets: Targets, n_paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate paths of all targets. Any shared part is drawn once for each path."""
    paths, simulate, common = np.empty((n_paths, len(targets))), _sampler(posterior, targets), None
    if together := isinstance(posterior, DynamicPosterior) and Comovement.of(
        posterior, targets, moments(posterior, targets)
    ):
        streams = together.streams()
    draws = in_turn(posterior.n_draws, n_paths, rng)
    for rows in chunks(n_paths, len(targets)):
        draw = draws[rows]
        if together:
            common = together.common(streams.draw(len(draw), rng), streams.place)
        paths[rows] = simulate(draw, rng, common)
    return paths


def _running(x: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Cumulate along the last axis, from the start of each run of equal keys."""
    found = np.cumsum(x, axis=-1)
    first = np.maximum.accumulate(np.arange(len(key)) * (np.diff(key, prepend=key[:1] - 1) != 0))
    return found - (found - x)[..., first]


def _with_earlier(posterior: Posterior, targets: Targets, rng: np.random.Generator) -> np.ndarray:
    """Estimate each target's covariance with the sum of its item's earlier ones."""
    found, firsts = np.zeros(len(targets)), np.flatnonzero(np.diff(targets.item, prepend=-1))
    edges = np.append(firsts, len(targets))
    for some in chunks(len(firsts), _PATHS_FOR_COVARIANCES * len(targets) // max(len(firsts), 1)):
        rows = slice(edges[some.start], edges[min(some.stop, len(firsts))])
        draw = rng.integers(posterior.n_draws, size=_PATHS_FOR_COVARIANCES)
        paths = posterior.paths(targets[rows], draw, rng)
        away = paths - paths.mean(axis=0)
        earlier = _running(away, targets.item[rows]) - away
        found[rows] = (away * earlier).sum(axis=0) / (len(draw) - 1)
    return found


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

    posterior: Posterior
    targets: Targets
    cell: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    cumulative: bool

    def of(self, values: np.ndarray) -> np.ndarray:
        """Add up values of the targets."""
        found = np.bincount(self.cell, self.weight * values, len(self.group))
        return _running(found, self.group) if self.cumulative else found

    def _simulated(self, own: Moments) -> np.ndarray:
        """Mark the targets of each group's most variable items."""
        item, place = np.unique(self.targets.item, return_inverse=True)
        variance = np.bincount(place, self.weight**2 * own.variance)
        group = np.zeros(len(item), int)
        group[place] = self.group[self.cell]
        order = np.lexsort([-variance, group])
        rank = np.empty(len(item))
        rank[order] = _running(np.ones(len(item)), group[order])
        n_targets = np.bincount(rank[place].astype(int)).cumsum()
        within_budget = int(np.searchsorted(n_targets, MOST_SIMULATED, "right")) - 1
        return rank[place] <= max(within_budget, _FEWEST_SIMULATED)

    def draws(
        self, own: Moments, further: Sequence[Source], rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Give draws by path and sum, for a few whole groups at a time."""
        posterior = self.posterior
        if isinstance(posterior, PathDraws):
            paths = (
                posterior.at(self.targets, draw) for draw in np.arange(posterior.n_draws)[:, None]
            )
            yield np.array([self.of(path) for (path,) in paths])
            return
        simulated = self._simulated(own)
        together = (
            Comovement.of(posterior, self.targets, own, further)
            if isinstance(posterior, DynamicPosterior)
            else None
        )
        firsts = np.flatnonzero(np.diff(self.group, prepend=-1))
        edges = np.append(
            firsts[np.unique(firsts // CELLS_AT_ONCE, return_index=True)[1]], len(self.group)
        )
        for low, high in pairwise(edges):
            rows = np.flatnonzero((low <= self.cell) & (self.cell < high))
            part = Sums(
                posterior=posterior,
                targets=self.targets[rows],
                cell=self.cell[rows] - low,
                weight=self.weight[rows],
                group=self.group[low:high],
                cumulative=self.cumulative,
            )
            yield part._draw(
                Moments(*(x[rows] for x in own)), together and together[rows], simulated[rows], rng
            )

    def _spread_and_chance(
        self, own: Moments, rest: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the relative variance of the `rest` of each sum, and its chance of any sale."""
        variance = rest * own.variance
        if self.cumulative and rest.any():
            variance[rest] += 2 * _with_earlier(self.posterior, self.targets[rest], rng)
        spread = ratio(self.of(self.weight * variance), self.of(rest * own.mean) ** 2)
        log_none = ratio(rest * np.log1p(-np.minimum(own.p, 1 - 1e-12)), self.weight)
        return spread.clip(0), -np.expm1(self.of(log_none))

    def _draw(
        self,
        own: Moments,
        together: Comovement | None,
        simulated: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        n_cells = len(self.group)
        exact = np.flatnonzero(simulated)
        units = ~simulated * self.weight * own.mean
        adding = sparse.csr_array(
            (self.weight[exact], (np.arange(len(exact)), self.cell[exact])), (len(exact), n_cells)
        )
        simulate = _sampler(self.posterior, self.targets[exact])
        mean = np.bincount(self.cell, units, n_cells)
        spread, chance = self._spread_and_chance(own, ~simulated, rng)
        width, common, slopes = len(exact) + n_cells, None, []
        if together:
            streams, of_exact = together.streams(), together[exact]
            width += streams.n_values
            places = streams.place.ravel(), np.tile(self.cell, len(streams.place))
            for part, sensitivity in enumerate(together.sensitivity):
                moves = together.loading[:, part] * sensitivity * ratio(units, mean[self.cell])
                slopes.append(
                    sparse.csr_array((moves.ravel(), places), (streams.n_values, n_cells))
                )
        found = np.empty((N_PATHS, n_cells))
        for rows in chunks(N_PATHS, width):
            draw = rng.integers(self.posterior.n_draws, size=len(found[rows]))
            given = np.tile(mean, (len(draw), 1))
            if together:
                values = streams.draw(len(draw), rng)
                common = of_exact.common(values, streams.place[:, exact])
                for z, slope in zip(values, slopes, strict=True):
                    given *= np.exp(z @ slope - slope.power(2).sum(axis=0) / 2)
            paths = simulate(draw, rng, common) @ adding
            if self.cumulative:
                paths, given = _running(paths, self.group), _running(given, self.group)
            found[rows] = paths + _from_moments(given, spread, chance, rng)
        return found
