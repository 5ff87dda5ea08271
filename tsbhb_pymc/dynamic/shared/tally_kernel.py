"""The walk through a panel's dates that tallies its indices, by `tally_recursions.py`."""

from math import exp, isnan, log
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import blank
from tsbhb_pymc.dynamic.compiling import (
    integers,
    kernel,
    numbers,
    real_fields,
    scalar,
)
from tsbhb_pymc.dynamic.shared import tally_recursions as step
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE, SURELY_A_CULL, Baselines, Tallies
from tsbhb_pymc.panel.sparse import SparsePanel

_NEWTON_STEPS = 3  # chosen: few, as the log likelihood of bounds is nearly a parabola
# The fields of `Tallies` and of `Baselines`, but for their covariates.
TALLY = np.dtype(
    [(name, "f8", 3) for name in ("observed", "expected", "weight", "reference")]
    + real_fields("concentration", "squares", "items", "sales", "expected_sales")
    + real_fields("cull", "centre"),
    align=True,
)
BASELINE = np.dtype(
    real_fields("sales", "zeros", "odds", "missed", "n_sizes", "log_sizes", "size_squares")
    + real_fields("units", "exposure", "periods"),
    align=True,
)
# An item that was observed on the date, with what is found of it on the way.
ROW = np.dtype(
    [
        *real_fields(
            "demand", "p", "selling", "weight", "log_size", "variance", "doubt", "precision"
        ),
        ("place", "i8"),
        ("level", "i8"),
        ("is_bound", "?"),
        ("is_launch", "?"),
    ],
    align=True,
)
# What a level's date means for its items.
EFFECTS = np.dtype(
    [
        *real_fields("odds", "odds_surprise", "size_surprise", "units", "units_weight"),
        *real_fields("slope", "information"),
        *real_fields("sold", "due", "fresh", "fresh_sold", "fresh_due", "cull"),
        ("tells_odds", "?"),
    ],
    align=True,
)


class Sales(NamedTuple):
    """A panel whose dates count from the first that is tallied. A `launch` is not usual."""

    start: np.ndarray
    stop: np.ndarray
    launch: np.ndarray
    sigma: np.ndarray
    first_line: np.ndarray
    date: np.ndarray
    value: np.ndarray
    is_bound: np.ndarray
    covariates: np.ndarray
    first_cell: np.ndarray
    whole: bool

    @classmethod
    def of(
        cls,
        panel: SparsePanel,
        covariates: np.ndarray,
        first: int,
        launch: np.ndarray,
        sigma: np.ndarray,
        whole: bool,
    ) -> "Sales":
        """Lay out a panel, and its `covariates` by column and cell, from the `first` date."""
        return cls(
            start=integers(panel.start - first),
            stop=integers(panel.stop - first),
            launch=integers(launch - first),
            sigma=numbers(sigma),
            first_line=panel.first_lines(),
            date=integers(panel.period - first),
            value=numbers(panel.value),
            is_bound=panel.bound_lines(),
            covariates=numbers(covariates.T),
            first_cell=integers(np.cumsum(panel.length) - panel.length),
            whole=bool(whole),
        )


@scalar
def _observed(
    sales: Sales, level: np.ndarray, date: int, next_line: np.ndarray, rows: np.recarray
) -> int:
    """Fill `rows` with the items that have a level and were observed on a date, and count them."""
    n_rows = 0
    for item in range(len(level)):
        if level[item] < 0 or not sales.start[item] <= date < sales.stop[item]:
            continue
        row, line = rows[n_rows], next_line[item]
        row.place, row.level, row.is_launch = item, level[item], sales.launch[item] == date
        row.demand, row.is_bound, row.doubt, row.precision = 0.0, False, 0.0, 0.0
        if line < sales.first_line[item + 1] and sales.date[line] == date:
            row.demand, row.is_bound = sales.value[line], sales.is_bound[line]
            next_line[item] += 1
        if not isnan(row.demand):
            n_rows += 1
    return n_rows


@scalar
def _centre(
    rows: np.ndarray, baselines: np.recarray, today: np.recarray, by_level: np.recarray
) -> None:
    """Find the departure in size that most of each level's sales share, by reweighted means."""
    for turn in range(_NEWTON_STEPS):
        for effects in by_level:
            effects.slope = effects.information = 0.0
        for row in rows:
            if row.demand > 0 and not row.is_bound:
                usual, effects, weight = baselines[row.place], by_level[row.level], row.precision
                if turn > 0:
                    weight *= step.typicality(row, usual, today[row.level])
                effects.slope += weight * (row.log_size - step.recent_size(usual, today[row.level]))
                effects.information += weight
        for k, effects in enumerate(by_level):
            today[k].centre = effects.slope / effects.information if effects.information else 0.0


