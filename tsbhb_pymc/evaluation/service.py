"""A backtest of stock levels: service achieved against stock held."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.core.statistics import ItemStats, ratio
from tsbhb_pymc.core.stock import CycleDemand
from tsbhb_pymc.evaluation.backtest import named
from tsbhb_pymc.evaluation.baselines import Baseline
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.fitted import stock
from tsbhb_pymc.messages import InputError, announce, counted
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.panel.sparse import SparsePanel, spread
from tsbhb_pymc.reading.panels import as_panel


class _Cycles:
    """The cycles that start at one review and are wholly observed in the test window."""

    def __init__(self, test: SparsePanel, elapsed: int, lead: np.ndarray, review: int) -> None:
        demand = test.cells()[2]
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


def _normal_levels(
    baseline: Baseline, history: SparsePanel, cycles: _Cycles, targets: list[float]
) -> np.ndarray:
    """Follow the usual practice: the forecast's total, plus z times its error's spread."""
    forecast = baseline(history, cycles.items, np.ones_like(cycles.items), ()).mean
    stats = ItemStats.of(history)[cycles.items]
    squares = stats.ss + stats.m * (stats.mean - forecast) ** 2 + (stats.n - stats.m) * forecast**2
    spread = np.sqrt(ratio(squares, stats.n) * cycles.periods)
    levels = np.maximum(forecast * cycles.periods + special.ndtri(targets)[:, None] * spread, 0)
    return np.ceil(levels - 1e-9) if is_whole(history.value) else levels


def backtest_stock(
    models: Any,
    data: Any,
    h: int,
    lead_time: Any,
    *,
    review_period: int = 1,
    service_levels: Iterable[float] = (0.8, 0.9, 0.95, 0.99),
    n_samples: int = 2000,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Set order-up-to levels at each review of the last `h` periods, and see what they achieved.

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

    Returns
    -------
    pandas.DataFrame
        By model and target: the ``service_level`` and ``fill_rate`` achieved, the mean
        ``order_up_to`` level, the mean stock ``on_hand`` before a delivery, and ``n_cycles``.
    """
    targets = arguments.all_between("service_levels", service_levels, 0, 1)
    review = arguments.whole_number("review_period", review_period)
    n_samples = stock.enough_samples(n_samples, max(targets, default=0))
    protocol = Protocol.of(as_panel(data), h, None, None, review, 1)
    lead = stock.lead_times(protocol.train, lead_time)
    every = {
        block: _Cycles(protocol.test, block * review, lead, review) for block in protocol.blocks
    }
    cycles = {block: found for block, found in every.items() if len(found.items)}
    if not cycles or not targets:
        raise InputError(f"No cycle fits in h={h} observed periods. Raise it above the lead time.")
    rng, levels = np.random.default_rng(arguments.seed(random_seed)), {}
    for name, entry in named(models, protocol.train).items():
        by_review = []
        if isinstance(entry, Model):
            for block, record in protocol.fits(entry, cycles, False, {}):
                for demand in stock.simulate(
                    record, cycles[block].targets, cycles[block].lead, n_samples, rng
                ):
                    by_review.append(np.array([demand.level_for_service(q) for q in targets]))
        else:
            by_review = [
                _normal_levels(entry, protocol.history(b), c, targets) for b, c in cycles.items()
            ]
        levels[name] = np.hstack(by_review)
    scored = np.all([np.isfinite(x).all(axis=0) for x in levels.values()], axis=0)
    items = np.concatenate([found.items for found in cycles.values()])[scored]
    if unscored := protocol.train.n_items - len(np.unique(items)):
        announce(
            [
                (
                    f"Left out {counted(unscored, 'item')} with no whole cycle, or for which a "
                    f"baseline failed."
                )
            ]
        )
    early, total = np.hstack([found.demand for found in cycles.values()])[:, scored, None]
    actual = CycleDemand(early, total, total - early)
    rows = {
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
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "target"])
