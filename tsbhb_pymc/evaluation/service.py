"""A backtest of stock levels and orders: service achieved against stock held."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.backtest import named
from tsbhb_pymc.evaluation.baselines import Baseline, sba
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.inventory.replay import practice
from tsbhb_pymc.inventory.replay.cycles import ObservedCycles, achieved
from tsbhb_pymc.inventory.replay.policies import as_fit_orders, by_cover, up_to
from tsbhb_pymc.inventory.replay.replay import Replay
from tsbhb_pymc.inventory.replay.store import Store
from tsbhb_pymc.inventory.terms.durations import review_periods
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.messages import InputError, announce, counted, listed, progress
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.panels import as_panel

LEAST_COST, COVER = "least cost", "cover"
Rows = dict[tuple[str, Any], dict[str, float]]


def _normal_levels(
    baseline: Baseline,
    history: SparsePanel,
    items: np.ndarray,
    timing: Timing,
    targets: np.ndarray,
) -> np.ndarray:
    """Give by target and item the levels that follow from a baseline's point forecast."""
    forecast = baseline(history, items, np.ones_like(items), ()).mean
    return practice.normal_levels(forecast, history, items, timing.cycle, targets)


def _cycle_by_cycle(
    entries: Mapping[str, Model | Baseline],
    protocol: Protocol,
    cycles: Mapping[int, ObservedCycles],
    targets: list[float],
    monte_carlo: MonteCarlo,
) -> Rows:
    """Score each cycle as if it began at its level."""
    levels, column = {}, np.array(targets)[:, None]
    for name, entry in entries.items():
        if isinstance(entry, Model):
            fits = progress(protocol.fits(entry, cycles, False, {}), len(cycles), name)
            by_review = [
                cycles[block].levels(record.posterior, targets, monte_carlo)
                for block, record in fits
            ]
        else:
            by_review = [
                _normal_levels(entry, protocol.history(block), seen.items, seen.timing, column)
                for block, seen in cycles.items()
            ]
        levels[name] = np.hstack(by_review)
    scored = np.isfinite(np.vstack(list(levels.values()))).all(axis=0)
    items = np.concatenate([seen.items for seen in cycles.values()])[scored]
    if unscored := protocol.train.n_items - len(np.unique(items)):
        some = counted(unscored, "item")
        announce([f"Left out {some} with no whole cycle, or for which a baseline failed."])
    demand = np.hstack([seen.demand for seen in cycles.values()])[:, scored]
    return {
        (name, target): achieved(demand, level)
        for name, by_target in levels.items()
        for target, level in zip(targets, by_target[:, scored], strict=True)
    }


def _replayed(
    name: str,
    entry: Model | Baseline,
    protocol: Protocol,
    replay: Replay,
    targets: list[float],
    monte_carlo: MonteCarlo,
) -> Rows:
    """Replay one model at each service level, and at the least cost if costs are given."""
    everyone = np.arange(protocol.train.n_items)
    goals: dict[Any, Goal] = {q: Goal("service_level", np.full(len(everyone), q)) for q in targets}
    if replay.least_cost:
        goals[LEAST_COST] = replay.least_cost
    stores, reviews = {label: Store(replay) for label in goals}, dict(replay.reviews())
    # Stores that see all demand know the same, and so share their fits.
    alike = [list(goals)] if replay.sees_demand else [[label] for label in goals]
    failed = False
    for labels in alike:
        first = stores[labels[0]]
        if isinstance(entry, Model):
            rows = None if replay.sees_demand else first.sales
            fits = protocol.fits(entry, reviews, False, {}, rows)
            for block, record in progress(fits, len(reviews), name):
                for label in labels:
                    policy = as_fit_orders(
                        replay, record.posterior, block, goals[label], monte_carlo
                    )
                    stores[label].review(block, reviews[block], policy)
            continue
        aims = np.array([goals[label].target for label in labels])
        for block, items in reviews.items():
            levels = _normal_levels(entry, first.history(block), everyone, replay.timing, aims)
            failed |= bool(np.isnan(levels[:, items]).any())
            for label, level in zip(labels, levels, strict=True):
                stores[label].review(block, items, up_to(replay, level))
    if failed:
        announce([f"{name} failed on some items, and ordered none of those."])
    return {(name, label): store.scores() for label, store in stores.items()}


