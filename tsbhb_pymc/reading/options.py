"""How to read a table."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError

_SHARED = ("returns", "dayfirst", "date_format", "decimal", "blanks", "count_lines", "sold_out")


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
        arguments.one_of("count_lines", self.count_lines, [False, True])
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
