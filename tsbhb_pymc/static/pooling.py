"""Which items share hyperparameters. The last group is always the pool of all items."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.arguments import Frozen
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.panel.labels import as_text, attribute, coded
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static import taxonomy
from tsbhb_pymc.static.groups.tables import MIN_SIGMA
from tsbhb_pymc.static.hierarchy.design import Design, Hierarchy, Traits, levels_of

Pooling = str | Mapping[Any, Any] | Hierarchy
POOL = "global"
# Fewer selling items than this cannot show how items differ.
MIN_ITEMS = 3
# With fewer, a group's own five hyperparameters are mostly noise.
_ENOUGH_ITEMS = 15


@dataclass(frozen=True)
class Groups:
    """The groups' names, and each item's place among them and in any hierarchy."""

    names: tuple[str, ...]
    code: np.ndarray
    notices: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    hierarchy: tuple[Design, Traits] | None = None

    @property
    def in_use(self) -> tuple[str, ...]:
        """The names, without the pool if no item uses it."""
        return self.names[: self.code.max() + 1]


def normalised(pooling: Any) -> Pooling:
    """Check a `pooling` argument, and freeze a mapping as text to text."""
    if isinstance(pooling, str | Hierarchy):
        return pooling
    if not isinstance(pooling, Mapping | pd.Series):
        raise InputError(
            'pooling must be "taxonomy", "global", the name of a column, a tb.Hierarchy, or '
            f"a mapping from item to group, not {pooling!r}."
        )
    return Frozen({as_text(k): as_text(v) for k, v in pooling.items() if pd.notna(v)})


def with_spreads(names: tuple[str, ...], pooling: Pooling) -> tuple[str, ...]:
    """Add to the hyperparameters that have priors the spreads of a hierarchy's factors."""
    has_factors = isinstance(pooling, Hierarchy) and pooling.factors
    return (*names, *(f"{name}_spread" for name in names if has_factors))


def describe(pooling: Pooling) -> str:
    """Name a pooling in a few words."""
    if pooling == "global":
        return "in one pool"
    if isinstance(pooling, Hierarchy):
        return f"in a hierarchy on {', '.join((*pooling.factors, *pooling.predictors))}"
    return f"pooled by {pooling if isinstance(pooling, str) else 'a mapping'}"


def _labels(pooling: Pooling, panel: SparsePanel) -> tuple[np.ndarray, list[str]]:
    """Give each item's place among the labels that the user gave; -1 if it has none."""
    if isinstance(pooling, Hierarchy):
        if not pooling.factors:
            return np.full(panel.n_items, -1), []
        return levels_of(panel, pooling.factors[0])
    if isinstance(pooling, str):
        return coded(attribute(panel, pooling, "pooling"))
    return coded(np.array([pooling.get(as_text(item)) for item in panel.ids.tolist()], object))


def _pool_name(labels: Sequence[str]) -> str:
    pool = POOL
    while pool in labels:
        pool += "*"
    return pool


def _in_hierarchy(hierarchy: Hierarchy, panel: SparsePanel) -> Groups:
    """Group by the first factor. These groups only arrange tables and plots."""
    design, traits = Design.of(hierarchy, panel)
    labels = design.levels[0] if design.levels else ()
    first = traits.level[:, 0] if labels else np.full(panel.n_items, -1)
    notices = tuple(design.notices(panel, traits))
    code = first % (len(labels) + 1)
    return Groups((*labels, _pool_name(labels)), code, notices, hierarchy=(design, traits))


def _too_small(pooling: Pooling, sizes: np.ndarray) -> tuple[str, ...]:
    """Say if some of the user's groups, of these `sizes`, cannot stand alone."""
    small = sizes < _ENOUGH_ITEMS
    if pooling == "taxonomy" or len(sizes) < 2 or not small.any():
        return ()
    column = repr(pooling) if isinstance(pooling, str) else "column"
    return (
        f"{small.sum():,} of {len(sizes):,} groups have fewer than {_ENOUGH_ITEMS} selling items, "
        "too few to stand alone, so their priors follow noise. Let groups borrow from each other "
        f"with tb.Hierarchy({column}), or --hierarchy.",
    )


def assign(pooling: Pooling, panel: SparsePanel, stats: ItemStats) -> Groups:
    """Group the items. Those without a group, or in one too small, use the pool."""
    if isinstance(pooling, Hierarchy):
        return _in_hierarchy(pooling, panel)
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
    place = np.append(np.where(usable, np.cumsum(usable) - 1, len(names)), len(names))
    doubts = _too_small(pooling, count(stats.m > 0))
    return Groups((*names, _pool_name(labels)), place[code], tuple(notices), doubts)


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
