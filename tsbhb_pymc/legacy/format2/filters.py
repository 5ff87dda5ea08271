"""Each item's filters: TSB-HB's counts at several half-lives, and the like for errors and season.

Each uses the past alone, and advances in constant time.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.legacy.format2.panel_filters import PanelFilters, Usual
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.stepping import Batch, batches

_ERROR_MEMORY = 0.97  # a sale


@dataclass
class Filters(Bundle):
    """What is remembered of each item. Log sizes have the panel's season taken out.

    Attributes
    ----------
    alpha, beta, mu0, tau, sigma
        The item's prior.
    sales, zeros, logs
        By half-life. A zero counts for less in a slow period, and for nothing on a closed day.
    periods, squares, units, largest
        Over all time: periods seen, squared log sizes, units sold and the largest sale.
    quiet, last
        The zeros since the last sale, and its log size.
    errors
        Recent sums of absolute errors of a quick and of a slow forecast of size, and their count.
    season
        By position, the item's own departures from the panel's season: the sum and the weight for
        occurrence, and then for size.
    covariates
        By covariate and half-life, their sums. A last row sums the periods.
    """

    alpha: np.ndarray
    beta: np.ndarray
    mu0: np.ndarray
    tau: np.ndarray
    sigma: np.ndarray
    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    periods: np.ndarray
    squares: np.ndarray
    units: np.ndarray
    largest: np.ndarray
    quiet: np.ndarray
    last: np.ndarray
    errors: np.ndarray
    season: np.ndarray
    covariates: np.ndarray

    @classmethod
    def before_data(
        cls, prior: Mapping[str, np.ndarray], n_rungs: int, length: int, n_covariates: int
    ) -> "Filters":
        """Start from the items' priors."""
        n = len(prior["mu0"])
        ladder = {name: np.zeros((n_rungs, n)) for name in ("sales", "zeros", "logs")}
        plain = {
            k: np.zeros(n) for k in ("periods", "squares", "units", "largest", "quiet", "last")
        }
        shape = n_covariates and n_covariates + 1, len(HALF_LIVES), n
        return cls(
            **{name: np.array(values, float) for name, values in prior.items()},
            **ladder,
            **plain,
            errors=np.zeros((3, n)),
            season=np.zeros((4, length, n)),
            covariates=np.zeros(shape),
        )

    def at(self, items: np.ndarray, position: np.ndarray) -> "Filters":
        """Pick items, and keep of each one's season only the given position."""
        picked = {
            k: values.take(items, axis=-1) for k, values in vars(self).items() if k != "season"
        }
        return Filters(**picked, season=self.season[:, position, items])

    def _take_in_sizes(
        self, sold: np.ndarray, size: np.ndarray, log: np.ndarray, slow: np.ndarray
    ) -> None:
        """Take in sales whose log sizes, out of season, are `log` and were expected near `slow`."""
        sales, logs = self.sales[:, sold], self.logs[:, sold]
        again, always = sales[-1] > 0, (logs[-1] + 0.3 * self.mu0[sold]) / (sales[-1] + 0.3)
        quick = (logs[1] + always / 2) / (sales[1] + 0.5)
        errors = np.array([np.abs(log - quick), np.abs(log - slow), np.ones(len(sold))])
        self.errors[:, sold] = _ERROR_MEMORY * self.errors[:, sold] + again * errors
        self.squares[sold] += log**2
        self.units[sold] += size
        self.largest[sold] = np.maximum(self.largest[sold], size)
        self.last[sold] = log

    def take_in(
        self,
        usual: Usual,
        demand: np.ndarray,
        position: np.ndarray,
        shift: np.ndarray,
        fade: np.ndarray,
    ) -> None:
        """Advance one period, in which the panel's season has this `shift` of both parts."""
        length, items = self.season.shape[1], np.arange(len(demand))
        seen, sale = ~np.isnan(demand), demand > 0
        sold, factor = np.flatnonzero(sale), np.exp(shift[0])
        size, at = demand[sold], position[sold]
        log = np.log(size)
        plain, expected = log - shift[1, sold], usual.log_sizes(sold)[0]
        item_season = self.season[2, at, sold] / (self.season[3, at, sold] + 1)
        self._take_in_sizes(sold, size, plain, expected + item_season)
        if length > 1:
            settled, rate = seen & usual.settled(length), usual.rates()[0]
            p = rate * factor / (1 + rate * (factor - 1))
            departures = np.zeros((4, len(demand)))
            departures[:2] = settled * (sale - p), settled * p * (1 - p)
            sized = settled[sold] & (self.sales[-1, sold] > 0)
            departures[2:, sold] = sized * (plain - expected), sized
            kept = 0.5 ** (length / max(4 * length, 120))
            self.season[:, position, items] = kept * self.season[:, position, items] + departures
        zero = (seen & ~sale) * np.minimum(factor, 1)
        for counts in (self.sales, self.zeros, self.logs):
            counts *= fade
        self.zeros += zero
        self.sales[:, sold] += 1
        self.logs[:, sold] += plain
        self.periods += seen
        self.quiet += zero
        self.quiet[sold] = 0
        usual.take_in(seen, sold, log, length)


