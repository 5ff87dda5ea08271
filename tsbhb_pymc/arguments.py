"""Checks on the arguments of public functions."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from tsbhb_pymc.messages import InputError, listed


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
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


def seed(value: Any) -> int | None:
    """Return a `random_seed` if it is None or a whole number."""
    return None if value is None else whole_number("random_seed", value, least=0)
