"""How a fit shows itself in a terminal and in Jupyter."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from tsbhb_pymc import pooling
from tsbhb_pymc.messages import counted

if TYPE_CHECKING:
    from tsbhb_pymc.fit import Fit

METHOD_NAMES = {"eb": "empirical Bayes", "nuts": "NUTS", "advi": "ADVI"}
_MOST_ROWS = 20


def number(value: float) -> str:
    """Show about four significant digits, without an exponent where one can be avoided."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def text_table(table: pd.DataFrame, max_rows: int | None = _MOST_ROWS) -> str:
    """Lay a table out for a terminal."""
    return table.to_string(float_format=number, max_rows=max_rows, na_rep="")


def html_table(table: pd.DataFrame, max_rows: int | None = _MOST_ROWS) -> str:
    """Lay a table out for Jupyter. The classes keep MathJax off any dollar signs in it."""
    classes = "tex2jax_ignore mathjax_ignore"
    return table.to_html(
        float_format=number, max_rows=max_rows, na_rep="", border=0, classes=classes
    )


def headline(fit: "Fit") -> str:
    """Say in one line what was fitted, and how."""
    latest = fit._parts[-1]
    return (
        f"{fit.model.alias} fitted by {METHOD_NAMES[fit.method]}: "
        f"{counted(latest.n_items, 'item')} by {latest.calendar.noun} through "
        f"{latest.calendar.describe(latest.stop.max() - 1)}, "
        f"pooled by {pooling.describe(fit.model.pooling)}"
    ).replace("pooled by global", "in one pool")


def as_text(fit: "Fit") -> str:
    """Summarise a fit for a terminal."""
    notes = [f"Note: {notice}" for notice in fit.notices]
    return "\n".join([headline(fit), text_table(fit.hyperparameters), *notes])


def as_html(fit: "Fit") -> str:
    """Summarise a fit for Jupyter."""
    notes = "".join(f"<li>{escape(notice)}</li>" for notice in fit.notices)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(fit))}</b></p>'
        f"{html_table(fit.hyperparameters)}{f'<ul>{notes}</ul>' if notes else ''}</div>"
    )
