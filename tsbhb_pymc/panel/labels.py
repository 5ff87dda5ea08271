"""Finding a panel's items and attributes by the labels that users give them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel import keys
from tsbhb_pymc.panel.sparse import SparsePanel

_PLAIN_LABELS = dict.fromkeys(["", "none", "na", "n/a", "nan", "null", "false", "no", "n"], 0.0)
_PLAIN_LABELS |= dict.fromkeys(["true", "yes", "y"], 1.0)


def as_text(value: object) -> str:
    """Write a label as text. A spreadsheet's 7.0 was typed as 7, and a tuple is a key's parts."""
    if isinstance(value, tuple):
        return keys.joined(map(as_text, value))
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@lru_cache(maxsize=8192, typed=True)
def simplified(name: object) -> str:
    """Reduce a header to lower-case letters and digits."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def named_column(table: pd.DataFrame, name: str) -> pd.Series | None:
    """Find a column, however it is cased, spaced or given a (unit)."""
    for column in sorted(table.columns, key=lambda column: column != name):
        if simplified(name) in (simplified(column), simplified(column.partition("(")[0])):
            return table[column]
    return None


def attribute(panel: SparsePanel, name: str, option: str) -> pd.Series:
    """Find an item attribute, or say which there are."""
    if (found := named_column(panel.attributes, name)) is not None:
        return found
    for changing in (
        x for own, x in panel.covariates.items() if simplified(own) == simplified(name)
    ):
        item = np.repeat(np.arange(panel.n_items), panel.length)
        moves = item[1:][(np.abs(np.diff(changing)) > 0) & (np.diff(item) == 0)]
        raise InputError(
            f"{option}={name!r} is not a column with one value for each item: it changes for "
            f"{listed(panel.ids[np.unique(moves)], 3)}. Give each item one, such as its latest."
        )
    columns = list(panel.attributes.columns)
    have = f"Such columns are {listed(columns)}." if columns else "The table has no such column."
    if panel.end == "panel":
        have += " Of a sales log, columns that change within an item are not kept."
    raise InputError(f"{option}={name!r} is not a column with one value for each item. {have}")


def latest_values(panel: SparsePanel) -> dict[str, pd.Series]:
    """Give, for each covariate of numbers, each item's last value that is not blank."""
    item = np.repeat(np.arange(panel.n_items), panel.length)
    return {
        name: pd.Series(x).groupby(item).last().reindex(range(panel.n_items))
        for name, x in panel.covariates.items()
        if name not in panel.categories
    }


def label_code(label: str) -> float:
    """Give a covariate's label a number that is the same in every table.

    A table that holds only some labels may be read as numbers or flags, so those keep their value.
    """
    word = unicodedata.normalize("NFC", label).strip().lower()
    if word in _PLAIN_LABELS:
        return _PLAIN_LABELS[word]
    return float(word) if re.fullmatch(r"-?\d+(\.\d+)?", word) else 1e12 + crc32(word.encode())


def coded(labels: pd.Series | np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Give each label's place among the distinct ones, or -1 for none, and those as text."""
    code, distinct = pd.factorize(labels, sort=True)
    # After an update, a column may hold both 7 and "7".
    place, texts = pd.factorize(np.array([as_text(label) for label in distinct.tolist()], object))
    return np.append(place, -1)[code], texts.tolist()


def ids_like(known: pd.Index, ids: pd.Index) -> pd.Index:
    """Give ids the type of the `known` ones, so that 7 and "7" are one item."""
    if known.dtype.kind not in "iuf":
        if ids.inferred_type == "string":
            return ids.astype(object)
        return pd.Index([as_text(value) for value in ids.tolist()], dtype=object)
    numbers = pd.to_numeric(ids, errors="coerce")
    if ids.dtype.kind not in "iuf" and list(map(as_text, numbers.tolist())) != list(map(str, ids)):
        raise InputError(
            f"The fitted ids are numbers, but these are text: {listed(ids, 3)}. "
            "Use one type of id throughout."
        )
    return numbers


def listed_ids(panel: SparsePanel, items: Any) -> pd.Index:
    """Read one id or several. Where ids have parts, a tuple may be one."""
    one = isinstance(items, str | bytes) or not isinstance(items, Iterable)
    if isinstance(items, tuple) and panel.key:
        one = len(items) == len(panel.key) > 1 or as_text(items) in panel.ids
        one = one and not any(isinstance(part, tuple) for part in items)
    return pd.Index([items] if one else list(items), tupleize_cols=False)
