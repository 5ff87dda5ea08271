"""`in_stock=`: a table that says when items could be sold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel import marks
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.cover import Cover
from tsbhb_pymc.panel.labels import ids_like
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all
from tsbhb_pymc.reading.layout.periods import period_columns
from tsbhb_pymc.reading.layout.words import is_known, says
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.sold_out import SUMMED
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.rows.timeline import settle
from tsbhb_pymc.reading.side_tables import id_columns, read_side

_WORKING_SHARE = 0.7  # of a period's days
CLOSED = "closed periods"
_BUSIER = 3  # times the sales of other periods, which closed ones cannot have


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
    if (key or len(rest) == 2) and len(period_columns(rest, table.options.date_format)) < 2:
        rest = [c for c in rest if not is_known(c, ["time_col"]) and c != panel.names.time]
        found = [column for column in rest if says(column, "stock")] or rest
        found = found[-1:] if not key else found
        if len(found) != 1 or says(found[0], "out"):
            raise InputError(
                f"It needs one column that says whether an item was in stock, and has "
                f"{listed(found) or 'none'}. Call it 'in stock', and write 1 for yes and 0 for no."
            )
        target = found[0]
    options = replace(table.options, id_col=key or None, target_col=target)
    return replace(table, frame=pd.DataFrame(read), options=options)


def _names_periods(cover: Cover, calendar: Calendar) -> bool:
    """Whether a table's dates stand for whole periods."""
    ends = np.array([cover.since, cover.through])
    return not cover.is_finer and bool((calendar.times(calendar.periods(ends)) == ends).all())


@dataclass(frozen=True)
class StockTable:
    """The periods that `in_stock=` has as out of stock. Without `ids` they hold for all items."""

    ids: pd.Index | None
    out: Lines
    is_summed: bool

    @classmethod
    def read(cls, source: Any, panel: SparsePanel, options: Options) -> "StockTable":
        """Read it on a panel's calendar."""
        dates = Options(dayfirst=options.dayfirst, date_format=options.date_format)
        table = read_side(source, "in_stock", dates)
        try:
            table = _prepared(table, panel)
            layout = table.layout()
            entries = table.entries(layout, panel.calendar.unit == "integer")
            timeline = settle(entries.times, dates, [], replace(panel.calendar, aggregates=True))
        except InputError as error:
            raise InputError(f"In in_stock: {error}") from error
        ids = ids_like(panel.ids, entries.ids.ids)
        is_shared = ids.isin(panel.ids).any()
        for_all = not layout.key and len(ids) == 1 and not is_shared
        first, last = int(timeline.period.min()), int(timeline.period.max())
        if not (is_shared or for_all) or last < panel.start.min() or first >= panel.stop.max():
            raise InputError(
                "in_stock shares no item or no period with the sales. Write both alike."
            )
        out = replace(entries, value=1.0 * (entries.value <= 0)).lines(timeline.period)
        is_summed = timeline.position is not None
        out = out[out.value > 0]
        if for_all and (cover := timeline.cover) and not _names_periods(cover, panel.calendar):
            # A week is not closed for one closed day.
            periods, n_closed = np.unique(out.period, return_counts=True)
            closed = periods[n_closed * cover.own.days >= _WORKING_SHARE * panel.calendar.days]
            open_ = timeline.period[entries.times.codes[entries.value > 0]]
            out = out[np.isin(out.period, np.setdiff1d(closed, open_))]
        return cls(None if for_all else ids, out, is_summed)

    def applied[P: SparsePanel](self, panel: P) -> P:
        """Mark a panel's sell-outs, or take a calendar's periods as unobserved for all items."""
        if self.ids is None:
            sales = panel.value[np.isin(panel.period, self.out.period) & (panel.value > 0)]
            entry = LeftOut(CLOSED, len(sales), sales.sum(), "in_stock=None")
            panel = replace(panel, left_out=(*panel.left_out, entry)) if len(sales) else panel
            closed = Lines.blank(np.unique(self.out.period), panel.start, panel.stop)
            return marks.blanked(panel, closed)
        out = self.out.renumbered(panel.ids.get_indexer(self.ids))
        return marks.with_sell_outs(panel, out[out.item >= 0])

    def notices(self, panel: SparsePanel) -> list[str]:
        """Say what applying it to a panel does, beyond its sell-outs."""
        if self.ids is not None:
            found = [SUMMED] if self.is_summed else []
            if lacking := int((~panel.ids.isin(self.ids)).sum()):
                found.append(
                    f"in_stock= has no row for {counted(lacking, 'item')}; taken as in stock."
                )
            return found
        periods = np.unique(self.out.period)
        periods = periods[(panel.start.min() <= periods) & (periods < panel.stop.max())]
        notice = (
            f"in_stock= is one calendar for all; took {counted(len(periods), panel.calendar.noun)} "
            "as closed and unobserved"
        )
        hidden = np.isin(panel.period, periods)
        if not (units := np.nansum(panel.value[hidden])):
            return [f"{notice}."]
        found = [f"{notice}, and with them {units:,.10g} units that were sold then."]
        of_units = units / np.nansum(panel.value)
        of_periods = len(Lines.blank(periods, panel.start, panel.stop)) / panel.length.sum()
        if of_units * (1 - of_periods) > _BUSIER * of_periods * (1 - of_units):
            sellers = listed(panel.ids[np.unique(panel.item[hidden & (panel.value > 0)])], 5)
            found.append(
                Doubt(
                    f"The calendar seems reversed: {sellers} sold far more in its closed periods "
                    "than in the others. in_stock= must say yes, or 1, where items could be sold."
                )
            )
        return found


def sell_out_notices(n_bounds: int, n_empty: int) -> list[str]:
    """Say how sell-outs were taken."""
    found = []
    if n_bounds:
        found.append(
            f"Took the sales of {counted(n_bounds, 'sold-out period')} as lower bounds on demand."
        )
    if n_empty:
        found.append(f"Took {counted(n_empty, 'period')} with nothing to sell as unobserved.")
    return found
