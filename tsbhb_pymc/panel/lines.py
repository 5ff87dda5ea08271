"""Quantities by item and period, as three columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


def spread(start: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List every (item, period) of spans that begin at `start`."""
    item = np.repeat(np.arange(len(start)), length)
    return item, np.arange(len(item)) + np.repeat(start - (np.cumsum(length) - length), length)


def alike(*keys: np.ndarray) -> list[np.ndarray]:
    """List the places of each combination of keys, in the order of the keys."""
    order = np.lexsort(keys[::-1])
    changes = np.diff(np.array(keys)[:, order]).any(axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


@dataclass(frozen=True)
class Lines:
    """Quantities by item number and period number. NaN is a blank."""

    item: np.ndarray
    period: np.ndarray
    value: np.ndarray

    @classmethod
    def none(cls) -> "Lines":
        """Give no lines."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def blank(
        cls, periods: Sequence[int] | np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> "Lines":
        """List some sorted, distinct periods as blanks, for each item whose span has them."""
        first = np.searchsorted(periods, start)
        item, place = spread(first, np.searchsorted(periods, stop) - first)
        return cls(item, np.asarray(periods, np.int64)[place], np.full(len(item), np.nan))

    @classmethod
    def joined(cls, pieces: Sequence["Lines"]) -> "Lines":
        """Put lines together, and give their `totals`."""
        item = np.concatenate([piece.item for piece in pieces])
        period = np.concatenate([piece.period for piece in pieces])
        return cls(item, period, np.concatenate([piece.value for piece in pieces])).totals()

    def __len__(self) -> int:
        return len(self.item)

    def __getitem__(self, rows: np.ndarray) -> "Lines":
        """Keep the lines that a boolean mask marks."""
        if rows.all():
            return self
        places = np.flatnonzero(rows)
        return Lines(self.item[places], self.period[places], self.value[places])

    def renumbered(self, place: np.ndarray) -> "Lines":
        """Give each item its new `place`."""
        return Lines(place[self.item], self.period, self.value)

    def of_items(self, keep: np.ndarray) -> "Lines":
        """Keep the items that a boolean mask marks, and number them afresh."""
        return self[keep[self.item]].renumbered(np.cumsum(keep) - 1)

    def of_run(self, first: int, stop: int) -> "Lines":
        """Do the same for consecutive items of sorted lines, without a pass over the others."""
        rows = slice(*np.searchsorted(self.item, np.array([first, stop], self.item.dtype)))
        return Lines(self.item[rows] - first, self.period[rows], self.value[rows])

    def within(self, start: np.ndarray, stop: np.ndarray) -> "Lines":
        """Keep each item's lines from its `start` up to its `stop`."""
        return self[(self.period >= start[self.item]) & (self.period < stop[self.item])]

    def totals(self) -> "Lines":
        """Sort the lines and sum those of one item and period. Blanks alone sum to a blank."""
        next_item, later = self.item[1:] > self.item[:-1], self.period[1:] > self.period[:-1]
        if (next_item | (later & (self.item[1:] == self.item[:-1]))).all():
            return self
        first = self.period.min()
        bits = int(self.period.max() - first).bit_length()
        key = self.item.astype(np.int64)
        key <<= bits
        key += self.period
        key -= first
        value = self.value[_sort_in_place(key)]
        new = np.append(True, key[1:] != key[:-1])
        if not new.all():
            heads, blank = np.flatnonzero(new), np.isnan(value)
            value = np.where(blank, 0, value)
            gross = np.add.reduceat(np.abs(value), heads) if (value < 0).any() else 0
            key, value = key[heads], np.add.reduceat(value, heads)
            value[np.abs(value) <= 1e-12 * gross] = 0  # lines that cancel leave only rounding
            value[np.logical_and.reduceat(blank, heads)] = np.nan
        item = np.right_shift(key, bits, out=np.empty(len(key), self.item.dtype), casting="unsafe")
        key &= (1 << bits) - 1
        key += first
        return Lines(item, key.astype(self.period.dtype), value)

    def with_blanks(self, item: np.ndarray, period: np.ndarray) -> "Lines":
        """Add unobserved periods, which must have no line yet."""
        if not len(item):
            return self
        return Lines.joined([self, Lines(item, period, np.full(len(item), np.nan))])

    def spans(self, n_items: int) -> tuple[np.ndarray, np.ndarray]:
        """Give each item's first period and the one after its last, for sorted lines."""
        edges = np.searchsorted(self.item, np.arange(n_items + 1, dtype=self.item.dtype))
        first, last = np.minimum(edges[:-1], len(self.item) - 1), edges[1:] - 1
        start, stop = self.period[first].astype(np.int64), self.period[last].astype(np.int64) + 1
        return start, np.where(edges[1:] > edges[:-1], stop, start)


def _sort_in_place(key: np.ndarray) -> np.ndarray:
    """Sort keys, and give where each came from."""
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        order = np.argsort(key)
        key[:] = key[order]
        return order
    # Sorting numbers is several times quicker than sorting indices, so each key carries its own.
    key <<= bits
    key |= np.arange(len(key))
    key.sort()
    order = key & ((1 << bits) - 1)
    key >>= bits
    return order
