"""How items move together: a path draws the shared part once, and each item keeps its own law.

Each index has two standard Normal values a date, for occurrence and for size, correlated in time
as its forecast errors are. An item's normal scores load on those of its levels. The loadings give
a level's total the variance that the index's forecast has, counting the items' own.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.dependence import Common, by_probit
from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE, UNITS
from tsbhb_pymc.dynamic.shared.series import Series
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.targets import Targets

_LONGEST_LEAD = 400  # later ones share its values, which keeps the matrices small
_MOST_FROM_NOISE = 3  # times the structural variance; items that end apart leave a noisy index
_MOST_SHARED = 0.9  # of a score's variance


class Source(NamedTuple):
    """A factor with its filtered indices, and each item's level."""

    factor: Factor
    series: Series
    level: np.ndarray


class _Swings(NamedTuple):
    """By level and lead: the loading of occurrence, and the spread of the log size.

    `root` turns a date's innovations into the leads' values, and `lasting` is how much of a lead's
    value the other leads have in common with it.
    """

    of_occurrence: np.ndarray
    of_size: np.ndarray
    root: np.ndarray
    lasting: np.ndarray


def _swings(
    series: Series, sums: np.ndarray, explained: np.ndarray, doubt: np.ndarray
) -> tuple[_Swings, np.ndarray]:
    """Give a factor's swings, and the variance in units that they add to each level's total.

    `sums` is by level and lead: of the means, the means times the chance of no sale, and the means
    times `by_probit`. The total has the `explained` variance already, and is to have `doubt` more.
    """
    total, (n_levels, h) = sums[0], sums.shape[1:]
    variances = np.zeros((3, n_levels, h))
    roots = np.zeros((n_levels, h, h))
    lasting = np.zeros((n_levels, h))
    for level in np.flatnonzero(total.any(axis=1)).tolist():
        covariances = [series.covariance_ahead(measure, level, h) for measure in range(3)]
        variances[:, level] = [covariance.diagonal() for covariance in covariances]
        sd = np.sqrt(variances[UNITS, level])
        correlation = covariances[UNITS] / np.outer(sd, sd)
        roots[level] = linalg.cholesky(correlation + 1e-9 * np.eye(h), lower=True)
        lasting[level] = (correlation.sum(axis=1) - 1) / max(h - 1, 1)
    # The model cannot tell its shocks from sampling noise, but it does know their sum.
    wanted = variances[UNITS] + series.noise[:, None] - ratio(explained, total**2)
    least = variances[UNITS] if n_levels == 1 else 0
    wanted = np.clip(wanted, least, _MOST_FROM_NOISE * variances[UNITS]) * series.allowance + doubt
    by_occurrence = ratio(sums[1], total) ** 2 * variances[OCCURRENCE]
    share = ratio(by_occurrence, by_occurrence + variances[SIZE])
    loading = ratio(np.sqrt(share * wanted) * total, sums[2])
    return _Swings(loading, np.sqrt((1 - share) * wanted), roots, lasting), wanted * total**2


