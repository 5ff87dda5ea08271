"""Advancing a fit through later periods and new items."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.labels import as_text, attribute, ids_like, listed_ids, named_column
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.later.continuation import continuation, with_new_items
from tsbhb_pymc.reading.side_tables import item_table
from tsbhb_pymc.static import pooling


def update(record: FitRecord, new_rows: Any) -> FitRecord:
    """Give `Fit.update`."""
    return _continued(record, continuation(record.latest, new_rows, _pooled_by(record)), {})


def _pooled_by(record: FitRecord) -> list[str]:
    """Name the attributes on which the items' priors rest."""
    names = [record.model.pooling] if isinstance(record.model.pooling, str) else []
    if design := record.posterior.design:
        factors = design.hierarchy.factors
        parts = [part for factor in factors for part in factor.split(":")]
        names += [*factors, *parts, *design.hierarchy.predictors]
    columns = (named_column(record.latest.attributes, name) for name in names)
    return [str(column.name) for column in columns if column is not None]


def _notices(record: FitRecord, new: SparsePanel, group: np.ndarray) -> list[str]:
    """Say which of the `new` items get no more than the overall prior."""
    if record.posterior.design:
        return record.posterior.design.notices(new, record.posterior.design.traits(new), "new item")
    pooled = int((group == len(record.groups) - 1).sum())
    if not pooled or len(record.groups) == 1:
        return []
    return [f"The pool of all items serves {counted(pooled, 'new item')} without a fitted group."]


def _as_it_can_be_used(record: FitRecord, part: SparsePanel) -> SparsePanel:
    """Blank the bounds and the open period for a dynamic fit of an earlier release."""
    is_old = record.posterior.varies_in_time and not isinstance(record.posterior, DynamicPosterior)
    if not is_old or not (len(part.bounds) or part.open_period is not None):
        return part
    notice = (
        "This fit comes from an earlier release, and takes sold-out and partial periods as "
        "unobserved for good. Fit again to learn from them."
    )
    return replace(part.without_bounds(), cover=None, notices=(*part.notices, Doubt(notice)))


def _continued(record: FitRecord, part: SparsePanel, labels: Mapping[Any, str]) -> FitRecord:
    """Advance through `part`. `labels` name the groups of new items, where the user did."""
    part = _as_it_can_be_used(record, part)
    known, group = record.latest.ids, record.posterior.group
    place, notices = np.arange(len(known)), []
    if part.n_items > len(known):
        place = part.ids.get_indexer(known)
        group = pooling.assign_new(record.model.pooling, record.groups, part)
        group[place] = record.posterior.group
        if labels:
            named = pooling.place_among(record.groups, list(labels.values()))
            group[part.ids.get_indexer(list(labels))] = named
        notices = _notices(record, part.take(~part.ids.isin(known)), np.delete(group, place))
    announce([n for n in (*part.notices, *notices) if n not in record.parts[0].notices])
    return replace(
        record,
        parts=(*record.parts[:-1], record.latest.settled(), part),
        posterior=record.posterior.advance(part, place, group),
        updated=True,
        notices=tuple(dict.fromkeys((*record.notices, *notices))),
    )


def _listed_items(record: FitRecord, new_items: Any) -> tuple[pd.DataFrame, dict[Any, str]]:
    """Read ids, or a mapping from id to group, as attributes and as the groups that it names."""
    latest, own = record.latest, listed_ids(record.latest, new_items).unique()
    given = dict(new_items) if isinstance(new_items, Mapping) else dict.fromkeys(own)
    ids = ids_like(latest.ids, own)
    labels = {i: as_text(g) for i, g in zip(ids, given.values(), strict=True) if g is not None}
    attributes = pd.DataFrame({latest.names.id: own} if len(latest.key) == 1 else {}, ids)
    if not (labels and record.posterior.design):
        return attributes, labels
    factors = record.posterior.design.hierarchy.factors
    if len(factors) != 1 or ":" in factors[0]:
        raise InputError(
            "A mapping gives each new item one group, which this hierarchy cannot place. Give "
            "new_items as a frame, with the id column and the items' attributes."
        )
    column = attribute(record.latest, factors[0], "hierarchy").name
    attributes[column] = pd.Series(labels, dtype=object)
    return attributes, {}


def with_unseen(record: FitRecord, new_items: Any) -> FitRecord:
    """Add items that have no data, to be forecast from their priors."""
    latest, labels = record.latest, dict[Any, str]()
    names_a_file = isinstance(new_items, str) and "." in new_items and Path(new_items).is_file()
    if names_a_file or isinstance(new_items, PathLike) or hasattr(new_items, "columns"):
        attributes = item_table(new_items, latest, "new_items")
    else:
        attributes, labels = _listed_items(record, new_items)
    ids = attributes.index
    if ids.empty:
        return record
    if ids.isin(latest.ids).any():
        seen = listed(ids[ids.isin(latest.ids)], 3)
        raise InputError(f"new_items has items that the fit has seen: {seen}. Leave them out.")
    return _continued(record, with_new_items(latest, attributes), labels)
