"""Which of a panel's attributes are worth a trial in a hierarchy."""

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, moments, ratio
from tsbhb_pymc.reading.layout.words import is_outcome, says

_MOST_ATTRIBUTES = 3
_MOST_CROSSED_LEVELS = 300  # outside the largest factor, since a fit's time grows with their cube
_BY_CHANCE = 0.001
_TOO_GOOD = 0.9  # a correlation with demand that only demand itself has


def _is_factor(column: pd.Series) -> bool:
    is_measure = pd.api.types.is_float_dtype(column) and bool((column.dropna() % 1).any())
    return not is_measure and 2 * column.nunique() <= len(column)


def _fitted_by(column: pd.Series, y: np.ndarray) -> tuple[np.ndarray, int]:
    """Fit centred values by a factor's means, or by a line in a number's ranks. Count the terms."""
    if _is_factor(column):
        code = pd.factorize(column, use_na_sentinel=False)[0]
        return moments(code, y, 0)[1][code], int(code.max())
    x = (column.rank(pct=True) - 0.5).fillna(0).to_numpy(float)
    x = x - x.mean()
    return x * ratio(x @ y, x @ x), 1


def telling_attributes(panel: SparsePanel) -> tuple[list[str], list[str]]:
    """Choose, one after another, the factors and predictors that best explain items' demand."""
    own = ItemStats.of(panel)
    y = np.log((own.m * own.mean + 0.5 * np.exp(own.typical_log_size())) / (own.n + 1))
    y, chosen = y - y.mean(), dict[str, int]()
    columns = {
        name: column
        for name, column in panel.attributes.items()
        if column.nunique() > 1
        and not (is_outcome(name) or says(name, "plan"))
        and (_is_factor(column) or pd.api.types.is_numeric_dtype(column))
    }
    for name in [name for name, column in columns.items() if not _is_factor(column)]:
        if (_fitted_by(columns[name], y)[0] ** 2).sum() > _TOO_GOOD**2 * (y @ y):
            del columns[name]
    while columns and len(chosen) < _MOST_ATTRIBUTES:
        fits, left = {name: _fitted_by(column, y) for name, column in columns.items()}, {}
        for name, (fitted, terms) in fits.items():
            free, sizes = len(y) - 1 - terms - sum(chosen.values()), [*chosen.values(), terms]
            variance = ((y - fitted) ** 2).sum() / max(free, 1)
            f = ratio(fitted @ fitted / terms, variance, np.inf)
            if (
                special.fdtrc(terms, free, f) < _BY_CHANCE
                and sum(sizes) - max(sizes) <= _MOST_CROSSED_LEVELS
            ):
                left[name] = variance
        if not left:
            break
        best = min(left, key=left.__getitem__)
        y, chosen[best] = y - fits[best][0], fits[best][1]
        del columns[best]
    factors = [name for name in chosen if _is_factor(panel.attributes[name])]
    return factors, [name for name in chosen if name not in factors]
