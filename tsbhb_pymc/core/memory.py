"""Counts that fade.

An observation k periods before the forecast date has the weight sum_j c_j * w_j**k. The rates w_j
are a fixed ladder, of which the first never fades, and only the shares c_j are learned. So counts
are kept once for each rate, and any weighting of the past is a matrix product.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbhb_pymc.core.effects import Effects
from tsbhb_pymc.core.posterior import chunks
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.panel.sparse import SparsePanel

_LADDER = 4


def half_lives(longest_history: int) -> np.ndarray:
    """Give the ladder: never, then 1, 4, 16, ... periods up to the longest history."""
    rungs = float(_LADDER) ** np.arange(12)
    return np.append(np.inf, rungs[rungs <= longest_history])


def fading(half_life: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Give what is left after so many periods, by row and half-life."""
    return (0.5 ** (np.arange(periods.max(initial=0) + 1)[:, None] / half_life))[periods]


def log_alive(silence: np.ndarray, death: np.ndarray) -> np.ndarray:
    """Give the log chance that an item still sells, which is logistic in its silence.

    Fading alone lowers a rate only gradually, however unlikely the run of zeros has become.
    """
    return -np.log1p(np.exp(np.minimum(death[0] + death[1] * silence, 50)))


@dataclass(frozen=True)
class Recalled:
    """Weighted counts, which take the place of m, n - m and the log sums in the conjugate rules."""

    sales: Any
    zeros: Any
    sizes: Any
    log_sum: Any


@dataclass(frozen=True)
class Counts:
    """By row and half-life, what has been seen, with the shared effects taken out.

    A zero counts by the odds factor of its period, so a closed Saturday counts for nothing.
    `log_squares` and `quiet`, the zeros since the last sale, have one column and never fade.
    """

    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    log_squares: np.ndarray
    quiet: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Counts":
        return Counts(*(values[rows] for values in vars(self).values()))

    def followed_by(self, later: "Counts") -> "Counts":
        """Add the counts of later periods."""
        total = {name: x + getattr(later, name) for name, x in vars(self).items()}
        return Counts(
            **total | {"quiet": np.where(later.sales[:, 0] > 0, later.quiet, total["quiet"])}
        )

    def after(self, periods: np.ndarray, half_life: np.ndarray) -> "Counts":
        """Let each row fade for so many periods."""
        left = fading(half_life, periods)
        return replace(
            self, sales=self.sales * left, zeros=self.zeros * left, logs=self.logs * left
        )

    def recalled(self, memory: np.ndarray) -> Recalled:
        """Weigh the half-lives, by one row of shares for occurrence and one for size."""
        occurrence, size = memory
        return Recalled(
            self.sales @ occurrence, self.zeros @ occurrence, self.sales @ size, self.logs @ size
        )

    def excess_log_size(self, usual: float) -> np.ndarray:
        """Give how far the mean log size lies above the usual, shrunk by one usual sale."""
        return (self.logs[:, 0] - usual * self.sales[:, 0]) / (self.sales[:, 0] + 1)

    def silence(self) -> np.ndarray:
        """Give minus the log chance of the closing run of zeros, at the rate before it."""
        earlier_zeros = np.maximum(self.zeros[:, 0] - self.quiet, 0)
        return self.quiet * np.log1p(self.sales[:, 0] / (earlier_zeros + 1))

    def scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the number of sales, and the sum of squared deviations of their logs."""
        m = self.sales[:, 0]
        return m, np.maximum(self.log_squares - ratio(self.logs[:, 0] ** 2, m), 0)

    @classmethod
    def at_end(
        cls, panel: SparsePanel, items: np.ndarray, effects: Effects, half_life: np.ndarray
    ) -> Self:
        """Count each item's periods as of its last. `items` are their places in `effects`."""
        total, quiet = np.zeros((4, panel.n_items, len(half_life))), np.zeros(panel.n_items)
        for rows in chunks(panel.n_items, int(panel.length.mean()) + 1):
            keep = np.zeros(panel.n_items, bool)
            keep[rows] = True
            part = panel.take(keep)
            item, period, terms = _contributions(part, items[rows], effects)
            left = fading(half_life, part.stop[item] - 1 - period)
            for j, weight in enumerate(left.T):
                total[:, rows, j] = [np.bincount(item, weight * x, part.n_items) for x in terms]
            last_sale = part.start - 1
            last_sale[item[terms[0] > 0]] = period[terms[0] > 0]  # in order, so the last stays
            quiet[rows] = np.bincount(item, terms[1] * (period > last_sale[item]), part.n_items)
        return cls(total[0], total[1], total[2], total[3, :, 0].copy(), quiet)

    @classmethod
    def running(
        cls, panel: SparsePanel, items: np.ndarray, effects: Effects, half_life: np.ndarray
    ) -> Self:
        """Count, for each of `SparsePanel.cells`, the item's periods before it."""
        from scipy.signal import lfilter  # slow to import, and only this model needs it

        item, period, terms = _contributions(panel, items, effects)
        age = period - panel.start[item]
        first, left = np.arange(len(age)) - age, fading(half_life, age)

        def before(x: np.ndarray, j: int) -> np.ndarray:
            # One recursion runs through all items; what each inherits from the last is taken off.
            through = lfilter([0, 1], [1, -(0.5 ** (1 / half_life[j]))], x)
            return through - left[:, j] * through[first]

        sales, zeros, logs = (
            np.column_stack([before(x, j) for j in range(len(half_life))]) for x in terms[:3]
        )
        some = sales > 1e-9  # below this, only rounding is left
        afresh = (age == 0) | (np.roll(terms[0], 1) > 0)
        quiet = zeros[:, 0] - zeros[np.maximum.accumulate(afresh * np.arange(len(age))), 0]
        return cls(sales * some, np.maximum(zeros, 0), logs * some, before(terms[3], 0), quiet)


def _contributions(
    panel: SparsePanel, items: np.ndarray, effects: Effects
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each cell's item and period, and what it adds to the four counts."""
    item, period, demand = panel.cells()
    seen = ~np.isnan(demand)
    covariates = {name: x[seen] for name, x in panel.covariates.items()}
    log_odds, log_size = effects.shifts(items[item[seen]], period[seen], covariates)
    sold = demand[seen] > 0
    logs = (np.log(np.where(sold, demand[seen], 1)) - log_size) * sold
    terms = np.zeros((4, len(item)))
    terms[:, seen] = sold, np.exp(log_odds) * ~sold, logs, logs**2
    return item, period, terms
