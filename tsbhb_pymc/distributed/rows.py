"""Settling a Dask DataFrame's layout from its first rows, and choosing its rows of demand."""

from dataclasses import replace
from typing import Any

import pandas as pd

from tsbhb_pymc.messages import InputError, require_extra
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.reading.formats.frames import frame_table
from tsbhb_pymc.reading.layout import ledgers
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import DaskPanel
from tsbhb_pymc.reading.rows.tables import Table

_FIRST_ROWS = 20_000


def _first_rows(frame: Any) -> pd.DataFrame:
    first = frame.partitions[0].map_partitions(pd.DataFrame.head, _FIRST_ROWS).compute()
    return frame.map_partitions(pd.DataFrame.head, _FIRST_ROWS).compute() if first.empty else first


def _with_index(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return frame.rename_axis(names).reset_index()


def _matching(frame: pd.DataFrame, where: ledgers.Where) -> pd.DataFrame:
    return frame[ledgers.matching(frame, where)]


def _others(frame: pd.DataFrame, layout: Layout, options: Options) -> tuple[int, list[LeftOut]]:
    """Count a partition's rows that meet the conditions, and account for the others."""
    table = Table(frame, options)
    return len(ledgers.chosen(frame, options.where, table.sieve(layout), False)), table.left_out


def rows_of_demand(
    source: DaskPanel, notices: list[str]
) -> tuple[DaskPanel, Layout, list[LeftOut]]:
    """Give the rows to read, with any ids or dates of the index as columns, and the account."""
    dask, frame = require_extra("dask", "dask"), source.frame
    table = frame_table(_first_rows(frame), source.options)
    if in_index := [name for name in table.frame if name not in frame.columns]:
        frame = frame.map_partitions(_with_index, in_index).clear_divisions()
    layout = table.layout()
    if layout.periods or not layout.key:
        raise InputError("A Dask DataFrame needs item, date and quantity columns. Melt it first.")
    table.keep_demand(layout)
    notices += table.notices
    if not table.options.where:
        return replace(source, frame=frame), layout, []
    shared = [dask.delayed(x, traverse=False) for x in (layout, table.options)]
    found = dask.compute(*(dask.delayed(_others)(part, *shared) for part in frame.to_delayed()))
    if not any(n_kept for n_kept, _ in found):
        raise InputError(
            f"{ledgers.option(table.options.where)} leaves no row. Check its spelling."
        )
    frame = frame.map_partitions(_matching, table.options.where, meta=frame)
    left_out = [entry for _, entries in found for entry in entries]
    return replace(source, frame=frame, options=table.options), layout, left_out
