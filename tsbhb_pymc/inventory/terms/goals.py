"""What stock levels and orders aim at: a service level, a fill rate, least cost, or a budget."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.messages import InputError, announce, listed
from tsbhb_pymc.panel.by_item import by_item, checked, entries

_COSTS = ("holding_cost", "shortage_cost")
_TARGETS = ("service_level", "fill_rate")
_USUAL_SERVICE = 0.95


@dataclass(frozen=True)
class Goal:
    """An aim, with its target and any costs by item.

    Attributes
    ----------
    aim : {"service_level", "fill_rate", "cost", None}
        Under a budget it is the floor, if there is one, and never ``"cost"``.
    target : ndarray
        The service level or fill rate to reach, or the critical ratio of the costs. It is also
        the quantile level up to which the law of demand must hold.
    """

    aim: str | None
    target: np.ndarray
    holding_cost: np.ndarray | None = None
    shortage_cost: np.ndarray | None = None
    unit_cost: np.ndarray | None = None
    budget: float | None = None

    @classmethod
    def of(
        cls,
        chosen: Selection,
        *,
        service_level: Any = None,
        fill_rate: Any = None,
        holding_cost: Any = None,
        shortage_cost: Any = None,
        budget: Any = None,
        unit_cost: Any = None,
    ) -> "Goal":
        """Read the arguments."""
        has_budget = budget is not None
        if has_budget and (isinstance(budget, bool) or budget != 0):
            arguments.between("budget", budget, 0, np.inf)
        values = _targets_and_costs(
            chosen,
            has_budget,
            service_level=service_level,
            fill_rate=fill_rate,
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
        )
        aim = next((name for name in _TARGETS if name in values), None)
        if aim is not None:
            target = values[aim]
        elif has_budget:
            target = np.zeros(len(chosen.items))
        else:
            aim, target = "cost", critical_ratio(values["holding_cost"], values["shortage_cost"])
        return cls(
            aim=aim,
            target=target,
            holding_cost=values.get("holding_cost"),
            shortage_cost=values.get("shortage_cost"),
            unit_cost=_unit_costs(chosen, unit_cost, has_budget),
            budget=float(budget) if has_budget else None,
        )

    def __getitem__(self, items: np.ndarray) -> "Goal":
        by_name = vars(self).items()
        some: dict[str, Any] = {
            name: value[items] for name, value in by_name if isinstance(value, np.ndarray)
        }
        return replace(self, **some)

    def cost(self, left: np.ndarray, short: np.ndarray) -> np.ndarray:
        """Give the cost of units left over and units short; NaN unless both have a cost."""
        if self.holding_cost is None or self.shortage_cost is None:
            return np.full(len(left), np.nan)
        return self.holding_cost * left + self.shortage_cost * short


def _check_together(names: set[str], has_budget: bool) -> None:
    if not has_budget and names not in ({"service_level"}, {"fill_rate"}, set(_COSTS)):
        raise InputError(
            "Give one of service_level=, fill_rate=, or holding_cost= with shortage_cost=."
        )
    if names >= set(_TARGETS):
        raise InputError("Give service_level= or fill_rate= as the budget's floor, and not both.")
    if names & set(_COSTS) == {"holding_cost"}:
        raise InputError("holding_cost= needs shortage_cost=, against which it is weighed.")


def critical_ratio(holding_cost: np.ndarray, shortage_cost: np.ndarray) -> np.ndarray:
    """Give the service level at which expected cost is least (the newsvendor's rule)."""
    return shortage_cost / (shortage_cost + holding_cost)


def _targets_and_costs(chosen: Selection, has_budget: bool, **named: Any) -> dict[str, np.ndarray]:
    """Read those that were given. Without any, and without a budget, the target is the usual."""
    given = {name: value for name, value in named.items() if value is not None}
    if not given and not has_budget:
        given = {"service_level": _USUAL_SERVICE}
    _check_together(set(given), has_budget)
    values = {name: by_item(chosen.panel, name, given[name], chosen.items) for name in given}
    for name, numbers in values.items():
        # Under a budget, an item may have no floor or no weight.
        numbers = numbers[numbers > 0] if has_budget else numbers
        for extreme in (numbers.min(), numbers.max()) if len(numbers) else ():
            arguments.between(name, float(extreme), 0, np.inf if name in _COSTS else 1)
    return values


def _unit_costs(chosen: Selection, unit_cost: Any, has_budget: bool) -> np.ndarray | None:
    """Read the costs. An item without one has no value, which only a budget cannot bear."""
    if unit_cost is None:
        if has_budget:
            raise InputError("budget= needs unit_cost=, the money that a unit of each item takes.")
        return None
    panel, items = chosen.panel, chosen.items
    if has_budget or not isinstance(unit_cost, str | Mapping | pd.Series):
        return by_item(panel, "unit_cost", unit_cost, items)
    values = entries(panel, "unit_cost", unit_cost)
    costs = checked(panel, "unit_cost", values, items, least=0, missing=0)
    if (lacking := values.isna().to_numpy()[items]).any():
        announce([f"No unit cost, and so no value, for {listed(panel.ids[items[lacking]], 3)}."])
    return np.where(lacking, np.nan, costs)
