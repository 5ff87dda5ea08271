"""Advancing a fit through later periods and new items."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.inference import pooling
from tsbhb_pymc.messages import InputError, announce, counted, listed
from tsbhb_pymc.panel.sparse import Panel
from tsbhb_pymc.reading.continuation import ids_like, with_new_items
from tsbhb_pymc.reading.rows.side_columns import as_text

if TYPE_CHECKING:
    from tsbhb_pymc.models.fit import Fit


def continued(fit: "Fit", part: Panel, labels: Mapping[Any, str]) -> "Fit":
    """Advance through `part`. `labels` name the groups of new items, where the user did."""
    known, group = fit._parts[-1].ids, fit._posterior.group
    place, notices = np.arange(len(known)), []
    if part.n_items > len(known):
        place = part.ids.get_indexer(known)
        group = pooling.assign_new(fit.model.pooling, fit._groups, part)
        group[place] = fit._posterior.group
        if labels:
            named = pooling.place_among(fit._groups, list(labels.values()))
            group[part.ids.get_indexer(list(labels))] = named
        pooled = int((np.delete(group, place) == len(fit._groups) - 1).sum())
        if pooled and len(fit._groups) > 1:
            new = counted(pooled, "new item")
            notices.append(f"The pool of all items serves {new} without a fitted group.")
    announce([n for n in (*part.notices, *notices) if n not in fit._parts[0].notices])
    return replace(
        fit,
        _parts=(*fit._parts, part),
        _posterior=fit._posterior.advance(part, place, group),
        _whole=fit._whole and is_whole(part.value),
        _updated=True,
        notices=tuple(dict.fromkeys((*fit.notices, *notices))),
    )


def with_unseen(fit: "Fit", new_items: Any) -> "Fit":
    """Add items that have no data, to be forecast from their groups' priors."""
    latest = fit._parts[-1]
    if isinstance(new_items, str) or not isinstance(new_items, Iterable):
        new_items = [new_items]
    given = dict(new_items) if isinstance(new_items, Mapping) else dict.fromkeys(new_items)
    if not given:
        return fit
    ids = ids_like(latest.ids, pd.Index(list(given)))
    if ids.isin(latest.ids).any():
        seen = listed(ids[ids.isin(latest.ids)], 3)
        raise InputError(f"new_items has items that the fit has seen: {seen}. Leave them out.")
    labels = {i: as_text(g) for i, g in zip(ids, given.values(), strict=True) if g is not None}
    return continued(fit, with_new_items(latest, ids), labels)