@dataclass(frozen=True, kw_only=True)
class Comovement:
    """The shared part of some targets' paths.

    Attributes
    ----------
    level, loading : ndarray
        By source and target; and by source, part (occurrence, size) and target.
    sensitivity : ndarray
        By part and target, how far the log of the mean moves with the normal score.
    lasting : ndarray
        By part and target, the share of a score's variance that the loadings give its whole path.
    """

    origin: np.ndarray
    lead: np.ndarray
    level: np.ndarray
    loading: np.ndarray
    sensitivity: np.ndarray
    lasting: np.ndarray
    roots: list[np.ndarray]

    @classmethod
    def of(
        cls,
        posterior: DynamicForecaster,
        targets: Targets,
        moments: Moments,
        further: Sequence[Source] = (),
    ) -> "Comovement":
        """Find the loadings. `further` sources come beside those of the fit's pooling."""
        shared, origin = posterior.shared, posterior.stop[targets.item]
        sources = [*map(Source, shared.factors, shared.series, posterior.memory.levels), *further]
        lead = np.minimum(targets.period - origin, _LONGEST_LEAD)
        h = int(lead.max()) + 1
        levels = np.array([source.level[targets.item] for source in sources])
        sensitivity = np.array([by_probit(moments.p), moments.by_score])
        summed = (
            moments.mean,
            moments.mean * (1 - moments.p),
            moments.mean * sensitivity[0],
            moments.variance,
        )
        from_within = [np.zeros((len(source.factor.labels), h)) for source in sources]
        loading, lasting = np.zeros((len(sources), 2, len(lead))), np.zeros(levels.shape)
        roots: list[np.ndarray] = []
        for k, (factor, series, _) in reversed(list(enumerate(sources))):
            rows, n_levels = np.flatnonzero(levels[k] >= 0), len(factor.labels)
            cell = levels[k, rows] * h + lead[rows]
            sums = np.array(
                [np.bincount(cell, summand[rows], n_levels * h) for summand in summed]
            ).reshape(-1, n_levels, h)
            doubt = np.zeros(h) if k else _disagreement(posterior, targets, moments.mean, lead)
            swings, added = _swings(series, sums[:3], sums[3] + from_within[k], doubt)
            if k:
                np.add.at(from_within[factor.parent], factor.within, added + from_within[k])
            loading[k, 0, rows] = swings.of_occurrence.ravel()[cell]
            loading[k, 1, rows] = ratio(
                swings.of_size.ravel()[cell], np.maximum(moments.by_score[rows], 1e-9)
            )
            lasting[k, rows] = swings.lasting.ravel()[cell]
            roots.insert(0, swings.root)
        loading /= np.sqrt(np.maximum((loading**2).sum(axis=0) / _MOST_SHARED, 1))
        return cls(
            origin=origin,
            lead=lead,
            level=levels,
            loading=loading,
            sensitivity=sensitivity,
            lasting=(loading**2 * lasting[:, None]).sum(axis=0),
            roots=roots,
        )

    def __getitem__(self, rows: np.ndarray | slice) -> "Comovement":
        arrays = {name: array[..., rows] for name, array in vars(self).items() if name != "roots"}
        return replace(self, **arrays)

    def streams(self) -> "Streams":
        """Find the distinct runs of values that these targets load on."""
        span, runs, places, n_values = np.ptp(self.origin) + 1, [], [], 0
        for level, roots in zip(self.level, self.roots, strict=True):
            keys, run = np.unique(
                level.clip(0) * span + self.origin - self.origin.min(), return_inverse=True
            )
            runs.append((roots, *np.divmod(keys, span)))
            places.append(n_values + run * roots.shape[1] + self.lead)
            n_values += len(keys) * roots.shape[1]
        return Streams(runs, np.array(places), n_values)

    def common(self, values: np.ndarray, place: np.ndarray) -> list[Common]:
        """Give, by part, what `Streams.draw`'s values at these places add to the scores."""
        by_part = []
        for part, of_part in enumerate(values):
            loading, by_source = self.loading[:, part], of_part.take(place, axis=1)
            by_source *= loading
            score = functools.reduce(np.add, by_source.swapaxes(0, 1))  # one source needs no copy
            by_part.append(Common(score, (loading**2).sum(axis=0), self.lasting[part]))
        return by_part


def _disagreement(
    posterior: DynamicForecaster, targets: Targets, mean: np.ndarray, lead: np.ndarray
) -> np.ndarray:
    """Give, by lead, the variance of a choice between the items' forecast and the index's."""
    weight = posterior.strength.weight
    gap = ratio(np.bincount(lead, mean * posterior.gaps(targets)), np.bincount(lead, mean))
    return (1 - weight) * gap**2


class Streams(NamedTuple):
    """Runs of standard Normal values by lead, one for each level and origin of each source.

    Attributes
    ----------
    runs : list
        By source: its roots by level, and each run's level and origin.
    place : ndarray
        By source and target, the place of its value among all `n_values`.
    """

    runs: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    place: np.ndarray
    n_values: int

    def draw(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Give values by part, path and place. Runs of one level share each date's innovation."""
        by_source = []
        for roots, level, origin in self.runs:
            h, (distinct, which) = roots.shape[1], np.unique(level, return_inverse=True)
            by_date = rng.standard_normal((len(distinct), origin.max() + h, 2 * n_paths))
            innovations = by_date[which[:, None], origin[:, None] + np.arange(h)]
            by_source.append((roots[level] @ innovations).reshape(-1, 2, n_paths))
        return np.concatenate(by_source).transpose(1, 2, 0)
