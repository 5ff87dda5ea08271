"""What the dynamic model knows as of its last period, and the terms that it forecasts from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbhb_pymc.dynamic.checkpoints import Checkpoint
from tsbhb_pymc.dynamic.items.filters import traits
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.pull import Pull, Strength, pulled
from tsbhb_pymc.dynamic.regression import summaries
from tsbhb_pymc.dynamic.regression.context import Context
from tsbhb_pymc.dynamic.regression.inputs import Terms
from tsbhb_pymc.dynamic.regression.laws import RegressionPosterior, TermsOf
from tsbhb_pymc.dynamic.shared.index import Baselines
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.targets import Targets


@dataclass(frozen=True, kw_only=True)
class DynamicForecaster(RegressionPosterior):
    """The shared part, the items' filters as of their last periods, and the regression on both.

    Attributes
    ----------
    baselines : tuple of Baselines
        By factor, what its index takes to be usual for each item.
    pull, strength : Pull or None, and Strength
        The gap between the summed means and the index's forecast, and the share of it to close.
    checkpoint : Checkpoint or None
        The state from before an update that left some items behind.
    """

    context: Context
    memory: Memory
    baselines: tuple[Baselines, ...]
    strength: Strength
    pull: Pull | None = None
    checkpoint: Checkpoint | None = None

    def with_pull(self) -> Self:
        """Compare the items, as they now stand, with the index."""
        pull = Pull.of(
            self.context,
            self.coefficients,
            self.memory,
            self.baselines[0],
            self.stop,
            self.strength.excess,
        )
        return replace(self, pull=pull)

    @property
    def shared(self) -> SharedPart:
        """What the items share."""
        return self.context.shared

    def gaps(self, targets: Targets) -> np.ndarray:
        """Give, for each target, the log of the index's forecast over the summed means."""
        log_gap = np.zeros(len(targets))
        if self.pull:
            together = self.stop[targets.item] == self.pull.origin
            log_gap[together] = self.pull.gap(targets.period[together])
        return log_gap

    def terms_ahead(self, targets: Targets, *, average: bool = False) -> TermsOf:
        """Give the terms of later periods, perhaps as `average` ones of their season."""
        inputs = self.context.ahead(self.memory, self.stop[targets.item], targets)
        shift = self.strength.weight * self.gaps(targets)

        def of(rows: slice) -> Terms:
            piece = inputs(rows).on_average() if average else inputs(rows)
            return pulled(self.context.version.terms(piece), shift[rows])

        return of

    def terms_within(self, history: SparsePanel, targets: Targets) -> TermsOf:
        """Give the terms of past periods, each from the periods before it.

        Only a closure is known in hindsight, since the model takes its dates as saying nothing.
        """
        origins = Origins(targets.item, targets.period, targets.period)
        closed = np.append(self.shared.closed, False)  # and an open period
        is_open = ~closed[np.minimum(targets.period, self.shared.stop) - self.shared.first]
        inputs = self.context.within(self.memory, history, origins)

        def of(rows: slice) -> Terms:
            terms = self.context.version.terms(inputs(rows))
            return terms._replace(chance_open=terms.chance_open * is_open[rows])

        return of

    def p_alive(self, items: np.ndarray) -> np.ndarray:
        """Give the chance that each item has not stopped for good."""
        distinct, place = np.unique(items, return_inverse=True)
        return self.context.survival.of(self.memory.filters.items.take(distinct), place, 1).alive

    def traits(self, targets: Targets) -> np.ndarray:
        """Give the targets' `dependence.traits`."""
        lead = self.context.lead(self.stop[targets.item], targets.period)
        return traits(self.memory.filters.items, self.context.layout, targets.item, lead)

    def beyond_training(self, targets: Targets) -> list[str]:
        """Name odd covariates, holidays that end too soon, and a history that ends in silence."""
        covariates, sums = self.context.layout.covariates, self.memory.filters.covariate_sums.T
        of_covariates = summaries.beyond_training(self.coefficients, covariates, sums, targets)
        return (
            of_covariates
            + self.shared.almanac.beyond_holidays(targets.period)
            + self.shared.closures.doubts()
        )
