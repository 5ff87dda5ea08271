"""Checks on the arguments of public functions."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from tsbhb_pymc.messages import InputError, listed


def whole_number(name: str, value: Any, least: int = 1, most: float = 1e12) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,.0f}, not {value:,}.")
    return int(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` if it is a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be above {low:g} and below {high:g}, not {value!r}.")
    return float(value)


def all_between(name: str, values: Any, low: float, high: float) -> list[float]:
    """Return the sorted, distinct numbers in `values`, which may be one number or None."""
    if values is None:
        return []
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    return sorted({between(name, value, low, high) for value in values})


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a `value` that is not among the choices."""
    if value not in list(choices):
        named = listed(choice for choice in choices if choice is not None)
        raise InputError(f"{name} must be one of {named}, not {value!r}.")


class Frozen[K, V](Mapping[K, V]):
    """A mapping that cannot change, and that unlike a mapping proxy can be hashed and pickled."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items) if len(self) <= 8 else f"<mapping of {len(self):,} entries>"


def seed(value: Any) -> int | None:
    """Return a `random_seed` if it is None or a whole number."""
    return None if value is None else whole_number("random_seed", value, least=0, most=float("inf"))
