"""From lines of (item, period, quantity) to spans, sales and unobserved periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import SparsePanel, spread


@dataclass(frozen=True)
class Lines:
    """Quantities by item number and period number. NaN is a blank."""

    item: np.ndarray
    period: np.ndarray
    value: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Lines":
        """Keep the lines that a boolean mask marks."""
        if rows.all():
            return self
        return Lines(self.item[rows], self.period[rows], self.value[rows])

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
        value = np.append(self.value, np.full(len(item), np.nan))
        return Lines(np.append(self.item, item), np.append(self.period, period), value).totals()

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


@dataclass(frozen=True)
class Assembled:
    """Spans and the lines in them that are not zeros. An item with an empty span is dropped."""

    start: np.ndarray
    stop: np.ndarray
    lines: Lines
    is_log: bool
    summed: bool  # whether any lines shared an item and a period


def closed_cells(
    closed: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the item and period of each sorted, `closed` period within each span."""
    first = np.searchsorted(closed, start)
    item, place = spread(first, np.searchsorted(closed, stop) - first)
    return item, closed[place]


def closed_notice(closed: np.ndarray, calendar: Calendar) -> str:
    """Say that periods were taken as closed."""
    return (
        f"No item has {counted(len(closed), calendar.noun)} such as "
        f'{calendar.describe(closed[0])}; taken as closed, not zero. blanks="zero" overrides that.'
    )


def returns_notice(n_lines: int) -> str:
    """Say that returns were dropped."""
    return f'Dropped {counted(n_lines, "negative line")} as returns; returns="net" subtracts them.'


def log_notice(end: str | None) -> str:
    """Say that a table was taken for a log."""
    through = "its last" if end == "item" else "the table's last period"
    return (
        f"Read as a sales log: absent periods are zeros, from each item's first line through "
        f"{through}."
    )


def assemble(
    lines: Lines,
    n_items: int,
    *,
    gaps: Callable[[bool], bool],
    closed: np.ndarray,
    net: bool,
    end: str | None,
    trim: bool,
    notices: list[str],
) -> Assembled:
    """Apply the rules of what a table means.

    `gaps` says whether the table is a log, given whether these lines skip an open period.
    `trim` starts items after their leading blanks, which is wrong where they continue a history.
    """
    returned = lines.value < 0
    n_returns = int(returned.sum())
    dropping = bool(n_returns) and not net
    value = np.where(returned, 0, lines.value) if dropping else lines.value
    totals = Lines(lines.item, lines.period, value).totals()
    start, stop = totals.spans(n_items)
    table_stop, summed = stop.max(), len(totals.item) < len(lines.item)
    n_open = stop - start - np.searchsorted(closed, stop) + np.searchsorted(closed, start)
    is_log = gaps(int(n_open.sum()) > len(totals.value))

    if dropping:
        notices.append(returns_notice(n_returns))
        if is_log and not returned.all():
            # In a log a return neither opens nor closes an item's span.
            totals = lines[~returned].totals()
            start, stop = totals.spans(n_items)
    elif n_returns:
        below = counted(int((totals.value < 0).sum()), "period")
        notices.append(f"Netted {counted(n_returns, 'negative line')}; {below} below 0 became 0.")
    present = stop > start
    if not present.all():
        notices.append(f"Left out {counted(int((~present).sum()), 'item')} with only returns.")

    if end == "panel" or (end is None and is_log):
        stop = np.where(present, table_stop, stop)
    if is_log:
        notices.append(log_notice(end))
    elif end is None and (stop < table_stop).any():
        early = counted(int((stop < table_stop).sum()), "item")
        notices.append(
            f'No gaps, so {early} ended early; end="panel" adds zeros to the last period.'
        )
    totals = totals[~(totals.value <= 0)]
    blank = np.isnan(totals.value)
    if blank.any():
        notices.append(f"Took {counted(int(blank.sum()), 'blank period')} as unobserved, not zero.")
    if len(closed):
        totals = totals.with_blanks(*closed_cells(closed, start, stop))
        blank = np.isnan(totals.value)
    if blank.any() and trim:
        start = skip_leading_blanks(totals[blank], start, stop)
        totals = totals[totals.period >= start[totals.item]]
    return Assembled(start, stop, totals, is_log, summed)


def skip_leading_blanks(blanks: Lines, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Start each item where it was first observed; an item never observed keeps one period."""
    rank = np.arange(len(blanks.item)) - np.searchsorted(blanks.item, blanks.item)
    leading = blanks.item[blanks.period - start[blanks.item] == rank]
    return np.minimum(
        start + np.bincount(leading, minlength=len(start)), np.maximum(stop - 1, start)
    )


def without_leading_blanks[P: SparsePanel](panel: P) -> P:
    """Start each of a panel's items where it was first observed."""
    blanks = Lines(panel.item, panel.period, panel.value)[np.isnan(panel.value)]
    if not len(blanks.item):
        return panel
    trimmed = panel.window(skip_leading_blanks(blanks, panel.start, panel.stop), panel.stop)
    return replace(trimmed, end=panel.end)
