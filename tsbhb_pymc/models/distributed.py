"""Fitting a Dask DataFrame: workers reduce it to item statistics, and the client fits those."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.fitted import forecasts
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, require_extra
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import Names, SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.columns import Layout, year_column
from tsbhb_pymc.reading.panels import DaskPanel
from tsbhb_pymc.reading.rows.assembly import log_notice, returns_notice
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


def reduce_partition(
    frame: pd.DataFrame, layout: Layout, options: Options, periods: pd.Series
) -> _Reduced | None:
    """Reduce, on a worker, a partition that holds all lines of its items."""
    if frame.empty:
        return None
    numbered = frame.copy(deep=False)
    numbered[layout.time] = periods.to_numpy()[periods.index.get_indexer(_days(frame[layout.time]))]
    options = replace(
        options,
        id_col=layout.id,
        time_col=layout.time,
        target_col=layout.target,
        end="item",
        date_format=None,
    )
    table = Table(numbered, options)
    panel = table.to_panel(Calendar("integer"))
    returned = table.numbers(frame[layout.target]) < 0
    as_history = _without_history(panel)
    as_log: tuple[SparsePanel, ItemStats] | None = as_history
    if returned.any() and options.returns == "drop":
        kept = numbered[~returned]
        as_log = (
            _without_history(Table(kept, options).to_panel(Calendar("integer")))
            if len(kept)
            else None
        )
    return _Reduced(as_history, as_log, table.is_log, int(returned.sum()), is_whole(panel.value))


def reduce(source: DaskPanel) -> tuple[SparsePanel, ItemStats, bool]:
    """Give a panel without its history, its items' statistics, and whether demand is whole."""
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
    periods = dask.delayed(pd.Series(period[cells.codes], pd.Index(times)))

    by_item = frame.shuffle(on=layout.id).to_delayed()
    task = dask.delayed(reduce_partition)
    found = [
        r for r in dask.compute(*(task(part, layout, options, periods) for part in by_item)) if r
    ]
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
    return panel, stats, all(part.whole for part in found)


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
    return panel, ItemStats(*(gathered(stats, name) for name in vars(stats[0])))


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

    step = max(ROWS_A_PARTITION // h, 1)
    task = dask.delayed(_forecast)
    parts = [
        task(dask.delayed(some(first, step), traverse=False), h, columns)
        for first in range(0, latest.n_items, step)
    ]
    return frames.from_delayed(
        parts, meta=_forecast(some(0, 1), h, columns).iloc[:0], verify_meta=False
    )
