"""The columns beside id, date and quantity: item attributes and covariates."""

import re
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.labels import label_code
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all, numbers_if_all
from tsbhb_pymc.reading.layout.words import is_other_number

# Text with more distinct values is a note or a reference, and no covariate.
MOST_LABELS = 50


def label_codes(cells: Cells) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read a column of text as a covariate, in which a blank is the label "none"."""
    labels = [text or "none" for text in cells.texts]
    codes = cells.expand(np.array([label_code(label) for label in labels]), 0)
    return codes, tuple(sorted({*labels, *["none"] * bool((cells.codes < 0).any())}))


def by_period(cell: np.ndarray, x: np.ndarray, size: int, is_text: bool) -> np.ndarray:
    """Give the mean of each cell's lines; of labels, the last that is not "none"."""
    cell, x = cell[~np.isnan(x)], x[~np.isnan(x)]
    if is_text:
        found = np.full(size, np.nan)
        found[cell] = 0
        found[cell[x != 0]] = x[x != 0]
        return found
    count = np.bincount(cell, minlength=size)
    return np.bincount(cell, x, size) / np.where(count > 0, count, np.nan)


def _by_cell(
    panel: SparsePanel, item: np.ndarray, period: np.ndarray, x: np.ndarray, is_text: bool
) -> np.ndarray:
    """Lay a column out by cell. A period without a line repeats the one before."""
    rows = (period >= panel.start[item]) & (period < panel.stop[item])
    cell, size = panel.position(item[rows], period[rows]), int(panel.length.sum())
    source = np.zeros(size, np.int64)
    source[cell] = cell
    return by_period(cell, x[rows], size, is_text)[np.maximum.accumulate(source)]


def encoded(side: pd.DataFrame) -> dict[str, Cells]:
    """Encode the columns that can be attributes or covariates."""
    found = {}
    for header, column in side.items():
        # Nested values can be neither, and asking for such a column will say so.
        with suppress(InputError):
            found[str(header).strip()] = Cells.of(column)
    return found


def _merges_labels(name: str, texts: np.ndarray) -> bool:
    """Whether codes such as 1.1 and 1.10 would become one number."""
    codes = {text for text in texts if re.fullmatch(r"\d+\.\d+", text)}
    return not is_other_number(name) and len({float(x) for x in codes}) < len(codes)


def side_columns(
    panel: SparsePanel,
    side: Mapping[str, Cells],
    item: np.ndarray,
    period: np.ndarray | None,
    marks: tuple[str | None, str | None],
    typed: bool = True,
) -> SparsePanel:
    """Keep columns that are constant within items as attributes.

    Given each row's `period`, columns that vary are kept as covariates. Attributes that are not
    `typed` stay text, for a part of a table that cannot tell what the whole column holds.
    """
    attributes, covariates, categories = dict(panel.attributes.items()), {}, {}
    for name, cells in side.items():
        texts = cells.texts
        codes = cells.expand(np.where(texts == "", -1, np.arange(len(texts))), -1)
        own = np.full(panel.n_items, -1)
        filled = codes >= 0
        own[item[filled]] = codes[filled]
        constant = (own[item] == codes)[filled].all()
        if not constant and period is None:
            continue
        flags = flags_if_all(cells)
        numbers = numbers_if_all(cells, *marks) if flags is None else None
        if constant:
            values = np.array([*texts, None], object)
            is_typed = typed or cells.distinct.dtype.kind in "iuf"
            if numbers is not None and is_typed and not _merges_labels(name, texts):
                values = np.append(numbers, np.nan)
            attributes[name] = pd.Series(values[own], panel.ids, values.dtype)
        if flags is not None and (flags == 0).any():  # without any no, a blank is the label "none"
            numbers = flags
        elif cells.is_categorical and len(texts) <= MOST_LABELS and not is_other_number(name):
            numbers = numbers if cells.distinct.dtype.kind not in "iuf" else None
        # A column with blanks only looks constant; as a covariate it keeps them.
        if period is None or (own[item] == codes).all():
            continue
        if numbers is not None:
            covariates[name] = _by_cell(panel, item, period, cells.expand(numbers, np.nan), False)
        elif len(texts) <= MOST_LABELS:
            x, categories[name] = label_codes(cells)
            covariates[name] = _by_cell(panel, item, period, x, True)
    found = pd.DataFrame(attributes, panel.ids)
    return replace(panel, attributes=found, covariates=covariates, categories=categories)


def with_constants(
    panel: SparsePanel, names: Iterable[str], texts: Container[str] = ()
) -> SparsePanel:
    """Add as covariates those of these attributes that are not yet: they have not varied so far.

    Some may be known to be `texts`, whatever their few values look like.
    """
    covariates, categories = dict(panel.covariates), dict(panel.categories)
    for name in names:
        if name in covariates or name not in panel.attributes:
            continue
        column = panel.attributes[name]
        cells = Cells.of(column)
        flags = flags_if_all(cells)
        if name in texts or (flags is None and column.dtype.kind not in "iuf"):
            if name not in texts and len(cells.distinct) > MOST_LABELS:
                continue
            x, categories[name] = label_codes(cells)
        else:
            x = column.to_numpy(float) if flags is None else cells.expand(flags, np.nan)
        covariates[name] = x.repeat(panel.length)
    return replace(panel, covariates=covariates, categories=categories)
