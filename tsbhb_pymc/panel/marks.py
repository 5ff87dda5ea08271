"""Marking the periods whose sales are not their demand: those sold out, and those seen in part."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel


def _among(panel: SparsePanel, lines: Lines, cells: Lines) -> np.ndarray:
    """Mark the `lines` that lie in one of the `cells`."""
    return np.isin(
        panel.position(lines.item, lines.period), panel.position(cells.item, cells.period)
    )


def _sales(panel: SparsePanel, cells: Lines) -> Lines:
    """Give sorted, distinct cells the values that the panel has for them."""
    value = np.zeros(len(cells))
    value[_among(panel, cells, panel.lines)] = panel.value[_among(panel, panel.lines, cells)]
    return replace(cells, value=value)


def blanked[P: SparsePanel](panel: P, cells: Lines) -> P:
    """Take some periods as unobserved."""
    kept = panel.lines[~_among(panel, panel.lines, cells)]
    return panel.with_lines(kept.with_blanks(cells.item, cells.period))


def with_sell_outs[P: SparsePanel](panel: P, cells: Lines) -> P:
    """Add periods that ran out of stock. Those without a sale become unobserved."""
    cells = Lines.joined([panel.sold_out, cells.within(panel.start, panel.stop)])
    if not len(cells):
        return panel
    marks = _sales(panel, cells)
    sales = np.where(_among(panel, marks, panel.partial), np.nan, np.nan_to_num(marks.value))
    return replace(blanked(panel, marks[marks.value == 0]), sold_out=replace(marks, value=sales))


def with_partial[P: SparsePanel](panel: P, cells: Lines) -> P:
    """Take sorted periods as unobserved, and keep their sales so far aside."""
    if not len(cells := cells[~_among(panel, cells, panel.partial)]):
        return panel
    partial = Lines.joined([panel.partial, _sales(panel, cells)])
    return with_sell_outs(replace(blanked(panel, cells), partial=partial), Lines.none())


def as_if_whole[P: SparsePanel](panel: P, periods: Sequence[int]) -> P:
    """Undo `with_partial` for some periods. Sell-outs must then be marked again."""
    chosen = np.isin(panel.partial.period, periods)
    if not len(cells := panel.partial[chosen]):
        return panel
    kept = panel.lines[~_among(panel, panel.lines, cells)]
    lines = Lines.joined([kept, cells[cells.value != 0]])
    return panel.with_lines(lines, partial=panel.partial[~chosen])
