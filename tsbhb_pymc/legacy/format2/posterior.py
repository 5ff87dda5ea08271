"""The `Posterior` of such a fit. Nothing is fitted this way any more."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.items.covariates import Covariates
from tsbhb_pymc.dynamic.regression import summaries
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.inputs import Terms
from tsbhb_pymc.dynamic.regression.laws import RegressionPosterior, TermsOf
from tsbhb_pymc.legacy.format2 import season
from tsbhb_pymc.legacy.format2.filters import Filters, Memory, Origins
from tsbhb_pymc.legacy.format2.panel_filters import PanelFilters, Surprises, Usual
from tsbhb_pymc.legacy.format2.terms import Situation, terms
from tsbhb_pymc.legacy.updates import WithoutBounds
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.descriptions import Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import PriorDraws
from tsbhb_pymc.posterior.targets import LaterPeriods, Targets
from tsbhb_pymc.static.posterior import StaticPosterior


@dataclass(frozen=True, kw_only=True)
class Format2Posterior(RegressionPosterior, WithoutBounds):
    """The items' filters and the panel's, and the regression on them."""

    memory: Memory
    shared: PanelFilters
    covariates: Covariates
    longest_lead: int
    trained_whole: bool

    @property
    def drivers(self) -> Drivers:
        """The model's season."""
        return Drivers(self.shared.length)

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""
        rows = summaries.effect_rows(
            self.coefficients, [season.rows(self.coefficients, self.shared)]
        )
        return rows + self.static.effect_rows()

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of the coefficients, of the season and of any hierarchy."""
        dynamic = summaries.parameters(self.coefficients) | season.parameters(
            self.coefficients, self.shared
        )
        return dynamic | self.static.parameters()

    def _situation(
        self, filters: Filters, origin: np.ndarray, period: np.ndarray, given: np.ndarray | None
    ) -> Situation:
        known = self.shared.known_before(origin)
        now, past = self.covariates.departures(filters.covariates, given)
        return Situation(
            filters=filters,
            half_life=self.memory.half_life,
            whole=self.trained_whole,
            lead=np.clip(period - origin + 1, 1, self.longest_lead),
            season=self.shared.season.shift[:, known, self.shared.position(period)],
            level=self.shared.level[:, :, known],
            covariates=now,
            past_covariates=past,
        )

    def terms_ahead(self, targets: Targets, *, average: bool = False) -> TermsOf:
        """Give the terms of later periods, perhaps as `average` ones of their season."""

        def of(rows: slice) -> Terms:
            piece = targets[rows]
            given = (
                self.covariates.values(piece.covariates, len(piece)) if piece.covariates else None
            )
            filters = self.memory.filters.at(piece.item, self.shared.position(piece.period))
            now = self._situation(filters, self.stop[piece.item], piece.period, given)
            if average:
                now = replace(
                    now, season=0 * now.season, filters=replace(filters, season=0 * filters.season)
                )
            return terms(now)

        return of

    def terms_within(self, history: SparsePanel, targets: Targets) -> TermsOf:
        """Give the terms of past periods, each from the periods before it."""
        keep, period = history.marked(targets.item), targets.period
        part, item = history.take(keep), (np.cumsum(keep) - 1)[targets.item]
        covariates, cell = self.covariates.by_cell(part), part.position(item, period)
        origins = Origins(item, period - part.start[item], self.shared.position(period))
        filters = (
            self.memory.take(np.flatnonzero(keep))
            .forgotten()
            .at_origins(part, covariates, self.shared, origins)
        )

        def of(rows: slice) -> Terms:
            given = covariates[:, cell[rows]] if len(covariates) else None
            return terms(self._situation(filters[rows], period[rows], period[rows], given))

        return of

    def traits(self, targets: Targets) -> np.ndarray:
        """Give the targets' `dependence.traits`."""
        filters, item = self.memory.filters, targets.item
        lead = np.clip(targets.period - self.stop[item] + 1, 1, self.longest_lead)
        return dependence.traits(
            filters.sales[-1, item], filters.periods[item], filters.errors[:2, item], lead
        )

    def beyond_training(self, targets: Targets) -> list[str]:
        """Say which covariates have future values that training gives no ground for."""
        return summaries.beyond_training(
            self.coefficients, self.covariates, self.memory.filters.covariates, targets
        )

    def afresh(self, prior: PriorDraws | None = None) -> Self:
        """Give the one-step laws, which never see what they predict, perhaps under the `prior`."""
        return self if prior is None else self.under_prior(prior)

    def updated(self, later: LaterPeriods) -> Self:
        """Take in later periods."""
        part = later.panel
        static, covariates = self.static.updated(later), self.covariates.by_cell(part)
        prior = static.item_priors(np.arange(part.n_items))
        memory = Memory.before_data(
            prior, self.memory.half_life, self.shared.length, len(covariates)
        )
        memory.place(later.place, self.memory)
        shared = self.shared.after(part, memory.usual)
        memory.take_in(part, covariates, shared)
        top = max(self.coefficients.top, float(memory.filters.largest.max()))
        coefficients = replace(self.coefficients, top=top)
        return replace(
            self,
            static=static,
            shared=shared,
            coefficients=coefficients,
            memory=memory,
            stop=part.stop,
        )

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Everything beside the draws of the hyperparameters, as arrays."""
        shared = self.shared
        return {
            **self.static.state,
            **self.coefficients.state,
            **self.memory.filters.state("filter"),
            **self.memory.usual.state("usual"),
            **shared.sums.state("date"),
            "ladder": self.memory.half_life,
            "covariates": self.covariates.state,
            "setting": np.array(
                [shared.first, shared.length, self.longest_lead, self.trained_whole]
            ),
            "copula": self.copula,
            "model_version": np.array([2]),
        }


def restored(
    static: StaticPosterior, panel: SparsePanel, state: Mapping[str, np.ndarray]
) -> Format2Posterior:
    """Undo `Format2Posterior.state`."""
    first, length, longest_lead, whole = state["setting"].tolist()
    return Format2Posterior(
        static=static,
        coefficients=Coefficients.restored(state),
        copula=state["copula"],
        stop=panel.stop,
        memory=Memory(
            state["ladder"], Filters.restored("filter", state), Usual.restored("usual", state)
        ),
        shared=PanelFilters(panel.calendar, length, first, Surprises.restored("date", state)),
        covariates=Covariates.restored(state["covariates"]),
        longest_lead=longest_lead,
        trained_whole=bool(whole),
    )
