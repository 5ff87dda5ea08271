"""A second pass over a Dask DataFrame, for one with sold-out or partial periods.

Only once the whole table has been seen is it known which periods those are.
"""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.panel.account import LeftOut, merged
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.odd_marks import OddMarks
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.reading.stock_outs import CLOSED, sell_out_notices
from tsbhb_pymc.static.sell_outs.censored import Bounds, Censored


class Marked(NamedTuple):
    """What the client needs of a partition. `last` is any open period, which updates complete."""

    start: np.ndarray
    stats: ItemStats
    censored: Censored
    last: SparsePanel
    odd: OddMarks
    n_empty: int
    left_out: list[LeftOut]


def reduce_marked(panel: SparsePanel, _: object, whole: bool) -> Marked:
    """Reduce, on a worker, a partition whose periods are marked."""
    stats = ItemStats.of(panel)
    return Marked(
        start=panel.start,
        stats=stats,
        censored=Censored.of(panel, stats, whole),
        last=replace(panel, covariates={}).window(panel.settled().stop, panel.stop),
        odd=OddMarks.of(panel),
        n_empty=int((panel.sold_out.value == 0).sum()),
        left_out=[entry for entry in panel.left_out if entry.reason == CLOSED],
    )


def gathered(
    panel: SparsePanel, results: list[tuple[np.ndarray, Marked]], notices: list[str]
) -> tuple[SparsePanel, ItemStats, Censored | None]:
    """Put the partitions' results together, each at its items' places."""
    places, parts = zip(*results, strict=True)
    order = np.argsort(np.concatenate(places))

    def by_item(pieces: list[ItemStats]) -> ItemStats:
        names = vars(pieces[0])
        return ItemStats(**{k: np.concatenate([vars(x)[k] for x in pieces])[order] for k in names})

    def lines(name: str) -> Lines:
        return Lines.joined([getattr(x.last, name).renumbered(place) for place, x in results])

    panel = panel.with_lines(
        lines("lines"),
        sold_out=lines("sold_out"),
        partial=lines("partial"),
        start=np.concatenate([part.start for part in parts])[order],
        left_out=merged([*panel.left_out, *(entry for part in parts for entry in part.left_out)]),
    )
    odd = reduce(add, [part.odd for part in parts])
    notices += sell_out_notices(odd.n_bounds, sum(part.n_empty for part in parts)) + odd.doubts()
    censored = Censored(
        by_item([part.censored.exact for part in parts]),
        np.concatenate([place[part.censored.items] for place, part in results]),
        Bounds(*np.concatenate([part.censored.bounds for part in parts], axis=-1)),
    )
    return panel, by_item([part.stats for part in parts]), censored if odd.n_bounds else None
