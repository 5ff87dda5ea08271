"""What a fit knows, whichever model and method made it."""

from collections.abc import Mapping
from typing import Protocol, Self

import numpy as np

from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, Draws, EffectRows, Parameter, PriorDraws
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.static.hierarchy.design import Design


class Forecaster(Protocol):
    """Anything that gives periods their predictive laws."""

    @property
    def n_draws(self) -> int:
        """The number of draws. Empirical Bayes is the case of one."""

    @property
    def varies_in_time(self) -> bool:
        """Whether an item's law differs between periods."""

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""


class Posterior(Forecaster, Protocol):
    """Item statistics and hyperparameter draws."""

    @property
    def stats(self) -> ItemStats:
        """Each item's plain statistics."""

    @property
    def group(self) -> np.ndarray:
        """Each item's group."""

    @property
    def draws(self) -> Draws:
        """The groups' hyperparameters."""

    @property
    def design(self) -> Design | None:
        """The levels and scalings of a `Hierarchy`, if there is one."""

    @property
    def plug_in(self) -> bool:
        """As in `Predictive`."""

    @property
    def whole(self) -> bool:
        """Whether all demand so far was in whole numbers."""

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Whatever else must be saved."""

    @property
    def season_length(self) -> int:
        """Periods in the model's season; 1 if it has none."""

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of whatever was estimated beside the groups' hyperparameters."""

    def looking_back(self, history: SparsePanel, most_draws: int = FORECAST_DRAWS) -> Forecaster:
        """Give the in-sample laws, of the periods of `history`."""

    def over_all_time(self) -> "Posterior":
        """Give the items' posteriors under the same priors, if all their periods counted alike."""

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, by draw or as one row."""

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' own parameters once for each of the given hyperparameter draws."""

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain parameters."""

    def scenarios(self, targets: Targets, periods: int) -> Scenarios | None:
        """Describe runs of so many `periods` without simulation, if the model allows it."""

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""

    def afresh(self, prior: PriorDraws | None = None) -> "Posterior":
        """Give what replicates a history without having seen it, perhaps under the `prior`."""

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, latents integrated out."""

    def advance(self, part: SparsePanel, place: np.ndarray, group: np.ndarray) -> Self:
        """Take in later periods. The known items stand at `place` among those of `part`."""
