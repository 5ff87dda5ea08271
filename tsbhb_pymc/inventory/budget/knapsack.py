"""Choosing one option for each item, for the least total loss within a budget.

This is the multiple-choice knapsack problem. Money gets a price, at which each item chooses for
itself; that is optimal but for the last few choices, and a search then settles the items whose
choice was close (the "core" of Pisinger, 1995). Arrays are by item and option, the cheapest first.
"""

import numpy as np

_HALVINGS = 40  # of the range of the price's logarithm
_LEAST_PRICE = 1e-18  # as a share of the highest
_CORE_ITEMS, _CORE_OPTIONS, _MOST_PLANS = 30, 128, 1500


def _chosen(x: np.ndarray, choice: np.ndarray) -> np.ndarray:
    return x[np.arange(len(x)), choice]


def at_price(cost: np.ndarray, loss: np.ndarray, price: float) -> np.ndarray:
    """Give each item's best option, if a unit of money counts as `price` units of loss."""
    return np.argmin(loss + price * cost, axis=1)


def price_range(cost: np.ndarray, loss: np.ndarray) -> tuple[float, float]:
    """Give a price at which nearly everything useful is bought, and one at which nothing is."""
    extra = cost - cost[:, :1]
    gain = (loss[:, :1] - loss)[extra > 0] / extra[extra > 0]
    highest = 2 * max(gain.max(initial=0), 1e-200)
    return _LEAST_PRICE * highest, highest


def _by_price(cost: np.ndarray, loss: np.ndarray, budget: float) -> tuple[np.ndarray, float]:
    """Give the choices at the lowest price that keeps within the budget, and that price."""
    low, high = price_range(cost, loss)
    over, within = at_price(cost, loss, low), at_price(cost, loss, high)
    if _chosen(cost, over).sum() <= budget:
        return over, 0.0
    for _ in range(_HALVINGS):
        price = np.sqrt(low) * np.sqrt(high)
        # An item that chooses alike at both ends does so between them.
        open_, choice = np.flatnonzero(over != within), within.copy()
        choice[open_] = at_price(cost[open_], loss[open_], price)
        if _chosen(cost, choice).sum() <= budget:
            high, within = price, choice
        else:
            low, over = price, choice
    # Like items change their minds at one price, and only some of them can be served.
    extra = np.cumsum(_chosen(cost, over) - _chosen(cost, within))
    spare = budget - _chosen(cost, within).sum()
    shared = np.where(extra <= spare, over, within)
    if _chosen(cost, shared).sum() > budget:  # by rounding
        shared = np.where(extra < spare - 1e-9 * budget, over, within)
    return shared, high


def _undominated(spent: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Give the plans that lose less than any cheaper one, thinned evenly if they are many."""
    order = np.lexsort((lost, spent))
    best_before = np.append(np.inf, np.minimum.accumulate(lost[order])[:-1])
    kept = order[lost[order] < best_before]
    return kept[np.linspace(0, len(kept) - 1, min(len(kept), _MOST_PLANS)).astype(int)]


def _searched(
    cost: np.ndarray, loss: np.ndarray, budget: float, choice: np.ndarray, price: float
) -> np.ndarray:
    """Try all combinations of the close choices, item by item, keeping the undominated ones."""
    regret = loss + price * cost
    regret -= regret.min(axis=1, keepdims=True)
    spare = budget - _chosen(cost, choice).sum()
    # No better plan has regrets that add up to more than the worth of the unspent money.
    gap = price * spare + _chosen(regret, choice).sum()
    is_other = cost != _chosen(cost, choice)[:, None]
    is_other[:, 1:] &= np.diff(cost, axis=1) > 0
    closest = np.where(is_other, regret, np.inf).min(axis=1)
    core = np.argsort(closest, kind="stable")[:_CORE_ITEMS]
    core = core[closest[core] <= gap]
    spent, lost, regretted = np.zeros((3, 1))
    plans = np.zeros((1, 0), int)
    for item in core:
        options = np.flatnonzero(is_other[item] & (regret[item] <= gap))
        options = options[np.argsort(regret[item, options], kind="stable")[:_CORE_OPTIONS]]
        options = np.append(options, choice[item])
        spent = np.add.outer(spent, cost[item, options] - cost[item, choice[item]]).ravel()
        lost = np.add.outer(lost, loss[item, options] - loss[item, choice[item]]).ravel()
        regretted = np.add.outer(regretted, regret[item, options]).ravel()
        hopeful = np.flatnonzero(regretted <= gap * (1 + 1e-9))
        kept = hopeful[_undominated(spent[hopeful], lost[hopeful])]
        plans = np.column_stack([plans[kept // len(options)], options[kept % len(options)]])
        spent, lost, regretted = spent[kept], lost[kept], regretted[kept]
    # The sum is taken afresh, so that rounding cannot carry it over the budget.
    for plan in np.flatnonzero((spent <= spare + 1e-9 * budget) & (lost < 0))[::-1]:
        better = choice.copy()
        better[core] = plans[plan]
        if _chosen(cost, better).sum() <= budget:
            return better
    return choice


def allocate(cost: np.ndarray, loss: np.ndarray, budget: float) -> np.ndarray:
    """Give each item's option. The budget must cover the cheapest of each."""
    choice, price = _by_price(cost, loss, budget)
    return _searched(cost, loss, budget, choice, price) if price else choice
