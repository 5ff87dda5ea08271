"""The terms of the training forecasts, as one table for each linear predictor."""

from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.regression.context import InputsOf
from tsbhb_pymc.dynamic.regression.inputs import LEAD, PARTS, Label
from tsbhb_pymc.dynamic.regression.laws import in_pieces
from tsbhb_pymc.dynamic.regression.terms import ITEM_YEAR, SEASONAL, terms
from tsbhb_pymc.posterior.threads import in_threads

_RAREST = 0.0005  # this share of a column's values, at each end, lies outside its range
_RANGED_ROWS = 10_000  # a sample that shows the ranges


class PartTable(NamedTuple):
    """One part's offset by row, its columns by label and row, and their low and high ends."""

    offset: np.ndarray
    design: np.ndarray
    labels: tuple[Label, ...]
    ranges: np.ndarray


def _ranges(design: np.ndarray, labels: tuple[Label, ...]) -> np.ndarray:
    """Give each column's range, but for its rarest values. What is known in advance keeps those."""
    if not design.shape[1]:
        return np.zeros((2, len(design)))
    ordered = np.sort(design[:, :: max(design.shape[1] // _RANGED_ROWS, 1)], axis=1)
    outside = round(_RAREST * ordered.shape[1])
    ends = ordered[:, [outside, -1 - outside]].T
    for k, (effect, _) in enumerate(labels):
        if effect == "covariate":
            ends[:, k] = design[k].min(), design[k].max()
        elif effect in (SEASONAL, ITEM_YEAR, "panel level", "own slope"):
            # A peak is rare, and a later update may be the first to show it.
            ends[:, k] = -np.inf, np.inf
    return ends


def part_tables(inputs: InputsOf, sales: np.ndarray, log_lead: np.ndarray) -> list[PartTable]:
    """Give occurrence's table for all rows, and those of size for just the `sales`."""
    like, sales_before = terms(inputs(slice(1))), np.append(0, np.cumsum(sales))
    labels = [(*like.of_origins[k], *like.of_targets[k]) for k in range(len(PARTS))]
    lengths = [len(sales)] + [sales_before[-1]] * (len(PARTS) - 1)
    tables = [np.empty((1 + len(names), n)) for names, n in zip(labels, lengths, strict=True)]

    def fill(rows: slice) -> None:
        piece, sold = terms(inputs(rows)), np.flatnonzero(sales[rows])
        among_sales = slice(sales_before[rows.start], sales_before[rows.stop])
        for k, table in enumerate(tables):
            into, kept = (table[:, among_sales], sold) if k else (table[:, rows], slice(None))
            of_origins = np.array([*piece.of_origins[k].values()])
            into[0] = piece.offsets[k][kept]
            into[1 : 1 + len(of_origins)] = of_origins.take(piece.place[kept], axis=1)
            for row, column in enumerate(piece.of_targets[k].values(), 1 + len(of_origins)):
                into[row] = column[kept]

    list(in_threads(fill, in_pieces(len(sales))))
    parts = []
    for k, (names, table) in enumerate(zip(labels, tables, strict=True)):
        parts.append(PartTable(table[0], table[1:], names, _ranges(table[1:], names)))
        by_lead = 1 + np.flatnonzero([effect == LEAD for effect, _ in names])
        table[by_lead] *= log_lead[sales] if k else log_lead  # only now, as ranges are without it
    return parts