def _summed_in(sums: np.ndarray, values: np.ndarray, seen: np.ndarray) -> None:
    """Advance sums by column, half-life and item one period. A last row sums the periods."""
    sums *= 0.5 ** (1 / HALF_LIVES[:, None])
    sums += np.where(seen, np.vstack([values, seen]), 0)[:, None]


class Origins(NamedTuple):
    """Forecasts from inside a history: each one's item, periods seen, and target's position."""

    item: np.ndarray
    age: np.ndarray
    position: np.ndarray


@dataclass(frozen=True)
class Memory:
    """All items' filters, as of their last periods."""

    half_life: np.ndarray
    filters: Filters
    usual: Usual

    @classmethod
    def before_data(
        cls, prior: Mapping[str, np.ndarray], half_life: np.ndarray, length: int, n_covariates: int
    ) -> "Memory":
        """Start from the items' priors."""
        rate = prior["alpha"] / (prior["alpha"] + prior["beta"])
        filters = Filters.before_data(prior, len(half_life), length, n_covariates)
        return cls(half_life, filters, Usual.before_data(rate, np.array(prior["mu0"])))

    def take(self, items: np.ndarray) -> "Memory":
        """Keep some items."""
        return replace(self, filters=self.filters[items], usual=self.usual[items])

    def forgotten(self) -> "Memory":
        """Go back to the items' priors."""
        filters = self.filters
        prior = {name: getattr(filters, name) for name in ("alpha", "beta", "mu0", "tau", "sigma")}
        n_covariates = max(len(filters.covariates) - 1, 0)
        return self.before_data(prior, self.half_life, filters.season.shape[1], n_covariates)

    def place(self, items: np.ndarray, other: "Memory") -> None:
        """Put another's filters in the place of these items'."""
        self.filters[items], self.usual[items] = other.filters, other.usual

    def _steps(
        self, panel: SparsePanel, covariates: np.ndarray, shared: PanelFilters
    ) -> Iterator[tuple[Batch, int, Filters]]:
        """Take in a panel's periods, showing each batch's filters before each of its ages."""
        fade = 0.5 ** (1 / self.half_life[:, None])
        first_cell = np.cumsum(panel.length) - panel.length
        for batch in batches(panel):
            filters, usual = self.filters[batch.items], self.usual[batch.items]
            for age, active, period, demand in batch.steps():
                yield batch, age, filters
                present, position = filters[active], shared.position(period)
                shift = shared.season.shift[:, shared.known_before(period), position]
                present.take_in(usual[active], demand, position, shift, fade)
                if len(covariates):
                    cells = first_cell[batch.items[active]] + age
                    _summed_in(present.covariates, covariates[:, cells], ~np.isnan(demand))
            self.filters[batch.items], self.usual[batch.items] = filters, usual

    def take_in(self, panel: SparsePanel, covariates: np.ndarray, shared: PanelFilters) -> None:
        """Take in a panel's periods, in place. `covariates` has the covariates by cell."""
        deque(self._steps(panel, covariates, shared), maxlen=0)

    def at_origins(
        self, panel: SparsePanel, covariates: np.ndarray, shared: PanelFilters, origins: Origins
    ) -> Filters:
        """Do as `take_in`, and give the filters as they stood at each of the `origins`."""
        at_origins = self.filters.at(origins.item, origins.position)
        for batch, age, filters in self._steps(panel, covariates, shared):
            if age == 0:
                column = np.full(panel.n_items, -1)
                column[batch.items] = np.arange(len(batch.items))
                wanted = np.flatnonzero(column[origins.item] >= 0)
                wanted = wanted[np.argsort(origins.age[wanted], kind="stable")]
                edges = np.searchsorted(origins.age[wanted], np.arange(len(batch.active) + 1))
            if len(now := wanted[edges[age] : edges[age + 1]]):
                at_origins[now] = filters.at(column[origins.item[now]], origins.position[now])
        return at_origins
