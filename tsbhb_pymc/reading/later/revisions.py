"""The numbers of an item that later rows change, such as its lead time or its price."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, counted, listed
from tsbhb_pymc.panel.labels import as_text, latest_values, simplified
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.words import is_lead_time, says
from tsbhb_pymc.reading.rows.tables import Table


def _revisable(panel: SparsePanel) -> list[str]:
    """Give the attributes that are numbers, or lead times written with their unit."""
    found = [k for k, x in panel.attributes.items() if x.dtype.kind in "iuf" or is_lead_time(k)]
    return [str(name) for name in found if name not in panel.key]


def _values(table: Table, column: Hashable) -> np.ndarray:
    """Read a column as numbers, or as text if it has none."""
    numbers, cells = table.likely_numbers(column), Cells.of(table.frame[column])
    if np.isfinite(numbers).any():
        return numbers
    return cells.expand(np.array([text or None for text in cells.texts], object), None)


def with_last_lines(later: SparsePanel, table: Table, earlier: SparsePanel) -> SparsePanel:
    """Keep each item's last value of an earlier attribute that varies among a log's lines."""
    layout, kept = table.settled, set(map(simplified, [*later.attributes, *later.covariates]))
    lost = set(map(simplified, _revisable(earlier))) - kept
    columns = [column for column in table.frame if simplified(column) in lost]
    if not columns or layout is None or layout.time is None or not layout.key:
        return later
    table = replace(table, notices=[])  # which it has given already
    rows = table.items(list(layout.key))
    order = np.argsort(table.periods(layout.time, later.calendar), kind="stable")
    values = pd.DataFrame({str(c): _values(table, c) for c in columns}, rows.ids[rows.item])
    last = values.iloc[order].groupby(level=0).last().reindex(later.ids)
    return replace(later, attributes=later.attributes.join(last))


def revised(
    part: SparsePanel, later: SparsePanel, later_ids: pd.Index, fixed: Collection[str]
) -> SparsePanel:
    """Give the items of a continuation their latest numbers, but for those that are `fixed`."""
    if not _revisable(part):
        return part
    given = {**dict(later.attributes.reindex(later.ids).items()), **latest_values(later)}
    given = {simplified(name): x for name, x in given.items()}
    attributes, notices = part.attributes.copy(), list(part.notices)
    for name in (name for name in _revisable(part) if simplified(name) in given):
        old, new = attributes[name], given[simplified(name)].set_axis(later_ids).reindex(part.ids)
        if old.dtype.kind in "iuf" and new.dtype.kind in "iuf":
            # A row without a sale often has a price of 0.
            new = new.astype(float).mask((new == 0) & says(name, "money"))
            changed = new.notna() & ~np.isclose(new, old.astype(float), rtol=1e-9, atol=0)
        elif is_lead_time(name):
            old, new = (x.map(as_text, na_action="ignore").astype(object) for x in (old, new))
            changed = new.notna() & (new != old)
        else:
            continue
        if not changed.any():
            continue
        some = f"{counted(int(changed.sum()), 'item')} ({listed(part.ids[changed], 3)})"
        if name in fixed:
            notices.append(
                Doubt(
                    f"{name!r} has changed for {some}, but the model pools by it and keeps the "
                    "earlier values. Fit again, or give orders the new ones as a Series."
                )
            )
        else:
            attributes[name] = new.where(changed, old)
            notices.append(f"Took the new {name!r} of {some}.")
    return replace(part, attributes=attributes, notices=tuple(notices))
