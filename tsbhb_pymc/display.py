"""How results show themselves in a terminal and in Jupyter."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from tsbhb_pymc.inference import pooling
from tsbhb_pymc.inference.result import METHODS
from tsbhb_pymc.messages import counted

if TYPE_CHECKING:
    from tsbhb_pymc.models.fit import Fit

MAIN_SCORES = ["bias", "mae", "rmse", "rmsse", "pinball", "spl", "coverage_80", "width_80"]
_MOST_ROWS = 40
# These keep MathJax off any dollar signs in a user's text.
_LITERAL = "tex2jax_ignore mathjax_ignore"


def number(value: float) -> str:
    """Show about four significant digits, without an exponent where one can be avoided."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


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


def headline(fit: "Fit") -> str:
    """Say in one line what was fitted, and how."""
    latest = fit._parts[-1]
    return (
        f"{fit.model.alias} fitted by {METHODS[fit.method]}: "
        f"{counted(latest.n_items, 'item')} by {latest.calendar.noun} through "
        f"{latest.calendar.describe(latest.stop.max() - 1)}, {pooling.describe(fit.model.pooling)}"
    )


def overview(fit: "Fit") -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Give the sentences and the table that stand for a fit."""
    return [headline(fit), *(f"Note: {n}" for n in fit.notices)], {"": fit.hyperparameters} | (
        {"Shared by all items": fit.effects.round(3)} if len(fit.effects) else {}
    )
