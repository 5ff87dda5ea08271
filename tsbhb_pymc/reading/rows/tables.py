"""From a table of cells to a `Panel`."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.panel.sparse import Names, SparsePanel
from tsbhb_pymc.reading.cells.dates import parse_times
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all, parse_numbers
from tsbhb_pymc.reading.cells.spellings import spell
from tsbhb_pymc.reading.layout.columns import Layout, is_known, recognise
from tsbhb_pymc.reading.layout.totals import drop_filler
from tsbhb_pymc.reading.rows import timeline
from tsbhb_pymc.reading.rows.assembly import Lines, assemble
from tsbhb_pymc.reading.rows.side_columns import side_columns


@dataclass(frozen=True)
class Options:
    """How to read a table; `read_panel` describes each."""

    id_col: Hashable | None = None
    time_col: Hashable | None = None
    target_col: Hashable | None = None
    freq: str | int | None = None
    end: str | None = None
    returns: str = "drop"
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        try:
            datetime.strptime("", self.date_format or "")
        except (TypeError, re.error) as error:
            raise InputError(
                f"date_format={self.date_format!r} is not a strptime format, such as %d/%m/%Y."
            ) from error
        except ValueError:
            pass  # the format is sound, and only the empty text does not match it
        arguments.one_of("end", self.end, [None, "item", "panel"])
        arguments.one_of("returns", self.returns, ["drop", "net", "error"])
        arguments.one_of("dayfirst", self.dayfirst, [None, True, False])
        arguments.one_of("decimal", self.decimal, [None, ".", ","])


@dataclass
class Table:
    """A frame on its way to becoming a panel. Its index names the rows in error messages."""

    frame: pd.DataFrame
    options: Options
    usual_decimal: str | None = "."
    typed_by_hand: bool = False
    notices: list[str] = field(default_factory=list)
    library: str = "pandas"
    date_columns: tuple[Hashable, ...] = ()
    is_log: bool = False  # known once it has been read

    def layout(self) -> Layout:
        """Settle which column is which, and drop the rows that hold no data."""
        frame, options = self.frame, self.options
        if frame.columns.has_duplicates:
            twice = frame.columns[frame.columns.duplicated()].unique()
            if used := [c for c in twice if is_known(c) or spell(c) or c in vars(options).values()]:
                raise InputError(
                    f"More than one column is named {listed(used)}. Rename or remove the extra."
                )
            self.notices.append(f"Passed over columns that share a name: {listed(twice)}.")
            frame = self.frame = frame.drop(columns=twice)
        if not frame.empty:
            given = {k: getattr(options, k) for k in ("id_col", "time_col", "target_col")}
            layout = recognise(frame, given, options.date_format)
            guessed = [
                f"{str(column)!r} as the {role}"
                for role, column, named, default in zip(
                    ("item", "date", "quantity"),
                    (layout.id, layout.time, layout.target),
                    given.values(),
                    Names(),
                    strict=True,
                )
                if named is None and column not in (None, default)
            ]
            if guessed:
                self.notices.append(f"Took {', '.join(guessed)}.")
            if self.typed_by_hand or layout.periods:
                self.frame = drop_filler(frame, layout, self.numbers, self.notices)
        if self.frame.empty:
            raise InputError("The table is empty. It needs a header and at least one row of sales.")
        return layout

    def numbers(self, columns: pd.DataFrame | pd.Series) -> np.ndarray:
        """Read quantities, column after column."""
        if isinstance(columns, pd.Series):
            columns = columns.to_frame()
        if all(dtype.kind in "iufb" for dtype in columns.dtypes):
            values = columns.to_numpy(float, na_value=np.nan).ravel("F")
            if not ((values > 1e100).any() or (values < -1e100).any()):
                return values
        cells = Cells.of(columns)
        numbers = parse_numbers(cells, self.options.decimal, self.usual_decimal, self.notices)
        return cells.expand(numbers, np.nan)

    def covariate(self, column: pd.Series) -> np.ndarray:
        """Read a column of numbers, or of yes and no."""
        if (
            column.dtype.kind not in "iuf"
            and (flags := flags_if_all(cells := Cells.of(column))) is not None
        ):
            return cells.expand(flags, np.nan)
        return self.numbers(column)

    def items(self, column: pd.Series) -> tuple[np.ndarray, pd.Index]:
        """Give each row's place among the sorted ids, and those ids."""
        cells = Cells.of(column)
        ids, blank = cells.distinct, "stands where an id should. Fill it in or remove the row."
        if (cells.codes < 0).any():
            cells.refuse(-1, blank)
        if (ids.dtype.kind in "iuf" or ids.inferred_type == "integer") and not self.typed_by_hand:
            place, ids = pd.factorize(pd.Index(np.array(ids.tolist())), sort=True)
            return place.astype(np.int32)[cells.codes], ids
        texts = (
            ids.to_numpy(object)
            if ids.inferred_type == "string"
            else np.array([as_text(v) for v in ids.tolist()], object)
        )
        try:
            typed = pa.array(texts, pa.large_string())
        except UnicodeError as error:
            raise InputError(
                f"Column {str(column.name)!r} has an id that is not valid text. Check its encoding."
            ) from error
        trimmed = pc.utf8_trim_whitespace(typed)
        for code in np.flatnonzero(pc.equal(trimmed, "")):
            cells.refuse(code, blank)
        if self.typed_by_hand and not trimmed.equals(typed):
            self.notices.append(
                f"Trimmed spaces around ids: "
                f"{listed(typed.filter(pc.not_equal(trimmed, typed)), 3)}."
            )
            typed, texts = trimmed, trimmed.to_numpy(zero_copy_only=False)
        place = pc.rank(typed, tiebreaker="dense").to_numpy().astype(np.int32) - 1
        ordered = np.empty(place.max() + 1, object)
        ordered[place] = texts
        return place[cells.codes], pd.Index(ordered, dtype=object)

    def periods(self, cells: Cells, calendar: Calendar | None) -> tuple[np.ndarray, Calendar]:
        """Give the period of each distinct time, on a given or an inferred calendar."""
        options = self.options
        numbered = Calendar("integer") if str(options.freq).isdecimal() else None
        times = parse_times(
            cells, options.dayfirst, options.date_format, calendar or numbered, self.notices
        )
        timeline.check_gaps(cells, times, self.notices)
        calendar = calendar or timeline.choose_calendar(times, options.freq, self.notices)
        return timeline.place(cells, times, calendar), calendar

    def to_panel(self, calendar: Calendar | None = None) -> SparsePanel:
        """Read the whole table, on the `calendar` of earlier data if there is one."""
        layout, continuing = self.layout(), calendar is not None
        frame = self.frame
        id_column = frame[layout.id] if layout.id is not None else None
        if id_column is None:
            id_column = pd.Series(str(layout.target), frame.index, name=Names().id)
        item, ids = self.items(id_column)
        measured = list(layout.periods) or [layout.target]
        types = frame.dtypes[frame.columns.isin(measured)]
        if layout.periods and all(isinstance(t, np.dtype) and t.kind == "i" for t in types):
            value = np.concatenate([frame[c].to_numpy() for c in measured])  # no copy as floats
        else:
            value = self.numbers(frame[measured])
        if self.options.returns == "error" and (value < 0).any():
            cells = Cells.of(frame[measured])
            cells.refuse(
                cells.codes[np.argmax(value < 0)],
                'is negative. Correct it, or set returns="drop" or returns="net".',
            )
        if layout.periods:
            headers = pd.Series(list(layout.periods), ["1"] * len(measured), name="header")
            cells = Cells.of(headers)
            periods, calendar = self.periods(cells, calendar)
            timeline.check_headers(cells, periods, calendar)
            lines = _wide_lines(item, periods[cells.codes], value, len(ids))
            gaps = bool((np.diff(np.unique(periods)) > 1).any())
            if len(ids) < len(item):
                twice = listed(ids[np.bincount(item) > 1], 3)
                self.notices.append(f"Summed the rows that share an id: {twice}.")
        else:
            numbered = calendar is not None and calendar.unit == "integer"
            cells = (
                Cells.of(frame[layout.time])
                if numbered
                else timeline.with_year(frame, layout.time, self.notices)
            )
            periods, calendar = self.periods(cells, calendar)
            lines, gaps = Lines(item, periods[cells.codes], value), None
        net, end = self.options.returns == "net", self.options.end
        built = assemble(
            lines, len(ids), gaps=gaps, net=net, end=end, trim=not continuing, notices=self.notices
        )
        evident = not built.is_log and np.ptp(periods) > 0 and calendar.unit != "business day"
        if not (continuing or self.options.freq or evident or calendar.unit == "integer"):
            self.notices.append(calendar.notice)
        if layout.time in self.date_columns:
            calendar = replace(calendar, style="date")
        self.is_log = built.is_log
        keys = (id_column.name, layout.time, layout.target)
        panel = SparsePanel(
            ids=ids,
            calendar=calendar,
            start=built.start,
            stop=built.stop,
            item=built.lines.item,
            period=built.lines.period,
            value=built.lines.value,
            attributes=pd.DataFrame(index=ids),
            names=Names(*(d if k is None else str(k) for k, d in zip(keys, Names(), strict=True))),
            id_dtype=_id_dtype(id_column, ids, self.typed_by_hand),
            end=end or ("panel" if built.is_log else None),
            notices=tuple(dict.fromkeys(self.notices)),
            library=self.library,
            reading={
                k: getattr(self.options, k)
                for k in ("returns", "dayfirst", "date_format", "decimal")
            },
        )
        unseen = np.bincount(panel.item[np.isnan(panel.value)], minlength=len(ids)) == panel.length
        if (unseen := unseen & (panel.length > 0)).any():
            notice = f"Kept items that have only blanks: {listed(ids[unseen], 3)}."
            panel = replace(panel, notices=(*panel.notices, notice))
        side = frame.loc[:, ~frame.columns.isin([*keys[:2], *measured])]
        # A table that has its zeros lacks only the odd period, such as a holiday. A log lacks most.
        nearly_whole = built.is_log and 2 * len(item) > panel.length.sum() and (value == 0).any()
        period = None if layout.periods or (built.is_log and not nearly_whole) else lines.period
        panel = side_columns(panel, side, item, period, (self.options.decimal, self.usual_decimal))
        if built.is_log and panel.covariates:
            notice = f"Absent periods repeat the values before them of {listed(panel.covariates)}."
            panel = replace(panel, notices=(*panel.notices, notice))
        return panel.take(built.stop > built.start)


