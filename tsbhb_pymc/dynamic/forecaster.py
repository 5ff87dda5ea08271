"""The `Posterior` of `DynamicTSBHB`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbhb_pymc.dynamic.items.filters import Filters
from tsbhb_pymc.dynamic.items.memory import Memory, Origins
from tsbhb_pymc.dynamic.pull import Pull, Strength, pulled
from tsbhb_pymc.dynamic.regression import summaries
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.context import Context, on_average
from tsbhb_pymc.dynamic.regression.laws import RegressionPosterior, in_pieces
from tsbhb_pymc.dynamic.regression.terms import Terms, terms
from tsbhb_pymc.dynamic.shared import effects
from tsbhb_pymc.dynamic.shared.factors import Grouping
from tsbhb_pymc.dynamic.shared.index import Baselines
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.tallying import Items
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.draws import EffectRows, Parameter, PriorDraws
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.static.posterior import StaticPosterior


def groupings(static: StaticPosterior, name: str) -> list[Grouping]:
    """Give the pooling's factors. Plain groups go by this `name` and by their numbers."""
    if static.hierarchy is None:
        n_groups = static.draws["alpha"].shape[1] - 1  # the last is the pool
        code = np.where(static.group < n_groups, static.group, -1)
        return [Grouping(name, [str(group) for group in range(n_groups)], code)]
    design, level = static.hierarchy.design, static.hierarchy.traits.level
    first = np.cumsum([0, *map(len, design.levels)])
    return [
        Grouping(factor, design.levels[k], np.where(level[:, k] < 0, -1, level[:, k] - first[k]))
        for k, factor in enumerate(design.hierarchy.factors)
    ]


