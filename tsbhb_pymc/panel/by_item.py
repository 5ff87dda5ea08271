"""Arguments that may differ by item: one number, the name of a column, or a mapping."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.labels import attribute, latest_values, named_column, simplified
from tsbhb_pymc.panel.matching import places, texts_of
from tsbhb_pymc.panel.sparse import SparsePanel

EVERY_ITEM = slice(None)
Items = np.ndarray | slice  # places among a panel's


def _keyed_by(panel: SparsePanel, theirs: pd.Index) -> list[str]:
    """Give the parts of the panel's key that an index has, if it has only some."""
    if len(panel.key) < 2:
        return []
    if set(theirs.names) < set(panel.key):
        return [str(name) for name in theirs.names]
    texts = texts_of(theirs)
    if texts.isin(panel.ids).any():
        return []
    parts = [x for x in panel.key if texts.isin(texts_of(pd.Index(panel.attributes[x]))).any()]
    return parts if len(parts) == 1 else []


def _mapped(panel: SparsePanel, name: str, given: Mapping | pd.Series, is_stock: bool) -> pd.Series:
    """Give each of the panel's items its entry, which may be that of a part of its key."""
    if isinstance(given, pd.Series):
        values, theirs = given, given.index
    else:
        values = pd.Series(list(given.values()), dtype=object)
        theirs = pd.Index(list(given), tupleize_cols=False)
    spelled = {simplified(part): part for part in panel.key}
    theirs = theirs.set_names([spelled.get(simplified(x), x) for x in theirs.names])
    if len(panel.key) > 1 and set(theirs.names) == set(panel.key):
        theirs = theirs.reorder_levels(list(panel.key))
    ours = panel.ids
    if parts := _keyed_by(panel, theirs):
        if is_stock:
            raise InputError(
                f"{name} is by {listed(parts)} alone, so the same units would count for several "
                f"items. Index it by {listed(panel.key)}."
            )
        ours = panel.attributes.set_index(parts).index
    of_item, ours = texts_of(ours).factorize()
    if (theirs := texts_of(theirs)).has_duplicates:
        twice = listed(theirs[theirs.duplicated()], 3)
        raise InputError(f"{name} has several values for {twice}. Sum them, or keep one.")
    notices: list[str] = []
    place = places(ours, theirs, name, notices)
    if len(unknown := theirs[place < 0]):
        some = f"{counted(len(unknown), 'item')} that the fit has not seen: {listed(unknown, 3)}"
        if len(unknown) < len(theirs):
            notices.append(f"Left out of {name} {some}.")
        elif name.startswith("on_order"):  # a week's only delivery may be of a new item
            notices.append(
                Doubt(f"Left out all of {name}, {some}. The items are {listed(ours, 3)}.")
            )
        else:
            raise InputError(
                f"{name} must be given for every item, but has only {listed(unknown, 3)}, and the "
                f"items are {listed(ours, 3)}. Index it by their ids."
            )
    announce(notices)
    return values[place >= 0].set_axis(place[place >= 0]).reindex(of_item)


def entries(panel: SparsePanel, name: str, given: Any, *, is_stock: bool = False) -> pd.Series:
    """Give a column's or a mapping's entry for each of the panel's items, as it stands there."""
    if not isinstance(given, str):
        return _mapped(panel, name, given, is_stock)
    if named_column(panel.attributes, given) is None:
        latest = named_column(pd.DataFrame(latest_values(panel)), given)
        if latest is not None:
            announce([f"{latest.name!r} changes over time; {name} takes each item's latest."])
            return latest
    return attribute(panel, given, name)


def checked(
    panel: SparsePanel, name: str, values: pd.Series, items: Items, least: float, missing: float
) -> np.ndarray:
    """Read the entries of some items as numbers."""
    values = values.iloc[items]
    if values.dtype.kind in "mM":
        raise InputError(f"{name} must be numbers, but has dates or durations.")
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    numbers = np.where(values.isna(), missing, numbers)
    if (bad := ~((numbers >= least) & np.isfinite(numbers))).any():
        raise InputError(
            f"{name} must be {_a_number(least)} for every item, and is not for "
            f"{listed(panel.ids[items][bad], 3)}."
        )
    return numbers


def _a_number(least: float) -> str:
    return f"a number of at least {least:g}" if np.isfinite(least) else "a number"


def by_item(
    panel: SparsePanel,
    name: str,
    given: Any,
    items: Items = EVERY_ITEM,
    *,
    least: float = 0,
    missing: float = np.nan,
    is_stock: bool = False,
) -> np.ndarray:
    """Read such an argument as numbers. An item without one gets `missing`, if that is a number.

    Units of stock belong to one item. Anything else may be given for a part of the key.
    """
    if isinstance(given, str | Mapping | pd.Series):
        values = entries(panel, name, given, is_stock=is_stock)
        return checked(panel, name, values, items, least, missing)
    is_number = isinstance(given, Real) and not isinstance(given, bool | np.timedelta64)
    if is_number and least <= float(given) < np.inf:
        return np.full(panel.n_items, float(given))[items]
    shown = repr(given) if np.isscalar(given) or given is None else f"a {type(given).__name__}"
    raise InputError(
        f"{name} must be {_a_number(least)}, the name of a column, or a mapping or Series by "
        f"item, not {shown}."
    )
