"""Frames of other libraries, through Narwhals. Inside the package every frame is pandas'."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from tsbhb_pymc.messages import InputError


def is_dask(frame: Any) -> bool:
    """Whether this is a Dask DataFrame, without importing Dask to find out."""
    return type(frame).__module__.startswith("dask") and hasattr(frame, "columns")


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert a table, leaving text in Arrow's memory, where it is several times smaller."""
    text = dict.fromkeys(
        [pa.string(), pa.large_string(), pa.string_view()], pd.ArrowDtype(pa.string())
    )
    return table.to_pandas(date_as_object=False, types_mapper=text.get, split_blocks=True)


@dataclass(frozen=True)
class Native:
    """A user's frame as pandas', with its library and its columns of plain dates."""

    frame: pd.DataFrame
    library: str = "pandas"
    dates: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, frame: Any) -> "Native":
        """Convert a pandas, polars or Arrow frame."""
        if isinstance(frame, pd.DataFrame):
            keys = [n for n in frame.index.names if n is not None and n not in frame.columns]
            return cls(frame.reset_index(keys) if keys else frame)
        import narwhals as nw

        if is_dask(frame):
            raise InputError(
                "Only a model's fit, without calibrate, takes a Dask DataFrame. Here, call "
                ".compute() first."
            )
        found = nw.from_native(frame, pass_through=True)
        found = found.collect() if isinstance(found, nw.LazyFrame) else found
        if not isinstance(found, nw.DataFrame):
            raise InputError(
                f"Expected a Panel or a DataFrame, not a {type(frame).__name__}. For a file, "
                f"use read_panel."
            )
        table = found.to_arrow()
        dates = tuple(field.name for field in table.schema if pa.types.is_date(field.type))
        return cls(from_arrow(table), found.implementation.value, dates)


def in_library(frame: pd.DataFrame, library: str, date_columns: list[str]) -> Any:
    """Return a table in the user's library. There, a named index becomes a column."""
    if library not in ("polars", "pyarrow"):
        return frame
    import narwhals as nw

    table = pa.Table.from_pandas(
        frame.reset_index(drop=frame.index.name is None), preserve_index=False
    )
    found = nw.from_arrow(
        table.replace_schema_metadata(), backend="polars" if library == "polars" else "pyarrow"
    )
    dates = [nw.col(name).cast(nw.Date) for name in date_columns if name in frame.columns]
    return (found.with_columns(dates) if dates else found).to_native()
