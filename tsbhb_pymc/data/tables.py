"""From a table of cells to a `Panel`."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.data import limits
from tsbhb_pymc.data.assembly import Lines, assemble
from tsbhb_pymc.data.calendar import Calendar, calendar_for, infer_calendar
from tsbhb_pymc.data.cells import Cells
from tsbhb_pymc.data.columns import Layout, recognise
from tsbhb_pymc.data.dates import Times, parse_times
from tsbhb_pymc.data.numbers import flags_if_all, parse_numbers
from tsbhb_pymc.data.panel import Names, Panel
from tsbhb_pymc.data.side_columns import as_text, side_columns
from tsbhb_pymc.data.totals import drop_filler
from tsbhb_pymc.messages import InputError, listed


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
            twice = listed(frame.columns[frame.columns.duplicated()].unique())
            raise InputError(f"More than one column is named {twice}. Rename or remove the extra.")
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
            if self.typed_by_hand:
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
        ids = cells.distinct
        if ids.dtype.kind in "iuf" and not self.typed_by_hand:
            ids = pd.Index(np.array(ids.tolist()))
            blank = np.zeros(len(ids), bool)
        else:
            if ids.inferred_type == "integer" and not self.typed_by_hand:
                return self.items(column.astype("Int64"))
            ids = pd.Index([as_text(value) for value in ids.tolist()], dtype=object)
            trimmed = pd.Index([text.strip() for text in ids], dtype=object)
            blank = trimmed == ""
            if self.typed_by_hand and not trimmed.equals(ids):
                self.notices.append(f"Trimmed spaces around ids: {listed(ids[ids != trimmed], 3)}.")
                ids = trimmed
        for code in [*np.flatnonzero(blank), *[-1] * bool((cells.codes < 0).any())]:
            cells.refuse(code, "stands where an id should. Fill it in or remove the row.")
        place, ids = pd.factorize(ids, sort=True)
        return place.astype(np.int32)[cells.codes], ids

    def periods(self, cells: Cells, calendar: Calendar | None) -> tuple[np.ndarray, Calendar]:
        """Give the period of each distinct time, on a given or an inferred calendar."""
        options = self.options
        numbered = calendar.unit == "integer" if calendar else isinstance(options.freq, Real)
        numbered = numbered or str(options.freq).isdecimal()
        times = parse_times(cells, options.dayfirst, options.date_format, numbered, self.notices)
        _check_gaps(cells, times, self.notices)
        calendar = calendar or self.calendar(times)
        if times.dated == (calendar.unit == "integer"):
            kind = "period number" if times.dated else "date"
            cells.refuse(0, f"is not a {kind}, as the times of the fitted data are.")
        periods = calendar.periods(times.values)
        if not calendar.aggregates and not times.freq:
            for code in np.flatnonzero(calendar.times(periods) != times.values):
                cells.refuse(
                    code,
                    f"is not on the fitted data's calendar ({calendar.freq}). Correct it, or "
                    "fit again with freq= set, so that any date has a period.",
                )
        if np.ptp(periods) >= limits.MAX_PERIODS:
            cells.refuse(
                int(periods.argmax()),
                f"is {np.ptp(periods):,} periods after the first, over the limit of "
                f"{limits.MAX_PERIODS:,}. Correct it, or set a coarser freq=.",
            )
        small = np.abs(periods).max() < 2**30  # then a line takes four bytes less
        return periods.astype(np.int32 if small else np.int64), calendar

    def calendar(self, times: Times) -> Calendar:
        """Make the calendar that the options ask for, or else the one that the times lie on."""
        distinct, freq = np.unique(times.values), self.options.freq
        style = times.style
        if freq is not None:
            calendar = calendar_for(freq, distinct, times.dated)
            self.notices.extend(_partial_periods(calendar, distinct, times.dated))
            style = "us" if style.startswith("period") else style
        elif not times.dated:
            calendar = Calendar("integer")
        else:
            calendar = (
                calendar_for(times.freq, distinct, True) if times.freq else infer_calendar(distinct)
            )
        return replace(calendar, style=style, zone=times.zone)

    def to_panel(self, calendar: Calendar | None = None) -> Panel:
        """Read the whole table, on the `calendar` of earlier data if there is one."""
        layout, inferring = self.layout(), calendar is None and self.options.freq is None
        frame = self.frame
        id_column = frame[layout.id] if layout.id is not None else None
        if id_column is None:
            id_column = pd.Series(str(layout.target), frame.index, name=Names().id)
        item, ids = self.items(id_column)
        measured = list(layout.periods) or [layout.target]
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
            lines = _wide_lines(item, periods[cells.codes], value, len(ids))
            gaps = bool((np.diff(np.unique(periods)) > 1).any())
            if len(ids) < len(item):
                twice = listed(ids[np.bincount(item) > 1], 3)
                self.notices.append(f"Summed the rows that share an id: {twice}.")
        else:
            cells = Cells.of(frame[layout.time])
            periods, calendar = self.periods(cells, calendar)
            lines, gaps = Lines(item, periods[cells.codes], value), None
        net, end = self.options.returns == "net", self.options.end
        built = assemble(lines, len(ids), gaps=gaps, net=net, end=end, notices=self.notices)
        evident = not built.is_log and np.ptp(periods) > 0 and calendar.unit != "business day"
        if inferring and not evident and calendar.unit != "integer":
            self.notices.append(calendar.notice)
        if layout.time in self.date_columns:
            calendar = replace(calendar, style="date")
        self.is_log = built.is_log
        keys = (id_column.name, layout.time, layout.target)
        panel = Panel(
            ids,
            calendar,
            built.start,
            built.stop,
            built.lines.item,
            built.lines.period,
            built.lines.value,
            attributes=pd.DataFrame(index=ids),
            names=Names(*(d if k is None else str(k) for k, d in zip(keys, Names(), strict=True))),
            id_dtype=_id_dtype(id_column, ids, self.typed_by_hand),
            end=end or ("panel" if built.is_log else None),
            notices=tuple(dict.fromkeys(self.notices)),
            library=self.library,
        )
        unseen = np.bincount(panel.item[np.isnan(panel.value)], minlength=len(ids)) == panel.length
        if (unseen := unseen & (panel.length > 0)).any():
            notice = f"Kept items that have only blanks: {listed(ids[unseen], 3)}."
            panel = replace(panel, notices=(*panel.notices, notice))
        side = frame.drop(columns=[k for k in (*keys[:2], *measured) if k in frame.columns])
        period = None if layout.periods or built.is_log else lines.period
        marks = self.options.decimal, self.usual_decimal
        return side_columns(panel, side, item, period, marks).take(built.stop > built.start)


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
    keep = np.ones(grid.shape, bool) if summed and np.isnan(grid).any() else grid != 0
    keep[[period.argmin(), period.argmax()]] = True
    keep = np.ascontiguousarray(keep.T)  # item by item, the order in which lines are stored
    periods = np.broadcast_to(period, keep.shape)[keep]
    return Lines(item.repeat(keep.sum(axis=1)), periods, grid.T[keep])


def _check_gaps(cells: Cells, times: Times, notices: list[str]) -> None:
    """Catch a mistyped year before it adds years of zeros."""
    order = np.argsort(times.values)
    gaps = np.diff(times.values[order])
    if not times.dated or len(gaps) == 0:
        return
    at = int(gaps.argmax())
    stray, years = order[at + (at >= len(gaps) / 2)], gaps[at] / 365.25
    if years > limits.MAX_EMPTY_YEARS:
        cells.refuse(
            stray,
            f"lies {years:.0f} years from the other dates, over the limit of "
            f"{limits.MAX_EMPTY_YEARS} years without a row. Is the year mistyped?",
        )
    if years > 1.1 and gaps[at] > gaps.sum() / 2:
        notices.append(
            f"No row in the {years:.1f} years beside {str(cells.distinct[stray])!r}. "
            "Is the year mistyped?"
        )


def _partial_periods(calendar: Calendar, times: np.ndarray, dated: bool) -> list[str]:
    """Say when aggregation leaves the last period short of data."""
    own = infer_calendar(times) if dated else Calendar("integer")
    following = own.times(own.periods(times[-1:]) + 1)
    if len(times) < 2 or calendar.periods(following) > calendar.periods(times[-1:]):
        return []
    last = own.describe(own.periods(times[-1:])[0])
    return [f"The last {calendar.noun} has data only through {last}, so its total may be low."]
