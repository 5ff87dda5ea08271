"""Like-for-like indices: each date's effect in ``demand = item x date``, from sums over items.

There are three measures. `units` weighs items by what they sell, and follows the total.
`occurrence` is a Mantel-Haenszel log odds ratio, and `size` a precision-weighted mean of log sizes.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio

MEASURES = ("occurrence", "size", "units")
OCCURRENCE, SIZE, UNITS = range(3)
UNOBSERVED = 1e6  # the sampling variance of a date that says nothing; any vast number would do
# Chosen: so many sales fail to come by chance less than once in twenty thousand times.
MISSED_SALES = 10
HALF_A_SALE = 0.5  # Haldane's correction, which keeps the log odds of no sale finite
SURELY_A_CULL = 1.0  # chosen: a log Bayes factor
_DEEP, _DATES_TO_SHOW = 0.6, 6  # chosen: a share of the sales due; and dates in which a cull shows
_GIVEN = ("reference", "cull", "centre")  # the fields of `Tallies` that are no sums
_LEAST_NOISE = 1e-8  # chosen: or an exact index of units would have no variance
_LEAST_BEND = 0.01  # chosen: it keeps the log of no units finite, however small the noise
_ODDS_OF_A_STOP = 0.01  # chosen: after a sale, that the item stops or goes out of season


def chance_selling(missed: Any) -> Any:
    """Give the chance that an item is selling at all, if its run of zeros is `missed` unlikely."""
    chance = np.exp(-missed)
    return chance / (chance + _ODDS_OF_A_STOP * (1 - chance))


@dataclass
class Baselines(Bundle):
    """Faded sums by item, with the dates' effects taken out, which say what is usual for it.

    Attributes
    ----------
    odds, missed : ndarray
        The item's odds of a sale as of its last one, and minus the log chance of its zeros since.
    """

    sales: np.ndarray
    zeros: np.ndarray
    n_sizes: np.ndarray
    log_sizes: np.ndarray
    size_squares: np.ndarray
    units: np.ndarray
    exposure: np.ndarray
    periods: np.ndarray
    odds: np.ndarray
    missed: np.ndarray
    covariates: np.ndarray  # by column

    @classmethod
    def before_data(cls, n_items: int, n_covariates: int) -> "Baselines":
        """Give sums of nothing."""
        return cls.of_zeros(n_items, covariates=np.zeros((n_covariates, n_items)))

    @property
    def usual_units(self) -> np.ndarray:
        """Each item's units on a date whose index is 0."""
        return ratio(self.units, self.exposure)

    @property
    def selling(self) -> np.ndarray:
        """Each item's weight in the index."""
        return chance_selling(self.missed)


