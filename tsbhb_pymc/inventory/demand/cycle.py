"""What is asked of the demand over an order cycle, however its law was found.

Under periodic review, an order must cover the demand until the next one arrives: over the lead
time, and then over one review period. Where sales are lost, the lead time counts only its sales.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Supply:
    """By item and period of the lead time, the stock on hand plus all that has arrived by then.

    Nothing arrives after the last period that `through` has. Unless the supply is `watched` for a
    shortage within the lead time, the chance of one need not be worked out.
    """

    through: np.ndarray
    lost_sales: bool
    watched: bool = True

    def __getitem__(self, items: np.ndarray | slice) -> "Supply":
        return Supply(self.through[items], self.lost_sales, self.watched)

    def by_end_of(self, lead: int) -> np.ndarray:
        """Give each item's whole supply within a lead time."""
        return self.through[:, min(lead, self.through.shape[1]) - 1]

    def stretches(self, lead: int) -> list[tuple[int, int, np.ndarray]]:
        """Cut the lead time at each arrival, and give each stretch's periods and its supply."""
        arrivals = np.flatnonzero(np.diff(self.through[:, :lead]).any(axis=0)) + 1
        edges = [0, *arrivals.tolist(), lead] if lead else []
        return [(a, b, self.through[:, a]) for a, b in itertools.pairwise(edges)]


def smallest(
    enough: Callable[[np.ndarray], np.ndarray], high: np.ndarray, whole: bool
) -> np.ndarray:
    """Find by bisection the least level that is `enough`, or else give `high`."""
    high = (np.ceil(high) if whole else high) * ~enough(np.zeros(len(high)))
    low = np.zeros_like(high)
    for _ in range(int(np.log2(high.max() + 1)) + 2 if whole else 30):
        middle = (low + high) // 2 if whole else (low + high) / 2
        reached = enough(middle)
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def units_short(demand: np.ndarray, level: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Give the mean shortage, from the mean demand and the mean of what is left of a level."""
    return np.maximum(demand - level + left, 0)


class CycleDemand(ABC):
    """The law of each item's demand over one cycle. A level is stock on hand plus on order.

    Attributes
    ----------
    mean, sd : ndarray
        Of the total. The standard deviation may be that with no sale lost.
    review_demand, sale_chance : ndarray
        The mean demand of the review period, and the chance of any.
    highest : ndarray
        A level beyond which none is sought.
    shortage_before : ndarray or float
        The chance of a shortage within the lead time, if the supply is known and watched.
    """

    mean: np.ndarray
    sd: np.ndarray
    review_demand: np.ndarray
    sale_chance: np.ndarray
    highest: np.ndarray
    shortage_before: np.ndarray | float

    @abstractmethod
    def service_level(self, level: np.ndarray) -> np.ndarray:
        """Give the chance that a cycle ends without a shortage."""

    @abstractmethod
    def fill_rate(self, level: np.ndarray) -> np.ndarray:
        """Give the share of the review period's units that are met from stock."""

    @abstractmethod
    def on_hand(self, level: np.ndarray) -> np.ndarray:
        """Give the mean stock just before a delivery."""

    @abstractmethod
    def level_for_service(self, target: np.ndarray | float) -> np.ndarray:
        """Give the smallest level that reaches each item's cycle service level."""

    def outlook(self, level: np.ndarray) -> dict[str, np.ndarray]:
        """Give the service level, the fill rate and the stock on hand to expect of a level."""
        return {
            "service_level": self.service_level(level),
            "fill_rate": self.fill_rate(level),
            "on_hand": self.on_hand(level),
        }

    def outlooks(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Give the `outlook` of each of several rows of levels."""
        rows = [self.outlook(level) for level in levels]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def short(self, level: np.ndarray) -> np.ndarray:
        """Give the mean number of units short just before a delivery."""
        return units_short(self.mean, level, self.on_hand(level))

    def level_for_fill_rate(self, target: np.ndarray | float, whole: bool) -> np.ndarray:
        """Give the smallest level that reaches each item's fill rate."""
        return smallest(lambda level: self.fill_rate(level) >= target, self.highest, whole)

    def level_for(self, target: np.ndarray, by_fill_rate: bool, whole: bool) -> np.ndarray:
        """Give the smallest level that reaches a fill rate, or else a service level."""
        return (
            self.level_for_fill_rate(target, whole)
            if by_fill_rate
            else self.level_for_service(target)
        )
