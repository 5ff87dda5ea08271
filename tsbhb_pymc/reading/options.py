"""How to read a table."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pandas.api.types import is_list_like

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.labels import as_text

_SHARED = (
    "returns",
    "dayfirst",
    "date_format",
    "decimal",
    "blanks",
    "count_lines",
    "sold_out",
    "where",
    "negate",
    "keep_totals",
)


def _conditions(where: Any) -> dict[str, list[str]] | None:
    if where is not None and not isinstance(where, Mapping):
        raise InputError("where must map columns to values, as in where={'Type': 'Issue'}.")
    lists = {k: x if is_list_like(x) else [x] for k, x in (where or {}).items()}
    return {str(k): [as_text(one).strip() for one in x] for k, x in lists.items()} or None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read_panel` that are not about files."""

    id_col: Any = None
    time_col: Hashable | None = None
    target_col: Hashable | None = None
    freq: str | int | None = None
    end: str | None = None
    returns: str = "drop"
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    blanks: str = "unobserved"
    count_lines: bool = False
    sold_out: Hashable | None = None
    where: Any = None  # settled as lists of text, by column
    negate: bool = False
    keep_totals: bool = False

    def __post_init__(self) -> None:
        try:
            datetime.strptime("", self.date_format or "")
        except (TypeError, re.error) as error:
            raise InputError(
                f"date_format={self.date_format!r} is not a strptime format, such as %d/%m/%Y."
            ) from error
        except ValueError:
            pass  # the format is sound, and only the empty text does not match it
        arguments.one_of("end", self.end, [None, "item", "panel"])
        arguments.one_of("returns", self.returns, ["drop", "net", "error"])
        arguments.one_of("dayfirst", self.dayfirst, [None, True, False])
        arguments.one_of("decimal", self.decimal, [None, ".", ","])
        arguments.one_of("blanks", self.blanks, ["unobserved", "zero"])
        for name in ("count_lines", "negate", "keep_totals"):
            arguments.one_of(name, getattr(self, name), [False, True])
        object.__setattr__(self, "where", _conditions(self.where))
        if self.count_lines and self.negate:
            raise InputError("Counted lines have no sign to change. Leave out negate=True.")
        if isinstance(self.sold_out, bool) or not isinstance(self.sold_out, str | int | None):
            raise InputError(
                "sold_out= is the name of a column of yes and no. Give a table apart as in_stock=."
            )
        if self.count_lines and self.target_col is not None:
            raise InputError("Give either target_col= or count_lines=True, and not both.")

    @property
    def id_columns(self) -> list[Hashable]:
        """The id columns that were named."""
        if self.id_col is None:
            return []
        return list(self.id_col) if isinstance(self.id_col, list | tuple) else [self.id_col]

    @property
    def shared(self) -> dict[str, Any]:
        """The options by which later rows are read too."""
        return {name: getattr(self, name) for name in _SHARED}
