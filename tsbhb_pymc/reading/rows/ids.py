"""Reading the id columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel import keys
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.reading.cells.distinct import Cells

_BLANK = "stands where an id should. Fill it in or remove the row."


class Ids(NamedTuple):
    """Each row's place among the sorted `ids`. `parts` and `key` are as in `SparsePanel.key`."""

    item: np.ndarray
    ids: pd.Index
    dtype: str
    parts: dict[str, np.ndarray]
    key: dict[str, str]

    @property
    def attributes(self) -> pd.DataFrame:
        """The parts, by id."""
        parts = {name: pd.Series(x, self.ids, x.dtype) for name, x in self.parts.items()}
        return pd.DataFrame(parts, self.ids)


def _dtype(column: pd.Series, ids: pd.Index, typed_by_hand: bool) -> str:
    """Name the type in which ids are returned: the user's own, where it can hold them."""
    dtype = column.dtype
    if typed_by_hand:
        return str(pd.Index(["text"]).dtype)
    if isinstance(dtype, pd.StringDtype) and str(dtype) == "string":
        return f"string[{dtype.storage}]"
    fits = dtype.kind in "iuf" or (dtype.kind in "OUbM" and not isinstance(dtype, pd.ArrowDtype))
    return str(dtype if fits else ids.dtype)


def _sorted(typed: pa.Array, texts: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    place = pc.rank(typed, tiebreaker="dense").to_numpy().astype(np.int32) - 1
    ordered = np.empty(place.max() + 1, object)
    ordered[place] = texts
    return place, pd.Index(ordered, dtype=object)


def _of_column(column: pd.Series, typed_by_hand: bool, notices: list[str]) -> Ids:
    cells = Cells.of(column)
    own = cells.distinct
    if (cells.codes < 0).any():
        cells.refuse(-1, _BLANK)
    if (own.dtype.kind in "iuf" or own.inferred_type == "integer") and not typed_by_hand:
        place, ids = pd.factorize(pd.Index(np.array(own.tolist())), sort=True)
        return Ids(place.astype(np.int32)[cells.codes], ids, _dtype(column, ids, False), {}, {})
    is_text = own.inferred_type == "string"
    texts = own.to_numpy(object) if is_text else np.array(list(map(as_text, own.tolist())), object)
    try:
        typed = pa.array(texts, pa.large_string())
    except UnicodeError as error:
        raise InputError(
            f"Column {str(column.name)!r} has an id that is not valid text. Check its encoding."
        ) from error
    trimmed = pc.utf8_trim_whitespace(typed)
    for code in np.flatnonzero(pc.equal(trimmed, "")):
        cells.refuse(code, _BLANK)
    if typed_by_hand and not trimmed.equals(typed):
        padded = typed.filter(pc.not_equal(trimmed, typed))
        notices.append(f"Trimmed spaces around ids: {listed(padded, 3)}.")
        typed, texts = trimmed, trimmed.to_numpy(zero_copy_only=False)
    place, ids = _sorted(typed, texts)
    dtype, name = _dtype(column, ids, typed_by_hand), str(column.name)
    if is_text or typed_by_hand:
        return Ids(place[cells.codes], ids, dtype, {}, {})
    originals = np.empty(len(ids), object)
    originals[place] = own.to_numpy(object)
    return Ids(place[cells.codes], ids, "object", {name: originals}, {name: dtype})


def read_ids(columns: Mapping[Any, pd.Series], typed_by_hand: bool, notices: list[str]) -> Ids:
    """Read one id column, or several that together name an item."""
    found = {str(name): _of_column(x, typed_by_hand, notices) for name, x in columns.items()}
    if len(found) == 1:
        return next(iter(found.values()))
    item = np.zeros(1, np.int64)
    for own in found.values():
        item = pd.factorize(item * len(own.ids) + own.item)[0]
    row = np.empty(item.max() + 1, np.int64)
    row[item] = np.arange(len(item))
    first, *others = (
        np.array([keys.escaped(as_text(x)) for x in own.ids.tolist()], object)[own.item[row]]
        for own in found.values()
    )
    texts = sum(("/" + part for part in others), first)
    place, ids = _sorted(pa.array(texts, pa.large_string()), texts)
    row = row[np.argsort(place)]
    parts = {k: own.parts.get(k, own.ids.to_numpy())[own.item[row]] for k, own in found.items()}
    types = {name: own.key.get(name, own.dtype) for name, own in found.items()}
    return Ids(place[item], ids, "object", parts, types)
