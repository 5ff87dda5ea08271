"""Covariates as columns of the regression: each is measured from the item's own usual value."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.index import MISSED_SALES
from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.panel.labels import label_code
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.state import json_bytes

_STRAY_ZEROS = 0.002  # the share of a positive column, such as a price, that may be slips
HALF_LIVES = np.array([2, 16, np.inf])  # of an item's sums of its covariates
# The spread of items' slopes: a share of the common one, and beside that a little for each unit.
_SHARE_OF_SLOPE, _SLOPE_A_UNIT = 0.4, 0.15


class CovariateColumn(NamedTuple):
    """A numeric covariate, or one label of a text covariate.

    Attributes
    ----------
    term : str
        Its name in `Fit.effects`.
    code : float or None
        That of the label.
    logged : bool
        Whether it acts through its log, as one that is always positive does.
    usual : float
        Its mean, which stands in for that of an item with no past.
    unit : float
        A large change of it, which may be expected to move the log odds or the log size by 1.
    is_flag : bool
        Whether it was only ever 0 or 1.
    closes : bool
        Whether nothing ever sold where it was 1, against long odds.
    on_odds, on_size : float
        First estimates of its slopes on the log odds and the log size, which the filters use.
    stand_in : float or None
        For a logged column that had a few zeros, its median. A zero is then taken as the item's
        usual value, or as this where it has none.
    """

    name: str
    term: str
    code: float | None
    logged: bool
    usual: float
    unit: float
    is_flag: bool = False
    closes: bool = False
    on_odds: float = 0
    on_size: float = 0
    stand_in: float | None = None


def _columns(panel: SparsePanel, name: str, seen: np.ndarray) -> list[CovariateColumn]:
    x = panel.covariates[name][seen]
    if name in panel.categories:
        labels = {label_code(label): label for label in panel.categories[name]}
        share = {code: float((x == code).mean()) for code in labels}
        # The others are measured against "none", or else against the commonest.
        base = 0 if 0 in labels else max(share, key=lambda code: share[code])
        codes = [code for code in labels if code != base]
        return [
            CovariateColumn(name, f"{name}={labels[k]}", k, False, share[k], 1.0) for k in codes
        ]
    x = x[~np.isnan(x)]
    is_share = not len(x) or (x.min() >= 0 and x.max() == 1)
    if not is_share and x.min() >= 0 and (x == 0).mean() <= _STRAY_ZEROS:
        stand_in = float(np.median(x)) if x.min() == 0 else None
        return [CovariateColumn(name, f"log {name}", None, True, np.nan, 1.0, stand_in=stand_in)]
    # Not its spread alone, or a column that barely moved would be allowed a huge slope.
    unit = 1.0 if is_share else max(2 * x.std(), abs(x.mean()) / 2, 1.0 * (np.abs(x).max() <= 1))
    usual, is_flag = float(ratio(x.sum(), len(x))), bool(is_share and np.isin(x, [0, 1]).all())
    return [CovariateColumn(name, name, None, False, usual, float(unit), is_flag)]


def _closes(column: CovariateColumn, x: np.ndarray, item: np.ndarray, sold: np.ndarray) -> bool:
    marked = x == 1
    if not (column.is_flag or column.code is not None) or sold[marked].any():
        return False
    rate = ratio(np.bincount(item, sold), np.bincount(item, ~marked))
    return bool(rate[item[marked]].sum() >= MISSED_SALES)


def _is_shut(item: np.ndarray, period: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """Mark the periods on whose date nothing sold, against long odds."""
    date = period - period.min(initial=np.iinfo(period.dtype).max)
    rate = ratio(np.bincount(item, sold), np.bincount(item))
    return ((np.bincount(date, sold) == 0) & (np.bincount(date, rate[item]) >= MISSED_SALES))[date]


def _without_zeros(x: np.ndarray, panel: SparsePanel, stand_in: float) -> np.ndarray:
    item = np.repeat(np.arange(panel.n_items), panel.length)
    total, count = (np.bincount(item, own, panel.n_items) for own in (np.nan_to_num(x), x > 0))
    return np.where(x == 0, ratio(total, count, stand_in)[item], x)


def _turned(
    column: CovariateColumn, x: np.ndarray, item: np.ndarray, sold: np.ndarray
) -> CovariateColumn:
    """Let a flag such as "open", whose 0 is a closure, act through that 0."""
    if not (column.is_flag and _closes(column, 1 - x, item, sold)):
        return column
    return column._replace(term=f"{column.name}=0", code=0.0, usual=1 - column.usual)


def _slopes_within_items(
    x: np.ndarray, y: np.ndarray, item: np.ndarray, units: np.ndarray, *, of_odds: bool
) -> np.ndarray:
    """Regress `y` on `x`, each less its item's mean. For odds, take one logistic step."""
    if not len(y):
        return np.zeros(len(x))
    count = np.bincount(item)
    mean, *usual = (ratio(np.bincount(item, z), count)[item] for z in (y, *x))
    away, weight = x - usual, mean * (1 - mean) if of_odds else 1
    noise = 1 if of_odds else np.var(y - mean) + 1e-6
    return np.linalg.solve(away * weight @ away.T + noise * np.diag(units**2), away @ (y - mean))


