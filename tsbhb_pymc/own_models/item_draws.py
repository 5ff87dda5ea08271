"""A posterior that is nothing but draws of each item's own parameters, from a user's model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tsbhb_pymc.laws.log_normal import LogNormal
from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.abilities import Explains, LooksBack
from tsbhb_pymc.posterior.causes import Cause
from tsbhb_pymc.posterior.descriptions import Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, Draws, evenly, thinned
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.static.causes import static_causes
from tsbhb_pymc.static.posterior import replicated
from tsbhb_pymc.static.scenarios import matched
from tsbhb_pymc.static.size import SizePosterior

# Nothing is integrated out here, so forecasts need many more draws than `FORECAST_DRAWS`.
_MOST_DRAWS = 4000


@dataclass(frozen=True, kw_only=True)
class ItemDraws(LooksBack, Explains):
    """The `Posterior` of `from_posterior`. `state` has p, mu and item_sigma by draw and item."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    state: Mapping[str, np.ndarray]
    ids: np.ndarray

    varies_in_time: ClassVar[bool] = False
    drivers: ClassVar[Drivers] = Drivers()
    plug_in: ClassVar[bool] = True

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.state["p"])

    @property
    def equivalent_stats(self) -> ItemStats:
        """The statistics of the sales, as nothing is known of how the model took bounds."""
        return self.stats

    def _of(self, items: np.ndarray, draw: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[draw[:, None], items] for name, values in self.state.items()}

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        drawn = self._of(targets.item, evenly(self.n_draws, _MOST_DRAWS))
        size = LogNormal(drawn["mu"], drawn["item_sigma"])
        return Predictive(drawn["p"], size.mean(), size, plug_in=True)

    def over_all_time(self) -> "ItemDraws":
        """Give these draws, in which nothing changes."""
        return self

    def effect_rows(self) -> list[EffectRows]:
        """Give no rows, as what items share stays in the user's tree."""
        return []

    def parameters(self) -> dict[str, Parameter]:
        """Give the items' draws."""
        return {name: Parameter(draws, "item", self.ids) for name, draws in self.state.items()}

    def looking_back(self, history: SparsePanel, most_draws: int = FORECAST_DRAWS) -> "ItemDraws":
        """Give the in-sample laws, which are those of the future."""
        if most_draws >= FORECAST_DRAWS:
            return self
        return replace(self, state=thinned(self.state))

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`. Those that describe a prior are blank."""
        drawn = self._of(items, evenly(self.n_draws, _MOST_DRAWS))
        law, blank = self.law(Targets(items, items)), np.full((1, len(items)), np.nan)
        return {
            "p_prior": blank,
            "p": drawn["p"],
            "p_weight": blank,
            "log_size_prior": blank,
            "log_size": drawn["mu"],
            "size_weight": blank,
            "sigma": drawn["item_sigma"],
            "size": law.point_size()[None],
            "mean": law.mean()[None],
        }

    def causes(self, targets: Targets, covariates: Sequence[str]) -> dict[str, Cause]:
        """Give each item's own average, and what the model makes of its rate and its sizes."""
        return static_causes(self, targets)

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Give the items' own parameters at the given draws."""
        return self._of(items, draw)

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw."""
        drawn = self._of(targets.item, draw)
        sold, demand = occur(drawn["p"], rng), np.zeros(drawn["p"].shape)
        demand[sold] = rng.lognormal(drawn["mu"][sold], drawn["item_sigma"][sold])
        return demand

    def scenarios(self, targets: Targets, periods: int) -> Scenarios:
        """Describe the items whose draws are so close together that their shape cannot matter."""
        drawn = self._of(targets.item[::periods], evenly(self.n_draws, 1000))
        p, mu, variance = drawn["p"], drawn["mu"], drawn["item_sigma"] ** 2
        scenarios = matched(p, 0 * p, SizePosterior(mu, 0 * mu, variance, 0 * mu), self.whole)
        sales = periods * p.mean(axis=0)
        close = periods**2 * p.var(axis=0) <= 0.1 * sales * (1 - p.mean(axis=0)) + 1e-12
        close &= np.maximum(sales, 1) * mu.var(axis=0) <= 0.1 * variance.mean(axis=0)
        return replace(scenarios, faithful=scenarios.faithful & close)

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""
        return replicated(self.stats.n[items], self._of(items, draw), rng)
