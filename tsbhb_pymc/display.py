"""How results show themselves in a terminal and in Jupyter."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
import pandas as pd

MAIN_SCORES = ["bias", "mae", "rmse", "rmsse", "pinball", "spl", "coverage_80", "width_80"]
_MOST_ROWS = 40
# These keep MathJax off any dollar signs in a user's text.
_LITERAL = "tex2jax_ignore mathjax_ignore"


def number(value: float) -> str:
    """Show about four significant digits, without an exponent where one can be avoided."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def percent(value: float) -> str:
    """Write a percentage as in column names: 80, never 80.0."""
    return np.format_float_positional(round(value, 10), trim="-")


def text_table(table: pd.DataFrame, max_rows: int | None = _MOST_ROWS) -> str:
    """Lay a table out for a terminal."""
    return table.to_string(float_format=number, max_rows=max_rows, na_rep="")


def sections_as_text(lines: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """Lay out sentences and titled tables for a terminal."""
    parts = [f"\n{title}\n" * bool(title) + text_table(table) for title, table in tables.items()]
    return "\n".join([*lines, *parts])


def sections_as_html(lines: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """Lay out sentences and titled tables for Jupyter."""
    parts = [f"<p>{escape(line)}</p>" for line in lines]
    for title, table in tables.items():
        parts.append(f"<p><b>{escape(title)}</b></p>" * bool(title))
        parts.append(table.to_html(float_format=number, max_rows=_MOST_ROWS, na_rep="", border=0))
    return f'<div class="{_LITERAL}">{"".join(parts)}</div>'
