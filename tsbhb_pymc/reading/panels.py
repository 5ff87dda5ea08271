"""The ways into a `Panel`."""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import Any

import pyarrow as pa

from tsbhb_pymc.messages import InputError, announce, listed
from tsbhb_pymc.panel.frames import Native, is_dask
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.formats.files import Source, read_table
from tsbhb_pymc.reading.rows.tables import Options, Table


class Panel(SparsePanel):
    """Demand histories of many items.

    Make one with `read_panel` or `Panel.from_frame`. Only sales and unobserved periods are
    stored; every other period of an item's span is a zero.

    Attributes
    ----------
    ids : pandas.Index
        The items, sorted.
    attributes : pandas.DataFrame
        Columns that are constant within an item, indexed like `ids`.
    notices : tuple of str
        What was guessed, dropped or filled on reading.
    """

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> Any:
        """Make a panel from a sales log, a long table or a table with one row an item.

        Parameters
        ----------
        frame : DataFrame
            From pandas, polars, Arrow or Dask.
        **options
            The keywords of `read_panel`, other than those about files.

        Returns
        -------
        Panel
            For a Dask frame, a lazy stand-in that only a model's `fit` takes.
        """
        known = [option.name for option in fields(Options)]
        if unknown := options.keys() - known:
            raise InputError(f"Unknown option {listed(unknown)}. The options are {listed(known)}.")
        if is_dask(frame):
            return DaskPanel(frame, Options(**options))
        return _announced(frame_table(frame, Options(**options)).to_panel())


def public(panel: SparsePanel) -> Panel:
    """Give a panel the class that users know."""
    if isinstance(panel, Panel):
        return panel
    return Panel(**{field.name: getattr(panel, field.name) for field in fields(panel)})


def read_panel(
    source: Source,
    *,
    id_col: Hashable | None = None,
    time_col: Hashable | None = None,
    target_col: Hashable | None = None,
    freq: str | int | None = None,
    end: str | None = None,
    returns: str = "drop",
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Panel:
    """Read a sales log, a long table or a table with one row an item.

    Parameters
    ----------
    source : path or open file
        CSV (plain or compressed), Parquet or a workbook.
    id_col, time_col, target_col : str, optional
        The item, date and quantity columns. Usual names are recognised.
    freq : str or int, optional
        Sum to this frequency: a pandas alias such as ``"D"``, ``"B"``, ``"W"``, ``"MS"`` or
        ``"QS"``, or a whole number for numbered periods. Inferred by default.
    end : {"item", "panel"}, optional
        Whether items end at their own last row or at the table's. By default a table with gaps
        is a sales log, whose items all run to the table's last period.
    returns : {"drop", "net", "error"}
        What to do with negative lines.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where the column does not settle it.
    date_format : str, optional
        A `strptime` format, for spellings that are not recognised.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not settle it.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    encoding : str, optional
        The code page of a text file that is neither Unicode nor Windows-1252.

    Returns
    -------
    Panel
        Its `notices` say what was guessed, dropped or filled.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or a cell cannot be read.
    """
    options = Options(
        id_col, time_col, target_col, freq, end, returns, dayfirst, date_format, decimal
    )
    panel = read_table(source, options, sheet, encoding).to_panel()
    pa.default_memory_pool().release_unused()  # or Arrow would sit on the whole file's worth
    return _announced(panel)


@dataclass(frozen=True)
class DaskPanel:
    """A Dask DataFrame and how to read it, which only the workers do."""

    frame: Any
    options: Options


def frame_table(frame: Any, options: Options) -> Table:
    """Wrap a user's frame for reading."""
    native = Native.of(frame.frame if isinstance(frame, DaskPanel) else frame)
    return Table(native.frame, options, library=native.library, date_columns=native.dates)


def as_panel(data: Any) -> SparsePanel:
    """Accept a panel, or a frame that is in memory."""
    if isinstance(data, SparsePanel):
        return data
    return _announced(frame_table(data, Options()).to_panel())


def _announced(panel: SparsePanel) -> Panel:
    announce(panel.notices)
    return public(panel)
