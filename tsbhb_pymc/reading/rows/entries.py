"""A table of any layout as quantities, each with its item and its time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.rows.ids import Ids
from tsbhb_pymc.reading.rows.timeline import Coverage


@dataclass(frozen=True, kw_only=True)
class Entries:
    """The quantities, column after column.

    In a grid, `item` is by row and `times` by column. Otherwise both are by quantity.
    """

    ids: Ids
    item: np.ndarray
    times: Cells
    value: np.ndarray
    is_grid: bool = False

    def so_far(self) -> "Entries":
        """Drop the times before the first and after the last number, as of a year not yet over."""
        times = self.times
        fields = [tuple(map(int, re.findall(r"\d+", label))) for label in times.distinct]
        rank = np.argsort(sorted(range(len(fields)), key=fields.__getitem__))
        seen = rank[times.codes[~np.isnan(self.value)]]
        wanted = (rank >= seen.min(initial=len(rank))) & (rank <= seen.max(initial=-1))
        if wanted.all() or not wanted.any():
            return self
        keep = wanted[times.codes]
        codes = (np.cumsum(wanted) - 1)[times.codes[keep]]
        times = replace(times, codes=codes, distinct=times.distinct[wanted])
        return replace(self, item=self.item[keep], times=times, value=self.value[keep])

    def coverage(self, rank: np.ndarray) -> Coverage:
        """Measure how full the table is, given each distinct time's rank among them."""
        n_zeros = int(np.count_nonzero(self.value == 0))
        if self.is_grid:
            return Coverage(writes_zeros=n_zeros > 0, is_full=True, is_grid=True)
        ends = spans(self.item, rank[self.times.codes], len(self.ids.ids))
        return Coverage.of(len(self.value), n_zeros, *ends)

    def lines(self, period: np.ndarray) -> Lines:
        """List them by the `period` of each distinct time. A grid leaves out its idle zeros."""
        period, item = period[self.times.codes], self.item
        if not self.is_grid:
            return Lines(item, period, self.value)
        grid = self.value.reshape(len(period), len(item))
        summed = len(self.ids.ids) < len(item) or len(np.unique(period)) < len(period)
        # A zero summed with a blank makes the period observed, so then every cell counts.
        everything, pieces = summed and bool(np.isnan(grid).any()), []
        for first in range(0, len(item), 256):  # few enough for their cells to stay in the cache
            block = grid[:, first : first + 256].T.copy()
            keep = (block != 0) | everything
            keep[:, [period.argmin(), period.argmax()]] = True
            cell = np.flatnonzero(keep)
            kept = np.tile(period, len(block))[cell], block.ravel()[cell]
            pieces.append((keep.sum(axis=1), *kept))
        counts, periods, values = zip(*pieces, strict=True)
        return Lines(
            item.repeat(np.concatenate(counts)),
            np.concatenate(periods),
            np.concatenate(values, dtype=float),
        )

    def has_gaps(self, position: np.ndarray) -> bool:
        """Whether an item skips a time, given each distinct time's `position` on a calendar."""
        if self.is_grid:
            return bool((np.diff(np.unique(position)) > 1).any())
        position = position[self.times.codes]
        first, last = spans(self.item, position, len(self.ids.ids))
        needed = int((last - first + 1).sum())
        if needed > len(position):
            return True
        return needed > len(Lines(self.item, position, self.value).totals().item)


def spans(item: np.ndarray, position: np.ndarray, n_items: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each item's first and last position."""
    first, last = np.full(n_items, position.max()), np.full(n_items, position.min())
    np.minimum.at(first, item, position)
    np.maximum.at(last, item, position)
    return first, last
