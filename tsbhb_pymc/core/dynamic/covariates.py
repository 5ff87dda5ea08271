"""Covariates as columns of the regression: each is measured from the item's own usual value."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.core.statistics import json_bytes, ratio
from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.panel.labels import label_code
from tsbhb_pymc.panel.sparse import SparsePanel


class Column(NamedTuple):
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
    """

    name: str
    term: str
    code: float | None
    logged: bool
    usual: float
    unit: float


def _columns(panel: SparsePanel, name: str, seen: np.ndarray) -> list[Column]:
    x = panel.covariates[name][seen]
    if name in panel.categories:
        labels = {label_code(label): label for label in panel.categories[name]}
        share = {code: float((x == code).mean()) for code in labels}
        # The others are measured against "none", or else against the commonest.
        base = 0 if 0 in labels else max(share, key=lambda code: share[code])
        codes = [code for code in labels if code != base]
        return [Column(name, f"{name}={labels[k]}", k, False, share[k], 1.0) for k in codes]
    x = x[~np.isnan(x)]
    is_share = not len(x) or (x.min() >= 0 and x.max() == 1)
    if not is_share and x.min() > 0:
        return [Column(name, f"log {name}", None, True, np.nan, 1.0)]
    # Not its spread alone, or a column that barely moved would be allowed a huge slope.
    unit = 1.0 if is_share else max(2 * x.std(), abs(x.mean()) / 2, 1.0 * (np.abs(x).max() <= 1))
    return [Column(name, name, None, False, float(ratio(x.sum(), len(x))), float(unit))]


@dataclass(frozen=True)
class Covariates:
    """The columns of a model's covariates, and the codes of the labels that training had."""

    columns: tuple[Column, ...]
    known: Mapping[str, list[float]]

    @classmethod
    def of(cls, panel: SparsePanel, names: Sequence[str]) -> "Covariates":
        """Learn them from the observed periods."""
        seen = ~np.isnan(panel.cells()[2]) if names else np.empty(0, bool)
        columns = tuple(column for name in names for column in _columns(panel, name, seen))
        texts = [name for name in names if name in panel.categories]
        return cls(columns, {k: list(map(label_code, panel.categories[k])) for k in texts})

    def values(self, given: Mapping[str, np.ndarray], n_rows: int) -> np.ndarray:
        """Give each column on the scale on which it acts; NaN where it is missing."""
        found = np.empty((len(self.columns), n_rows))
        for i, column in enumerate(self.columns):
            x = given.get(column.name, np.full(n_rows, np.nan))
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
        x = self.values(panel.covariates, int(panel.length.sum()))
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

    def departures(
        self, sums: np.ndarray, x: np.ndarray | None
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Measure the targets' values, and the recent past's, from each item's all-time mean.

        `sums` is as in `Filters`. Without `x` the targets are at their usual values.
        """
        now, past = {}, {}
        for i, column in enumerate(self.columns):
            usual = np.where(sums[-1, -1] > 0, ratio(sums[i, -1], sums[-1, -1]), column.usual)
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
        return cls(tuple(Column(*column) for column in columns), known)
