"""From lines of (item, period, quantity) to spans, sales and unobserved periods."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.messages import counted


@dataclass(frozen=True)
class Lines:
    """Quantities by item number and period number. NaN is a blank."""

    item: np.ndarray
    period: np.ndarray
    value: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Lines":
        return Lines(self.item[rows], self.period[rows], self.value[rows])

    def totals(self) -> "Lines":
        """Sort the lines and sum those of one item and period. Blanks alone sum to a blank."""
        first = self.period.min()
        key = self.item.astype(np.int64) * (int(self.period.max() - first) + 1)
        key += self.period - first
        if (key[1:] > key[:-1]).all():
            return self
        order = np.argsort(key)
        key, value = key[order], self.value[order]
        heads = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
        blank = np.isnan(value)
        sums = np.add.reduceat(np.where(blank, 0, value), heads)
        sums[np.logical_and.reduceat(blank, heads)] = np.nan
        return Lines(self.item[order[heads]], self.period[order[heads]], sums)

    def spans(self, n_items: int) -> tuple[np.ndarray, np.ndarray]:
        """Give each item's first period and the one after its last, for sorted lines."""
        edges = np.searchsorted(self.item, np.arange(n_items + 1, dtype=self.item.dtype))
        first, last = np.minimum(edges[:-1], len(self.item) - 1), edges[1:] - 1
        start, stop = self.period[first].astype(np.int64), self.period[last].astype(np.int64) + 1
        return start, np.where(edges[1:] > edges[:-1], stop, start)


@dataclass(frozen=True)
class Assembled:
    """Spans and the lines in them that are not zeros. An item with an empty span is dropped."""

    start: np.ndarray
    stop: np.ndarray
    lines: Lines
    is_log: bool


def assemble(
    lines: Lines, n_items: int, *, gaps: bool | None, net: bool, end: str | None, notices: list[str]
) -> Assembled:
    """Apply the rules of what a table means.

    `gaps` says whether the table skips periods, where the lines themselves cannot show it.
    """
    returned = lines.value < 0
    n_returns = int(returned.sum())
    dropping = bool(n_returns) and not net
    value = np.where(returned, 0, lines.value) if dropping else lines.value
    totals = Lines(lines.item, lines.period, value).totals()
    start, stop = totals.spans(n_items)
    table_stop = stop.max()
    absent = int((stop - start).sum()) > len(totals.value)
    is_log = absent if gaps is None else gaps

    if dropping:
        notices.append(
            f"Dropped {counted(n_returns, 'negative line')} as returns; "
            'returns="net" subtracts them.'
        )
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
        through = "its last" if end == "item" else "the table's last period"
        notices.append(
            f"Read as a sales log: absent periods are zeros, from each item's first line "
            f"through {through}."
        )
    elif end is None and (stop < table_stop).any():
        early = counted(int((stop < table_stop).sum()), "item")
        notices.append(
            f'No gaps, so {early} ended early; end="panel" adds zeros to the last period.'
        )
    totals = totals[~(totals.value <= 0)]
    blank = np.isnan(totals.value)
    if blank.any():
        notices.append(f"Took {counted(int(blank.sum()), 'blank period')} as unobserved, not zero.")
        start = _skip_leading_blanks(totals[blank], start, stop)
        totals = totals[totals.period >= start[totals.item]]
    return Assembled(start, stop, totals, is_log)


def _skip_leading_blanks(blanks: Lines, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Start each item where it was first observed; an item never observed keeps one period."""
    rank = np.arange(len(blanks.item)) - np.searchsorted(blanks.item, blanks.item)
    leading = blanks.item[blanks.period - start[blanks.item] == rank]
    return np.minimum(
        start + np.bincount(leading, minlength=len(start)), np.maximum(stop - 1, start)
    )
