"""What columns hold, and how they bear on each other, judged on a sample of rows."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import likely_numbers
from tsbhb_pymc.reading.cells.spellings import is_date
from tsbhb_pymc.reading.layout.words import TOTAL

_ROWS = 4000  # from the top, where an item's rows may stand together, and as many from all over
_SPELLED = 24
_FEWEST_ROWS = 5  # with fewer, an order among values may be chance


class Column:
    """One column's sample. A few stray cells do not change what it is."""

    def __init__(self, cells: pd.Series, decimal: str | None) -> None:
        self.decimal = decimal
        try:
            encoded = Cells.of(cells)
        except InputError:  # nested values, which can play no role
            encoded = Cells.of(pd.Series(None, cells.index, object))
        self.distinct = encoded.distinct
        self.codes = np.where(encoded.blank(), -1, encoded.codes)
        self.filled = self.codes[self.codes >= 0]
        self.n_distinct = len(np.unique(self.filled))

    @cached_property
    def values(self) -> np.ndarray:
        """The filled cells as numbers; NaN for the others."""
        return likely_numbers(self.distinct, self.decimal)[self.filled]

    @cached_property
    def _numbers(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers."""
        return len(self._numbers) > 0.8 * len(self.filled)

    @cached_property
    def is_dated(self) -> bool:
        """Whether most cells are dates, or periods with their year."""
        some = self.filled[:: len(self.filled) // _SPELLED + 1]
        return sum(map(is_date, self.distinct[some])) > len(some) / 2

    @property
    def holds_numbers(self) -> bool:
        """Whether it is empty, or has a number that is no date."""
        return not self.n_distinct or (len(self._numbers) > 0 and not self.is_dated)

    @property
    def is_flag(self) -> bool:
        """Whether it holds only 0 and 1."""
        return self.is_numeric and self.n_distinct == 2 and set(self._numbers) == {0, 1}

    @property
    def is_fractional(self) -> bool:
        """Whether it holds numbers that are not all whole."""
        return self.is_numeric and bool((self._numbers % 1).any())

    @property
    def is_unique(self) -> bool:
        """Whether no filled cell repeats another."""
        return self.n_distinct == len(self.filled)

    @cached_property
    def is_running(self) -> bool:
        """Whether it counts lines or receipts: in order, or in a tight run far from zero."""
        x = self._numbers
        if not self.is_numeric or self.is_fractional or self.n_distinct < _FEWEST_ROWS:
            return False
        steps = np.diff(x)
        return bool((steps >= 0).all() or (steps <= 0).all() or (self.is_unique and self.is_code))

    @property
    def is_code(self) -> bool:
        """Whether it holds whole numbers of one length, as article numbers are."""
        x = self._numbers
        if not self.is_numeric or self.is_fractional or x.min() < 100:
            return False
        return len(str(int(x.min()))) == len(str(int(x.max())))

    @property
    def is_years(self) -> bool:
        """Whether it holds a few years in a row."""
        x = self._numbers
        return self.is_code and 1970 < x.min() <= x.max() < 2100 and np.ptp(x) < self.n_distinct

    @property
    def is_like_demand(self) -> bool:
        """Whether its numbers repeat and lean toward the smallest, as few other things do."""
        x = self._numbers
        if not self.is_numeric or not 2 < self.n_distinct <= len(x) * 0.7:
            return False
        return bool((x == 0).mean() > 0.1 or ((x - x.mean()) ** 3).mean() > x.std() ** 3)


class Contents:
    """A table's columns, each looked at only when it is asked for."""

    def __init__(self, frame: pd.DataFrame, decimal: str | None, has_filler: bool) -> None:
        self.frame, self.decimal, self.has_filler = frame, decimal, has_filler
        self._columns: dict[Hashable, Column] = {}

    @cached_property
    def _rows(self) -> np.ndarray:
        """Choose the rows, without the totals, empty rows and headers that stand among them."""
        n = len(self.frame)
        spread = np.random.default_rng(0).choice(n, min(n, _ROWS), replace=False)
        rows = np.union1d(np.arange(min(n, _ROWS)), spread)
        if not self.has_filler:
            return rows
        filled, labelled = np.zeros((2, len(rows)), int)
        for name, column in self.frame.iloc[rows, :4].items():
            cells = Cells.of(column)
            filled += ~cells.blank()
            found = np.array([_is_filler(cell, name) for cell in cells.distinct], bool)
            labelled += cells.expand(found, False)
        body = (filled > 1) & (labelled == 0)
        return rows[body] if body.any() else rows

    def __getitem__(self, name: Hashable) -> Column:
        if name not in self._columns:
            self._columns[name] = Column(self.frame[name].iloc[self._rows], self.decimal)
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._rows)

    def combinations(self, columns: Sequence[Hashable]) -> int:
        """Count the different rows that these columns make."""
        key = np.zeros(len(self), np.int64)
        for column in columns:
            key = pd.factorize(key * (len(self[column].distinct) + 1) + self[column].codes + 1)[0]
        return int(key.max()) + 1

    def settles(self, key: Sequence[Hashable], column: Hashable) -> bool:
        """Whether a column is constant within the rows of each key."""
        return self.combinations([*key, column]) == self.combinations(key)

    def is_trait(self, column: Hashable, key: Sequence[Hashable]) -> bool:
        """Whether a column is constant within keys that repeat enough to show it."""
        return self.combinations(key) <= 0.6 * len(self) and self.settles(key, column)

    def is_key(self, columns: Sequence[Hashable]) -> bool:
        """Whether these columns tell all rows apart."""
        return self.combinations(columns) == len(self)


def _is_filler(cell: object, header: Hashable) -> bool:
    return isinstance(cell, str) and (bool(TOTAL.search(cell)) or cell.strip() == as_text(header))
