"""From lines of (item, period, quantity) to spans, sales and unobserved periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Assembled:
    """Spans and the lines in them that are not zeros. An item with an empty span is dropped."""

    start: np.ndarray
    stop: np.ndarray
    lines: Lines
    is_log: bool
    summed: bool  # whether any lines shared an item and a period
    left_out: list[LeftOut]


def closed_notice(closed: np.ndarray, calendar: Calendar) -> str:
    """Say that periods were taken as closed."""
    return (
        f"No item has {counted(len(closed), calendar.noun)} such as "
        f'{calendar.describe(closed[0])}; taken as closed, not zero. blanks="zero" overrides that.'
    )


def returns_notice(n_lines: int, negated: bool) -> str:
    """Say that returns were dropped. In a ledger they may be receipts, which must not be netted."""
    if negated:
        return f"Dropped {counted(n_lines, 'positive line')} as receipts or returns."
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
    negated: bool,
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

    left_out = []
    if dropping:
        notices.append(returns_notice(n_returns, negated))
        reason, option = ("receipts or returns", "") if negated else ("returns", 'returns="net"')
        left_out.append(LeftOut(reason, n_returns, lines.value[returned].sum(), option))
        if is_log and not returned.all():
            # In a log a return neither opens nor closes an item's span.
            totals = lines[~returned].totals()
            start, stop = totals.spans(n_items)
    elif n_returns:
        beyond = totals.value[totals.value < 0]
        below = counted(len(beyond), "period")
        left_out += (
            [LeftOut("returns beyond sales", len(beyond), beyond.sum())] if len(beyond) else []
        )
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
        totals = Lines.joined([totals, Lines.blank(closed, start, stop)])
        blank = np.isnan(totals.value)
    if blank.any() and trim:
        start = skip_leading_blanks(totals[blank], start, stop)
        totals = totals[totals.period >= start[totals.item]]
    return Assembled(start, stop, totals, is_log, summed, left_out)


def skip_leading_blanks(blanks: Lines, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Start each item where it was first observed; an item never observed keeps one period."""
    rank = np.arange(len(blanks.item)) - np.searchsorted(blanks.item, blanks.item)
    leading = blanks.item[blanks.period - start[blanks.item] == rank]
    return np.minimum(
        start + np.bincount(leading, minlength=len(start)), np.maximum(stop - 1, start)
    )


def without_leading_blanks[P: SparsePanel](panel: P) -> P:
    """Start each of a panel's items where it was first observed."""
    blank = np.isnan(panel.value)
    blank[panel.line_of(panel.partial)] = False  # whose sales the panel still shows
    if not len(blanks := panel.lines[blank]):
        return panel
    trimmed = panel.window(skip_leading_blanks(blanks, panel.start, panel.stop), panel.stop)
    return replace(trimmed, end=panel.end)