@dataclass(frozen=True, kw_only=True)
class DynamicPosterior(RegressionPosterior):
    """The shared part, the items' filters as of their last periods, and the regression on both.

    Attributes
    ----------
    baselines : tuple of Baselines
        By factor, what its index takes to be usual for each item.
    pull, strength : Pull or None, and Strength
        The gap between the summed means and the index's forecast, and the share of it to close.
    """

    context: Context
    memory: Memory
    baselines: tuple[Baselines, ...]
    strength: Strength
    pull: Pull | None = None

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

    @property
    def season_length(self) -> int:
        """Periods in the season."""
        return self.shared.almanac.length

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

    def gaps(self, targets: Targets) -> np.ndarray:
        """Give, for each target, the log of the index's forecast over the summed means."""
        found = np.zeros(len(targets))
        if self.pull:
            together = self.stop[targets.item] == self.pull.origin
            found[together] = self.pull.gap(targets.period[together])
        return found

    def terms_ahead(self, targets: Targets, *, average: bool = False) -> Iterator[Terms]:
        """Give the terms of later periods, perhaps as `average` ones of their season."""
        inputs = self.context.ahead(self.memory, self.stop[targets.item], targets)
        shift = self.strength.weight * self.gaps(targets)
        for rows, own in zip(in_pieces(len(targets)), inputs, strict=True):
            yield pulled(terms(on_average(own) if average else own), shift[rows])

    def terms_within(self, history: SparsePanel, targets: Targets) -> Iterator[Terms]:
        """Give the terms of past periods, each from the periods before it.

        Only a closure is known in hindsight, since the model takes its dates as saying nothing.
        """
        origins = Origins(targets.item, targets.period, targets.period)
        closed = np.append(self.shared.closed, False)  # and an open period
        is_open = ~closed[np.minimum(targets.period, self.shared.stop) - self.shared.first]
        inputs = self.context.within(self.memory, history, origins)
        for rows, own in zip(in_pieces(len(targets)), inputs, strict=True):
            yield terms(replace(own, chance_open=own.chance_open * is_open[rows]))

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`. They are no weighted means, so the weights are blank."""
        blank = np.full((1, len(items)), np.nan)
        return super().estimates(items) | {"p_weight": blank, "size_weight": blank}

    def p_alive(self, items: np.ndarray) -> np.ndarray:
        """Give the chance that each item has not stopped for good."""
        filters = self.memory.filters
        return self.context.survival.of(filters.silences[items], filters.quiet[items], 1).alive

    def traits(self, targets: Targets) -> np.ndarray:
        """Give the targets' `dependence.traits`."""
        lead = self.context.lead(self.stop[targets.item], targets.period)
        return self.memory.filters.traits(targets.item, lead)

    def beyond_training(self, targets: Targets) -> list[str]:
        """Name odd covariates, holidays that end too soon, and a history that ends in silence."""
        covariates, sums = self.context.layout.covariates, self.memory.filters.covariates
        found = summaries.beyond_training(self.coefficients, covariates, sums, targets)
        return (
            found
            + self.shared.almanac.beyond_holidays(targets.period)
            + self.shared.closures.doubts()
        )

    def afresh(self, prior: PriorDraws | None = None) -> Self:
        """Give the one-step laws, which never see what they predict, perhaps under the `prior`."""
        if prior is None:
            return self
        context = replace(self.context, shared=effects.under_prior(self.shared, prior))
        return replace(super().afresh(prior), context=context)

    def take(self, keep: np.ndarray) -> Self:
        """Keep the items that a boolean mask marks. They are pulled as they were among all."""
        items = np.flatnonzero(keep)
        return replace(
            self,
            static=self.static.take(keep),
            memory=self.memory[items],
            baselines=tuple(own[items] for own in self.baselines),
            stop=self.stop[keep],
        )

    def _levels(self, static: StaticPosterior) -> np.ndarray:
        found = [np.zeros(len(static.group), int)]
        for factor in self.shared.factors[1:]:
            (own,) = (x for x in groupings(static, factor.name) if x.name == factor.name)
            found.append(factor.levels(own))
        return np.array(found)

    def advance(self, part: SparsePanel, place: np.ndarray, group: np.ndarray) -> Self:
        """Take in later periods. The known items stand at `place` among those of `part`."""
        part = part.settled()  # since filters cannot go back to complete a period
        static, layout = self.static.advance(part, place, group), self.context.layout
        panel, x = layout.covariates.open_cells(part)
        prior = static.item_priors(np.arange(part.n_items))
        memory = Memory(Filters.before_data(prior, layout), self._levels(static))
        memory[place] = self.memory
        baselines = [Baselines.before_data(part.n_items, len(x)) for _ in self.baselines]
        for everyone, known in zip(baselines, self.baselines, strict=True):
            everyone[place] = known
        items = Items(memory.levels, memory.filters.sigma, memory.filters.age == 0)
        shared = self.shared.after(self.context.tallying, baselines, panel, x, items)
        memory.advance(panel, x, layout, shared)
        top = max(self.coefficients.top, float(memory.filters.largest.max()))
        return replace(
            self,
            static=static,
            context=replace(self.context, shared=shared),
            coefficients=replace(self.coefficients, top=top),
            memory=memory,
            baselines=tuple(baselines),
            stop=part.stop,
        ).with_pull()

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Everything beside the draws of the hyperparameters, as arrays."""
        found = {"copula": self.copula, "pull": np.array(self.strength)}
        for k, own in enumerate(self.baselines):
            found |= own.state(f"baselines{k}")
        return {
            **self.static.state,
            **self.coefficients.state,
            **self.context.state,
            **self.memory.state("memory"),
            **found,
        }

    @classmethod
    def restored(
        cls, static: StaticPosterior, panel: SparsePanel, state: Mapping[str, np.ndarray]
    ) -> Self:
        """Undo `state`."""
        context = Context.restored(panel.calendar, state)
        factors = range(len(context.shared.factors))
        return cls(
            static=static,
            coefficients=Coefficients.restored(state),
            copula=state["copula"],
            stop=panel.settled().stop,
            context=context,
            memory=Memory.restored("memory", state),
            baselines=tuple(Baselines.restored(f"baselines{k}", state) for k in factors),
            strength=Strength(*state["pull"].tolist()),
        ).with_pull()
