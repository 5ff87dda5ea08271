"""A posterior that is nothing but draws of future demand, from any model of the user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tsbhb_pymc.laws.log_normal import LogNormal
from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance
from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.posterior.abilities import FixedPaths
from tsbhb_pymc.posterior.descriptions import Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import Draws
from tsbhb_pymc.posterior.targets import Targets

_ROUNDING = 1e-9
_KERNELS = 200
# In log sizes: the narrowest kernel, and the one that gives any size some chance.
_NARROWEST, _WIDEST = 0.02, 2.0
_QUARTILES_APART = 1.349  # standard deviations of a Normal


@dataclass(frozen=True)
class DrawnSizes:
    """The `SizeLaw` of the sales among some draws, which are by rank and row, the zeros first."""

    ordered: np.ndarray
    n_sales: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "DrawnSizes":
        return DrawnSizes(self.ordered[:, rows], self.n_sales[rows])

    def survival(self, log_size: np.ndarray) -> np.ndarray:
        """Give the share of sales whose log size is greater."""
        return ratio((self.ordered > np.exp(log_size)).sum(axis=0), self.n_sales)[None]

    def log_quantile(self, level: np.ndarray) -> np.ndarray:
        """Give the quantile of the log size; 0 in a row without a sale."""
        among_sales = np.maximum(np.ceil(level * self.n_sales - _ROUNDING), 1).astype(int)
        rank = np.minimum(len(self.ordered) - self.n_sales + among_sales, len(self.ordered)) - 1
        size = np.take_along_axis(self.ordered, np.atleast_2d(rank), axis=0)
        return np.log(np.where(size > 0, size, 1))


@dataclass(frozen=True)
class DrawnLaw(Predictive):
    """The law that gives each draw the same chance."""

    size: DrawnSizes

    @classmethod
    def of(cls, draws: np.ndarray, whole: bool) -> "DrawnLaw":
        """Make it from demand by draw and row."""
        n_sales = np.count_nonzero(draws, axis=0)
        p, mean_size = n_sales / len(draws), ratio(draws.sum(axis=0), n_sales)
        return cls(p[None], mean_size[None], DrawnSizes(np.sort(draws, axis=0), n_sales), whole)

    def quantile(self, q: float) -> np.ndarray:
        """Give the smallest draw that has this share of the draws at or below it."""
        ordered = self.size.ordered
        return ordered[max(int(np.ceil(q * len(ordered) - _ROUNDING)), 1) - 1]

    def log_density(self, y: np.ndarray, is_bound: np.ndarray | bool = False) -> np.ndarray:
        """Give it by kernel of a density estimate, since a value never drawn is not impossible."""
        n_sales, levels = self.size.n_sales, (np.arange(_KERNELS) + 0.5) / _KERNELS
        centre = self.size.log_quantile(levels[:, None])
        low, middle, high = self.size.log_quantile(np.array([[0.25], [0.5], [0.75]]))
        spread = np.minimum(centre.std(axis=0), (high - low) / _QUARTILES_APART)
        # Silverman's rule, and as much doubt as so few sales leave.
        width = 0.9 * spread * np.clip(n_sales, 1, _KERNELS) ** -0.2 + 1 / (n_sales + 1)
        widths = np.vstack([np.tile(width.clip(_NARROWEST), (_KERNELS, 1)), 0 * width + _WIDEST])
        p = (n_sales + 0.5)[None] / (len(self.size.ordered) + 1)
        kernels = LogNormal(np.vstack([centre, middle]), widths)
        return Predictive(p, self.mean_size, kernels, self.whole).log_density(y, is_bound)


@dataclass(frozen=True, kw_only=True)
class PathDraws(FixedPaths):
    """The `Posterior` of `from_predictive`.

    Attributes
    ----------
    demand : ndarray
        By draw, item and lead.
    stop : ndarray
        Each item's period at the first lead.
    whole : bool
        Whether all draws are whole numbers.
    """

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    demand: np.ndarray
    stop: np.ndarray

    varies_in_time: ClassVar[bool] = True
    drivers: ClassVar[Drivers] = Drivers()
    plug_in: ClassVar[bool] = False

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.demand)

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """The draws, for saving."""
        return {"demand": self.demand}

    def horizon(self) -> int:
        """Give the number of leads that the draws have."""
        return self.demand.shape[2]

    def at(self, targets: Targets, draw: np.ndarray | None = None) -> np.ndarray:
        """Give the targets' demand in all draws, or in some."""
        lead, n_leads = targets.period - self.stop[targets.item], self.horizon()
        if lead.max(initial=0) >= n_leads:
            raise InputError(
                f"The draws are too short: they have {counted(n_leads, 'lead')}, and this needs "
                f"{lead.max() + 1:,}. Draw further ahead, and call from_predictive again."
            )
        draw = np.arange(self.n_draws) if draw is None else draw
        return self.demand[draw[:, None], targets.item, lead]

    def law(self, targets: Targets) -> DrawnLaw:
        """Give the predictive law of each target."""
        return DrawnLaw.of(self.at(targets), self.whole)

    def effect_rows(self) -> list[EffectRows]:
        """Give no rows, as what items share stays in the user's model."""
        return []

    def parameters(self) -> dict[str, Parameter]:
        """Give none."""
        return {}

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, over all leads. Those that need a model are blank."""
        demand = self.demand[:, items].swapaxes(1, 2).reshape(-1, len(items))
        p, mean = (demand > 0).mean(axis=0)[None], demand.mean(axis=0)[None]
        names = "p_prior", "p", "p_weight", "log_size_prior", "log_size", "size_weight", "sigma"
        blank = dict.fromkeys(names, np.full(p.shape, np.nan))
        return blank | {"p": p, "size": ratio(mean, p, np.nan), "mean": mean}

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Give these draws. Within one, a sale is either sure or impossible."""
        demand = self.at(targets, draw)
        return demand * occur(1.0 * (demand > 0), rng)

    def scenarios(self, targets: Targets, periods: int) -> None:
        """Give none, since only the draws know how periods depend on one another."""
