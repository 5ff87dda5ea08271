"""Fitting a Dask DataFrame: workers reduce it to item statistics, and the client fits those."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.distributed.marks import gathered, reduce_marked
from tsbhb_pymc.distributed.rows import rows_of_demand
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import Doubt, InputError, announce, require_extra
from tsbhb_pymc.panel import marks
from tsbhb_pymc.panel.account import LeftOut, merged
from tsbhb_pymc.panel.lines import Lines, spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.layout.words import unit_column
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import DaskPanel
from tsbhb_pymc.reading.rows import assembly
from tsbhb_pymc.reading.rows.entries import spans
from tsbhb_pymc.reading.rows.partial import partial_periods, with_usual
from tsbhb_pymc.reading.rows.side_columns import encoded, side_columns
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.rows.timeline import Coverage, Timeline, settle
from tsbhb_pymc.reading.side_tables import with_attributes
from tsbhb_pymc.reading.stock_outs import StockTable
from tsbhb_pymc.static.pooling import Pooling, assign
from tsbhb_pymc.static.training import Training

# An Index builds its hash table on first use, which fails if two threads do so at once.
_LOOKING_UP = threading.Lock()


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
    doubts: list[str]
    left_out: tuple[LeftOut, ...]


def _places(known: pd.Index, values: Any) -> np.ndarray:
    with _LOOKING_UP:
        return known.get_indexer(values)


def _days(times: pd.Series) -> pd.Series:
    """Drop times of day, so that there are few distinct values to gather."""
    if times.dtype.kind == "M" and not isinstance(times.dtype, pd.ArrowDtype):
        return times.dt.tz_localize(None).dt.normalize()
    return times


def _distinct_times(times: pd.Series) -> pd.Series:
    return _days(times).drop_duplicates()


def _without_history(panel: SparsePanel) -> tuple[SparsePanel, ItemStats]:
    no_lines = panel.window(panel.stop, panel.stop)
    bare = replace(no_lines, start=panel.start, covariates={}, has_history=False)
    return bare, ItemStats.of(panel)


@dataclass(frozen=True)
class _Reader:
    """How a worker reads a partition. The client has settled the `timeline` of all `times`."""

    layout: Layout
    options: Options
    times: pd.Index
    timeline: Timeline

    def read(self, frame: pd.DataFrame) -> tuple[SparsePanel, Table]:
        table = Table(frame, replace(self.options, end="item"))
        table.keep_demand(self.layout)
        entries = table.entries(self.layout, numbered=True)
        timeline = self.timeline[_places(self.times, _days(entries.times.distinct.to_series()))]
        return table.assembled(self.layout, entries, timeline, continuing=False, typed=False), table

    def returned(self, frame: pd.DataFrame) -> np.ndarray:
        return _quantities(frame, self.layout, self.options) < 0


def _quantities(frame: pd.DataFrame, layout: Layout, options: Options) -> np.ndarray:
    if layout.target is None:
        return np.ones(len(frame))
    units = Table(frame, options).numbers(frame[layout.target])
    return -units if options.negate else units


def reduce_partition(frame: pd.DataFrame, reader: _Reader) -> _Reduced | None:
    """Reduce, on a worker, a partition that holds all lines of its items."""
    if frame.empty:
        return None
    (panel, table), returned = reader.read(frame), reader.returned(frame)
    as_history = _without_history(panel)
    as_log: tuple[SparsePanel, ItemStats] | None = as_history
    if returned.all() and reader.options.returns == "drop":
        as_log = None
    elif returned.any() and reader.options.returns == "drop":
        as_log = _without_history(reader.read(frame[~returned])[0])
    return _Reduced(
        as_history=as_history,
        as_log=as_log,
        has_gaps=table.is_log,
        n_returns=int(returned.sum()),
        whole=is_whole(panel.value),
        categories=dict(panel.categories),
        doubts=[notice for notice in table.notices if isinstance(notice, Doubt)],
        left_out=panel.left_out,
    )


def _lengthened(panel: SparsePanel, stop: int, closed: np.ndarray) -> SparsePanel:
    """Add zeros to each item up to `stop`. Covariates keep their last values."""
    stops = np.full(panel.n_items, stop)
    lines = Lines.joined([panel.lines, Lines.blank(closed, panel.stop, stops)])
    longer = panel.with_lines(lines, stop=stops)
    if not panel.covariates:
        return longer
    item, period = spread(longer.start, longer.length)
    cells = panel.position(item, np.minimum(period, panel.stop[item] - 1))
    return replace(
        longer, covariates={name: values[cells] for name, values in panel.covariates.items()}
    )


@dataclass(frozen=True)
class _Histories:
    """How to read a partition's histories, now that the client knows what the table is."""

    reader: _Reader
    without_returns: bool
    stop: int | None  # of every item, in a log
    partial: list[int]
    in_stock: StockTable | None

    def panel(self, frame: pd.DataFrame) -> SparsePanel | None:
        if self.without_returns and not frame.empty:
            frame = frame[~self.reader.returned(frame)]
        if frame.empty:
            return None
        panel = _with_types(self.reader.read(frame)[0], self.reader.options)
        if self.stop is not None:
            panel = _lengthened(panel, self.stop, self.reader.timeline.closed)
        in_part = Lines.blank(self.partial, panel.start, panel.stop)
        panel = marks.with_partial(replace(panel, cover=self.reader.timeline.cover), in_part)
        if self.in_stock is not None:
            with _LOOKING_UP:
                panel = self.in_stock.applied(panel)
        return assembly.without_leading_blanks(panel)

    def lines(self, frame: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
        if frame.empty:
            return frame
        rows = Table(frame, self.reader.options).items(list(self.reader.layout.key))
        return frame[rows.ids.isin(ids)[rows.item]]

    def worked(self, frame: pd.DataFrame, work: Callable, ids: pd.Index, by_item: Mapping) -> Any:
        if (panel := self.panel(frame)) is None:
            return None
        items = _places(ids, panel.ids)
        return items, work(panel, {name: values[items] for name, values in by_item.items()})


@dataclass(frozen=True)
class DaskWorkers:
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
        shared = [dask.delayed(argument, traverse=False) for argument in (work, ids, by_item)]
        task = dask.delayed(self.histories.worked)
        return [r for r in dask.compute(*(task(part, *shared) for part in self.partitions)) if r]


def _with_types(panel: SparsePanel, options: Options) -> SparsePanel:
    """Turn into numbers the attributes whose text is numbers for every item."""
    texts = encoded(panel.attributes.drop(columns=list(panel.key)).select_dtypes(exclude="number"))
    typed = side_columns(panel, texts, np.arange(panel.n_items), None, (options.decimal, "."))
    return replace(panel, attributes=typed.attributes)


def _extent(frame: pd.DataFrame, layout: Layout, options: Options, rank: pd.Series) -> tuple:
    """Give a partition's rows, its zeros, and the ranks of each item's first and last time."""
    if frame.empty:
        return 0, 0, None
    rows = Table(frame, options).items(list(layout.key))
    ranks = rank.to_numpy()[_places(rank.index, _days(frame[layout.time]))]
    ends = pd.DataFrame(np.transpose(spans(rows.item, ranks, len(rows.ids))), rows.ids)
    return len(frame), int((_quantities(frame, layout, options) == 0).sum()), ends


def _reader(source: DaskPanel, layout: Layout, notices: list[str]) -> _Reader:
    """Settle the calendar from all times."""
    dask, frame, options = require_extra("dask", "dask"), source.frame, source.options
    pieces = dask.compute(*map(dask.delayed(_distinct_times), frame[layout.time].to_delayed()))
    times = pd.concat(pieces).drop_duplicates()
    year = unit_column(frame.columns, "year")
    if times.dtype.kind in "iuf" and times.max() <= 53 and year:
        raise InputError(f"Join {year!r} and {layout.time!r} into one column of dates first.")
    local, earlier = times, np.ones(len(times), bool)
    if zone := getattr(frame[layout.time].dtype, "tz", None):
        local = times.dt.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    cells, index = Cells.of(local), pd.Index(times)

    def coverage(rank: np.ndarray) -> Coverage:
        task, ranks = dask.delayed(_extent), pd.Series(rank[cells.codes], index)
        shared = [dask.delayed(argument, traverse=False) for argument in (layout, options, ranks)]
        extents = dask.compute(*(task(part, *shared) for part in frame.to_delayed()))
        n_rows, n_zeros, ends = zip(*extents, strict=True)
        by_item = pd.concat(ends).groupby(level=0)
        return Coverage.of(sum(n_rows), sum(n_zeros), by_item[0].min(), by_item[1].max())

    timeline = settle(cells, options, notices, coverage=coverage)
    return _Reader(layout, options, index, timeline[cells.codes])


def reduce(source: DaskPanel, pooling: Pooling) -> Training:
    """Make a Dask DataFrame ready for inference. Its history stays on the workers."""
    dask, notices = require_extra("dask", "dask"), list[str]()
    source, layout, passed_over = rows_of_demand(source, notices)
    reader, options = _reader(source, layout, notices), source.options
    calendar, closed = reader.timeline.calendar, reader.timeline.closed
    by_item = source.frame.shuffle(on=list(reader.layout.key)).to_delayed()
    task, shared = dask.delayed(reduce_partition), dask.delayed(reader, traverse=False)
    partitions = [r for r in dask.compute(*(task(part, shared) for part in by_item)) if r]

    is_log = any(part.has_gaps for part in partitions)
    end = options.end or ("panel" if is_log else None)
    last = int(reader.timeline.period.max()) + 1 if end == "panel" else None
    pairs = [r.as_log for r in partitions if r.as_log] if is_log else []
    panel, stats = _joined(pairs or [r.as_history for r in partitions])
    if last is not None:
        added = last - panel.stop - len(closed) + np.searchsorted(closed, panel.stop)
        panel = replace(panel, stop=np.full(panel.n_items, last))
        stats = replace(stats, n=stats.n + added)
    if (n_returns := sum(part.n_returns for part in partitions)) and options.returns == "drop":
        notices.append(assembly.returns_notice(n_returns, options.negate))
    notices += [assembly.log_notice(options.end)] * is_log + [calendar.notice] * (not options.freq)
    notices += [assembly.closed_notice(closed, calendar)] if len(closed) else []
    notices += next((part.doubts for part in partitions if part.doubts), [])
    panel = replace(
        _with_types(panel, options),
        end=end,
        library="dask",
        left_out=merged([*passed_over, *(entry for part in partitions for entry in part.left_out)]),
        notices=tuple(dict.fromkeys(notices)),
        categories={
            name: labels for part in partitions for name, labels in part.categories.items()
        },
    )
    if source.attributes is not None:
        panel = with_attributes(panel, source.attributes)
    notices, whole, censored = list(panel.notices), all(part.whole for part in partitions), None
    in_part = partial_periods(reader.timeline.cover, calendar, notices)
    in_stock = None if source.in_stock is None else StockTable.read(source.in_stock, panel, options)
    histories = _Histories(reader, is_log and options.returns == "drop", last, in_part, in_stock)
    workers = DaskWorkers(by_item, histories)
    if in_part or in_stock or options.sold_out is not None:
        notices += in_stock.notices(panel) if in_stock else []
        results = workers.map(partial(reduce_marked, whole=whole), panel.ids, {})
        panel, stats, censored = gathered(panel, results, notices)
    cover = with_usual(reader.timeline.cover, stats.m @ stats.mean, stats.n.sum())
    panel = replace(panel, cover=cover, notices=tuple(notices))
    announce(panel.notices)
    return Training(
        panel=panel,
        stats=stats,
        groups=assign(pooling, panel, stats),
        whole=whole,
        censored=censored,
        workers=workers,
    )


def _joined(pairs: list[tuple[SparsePanel, ItemStats]]) -> tuple[SparsePanel, ItemStats]:
    panels, stats = zip(*pairs, strict=True)
    ids, order = (
        panels[0].ids.append([panel.ids for panel in panels[1:]]).sort_values(return_indexer=True)
    )

    def in_order(parts: tuple, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[order]

    attributes = pd.concat([panel.attributes for panel in panels], join="inner").iloc[order]
    panel = replace(
        panels[0],
        ids=ids,
        start=in_order(panels, "start"),
        stop=in_order(panels, "stop"),
        attributes=attributes,
    )
    return panel, ItemStats(**{name: in_order(stats, name) for name in vars(stats[0])})