@scalar
def _surprise_given_bounds(
    rows: np.ndarray,
    baselines: np.recarray,
    today: np.recarray,
    by_level: np.recarray,
    whole: bool,
) -> None:
    """Find each level's surprise in size by Newton's method, where some sales are bounds."""
    for _ in range(_NEWTON_STEPS):
        for effects in by_level:
            effects.slope = -effects.size_surprise / step.USUAL_MOVE[SIZE]
            effects.information = 1 / step.USUAL_MOVE[SIZE]
        for row in rows:
            if row.demand > 0:
                step.score_size(
                    row, baselines[row.place], today[row.level], by_level[row.level], whole
                )
        for effects in by_level:
            effects.size_surprise += effects.slope / effects.information


@kernel
def tally_dates(
    sales: Sales,
    level: np.ndarray,
    keep: float,
    tallies: np.recarray,
    covariate_tallies: np.ndarray,
    baselines: np.recarray,
    covariate_baselines: np.ndarray,
    guides: np.recarray,
    guides_itself: bool,
    room: tuple[np.recarray, np.recarray, np.ndarray],
) -> None:
    """Add a panel to `tallies`, by date and level, and advance its items' `baselines`.

    A baseline `keep`s this share a period. `room` has a `ROW` an item, `EFFECTS` a level, and each
    item's next line.
    """
    all_rows, by_level, next_line = room
    for date in range(len(tallies)):
        today, guide = tallies[date], guides[date]
        for k in range(len(by_level)):
            if isnan(today[k].reference[OCCURRENCE]):
                step.set_reference(today[k], tallies[date - 1, k])
            by_level[k].odds = exp(today[k].reference[OCCURRENCE])
            by_level[k].size_surprise = 0.0 if guides_itself else step.size_surprise(guide[k])
            by_level[k].sold = by_level[k].due = 0.0
            by_level[k].fresh = by_level[k].fresh_sold = by_level[k].fresh_due = 0.0

        rows, any_bound = all_rows[: _observed(sales, level, date, next_line, all_rows)], False
        for row in rows:
            step.fade_baseline(baselines[row.place], keep)
            step.expect(row, baselines[row.place], by_level[row.level])
        for k in range(len(by_level)):
            if guides_itself and date > 0:
                today[k].cull = step.cull_evidence(tallies[date - 1, k].cull, by_level[k])
            by_level[k].cull = today[k].cull if today[k].cull > SURELY_A_CULL else 0.0
        for row in rows:
            usual = baselines[row.place]
            step.tally_occurrence(row, usual, today[row.level], by_level[row.level])
            if row.demand > 0:
                row.variance = step.size_variance(usual, sales.sigma[row.place], sales.whole)
                row.log_size = log(row.demand)
                row.precision = usual.n_sizes / (usual.n_sizes + 1) / row.variance
                any_bound = any_bound or row.is_bound
        if guides_itself:
            _centre(rows, baselines, today, by_level)
        for row in rows:
            if row.demand > 0:
                row.precision *= step.typicality(row, baselines[row.place], today[row.level])
        if any_bound and guides_itself:
            _surprise_given_bounds(rows, baselines, today, by_level, sales.whole)
        for row in rows:
            item, usual, tally = row.place, baselines[row.place], today[row.level]
            if row.demand > 0:
                surprise = by_level[row.level].size_surprise
                step.tally_size(row, usual, tally, surprise, sales.whole)
            step.tally_units(row, usual, tally)
            if covariate_baselines.shape[1]:
                values = sales.covariates[sales.first_cell[item] + date - sales.start[item]]
                sums, into = covariate_baselines[item], covariate_tallies[date, row.level]
                step.tally_covariates(row, usual, tally, values, sums, into, keep)

        # Only now that the date's effects are known can they be taken out of the baselines.
        for k in range(len(by_level)):
            step.judge_date(guide[k], by_level[k], date == 0)
        for row in rows:
            step.advance_baseline(row, baselines[row.place], today[row.level], by_level[row.level])


def tally(
    sales: Sales,
    level: np.ndarray,
    keep: float,
    tallies: Tallies,
    baselines: Baselines,
    pilot: Tallies | None,
) -> None:
    """Run `tally_dates` on records of one factor's sums, and put the results back."""
    n_levels, n_dates = tallies.sales.shape
    tallies.reference[:, np.isnan(tallies.reference[0, :, 0]), 0] = 0  # on the very first date
    by_date = tallies.write_to(blank((n_dates, n_levels), TALLY))
    by_item = baselines.write_to(blank(len(level), BASELINE))
    guides = pilot.write_to(blank(by_date.shape, TALLY)) if pilot else by_date
    of_dates, of_items = tallies.covariates.T.copy(), baselines.covariates.T.copy()
    room = blank(len(level), ROW), blank(n_levels, EFFECTS), sales.first_line.copy()
    tally_dates(
        sales, integers(level), keep, by_date, of_dates, by_item, of_items, guides, not pilot, room
    )
    tallies.read_from(by_date)
    baselines.read_from(by_item)
    tallies.covariates[...], baselines.covariates[...] = of_dates.T, of_items.T
