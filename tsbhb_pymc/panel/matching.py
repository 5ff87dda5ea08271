"""Matching the ids of another table to a panel's, where a spreadsheet may have respelled them."""

import re

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, counted
from tsbhb_pymc.panel.labels import as_text

_MOST_NAMED = 3


def texts_of(ids: pd.Index) -> pd.Index:
    """Write ids as text, so that 7 and "7" are one item."""
    spelled = str if ids.inferred_type == "string" else as_text  # alike, but for their speed
    return pd.Index(list(map(spelled, ids.tolist())), dtype=object)


def _loosely(ids: pd.Index) -> pd.Index:
    """Drop the letter case, and the zeros that lead an id or a part of one."""
    return pd.Index([re.sub(r"(^|/)0+(?=\w)", r"\1", x.strip().casefold()) for x in ids], object)


def places(known: pd.Index, ids: pd.Index, name: str, notices: list[str]) -> np.ndarray:
    """Give each id's place among the `known`, or -1. Both are distinct texts.

    An unknown id stands for an item that differs from it only by leading zeros or by case, if
    there is just one such item and it has no entry of its own.
    """
    place = known.get_indexer(ids)
    if not len(unknown := np.flatnonzero(place < 0)):
        return place
    theirs, ours = _loosely(ids[unknown]), _loosely(known)
    free = np.setdiff1d(np.flatnonzero(~ours.duplicated(keep=False)), place)
    near = np.append(free, -1)[ours[free].get_indexer(theirs)]
    near[theirs.duplicated(keep=False)] = -1
    place[unknown] = near
    if len(taken := unknown[near >= 0]):
        pairs = ", ".join(f"{ids[k]!r} for {known[place[k]]!r}" for k in taken[:_MOST_NAMED])
        notices.append(
            Doubt(
                f"In {name}, took {counted(len(taken), 'id')} for items that differ only by zeros "
                f"or case: {pairs}. Write them alike, and check that they are the same items."
            )
        )
    if len(twins := unknown[(near < 0) & theirs.isin(ours)]):
        notices.append(
            Doubt(
                f"In {name}, {ids[twins[0]]!r} differs only by zeros or case from an item, but was "
                "not taken for it. If they are the same, write them alike."
            )
        )
    return place
