"""The joint law of many items' periods: each item's own law, tied together by the shared part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from tsbhb_pymc.dynamic.comovement import Comovement, Source, Streams
from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.shared import variances
from tsbhb_pymc.dynamic.shared.factors import Factor, with_factor
from tsbhb_pymc.dynamic.shared.index import Baselines, Index
from tsbhb_pymc.dynamic.shared.part import departures, structure_of
from tsbhb_pymc.dynamic.shared.series import Series
from tsbhb_pymc.dynamic.shared.tallying import Items
from tsbhb_pymc.posterior.joint import GroupedHistory, Grouping, JointSampler
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.moments import moments as moments_of
from tsbhb_pymc.posterior.targets import Targets


def new_factor(forecaster: DynamicForecaster, grouping: Grouping) -> Factor | None:
    """Give the factor that a grouping would add to the fit's own, if it adds any."""
    factors, levels = forecaster.shared.factors, forecaster.memory.levels
    return with_factor(factors, levels, grouping, forecaster.stats.m)


def _further_sources(forecaster: DynamicForecaster, by: GroupedHistory) -> list[Source]:
    """Learn how the groups depart from the catalogue, unless the fit is pooled by them."""
    if not by.history.has_history or (factor := new_factor(forecaster, by.grouping)) is None:
        return []
    shared, covariates = forecaster.shared, forecaster.context.layout.covariates
    panel, values = covariates.open_cells(by.history.settled())
    level = factor.levels(by.grouping)
    index = Index.before_data(len(factor.labels), len(values)).covering(panel)
    items = Items(level[None], forecaster.memory.filters.items.sigma, np.ones(panel.n_items, bool))
    baselines = Baselines.before_data(panel.n_items, len(values))
    forecaster.context.tallying.add([index], [baselines], panel, values, items)
    factors, indices = [*shared.factors, factor], [*shared.indices, index]
    readings = departures(factors, indices, shared.closures.past(in_hindsight=True))[-1]
    with threadpool_limits(1, "blas"):
        structure, learned, *_ = variances.estimate(
            structure_of(shared.almanac, factor, covariates.units), index.periods, readings
        )
        series = Series.before_data(structure, learned, index.first).continued(readings)
    return [Source(factor, series, level)]


@dataclass(frozen=True)
class SharedLaw:
    """The `JointLaw` of a dynamic fit."""

    forecaster: DynamicForecaster
    targets: Targets
    comovement: Comovement

    @classmethod
    def of(
        cls,
        forecaster: DynamicForecaster,
        targets: Targets,
        moments: Moments | None,
        by: GroupedHistory | None,
    ) -> "SharedLaw":
        """Find the targets' loadings on the fit's factors, and on the groups of `by`."""
        further = _further_sources(forecaster, by) if by else []
        moments = moments or moments_of(forecaster, targets)
        return cls(forecaster, targets, Comovement.of(forecaster, targets, moments, further))

    def __getitem__(self, rows: np.ndarray) -> "SharedLaw":
        return SharedLaw(self.forecaster, self.targets[rows], self.comovement[rows])

    @cached_property
    def _streams(self) -> Streams:
        return self.comovement.streams()

    def n_shocks(self) -> int:
        """Count the shocks that one path draws for each part, occurrence and size."""
        return self._streams.n_values

    def sampler(self, rows: np.ndarray | slice) -> JointSampler:
        """Give what simulates these targets. Its shocks are those of all, by part and path."""
        law, comovement = self.forecaster.path_law(self.targets[rows]), self.comovement[rows]
        place = self._streams.place[:, rows]

        def simulate(draw: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            shocks = self._streams.draw(len(draw), rng)
            return law.simulate(draw, rng, comovement.common(shocks, place)), shocks

        return simulate

    def slopes(self, cell: np.ndarray, share: np.ndarray, n_cells: int) -> list[sparse.csr_array]:
        """Give by part, shock and sum how far the log of the sum's mean moves with the shock."""
        place, slopes = self._streams.place, []
        entries = place.ravel(), np.tile(cell, len(place))
        for part, sensitivity in enumerate(self.comovement.sensitivity):
            moves = self.comovement.loading[:, part] * sensitivity * share
            slopes.append(sparse.csr_array((moves.ravel(), entries), (self.n_shocks(), n_cells)))
        return slopes