def backtest_stock(
    models: Any,
    data: Any,
    h: int,
    lead_time: Any,
    *,
    review_period: Any = 1,
    service_levels: Iterable[float] = (0.8, 0.9, 0.95, 0.99),
    n_samples: int = 2000,
    random_seed: int | None = 0,
    replay: bool = False,
    lost_sales: bool | None = None,
    holding_cost: Any = None,
    shortage_cost: Any = None,
    on_hand: Any = None,
    on_order: Any = None,
    pack_size: Any = None,
    minimum: Any = None,
    learn_from: str = "demand",
) -> pd.DataFrame:
    """Set stock at each review of the last `h` periods, and see what it achieved.

    Parameters
    ----------
    models : list or mapping
        As for `backtest`. Our models are updated at each review. A baseline's levels come from
        its point forecast and a normal approximation.
    data : Panel or DataFrame
    h : int
        Periods to test on. Only cycles that end within them count.
    lead_time, review_period, n_samples, random_seed
        As for `Fit.stock_levels`.
    service_levels : list of float
        The cycle service levels to aim at.
    replay : bool
        Place orders as `Fit.orders` does, and carry the stock over, beside the rules ``"cover"``
        and ``"SBA"``. Otherwise each cycle starts at its order-up-to level.
    lost_sales, holding_cost, shortage_cost, on_hand, on_order, pack_size, minimum : optional
        For a replay, as in `Fit.orders`. By default sales are lost, and the opening stock is one
        cycle of recent demand. Costs add the target ``"least cost"``.
    learn_from : {"demand", "sales"}
        What each policy of a replay is updated with: all demand, or as in a real shop only what
        it sold. Our models are then told which periods sold out.

    Returns
    -------
    pandas.DataFrame
        By model and target: the ``service_level`` and ``fill_rate`` achieved, the mean
        ``order_up_to`` level, the mean stock ``on_hand`` before a delivery, and ``n_cycles``.
        A replay adds the totals ``units_short`` and ``cost``.
    """
    given = {
        "lost_sales": lost_sales,
        "holding_cost": holding_cost,
        "shortage_cost": shortage_cost,
        "on_hand": on_hand,
        "on_order": on_order,
        "pack_size": pack_size,
        "minimum": minimum,
        "learn_from": None if learn_from == "demand" else learn_from,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if given and not replay:
        raise InputError(f"Only a replay takes {listed(given)}. Set replay=True.")
    targets = arguments.all_between("service_levels", service_levels, 0, 1)
    panel = as_panel(data)
    review = review_periods(panel.calendar, review_period)
    monte_carlo = MonteCarlo(n_samples, random_seed)
    monte_carlo.check_resolves(max(targets, default=0))
    protocol = Protocol.of(panel, h, None, None, review, 1)
    timing = Timing.of(Selection.all_of(protocol.train), lead_time, review)
    cycles = dict(ObservedCycles.by_review(protocol.test, protocol.blocks, timing))
    if not cycles:
        raise InputError(f"No cycle fits in h={h} observed periods. Raise it above the lead time.")
    if not targets and holding_cost is None:
        raise InputError("service_levels is empty. Give at least one, such as 0.95.")
    entries = named(models, protocol.train, [COVER] * replay)
    if replay:
        replayed, rows = Replay.of(protocol, timing, **given), Rows()
        for name, entry in (entries | {"SBA": entries.get("SBA", sba)}).items():
            rows |= _replayed(name, entry, protocol, replayed, targets, monte_carlo)
        rows |= {(COVER, cover): store.scores() for cover, store in by_cover(replayed).items()}
    else:
        rows = _cycle_by_cycle(entries, protocol, cycles, targets, monte_carlo)
    return pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["model", "target"])
    )
