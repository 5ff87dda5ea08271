"""When in a cycle an item sells at all, as a summer range or a standing order does.

The catalogue's weights suit its typical item, which has no such pattern. So each item keeps score
of how much better its own bins have foretold its sales than its level has, and is believed so far.

These formulas serve the recursions too, and so take numbers as well as arrays.
"""

from typing import Any

import numpy as np

ODDS_AGAINST = 200.0  # that an item has such a pattern, before the catalogue says how many do
_WORTH_OF_ODDS, _ROUNDS = 50, 10  # in items; and rounds of learning them
_WORTH_OF_USUAL = 0.25  # in periods, of the item's all-time chance. Little, so that none is none.
_WORTH_OF_NEIGHBOURS = 0.7  # in periods, for each bin of their reach
_SUREST = 1e-6  # which keeps odds finite


def chance_in_bin(own: tuple[Any, Any], around: tuple[Any, Any], reach: int, usual: Any) -> Any:
    """Give a bin's chance of a sale, from its `own` sales and zeros and those of all `around`."""
    nearby = (around[0] + _WORTH_OF_USUAL * usual) / (around[0] + around[1] + _WORTH_OF_USUAL)
    if reach == 0:
        return nearby
    worth = _WORTH_OF_NEIGHBOURS * reach
    return (own[0] + worth * nearby) / (own[0] + own[1] + worth)


def belief(evidence: Any, against: float) -> Any:
    """Give the chance that an item has a pattern. With no evidence for one, that is none."""
    odds = np.expm1(np.maximum(evidence, 0.0))
    return odds / (odds + against)


def odds_against(evidence: np.ndarray) -> float:
    """Learn the odds against a pattern from all items' evidence, by expectation-maximisation."""
    against, of_prior = ODDS_AGAINST, _WORTH_OF_ODDS / (1 + ODDS_AGAINST)
    for _ in range(_ROUNDS):
        against = (len(evidence) + _WORTH_OF_ODDS) / (
            belief(evidence, against).sum() + of_prior
        ) - 1
    return min(against, ODDS_AGAINST)  # so that one item's pattern counts in any catalogue


def believed(in_bin: Any, usual: Any, weight: Any) -> Any:
    """Give a bin's chance of a sale, if the `belief` in the item's pattern has this weight."""
    return usual + weight * (in_bin - usual)


def odds_factor(chance: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Give the odds of a `believed` chance over the usual ones."""
    return (chance + _SUREST) / (usual + _SUREST) * (1 - usual + _SUREST) / (1 - chance + _SUREST)
