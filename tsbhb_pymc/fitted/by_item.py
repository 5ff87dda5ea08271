"""Arguments that may differ by item: one number, the name of a column, or a mapping."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.core.stock.policy import critical_ratio
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.labels import as_text, attribute
from tsbhb_pymc.panel.sparse import SparsePanel

COSTS = ("holding_cost", "shortage_cost")


def _mapped(panel: SparsePanel, name: str, given: Mapping | pd.Series) -> pd.Series:
    values = (
        given if isinstance(given, pd.Series) else pd.Series(list(given.values()), dtype=object)
    )
    theirs = (
        given.index if isinstance(given, pd.Series) else pd.Index(list(given), tupleize_cols=False)
    )
    if len(panel.key) > 1 and set(theirs.names) == set(panel.key):
        theirs = theirs.reorder_levels(list(panel.key))
    theirs, ours = (
        pd.Index(list(map(as_text, x.tolist())), dtype=object) for x in (theirs, panel.ids)
    )
    if theirs.has_duplicates:
        raise InputError(
            f"{name} has several values for {listed(theirs[theirs.duplicated()], 3)}. Sum them."
        )
    if len(unknown := theirs.difference(ours)) == len(theirs) > 0:
        raise InputError(
            f"{name} must be given for every item, but has only {listed(unknown, 3)}, and the "
            f"items are {listed(ours, 3)}. Index it by their ids."
        )
    if len(unknown):
        some = f"{counted(len(unknown), 'item')} that the fit has not seen"
        announce([f"Left out of {name} {some}: {listed(unknown, 3)}."])
    return values.set_axis(theirs).reindex(ours)


def by_item(
    panel: SparsePanel, name: str, given: Any, *, least: float = 0, missing: float = np.nan
) -> np.ndarray:
    """Read such an argument as numbers. An item without one gets `missing`, if that is a number."""
    wanted = "a number" + f" of at least {least:g}" * bool(np.isfinite(least))
    if isinstance(given, str):
        values = attribute(panel, given, name)
    elif isinstance(given, Mapping | pd.Series):
        values = _mapped(panel, name, given)
    elif isinstance(given, Real) and not isinstance(given, bool) and least <= float(given) < np.inf:
        return np.full(panel.n_items, float(given))
    else:
        shown = repr(given) if np.isscalar(given) or given is None else f"a {type(given).__name__}"
        raise InputError(
            f"{name} must be {wanted}, the name of a column, or a mapping or Series by "
            f"item, not {shown}."
        )
    numbers = np.where(
        values.isna(), missing, pd.to_numeric(values, errors="coerce").to_numpy(float)
    )
    if (bad := ~((numbers >= least) & np.isfinite(numbers))).any():
        raise InputError(
            f"{name} must be {wanted} for every item, and is not for {listed(panel.ids[bad], 3)}."
        )
    return numbers


def other_unit(header: object, panel: SparsePanel) -> str:
    """Say so if a header names a unit of time that is not the panel's period."""
    unit, noun = re.search("day|week|month|quarter|year", str(header).lower()), panel.calendar.noun
    own = noun.removeprefix("business ").removeprefix("fiscal ")
    if unit and panel.calendar.unit != "integer" and unit[0] != own:
        return f"{header!r} is in {unit[0]}s, but a period is a {noun}."
    return ""


def check_unit(header: object, panel: SparsePanel) -> None:
    """Refuse a column of lead times in another unit."""
    if problem := other_unit(header, panel):
        raise InputError(f"{problem} Convert it, or change freq=.")


def lead_times(panel: SparsePanel, given: Any) -> np.ndarray:
    """Read lead times, in whole periods."""
    periods = by_item(panel, "lead_time", given)
    if isinstance(given, str):
        check_unit(attribute(panel, given, "lead_time").name, panel)
    elif problem := other_unit(getattr(given, "name", ""), panel):
        # A Series keeps its name through arithmetic, so it may have been converted.
        announce(
            [Doubt(f"By its name, {problem} It was taken as periods; convert it if it is not.")]
        )
    if fractions := int((periods % 1 > 0).sum()):
        announce([f"Rounded up to whole periods the lead time of {counted(fractions, 'item')}."])
    if periods.max() > limits.MAX_PERIODS:
        raise InputError(
            f"lead_time must be at most {limits.MAX_PERIODS:,} periods, not {periods.max():g}."
        )
    return np.ceil(periods).astype(np.int64)


def goal(panel: SparsePanel, goals: Mapping[str, Any]) -> tuple[str, dict[str, np.ndarray]]:
    """Tell what is aimed at, and give by item its `target` and any costs."""
    given = {name: x for name, x in goals.items() if x is not None} or {"service_level": 0.95}
    if set(given) not in ({"service_level"}, {"fill_rate"}, set(COSTS)):
        raise InputError(
            "Give one of service_level=, fill_rate=, or holding_cost= with shortage_cost=."
        )
    values = {name: by_item(panel, name, x) for name, x in given.items()}
    for name, numbers in values.items():
        for extreme in (numbers.min(), numbers.max()):
            arguments.between(name, float(extreme), 0, np.inf if name in COSTS else 1)
    if len(values) == 2:
        return "cost", values | {"target": critical_ratio(**values)}
    ((name, target),) = values.items()
    return name, {"target": target}


def enough_samples(n_samples: int, target: float) -> int:
    """Return `n_samples` if some paths would lie beyond the target."""
    needed = int(np.ceil(4 / (1 - target) - 1e-6))
    if arguments.whole_number("n_samples", n_samples) < needed:
        raise InputError(
            f"n_samples={n_samples:,} cannot resolve so high a target. Raise it to {needed:,} "
            f"or more."
        )
    return n_samples
