"""What the headers of a stock file and of open orders say.

A column gets a role only by its whole header, since one more word can change all: ``Stock`` and
``Stock Value``. A single word is enough to have an unused column named.
"""

import re
from collections.abc import Hashable, Iterable

from tsbhb_pymc.reading.layout.words import claim, is_lead_time, says, words

_QTY = "(qty|quantity|units|menge)?"
_COUNTED = "(in)?(units|pcs|pieces|each|ea|stk)"
_CURRENCY = "[$€£]|eur|usd|gbp|chf"
# Whole headers, without spaces.
_ROLES = {
    "minimum": f"(moq{_QTY}|min(imum)?(order|purchase|buy){_QTY}|mindest(bestell)?menge)"
    f"({_COUNTED})?",
    "pack_size": "((pack|case|carton)(size|qty|quantity)|casepack|(units|qty)per(pack|case)|"
    f"(order|purchase)?multiple|vpe|verpackungseinheit|colisage)({_COUNTED})?",
    "unit_cost": "((unit|standard|std|average|avg|last|purchase)?cost(price|perunit|each)?|"
    f"(purchase|buy(ing)?)price|ek(preis)?|einkaufspreis|prixdachat|inkoopprijs)({_CURRENCY})?",
    "price": f"((unit)?price|preis|prix|precio|prezzo|prijs)({_CURRENCY})?",
    "price_unit": "priceunit|priceper|preiseinheit",
    "purchases": f"{_QTY}(open|outstanding|on)(pos?|purchaseorders?){_QTY}|po(qty|quantity)|"
    "bestellt(emenge)?|bestellbestand",
}
# Words that may stand beside one for the stock or for a quantity, and leave its meaning alone.
_FILLER = (
    r"\d+|on|in|at|of|the|en|current|actual|physical|total|closing|end|ending|level|free|now|today|"
    "position|unrestricted|use|pcs|aktuell(er)?|actuel|disponible"
)
_STOCK = (
    "stock|hand|onhand|soh|qoh|inventory|balance|available|avail|free|unrestricted|bestand|"
    "lagerbestand|existencias?|inventario|estoque|giacenza|voorraad"
)
_COMING = (
    "transit|order|ordered|inbound|incoming|pipeline|due|unterwegs|bestellt|bestellungen|"
    "bestelling|commande|pedidos?"
)
_PROMISED = "reserved?|allocated|committed|backorders?|blocked|quarantined?|damaged|reserviert"
_NOT_THE_STOCK = (
    f"{_COMING}|{_PROMISED}|value|valeur|valuation|cover(age)?|days|weeks|months|turns?|turnover|"
    "age|safety|securite|buffer|excess|reorder|mini|minimo|eoq|annual|per|target|date|type|status|"
    "code|uom|supplier|vendor|pos?|lt"
)
_DUE = (
    "due|eta|delivery|expected|arrival|promised|confirmed|liefer(termin|datum)|"
    "livraison|entrega|required|receipt"
)
_STILL_OPEN = "outstanding|remaining|pending|restmenge"
_OPEN = f"{_STILL_OPEN}|open|balance|due|offen(e)?|rest"
_DONE = (
    "received|rcvd|delivered|cancell?ed|closed|void|geliefert(e)?|storniert|erledigt|recu|recibido"
)
_PLACE = "bin|lot|batch|shelf|charge|lager(ort|platz)?|magazijn|company"


def _has(header: Hashable, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(header))


def _has_only(header: Hashable, pattern: str) -> bool:
    """Whether every word fits the pattern, or is one for a quantity."""
    return all(re.fullmatch(pattern, word) or says(word, "quantity") for word in words(header))


def of_role(columns: Iterable[Hashable], role: str) -> list[Hashable]:
    """Give the columns that surely are a minimum, a pack size, a cost or open purchases."""
    return [column for column in columns if re.fullmatch(_ROLES[role], "".join(words(column)))]


def is_coming(header: Hashable) -> bool:
    """Whether a header may be of orders in transit."""
    is_else = says(header, "setting", "money", "number") or bool(of_role([header], "pack_size"))
    is_named = _has(header, _COMING) or (_has(header, "pos?") and len(words(header)) > 1)
    return is_named and not is_else and not _has(header, "date|point|level|value")


def is_promised(header: Hashable) -> bool:
    """Whether a header is of units that cannot meet new demand, such as reserved ones."""
    return _has(header, _PROMISED)


def is_limit(header: Hashable) -> bool:
    """Whether a header may limit an order's size, as ``Min`` and ``Pack`` may."""
    return _has(header, "min|minimum|moq|pack|multiple|case|carton")


def may_be_lead_time(header: Hashable) -> bool:
    """Whether a header speaks of lead times."""
    return is_lead_time(header) or "leadtime" in "".join(words(header))


def is_lead_time_unit(header: Hashable) -> bool:
    """Whether a header is of the unit of the lead times beside it."""
    return bool(re.fullmatch("(leadtime|lt)(units?|uom)", "".join(words(header))))


def is_the_stock(header: Hashable) -> bool:
    """Whether a whole header says that it is the stock on hand."""
    return _has(header, _STOCK) and _has_only(header, f"{_STOCK}|{_FILLER}")


def may_be_stock(header: Hashable) -> bool:
    """Whether nothing in a header says that it is another number than the stock."""
    is_else = says(header, "money", "setting", "plan", "used", "average")
    return not (is_else or may_be_lead_time(header) or _has(header, _NOT_THE_STOCK))


def is_quantity(header: Hashable) -> bool:
    """Whether a header is a plain quantity, such as ``Actual Qty``."""
    return says(header, "quantity") and _has_only(header, _FILLER)


def is_place(header: Hashable) -> bool:
    """Whether a header says where an item's stock lies."""
    return says(header, "site") or _has(header, _PLACE)


def is_supplier(header: Hashable) -> bool:
    """Whether a header is of suppliers, whose codes may be numbers."""
    names = "supplier|vendor|lieferant|fournisseur|proveedor|leverancier"
    return _has(header, names) and len(words(header)) - says(header, "number") == 1


def due_claim(header: Hashable) -> int:
    """Rank a header's claim to be the due date: 2 if it says so, 1 for a plain date."""
    if _has(header, _DUE) and not says(header, "quantity"):
        return 2
    return int(bool(claim(header, "time_col")) and len(words(header)) == 1)


def open_claim(header: Hashable) -> int:
    """Rank a header's claim to be an order's open quantity: 2 if it says so, 1 for any quantity."""
    is_counted = says(header, "quantity") or _has(header, "ordered|.*menge")
    if not _has_only(
        header, f"{_OPEN}|{_FILLER}|order(ed)?|po|to|receive|transit|(bestell)?menge|restmenge"
    ):
        return 0
    if _has(header, _STILL_OPEN) or (is_counted and _has(header, f"{_OPEN}|receive")):
        return 2
    return int(is_counted)


def is_of_done_orders(header: Hashable) -> bool:
    """Whether a header is of what has been received or cancelled."""
    return _has(header, _DONE)
