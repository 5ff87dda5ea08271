"""Advancing a fit through later periods and new items."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference import pooling
from tsbhb_pymc.messages import InputError, announce, counted, listed
from tsbhb_pymc.panel.labels import as_text, ids_like
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.continuation import continuation, with_new_items


def update(record: FitRecord, new_rows: Any) -> FitRecord:
    """Give `Fit.update`."""
    return _continued(record, continuation(record.latest, new_rows), {})


def _continued(record: FitRecord, part: SparsePanel, labels: Mapping[Any, str]) -> FitRecord:
    """Advance through `part`. `labels` name the groups of new items, where the user did."""
    known, group = record.latest.ids, record.posterior.group
    place, notices = np.arange(len(known)), []
    if part.n_items > len(known):
        place = part.ids.get_indexer(known)
        group = pooling.assign_new(record.model.pooling, record.groups, part)
        group[place] = record.posterior.group
        if labels:
            named = pooling.place_among(record.groups, list(labels.values()))
            group[part.ids.get_indexer(list(labels))] = named
        pooled = int((np.delete(group, place) == len(record.groups) - 1).sum())
        if pooled and len(record.groups) > 1:
            new = counted(pooled, "new item")
            notices.append(f"The pool of all items serves {new} without a fitted group.")
    announce([n for n in (*part.notices, *notices) if n not in record.parts[0].notices])
    return replace(
        record,
        parts=(*record.parts, part),
        posterior=record.posterior.advance(part, place, group),
        updated=True,
        notices=tuple(dict.fromkeys((*record.notices, *notices))),
    )


def with_unseen(record: FitRecord, new_items: Any) -> FitRecord:
    """Add items that have no data, to be forecast from their groups' priors."""
    latest = record.latest
    if isinstance(new_items, str) or not isinstance(new_items, Iterable):
        new_items = [new_items]
    given = dict(new_items) if isinstance(new_items, Mapping) else dict.fromkeys(new_items)
    if not given:
        return record
    ids = ids_like(latest.ids, pd.Index(list(given)))
    if ids.isin(latest.ids).any():
        seen = listed(ids[ids.isin(latest.ids)], 3)
        raise InputError(f"new_items has items that the fit has seen: {seen}. Leave them out.")
    labels = {i: as_text(g) for i, g in zip(ids, given.values(), strict=True) if g is not None}
    return _continued(record, with_new_items(latest, ids), labels)
