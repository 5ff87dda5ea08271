"""From a table of cells to a `Panel`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, Guess, InputError, listed
from tsbhb_pymc.panel import marks
from tsbhb_pymc.panel.account import LeftOut, merged
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.frames import Native
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SOLD_OUT, Names, SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import (
    ERRORS,
    SPREADSHEET_ERROR,
    flags_if_all,
    likely_numbers,
    parse_numbers,
    zero_dashes,
)
from tsbhb_pymc.reading.cells.spellings import spell
from tsbhb_pymc.reading.layout import filler, ledgers, movements, totals
from tsbhb_pymc.reading.layout.columns import Layout, recognise, unused
from tsbhb_pymc.reading.layout.contents import Contents
from tsbhb_pymc.reading.layout.sieve import Sieve, is_blank
from tsbhb_pymc.reading.layout.words import find_column, is_inward, is_known
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows import partial, remarks, sums, years
from tsbhb_pymc.reading.rows.assembly import Assembled, assemble, closed_notice
from tsbhb_pymc.reading.rows.entries import Entries
from tsbhb_pymc.reading.rows.ids import Ids, read_ids
from tsbhb_pymc.reading.rows.side_columns import encoded, side_columns
from tsbhb_pymc.reading.rows.sold_out import SUMMED, sold_out_column
from tsbhb_pymc.reading.rows.timeline import Timeline, check_headers, settle


@dataclass
class Table:
    """A frame on its way to becoming a panel. Its index names the rows in error messages."""

    frame: pd.DataFrame
    options: Options
    usual_decimal: str | None = "."
    typed_by_hand: bool = False
    notices: list[str] = field(default_factory=list)
    native: Native | None = None  # the user's frame, if it was one
    is_workbook: bool = False
    left_out: list[LeftOut] = field(default_factory=list)
    # Known once it has been read.
    is_log: bool = False
    settled: Layout | None = None

    @property
    def _decimal(self) -> str | None:
        return self.options.decimal or self.usual_decimal

    @property
    def _marks(self) -> list[Hashable]:
        """The column of sell-outs, if there is one."""
        name = self.options.sold_out
        return [] if name is None else [find_column(list(self.frame.columns), name, "sold_out")]

    def layout(self) -> Layout:
        """Settle which column is which, and drop the rows that hold no sales."""
        self._drop_twins()
        if not self.frame.empty:
            unmarked = self.frame.drop(columns=self._marks) if self._marks else self.frame
            contents = Contents(unmarked, self._decimal, self.typed_by_hand)
            layout = recognise(contents, self.options)
            if self._marks and (layout.periods or layout.items):
                raise InputError(
                    "sold_out= needs a table with a row for each item and period. Beside this "
                    "one, give a table of when items were in stock as in_stock=."
                )
            self.notices.extend(remarks.guessed(layout, self.options))
            passed_over, doubts = unused(contents, layout, self.options)
            self.notices.extend(doubts)
            if self.typed_by_hand or layout.periods or layout.items:
                keep = self.options.keep_totals
                self.frame = filler.drop_filler(self.frame, self.sieve(layout), keep)
        if self.frame.empty:
            raise InputError("The table is empty. It needs a header and at least one row of sales.")
        if layout.periods and passed_over:
            units = self.sieve(Layout(items=tuple(passed_over))).grid(self.frame)
            self.left_out.append(LeftOut("columns of no period", len(units), np.nansum(units)))
        if layout.items and not self.options.keep_totals:
            layout = totals.without_total_columns(self.frame, self.sieve(layout))
        used = {layout.time, *layout.items}
        if layout.items and (rest := [c for c in self.frame.columns if c not in used]):
            self.notices.append(f"Passed over the columns {listed(rest)}.")
        self.settled = layout
        return layout

    def sieve(self, layout: Layout) -> Sieve:
        """Give what takes rows out, and enters them in the account."""
        sign = -1 if self.options.negate else 1
        return Sieve(layout, self._decimal, sign, self.notices, self.left_out)

    def keep_demand(self, layout: Layout) -> None:
        """Keep the rows that `where` asks for, and that are not plainly of something else."""
        sieve, where = self.sieve(layout), self.options.where or {}
        self.frame = ledgers.chosen(self.frame, where, sieve, False) if where else self.frame
        while len(self.frame) and (guess := movements.guessed(self.frame, sieve, where)):
            self.frame, where = ledgers.chosen(self.frame, guess, sieve, True), {**where, **guess}
            self.options = replace(self.options, where=where)
        moves = [c for c in self.frame if is_inward(c) and c != layout.target]
        if layout.target is not None and moves:  # a line of goods in has no demand to leave blank
            others = np.any([~is_blank(self.frame[name]) for name in moves], axis=0)
            rows = others & is_blank(self.frame[layout.target])
            self.frame = sieve.without(self.frame, rows, f"line of {listed(moves)} alone")

    def _drop_twins(self) -> None:
        columns, options = self.frame.columns, self.options
        if columns.has_duplicates:
            twice = columns[columns.duplicated()].unique()
            given = [*options.id_columns, options.time_col, options.target_col]
            if used := [c for c in twice if is_known(c) or spell(c) or c in given]:
                raise InputError(
                    f"More than one column is named {listed(used)}. Keep the columns of sales, "
                    "under one row of headers that differ."
                )
            self.notices.append(f"Passed over columns that share a name: {listed(twice)}.")
            self.frame = self.frame.drop(columns=twice)

    def numbers(self, columns: pd.DataFrame | pd.Series) -> np.ndarray:
        """Read quantities, column after column."""
        if isinstance(columns, pd.Series):
            columns = columns.to_frame()
        if all(dtype.kind in "iufb" for dtype in columns.dtypes):
            values = columns.to_numpy(float, na_value=np.nan).ravel("F")
            if not ((values > 1e100).any() or (values < -1e100).any()):
                return values
        cells, dashes = zero_dashes(Cells.of(columns))
        if self.is_workbook or self.options.blanks == "zero":  # elsewhere it stands for a blank
            for code in np.flatnonzero(cells.distinct == "#N/A"):
                cells.refuse(code, SPREADSHEET_ERROR)
        numbers = parse_numbers(cells, self.options.decimal, self.usual_decimal, self.notices)
        if dashes.any() and (numbers[~dashes] == 0).any():
            doubt = (
                "Read '-' as 0, though the table also writes 0. If it means unobserved, clear it."
            )
            self.notices.append(Doubt(doubt))
        elif dashes.any():
            self.notices.append("Read '-' as 0.")
        return cells.expand(numbers, np.nan)

    def likely_numbers(self, column: Hashable) -> np.ndarray:
        """Read what can be read of a column as numbers. The rest is NaN."""
        cells = Cells.of(self.frame[column])
        return cells.expand(likely_numbers(cells.distinct, self._decimal), np.nan)

    def covariate(self, column: pd.Series) -> np.ndarray:
        """Read a column of numbers, or of yes and no."""
        if column.dtype.kind not in "iuf":
            cells = Cells.of(column)
            if (flags := flags_if_all(cells)) is not None:
                return cells.expand(flags, np.nan)
        return self.numbers(column)

    def items(self, key: list[Hashable]) -> Ids:
        """Read the id columns."""
        for name in key if self.is_workbook else ():
            cells = Cells.of(self.frame[name])
            for code in np.flatnonzero(cells.distinct.isin(ERRORS)):
                cells.refuse(code, SPREADSHEET_ERROR)
        return read_ids({name: self.frame[name] for name in key}, self.typed_by_hand, self.notices)

    def periods(self, column: Hashable, calendar: Calendar) -> np.ndarray:
        """Give the period that each row's time lies in."""
        cells, within = Cells.of(self.frame[column]), replace(calendar, aggregates=True)
        return settle(cells, self.options, self.notices, within).period[cells.codes]

    def _quantities(self, layout: Layout) -> np.ndarray:
        frame, measured = self.frame, layout.measured
        if not measured:
            return np.ones(len(frame))
        types = frame.dtypes[frame.columns.isin(measured)]
        if layout.periods and all(isinstance(t, np.dtype) and t.kind == "i" for t in types):
            value = np.concatenate([frame[c].to_numpy() for c in measured])  # no copy as floats
        else:
            value = self.numbers(frame[measured])
        value = -value if self.options.negate else value
        if self.options.returns == "error" and (value < 0).any():
            cells = Cells.of(frame[measured])
            cells.refuse(
                cells.codes[np.argmax(value < 0)],
                'is negative. Correct it, or set returns="drop" or returns="net".',
            )
        self.notices.extend(remarks.mostly_returns(value, self.options.negate))
        if layout.periods and not self.options.keep_totals:
            grid = value.reshape(len(measured), -1).T
            if not (keep := totals.beside_subtotals(frame, grid, self.sieve(layout))).all():
                self.frame, value = frame[keep], grid[keep].ravel("F")
        return value

    def entries(self, layout: Layout, numbered: bool = False) -> Entries:
        """Give each quantity its item and time. `numbered` times are not joined to a year."""
        value, frame = self._quantities(layout), self.frame
        if layout.key:
            ids = self.items(list(layout.key))
        else:
            names = pd.Series(list(layout.items or [str(layout.target)]), name=Names().id)
            ids = read_ids(names.to_frame(), self.typed_by_hand, self.notices)
        if layout.year is not None:
            times = years.year_grid(frame[layout.year], list(layout.periods.values()), self.notices)
            item = np.tile(ids.item, len(layout.periods))
            return Entries(ids=ids, item=item, times=times, value=value.astype(float)).so_far()
        if layout.periods:
            headers = pd.Series(list(layout.periods.values()), ["1"] * len(layout.periods))
            times = Cells.of(headers.rename("header"))
            return Entries(ids=ids, item=ids.item, times=times, value=value, is_grid=True)
        looking = layout.key and not self.options.keep_totals
        if looking and (rows := totals.total_item(ids.ids, ids.item, value)).any():
            self.frame = self.sieve(layout).without(frame, rows, "total row", totals.KEEP)
            return self.entries(layout, numbered)
        by_row = ids.item if layout.key else np.zeros(len(frame), np.int32)
        times = years.counted_forward(Cells.of(frame[layout.time]), self.notices)
        if not numbered:
            times = years.joined_to_year(times, frame, by_row, self.notices)
        if layout.key:
            return Entries(ids=ids, item=by_row, times=times, value=value)
        times = replace(times, codes=np.tile(times.codes, len(ids.item)))
        return Entries(ids=ids, item=ids.item.repeat(len(frame)), times=times, value=value)

    def to_panel(self, calendar: Calendar | None = None) -> SparsePanel:
        """Read the whole table, on the `calendar` of earlier data if there is one."""
        layout = self.layout()
        lacking = ledgers.unmatched(self.frame, self.options.where or {})
        self.keep_demand(layout)
        if self.frame.empty:
            raise InputError(" ".join(["where= leaves no row.", *lacking]))
        options = self.options
        self.notices.extend(map(Doubt, lacking if calendar is None else ()))
        entries = self.entries(layout, calendar is not None and calendar.unit == "integer")
        timeline = settle(entries.times, options, self.notices, calendar, entries.coverage)
        if entries.is_grid:
            check_headers(entries.times, timeline.period, timeline.calendar)
        if len(timeline.closed):
            self.notices.append(closed_notice(timeline.closed, timeline.calendar))
        if options.blanks != "zero" and (layout.periods or layout.items):
            self.notices.extend(remarks.blanks_for_zeros(entries.value))
        panel = self.assembled(layout, entries, timeline, continuing=calendar is not None)
        own = timeline.calendar
        cover = partial.with_usual(timeline.cover, np.nansum(panel.value), panel.length.sum())
        panel = replace(panel, cover=cover)
        if calendar is None:  # later rows are judged together with those that they continue
            in_part = partial.partial_periods(cover, own, self.notices)
            panel = marks.with_partial(panel, Lines.blank(in_part, panel.start, panel.stop))
        if not self._marks and SOLD_OUT in panel.covariates:
            self.notices.append(f"To take {SOLD_OUT!r} as the marks of sell-outs, set sold_out=.")
        evident = not self.is_log and np.ptp(timeline.period) > 0 and own.unit != "business day"
        if not (calendar or options.freq or evident or own.unit == "integer"):
            # A week of the table's own days, which pandas calls "C", has no name to give as freq=.
            self.notices.append(own.notice if own.freq == "C" else Guess(own.notice, freq=own.freq))
        return replace(panel, notices=tuple(dict.fromkeys(self.notices)))

    def assembled(
        self,
        layout: Layout,
        entries: Entries,
        timeline: Timeline,
        *,
        continuing: bool,
        typed: bool = True,
    ) -> SparsePanel:
        """Make the panel of entries whose times are settled."""
        options, ids, calendar = self.options, entries.ids, timeline.calendar
        if options.blanks == "zero":
            entries = replace(entries, value=np.nan_to_num(entries.value))
        lines = entries.lines(timeline.period)
        built = assemble(
            lines,
            len(ids.ids),
            gaps=_gaps(entries, timeline),
            closed=timeline.closed,
            net=options.returns == "net",
            negated=options.negate,
            end=options.end,
            trim=not continuing,
            notices=self.notices,
        )
        self.is_log, native = built.is_log, self.native or Native(self.frame)
        own = (layout.key[0] if len(layout.key) == 1 else None, layout.time, layout.target)
        panel = SparsePanel(
            ids=ids.ids,
            calendar=replace(calendar, style="date") if layout.time in native.dates else calendar,
            start=built.start,
            stop=built.stop,
            item=built.lines.item,
            period=built.lines.period,
            value=built.lines.value,
            attributes=ids.attributes,
            names=Names(*(d if k is None else str(k) for k, d in zip(own, Names(), strict=True))),
            id_dtype=ids.dtype,
            key=ids.key,
            id_schema=native.types_of(layout.key),
            end=options.end or ("panel" if built.is_log else None),
            library=native.library,
            reading=options.shared,
            left_out=merged([*self.left_out, *built.left_out]),
        )
        self.notices.extend(remarks.only_blanks(panel))
        for name in self._marks:
            panel = marks.with_sell_outs(panel, lines[sold_out_column(self.frame[name])])
            if len(panel.sold_out) and timeline.position is not None:
                self.notices.append(SUMMED)
        if not layout.items:
            panel = self._with_side(panel, layout, entries, lines.period, built, typed)
        return panel.take(built.stop > built.start)

    def _with_side(
        self,
        panel: SparsePanel,
        layout: Layout,
        entries: Entries,
        period: np.ndarray,
        built: Assembled,
        typed: bool,
    ) -> SparsePanel:
        """Take in the other columns, and warn of a sum over one of them."""
        frame, value = self.frame, entries.value
        item = entries.ids.item if layout.key else entries.item
        used = [*layout.key, layout.time, layout.year, *layout.measured, *self._marks]
        side, key = encoded(frame.loc[:, ~frame.columns.isin(used)]), list(map(str, layout.key))
        doubts = sums.over_sites(side, key, item)
        if layout.periods:
            year = 0 if layout.year is None else Cells.of(frame[layout.year]).codes
            doubts = doubts or sums.over_repeats(side, key, item * np.int64(4096) + year, None)
        elif built.summed and not doubts:
            cell = item * np.int64(len(entries.times.distinct)) + entries.times.codes
            doubts = sums.over_repeats(side, key, cell, value)
        self.notices.extend(sums.over_units(side, item) or doubts)
        # A table that has its zeros lacks only the odd period, such as a holiday. A log lacks most.
        nearly_whole = built.is_log and 2 * len(item) > panel.length.sum() and (value == 0).any()
        by_period = not layout.periods and (nearly_whole or not built.is_log)
        marks = self.options.decimal, self.usual_decimal
        panel = side_columns(panel, side, item, period if by_period else None, marks, typed)
        if built.is_log and panel.covariates:
            repeated = listed(panel.covariates)
            self.notices.append(f"Absent periods repeat the values before them of {repeated}.")
        return panel


def _gaps(entries: Entries, timeline: Timeline) -> Callable[[bool], bool]:
    """Make the test of whether a table is a log, which is settled before it is summed."""

    def is_log(lines_skip: bool) -> bool:
        if entries.is_grid:  # whose lines leave the zeros out
            lines_skip = not len(timeline.closed) and entries.has_gaps(timeline.period)
        return lines_skip or (timeline.position is not None and entries.has_gaps(timeline.position))

    return is_log
