"""Frames of other libraries, through Narwhals. Inside the package every frame is pandas'."""

import base64
from collections.abc import Hashable, Iterable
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
    schema: pa.Schema | None = None

    @classmethod
    def of(cls, frame: Any) -> "Native":
        """Convert a pandas, polars or Arrow frame."""
        if isinstance(frame, pd.DataFrame):
            keys = [n for n in frame.index.names if n is not None and n not in frame.columns]
            if len(set(keys)) < len(keys):
                raise InputError(
                    "Two levels of the index share a name. Use rename_axis to part them."
                )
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
        for name, dtype in found.schema.items():
            # Arrow would turn objects into memory addresses, and has no integers so wide.
            if dtype in (nw.Object, nw.Int128, nw.UInt128):
                texts = [None if x is None else str(x) for x in found[name].to_list()]
                column = nw.new_series(name, texts, nw.String, backend=found.implementation)
                found = found.with_columns(column)
        table = found.to_arrow()
        dates = tuple(field.name for field in table.schema if pa.types.is_date(field.type))
        return cls(from_arrow(table), found.implementation.value, dates, table.schema)

    def types_of(self, columns: Iterable[Hashable]) -> str:
        """Write these columns' Arrow types as text, for `in_library`."""
        if self.schema is None:
            return ""
        own = pa.schema([field for field in self.schema if field.name in columns])
        return base64.b64encode(own.serialize()).decode()


def _as_typed(table: pa.Table, field: pa.Field) -> pa.Table:
    """Give an id column the user's own type, unless it has new ids that the type cannot hold."""
    column = table[field.name]
    if enum := (field.metadata or {}).get(b"_PL_ENUM_VALUES2"):  # polars' "<length>;<label>..."
        labels = column.cast(pa.string()).unique().to_pylist()
        if not all(b"%d;%b" % (len(x.encode()), x.encode()) in enum for x in labels):
            return table
    try:
        column = column.cast(field.type)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return table
    return table.set_column(table.column_names.index(field.name), field, column)


def in_library(frame: pd.DataFrame, library: str, date_columns: list[str], types: str) -> Any:
    """Return a table in the user's library. There, a named index becomes a column."""
    if library not in ("polars", "pyarrow"):
        return frame
    import narwhals as nw

    table = pa.Table.from_pandas(
        frame.reset_index(drop=not any(frame.index.names)), preserve_index=False
    )
    for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(types))) if types else ():
        if field.name in table.column_names:
            table = _as_typed(table, field)
    found = nw.from_arrow(
        table.replace_schema_metadata(), backend="polars" if library == "polars" else "pyarrow"
    )
    dates = [nw.col(name).cast(nw.Date) for name in date_columns if name in frame.columns]
    return (found.with_columns(dates) if dates else found).to_native()