@dataclass(frozen=True)
class Covariates:
    """The columns of a model's covariates, and the codes of the labels that training had."""

    columns: tuple[CovariateColumn, ...]
    known: Mapping[str, list[float]]

    @classmethod
    def of(cls, panel: SparsePanel, names: Sequence[str]) -> "Covariates":
        """Learn them from the observed periods."""
        if not names:
            return cls((), {})
        item, period, demand = panel.cells()
        seen, texts = ~np.isnan(demand), [name for name in names if name in panel.categories]
        columns = tuple(column for name in names for column in _columns(panel, name, seen))
        plain = cls(columns, {k: list(map(label_code, panel.categories[k])) for k in texts})
        if not columns:
            return plain
        x, sold = plain.by_cell(panel), demand > 0
        columns = tuple(
            _turned(column, own[seen], item[seen], sold[seen])
            for column, own in zip(columns, x, strict=True)
        )
        if columns != plain.columns:
            plain = cls(columns, plain.known)
            x = plain.by_cell(panel)
        closes = [
            _closes(column, own[seen], item[seen], sold[seen])
            for column, own in zip(columns, x, strict=True)
        ]
        seen &= ~(x[closes] == 1).any(axis=0)
        # Or a promotion would get the credit for never falling on a Sunday, when shops are shut.
        seen[seen] = ~_is_shut(item[seen], period[seen], sold[seen])
        of_odds = _slopes_within_items(
            x[:, seen], sold[seen], item[seen], plain.units, of_odds=True
        )
        of_size = _slopes_within_items(
            x[:, sold], np.log(demand[sold]), item[sold], plain.units, of_odds=False
        )
        learned = zip(columns, closes, of_odds.tolist(), of_size.tolist(), strict=True)
        columns = tuple(own._replace(closes=c, on_odds=a, on_size=b) for own, c, a, b in learned)
        return cls(columns, plain.known)

    @property
    def notices(self) -> list[str]:
        """Say which columns' zeros are passed over."""
        return [
            f"The covariate {own.name!r} acts through its log, so its few zeros count as the "
            "item's usual value."
            for own in self.columns
            if own.stand_in is not None
        ]

    @property
    def units(self) -> np.ndarray:
        """Each column's unit."""
        return np.array([column.unit for column in self.columns])

    @property
    def slopes(self) -> np.ndarray:
        """The first estimates of the slopes, by part and column."""
        return (
            np.array([(column.on_odds, column.on_size) for column in self.columns]).reshape(-1, 2).T
        )

    @property
    def variances_between_items(self) -> np.ndarray:
        """The prior variances of an item's departures from the `slopes`."""
        return (_SHARE_OF_SLOPE * self.slopes) ** 2 + (_SLOPE_A_UNIT / self.units) ** 2

    def closed(self, x: np.ndarray) -> np.ndarray:
        """Mark the rows of `values` in which a column says that nothing can sell."""
        return (x[[column.closes for column in self.columns]] == 1).any(axis=0)

    def open_cells(self, panel: SparsePanel) -> tuple[SparsePanel, np.ndarray]:
        """Give the panel with its closed periods unobserved, and its `by_cell`."""
        x = self.by_cell(panel)
        if not any(column.closes for column in self.columns):
            return panel, x
        item, period, demand = panel.cells()
        demand[self.closed(x) & (demand == 0)] = np.nan
        lines = demand != 0
        return replace(panel, item=item[lines], period=period[lines], value=demand[lines]), x

    def values(
        self, given: Mapping[str, np.ndarray], n_rows: int, *, strict: bool = True
    ) -> np.ndarray:
        """Give each column on the scale on which it acts; NaN where it is missing.

        A value that has no log is refused if `strict`, and otherwise missing.
        """
        found = np.empty((len(self.columns), n_rows))
        for i, column in enumerate(self.columns):
            x = given.get(column.name, np.full(n_rows, np.nan))
            if column.logged and not strict:
                x = np.where(x > 0, x, np.nan)
            if column.logged and (x <= 0).any():
                raise InputError(
                    f"The covariate {column.name!r} was always positive, so it acts through its "
                    f"log, but now it is {np.nanmin(x):g}. Correct it, or fit again on data with "
                    "such values."
                )
            if column.code is not None:
                x = np.where(np.isnan(x), np.nan, x == column.code)
            found[i] = np.log(x) if column.logged else x
        return found

    def by_cell(self, panel: SparsePanel) -> np.ndarray:
        """Give `values` for each of a panel's periods, and refuse an observed one without them."""
        if not self.columns:
            return np.empty((0, 0))
        given = dict(panel.covariates)
        for column in self.columns:
            if column.stand_in is not None and column.name in given:
                given[column.name] = _without_zeros(given[column.name], panel, column.stand_in)
        x = self.values(given, int(panel.length.sum()))
        missing = np.isnan(x)
        blank = np.isnan(panel.value)
        missing[:, panel.position(panel.item[blank], panel.period[blank])] = False
        for column, count in zip(self.columns, missing.sum(axis=1), strict=True):
            if count:
                raise InputError(
                    f"The covariate {column.name!r} is missing in "
                    f"{counted(count, 'observed period')}. "
                    "Fill it in, or leave those periods' demand blank."
                )
        return x

    def usual(self, sums: np.ndarray) -> list[np.ndarray]:
        """Give by column each row's all-time mean, from `sums` by column, half-life and row."""
        return [
            np.where(sums[-1, -1] > 0, ratio(sums[i, -1], sums[-1, -1]), column.usual)
            for i, column in enumerate(self.columns)
        ]

    def departures(
        self, sums: np.ndarray, x: np.ndarray | None
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Measure the targets' values, and the recent past's, from each item's all-time mean.

        `sums` is by column, half-life and row. Without `x` the targets are at their usual values.
        """
        now, past = {}, {}
        for i, (column, usual) in enumerate(zip(self.columns, self.usual(sums), strict=True)):
            now[column.term] = np.nan_to_num((usual if x is None else x[i]) - usual)
            past[column.term] = np.nan_to_num(sums[i, :-1] - usual * sums[-1, :-1]) / (
                sums[-1, :-1] + 0.5
            )
        return now, past

    @property
    def state(self) -> np.ndarray:
        """The bytes of their JSON, for saving."""
        return json_bytes([self.columns, self.known])

    @classmethod
    def restored(cls, state: np.ndarray) -> "Covariates":
        """Undo `state`."""
        columns, known = json.loads(state.tobytes())
        return cls(tuple(CovariateColumn(*column) for column in columns), known)
