"""The `Posterior` of `DynamicTSBHB`: all that it can do, and where each is worked out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic import refitting, updates
from tsbhb_pymc.dynamic.causes import dynamic_causes
from tsbhb_pymc.dynamic.checkpoints import Checkpoint
from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.joint import SharedLaw, new_factor
from tsbhb_pymc.dynamic.pull import Strength
from tsbhb_pymc.dynamic.regression import summaries
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.context import Context, Version
from tsbhb_pymc.dynamic.response import memory_spans
from tsbhb_pymc.dynamic.shared import effects, smoothing
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE, Baselines
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import (
    Divisible,
    Explains,
    Forgets,
    GoesStale,
    KnowsStops,
    MovesTogether,
    Updatable,
)
from tsbhb_pymc.posterior.causes import Cause
from tsbhb_pymc.posterior.descriptions import Components, Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import PriorDraws
from tsbhb_pymc.posterior.joint import GroupedHistory, Grouping
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.targets import LaterPeriods, Targets
from tsbhb_pymc.static.posterior import StaticPosterior


@dataclass(frozen=True, kw_only=True)
class DynamicPosterior(
    DynamicForecaster, Updatable, Divisible, Explains, Forgets, GoesStale, KnowsStops, MovesTogether
):
    """A `DynamicForecaster` that is also described, explained, updated and saved."""

    @property
    def drivers(self) -> Drivers:
        """The seasons and covariates that the model follows."""
        almanac, columns = self.shared.almanac, self.context.layout.covariates.columns
        return Drivers(
            season_length=almanac.length,
            has_year=almanac.has_year,
            flags=tuple(column.name for column in columns if column.is_flag),
            closing=tuple(column.term for column in columns if column.closes),
        )

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""
        shared = effects.rows(self.shared, summaries.shared_weights(self.coefficients))
        pull = EffectRows(
            "pull", ["toward the catalogue's units"], np.full((2, 1), self.strength.weight)
        )
        terms = ["breaks", "stops", "scale of a break", "tail of a break"]
        silence = EffectRows("silence", terms, np.array([self.context.survival, [np.nan] * 4]))
        return (
            summaries.effect_rows(self.coefficients, [*shared, pull, silence])
            + self.static.effect_rows()
        )

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of the coefficients, of the shared part and of any hierarchy."""
        shared = effects.parameters(self.shared, summaries.shared_weights(self.coefficients))
        return summaries.parameters(self.coefficients) | shared | self.static.parameters()

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`. They are no weighted means, so the weights are blank."""
        blank = np.full((1, len(items)), np.nan)
        return super().estimates(items) | {"p_weight": blank, "size_weight": blank}

    def causes(self, targets: Targets, covariates: Sequence[str]) -> dict[str, Cause]:
        """Give the factors whose product is each target's mean, in their order."""
        return dynamic_causes(self, covariates, targets)

    def joint_law(
        self, targets: Targets, moments: Moments | None = None, by: GroupedHistory | None = None
    ) -> SharedLaw:
        """Give how targets move together, within the groups of `by` too, from their `moments`."""
        return SharedLaw.of(self, targets, moments, by)

    def follows(self, grouping: Grouping) -> bool:
        """Whether the fit already has all that the items of such a group share."""
        return new_factor(self, grouping) is None

    def shocks(self, targets: Targets) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give, for each factor, the number of each target's shock and its spread by part."""
        for series, levels in zip(self.shared.series, self.memory.levels, strict=True):
            level = levels[targets.item]
            shock = pd.factorize(targets.period * (series.shape[2] + 1) + level + 1)[0]
            variance = [series.variance_at(part, np.zeros(1, int)) for part in (OCCURRENCE, SIZE)]
            yield shock, np.sqrt(variance) * (level >= 0)

    def components(self, draw: np.ndarray, rng: np.random.Generator) -> Components:
        """Draw the parts of the catalogue's index once for each of the given draws."""
        return smoothing.components(self.shared, draw, rng)

    def present_level(self) -> np.ndarray | None:
        """Give the catalogue's odds of a sale and size, against its average, if they are known."""
        if self.pull is None:  # since the last dates have few of the items
            return None
        next_date = np.array([self.shared.stop])
        now = self.shared.series[0].outlook(np.zeros(1, int), next_date, next_date)
        return np.exp(now.level + now.drift + now.growth)[:, 0]

    def memory_spans(self) -> np.ndarray:
        """Give the periods in which half of a lasting change is followed, by part; or NaN."""
        return memory_spans(self)

    def afresh(self, prior: PriorDraws | None = None) -> Self:
        """Give the one-step laws, which never see what they predict, perhaps under the `prior`."""
        if prior is None:
            return self
        context = replace(self.context, shared=effects.under_prior(self.shared, prior))
        return replace(self.under_prior(prior), context=context)

    def updated(self, later: LaterPeriods) -> Self:
        """Take in later periods."""
        return updates.updated(self, later)

    def reasons_to_refit(self) -> list[str]:
        """Say what has happened since the fit that a refit would learn from."""
        return refitting.reasons_to_refit(self)

    def take(self, keep: np.ndarray) -> Self:
        """Keep the items that a boolean mask marks. They are pulled as they were among all."""
        items = np.flatnonzero(keep)
        return replace(
            self,
            static=self.static.take(keep),
            memory=self.memory[items],
            baselines=tuple(of_factor[items] for of_factor in self.baselines),
            stop=self.stop[keep],
            checkpoint=None,
        )

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Everything beside the draws of the hyperparameters, as arrays."""
        others = {"copula": self.copula, "pull": np.array(self.strength)}
        for k, of_factor in enumerate(self.baselines):
            others |= of_factor.state(f"baselines{k}")
        return {
            **self.static.state,
            **self.coefficients.state,
            **self.context.state,
            **self.memory.state,
            **others,
            **(self.checkpoint.state if self.checkpoint else {}),
        }

    @classmethod
    def restored(
        cls,
        static: StaticPosterior,
        panel: SparsePanel,
        state: Mapping[str, np.ndarray],
        version: Version,
    ) -> Self:
        """Undo `state`."""
        context = Context.restored(panel.calendar, state, version)
        factors = range(len(context.shared.factors))
        return cls(
            static=static,
            coefficients=Coefficients.restored(state),
            copula=state["copula"],
            stop=panel.settled().stop,
            context=context,
            memory=Memory.restored(context.layout, state),
            baselines=tuple(Baselines.restored(f"baselines{k}", state) for k in factors),
            strength=Strength(*state["pull"].tolist()),
            checkpoint=Checkpoint.restored(context, panel.settled(), state),
        ).with_pull()
