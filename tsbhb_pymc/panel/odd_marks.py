"""Finding the items whose sell-outs cannot be what was meant.

Sales in a period that sold out are no fault, and may be higher or lower than the others. So each
rule asks for several signs together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, counted, listed
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel

_FEWEST = 8  # periods or sales, for a pattern among them to count
_BY_CHANCE = 1e-6
_NEARLY_ALL = 0.98
_AS_USUAL = 1.5  # the factor within which sales go on as they did


class _Tally(NamedTuple):
    """By item, of some of its periods."""

    periods: np.ndarray
    sales: np.ndarray
    units: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, lines: Lines, periods: np.ndarray) -> "_Tally":
        sold, n = lines[lines.value > 0], len(periods)
        least, most = np.full(n, np.inf), np.zeros(n)
        np.minimum.at(least, sold.item, sold.value)
        np.maximum.at(most, sold.item, sold.value)
        sales, units = np.bincount(sold.item, minlength=n), np.bincount(sold.item, sold.value, n)
        return cls(periods, sales, units, least, most)

    @property
    def rate(self) -> np.ndarray:
        return (self.sales + 0.5) / (self.periods + 1)

    @property
    def size(self) -> np.ndarray:
        return self.units / np.maximum(self.sales, 1)

    @property
    def varies(self) -> np.ndarray:
        """Whether there are many sales, and of more than one size, as no fixed stock gives."""
        return (self.sales >= _FEWEST) & (self.most > self.least)


def _longest_runs(marks: Lines, n_items: int) -> _Tally:
    """Tally each item's longest run of marks."""
    begins = (np.diff(marks.item, prepend=-1) != 0) | (np.diff(marks.period, prepend=0) != 1)
    run = np.cumsum(begins) - 1
    length, item = np.bincount(run), marks.item[begins]
    longest = np.full(n_items, -1)
    order = np.argsort(length, kind="stable")
    longest[item[order]] = order
    chosen = marks[run == longest[marks.item]]
    return _Tally.of(chosen, np.bincount(chosen.item, minlength=n_items))


def _mostly_marked(marked: _Tally, others: _Tally) -> np.ndarray:
    """Mark the items whose marked periods are the most, and have sales and zeros as any would."""
    has_zeros = marked.periods - marked.sales >= np.maximum(marked.periods / 10, 3)
    return (marked.periods > others.periods) & marked.varies & has_zeros


def _reversed(marked: _Tally, others: _Tally) -> np.ndarray:
    """Mark the items whose unmarked periods look like the sell-outs."""
    # They had nothing to sell: no sale at all, though the marked periods have them as they come.
    empty = (others.sales == 0) & ((1 - marked.rate) ** others.periods < np.sqrt(_BY_CHANCE))
    mostly = (marked.periods > others.periods) & marked.varies
    # Or they sold all they had: always a sale, and none below the marked ones.
    full = (others.sales == others.periods) & (others.sales >= _FEWEST)
    apart = (others.least >= marked.most) & marked.varies & (mostly | ~others.varies)
    return (empty & _mostly_marked(marked, others)) | (full & apart)


def _selling_on(run: _Tally, marked: _Tally, others: _Tally) -> np.ndarray:
    """Mark the items that sell as usual through a run of marks too long for chance."""
    elsewhere = marked.periods - run.periods
    share = (elsewhere + 1) / (elsewhere + others.periods + 2)
    n_periods = marked.periods + others.periods
    too_long = share**run.periods * n_periods < _BY_CHANCE
    during, usual = run.rate * run.size, others.rate * others.size
    as_usual = (during < _AS_USUAL * usual) & (usual < _AS_USUAL * during)
    odd = too_long & run.varies & (as_usual | (others.sales == 0))
    # Where other items sell out nearly every day, as fresh food may, one more is no surprise.
    commonest = (marked.sales / (n_periods + _FEWEST))[~odd].max(initial=0)
    return odd & (commonest**run.sales < _BY_CHANCE)


@dataclass(frozen=True)
class OddMarks:
    """The ids of items with odd marks, and the counts that the whole panel is judged by."""

    reversed: pd.Index
    selling_on: pd.Index
    never_exact: pd.Index
    mostly_marked: pd.Index
    n_items: int
    n_sales: int
    n_bounds: int

    @classmethod
    def of(cls, panel: SparsePanel) -> "OddMarks":
        """Examine a panel, or a part of one."""
        n, marks = panel.n_items, panel.sold_out[~np.isnan(panel.sold_out.value)]
        exact = panel.without_bounds()
        unobserved = np.bincount(exact.item[np.isnan(exact.value)], minlength=n)
        marked = _Tally.of(marks, np.bincount(marks.item, minlength=n))
        others = _Tally.of(exact.lines, panel.length - unobserved)
        is_reversed = _reversed(marked, others)
        return cls(
            reversed=panel.ids[is_reversed],
            selling_on=panel.ids[
                _selling_on(_longest_runs(marks, n), marked, others) & ~is_reversed
            ],
            never_exact=panel.ids[(marked.sales > 0) & (others.sales == 0)],
            mostly_marked=panel.ids[_mostly_marked(marked, others)],
            n_items=int((marked.sales + others.sales >= _FEWEST).sum()),
            n_sales=int(marked.sales.sum() + others.sales.sum()),
            n_bounds=int(marked.sales.sum()),
        )

    def __add__(self, other: "OddMarks") -> "OddMarks":
        return OddMarks(
            reversed=self.reversed.union(other.reversed),
            selling_on=self.selling_on.union(other.selling_on),
            never_exact=self.never_exact.union(other.never_exact),
            mostly_marked=self.mostly_marked.union(other.mostly_marked),
            n_items=self.n_items + other.n_items,
            n_sales=self.n_sales + other.n_sales,
            n_bounds=self.n_bounds + other.n_bounds,
        )

    def doubts(self) -> list[str]:
        """Say what is odd, and name the items."""

        def some(ids: pd.Index) -> str:
            return f"{counted(len(ids), 'item')} ({listed(ids, 5)})"

        meaning = "sold_out= must say yes where stock ran out, and in_stock= where it did not."
        found, suspects = [], self.reversed
        # A few items may be short of stock most of the time, but hardly most of a catalogue.
        if 2 * len(self.mostly_marked) > self.n_items:
            suspects = suspects.union(self.mostly_marked)
        if len(suspects):
            found.append(
                f"The marks seem reversed for {some(suspects)}: the periods without a mark "
                f"look like those that sold out. {meaning}"
            )
        elif self.n_sales >= _FEWEST and self.n_bounds > _NEARLY_ALL * self.n_sales:
            found.append(
                f"Every sale of {some(self.never_exact)} is marked as sold out, so nothing shows "
                f"how high demand is. Are the marks reversed? {meaning}"
            )
        if len(self.selling_on):
            found.append(
                f"The marks contradict the sales of {some(self.selling_on)}, which sold as usual "
                "through a long run of periods out of stock. Each of those sales raises the "
                "forecast, so check the stock records."
            )
        return [Doubt(text) for text in found]
