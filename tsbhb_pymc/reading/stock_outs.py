"""`in_stock=`: a table that says when items could be sold."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel.labels import ids_like
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all
from tsbhb_pymc.reading.layout.periods import period_columns
from tsbhb_pymc.reading.layout.words import is_known, says
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.assembly import Lines, without_leading_blanks
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.rows.timeline import settle
from tsbhb_pymc.reading.side_tables import id_columns, read_side

_REVERSED = (
    "Items sold more in the periods that in_stock= has as out of stock than in the others. It must "
    "say yes, or 1, where there was stock."
)


def _as_numbers(column: pd.Series) -> pd.Series:
    cells = Cells.of(column)
    flags = flags_if_all(cells)
    return column if flags is None else pd.Series(cells.expand(flags, np.nan), column.index)


def _prepared(table: Table, panel: SparsePanel) -> Table:
    """Name the id columns and the column of flags, which no header would mark as a quantity."""
    columns = list(table.frame.columns)
    has_ids = len(panel.key) > 1 or any(
        is_known(column, ["id_col"]) or column == panel.names.id for column in columns
    )
    key = list(id_columns(columns, panel, "in_stock", whole=True).values()) if has_ids else []
    rest = [column for column in columns if column not in key]
    read = {name: x if name in key else _as_numbers(x) for name, x in table.frame.items()}
    target = None
    if key and len(period_columns(rest, table.options.date_format)) < 2:
        rest = [c for c in rest if not is_known(c, ["time_col"]) and c != panel.names.time]
        found = [column for column in rest if says(column, "stock")] or rest
        if len(found) != 1 or says(found[0], "out"):
            raise InputError(
                f"It needs one column that says whether an item was in stock, and has "
                f"{listed(found) or 'none'}. Call it 'in stock', and write 1 for yes and 0 for no."
            )
        target = found[0]
    options = replace(table.options, id_col=key or None, target_col=target)
    return replace(table, frame=pd.DataFrame(read), options=options)


def with_stock_outs[P: SparsePanel](panel: P, source: Any, options: Options) -> P:
    """Take as unobserved each period in which an item was out of stock."""
    dates = Options(dayfirst=options.dayfirst, date_format=options.date_format)
    table = read_side(source, "in_stock", dates)
    try:
        table = _prepared(table, panel)
        entries = table.entries(table.layout(), panel.calendar.unit == "integer")
        timeline = settle(entries.times, dates, [], replace(panel.calendar, aggregates=True))
    except InputError as error:
        raise InputError(f"In in_stock: {error}") from error
    place = panel.ids.get_indexer(ids_like(panel.ids, entries.ids.ids))
    out = replace(entries, value=1.0 * (entries.value <= 0)).lines(timeline.period)
    item = place[out.item]
    within = (item >= 0) & (out.period >= panel.start[item]) & (out.period < panel.stop[item])
    apart = timeline.period.max() < panel.start.min() or timeline.period.min() >= panel.stop.max()
    if (place < 0).all() or apart:
        raise InputError("in_stock shares no item or no period with the sales. Write both alike.")
    out = Lines(item, out.period, out.value)[within & (out.value > 0)]
    out = out.totals() if len(out.item) else out
    lines = Lines(panel.item, panel.period, panel.value)
    hidden = np.isin(panel.position(panel.item, panel.period), panel.position(out.item, out.period))
    notice = f"Took {counted(len(out.item), 'period')} out of stock as unobserved"
    if units := np.nansum(panel.value[hidden]):
        notice += f", and with them {units:,.10g} units that were sold then"
    notices = [*panel.notices, f"{notice}."]
    if units / max(np.nansum(panel.value), 1e-9) > len(out.item) / panel.length.sum():
        notices.append(Doubt(_REVERSED))
    if lacking := panel.n_items - int((place >= 0).sum()):
        notices.append(f"in_stock= has no row for {counted(lacking, 'item')}; taken as in stock.")
    lines = lines[~hidden].with_blanks(out.item, out.period)
    masked = replace(
        panel, item=lines.item, period=lines.period, value=lines.value, notices=tuple(notices)
    )
    return without_leading_blanks(masked)
