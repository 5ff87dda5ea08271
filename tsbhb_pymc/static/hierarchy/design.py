"""`Hierarchy`, and how it turns item attributes into the columns of a regression."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.panel.labels import attribute, coded
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.state import json_bytes

_FLAGS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}


@dataclass(frozen=True, init=False, repr=False)
class Hierarchy:
    """Pooling in which groups borrow from each other, as items do within them.

    An item's prior is an overall value, plus an effect for its level of each factor, plus a slope
    times each predictor. How far a factor's effects spread is learned, so a level with little to
    say stays near the overall value.

    Parameters
    ----------
    *factors : str
        Item attributes that hold labels, crossed or nested. Where a label means something only
        within another factor, join the two: ``"site:aisle"``. Tables and plots by group use the
        first factor.
    predictors : list of str
        Numeric item attributes. One that is always positive acts through its log.

    Examples
    --------
    >>> model = TSBHB(pooling=Hierarchy("store", "product", predictors=["price"]))
    """

    factors: tuple[str, ...]
    predictors: tuple[str, ...]

    def __init__(self, *factors: str, predictors: Iterable[str] | str = ()) -> None:
        one = isinstance(predictors, str) or not isinstance(predictors, Iterable)
        numeric = (predictors,) if one else tuple(predictors)
        names = [*factors, *numeric]
        if not names or not all(isinstance(name, str) and name for name in names):
            raise InputError(
                "Hierarchy takes the names of columns, as in Hierarchy('store', 'product', "
                f"predictors=['price']), not {names!r}."
            )
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"Hierarchy names {listed(twice)} twice. Name each column once.")
        object.__setattr__(self, "factors", factors)
        object.__setattr__(self, "predictors", numeric)

    def __repr__(self) -> str:
        shown = [*map(repr, self.factors)]
        shown += [f"predictors={list(self.predictors)}"] if self.predictors else []
        return f"Hierarchy({', '.join(shown)})"


def levels_of(panel: SparsePanel, factor: str) -> tuple[np.ndarray, list[str]]:
    """Give each item's place among a factor's labels, or -1 if it has none, and the labels."""
    if ":" not in factor or factor in panel.attributes:
        return coded(attribute(panel, factor, "hierarchy"))
    outer, inner = factor.rsplit(":", 1)
    (first, outers), (second, inners) = levels_of(panel, outer), levels_of(panel, inner)
    pairs = np.where((first < 0) | (second < 0), np.nan, first * len(inners) + second)
    code, found = pd.factorize(pairs, sort=True)
    return code, [f"{outers[int(k) // len(inners)]}:{inners[int(k) % len(inners)]}" for k in found]


def _numbers(panel: SparsePanel, predictor: str) -> np.ndarray:
    column = attribute(panel, predictor, "predictors")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if column.dtype.kind not in "iuf":
        flags = column.astype(str).str.lower().map(_FLAGS).to_numpy(float)
        numbers = np.where(np.isnan(numbers), flags, numbers)
    if (bad := column.notna().to_numpy() & ~np.isfinite(numbers)).any():
        raise InputError(
            f"The predictor {predictor!r} must hold numbers, but has {listed(column[bad][:1])} for "
            f"item {listed(panel.ids[bad][:1])}. Correct it, or make the column a factor."
        )
    return numbers


class Scaling(NamedTuple):
    """How a predictor is standardised, and the range that it had in training."""

    logged: bool
    centre: float
    scale: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Scaling":
        """Learn it from the training items."""
        known = values[~np.isnan(values)]
        if not len(known) or np.ptp(known) == 0:
            raise InputError(f"The predictor {name!r} does not differ between items. Leave it out.")
        logged = bool(known.min() > 0)
        x = np.log(known) if logged else known
        return cls(logged, float(x.mean()), float(x.std()), float(known.min()), float(known.max()))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """Hold values within the training range. A missing one stands at the centre."""
        held = np.clip(values, self.low, self.high)
        return np.nan_to_num(((np.log(held) if self.logged else held) - self.centre) / self.scale)


class Traits(NamedTuple):
    """By row: each factor's place among all levels, or -1, and each standardised predictor."""

    level: np.ndarray
    x: np.ndarray

    def take(self, rows: np.ndarray) -> "Traits":
        """Keep some rows."""
        return Traits(self.level[rows], self.x[rows])


