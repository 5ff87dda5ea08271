"""Taking later periods and new items into a fit.

New rows take one way. They are read, and `_taken_in` lines them up after the fit's periods, places
them among its items and groups, and hands them to the posterior.
"""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.labels import as_text, attribute, ids_like, listed_ids, named_column
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import GoesStale, Updatable, offers
from tsbhb_pymc.posterior.targets import LaterPeriods
from tsbhb_pymc.reading.later.continuation import continuation
from tsbhb_pymc.reading.later.revisions import revised
from tsbhb_pymc.reading.later.rows import LaterRows, later_rows, without_periods
from tsbhb_pymc.reading.side_tables import item_table
from tsbhb_pymc.static import pooling


def update(record: FitRecord, new_rows: Any) -> FitRecord:
    """Give `Fit.update`."""
    later = _taken_in(record, later_rows(record.latest, new_rows), {})
    posterior = offers(later.posterior, GoesStale)
    reasons = posterior.reasons_to_refit() if posterior else []
    untold = [reason for reason in reasons if reason not in later.notices]
    announce(map(Doubt, untold))
    return replace(later, notices=(*later.notices, *untold))


def _taken_in(record: FitRecord, rows: LaterRows, labels: Mapping[Any, str]) -> FitRecord:
    """Give the record after these rows. `labels` name the groups of new items, if the user did."""
    posterior = record.requiring(Updatable)
    panel = continuation(record.latest, rows)
    # Windows of one panel share its attributes, and comparing those would be most of an update.
    if rows.panel.attributes is not panel.attributes or rows.panel.covariates:
        panel = revised(panel, rows.panel, rows.ids, _pooled_by(record))
    panel = posterior.usable(panel)
    later = _placed(record, panel, labels)
    of_new_items = _without_a_group(record, later)
    told = record.parts[0].notices
    announce([notice for notice in (*panel.notices, *of_new_items) if notice not in told])
    return replace(
        record,
        parts=(*record.parts[:-1], record.latest.settled(), panel),
        posterior=posterior.updated(later),
        updated=True,
        notices=tuple(dict.fromkeys((*record.notices, *of_new_items))),
    )


def _placed(record: FitRecord, panel: SparsePanel, labels: Mapping[Any, str]) -> LaterPeriods:
    """Find the known items in a continuation, and give its new ones their groups."""
    known = record.latest.ids
    if panel.n_items == len(known):
        return LaterPeriods(panel, np.arange(len(known)), record.posterior.group)
    place = panel.ids.get_indexer(known)
    group = pooling.assign_new(record.model.pooling, record.groups, panel)
    group[place] = record.posterior.group
    if labels:
        named = pooling.place_among(record.groups, list(labels.values()))
        group[panel.ids.get_indexer(list(labels))] = named
    return LaterPeriods(panel, place, group)


def _without_a_group(record: FitRecord, later: LaterPeriods) -> list[str]:
    """Say which of the new items get no more than the overall prior."""
    is_new = ~later.panel.marked(later.place)
    if not is_new.any():
        return []
    if record.design:
        new = later.panel.take(is_new)
        return record.design.notices(new, record.design.traits(new), "new item")
    pooled = int((later.group[is_new] == len(record.groups) - 1).sum())
    if not pooled or len(record.groups) == 1:
        return []
    return [f"The pool of all items serves {counted(pooled, 'new item')} without a fitted group."]


def _pooled_by(record: FitRecord) -> list[str]:
    """Name the attributes on which the items' priors rest."""
    names = [record.model.pooling] if isinstance(record.model.pooling, str) else []
    if design := record.design:
        factors = design.hierarchy.factors
        parts = [part for factor in factors for part in factor.split(":")]
        names += [*factors, *parts, *design.hierarchy.predictors]
    columns = (named_column(record.latest.attributes, name) for name in names)
    return [str(column.name) for column in columns if column is not None]


def _listed_items(record: FitRecord, new_items: Any) -> tuple[pd.DataFrame, dict[Any, str]]:
    """Read ids, or a mapping from id to group, as attributes and as the groups that it names."""
    latest, as_given = record.latest, listed_ids(record.latest, new_items).unique()
    given = dict(new_items) if isinstance(new_items, Mapping) else dict.fromkeys(as_given)
    ids = ids_like(latest.ids, as_given)
    labels = {i: as_text(g) for i, g in zip(ids, given.values(), strict=True) if g is not None}
    attributes = pd.DataFrame({latest.names.id: as_given} if len(latest.key) == 1 else {}, ids)
    if not (labels and record.design):
        return attributes, labels
    factors = record.design.hierarchy.factors
    if len(factors) != 1 or ":" in factors[0]:
        raise InputError(
            "A mapping gives each new item one group, which this hierarchy cannot place. Give "
            "new_items as a frame, with the id column and the items' attributes."
        )
    column = attribute(record.latest, factors[0], "hierarchy").name
    attributes[column] = pd.Series(labels, dtype=object)
    return attributes, {}


def with_unseen(record: FitRecord, new_items: Any) -> FitRecord:
    """Add items that have no data, to be forecast from their priors. None adds none."""
    if new_items is None:
        return record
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
    return _taken_in(record, without_periods(latest, attributes), labels)
