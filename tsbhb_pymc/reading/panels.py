"""The ways into a `Panel`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pyarrow as pa

from tsbhb_pymc.messages import InputError, announce, listed
from tsbhb_pymc.panel.frames import is_dask
from tsbhb_pymc.panel.odd_marks import OddMarks
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.formats.files import Source, read_table
from tsbhb_pymc.reading.formats.frames import frame_table
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.assembly import without_leading_blanks
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.side_tables import with_attributes
from tsbhb_pymc.reading.stock_outs import StockTable, sell_out_notices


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
        """Make a panel from a frame of any layout that `read_panel` knows.

        Parameters
        ----------
        frame : DataFrame or pandas.Series
            From pandas, polars, Arrow or Dask.
        **options
            The keywords of `read_panel`, other than those about files.

        Returns
        -------
        Panel
            For a Dask frame, a lazy stand-in that only a model's `fit` takes.
        """
        known = [*(option.name for option in fields(Options)), "attributes", "in_stock"]
        if unknown := options.keys() - known:
            raise InputError(f"Unknown option {listed(unknown)}. The options are {listed(known)}.")
        attributes, in_stock = options.pop("attributes", None), options.pop("in_stock", None)
        reading = Options(**options)
        if not is_dask(frame):
            return panel_of(frame_table(frame, reading), attributes, in_stock)
        return DaskPanel(frame, reading, attributes, in_stock)


def public(panel: SparsePanel) -> Panel:
    """Give a panel the class that users know."""
    if isinstance(panel, Panel):
        return panel
    return Panel(**{field.name: getattr(panel, field.name) for field in fields(panel)})


def read_panel(
    source: Source,
    *,
    id_col: Hashable | list[Hashable] | None = None,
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
    blanks: str = "unobserved",
    count_lines: bool = False,
    attributes: Any = None,
    in_stock: Any = None,
    sold_out: Hashable | None = None,
    where: Mapping[Any, Any] | None = None,
    negate: bool = False,
    keep_totals: bool = False,
) -> Panel:
    """Read a sales log, a long table, or a table with a row or a column an item.

    Parameters
    ----------
    source : path or open file
        CSV (plain or compressed), Parquet, a folder of Parquet files, or a workbook.
    id_col, time_col, target_col : str, optional
        The item, date and quantity columns, where the cells and headers do not settle them.
        `id_col` may be a list of columns that together name an item.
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
    blanks : {"unobserved", "zero"}
        What an empty cell means. In a pivot table it is usually a zero.
    count_lines : bool
        Take each line as one unit, in a log that has no quantity.
    attributes : path or DataFrame, optional
        A table with a row an item, whose columns are added to the panel's attributes.
    in_stock : path or DataFrame, optional
        A table of yes and no, or of stock counts, by item and period. A period out of stock then
        counts as sold out. A table of dates without items is one calendar for all, whose closed
        periods are unobserved.
    sold_out : str, optional
        A column of yes and no. Where it says yes, demand was at least the sales, and a period
        without a sale is unobserved.
    where : mapping, optional
        Keep only the rows that have these values, as in ``{"Type": "Issue"}``. A column may have a
        list of them. They are compared as text, in any letter case.
    negate : bool
        Change the quantities' signs, for a ledger that writes demand as negative numbers.
    keep_totals : bool
        Take no row and no column for a total.

    Returns
    -------
    Panel
        Its `notices` say what was guessed or filled, and its `account` what was left out.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or a cell cannot be read.

    Warns
    -----
    FitWarning
        If rows were summed or skipped, or blanks read, in a way that may not be meant; or if the
        marks of sell-outs contradict the sales.
    """
    given = locals()
    options = Options(**{option.name: given[option.name] for option in fields(Options)})
    panel = panel_of(read_table(source, options, sheet, encoding), attributes, in_stock)
    pa.default_memory_pool().release_unused()  # or Arrow would sit on the whole file's worth
    return panel


@dataclass(frozen=True)
class DaskPanel:
    """A Dask DataFrame and how to read it, which only the workers do."""

    frame: Any
    options: Options
    attributes: Any = None
    in_stock: Any = None


def in_memory(data: Any) -> Any:
    """Give the frame behind a `DaskPanel`, so that what cannot take it says why."""
    return data.frame if isinstance(data, DaskPanel) else data


def as_panel(data: Any) -> SparsePanel:
    """Accept a panel, or a frame that is in memory."""
    if isinstance(data, SparsePanel):
        return data
    return panel_of(frame_table(in_memory(data), Options()))


def panel_of(table: Table, attributes: Any = None, in_stock: Any = None) -> Panel:
    """Read a table, take in its side tables, and say what was guessed or left out."""
    panel, options = table.to_panel(), table.options
    if attributes is not None:
        panel = with_attributes(panel, attributes)
    notices = list(panel.notices)
    if in_stock is not None:
        stock = StockTable.read(in_stock, panel, options)
        notices += stock.notices(panel)
        panel = stock.applied(panel)
        panel = replace(panel, reading={**panel.reading, "in_stock": stock.ids is not None})
    if len(panel.sold_out):
        notices += sell_out_notices(len(panel.bounds), int((panel.sold_out.value == 0).sum()))
        notices += OddMarks.of(panel).doubts()
    if in_stock is not None or len(panel.sold_out):
        panel = replace(without_leading_blanks(panel), notices=tuple(notices))
    announce(panel.notices)
    return public(panel)
