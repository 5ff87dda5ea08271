"""What one item's counts say of its rate and size. `rung` is a half-life's place on the ladder."""

from typing import NamedTuple

from tsbhb_pymc.dynamic.compiling import scalar
from tsbhb_pymc.dynamic.items.filters import ALL_TIME_WORTH
from tsbhb_pymc.dynamic.items.records import Record

SLOW = 2  # the rung of the half-life of 16 periods
_PRIOR_WORTH = 0.3  # in sales, of the prior to the all-time mean of log sizes
_LEAST_CHANCE = 1e-12  # of a sale, and of none, where no item has ever had one


class Period(NamedTuple):
    """One period of an item, with the shared part and the covariates taken out.

    Attributes
    ----------
    zeros : float
        What it adds to the periods without a sale: less on a slow date, and more on a busy one. A
        sale adds some, too, if its period is worth several by the item's own pattern.
    misses : float
        The same, but for that pattern.
    log_size, doubt : float
        Of a sale, and the variance that a bound leaves of it.
    units : float
        The demand as it was, or as is expected above a bound.
    quick_error, slow_error : float
        The absolute errors of the log size, against a quick and a slow level.
    """

    seen: bool
    sold: bool
    zeros: float
    misses: float
    log_size: float
    doubt: float
    units: float
    quick_error: float
    slow_error: float


@scalar
def all_time_chance(item: Record, rules: Record) -> float:
    """Give the share of periods with a sale, with the prior's as one more period."""
    sales, zeros = item.sales[rules.always], item.zeros[rules.always]
    chance = (sales + item.alpha / (item.alpha + item.beta)) / (sales + zeros + 1)
    return min(max(chance, _LEAST_CHANCE), 1 - _LEAST_CHANCE)


@scalar
def chance_of_sale(item: Record, rules: Record, rung: int) -> float:
    """Give the chance of a sale on an average date, shrunk toward the all-time chance."""
    sales = item.sales[rung] + all_time_chance(item, rules)
    return sales / (item.sales[rung] + item.zeros[rung] + 1)


@scalar
def all_time_level(item: Record, rules: Record) -> float:
    """Give the mean log size, shrunk toward the prior's."""
    sales, logs = item.sales[rules.always], item.logs[rules.always]
    return (logs + _PRIOR_WORTH * item.mu0) / (sales + _PRIOR_WORTH)


@scalar
def level(item: Record, rules: Record, rung: int) -> float:
    """Give the recent mean log size, shrunk toward the all-time one."""
    logs = item.logs[rung] + ALL_TIME_WORTH * all_time_level(item, rules)
    return logs / (item.sales[rung] + ALL_TIME_WORTH)
