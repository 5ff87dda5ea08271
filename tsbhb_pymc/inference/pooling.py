"""Which items share hyperparameters. The last group is always the pool of all items."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.arguments import Frozen
from tsbhb_pymc.core import taxonomy
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference.tables import MIN_SIGMA
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.panel.labels import as_text, attribute
from tsbhb_pymc.panel.sparse import SparsePanel

Pooling = str | Mapping[Any, Any]
POOL = "global"
# Fewer selling items than this cannot show how items differ.
MIN_ITEMS = 3


@dataclass(frozen=True)
class Groups:
    """The groups' names, and each item's place among them."""

    names: tuple[str, ...]
    code: np.ndarray
    notices: tuple[str, ...] = ()

    @property
    def in_use(self) -> tuple[str, ...]:
        """The names, without the pool if no item uses it."""
        return self.names[: self.code.max() + 1]


def normalised(pooling: Any) -> Pooling:
    """Check a `pooling` argument, and freeze a mapping as text to text."""
    if isinstance(pooling, str):
        return pooling
    if not isinstance(pooling, Mapping | pd.Series):
        raise InputError(
            'pooling must be "taxonomy", "global", the name of a column, or a mapping from '
            f"item to group, not {pooling!r}."
        )
    return Frozen({as_text(k): as_text(v) for k, v in pooling.items() if pd.notna(v)})


def describe(pooling: Pooling) -> str:
    """Name a pooling in a few words."""
    if pooling == "global":
        return "in one pool"
    return f"pooled by {pooling if isinstance(pooling, str) else 'a mapping'}"


def _labels(pooling: Pooling, panel: SparsePanel) -> tuple[np.ndarray, list[str]]:
    """Give each item's place among the labels that the user gave; -1 if it has none."""
    if isinstance(pooling, str):
        code, labels = pd.factorize(attribute(panel, pooling, "pooling"), sort=True)
    else:
        found = [pooling.get(as_text(item)) for item in panel.ids.tolist()]
        code, labels = pd.factorize(np.array(found, object), sort=True)
    return code, [as_text(label) for label in labels.tolist()]


def assign(pooling: Pooling, panel: SparsePanel, stats: ItemStats) -> Groups:
    """Group the items. Those without a group, or in one too small, use the pool."""
    if pooling == "global":
        return Groups((POOL,), np.zeros(panel.n_items, np.int64))
    if pooling == "taxonomy":
        code, labels, lacking = taxonomy.classify(stats), list(taxonomy.CLASSES), "a sale"
    else:
        (code, labels), lacking = _labels(pooling, panel), "a group"
        if not labels:
            raise InputError(
                f"pooling gives no item a group. The items are {listed(panel.ids, 3)}."
            )

    def count(marked: np.ndarray) -> np.ndarray:
        return np.bincount(code[marked & (code >= 0)], minlength=len(labels))

    usable = (count(stats.m > 0) >= MIN_ITEMS) & (count(stats.m > 1) > 0)
    small = np.flatnonzero(~usable & (count(code >= 0) > 0))
    notices = []
    if (code < 0).any():
        without = counted(int((code < 0).sum()), "item")
        notices.append(f"The pool of all items serves {without} without {lacking}.")
    if len(small):
        named = listed((labels[group] for group in small), 5)
        notices.append(f"The pool of all items serves groups with too few sales to fit: {named}.")
    names = [label for label, keep in zip(labels, usable, strict=True) if keep]
    pool = POOL
    while pool in labels:
        pool += "*"
    place = np.append(np.where(usable, np.cumsum(usable) - 1, len(names)), len(names))
    return Groups((*names, pool), place[code], tuple(notices))


def place_among(names: tuple[str, ...], labels: list[str | None]) -> np.ndarray:
    """Give each label's group, or the pool for a label that was not fitted."""
    return pd.Index(names[:-1], dtype=object).get_indexer(pd.Index(labels, dtype=object)) % len(
        names
    )


def assign_new(pooling: Pooling, names: tuple[str, ...], panel: SparsePanel) -> np.ndarray:
    """Group items that arrive after the fit. The taxonomy leaves them in the pool."""
    if pooling in ("global", "taxonomy"):
        return np.full(panel.n_items, len(names) - 1)
    code, labels = _labels(pooling, panel)
    return place_among(names, [*labels, None])[code]


def nothing_to_learn(stats: ItemStats) -> list[str]:
    """Say where a panel gives pooling nothing to learn from."""
    sold = stats[stats.m > 0]
    if len(sold.m) == 0:
        return ["The panel has no sale at all, so every forecast is zero."]
    problems = []
    if len(sold.m) == 1:
        problems.append("Only one item has a sale, so pooling has no other sizes to learn from.")
    if sold.m.max() == 1:
        problems.append(
            "No item has two sales, so pooling cannot learn how much of the spread of sizes lies "
            "within items and how much between them. Treat intervals as rough."
        )
    elif sold.log_ss.max() < MIN_SIGMA**2:
        problems.append(
            "Each item always sells the same quantity, so pooling has no spread of sizes to learn "
            "from, and intervals allow for none."
        )
    if stats.n.max() == 1:
        problems.append("No item has two periods, so pooling cannot learn how rates differ.")
    return problems