@dataclass
class Tallies(Bundle):
    """Sums over items, by level and date, which add up over parts of a panel.

    Attributes
    ----------
    observed, expected : ndarray
        By measure, the two sums whose ratio gives the date's effect.
    weight, covariates : ndarray
        By measure, the items' weights, and by column the weighted sums of their covariates.
    concentration, squares : ndarray
        What the sampling variance of units is proportional to, and the squared errors.
    items, sales, expected_sales : ndarray
        How many items were observed, how many sold, and how many usually would.
    reference, cull, centre : ndarray
        What the sums were taken under, which does not add up: by measure, the recent effect; the
        evidence that silent items have stopped together; and the departure that most sizes share.
    """

    observed: np.ndarray
    expected: np.ndarray
    weight: np.ndarray
    covariates: np.ndarray
    concentration: np.ndarray
    squares: np.ndarray
    items: np.ndarray
    sales: np.ndarray
    expected_sales: np.ndarray
    reference: np.ndarray
    cull: np.ndarray
    centre: np.ndarray

    @classmethod
    def none(cls, n_levels: int, n_dates: int, n_covariates: int) -> "Tallies":
        """Give sums of nothing."""
        shape = n_levels, n_dates
        observed, expected, weight = np.zeros((3, len(MEASURES), *shape))
        covariates = np.zeros((n_covariates, len(MEASURES), *shape))
        reference = np.full((len(MEASURES), *shape), np.nan)
        return cls.of_zeros(
            shape,
            observed=observed,
            expected=expected,
            weight=weight,
            covariates=covariates,
            reference=reference,
        )

    def __add__(self, other: "Tallies") -> "Tallies":
        sums = {name: mine + getattr(other, name) for name, mine in vars(self).items()}
        return Tallies(**sums | {name: getattr(self, name) for name in _GIVEN})

    def misread(self) -> np.ndarray:
        """Mark the deep falls that led up to a cull, and were taken for a fall of all items."""
        is_cull, misread = self.cull > SURELY_A_CULL, np.zeros(self.cull.shape, bool)
        is_fall = (self.sales < _DEEP * self.expected_sales) & ~is_cull
        for _ in range(_DATES_TO_SHOW if is_cull.any() else 0):
            misread[:, :-1] = is_fall[:, :-1] & (is_cull | misread)[:, 1:]
        return misread

    def occurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the log odds ratio of a sale, and its sampling variance."""
        up, down = self.observed[OCCURRENCE], self.expected[OCCURRENCE]
        effect = self.reference[OCCURRENCE] + np.log((up + HALF_A_SALE) / (down + HALF_A_SALE))
        return effect, np.minimum(ratio(2, up + down, UNOBSERVED), UNOBSERVED)

    def size(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the effect on the log size, and its sampling variance."""
        precision = self.expected[SIZE]
        effect = self.reference[SIZE] + ratio(self.observed[SIZE], precision)
        return effect, np.minimum(ratio(1, precision, UNOBSERVED), UNOBSERVED)

    def units_factor(self) -> np.ndarray:
        """Give the units sold, over those that are usual for the same items."""
        usual = self.expected[UNITS]
        return np.where(
            usual > 0, ratio(self.observed[UNITS], usual), np.exp(self.reference[UNITS])
        )

    def scatter(self) -> np.ndarray:
        """Give the squared errors of units so far, over what they are proportional to."""
        due = self.concentration * np.exp(2 * self.reference[UNITS])
        return ratio(self.squares.cumsum(axis=-1), due.cumsum(axis=-1))

    def units(self, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the effect on the log of units, and its sampling variance.

        Where sales are few the log gives way to a straight line, so that none is no outlier.
        """
        recent, usual = self.reference[UNITS], self.expected[UNITS]
        noise = ratio(scatter * self.concentration, usual**2, UNOBSERVED)
        noise = noise.clip(_LEAST_NOISE, UNOBSERVED)
        bend, rise = 1 + np.maximum(noise, _LEAST_BEND), self.units_factor() / np.exp(recent) - 1
        return recent + bend * np.log1p(rise / bend), noise


class Readings(NamedTuple):
    """By measure, level and date: an index, its sampling variance and, last, mean covariates."""

    value: np.ndarray
    noise: np.ndarray
    covariates: np.ndarray


@dataclass(frozen=True)
class Index:
    """The tallies of one factor's levels on every date from `first`. The catalogue is one level."""

    first: int
    tallies: Tallies

    @classmethod
    def before_data(cls, n_levels: int, n_covariates: int) -> "Index":
        """Give an index without dates."""
        return cls(0, Tallies.none(n_levels, 0, n_covariates))

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.tallies.sales)

    @property
    def periods(self) -> np.ndarray:
        """The dates."""
        return self.first + np.arange(self.tallies.sales.shape[1])

    def readings(self, since: int = 0) -> Readings:
        """Give the indices, but for those of the first `since` dates."""
        tallies, scatter = self.tallies[since:], self.tallies.scatter()[:, since:]
        measures = tallies.occurrence(), tallies.size(), tallies.units(scatter)
        value, noise = np.array(measures).swapaxes(0, 1)
        noise[[OCCURRENCE, UNITS]] = np.where(
            self.tallies.misread()[:, since:], UNOBSERVED, noise[[OCCURRENCE, UNITS]]
        )
        # The first date defines zero, as precisely as the next is known.
        if not since and noise.shape[-1] > 1:
            noise[..., 0] = noise[..., 1]
        covariates = ratio(tallies.covariates, tallies.weight)
        return Readings(value, noise, covariates.transpose(1, 2, 3, 0))

    def covering(self, panel: SparsePanel) -> "Index":
        """Give a copy that also has a panel's dates."""
        some, held = panel.length > 0, self.periods
        ends = np.concatenate([panel.start[some], panel.stop[some] - 1, held[:1], held[-1:]])
        first, n_dates = int(ends.min()), int(np.ptp(ends)) + 1
        tallies = Tallies.none(self.n_levels, n_dates, len(self.tallies.covariates))
        if len(held):
            tallies[held[0] - first : held[-1] + 1 - first] = self.tallies
        return Index(first, tallies)

    def emptied(self) -> "Index":
        """Give the same dates, and what their sums were taken under, without any item."""
        n_covariates = len(self.tallies.covariates)
        none = Tallies.none(self.n_levels, len(self.periods), n_covariates)
        given = {name: getattr(self.tallies, name).copy() for name in _GIVEN}
        return Index(self.first, replace(none, **given))

    def __add__(self, other: "Index") -> "Index":
        return Index(self.first, self.tallies + other.tallies)
