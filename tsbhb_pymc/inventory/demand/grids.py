"""How long and how fine an item's grid must be, and how many scenarios it needs."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.laws.scenarios import Scenarios, TotalMoments
from tsbhb_pymc.panel.statistics import ratio

# Few choices of each, so that many items share a batch. An item that needs more is simulated.
_POINTS = np.array([32, 64, 96, 128, 192, 256, 384, 512, 1024, 2048, 4096])
_NODES = np.array([3, 5, 9, 16, 28])

# Totals are skewed, so a quantile is guessed at 1.5 (1 + z) standard deviations above the mean,
# where a Normal's is at z. Too short a guess costs a second pass, and no accuracy.
_SKEW_ALLOWANCE = 1.5
# A lower aim gets the grid of this one, so that the body of the law is always on it.
_LEAST_AIM = 0.9
# A rare seller's quantile is about one sale, which its standard deviation does not show.
_SALES_IN_REACH = 2
# Stand-ins for a length of 0, by which nothing can be divided.
_LEAST_REACH, _LEAST_STEP = 1e-9, 1e-300

# Moving sizes onto the grid adds a sixth of a squared step to the variance of each sale. With so
# many squared steps in the variance for each sale, that is 0.4% of the variance.
_SQUARED_STEPS_PER_SALE = 40
# So that a step is at most a few percent of the level, however wide the law.
_STEPS_IN_REACH = 64
# Where lost sales empty the shelf, the review period alone spreads the total: blur it by 0.5%.
_STEPS_IN_REVIEW_SD = 6
# Across a size's own range of two standard deviations, so that narrow sizes keep their peaks.
_STEPS_IN_SIZE_RANGE = 2
# Without demand any grid will do, and this one gets the fewest points.
_STEPS_WITHOUT_DEMAND = 16

# The quadrature's error bound is held below both a constant and a share of the chance beyond the
# aim. They are equal at an aim of 95%. The bound is loose: true errors are far smaller.
_MOST_ERROR, _MOST_ERROR_PER_MISS = 0.02, 0.4
# Keeps a share off 0 and 1, where its logarithm is of no use.
_LEAST_SHARE = 1e-9


class Grids(NamedTuple):
    """By item, the step and the numbers of points and of nodes. A number is 0 if none will do."""

    step: np.ndarray
    points: np.ndarray
    rate_nodes: np.ndarray
    size_nodes: np.ndarray


def _choice(choices: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Give the least choice that is enough, or 0."""
    return np.append(choices, 0)[np.searchsorted(choices, np.nan_to_num(needed, nan=np.inf))]


def guessed_reach(
    total: TotalMoments, review: TotalMoments, cap: np.ndarray, aim: np.ndarray
) -> np.ndarray:
    """Guess how far a grid must run to hold the quantile at `aim`.

    `cap` is the most that the lead time can sell.
    """
    sds = _SKEW_ALLOWANCE * (1 + special.ndtri(np.maximum(aim, _LEAST_AIM)))

    def reach(demand: TotalMoments) -> np.ndarray:
        sale = ratio(demand.mean, demand.sales)
        return np.maximum(demand.mean + sds * np.sqrt(demand.variance), _SALES_IN_REACH * sale)

    return np.maximum(np.minimum(reach(total), cap + reach(review)), _LEAST_REACH)


def widest_step(
    scenarios: Scenarios, total: TotalMoments, review: TotalMoments, capped: bool
) -> np.ndarray:
    """Give the widest step that does not blur the law, however far the grid runs."""
    step = np.sqrt(total.variance / (_SQUARED_STEPS_PER_SALE * np.maximum(total.sales, 1)))
    if capped:
        step = np.minimum(step, np.sqrt(review.variance) / _STEPS_IN_REVIEW_SD)
    own_sd = np.sqrt(1 - scenarios.shared)
    size_range = np.exp(scenarios.size.at_score(own_sd)) - np.exp(scenarios.size.at_score(-own_sd))
    return np.minimum(step, size_range.min(axis=0) / _STEPS_IN_SIZE_RANGE)


def _nodes(between: np.ndarray, within: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """Each node cuts the error by about the share of the variance that is `between`."""
    share = ratio(between, between + within).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
    error = np.minimum(_MOST_ERROR, _MOST_ERROR_PER_MISS * (1 - aim))
    return _choice(_NODES, np.log(error) / np.log(share))


def chosen_grids(
    scenarios: Scenarios,
    total: TotalMoments,
    widest: np.ndarray,
    reach: np.ndarray,
    aim: np.ndarray,
) -> Grids:
    """Give grids that run to `reach`, in steps no wider than `widest` unless those are units."""
    step = np.maximum(np.minimum(widest, reach / _STEPS_IN_REACH), _LEAST_STEP)
    step = np.where(total.mean > 0, step, reach / _STEPS_WITHOUT_DEMAND)
    if scenarios.whole:
        step = 2 ** np.floor(np.log2(np.maximum(step, 1)))
    within = np.maximum(total.variance - total.of_rate - total.of_size, 0)
    # A long tail swells the variance within, and hides how far the body moves with the size. So
    # the share is also judged on the scale of normal scores, for half of the expected sales.
    shared = scenarios.shared.max(axis=0)
    of_scores = within * shared / (1 - shared) * total.sales.clip(1) / 2
    return Grids(
        step=step,
        points=np.where(scenarios.faithful, _choice(_POINTS, reach / step + 1), 0),
        rate_nodes=_nodes(total.of_rate, within, aim),
        size_nodes=_nodes(np.maximum(total.of_size, of_scores), within, aim),
    )
