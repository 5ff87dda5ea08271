"""What a fit knows, whichever model and method made it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.hierarchy.design import Design

Draws = Mapping[str, np.ndarray]  # each hyperparameter, by draw and group

# Hyperparameter uncertainty is a small part of a forecast's, so more draws change nothing.
FORECAST_DRAWS = 400
_CHUNK = 1_000_000


def evenly(n_draws: int, most: int = FORECAST_DRAWS) -> np.ndarray:
    """Choose at most so many draws, evenly spaced."""
    return np.linspace(0, n_draws, min(most, n_draws), endpoint=False).astype(int)


def in_turn(n_draws: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `n` draws at random, and none again before all have had their turn."""
    return np.resize(rng.permutation(n_draws), n)


def thinned(draws: Draws, most: int = FORECAST_DRAWS) -> Draws:
    """Keep the draws that `evenly` chooses."""
    keep = evenly(len(next(iter(draws.values()))), most)
    return {name: values[keep] for name, values in draws.items()}


def natural(draws: Draws) -> dict[str, np.ndarray]:
    """Replace the mean and concentration of occurrence by alpha and beta."""
    rest = dict(draws)
    mean, concentration = rest.pop("p_mean"), rest.pop("concentration")
    return {"alpha": mean * concentration, "beta": (1 - mean) * concentration} | rest


def sampled_names(draws: Iterable[str]) -> tuple[str, ...]:
    """Name the hyperparameters that have priors."""
    return ("p_mean", "concentration", *(name for name in draws if name not in ("alpha", "beta")))


class PriorDraws(Protocol):
    """A source of draws from a fit's priors."""

    def __call__(self, name: str, *shape: int) -> np.ndarray:
        """Draw, by draw and `shape`, from the prior of this name; "z" is standard Normal."""


def group_draws(prior: PriorDraws, like: Draws) -> Draws:
    """Draw the hyperparameters of the groups that `like` has from their priors."""
    n_groups = like["alpha"].shape[1]
    return natural({name: prior(name, n_groups) for name in sampled_names(like)})


def chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows into runs that stay small in memory when each row takes `width` numbers."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, max(n_rows, 1), step))


Occur = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def by_chance(p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Decide which periods have a sale."""
    return rng.random(p.shape) < p


@dataclass(frozen=True)
class Targets:
    """Periods to predict: each one's item, period number and covariates."""

    item: np.ndarray
    period: np.ndarray
    covariates: Mapping[str, np.ndarray] | None = None  # None leaves them at their usual values

    def __len__(self) -> int:
        return len(self.item)

    def __getitem__(self, rows: np.ndarray | slice) -> "Targets":
        covariates = self.covariates and {name: x[rows] for name, x in self.covariates.items()}
        return Targets(self.item[rows], self.period[rows], covariates)


def observed_periods(
    history: SparsePanel, items: np.ndarray
) -> tuple[Targets, np.ndarray, np.ndarray]:
    """List these items' observed periods, with their demand and their place in `items`."""
    item, period, demand = history.take(history.marked(items)).cells()
    seen, order = ~np.isnan(demand), np.argsort(items)
    return Targets(items[order][item], period)[seen], demand[seen], order[item[seen]]


class EffectRows(NamedTuple):
    """One kind of effect that items share. Arrays are by part (occurrence, size) and term."""

    effect: str
    terms: list[str]
    value: np.ndarray
    sd: np.ndarray | float = np.nan


class Parameter(NamedTuple):
    """Draws of a parameter that is not by group: one value a draw, or one for each label."""

    draws: np.ndarray
    dimension: str | None = None
    labels: Sequence[Any] | np.ndarray = ()
    log_prior: np.ndarray | None = None  # where the prior is not one that a user can set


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


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What a saved `Posterior` is put together from."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    plug_in: bool
    state: Mapping[str, np.ndarray]
    panel: SparsePanel

    @property
    def common(self) -> dict[str, Any]:
        """The fields that every kind of posterior has."""
        return {"stats": self.stats, "group": self.group, "draws": self.draws, "whole": self.whole}


def laws(posterior: Forecaster, targets: Targets) -> Iterator[tuple[slice, Predictive]]:
    """Give the targets' laws a chunk at a time."""
    n_draws = min(posterior.n_draws, FORECAST_DRAWS)
    for rows in chunks(len(targets), n_draws):
        yield rows, posterior.law(targets[rows])


def summarise(posterior: Forecaster, targets: Targets, quantiles: list[float]) -> np.ndarray:
    """Give rows of means, chances of a sale and each quantile, with a column for each target."""
    if not posterior.varies_in_time:
        asked = np.bincount(targets.item) > 0
        items, place = np.flatnonzero(asked), (np.cumsum(asked) - 1)[targets.item]
        targets = Targets(items, np.zeros_like(items))
    summary = np.empty((2 + len(quantiles), len(targets)))
    for rows, law in laws(posterior, targets):
        summary[:, rows] = [law.mean(), law.probability(), *map(law.quantile, quantiles)]
    # Root finding must not let near-equal levels cross.
    summary[2:] = np.maximum.accumulate(summary[2:], axis=0)
    return summary if posterior.varies_in_time else summary.take(place, axis=1)
