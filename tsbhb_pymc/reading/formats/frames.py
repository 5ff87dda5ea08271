"""A user's frame as a table: with its index among its columns, and one row of headers."""

from typing import Any

import pandas as pd

from tsbhb_pymc.panel.frames import Native
from tsbhb_pymc.panel.sparse import Names
from tsbhb_pymc.reading.cells.spellings import is_date
from tsbhb_pymc.reading.layout.header import under_years
from tsbhb_pymc.reading.layout.words import is_known
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.tables import Table


def _one_header(columns: pd.MultiIndex) -> pd.Index:
    """Join years to their parts, and drop a level that only names the quantity."""
    levels = [list(columns.get_level_values(k)) for k in range(columns.nlevels)]
    labels = [
        all(pd.isna(x) or x == "" for x in column[1:]) for column in columns
    ]  # from reset_index
    varied = [
        [
            first if is_label else x
            for x, first, is_label in zip(own, levels[0], labels, strict=True)
        ]
        for own in levels
        if len({x for x, is_label in zip(own, labels, strict=True) if not is_label}) > 1
    ]
    names = (
        len(levels) > 1 and under_years(*(varied if len(varied) == 2 else levels[-2:]))
    ) or None
    if names is None:
        names = varied[0] if len(varied) == 1 else list(zip(*(varied or levels), strict=True))
    return pd.Index(names, dtype=object, tupleize_cols=False)


def _with_index_names(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Name the levels of an index that hold the dates or the items, so that they become columns."""
    names, taken = list(frame.index.names), [*frame.columns[:200], *frame.index.names]
    lacks_time = options.time_col is None and not any(is_known(c, ["time_col"]) for c in taken)
    lacks_id = options.id_col is None and not any(is_known(c, ["id_col"]) for c in taken)
    for k in (k for k, name in enumerate(names) if name is None and len(frame)):
        level = frame.index.get_level_values(k)
        if is_date(level[0]) and level.dtype.kind not in "iuf":
            names[k], lacks_time = Names().time if lacks_time else None, False
        elif lacks_id and (level.dtype.kind not in "iuf" or len(names) > 1):
            names[k], lacks_id = Names().id, False
    return frame if names == frame.index.names else frame.rename_axis(names)


def frame_table(frame: Any, options: Options) -> Table:
    """Wrap a user's frame or Series for reading."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(Names().target if frame.name is None else frame.name)
    if isinstance(frame, pd.DataFrame):
        if isinstance(frame.columns, pd.MultiIndex):
            frame = frame.set_axis(_one_header(frame.columns), axis=1)
        frame = _with_index_names(frame, options)
    native = Native.of(frame)
    return Table(native.frame, options, native=native)
