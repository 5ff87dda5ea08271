"""Which of a table's varying columns are worth a trial, and which would give the answer away.

A column that demand itself causes, such as revenue or closing stock, wins any trial and is useless
for a forecast. Only the user knows for sure, but most show in their name or their values.
"""

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import correlation, moments, ratio
from tsbhb_pymc.reading.layout.words import is_only, is_outcome, is_planned

_MOST = 5
_BY_CHANCE = 0.001
_BINS = 50
FOLLOWS, BLANKS = "seems to follow from demand", "has blanks"


class _Cells:
    """A panel's observed periods, against which columns are judged."""

    def __init__(self, panel: SparsePanel) -> None:
        item, _, demand = panel.cells()
        self.seen = ~np.isnan(demand)
        self.item, self.demand = item[self.seen], demand[self.seen]
        self.later = np.flatnonzero(self.item[1:] == self.item[:-1]) + 1

    def standardised(self, x: np.ndarray) -> np.ndarray:
        """Take out each item's mean and spread."""
        n, mean, squares = moments(self.item, x, 0)
        spread = np.sqrt(ratio(squares, n))
        return ratio(x - mean[self.item], np.where(spread > 1e-9, spread, 0)[self.item])

    def tells_the_sale(self, x: np.ndarray) -> bool:
        """Whether its value says, almost without error, if there was a sale."""
        code = pd.factorize(x)[0]
        if code.max() >= _BINS:
            code = 1 * (x != pd.Series(x).mode()[0])
        sold, n = np.bincount(code, self.demand > 0), np.bincount(code)
        unaided = np.minimum(sold.sum(), n.sum() - sold.sum())
        return bool(np.minimum(sold, n - sold).sum() < 0.1 * unaided)

    def moves_by_the_sale(self, x: np.ndarray) -> bool:
        """Whether it often changes by exactly what sold then or just before, as a stock does."""
        step = np.abs(x[self.later] - x[self.later - 1])
        sizes = (self.demand[self.later], self.demand[self.later - 1])
        exact = max(
            ratio(np.isclose(step, y) @ (1.0 * (y > 0)), int(np.count_nonzero(y))) for y in sizes
        )
        return bool(exact > 0.5 and len(np.unique(step)) > 2)

    def echoes_demand(self, x: np.ndarray) -> bool:
        """Whether it is nearly demand itself, or answers to the period before's, as a mean does."""
        x, y = self.standardised(x), self.standardised(self.demand)
        now, before, sold = x[self.later], x[self.later - 1], y[self.later - 1]
        news, surprise = (v - before * ratio(v @ before, before @ before) for v in (now, sold))
        answers = abs(correlation(news, surprise)) > max(0.15, 4 / np.sqrt(len(now) + 1))
        return answers or abs(correlation(x, y)) > 0.9

    def only_counts(self, x: np.ndarray) -> bool:
        """Whether it never does anything but rise, as a row number."""
        return bool((x[self.later] > x[self.later - 1]).all())

    def strength(self, x: np.ndarray, is_text: bool) -> float:
        """Give the share of demand's variance within items that it explains; 0 if by chance."""
        y, terms = self.standardised(np.log1p(self.demand)), 1
        if is_text:
            code = pd.factorize(x)[0]
            x, terms = moments(code, y, 0)[1][code], max(int(code.max()), 1)
        share = correlation(self.standardised(x), y) ** 2
        return share * bool(special.chdtrc(terms, len(y) * share) < _BY_CHANCE)


def telling_covariates(
    panel: SparsePanel, held: Holdout | None
) -> tuple[list[str], dict[str, str]]:
    """Name the covariates to try, the strongest first, and give the reasons against others."""
    if not panel.covariates:
        return [], {}
    cells, strengths, refused = _Cells(panel), {}, {}
    for name, column in panel.covariates.items():
        x, is_text = column[cells.seen], name in panel.categories
        later = (held.targets.covariates or {}).get(name, np.nan) if held else 0
        if is_outcome(name):
            refused[name] = FOLLOWS
        elif np.isnan(x).any() or np.isnan(later).any():
            refused[name] = BLANKS
        elif is_only(name, "calendar", "number") or cells.only_counts(x):
            continue  # which the dynamic model's own season and level cover
        elif cells.tells_the_sale(x) or (
            not (is_text or is_planned(name))
            and (cells.moves_by_the_sale(x) or cells.echoes_demand(x))
        ):
            refused[name] = FOLLOWS
        elif strength := cells.strength(x, is_text):
            strengths[name] = strength
    return sorted(strengths, key=strengths.__getitem__, reverse=True)[:_MOST], refused
