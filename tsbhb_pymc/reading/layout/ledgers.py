"""Choosing a ledger's rows of demand: by the user's `where`, or by what the rows are labelled."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, listed
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.sieve import Sieve
from tsbhb_pymc.reading.layout.words import find_column, is_other_number, says, words

Where = Mapping[str, list[str]]
_SAMPLE, _MOST_KINDS, _NEARLY_ALL = 4000, 40, 0.9
# Whole labels, without spaces. A word inside a longer one says too little.
_GOODS = "(goods|stock|customer|sales?|purchase|inventory)?"
_DEMAND = re.compile(
    f"{_GOODS}(out|outbound|outward|issued?|sales?|sold|shipment|shipped|dispatch|consumption|usage|"
    "demand|invoice)|(actuals?|act|history|historical)(sales|demand|units|qty)?|(units|qty)(sold)?|"
    "salesorder|ist|real|reel|realise|(waren)?(aus|ab)gang|verkauf|sortie|vente|salida|venta|saida"
)
_OTHER = re.compile(
    f"{_GOODS}(in|inbound|inward|receipts?|received|purchased?s?|returns?|returned|refund|restock|"
    "transfers?(in|out)?|adjustments?|waste|scrap|creditnote)|purchaseorder|opening(balance|stock)|"
    "(waren)?(ein|zu)gang|retoure?|einkauf|entree|achat|entrada|compra|devolucion"
)
_EVERYDAY = ("in", "out", "transfer")  # which are also ways to dine and to pay
_ALSO_A_CUSTOMERS = ("purchase", "purchased", "received")
_OF_MOVEMENTS = re.compile(
    r"direction|.*(movement|mvt|bewegung|mouvement|movimiento).*|(inout|io|flow|debitcredit)|"
    r"(transaction|trans|txn|entry|posting|document|doc|voucher|vch)(type|code|kind)"
)


def _texts(cells: Cells) -> np.ndarray:
    return np.array([as_text(x).strip() for x in cells.distinct.tolist()], object)


def _column(frame: pd.DataFrame, name: str) -> Cells:
    return Cells.of(frame[find_column(list(frame), name, "where")])


def matching(frame: pd.DataFrame, where: Where) -> np.ndarray:
    """Mark the rows that meet every condition."""
    found = np.ones(len(frame), bool)
    for name, values in where.items():
        cells, wanted = _column(frame, name), set(map(str.casefold, values))
        is_wanted = np.array([text.casefold() in wanted for text in _texts(cells)], bool)
        found &= cells.expand(is_wanted, "" in wanted)
    return found


def unmatched(frame: pd.DataFrame, where: Where) -> list[str]:
    """Name the values that no row has, which may be mistyped."""
    found = []
    for name, values in where.items():
        known = _texts(_column(frame, name))
        folded = {"", *map(str.casefold, known)}
        if lacking := [x for x in values if x.casefold() not in folded]:
            found.append(f"No row has {listed(lacking)} under {name!r}, which has {listed(known)}.")
    return found


def option(where: Where) -> str:
    """Write conditions as the option that sets them."""
    return f"where={ {name: x[0] if len(x) == 1 else list(x) for name, x in where.items()} }"


def chosen(frame: pd.DataFrame, where: Where, sieve: Sieve, is_guess: bool) -> pd.DataFrame:
    """Keep the rows that meet the conditions."""
    others, kept = ~matching(frame, where), [f"{k!r} is {listed(x)}" for k, x in where.items()]
    notice = f"Kept the rows whose {' and '.join(kept)}."
    if is_guess:
        (name,) = where
        left = listed(frame[find_column(list(frame), name, "where")][others].unique(), 5)
        notice = Doubt(f"{notice[:-1]}, not {left}. Set {option(where)}, or others, to settle it.")
    return sieve.without(frame, others, f"row of another {' or '.join(where)}", "where=", notice)


def _kind(label: str, rows_repeat: bool) -> str:
    """Tell whether a label is of "demand", or of something "other"; "" if it does not say."""
    own = words(label)
    if _OTHER.fullmatch("".join(own)):
        return "other"
    if _DEMAND.fullmatch("".join(own)):
        return "demand"
    is_plan = says(label, "plan") and len(own) <= 3
    # A price or a stock is a kind of row only where each sale has such a row beside it.
    return "other" if is_plan or (rows_repeat and is_other_number(label)) else ""


def _judged(name: Hashable, labels: list[str], rows_repeat: bool, sieve: Sieve) -> Where | None:
    """Judge a column by the `labels` of its rows with a positive quantity, the commonest first."""
    kinds = {label: _kind(label, rows_repeat) for label in labels}
    if says(name, "status") or "demand" not in kinds.values():
        kinds |= {label: "" for label in labels if label.lower() in _ALSO_A_CUSTOMERS}
    demand, other = ([x for x in labels if kinds[x] == kind] for kind in ("demand", "other"))
    by_header = _is_about_movements(name)
    telling = [
        x for x in other if x.lower() not in _EVERYDAY or by_header or words(name) == ("type",)
    ]
    if demand and telling and all(kinds.values()):
        return {str(name): demand}
    if not (by_header or telling or (demand and other)):
        return None
    likely = [x for x in labels if x not in other] if other else demand or labels[:1]
    problem = f"Column {str(name)!r} has rows of different kinds: {listed(labels)}."
    if not likely:
        raise InputError(f"{problem} None seems to be demand. Set where= to any that is.")
    example = option({str(name): likely})
    advice = f"Name all that are demand, as in {example}."
    if (demand or by_header) and telling:
        raise InputError(f"{problem} {advice}")
    sieve.notices.append(Doubt(f"{problem} All were summed. {advice}"))
    return None


def _is_about_movements(name: Hashable) -> bool:
    return bool(_OF_MOVEMENTS.fullmatch("".join(words(name))))


def _may_tell_kinds(column: pd.Series) -> bool:
    """Judge by the header and by a sample of the cells."""
    by_header = _is_about_movements(column.name)
    if column.dtype.kind not in "OU" and not by_header:
        return False
    try:
        cells = Cells.of(column.iloc[:: len(column) // _SAMPLE + 1])
    except InputError:  # nested values, which are no labels
        return False
    is_few = len(cells.distinct) <= _MOST_KINDS
    return is_few and (by_header or any(_kind(text, True) for text in _texts(cells)))


def _labels(frame: pd.DataFrame, name: Hashable, sieve: Sieve) -> list[str]:
    """Give a column's labels among the rows that count as sales. A blank is one too."""
    cells, grid = Cells.of(frame[name]), sieve.grid(frame)
    texts = cells.expand(_texts(cells), "")
    sales, returns = (
        pd.Series(texts[rows.any(axis=1)]).value_counts().index for rows in (grid > 0, grid < 0)
    )
    outgoing = [x for x in set(returns) - set(sales) if _kind(x, False) == "demand"]
    if outgoing and not any(_kind(x, False) == "demand" for x in set(sales)):
        raise InputError(
            f"By their sign, the rows whose {str(name)!r} is {listed(sorted(outgoing))} would be "
            f"returns. {'Leave out' if sieve.sign < 0 else 'Set'} negate=True."
        )
    return list(sales)


def guessed(frame: pd.DataFrame, sieve: Sieve, settled: Where) -> Where | None:
    """Find a column that plainly tells demand from other rows. Speak of any that may."""
    layout, named = sieve.layout, [find_column(list(frame), name, "where") for name in settled]
    cell = [name for name in (*layout.key, layout.time, layout.year) if name is not None]
    taken = {*named, *cell, *layout.measured}
    for name in [] if layout.items else [column for column in frame if column not in taken]:
        if not _may_tell_kinds(frame[name]) or len(labels := _labels(frame, name, sieve)) < 2:
            continue
        by_item = frame.groupby(list(layout.key), observed=True)[name] if layout.key else None
        if by_item is not None and (by_item.nunique(dropna=False) < 2).all():
            continue
        rows_repeat = any(map(is_other_number, labels)) and (
            frame.duplicated(cell, keep=False).mean() > _NEARLY_ALL
            and not frame.duplicated([*cell, name]).any()
        )
        if found := _judged(name, labels, rows_repeat, sieve):
            return found
    return None
