"""Finding a column that tells demand from other rows, such as receipts or forecasts.

There are three independent signs of one: its header, its labels, and its rows' quantities.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, listed
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import likely_numbers
from tsbhb_pymc.reading.layout.ledgers import Where, option
from tsbhb_pymc.reading.layout.sieve import Sieve
from tsbhb_pymc.reading.layout.words import find_column, is_other_number, says, words

_SAMPLE, _MOST_KINDS, _NEARLY_ALL = 4000, 40, 0.9
# Receipts replace what is issued, in fewer and larger lines.
_BULK_SIZE, _BULK_SHARE = 4, 1 / 3
# Whole labels, without spaces. A word inside a longer one says too little.
_GOODS = "(goods|stock|item|inventory|internal)?"
_DEMAND = re.compile(
    f"{_GOODS}(out|out(bound|ward|going)|iss(ued?)?|shipments?|shipped|dispatch|fulfill?ment|pick)|"
    "(net|cash|customer)?(sales?|sold|sell)(order|receipt|invoice|shipment)?|consumption|usage|"
    "(actuals?|act|history|historical)(sales|demand|units|qty)?|(units|qty)(sold)?|demand|invoice|"
    "ist|real|reel|realise|(waren)?ausgang|abgang|verkauf|sortie|vente|salida|venta|egreso|saida|"
    "venda|vendita|scarico|verkoop|uit"
)
_OTHER = re.compile(
    f"{_GOODS}(in|in(bound|ward|coming)|receipts?|rct|received|transfers?(in|out)?|adjust(ments?)?)|"
    "(customer|sales?|purchase)?(returns?|returned|refund)|purchased?s?(order|receipt)?|buy|restock|"
    "putaway|waste|scrap|writeoff|stocktake|void|cancell?ed|credit(note|memo)|opening(balance|stock)|"
    "(waren)?(ein|zu)gang|retoure?|einkauf|entree|achat|reception|entrada|compra|ingreso|"
    "devolucion|acquisto|carico|inkoop"
)
# These are also ways to dine, to pay, to bill and to price, so they need another sign beside them.
_EVERYDAY = re.compile(
    "(in|out)(bound)?|transfer|invoice|shipped|received|purchased|budget|plan(ned)?|entrada|uit"
)
_OF_DIRECTIONS = re.compile(
    r".*(direction|movement|mvt|bewegung|mouvement|movimi?ento|debitcredit).*|"
    r"inout|io|flow|sens|bwa|bwart|shkzg|causale"
)
_OF_POSTINGS = re.compile("(transaction|trans|txn|entry|posting|voucher|vch)(type|code|kind)")
_OF_TYPES = re.compile(
    "(document|doc|operation)?(type|typ|tipo|soort)|is(return|refund|void|cancell?)(ed)?"
)
_UNDONE = re.compile("refund|void|cancell?ed|credit(note|memo)")


def _reads_as(text: object, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch("".join(words(text))) for pattern in patterns)


def is_about_movements(header: object) -> bool:
    """Whether a header is one for a direction, or for a type of row."""
    return _reads_as(header, _OF_DIRECTIONS, _OF_POSTINGS, _OF_TYPES)


def _is_other_measure(label: str) -> bool:
    return is_other_number(label) or bool({"value", "amount"} & set(words(label)))


def _kind(label: str, are_measures: bool) -> str:
    """Tell whether a label is of "demand", or of something "other"; "" if it does not say."""
    if _reads_as(label, _DEMAND):
        return "demand"
    if _reads_as(label, _OTHER) or (says(label, "plan") and len(words(label)) <= 3):
        return "other"
    if are_measures and _is_other_measure(label):
        return "other"
    return "demand" if are_measures and says(label, "used", "quantity") else ""


def _bulk(label: np.ndarray, quantity: np.ndarray) -> list[str]:
    """Give the labels whose lines are far larger than the rest, and hold much of all units."""
    sold = pd.Series(quantity)[quantity > 0].groupby(label[quantity > 0])
    lines = sold.agg(["median", "size", "sum"])
    if len(lines) < 2:
        return []
    large = lines[lines["median"] >= _BULK_SIZE * lines["median"][lines["size"].idxmax()]]
    return list(large.index) if large["sum"].sum() >= _BULK_SHARE * lines["sum"].sum() else []


@dataclass(frozen=True, kw_only=True)
class _Kinds:
    """A column's labels among the rows that count as sales, and the signs that they differ.

    Attributes
    ----------
    bulk : list
        The labels whose lines are as large as receipts.
    are_measures : bool
        Whether each item and period has one row of each label, as of sales and of a forecast.
    is_ledger : bool
        Whether the user has said that it is one, by `negate`.
    """

    name: str
    labels: list[str]
    bulk: list[str]
    are_measures: bool
    is_ledger: bool

    def of(self, kind: str) -> list[str]:
        return [label for label in self.labels if _kind(label, self.are_measures) == kind]

    @property
    def has_second_sign(self) -> bool:
        """Whether anything but the labels says that the rows are of different kinds."""
        is_bulky = bool(self.bulk) and not says(self.name, "status")
        return is_bulky or self.are_measures or _reads_as(self.name, _OF_DIRECTIONS)

    @property
    def has_other_rows(self) -> bool:
        """Whether two signs say that some rows are no demand."""
        other, demand = self.of("other"), self.of("demand")
        plain = [[x for x in own if not _reads_as(x, _EVERYDAY)] for own in (other, demand)]
        if all(plain) or (other and self.has_second_sign and not set(self.bulk) - set(other)):
            return True
        return bool(self.bulk) and _reads_as(self.name, _OF_DIRECTIONS, _OF_POSTINGS)

    @property
    def is_suspect(self) -> bool:
        """Whether one sign says so."""
        telling = [x for x in self.of("other") if self.of("demand") or not _reads_as(x, _EVERYDAY)]
        in_ledger = self.is_ledger and self.of("demand")
        return is_about_movements(self.name) or bool(telling or self.bulk or in_ledger)

    @property
    def is_plain(self) -> bool:
        """Whether the labels leave no doubt which rows are the demand."""
        if self.are_measures:
            return len(self.of("demand")) == 1
        return bool(self.of("demand")) and not self.of("")

    def advice(self) -> str:
        """Give the option, and the condition under which it is right."""
        undone = [label for label in self.labels if _reads_as(label, _UNDONE)]
        in_ledger = self.is_ledger and self.of("demand")
        if not (self.has_other_rows or self.bulk or undone or in_ledger):
            everything = option({self.name: self.labels})
            return f"If all are demand, say so with {everything}. If not, name only those that are."
        unknown = [label for label in self.of("") if label not in self.bulk]
        demand = self.of("demand") + [label for label in unknown if says(label, "used")]
        if demand and unknown:
            return f"Set {option({self.name: demand})}, and add any other that is demand too."
        if likely := demand or unknown:
            setting = option({self.name: likely})
            return f"If the demand is {listed(likely)}, set {setting}. If not, name what is."
        return "None seems to be demand. Set where= to any that is."


def _judged(kinds: _Kinds, notices: list[str]) -> Where | None:
    """Choose the rows on two signs, or refuse if it is unclear which. On one sign, warn."""
    problem = f"Column {kinds.name!r} has rows of different kinds: {listed(kinds.labels)}."
    if kinds.bulk:
        problem += f" Those of {listed(kinds.bulk)} are far larger, as receipts would be."
    if kinds.has_other_rows and kinds.is_plain:
        return {kinds.name: kinds.of("demand")}
    if kinds.has_other_rows:
        raise InputError(f"{problem} {kinds.advice()}")
    if kinds.is_suspect:
        notices.append(Doubt(f"{problem} All were summed. {kinds.advice()}"))
    return None


def _labels(column: pd.Series) -> np.ndarray:
    cells = Cells.of(column)
    return cells.expand(cells.texts, "")


def _may_tell_kinds(sample: pd.Series, quantity: np.ndarray) -> bool:
    """Screen a column by its header and a sample of its cells."""
    by_header = is_about_movements(sample.name)
    if sample.dtype.kind not in "OU" and not by_header:
        return False
    try:
        cells = Cells.of(sample)
    except InputError:  # nested values, which are no labels
        return False
    if len(cells.distinct) > _MOST_KINDS:
        return False
    texts = cells.texts
    if by_header or any(_kind(text, True) for text in texts):
        return True
    is_else = is_other_number(sample.name) or says(sample.name, "site", "calendar", "condition")
    is_else = is_else or bool(np.isfinite(likely_numbers(cells.distinct, None)).any())
    is_log = not (quantity == 0).any() and len(texts) <= len(sample) / 3
    return is_log and not is_else and bool(_bulk(_labels(sample), quantity))


def _kinds(frame: pd.DataFrame, name: Hashable, cell: list[Hashable], sieve: Sieve) -> _Kinds:
    label, grid = _labels(frame[name]), sieve.grid(frame)
    sales, returns = (pd.unique(label[rows.any(axis=1)]) for rows in (grid > 0, grid < 0))
    outgoing = [x for x in returns if x not in sales and _kind(x, False) == "demand"]
    if sieve.sign > 0 and outgoing and not any(_kind(x, False) == "demand" for x in sales):
        raise InputError(
            f"By their sign, the rows whose {str(name)!r} is {listed(outgoing)} would be returns. "
            "Set negate=True."
        )
    if sieve.sign > 0 and (grid < 0).sum() > (grid > 0).sum():
        sales = sales[:0]  # the signs are in doubt, which has its own warning
    are_measures = any(map(_is_other_measure, sales)) and (
        frame.duplicated(cell, keep=False).mean() > _NEARLY_ALL
        and not frame.duplicated([*cell, name]).any()
    )
    bulk = [] if are_measures or sieve.layout.periods else _bulk(label, grid[:, 0])
    return _Kinds(
        name=str(name),
        labels=list(sales),
        bulk=bulk,
        are_measures=are_measures,
        is_ledger=sieve.sign < 0,
    )


def guessed(frame: pd.DataFrame, sieve: Sieve, settled: Where) -> Where | None:
    """Find a column that plainly tells demand from other rows. Speak of any that may."""
    layout, named = sieve.layout, [find_column(list(frame), name, "where") for name in settled]
    cell = [name for name in (*layout.key, layout.time, layout.year) if name is not None]
    taken = {*named, *cell, *layout.measured}
    if layout.items or not (others := [name for name in frame if name not in taken]):
        return None
    sample = frame.iloc[:: len(frame) // _SAMPLE + 1]
    quantity = np.zeros(len(sample)) if layout.periods else sieve.grid(sample)[:, 0]
    for name in others:
        if not _may_tell_kinds(sample[name], quantity):
            continue
        if len((kinds := _kinds(frame, name, cell, sieve)).labels) < 2:
            continue
        by_item = frame.groupby(list(layout.key), observed=True)[name] if layout.key else None
        is_attribute = by_item is not None and (by_item.nunique(dropna=False) < 2).all()
        if is_attribute and not (kinds.of("demand") and set(kinds.bulk) & set(kinds.of("other"))):
            continue
        if found := _judged(kinds, sieve.notices):
            return found
    return None
