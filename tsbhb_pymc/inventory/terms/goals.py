"""What stock levels and orders aim at: a service level, a fill rate, least cost, or a budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.policy import critical_ratio
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.by_item import EVERY_ITEM, Items, by_item
from tsbhb_pymc.panel.sparse import SparsePanel

COSTS = ("holding_cost", "shortage_cost")
TARGETS = ("service_level", "fill_rate")
_USUAL_SERVICE = 0.95
_FEWEST_BEYOND = 4  # paths, for a level to rest on


@dataclass(frozen=True)
class Goal:
    """An aim, and by item its ``target`` and any costs.

    Attributes
    ----------
    aim : {"service_level", "fill_rate", "cost", None}
        Under a budget it is the floor, if there is one, and never ``"cost"``.
    """

    aim: str | None
    given: dict[str, np.ndarray]
    budget: float | None = None


def _check_together(names: set[str], has_budget: bool) -> None:
    if not has_budget and names not in ({"service_level"}, {"fill_rate"}, set(COSTS)):
        raise InputError(
            "Give one of service_level=, fill_rate=, or holding_cost= with shortage_cost=."
        )
    if names >= set(TARGETS):
        raise InputError("Give service_level= or fill_rate= as the budget's floor, and not both.")
    if names & set(COSTS) == {"holding_cost"}:
        raise InputError("holding_cost= needs shortage_cost=, against which it is weighed.")


def goal(
    panel: SparsePanel, goals: Mapping[str, Any], items: Items = EVERY_ITEM, budget: Any = None
) -> Goal:
    """Read the targets and costs that were given."""
    given = {name: x for name, x in goals.items() if x is not None}
    if budget is None:
        given = given or {"service_level": _USUAL_SERVICE}
    elif isinstance(budget, bool) or budget != 0:
        arguments.between("budget", budget, 0, np.inf)
    _check_together(set(given), budget is not None)
    values = {name: by_item(panel, name, x, items) for name, x in given.items()}
    for name, numbers in values.items():
        # Under a budget, an item may have no floor or no weight.
        numbers = numbers if budget is None else numbers[numbers > 0]
        for extreme in (numbers.min(), numbers.max()) if len(numbers) else ():
            arguments.between(name, float(extreme), 0, np.inf if name in COSTS else 1)
    aim = next((name for name in TARGETS if name in values), None)
    if aim is not None:
        values["target"] = values.pop(aim)
    elif budget is None:
        aim, values["target"] = "cost", critical_ratio(**values)
    else:
        values["target"] = np.zeros(panel.n_items)[items]
    return Goal(aim, values, None if budget is None else float(budget))


def enough_samples(n_samples: int, target: float) -> int:
    """Return `n_samples` if some paths would lie beyond the target."""
    needed = int(np.ceil(_FEWEST_BEYOND / (1 - target) - 1e-6))
    if arguments.whole_number("n_samples", n_samples) < needed:
        raise InputError(
            f"n_samples={n_samples:,} cannot resolve so high a target. Raise it to {needed:,} "
            f"or more."
        )
    return n_samples
