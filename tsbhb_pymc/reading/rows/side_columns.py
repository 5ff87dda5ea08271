"""The columns beside id, date and quantity: item attributes and covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all, numbers_if_all


def side_columns(
    panel: SparsePanel,
    side: pd.DataFrame,
    item: np.ndarray,
    period: np.ndarray | None,
    marks: tuple[str | None, str | None],
) -> SparsePanel:
    """Keep columns that are constant within items as attributes.

    Given each row's `period`, numeric columns that vary are kept as covariates.
    """
    attributes, covariates = {}, {}
    for name, column in side.items():
        try:
            cells = Cells.of(column)
        except InputError:
            continue  # nested values can be neither, and asking for the column will say so
        texts = np.array([as_text(value).strip() for value in cells.distinct.tolist()], object)
        codes = cells.expand(np.where(texts == "", -1, np.arange(len(texts))), -1)
        own = np.full(panel.n_items, -1)
        filled = codes >= 0
        own[item[filled]] = codes[filled]
        constant = (own[item] == codes)[filled].all()
        if not constant and period is None:
            continue
        flags = flags_if_all(cells)
        # A constant flag stays text, as it may name groups.
        numbers = numbers_if_all(cells, *marks) if flags is None else None if constant else flags
        if constant:
            values = (
                np.array([*texts, None], object) if numbers is None else np.append(numbers, np.nan)
            )
            attributes[str(name).strip()] = pd.Series(values[own], panel.ids, values.dtype)
        numbers = numbers if flags is None else flags
        # A column with blanks only looks constant; as a covariate it keeps them.
        if numbers is not None and period is not None and (own[item] != codes).any():
            covariates[str(name).strip()] = _by_cell(
                panel, item, period, cells.expand(numbers, np.nan)
            )
    return replace(panel, attributes=pd.DataFrame(attributes, panel.ids), covariates=covariates)


def _by_cell(panel: SparsePanel, item: np.ndarray, period: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Average a column over the lines of each item and period."""
    rows = (period >= panel.start[item]) & ~np.isnan(x)
    cell, size = panel.position(item[rows], period[rows]), int(panel.length.sum())
    count = np.bincount(cell, minlength=size)
    return np.bincount(cell, x[rows], size) / np.where(count > 0, count, np.nan)
