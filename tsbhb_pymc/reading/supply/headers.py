"""What the headers of a stock file and of open orders say."""

import re
from collections.abc import Hashable, Iterable

from tsbhb_pymc.reading.layout.words import claim, says, words

_QTY = "(qty|quantity|units|menge)?"
# Whole headers, without spaces, of the columns that are used without being named.
_ROLES = {
    "minimum": f"moq{_QTY}|min(imum)?(order|purchase|buy){_QTY}|mindest(bestell)?menge",
    "pack_size": "(pack|case|carton)(size|qty|quantity)|casepack|(units|qty)per(pack|case)|"
    "(order|purchase)?multiple|vpe|verpackungseinheit|colisage",
    "unit_cost": "(unit|standard|std|average|avg|last|purchase)?cost(price|perunit|each)?|"
    "(purchase|buy(ing)?)price|ek(preis)?|einkaufspreis|prixdachat|inkoopprijs",
    "price": "(unit)?price|preis|prix|precio|prezzo|prijs",
    "purchases": f"{_QTY}(open|outstanding|on)?(pos?|purchaseorders?){_QTY}|bestellt(emenge)?|"
    "bestellbestand",
}
_COMING = "transit|order|ordered|inbound|incoming|pipeline|due|pos?|unterwegs|bestellt"
_PROMISED = "reserved?|allocated|committed|backorders?|blocked|quarantined?|damaged|reserviert"
_NOT_THE_STOCK = (
    f"{_COMING}|{_PROMISED}|value|amount|valuation|cover(age)?|days|weeks|months|turns?|turnover|"
    "age|safety|reorder|target|date|type|status|location|code|uom|opening|start|beginning"
)
_DUE = "due|eta|delivery|expected|arrival|promised|confirmed|liefer(termin|datum)|livraison|entrega"
_OPEN = "open|outstanding|remaining|pending|balance|due|offen(e)?|rest(menge)?"
_PLACE = "bin|lot|batch|shelf|charge|lagerort|lagerplatz"


def _has(header: Hashable, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(header))


def of_role(columns: Iterable[Hashable], role: str) -> list[Hashable]:
    """Give the columns that surely are a minimum, a pack size, a cost or open purchases."""
    bare = {c: re.sub(r"\(.*|\b(eur|usd|gbp)\b", "", str(c).lower()) for c in columns}
    return [
        c
        for c, text in bare.items()
        if re.fullmatch(_ROLES[role], "".join(filter(str.isalnum, words(text))))
    ]


def is_coming(header: Hashable) -> bool:
    """Whether a header may be of orders in transit."""
    is_else = says(header, "setting", "money", "number") or bool(of_role([header], "pack_size"))
    return _has(header, _COMING) and not is_else and not _has(header, "date|point|level|value")


def is_promised(header: Hashable) -> bool:
    """Whether a header is of units that cannot meet new demand, such as reserved ones."""
    return _has(header, _PROMISED)


def is_limit(header: Hashable) -> bool:
    """Whether a header may limit an order's size, as ``Min`` and ``Pack`` may."""
    return _has(header, "min|minimum|moq|pack|multiple|case|carton")


def is_lead_time(header: Hashable) -> bool:
    """Whether a header is of lead times, and not of their spread."""
    joined = "".join(words(header))
    is_named = re.search("leadtime|deliverytime|lieferzeit|delai|plazo|levertijd", joined)
    return bool(is_named or _has(header, "lt|lead")) and not _has(header, "sd|std|stdev|dev.*")


def may_be_stock(header: Hashable) -> bool:
    """Whether nothing in a header says that it is another number than the stock."""
    is_else = says(header, "money", "setting", "plan", "used", "calendar", "average")
    return not (is_else or is_lead_time(header) or _has(header, _NOT_THE_STOCK))


def stock_claim(header: Hashable) -> int:
    """Rank a header's claim to be the stock on hand: 2 if it says so, 1 for a plain quantity."""
    if not may_be_stock(header):
        return 0
    if says(header, "stock") or _has(header, "qoh|unrestricted"):
        return 2
    return int(says(header, "quantity"))


def is_place(header: Hashable) -> bool:
    """Whether a header says where an item's stock lies."""
    return says(header, "site") or _has(header, _PLACE)


def is_supplier(header: Hashable) -> bool:
    """Whether a header is of suppliers, whose codes may be numbers."""
    is_named = _has(header, "supplier|vendor|lieferant|fournisseur|proveedor|leverancier")
    return is_named and may_be_stock(header) and not says(header, "stock", "quantity")


def due_claim(header: Hashable) -> int:
    """Rank a header's claim to be the due date: 2 if it says so, 1 for a plain date."""
    if _has(header, _DUE) and not says(header, "quantity"):
        return 2
    return int(bool(claim(header, "time_col")) and len(words(header)) == 1)


def open_claim(header: Hashable) -> int:
    """Rank a header's claim to be an order's open quantity: 2 if it says so, 1 for any quantity."""
    if says(header, "money", "movement") or _has(header, "value|amount|date|delivered"):
        return 0
    is_quantity = says(header, "quantity") or _has(header, "ordered|.*menge")
    if _has(header, _OPEN) and (is_quantity or words(header) != ("due",)):
        return 2
    return int(is_quantity)
