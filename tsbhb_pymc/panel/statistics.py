"""The sufficient statistics of each item."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tsbhb_pymc.panel.sparse import SparsePanel


def ratio(
    top: np.ndarray | float, bottom: np.ndarray | float, otherwise: float = 0.0
) -> np.ndarray:
    """Divide, giving `otherwise` where the divisor is not positive."""
    quotient = np.empty(np.broadcast(top, bottom).shape)
    quotient.fill(otherwise)
    return np.divide(top, bottom, out=quotient, where=bottom > 0)


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Give the correlation of two centred arrays; 0 if either is all zeros."""
    return float(ratio(a @ b, np.sqrt((a @ a) * (b @ b))))


def spread_evenly(count: np.ndarray) -> np.ndarray:
    """Turn 0, 1, 2, ... into points that fill the unit interval evenly, in golden-ratio steps."""
    return count * (np.sqrt(5) - 1) / 2 % 1


def placed(values: np.ndarray, place: np.ndarray, size: int) -> np.ndarray:
    """Put rows at `place` in a longer array of zeros."""
    longer = np.zeros((size, *values.shape[1:]), values.dtype)
    longer[place] = values
    return longer


def moments(
    key: np.ndarray, values: np.ndarray, size: int, weight: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the count, mean and sum of squared deviations of `values` for each key."""
    count = np.bincount(key, weight, size)
    scale = 1 if weight is None else weight
    mean = ratio(np.bincount(key, scale * values, size), count)
    return count, mean, np.bincount(key, scale * (values - mean[key]) ** 2, size).astype(float)


def _run_moments(values: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the last two of `moments` for runs that stand in order, several times quicker."""
    (mean, ss), some = np.zeros((2, len(length))), length > 0
    heads = (np.cumsum(length) - length)[some]
    mean[some] = np.add.reduceat(values, heads) / length[some]
    deviation = mean.repeat(length)
    deviation -= values
    ss[some] = np.add.reduceat(np.square(deviation, out=deviation), heads)
    return mean, ss


@dataclass(frozen=True)
class ItemStats:
    """What the model needs to know of each item.

    Attributes
    ----------
    n, m : ndarray
        Observed periods, and those of them with a sale.
    log_mean, log_ss : ndarray
        Mean and sum of squared deviations of the log sizes; 0 without a sale.
    mean, ss : ndarray
        The same of the sizes themselves.
    """

    n: np.ndarray
    m: np.ndarray
    log_mean: np.ndarray
    log_ss: np.ndarray
    mean: np.ndarray
    ss: np.ndarray

    @classmethod
    def of(cls, panel: SparsePanel) -> Self:
        """Reduce a panel in one pass over its sales."""
        item, size, n = panel.item, panel.value, panel.length
        blank = np.isnan(size)
        if blank.any():
            n = n - np.bincount(item[blank], minlength=panel.n_items)
            item, size = item[~blank], size[~blank]
        return cls.of_sales(item, size, n)

    @classmethod
    def of_sales(cls, item: np.ndarray, size: np.ndarray, n: np.ndarray) -> Self:
        """Reduce sales in order of item, where the items have `n` periods."""
        m = np.diff(np.searchsorted(item, np.arange(len(n) + 1, dtype=item.dtype)))
        return cls(n, m, *_run_moments(np.log(size), m), *_run_moments(size, m))

    @classmethod
    def empty(cls, n_items: int) -> Self:
        """Give the statistics of items without data."""
        none, zeros = np.zeros(n_items, np.int64), np.zeros(n_items)
        return cls(n=none, m=none, log_mean=zeros, log_ss=zeros, mean=zeros, ss=zeros)

    @property
    def n_sizes(self) -> np.ndarray:
        """How many sizes the means are of."""
        return self.m

    @property
    def size_df(self) -> np.ndarray:
        """The degrees of freedom of `log_ss`."""
        return np.maximum(self.m - 1, 0)

    def __getitem__(self, items: np.ndarray | slice) -> Self:
        return type(self)(**{name: values[items] for name, values in vars(self).items()})

    def typical_log_size(self) -> float:
        """Give the average of the items' mean log sizes, which follows the unit of demand."""
        return float(self.log_mean.sum() / max((self.m > 0).sum(), 1))

    def among(self, place: np.ndarray, n_items: int) -> Self:
        """Put these items at `place` among others that have no data."""
        return type(self)(**{k: placed(values, place, n_items) for k, values in vars(self).items()})

    def __add__(self, other: "ItemStats") -> "ItemStats":
        """Merge two stretches of the same items, by Chan's pairwise formula."""
        share = ratio(other.m, self.m + other.m)
        log_gap, gap = other.log_mean - self.log_mean, other.mean - self.mean
        return ItemStats(
            self.n + other.n,
            self.m + other.m,
            self.log_mean + share * log_gap,
            self.log_ss + other.log_ss + self.m * share * log_gap**2,
            self.mean + share * gap,
            self.ss + other.ss + self.m * share * gap**2,
        )

    def without(self, some: "ItemStats") -> "ItemStats":
        """Take out `some` of the sales, by the same formula. Their periods stay."""
        m = self.m - some.m

        def rest(mean: np.ndarray, ss: np.ndarray, *theirs: np.ndarray) -> list[np.ndarray]:
            gap, share = mean - theirs[0], ratio(some.m, m)
            left = ss - theirs[1] - self.m * share * gap**2
            return [np.where(m > 0, mean + share * gap, 0), np.where(m > 1, left.clip(0), 0)]

        logs = rest(self.log_mean, self.log_ss, some.log_mean, some.log_ss)
        return ItemStats(self.n, m, *logs, *rest(self.mean, self.ss, some.mean, some.ss))


@dataclass(frozen=True)
class EquivalentStats(ItemStats):
    """The statistics of exact sales that say what a history with bounds does.

    A bound counts as a whole sale in `m`, but is `worth` only a part of a size.
    """

    worth: np.ndarray
    freedom: np.ndarray

    @classmethod
    def as_sold(cls, stats: ItemStats) -> "EquivalentStats":
        """Take every sale as exact."""
        return cls(**vars(stats), worth=1.0 * stats.m, freedom=1.0 * stats.size_df)

    @property
    def n_sizes(self) -> np.ndarray:
        """How many sizes the means are as good as."""
        return self.worth

    @property
    def size_df(self) -> np.ndarray:
        """The degrees of freedom of `log_ss`."""
        return self.freedom


def order_by_sales(panel: SparsePanel, stats: ItemStats | None = None) -> np.ndarray:
    """Order items by what they sold, so that a sample of them does not depend on their names.

    Ties go by when the sales came, unless just the `stats` are to be used.
    """
    sold = stats or ItemStats.of(panel)
    keys = [sold.log_ss, sold.log_mean, panel.start, sold.n, sold.m]
    if stats is None:
        when = np.sqrt(panel.period - panel.start[panel.item] + 1) * np.nan_to_num(
            panel.value, nan=-1
        )
        keys.insert(0, np.bincount(panel.item, when, panel.n_items))
    return np.lexsort(keys)
