"""Columns as their distinct values, so that each spelling is parsed once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.labels import as_text


@dataclass(frozen=True)
class Cells:
    """One or more columns of a table.

    Attributes
    ----------
    codes : ndarray
        For each cell, column after column, its place in `distinct`; -1 for a null.
    distinct : pandas.Index
    columns, rows : pandas.Index
        For error messages.
    """

    codes: np.ndarray
    distinct: pd.Index
    columns: pd.Index
    rows: pd.Index
    is_categorical: bool = False

    @classmethod
    def of(cls, table: pd.DataFrame | pd.Series) -> "Cells":
        """Encode a column, or several that share their distinct values."""
        if isinstance(table, pd.Series):
            is_categorical = isinstance(table.dtype, pd.CategoricalDtype)
            return cls(*_encode(table), pd.Index([table.name]), table.index, is_categorical)
        columns = [column for _, column in table.items()]
        if len(set(table.dtypes)) > 1:
            columns = [column.astype(object) for column in columns]
        return cls(*_encode(pd.concat(columns, ignore_index=True)), table.columns, table.index)

    @cached_property
    def texts(self) -> np.ndarray:
        """The distinct values as text, without surrounding spaces."""
        return np.array([as_text(value).strip() for value in self.distinct.tolist()], object)

    def expand(self, values: np.ndarray, null: object) -> np.ndarray:
        """Give each cell the entry of `values` that belongs to its distinct value."""
        return np.append(values, np.array(null, dtype=values.dtype))[self.codes]

    def blank(self) -> np.ndarray:
        """Mark the cells that are null or hold only spaces."""
        if self.distinct.dtype.kind not in "OU":
            return self.codes < 0
        spaces = [isinstance(value, str) and not value.strip() for value in self.distinct.tolist()]
        return self.expand(np.array(spaces, bool), True)

    def refuse(self, code: int | np.integer, problem: str) -> NoReturn:
        """Raise an error that points at the first cell with this code."""
        column, row = divmod(int(np.argmax(self.codes == code)), len(self.rows))
        shown = "" if code < 0 else str(self.distinct[code])[:60]
        subject = repr(shown) if shown.strip() else "an empty cell"
        raise InputError(
            f"Column {str(self.columns[column])!r}, row {self.rows[row]}: {subject} {problem}"
        )


def _encode(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        if column.dtype == object:
            codes, distinct = _encode_runs(column.to_numpy())
        elif column.dtype == pd.ArrowDtype(pa.string()):
            encoded = pa.chunked_array(pa.array(column)).dictionary_encode().combine_chunks()
            codes = encoded.indices.fill_null(-1).to_numpy()
            distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
        else:
            codes, distinct = pd.factorize(column)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"Column {str(column.name)!r} holds nested values. Give one value a cell."
        ) from error
    distinct = pd.Index(distinct, tupleize_cols=False)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    return codes, distinct


def _encode_runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hash only the head of each run of equal values, as an item's rows mostly stand together."""
    try:
        heads = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    except TypeError:  # pandas.NA has no truth value
        return pd.factorize(values)
    codes, distinct = pd.factorize(values[heads])
    return np.repeat(codes, np.diff(heads, append=len(values))), distinct
