"""The windows on which remedies are tried: the test periods, and stretches of the history."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.criticism.gains import FEWEST_WINDOWS, Results
from tsbhb_pymc.criticism.verdicts import CannotRunError, require
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Scales
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import pinball
from tsbhb_pymc.messages import FitWarning, counted
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.panel.sparse import SparsePanel, sample_of_items
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.reading.panels import public

MOST_CELLS = 400_000
N_WINDOWS = 5
_LONGEST_WINDOW = 28  # periods
_FEWEST_ITEMS, _FEWEST_PERIODS = 10, 8


def refitted(model: Model, panel: SparsePanel) -> FitRecord:
    """Fit by empirical Bayes. What that would warn of shows in the scores and in the flags."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return record_of(model.fit(public(panel)))


def _renumbered(held: Holdout, item: np.ndarray) -> Holdout:
    return replace(held, targets=replace(held.targets, item=item))


class Origin(NamedTuple):
    """A history to fit, and the later periods.

    Attributes
    ----------
    places : ndarray
        Of its items among the bench's.
    window : ndarray
        By later period, from 0. Only an origin that stands alone has more than one.
    """

    panel: SparsePanel
    held: Holdout
    places: np.ndarray
    window: np.ndarray


def _within(panel: SparsePanel, back: int, h: int) -> Origin | None:
    """Hold out `h` periods from so many `back` before each item's end, if enough items can."""
    keep = panel.length > back
    if not keep.any():
        return None
    own = panel.take(keep)
    held = Holdout.within(own.window(own.stop - back, own.stop - back + h))
    if len(np.unique(held.targets.item)) < _FEWEST_ITEMS:
        return None
    train = own.window(own.start, own.stop - back)
    return Origin(train, held, np.flatnonzero(keep), np.zeros(len(held.y), int))


def _steps_back(panel: SparsePanel, h: int, n: int, holidays: np.ndarray) -> list[int]:
    """Choose the latest stretches of `h` periods; if there are `holidays`, those that have one."""
    stretch = np.unique((panel.stop.max() - 1 - holidays[holidays < panel.stop.max()]) // h)
    marked = [back for back in h * (stretch + 1) if back <= np.median(panel.length) * 2 / 3]
    return marked[:n] if len(marked) >= n else [h * (k + 1) for k in range(n)]


def _in_stretches(origin: Origin) -> Origin:
    """Cut an origin's later periods into windows."""
    lead = origin.held.targets.period - origin.panel.stop[origin.held.targets.item]
    rank = np.unique(lead, return_inverse=True)[1]
    n_leads = int(rank.max()) + 1
    require(n_leads >= FEWEST_WINDOWS, f"one origin needs at least {FEWEST_WINDOWS} test periods")
    return origin._replace(window=rank * min(n_leads, N_WINDOWS) // n_leads)


def _scored(origin: Origin, record: FitRecord, held: Holdout, n_items: int) -> Results:
    """Score a fit, for which the origin's later periods are `held`."""
    forecast, y, item = held.predict(record), origin.held.y, origin.held.targets.item
    loss = np.mean([pinball(y, x, q) for q, x in forecast.quantiles.items()], axis=0)
    scale = Scales.of(origin.panel).absolute * np.bincount(item, minlength=origin.panel.n_items)
    n_windows = int(origin.window.max()) + 1
    cell = origin.window * n_items + origin.places[item]
    losses = [np.bincount(cell, x, n_windows * n_items) for x in (loss, ratio(loss, scale[item]))]
    totals = ratio(np.bincount(origin.window, forecast.mean), np.bincount(origin.window, y), np.nan)
    return Results(np.reshape(losses, (2, n_windows, n_items)), totals)


def _joined(results: list[Results]) -> Results:
    losses, totals = zip(*results, strict=True)
    return Results(np.concatenate(losses, axis=1), np.concatenate(totals))


def _completed(held: Holdout, start: FitRecord) -> np.ndarray:
    """Complete sell-outs by the starting model. Left out, they would favour low forecasts."""
    return held.completed(start, np.random.default_rng(0)).y


@dataclass(frozen=True)
class Bench:
    """Origins, the latest first. A very large panel is represented by a sample of its items.

    Attributes
    ----------
    panel, test
        The history, and any test periods.
    start : Results
        Of the model under criticism.
    where : str
        The windows, in words.
    """

    panel: SparsePanel
    test: Holdout | None
    origins: list[Origin]
    start: Results
    where: str

    @classmethod
    def of(cls, record: FitRecord, test: Holdout | None, holidays: np.ndarray) -> "Bench":
        """Lay out the windows, and score the fit's model. `holidays` are periods to look for."""
        history, noun = record.history, record.history.calendar.noun
        tested = np.bincount(test.targets.item, minlength=history.n_items) if test else 0
        keep = sample_of_items(history.length + tested, MOST_CELLS, np.random.default_rng(0))
        panel, starts = history.take(keep), list[tuple[Origin, FitRecord, Holdout]]()
        enough = f"an interval needs held-out periods of at least {_FEWEST_ITEMS} items"
        if test:
            given = test[keep[test.targets.item]]
            require(len(np.unique(given.targets.item)) >= _FEWEST_ITEMS, enough)
            test = _renumbered(given, (np.cumsum(keep) - 1)[given.targets.item])
            one = Origin(panel, test, np.arange(panel.n_items), np.zeros(len(test.y), int))
            starts.append((one, record, given))
        length = int(np.median(panel.length))
        h = int(np.clip(length // (2 * N_WINDOWS), 1, _LONGEST_WINDOW))
        if isinstance(record.model, Model) and length >= _FEWEST_PERIODS:
            n = min(N_WINDOWS - len(starts), length // 2)
            earlier = [_within(panel, back, h) for back in _steps_back(panel, h, n, holidays)]
            starts += [(x, refitted(record.model, x.panel), x.held) for x in earlier if x]
        elif not test:
            own = not isinstance(record.model, Model)
            reason = "your own model cannot be refitted" if own else "the histories are too short"
            raise CannotRunError(f"{reason}. Give later periods as test=")
        where = f"from {len(starts)} origins, {counted(h, noun)} ahead"
        if test and len(starts) < FEWEST_WINDOWS:
            starts = [(_in_stretches(one), record, given)]
            where = f"from a single origin, over the held-out {noun}s"
        elif test:
            where = f"on the held-out {noun}s and from {len(starts) - 1} earlier origins"
        else:
            require(len(starts) >= FEWEST_WINDOWS, enough)
        origins, results = [], []
        for origin, fitted, held in starts:
            origins.append(origin._replace(held=replace(origin.held, y=_completed(held, fitted))))
            results.append(_scored(origins[-1], fitted, held, panel.n_items))
        return cls(panel, test, origins, _joined(results), where)

    def run(self, model: Model) -> tuple[Results, FitRecord]:
        """Fit a model at each origin and score it. Also give its latest fit."""
        records = [refitted(model, origin.panel) for origin in self.origins]
        pairs = zip(self.origins, records, strict=True)
        results = [_scored(x, record, x.held, self.panel.n_items) for x, record in pairs]
        return _joined(results), records[0]
