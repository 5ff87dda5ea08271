"""How one period advances what one item remembers of its covariates.

Its departure from each common slope is a Normal belief that every period sharpens, apart from the
others' (Graepel et al., 2010).
"""

from math import exp
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel, scalar
from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.dynamic.items.filters import sd_from_errors
from tsbhb_pymc.dynamic.items.levels import SLOW, Period, chance_of_sale
from tsbhb_pymc.dynamic.items.records import Record

_FADE = 0.5 ** (1 / HALF_LIVES)
_LONGEST_SHIFT = 3.0  # of the log odds or the log size

scalar(sd_from_errors)


class ItemCovariates(NamedTuple):
    """One item's covariates.

    Attributes
    ----------
    sums : ndarray
        By half-life and column. A last column sums the periods.
    slopes, common : ndarray
        By column, the item's departures; and by part and column, the slopes that they are from.
    away : ndarray
        By column, room for how far the period's value lies from the item's usual one.
    """

    sums: np.ndarray
    slopes: np.recarray
    common: np.ndarray
    away: np.ndarray


@scalar
def measure(covariates: ItemCovariates, values: np.ndarray, has_past: bool) -> None:
    """Find how far a period's values lie from the item's all-time means."""
    all_time = covariates.sums[-1]
    for column in range(len(values)):
        usual = all_time[column] / all_time[-1] if has_past else values[column]
        covariates.away[column] = values[column] - usual


@scalar
def covariate_effect(covariates: ItemCovariates, part: int) -> float:
    """Give what the measured values add to the log odds or to the log size."""
    effect = 0.0
    for column in range(len(covariates.away)):
        slope = covariates.common[part, column] + covariates.slopes[column]["mean"][part]
        effect += slope * covariates.away[column]
    return min(max(effect, -_LONGEST_SHIFT), _LONGEST_SHIFT)


@scalar
def sharpen(covariates: ItemCovariates, part: int, score: float, information: float) -> None:
    """Update the Normal beliefs about a part's slopes, from a likelihood's slope and curvature."""
    slopes, away, doubt = covariates.slopes, covariates.away, 0.0
    for column in range(len(away)):
        doubt += slopes[column]["variance"][part] * away[column] ** 2
    damping = 1 / (1 + information * doubt)
    for column in range(len(away)):
        reach = slopes[column]["variance"][part] * away[column]
        slopes[column]["mean"][part] += reach * score * damping
        slopes[column]["variance"][part] -= reach**2 * information * damping


@scalar
def learn_slopes(
    item: Record, rules: Record, covariates: ItemCovariates, now: Period, odds_shift: float
) -> None:
    """Learn the item's own slopes from what the covariates' effects have left unexplained."""
    rung = min(SLOW, rules.always - 1)
    chance = chance_of_sale(item, rules, rung)
    odds = chance * exp(odds_shift)
    p = odds / (odds + 1 - chance)
    sharpen(covariates, 0, 1 - p if now.sold else -p, p * (1 - p))
    n_sizes = item.sales[rung]
    if now.sold and n_sizes > 0:
        sd = sd_from_errors(item.slow_errors, item.n_errors, item.sigma)
        information = n_sizes / (n_sizes + 1) / sd**2
        sharpen(
            covariates, 1, information * (now.log_size - item.logs[rung] / n_sizes), information
        )


@scalar
def sum_in(sums: np.ndarray, values: np.ndarray, seen: bool) -> None:
    """Let the sums fade, and add the values of a period that was observed."""
    for life in range(len(_FADE)):
        for column in range(len(values)):
            sums[life, column] = _FADE[life] * sums[life, column] + (values[column] if seen else 0)
        sums[life, -1] = _FADE[life] * sums[life, -1] + (1 if seen else 0)


@kernel
def find_novelty(
    sums: np.ndarray, length: np.ndarray, values: np.ndarray, seen: np.ndarray, novelty: np.ndarray
) -> None:
    """Advance items' sums through runs of cells, and measure each value from its recent mean."""
    first = 0
    for run in range(len(length)):
        own = sums[run]
        for cell in range(first, first + length[run]):
            if own[0, -1] > 0:
                for column in range(values.shape[1]):
                    novelty[cell, column] = values[cell, column] - own[0, column] / own[0, -1]
            sum_in(own, values[cell], seen[cell])
        first += length[run]
