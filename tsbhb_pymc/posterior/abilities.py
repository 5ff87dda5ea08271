"""What a fitted model can do.

Every fit has a `Posterior`. The protocols after it are abilities that only some models have. A
model names those among its bases, and whatever needs one asks for it by `offers`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol, cast

import numpy as np

from tsbhb_pymc.laws.predictive import Occur, by_chance
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.causes import Cause
from tsbhb_pymc.posterior.descriptions import Components, Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, Draws, PriorDraws
from tsbhb_pymc.posterior.forecaster import Forecaster
from tsbhb_pymc.posterior.joint import GroupedHistory, Grouping, JointLaw
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.targets import LaterPeriods, Targets


class Simulator(Forecaster, Protocol):
    """Also knows how an item's periods depend on one another."""

    @property
    def whole(self) -> bool:
        """Whether all demand so far was in whole numbers."""

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain parameters."""

    def scenarios(self, targets: Targets, periods: int) -> Scenarios | None:
        """Describe runs of so many `periods` without simulation, if the model allows it."""


class Described(Protocol):
    """Says what was estimated, for tables and diagnostics."""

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
    def drivers(self) -> Drivers:
        """The seasons and covariates that the model follows."""

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, by draw or as one row."""

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of whatever was estimated beside the groups' hyperparameters."""


class Storable(Protocol):
    """Can be saved, and put together again from a `Stored`."""

    @property
    def plug_in(self) -> bool:
        """As in `Predictive`."""

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """The arrays that are the model's own."""


class Posterior(Simulator, Described, Storable, Protocol):
    """What every fit has."""


class LooksBack(Protocol):
    """Has a model of the history, and not only of the future."""

    def looking_back(self, history: SparsePanel, most_draws: int = FORECAST_DRAWS) -> Forecaster:
        """Give the in-sample laws, of the periods of `history`."""

    def over_all_time(self) -> "Steady":
        """Give the items' posteriors under the same priors, if all their periods counted alike."""

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' own parameters once for each of the given hyperparameter draws."""

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""


class Replicator(Posterior, LooksBack, Protocol):
    """A posterior that looks back, and so can simulate its history again."""


class Steady(Replicator, Protocol):
    """One in which an item's rate and size never change."""

    @property
    def equivalent_stats(self) -> ItemStats:
        """The statistics that it rests on. A sold-out period counts for what it says."""


class HasPriors(Protocol):
    """Knows the priors behind its items."""

    def afresh(self, prior: PriorDraws | None = None) -> Replicator:
        """Give what replicates a history without having seen it, perhaps under the `prior`."""

    def priors_alone(self, group: np.ndarray) -> Posterior:
        """Give what the fitted priors alone say of the items, were they in these groups."""

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, latents integrated out."""


class Updatable(Protocol):
    """Takes in later periods and new items, and keeps its hyperparameters."""

    def usable(self, panel: SparsePanel) -> SparsePanel:
        """Give later periods as far as the model can learn from them."""
        return panel

    def updated(self, later: LaterPeriods) -> Posterior:
        """Give the posterior after them."""


class GoesStale(Protocol):
    """Can tell when updates have brought what only a new fit can learn."""

    def reasons_to_refit(self) -> list[str]:
        """Say what has happened since the fit."""


class Rewinds(Protocol):
    """Can cheaply say what it would have known earlier."""

    def as_of(self, past: SparsePanel, keep: np.ndarray) -> Simulator:
        """Give the posterior of the items that `keep` marks, had their history been `past`."""


class Divisible(Protocol):
    """Can be sent to workers, each with its own items."""

    def take(self, keep: np.ndarray) -> Posterior:
        """Keep the items that a boolean mask marks."""


class Explains(Protocol):
    """Takes a mean forecast apart."""

    def causes(self, targets: Targets, covariates: Sequence[str]) -> dict[str, Cause]:
        """Give the factors whose product is each target's mean, in their order."""


class Regresses(Protocol):
    """Forecasts by a regression."""

    def beyond_training(self, targets: Targets) -> list[str]:
        """Say what of the targets training gives no ground for."""

    def with_prior_scaled(self, power: float) -> Forecaster:
        """Give the forecasts if the coefficients' prior counted so many times."""


class KnowsStops(Protocol):
    """Allows that an item may stop selling."""

    def p_alive(self, items: np.ndarray) -> np.ndarray:
        """Give the chance that each item has not stopped for good."""


class Forgets(Protocol):
    """Counts an item's recent periods for more than its old ones."""

    def memory_spans(self) -> np.ndarray:
        """Give the periods in which half of a lasting change is followed, by part; or NaN."""


class MovesTogether(Protocol):
    """Has a part that items share over time."""

    def joint_law(
        self, targets: Targets, moments: Moments | None = None, by: GroupedHistory | None = None
    ) -> JointLaw:
        """Give how targets move together, within the groups of `by` too, from their `moments`."""

    def follows(self, grouping: Grouping) -> bool:
        """Whether the fit already has all that the items of such a group share."""

    def shocks(self, targets: Targets) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give, for each factor, the number of each target's shock and its spread by part."""

    def components(self, draw: np.ndarray, rng: np.random.Generator) -> Components:
        """Draw the parts of the catalogue's index once for each of the given draws."""

    def present_level(self) -> np.ndarray | None:
        """Give the catalogue's odds of a sale and size, against its average, if they are known."""


class FixedPaths(Protocol):
    """Is a fixed set of paths of all items, each of which counts once."""

    def horizon(self) -> int:
        """Give the number of leads that they have."""

    def at(self, targets: Targets, draw: np.ndarray | None = None) -> np.ndarray:
        """Give the targets' demand in all draws, or in some."""


def offers[Ability](posterior: Forecaster, ability: type[Ability]) -> Ability | None:
    """Give the posterior as one that has this ability, or None unless it names it as a base."""
    return cast(Ability, posterior) if ability in type(posterior).__mro__ else None
