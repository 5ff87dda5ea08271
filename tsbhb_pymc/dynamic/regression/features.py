"""What an item's filters say as of an origin, under the symbols of docs/models/equations.md."""

from functools import cached_property

import numpy as np
from scipy import special

from tsbhb_pymc.dynamic.items import own_prior
from tsbhb_pymc.dynamic.items.filters import ALL_TIME_WORTH
from tsbhb_pymc.dynamic.items.own_season import credibility, share_of, typical_depth
from tsbhb_pymc.dynamic.regression.inputs import Inputs
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static import size
from tsbhb_pymc.static.occurrence import occurrence_probability

_VARIANCE_PRIOR_DF = 20  # the paper's
_LEAST_SIGMA = 0.03  # of log sizes, in a group that always sells the same
_HIDDEN_VARIANCE = 0.03  # what rounding may hide, in squared units
_CHANCES = (1e-9, 1 - 1e-6)  # which keep log odds finite
_HALF_COUNT = 0.5  # Jeffreys' prior
_MEAN_ABSOLUTE_Z = np.sqrt(2 / np.pi)
_NO_SALES = 1e-3  # a faded count of sales below which the last sale's season is forgotten


class Features:
    """Arrays by origin. Those of a ladder have a row for each half-life, and last for all time.

    Attributes
    ----------
    base_log_odds, base_log_size, base_log_sd : ndarray
        What `TSBHB` would forecast from the all-time sums.
    chance, log_odds : ndarray
        The item's own all-time chance of a sale, with `TSBHB`'s as one more period.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.items = items = inputs.items
        self.cycles = {name: items[name] for name in inputs.cycles}
        self.sales, self.zeros, self.logs = (
            np.ascontiguousarray(sums[:, : len(inputs.half_life)].T)
            for sums in (items.sales, items.zeros, items.logs)
        )
        self.n_sales = n_sales = self.sales[-1]
        n_periods = n_sales + self.zeros[-1]
        alpha, beta = own_prior.rate_prior(items, n_sales, n_periods)
        base = occurrence_probability(n_periods, n_sales, alpha, beta).clip(*_CHANCES)
        self.chance = ((n_sales + base) / (n_periods + 1)).clip(*_CHANCES)
        self.base_log_odds, self.log_odds = special.logit(base), special.logit(self.chance)

        self.sigma = np.maximum(items.sigma, _LEAST_SIGMA)
        scatter = np.maximum(items.squares - ratio(self.logs[-1] ** 2, n_sales), 0)
        variance = size.item_variance(n_sales, scatter, self.sigma, _VARIANCE_PRIOR_DF)
        mean = ratio(self.logs[-1], n_sales)
        tau = own_prior.size_spread(items, n_sales, mean, variance)
        posterior = size.size_posterior(n_sales, mean, variance, items.mu0, tau)
        hidden = inputs.whole * _HIDDEN_VARIANCE * np.exp(-2 * posterior.mean.clip(0))
        self.base_log_size = posterior.mean
        self.base_log_sd = np.log(size.predictive_log_variance(posterior) + hidden) / 2

    @cached_property
    def rates(self) -> np.ndarray:
        """The ladder of recent log odds against the all-time ones, and those against `TSBHB`'s."""
        periods = self.sales + self.zeros
        sales = (self.sales + _HALF_COUNT) / (periods * self.chance + _HALF_COUNT)
        zeros = (self.zeros + _HALF_COUNT) / (periods * (1 - self.chance) + _HALF_COUNT)
        return np.vstack([np.log(sales / zeros)[:-1], self.log_odds - self.base_log_odds])

    @cached_property
    def shares(self) -> dict[str, np.ndarray]:
        """By cycle, the share of the variance of log sizes that repeats."""
        return {name: share_of(cycle) for name, cycle in self.cycles.items()}

    def foretold(self, cycle: str) -> np.ndarray:
        """Give the ladder of what a cycle's bins foretold of the item's sales, on average."""
        return self.cycles[cycle].past.T[: len(self.sales)] / (self.sales + ALL_TIME_WORTH)

    @cached_property
    def seasonal(self) -> np.ndarray:
        """The ladder of how much of the mean log size the item's own cycles credibly explain."""
        total = np.zeros_like(self.sales)
        for name, cycle in self.cycles.items():
            depth = typical_depth(cycle.depth, cycle.pairs)
            total += credibility(self.shares[name], depth) * self.foretold(name)
        return total

    @cached_property
    def sizes(self) -> np.ndarray:
        """The ladder of recent mean log sizes against `TSBHB`'s, less the item's cycles."""
        departures = self.logs - self.sales * self.base_log_size
        return departures / (self.sales + ALL_TIME_WORTH) - self.seasonal

    @cached_property
    def last_sale(self) -> np.ndarray:
        """The same of the last sale alone."""
        seasonal = self.seasonal[0] * (self.sales[0] + ALL_TIME_WORTH) / (self.sales[0] + _NO_SALES)
        return np.where(self.n_sales > 0, self.items.last - self.base_log_size - seasonal, 0)

    @cached_property
    def forgotten(self) -> np.ndarray:
        """By part, how far changes have moved its all-time log odds and log size."""
        zeros, logs = self.items.forgotten.T
        remembered = np.maximum(self.zeros[-1] - zeros, 0)
        of_odds = np.log((remembered + _HALF_COUNT) / (self.zeros[-1] + _HALF_COUNT))
        return np.array([of_odds, ratio(logs, self.n_sales)])

    @cached_property
    def log_size(self) -> np.ndarray:
        """The item's log size against its prior's."""
        return self.base_log_size - self.items.mu0

    @cached_property
    def few_sales(self) -> np.ndarray:
        """The standard error of a mean of its sales, in standard deviations."""
        return (self.n_sales + 1) ** -0.5

    @cached_property
    def lumpiness(self) -> np.ndarray:
        """The log of its mean size over its geometric mean."""
        mean = (self.items.units + np.exp(self.base_log_size)) / (self.n_sales + 1)
        return np.log(mean) - self.base_log_size

    @cached_property
    def log_errors(self) -> np.ndarray:
        """The log mean absolute errors of its quick and its slow level."""
        errors = np.array([self.items.quick_errors, self.items.slow_errors])
        return np.log((errors + self.sigma / 2) / (self.items.n_errors + 1))

    @cached_property
    def errors(self) -> np.ndarray:
        """The same against what `TSBHB` expects."""
        return self.log_errors - self.base_log_sd - np.log(_MEAN_ABSOLUTE_Z)

    @cached_property
    def spread(self) -> np.ndarray:
        """The log of `TSBHB`'s standard deviation over its prior's."""
        return self.base_log_sd - np.log(self.sigma)
