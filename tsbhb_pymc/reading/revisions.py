"""The numbers of an item that later rows change, such as its lead time or its price."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, counted, listed
from tsbhb_pymc.panel.labels import latest_values, simplified
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.rows.tables import Table


def _numbers_of(panel: SparsePanel) -> list[str]:
    return [name for name in panel.attributes.select_dtypes("number") if name not in panel.key]


def with_last_lines(later: SparsePanel, table: Table, earlier: SparsePanel) -> SparsePanel:
    """Keep each item's last value of an earlier attribute that varies among a log's lines."""
    layout, kept = table.settled, set(map(simplified, [*later.attributes, *later.covariates]))
    lost = set(map(simplified, _numbers_of(earlier))) - kept
    columns = [column for column in table.frame if simplified(column) in lost]
    if not columns or layout is None or layout.time is None or not layout.key:
        return later
    table = replace(table, notices=[])  # which it has given already
    rows = table.items(list(layout.key))
    order = np.argsort(table.periods(layout.time, later.calendar), kind="stable")
    values = pd.DataFrame({str(c): table.likely_numbers(c) for c in columns}, rows.ids[rows.item])
    last = values.iloc[order].groupby(level=0).last().reindex(later.ids)
    return replace(later, attributes=later.attributes.join(last))


def revised(
    part: SparsePanel, later: SparsePanel, later_ids: pd.Index, fixed: Collection[str]
) -> SparsePanel:
    """Give the items of a continuation their latest numbers, but for those that are `fixed`."""
    if not _numbers_of(part):
        return part
    given = {**dict(later.attributes.reindex(later.ids).items()), **latest_values(later)}
    given = {simplified(name): x for name, x in given.items() if x.dtype.kind in "iuf"}
    attributes, notices = part.attributes.copy(), list(part.notices)
    for name in (name for name in _numbers_of(part) if simplified(name) in given):
        new = given[simplified(name)].set_axis(later_ids).reindex(part.ids).astype(float)
        changed = new.notna() & ~np.isclose(new, attributes[name].astype(float), rtol=1e-9, atol=0)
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
            attributes[name] = new.where(changed, attributes[name])
            notices.append(f"Took the new {name!r} of {some}.")
    return replace(part, attributes=attributes, notices=tuple(notices))