def _id_dtype(column: pd.Series, ids: pd.Index, typed_by_hand: bool) -> str:
    """Name the type in which ids are returned: the user's own, where it can hold them."""
    dtype = column.dtype
    if typed_by_hand:
        return str(pd.Index(["text"]).dtype)
    if isinstance(dtype, pd.StringDtype) and str(dtype) == "string":
        return f"string[{dtype.storage}]"
    fits = dtype.kind in "iuf" or (dtype.kind in "OU" and not isinstance(dtype, pd.ArrowDtype))
    return str(dtype if fits else ids.dtype)


def _wide_lines(item: np.ndarray, period: np.ndarray, value: np.ndarray, n_items: int) -> Lines:
    """List a grid's cells, leaving out the zeros that tell nothing."""
    grid = value.reshape(len(period), len(item))
    summed = n_items < len(item) or len(np.unique(period)) < len(period)
    # A zero summed with a blank makes the period observed, so then every cell counts.
    everything, pieces = summed and bool(np.isnan(grid).any()), []
    for first in range(0, len(item), 256):  # few enough items for their cells to stay in the cache
        block = grid[:, first : first + 256].T.copy()
        keep = (block != 0) | everything
        keep[:, [period.argmin(), period.argmax()]] = True
        cell = np.flatnonzero(keep)
        pieces.append((keep.sum(axis=1), np.tile(period, len(block))[cell], block.ravel()[cell]))
    counts, periods, values = zip(*pieces, strict=True)
    return Lines(
        item.repeat(np.concatenate(counts)),
        np.concatenate(periods),
        np.concatenate(values, dtype=float),
    )