@dataclass(frozen=True)
class Design:
    """A hierarchy with the levels and scalings that training found."""

    hierarchy: Hierarchy
    levels: tuple[tuple[str, ...], ...]
    scalings: tuple[Scaling, ...]

    @classmethod
    def of(cls, hierarchy: Hierarchy, panel: SparsePanel) -> tuple["Design", Traits]:
        """Find them, and give the items' traits."""
        found = [levels_of(panel, factor) for factor in hierarchy.factors]
        for factor, (_, labels) in zip(hierarchy.factors, found, strict=True):
            if not labels:
                raise InputError(f"No item has a value of {factor!r}. Leave that factor out.")
        scalings = tuple(Scaling.of(k, _numbers(panel, k)) for k in hierarchy.predictors)
        design = cls(hierarchy, tuple(tuple(labels) for _, labels in found), scalings)
        return design, design._traits(panel, [code for code, _ in found])

    @property
    def factor_of_level(self) -> np.ndarray:
        """For all levels, factor after factor, the factor's place."""
        return np.repeat(np.arange(len(self.levels)), [len(labels) for labels in self.levels])

    @property
    def level_names(self) -> list[str]:
        """Name all levels, each with its factor."""
        pairs = zip(self.hierarchy.factors, self.levels, strict=True)
        return [f"{factor}={label}" for factor, labels in pairs for label in labels]

    @property
    def predictor_names(self) -> list[str]:
        """Name the predictors as they act."""
        pairs = zip(self.hierarchy.predictors, self.scalings, strict=True)
        return [f"log {name}" if scaling.logged else name for name, scaling in pairs]

    def _traits(self, panel: SparsePanel, codes: list[np.ndarray]) -> Traits:
        level, first = np.empty((panel.n_items, len(codes)), np.int64), 0
        for i, code in enumerate(codes):
            level[:, i] = np.where(code < 0, -1, code + first)
            first += len(self.levels[i])
        x = np.empty((panel.n_items, len(self.scalings)))
        for i, name in enumerate(self.hierarchy.predictors):
            x[:, i] = self.scalings[i].standardised(_numbers(panel, name))
        return Traits(level, x)

    def traits(self, panel: SparsePanel) -> Traits:
        """Give the traits of any items. A level that training did not have counts as none."""
        codes = []
        for factor, known in zip(self.hierarchy.factors, self.levels, strict=True):
            code, labels = levels_of(panel, factor)
            place = pd.Index(known, dtype=object).get_indexer(pd.Index(labels, dtype=object))
            codes.append(np.append(place, -1)[code])
        return self._traits(panel, codes)

    def notices(self, panel: SparsePanel, traits: Traits, noun: str = "item") -> list[str]:
        """Say which items lack a value, or have one that training did not."""
        found = []

        def note(marked: np.ndarray, what: str) -> None:
            if marked.any():
                some = f"{counted(int(marked.sum()), noun)} ({listed(panel.ids[marked], 3)})"
                found.append(what.replace("{}", some, 1))

        for i, factor in enumerate(self.hierarchy.factors):
            if (traits.level[:, i] < 0).any():
                code, labels = levels_of(panel, factor)
                unseen = (code >= 0) & (traits.level[:, i] < 0)
                named = listed((labels[k] for k in np.unique(code[unseen])), 3)
                note(code < 0, f"The overall value serves {{}} without a {factor!r}.")
                note(unseen, f"The overall value serves {{}} with an unseen {factor!r}: {named}.")
        for name, scaling in zip(self.hierarchy.predictors, self.scalings, strict=True):
            x = _numbers(panel, name)
            note(np.isnan(x), f"The overall value serves {{}} without a {name!r}.")
            span = f"the fitted range of {name!r}, {scaling.low:g} to {scaling.high:g}"
            note((x < scaling.low) | (x > scaling.high), f"Held {{}} at the end of {span}.")
        return found

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The levels and scalings as arrays, for saving."""
        return {
            "levels": json_bytes(self.levels),
            "scalings": np.array(self.scalings, float).reshape(-1, len(Scaling._fields)),
        }

    @classmethod
    def restored(cls, hierarchy: Hierarchy, state: Mapping[str, np.ndarray]) -> "Design":
        """Undo `state`."""
        levels = tuple(map(tuple, json.loads(state["levels"].tobytes())))
        return cls(hierarchy, levels, tuple(Scaling(*row) for row in state["scalings"].tolist()))
