"""Fitting a Dask DataFrame: workers reduce it to item statistics, and the client fits those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.fitted import forecasts
from tsbhb_pymc.fitted.plausibility import far_too_high
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, require_extra, warn
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import Names, SparsePanel, spread
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.columns import Layout, year_column
from tsbhb_pymc.reading.panels import DaskPanel
from tsbhb_pymc.reading.rows.assembly import Lines, log_notice, returns_notice, skip_leading_blanks
from tsbhb_pymc.reading.rows.tables import Options, Table

ROWS_A_PARTITION = 2_000_000


@dataclass(frozen=True)
class _Reduced:
    """What the client needs of a partition that holds all lines of its items."""

    # Returns shorten an item's span only in a log, and only the client will know if it is one.
    as_history: tuple[SparsePanel, ItemStats]
    as_log: tuple[SparsePanel, ItemStats] | None
    has_gaps: bool
    n_returns: int
    whole: bool
    categories: Mapping[str, tuple[str, ...]]


def _days(times: pd.Series) -> pd.Series:
    """Drop times of day, so that there are few distinct values to gather."""
    if times.dtype.kind == "M" and not isinstance(times.dtype, pd.ArrowDtype):
        return times.dt.tz_localize(None).dt.normalize()
    return times


def _distinct_times(times: pd.Series) -> pd.Series:
    return _days(times).drop_duplicates()


def _without_history(panel: SparsePanel) -> tuple[SparsePanel, ItemStats]:
    no_lines = panel.window(panel.stop, panel.stop)
    return replace(no_lines, start=panel.start, covariates={}, has_history=False), ItemStats.of(
        panel
    )


@dataclass(frozen=True)
class _Reader:
    """How a worker reads a partition: its times are already settled, as period numbers."""

    layout: Layout
    options: Options
    periods: pd.Series

    def table(self, frame: pd.DataFrame, without_returns: bool = False) -> Table:
        layout, periods = self.layout, self.periods
        numbered = frame.copy(deep=False)
        numbered[layout.time] = periods.to_numpy()[
            periods.index.get_indexer(_days(frame[layout.time]))
        ]
        named: dict[str, Any] = {
            "id_col": layout.id,
            "time_col": layout.time,
            "target_col": layout.target,
        }
        table = Table(numbered, replace(self.options, **named, end="item", date_format=None))
        if without_returns:
            table.frame = numbered[~self.returned(frame)]
        return table

    def returned(self, frame: pd.DataFrame) -> np.ndarray:
        return Table(frame, self.options).numbers(frame[self.layout.target]) < 0


def reduce_partition(frame: pd.DataFrame, reader: _Reader) -> _Reduced | None:
    """Reduce, on a worker, a partition that holds all lines of its items."""
    if frame.empty:
        return None
    table, returned = reader.table(frame), reader.returned(frame)
    panel = table.to_panel(Calendar("integer"))
    as_history = _without_history(panel)
    as_log: tuple[SparsePanel, ItemStats] | None = as_history
    if returned.all() and reader.options.returns == "drop":
        as_log = None
    elif returned.any() and reader.options.returns == "drop":
        as_log = _without_history(reader.table(frame, True).to_panel(Calendar("integer")))
    categories = dict(panel.categories)
    return _Reduced(
        as_history, as_log, table.is_log, int(returned.sum()), is_whole(panel.value), categories
    )


def _lengthened(panel: SparsePanel, stop: int) -> SparsePanel:
    """Add zeros to each item up to `stop`. Covariates keep their last values."""
    longer = replace(panel, stop=np.full(panel.n_items, stop))
    if not panel.covariates:
        return longer
    item, period = spread(longer.start, longer.length)
    cells = panel.position(item, np.minimum(period, panel.stop[item] - 1))
    return replace(longer, covariates={name: x[cells] for name, x in panel.covariates.items()})


@dataclass(frozen=True)
class _Histories:
    """How to read a partition's histories, now that the client knows what the table is."""

    reader: _Reader
    calendar: Calendar
    without_returns: bool
    stop: int | None  # of every item, in a log

    def panel(self, frame: pd.DataFrame) -> SparsePanel | None:
        table = self.reader.table(frame, self.without_returns)
        if table.frame.empty:
            return None
        panel = replace(table.to_panel(Calendar("integer")), calendar=self.calendar)
        if self.stop is not None:
            panel = _lengthened(panel, self.stop)
        blanks = Lines(panel.item, panel.period, panel.value)[np.isnan(panel.value)]
        if not len(blanks.item):
            return panel
        return panel.window(skip_leading_blanks(blanks, panel.start, panel.stop), panel.stop)

    def lines(self, frame: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
        if frame.empty:
            return frame
        item, own = Table(frame, self.reader.options).items(frame[self.reader.layout.id])
        return frame[own.isin(ids)[item]]

    def worked(self, frame: pd.DataFrame, work: Callable, ids: pd.Index, by_item: Mapping) -> Any:
        if (panel := self.panel(frame)) is None:
            return None
        items = ids.get_indexer(panel.ids)
        return items, work(panel, {name: x[items] for name, x in by_item.items()})


@dataclass(frozen=True)
class Workers:
    """Partitions that each hold all lines of their items. Each use reads them again."""

    partitions: list[Any]
    histories: _Histories

    def gather(self, ids: pd.Index) -> SparsePanel:
        """Bring some items' histories to this machine."""
        dask = require_extra("dask", "dask")
        task, wanted = dask.delayed(self.histories.lines), dask.delayed(ids)
        lines = pd.concat(dask.compute(*(task(part, wanted) for part in self.partitions)))
        panel = self.histories.panel(lines)
        assert panel is not None  # the ids came from these lines
        return panel

    def map(self, work: Callable, ids: pd.Index, by_item: Mapping) -> list[tuple[np.ndarray, Any]]:
        """Call `work` on each partition's panel and its items' share of `by_item`.

        Gives each result with those items' places among `ids`.
        """
        dask = require_extra("dask", "dask")
        shared = [dask.delayed(x, traverse=False) for x in (work, ids, by_item)]
        task = dask.delayed(self.histories.worked)
        return [r for r in dask.compute(*(task(part, *shared) for part in self.partitions)) if r]


def reduce(source: DaskPanel) -> tuple[SparsePanel, ItemStats, bool, Workers]:
    """Give a panel without its history, its statistics, whether it is whole, and its workers."""
    dask = require_extra("dask", "dask")
    frame, options = source.frame, source.options
    utils = require_extra("dask.dataframe.utils", "dask")
    table = Table(utils.meta_nonempty(utils.make_meta(frame)), options)
    layout = table.layout()
    if layout.periods or layout.id is None:
        raise InputError("A Dask DataFrame needs item, date and quantity columns. Melt it first.")
    pieces = dask.compute(*map(dask.delayed(_distinct_times), frame[layout.time].to_delayed()))
    times = pd.concat(pieces).drop_duplicates()
    if times.empty:
        raise InputError("The table is empty. It needs at least one row of sales.")
    if times.dtype.kind in "iuf" and times.max() <= 53 and (year := year_column(frame.columns)):
        raise InputError(f"Join {year!r} and {layout.time!r} into one column of dates first.")
    zone = getattr(frame[layout.time].dtype, "tz", None)
    local = (
        times.dt.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
        if zone
        else times
    )
    cells = Cells.of(local)
    period, calendar = table.periods(cells, None)
    reader = _Reader(layout, options, pd.Series(period[cells.codes], pd.Index(times)))

    by_item = frame.shuffle(on=layout.id).to_delayed()
    task, shared = dask.delayed(reduce_partition), dask.delayed(reader, traverse=False)
    found = [r for r in dask.compute(*(task(part, shared) for part in by_item)) if r]
    is_log = any(part.has_gaps for part in found)
    end = options.end or ("panel" if is_log else None)
    pairs = [r.as_log for r in found if r.as_log] if is_log else []
    panel, stats = _joined(pairs or [r.as_history for r in found])
    if end == "panel":
        stop = np.full(panel.n_items, period.max() + 1)
        panel, stats = replace(panel, stop=stop), replace(stats, n=stats.n + stop - panel.stop)
    if (n_returns := sum(part.n_returns for part in found)) and options.returns == "drop":
        table.notices.append(returns_notice(n_returns))
    if is_log:
        table.notices.append(log_notice(options.end))
    if options.freq is None:
        table.notices.append(calendar.notice)
    announce(table.notices)
    names = Names(str(layout.id), str(layout.time), str(layout.target))
    panel = replace(
        panel, calendar=calendar, names=names, end=end, library="dask", notices=tuple(table.notices)
    )
    categories = {name: labels for part in found for name, labels in part.categories.items()}
    last = int(period.max()) + 1 if end == "panel" else None
    histories = _Histories(reader, calendar, is_log and options.returns == "drop", last)
    whole = all(part.whole for part in found)
    return replace(panel, categories=categories), stats, whole, Workers(by_item, histories)


def _joined(pairs: list[tuple[SparsePanel, ItemStats]]) -> tuple[SparsePanel, ItemStats]:
    panels, stats = zip(*pairs, strict=True)
    ids, order = (
        panels[0].ids.append([panel.ids for panel in panels[1:]]).sort_values(return_indexer=True)
    )

    def gathered(parts: tuple, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[order]

    attributes = pd.concat([panel.attributes for panel in panels], join="inner").iloc[order]
    panel = replace(
        panels[0],
        ids=ids,
        start=gathered(panels, "start"),
        stop=gathered(panels, "stop"),
        attributes=attributes,
    )
    return panel, ItemStats(**{name: gathered(stats, name) for name in vars(stats[0])})


def _forecast(record: FitRecord, h: int, columns: forecasts.Columns) -> pd.DataFrame:
    return forecasts.table(record, forecasts.future(record, h, None), columns)


def forecast(record: FitRecord, h: int, columns: forecasts.Columns) -> Any:
    """Give a lazy forecast. Each partition carries only its own items' statistics."""
    dask, frames = (require_extra(module, "dask") for module in ("dask", "dask.dataframe"))
    latest = record.latest
    posterior: Any = record.posterior
    model: Any = record.model

    def some(first: int, count: int) -> FitRecord:
        keep = np.zeros(latest.n_items, bool)
        keep[first : first + count] = True
        return replace(
            record,
            model=replace(model, pooling="global"),  # or a mapping of all items would travel
            parts=(latest.take(keep),),
            posterior=posterior.take(keep),
            trace={},
        )

    meta = _forecast(some(0, 1), h, columns).iloc[:0]
    # Workers cannot warn the user, so the next period is judged here.
    warn(far_too_high(record, forecasts.summary(record, forecasts.future(record, 1, None), [])[0]))
    step = max(ROWS_A_PARTITION // h, 1)
    task = dask.delayed(_forecast)
    parts = [
        task(dask.delayed(some(first, step), traverse=False), h, columns)
        for first in range(0, latest.n_items, step)
    ]
    return frames.from_delayed(parts, meta=meta, verify_meta=False)
