"""Reading later rows with the column names, the options and the calendar of an earlier panel."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, listed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.labels import ids_like, simplified
from tsbhb_pymc.panel.sparse import SOLD_OUT, Names, SparsePanel
from tsbhb_pymc.reading.formats.frames import frame_table
from tsbhb_pymc.reading.later.revisions import with_last_lines
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import in_memory


@dataclass(frozen=True)
class LaterRows:
    """Later rows as a panel of their own, on the earlier calendar.

    Attributes
    ----------
    ids : Index
        Their ids, in the type of the earlier ones.
    notices : tuple of str
        What reading them assumed, unless the user has been told already.
    is_panel : bool
        Whether they came as a panel, in which a period without a row is unobserved.
    """

    panel: SparsePanel
    ids: pd.Index
    notices: tuple[str, ...]
    is_panel: bool


def later_rows(earlier: SparsePanel, rows: Any) -> LaterRows:
    """Read a frame or a panel."""
    is_panel = isinstance(rows, SparsePanel)
    if is_panel and rows.calendar.same_grid(earlier.calendar):
        panel, notices = rows, tuple[str, ...]()
    else:
        panel = _regridded(earlier, rows) if is_panel else _of_frame(earlier, rows)
        notices = panel.notices
    _check_near(earlier, panel)
    return LaterRows(panel, ids_like(earlier.ids, panel.ids), notices, is_panel)


def without_periods(earlier: SparsePanel, attributes: pd.DataFrame) -> LaterRows:
    """Give new items that start where the panel ends. `attributes` is indexed by their ids."""
    stop, nothing = np.full(len(attributes), earlier.stop.max()), np.empty(0, np.int64)
    panel = SparsePanel(
        ids=attributes.index,
        calendar=earlier.calendar,
        start=stop,
        stop=stop,
        item=nothing,
        period=nothing,
        value=np.empty(0),
        attributes=attributes,
    )
    return LaterRows(panel, ids_like(earlier.ids, panel.ids), (), is_panel=True)


def _regridded(earlier: SparsePanel, rows: SparsePanel) -> SparsePanel:
    """Put a panel of another calendar on the earlier one."""
    if rows.calendar.days > earlier.calendar.days and rows.calendar.unit != "integer":
        raise InputError(
            f"A period of these rows is a {rows.calendar.noun}, and of the fit a "
            f"{earlier.calendar.noun}. Read them with freq={earlier.freq!r} if that is wrong."
        )
    if rows.cover and rows.cover.is_finer and rows.calendar.noun == earlier.calendar.noun:
        raise InputError(
            f"These rows were summed to {rows.calendar.noun}s that begin elsewhere than the "
            "fit's. Give the rows themselves, as a frame."
        )
    frame = replace(rows, library="pandas").to_frame()
    frame[SOLD_OUT] = np.isin(frame.index, rows.position(rows.sold_out.item, rows.sold_out.period))
    if rows.end == "panel":  # its zeros were filled in on another calendar
        frame = frame[(frame["y"] != 0) | (frame["ds"] == frame["ds"].max())]
    panel = _of_frame(replace(earlier, reading={}), frame)
    return replace(panel, attributes=rows.attributes, left_out=rows.left_out)


def _of_frame(earlier: SparsePanel, rows: Any) -> SparsePanel:
    table = frame_table(in_memory(rows), Options())
    columns, reading = table.frame.columns, dict(earlier.reading)
    _, time, target = (name if name in columns else None for name in earlier.names)
    key = earlier.id_columns if set(earlier.id_columns) <= set(columns) else None
    if key is None and len(earlier.key) > 1 and Names().id not in columns:
        raise InputError(f"The rows need the id columns {listed(earlier.key)}.")
    if target is not None:  # as `to_frame` writes what was counted
        reading["count_lines"] = False
    reading["sold_out"] = _marks_column(earlier, list(columns), table.notices)
    reading.pop("in_stock", None)
    if target is None and Names().target in columns:  # as `to_frame` writes it, read already
        reading |= {"negate": False, "where": None}
    reading["where"] = _conditions_that_apply(reading.get("where"), list(columns), table.notices)
    # Its own ends are right for now: `continuation` extends them if the whole is a log.
    table.options = Options(
        id_col=key, time_col=time, target_col=target, end=earlier.end and "item", **reading
    )
    return with_last_lines(table.to_panel(earlier.calendar), table, earlier)


def _conditions_that_apply(
    where: dict[str, list[str]] | None, columns: list[Hashable], notices: list[str]
) -> dict[str, list[str]] | None:
    """Keep the part of the earlier rows' `where` whose columns these rows have."""
    known = set(map(simplified, columns))
    if lacking := [name for name in where or () if simplified(name) not in known]:
        problem = (
            f"The rows have no column {listed(lacking)}, by which the earlier ones were chosen"
        )
        notices.append(
            Doubt(f"{problem}, so all of them count. Add it, unless they are all sales.")
        )
    return {name: labels for name, labels in (where or {}).items() if name not in lacking} or None


def _marks_column(
    earlier: SparsePanel, columns: list[Hashable], notices: list[str]
) -> Hashable | None:
    """Find the column of sell-outs: as the earlier rows had it, or as `to_frame` writes it."""
    name = earlier.reading.get("sold_out")
    if name is not None and simplified(name) in map(simplified, columns):
        return name
    if SOLD_OUT in columns and SOLD_OUT not in (*earlier.covariates, *earlier.attributes):
        return SOLD_OUT
    if name is not None:
        notices.append(
            Doubt(f"The rows have no column {name!r}, so their sales count as all demand. Add it.")
        )
    elif earlier.reading.get("in_stock"):
        notices.append(
            "The rows are taken as in stock. To mark them, give a Panel read with in_stock=."
        )
    return None


def _check_near(earlier: SparsePanel, later: SparsePanel) -> None:
    """Refuse rows so far from the fit's that their year must be mistyped."""
    gap, calendar = int(later.start.min() - earlier.stop.max()), earlier.calendar
    years = gap * calendar.days / 365.25
    if gap > limits.MAX_PERIODS or (calendar.unit != "integer" and years > limits.MAX_EMPTY_YEARS):
        problem = (
            f"is {gap:,} periods on. Is it mistyped?"
            if calendar.unit == "integer"
            else limits.too_far(years)
        )
        raise InputError(f"The first new row, {calendar.describe(later.start.min())}, {problem}")
