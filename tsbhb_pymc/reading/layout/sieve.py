"""Taking rows out of a table, so that each is accounted for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import likely_numbers
from tsbhb_pymc.reading.layout.columns import Layout


def is_blank(column: pd.Series) -> np.ndarray:
    """Mark the cells that hold nothing."""
    return Cells.of(column).blank()


def marked(cells: Cells, test: Callable[[str], object]) -> np.ndarray:
    """Mark the cells that have a letter, and pass the test."""
    values = cells.distinct.tolist() if cells.distinct.dtype.kind in "OU" else []
    found = [
        isinstance(x, str) and x.upper() != x.lower() and bool(test(x.strip())) for x in values
    ]
    return cells.expand(np.array(found), False) if any(found) else np.zeros(len(cells.codes), bool)


def at(rows: np.ndarray, size: int) -> np.ndarray:
    """Mark some rows among so many."""
    return np.bincount(rows, minlength=size) > 0


@dataclass(frozen=True)
class Sieve:
    """A table's layout, and the lists in which whatever is taken out of it is written down."""

    layout: Layout
    decimal: str | None
    sign: int
    notices: list[str]
    left_out: list[LeftOut]

    def grid(self, frame: pd.DataFrame) -> np.ndarray:
        """Read the quantities by row and column, and whatever is no number as NaN."""
        if not (self.layout.measured and len(frame)):
            return np.ones((len(frame), 1))
        cells = Cells.of(frame[self.layout.measured])
        numbers = cells.expand(likely_numbers(cells.distinct, self.decimal), np.nan)
        return self.sign * numbers.reshape(-1, len(frame)).T

    def without(
        self, frame: pd.DataFrame, rows: np.ndarray, kind: str, option: str = "", notice: str = ""
    ) -> pd.DataFrame:
        """Take out the marked rows. `kind` names one of them, and `option` would keep them."""
        if not (n_rows := int(rows.sum())):
            return frame
        units = np.nansum(self.grid(frame[rows]))
        noun, of, rest = kind.partition(" of ")
        self.left_out.append(LeftOut(f"{noun}s{of}{rest}", n_rows, units, option))
        skipped = f"Skipped {counted(n_rows, noun)}{of}{rest}, from row {frame.index[rows][0]}."
        self.notices.append(notice or skipped)
        return frame[~rows]
