"""Ids that are more than plain text or numbers: keys of several columns, UUIDs, decimals.

A panel knows each such item by one text, and keeps the user's own values among its attributes.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import pandas as pd

# By tag: the type, and the ways to text and back. A datetime is a date, so it comes first.
_TYPES: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "uuid": (UUID, str, UUID),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "datetime": (datetime, str, pd.Timestamp),
    "date": (date, str, date.fromisoformat),
}


def escaped(part: str) -> str:
    """Protect the slashes in one part of a key, so that different keys have different texts."""
    return part.replace("\\", "\\\\").replace("/", "\\/")


def joined(parts: Iterable[str]) -> str:
    """Write a key of several columns as one id, such as ``north/bolt``."""
    return "/".join(map(escaped, parts))


def split(text: str) -> list[str]:
    """Undo `joined`."""
    parts = re.findall(r"((?:\\.|[^/])*)/", f"{text}/", re.S)
    return [re.sub(r"\\(.)", r"\1", part, flags=re.S) for part in parts]


def to_json(value: Any) -> Any:
    """Give a label in JSON's types. One of a type that cannot be rebuilt raises TypeError."""
    if isinstance(value, tuple):
        return {"tuple": [to_json(part) for part in value]}
    if pd.isna(value):
        return None
    for tag, (kind, write, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, str | int | float):
        raise TypeError(type(value).__name__)
    return value


def from_json(tagged: dict[str, Any]) -> Any:
    """Undo `to_json`, as the hook of a JSON reader."""
    ((tag, value),) = tagged.items()
    return tuple(value) if tag == "tuple" else _TYPES[tag][2](value)
