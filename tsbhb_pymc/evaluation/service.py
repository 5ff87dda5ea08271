"""A backtest of stock levels and orders: service achieved against stock held."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.backtest import named
from tsbhb_pymc.evaluation.baselines import Baseline
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.demand.simulated import SimulatedDemand
from tsbhb_pymc.inventory.plan import order_sizes
from tsbhb_pymc.inventory.replay import rules
from tsbhb_pymc.inventory.replay.store import Replay, Store, of_fit, up_to
from tsbhb_pymc.inventory.terms import goals
from tsbhb_pymc.inventory.terms import timing as durations
from tsbhb_pymc.inventory.terms.pipeline import arrivals, in_transit
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import InputError, announce, counted, listed, progress
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.reading.panels import as_panel

LEAST_COST, COVER = "least cost", "cover"
_COVERS = (0, 1 / 3, 2 / 3, 4 / 3, 2.5)  # beyond the lead time and review period, as shares of them
Rows = dict[tuple[str, Any], dict[str, float]]


class _Cycles:
    """The cycles that start at one review and are wholly observed in the test window."""

    def __init__(self, test: SparsePanel, elapsed: int, lead: np.ndarray, review: int) -> None:
        demand = test.without_bounds().cells()[2]
        sums, blanks = (
            np.append(0, np.cumsum(x)) for x in (np.nan_to_num(demand), np.isnan(demand))
        )
        items = np.flatnonzero(elapsed + lead + review <= test.length)
        first = test.position(items, test.start[items] + elapsed)
        whole = blanks[first + lead[items] + review] == blanks[first]
        self.items, first = items[whole], first[whole]
        self.lead, self.periods = lead[self.items], lead[self.items] + review
        self.demand = np.array([sums[first + n] - sums[first] for n in (self.lead, self.periods)])
        run, cell = spread(first, self.periods)
        period = cell - first[run] + test.start[self.items[run]] + elapsed
        self.targets = Targets(
            self.items[run], period, {k: x[cell] for k, x in test.covariates.items()}
        )


def _model_levels(
    record: FitRecord, cycles: _Cycles, targets: list[float], n_samples: int, seed: int | None
) -> np.ndarray:
    def decide(cycle: CycleDemand, given: object) -> Columns:
        levels = np.column_stack([cycle.level_for_service(q) for q in targets])
        return {"levels": levels, "highest": levels[:, -1]}

    aim = np.full(len(cycles.items), targets[-1])
    own = OrderCycles(
        targets=cycles.targets, lead=cycles.lead, periods=cycles.periods, aim=aim, given={}
    )
    return decided(record.posterior, own, decide, n_samples, seed)["levels"].T


def _cycle_by_cycle(
    entries: Mapping[str, Model | Baseline],
    protocol: Protocol,
    cycles: Mapping[int, _Cycles],
    targets: list[float],
    n_samples: int,
    seed: int | None,
) -> Rows:
    """Score each cycle as if it began at its level."""
    levels, column = {}, np.array(targets)[:, None]
    for name, entry in entries.items():
        if isinstance(entry, Model):
            fits = progress(protocol.fits(entry, cycles, False, {}), len(cycles), name)
            by_review = [_model_levels(x, cycles[b], targets, n_samples, seed) for b, x in fits]
        else:
            by_review = [
                rules.normal_levels(entry, protocol.history(b), own.items, own.periods, column)
                for b, own in cycles.items()
            ]
        levels[name] = np.hstack(by_review)
    scored = np.all([np.isfinite(x).all(axis=0) for x in levels.values()], axis=0)
    items = np.concatenate([found.items for found in cycles.values()])[scored]
    if unscored := protocol.train.n_items - len(np.unique(items)):
        some = counted(unscored, "item")
        announce([f"Left out {some} with no whole cycle, or for which a baseline failed."])
    early, total = np.hstack([found.demand for found in cycles.values()])[:, scored, None]
    actual = SimulatedDemand(early, total, total - early)
    return {
        (name, target): {
            "service_level": actual.service_level(level).item(),
            "fill_rate": actual.fill_rate(level).item(),
            "order_up_to": level.mean(),
            "on_hand": actual.on_hand(level).item(),
            "n_cycles": len(level),
        }
        for name, found in levels.items()
        for target, level in zip(targets, found[:, scored, None], strict=True)
    }


def _replayed(
    name: str,
    entry: Model | Baseline,
    terms: Replay,
    targets: list[float],
    n_samples: int,
    seed: int | None,
) -> Rows:
    """Replay one model at each service level, and at the least cost if costs are given."""
    aimed: dict[Any, np.ndarray] = {q: np.full(len(terms.lead), q) for q in targets}
    aimed |= {LEAST_COST: terms.costs["target"]} if terms.costs else {}
    stores, reviews = {label: Store(terms) for label in aimed}, dict(terms.reviews())
    # Stores that see all demand know the same, and so share their fits.
    alike = [list(aimed)] if terms.sees_demand else [[label] for label in aimed]
    failed = False
    for labels in alike:
        first = stores[labels[0]]
        if isinstance(entry, Model):
            rows = None if terms.sees_demand else first.sales
            fits = terms.protocol.fits(entry, reviews, False, {}, rows)
            for block, record in progress(fits, len(reviews), name):
                for label in labels:
                    aim = "cost" if label == LEAST_COST else "service_level"
                    policy = of_fit(terms, record, block, aimed[label], aim, n_samples, seed)
                    stores[label].review(block, reviews[block], policy)
            continue
        everyone, aims = np.arange(len(terms.lead)), np.array([aimed[label] for label in labels])
        for block, items in reviews.items():
            history = first.history(block)
            levels = rules.normal_levels(entry, history, everyone, terms.lead + terms.review, aims)
            failed |= bool(np.isnan(levels[:, items]).any())
            for label, level in zip(labels, levels, strict=True):
                stores[label].review(block, items, up_to(terms, level))
    if failed:
        announce([f"{name} failed on some items, and ordered none of those."])
    return {(name, label): store.scores() for label, store in stores.items()}


def _by_cover(terms: Replay) -> Rows:
    """Replay ordering up to so many periods of recent demand."""
    extra = (
        np.unique(np.round((terms.lead.mean() + terms.review) * np.array(_COVERS))) + terms.review
    )
    stores = {periods: Store(terms) for periods in extra}
    for block, items in terms.reviews():
        rate = None
        for periods, store in stores.items():
            if rate is None or not terms.sees_demand:
                rate = rules.recent_rate(store.history(block))
            store.review(block, items, up_to(terms, rate * (terms.lead + periods)))
    lead = terms.lead[0] if np.ptp(terms.lead) == 0 else None
    noun = terms.protocol.train.calendar.noun
    return {
        (
            COVER,
            f"lead time + {n:g}" if lead is None else counted(int(lead + n), noun),
        ): store.scores()
        for n, store in stores.items()
    }


def replay_terms(
    protocol: Protocol,
    lead: np.ndarray,
    *,
    lost_sales: bool = True,
    learn_from: str = "demand",
    holding_cost: Any = None,
    shortage_cost: Any = None,
    on_hand: Any = None,
    on_order: Any = (),
    pack_size: Any = None,
    minimum: Any = None,
) -> Replay:
    """Read the arguments of a replay."""
    train, costs = protocol.train, {"holding_cost": holding_cost, "shortage_cost": shortage_cost}
    arguments.one_of("lost_sales", lost_sales, [True, False])
    arguments.one_of("learn_from", learn_from, ["demand", "sales"])
    if learn_from == "sales" and not lost_sales:
        raise InputError('With backorders all demand is seen, so leave out learn_from="sales".')
    whole = is_whole(train.value)
    if on_hand is None:
        stock = rules.recent_rate(train) * (lead + protocol.step)
        on_hand = pd.Series(stock.round() if whole else stock, train.ids)
    items, coming = np.arange(train.n_items), in_transit(train, on_order)
    has_costs = holding_cost is not None or shortage_cost is not None
    return Replay(
        protocol=protocol,
        lead=lead,
        due=arrivals(train, items, on_hand, coming, lead, lost_sales).toarray(),
        lost_sales=lost_sales,
        sees_demand=learn_from == "demand",
        whole=whole,
        sizes=order_sizes(train, items, whole, pack_size, minimum),
        costs=goals.goal(train, costs).given if has_costs else {},
    )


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
    given = {name: x for name, x in given.items() if x is not None}
    if given and not replay:
        raise InputError(f"Only a replay takes {listed(given)}. Set replay=True.")
    targets = arguments.all_between("service_levels", service_levels, 0, 1)
    panel = as_panel(data)
    review = durations.review_periods(panel.calendar, review_period)
    seed = arguments.seed(random_seed)
    n_samples = goals.enough_samples(n_samples, max(targets, default=0))
    protocol = Protocol.of(panel, h, None, None, review, 1)
    lead = durations.lead_times(protocol.train, lead_time)
    every = {b: _Cycles(protocol.test, b * review, lead, review) for b in protocol.blocks}
    cycles = {block: found for block, found in every.items() if len(found.items)}
    if not cycles:
        raise InputError(f"No cycle fits in h={h} observed periods. Raise it above the lead time.")
    if not targets and holding_cost is None:
        raise InputError("service_levels is empty. Give at least one, such as 0.95.")
    entries = named(models, protocol.train, [COVER] * replay)
    if replay:
        terms, rows = replay_terms(protocol, lead, **given), Rows()
        for name, entry in (entries | {"SBA": entries.get("SBA", rules.sba)}).items():
            rows |= _replayed(name, entry, terms, targets, n_samples, seed)
        rows |= _by_cover(terms)
    else:
        rows = _cycle_by_cycle(entries, protocol, cycles, targets, n_samples, seed)
    return pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["model", "target"])
    )
