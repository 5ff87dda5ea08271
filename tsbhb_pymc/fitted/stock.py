"""Stock levels from a fit."""

import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Targets, chunks
from tsbhb_pymc.core.predictive import whole_units
from tsbhb_pymc.core.stock import CycleDemand, ForcedSale, critical_ratio
from tsbhb_pymc.display import percent
from tsbhb_pymc.fitted.forecasts import future
from tsbhb_pymc.fitted.plausibility import far_too_high
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, counted, listed, warn
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.labels import as_text, attribute
from tsbhb_pymc.panel.sparse import SparsePanel


def by_item(panel: SparsePanel, name: str, given: Any) -> np.ndarray:
    """Read an argument that is one number, the name of an item attribute, or a mapping."""
    if isinstance(given, str):
        values = attribute(panel, given, name)
    elif isinstance(given, Mapping | pd.Series):
        known = {as_text(item): value for item, value in given.items()}
        values = pd.Series([known.get(as_text(item)) for item in panel.ids.tolist()])
    elif isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) < np.inf:
        return np.full(panel.n_items, float(given))
    else:
        raise InputError(
            f"{name} must be a number of at least 0, the name of a column, or a mapping by "
            f"item, not {given!r}."
        )
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    if (bad := ~((numbers >= 0) & np.isfinite(numbers))).any():
        raise InputError(
            f"{name} must be a number of at least 0 for every item, and is not for "
            f"{listed(panel.ids[bad], 3)}."
        )
    return numbers


def lead_times(panel: SparsePanel, given: Any) -> np.ndarray:
    """Read lead times, in whole periods."""
    periods, noun = by_item(panel, "lead_time", given), panel.calendar.noun
    if isinstance(given, str) and panel.calendar.unit != "integer":
        header = str(attribute(panel, given, "lead_time").name)
        unit = re.search("day|week|month|quarter|year", header.lower())
        if unit and unit[0] != noun.removeprefix("business ").removeprefix("fiscal "):
            raise InputError(
                f"{header!r} is in {unit[0]}s, but a period is a {noun}. Convert it, or "
                f"change freq=."
            )
    if fractions := int((periods % 1 > 0).sum()):
        announce([f"Rounded up to whole periods the lead time of {counted(fractions, 'item')}."])
    if periods.max() > limits.MAX_PERIODS:
        raise InputError(
            f"lead_time must be at most {limits.MAX_PERIODS:,} periods, not {periods.max():g}."
        )
    return np.ceil(periods).astype(np.int64)


def simulate(
    record: FitRecord, targets: Targets, lead: np.ndarray, n_samples: int, rng: np.random.Generator
) -> Iterator[CycleDemand]:
    """Add up paths over each item's run of targets, a few items at a time. `lead` is by run."""
    edges = np.append(np.flatnonzero(np.diff(targets.item, prepend=-1)), len(targets))
    longest = int(np.diff(edges).max())
    limits.check_rows(n_samples * longest, "One item's paths")
    for runs in chunks(len(lead), n_samples * len(targets) // len(lead)):
        starts = edges[:-1][runs]
        some = targets[starts[0] : edges[1:][runs][-1]]
        place = starts[0] + np.arange(len(some))
        run = np.searchsorted(starts, place, "right") - 1
        sales = ForcedSale(starts - starts[0], place - starts[run] >= lead[runs][run])
        draw = rng.integers(record.posterior.n_draws, size=n_samples)
        paths = record.posterior.paths(some, draw, rng, sales)
        if record.posterior.whole:
            paths[paths > 0] = whole_units(paths[paths > 0])
        yield sales.cycle_demand(paths)


def enough_samples(n_samples: int, target: float) -> int:
    """Return `n_samples` if some paths would lie beyond the target."""
    needed = int(np.ceil(4 / (1 - target) - 1e-6))
    if arguments.whole_number("n_samples", n_samples) < needed:
        raise InputError(
            f"n_samples={n_samples:,} cannot resolve so high a target. Raise it to {needed:,} "
            f"or more."
        )
    return n_samples


def _target(panel: SparsePanel, goals: Mapping[str, Any]) -> np.ndarray:
    given = {name: goal for name, goal in goals.items() if goal is not None} or {
        "service_level": 0.95
    }
    if set(given) not in ({"service_level"}, {"fill_rate"}, {"holding_cost", "shortage_cost"}):
        raise InputError(
            "Give one of service_level=, fill_rate=, or holding_cost= with shortage_cost=."
        )
    values = {name: by_item(panel, name, goal) for name, goal in given.items()}
    for name, numbers in values.items():
        for extreme in (numbers.min(), numbers.max()):
            arguments.between(name, float(extreme), 0, np.inf if len(values) == 2 else 1)
    return critical_ratio(**values) if len(values) == 2 else next(iter(values.values()))


def stock_levels(
    record: FitRecord,
    lead_time: Any,
    review_period: int,
    goals: Mapping[str, Any],
    quantiles: Any,
    X_df: Any,
    n_samples: int,
    random_seed: int | None,
) -> Any:
    """Give `Fit.stock_levels`."""
    panel, by_fill_rate = record.latest, goals["fill_rate"] is not None
    lead, target = lead_times(panel, lead_time), _target(panel, goals)
    least = int(by_fill_rate or lead.min() == 0)
    periods = lead + arguments.whole_number("review_period", review_period, least)
    levels = arguments.all_between("quantiles", quantiles, 0, 1)
    enough_samples(n_samples, max([target.max(), *levels]))
    rng, pieces, done = np.random.default_rng(arguments.seed(random_seed)), [], 0
    for demand in simulate(record, future(record, periods, X_df), lead, n_samples, rng):
        own = target[done : done + demand.total.shape[1]]
        done += len(own)
        level = (
            demand.level_for_fill_rate(own, record.posterior.whole)
            if by_fill_rate
            else demand.level_for_service(own)
        )
        piece = {
            "order_up_to": level,
            "safety_stock": level - demand.total.mean(axis=0),
            "service_level": demand.service_level(level),
            "fill_rate": demand.fill_rate(level) if review_period else np.full(len(level), np.nan),
            "on_hand": demand.on_hand(level),
            "demand_mean": demand.total.mean(axis=0),
            "demand_sd": demand.total.std(axis=0),
        }
        pieces.append(
            piece | {f"demand-q-{percent(100 * q)}": demand.level_for_service(q) for q in levels}
        )
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    warn(far_too_high(record, columns["demand_mean"] / periods))
    return panel.returned(
        pd.DataFrame(columns | {"lead_time": lead, "periods": periods}, panel.typed_ids())
    )
