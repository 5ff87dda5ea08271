"""What headers and labels say, by whole words, in English and the larger European languages."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import simplified

ROLES = {"id_col": "item", "time_col": "date", "target_col": "quantity"}
_ITEM = (
    "sku|item|part|product|article|material|series|artikel|produkt|produit|producto|produto|"
    "prodotto|articulo|articolo|artigo|artikl|towar|upc|ean|gtin|barcode|asin|plu|matnr|"
    "товар|артикул|商品|品番"
)
_DATE = "date|datum|fecha|data|dato|datetime|timestamp|дата|日期|日付"
_QUANTITY = (
    "quantity|qty|units|pcs|pieces|menge|anzahl|stuck|stueck|stuckzahl|quantite|qte|cantidad|cant|unidades|"
    "quantidade|qtd|qtde|quantita|qta|aantal|antal|ilosc|количество|数量"
)
_SALES = "sales|sold|demand|usage|consumption|absatz|verbrauch|bedarf|ventes|ventas|vendas|vendite"
UNITS = {
    "day": "day|tag|jour|dia|giorno|dag",
    "week": "week|wk|kw|cw|woche|semaine|semana|settimana",
    "month": "month|mon|mo|mth|monat|mois|mes|mese|maand",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal",
    "year": "year|yr|fy|jahr|annee|ano|anno|jaar",
}
_WITHIN_YEAR = "|".join(names for unit, names in UNITS.items() if unit != "year")
_KINDS = UNITS | {
    "item": f"{_ITEM}|description|referenc(e|ia)|bezeichnung|descripcion",
    "site": "stores?|site|shop|branch|warehouse|whse?|location|loc|plant|depot|outlet|dc|filiale|"
    "standort|werk|magasin|entrepot|tienda|almacen|sucursal|loja|negozio|winkel|filiaal",
    "money": "prices?|costs?|revenue|turnover|margin|profit|discount|tax|vat|usd|eur|gbp|dollars?|"
    r"[$€£]|preis|umsatz|betrag|wert|kosten|prix|montant|precio|importe|preco|valor|prezzo|prijs",
    "stock": "stock|hand|onhand|soh|inventory|balance|available|avail|transit|safety|reorder|"
    "remaining|left|opening|closing|"
    "backorders?|bestand|lagerbestand|existencias?|inventario|estoque|giacenza|voorraad",
    "out": "out|oos|stockouts?|not|un.*|short.*|backorder.*|missing|empty|rupture",
    "used": f"{_SALES}|used|issued?|shipped|ordered|invoiced|billed|delivered|dispensed|consumed",
    "movement": "purchases?|purchased|received|receipts?|transfers?|adjustments?|waste|scrap",
    "condition": "promo|promotion|holiday|temperature|temp|weather|rain|open|snap|event",
    "party": "party|rep|person|channel|org|office|region|district|by",
    "unnamed": "unnamed|index",
    "ago": "ago|lag|back",
    "average": "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio",
    "plan": "forecasts?|fcst|plan|planned|budget|predicted|prognose|prevision|previsao|pronostico",
    "setting": "min|max|minimum|maximum|moq|pack|returned|returns?|cancelled|lead|weight|rate|"
    "pct|percent|share",
    "document": "receipt|invoice|order|transaction|ticket|document|line|row|index|customer|client|"
    "supplier|vendor|user|bon|beleg|rechnung|kunde|facture|factura|recibo|cliente|pedido|scontrino",
    "number": "id|no|nr|nbr|num|number|code|key|ref|nummer|numero|codigo|codice",
    "trait": "category|group|type|class|family|line|brand|status|size|colou?r|count|unit|uom",
    "other date": "launch|launched|intro|introduction|release|created|creation|first|last|birth|"
    "exp|expiry|expiration|due|discontinued|updated|modified|printed|export|extract|run|load",
    "calendar": "|".join([*UNITS.values(), "weekday|dow|of|period|hour|time"]),
    "status": "status|state",
    "grand": "grand|overall",
    "running": "cum|cumul(ative|ated)?|running|ytd",
    "quantity": _QUANTITY,
    "total": "(sub)?totals?|ttl|sum|summ[ae]|gesamt(ergebnis|summe)?|ergebnis|result|totale|"
    "(eind|sub)?totaal|(tages|zwischen)summe|razem|итого|合計",
}
# For each role, the names that claim it, the surest first: whole names, and then single words.
_NAMES = {
    "id_col": [
        "uniqueid",
        "id|stockcode|rowlabels|artikel(nummer)?|"
        "(sku|item|part|product|article|material|series)(id|code|no|number|ref|refno)?",
        "code|(item|product|part)?name",
        f"(cod(e|igo|ice)?|id|ref|num(ero)?)?(de|do)?({_ITEM})({_KINDS['number']})?|"
        f"(stock|inventory)({_KINDS['number']})",
    ],
    "time_col": [
        "ds",
        "(invoice|order|sales?|ship|transaction|posting|delivery)?date|datetime|timestamp|datum|"
        "year(month|week)|week(ending|start)",
        f".{{3,}}(date|datum)|dateof.+|{_DATE}",
        f"time|t|(fiscal|calendar|iso)?(period[eo]?|{_WITHIN_YEAR})(no|nr|num|number|s(ago|back))?",
        f"(fiscal|calendar|iso)?({UNITS['year']})",
    ],
    "target_col": [
        "y",
        "(sales|order)?(quantity|qty|units)(sold)?|demand|usage|consumption|menge",
        f".*(quantity|qty|menge).*|unitsales|{_QUANTITY}",
        "sales|sold|volume|target|value|count",
    ],
}
_WORDS = {"id_col": _KINDS["item"], "time_col": _DATE, "target_col": _SALES}
TOTAL_WORDS = _KINDS["total"]
TOTAL = re.compile(rf"(?i)\b({TOTAL_WORDS})\b")

_LEAD_TIME = re.compile(
    r"((supplier|vendor|purchase|purchasing|replenishment|avg|average) )?"
    r"(lead ?time|lt|delivery time|(plan)?lieferzeit|delai( de livraison)?|"
    r"plazo( de entrega)?|levertijd)"
    r"( in)?( (calendar|working|business))?"
    r"( ?(d|w|days?|wks?|weeks?|months?|tagen?|wochen|jours|dias))?"
)


@lru_cache(maxsize=8192, typed=True)
def words(name: object) -> tuple[str, ...]:
    """Cut a header into lower-case words without accents: ``QtyOnHand2`` has four."""
    text = unicodedata.normalize("NFKD", str(name))
    text = "".join(c for c in text if not unicodedata.combining(c))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return tuple(re.findall(r"[^\W\d_]+|\d+|[$€£]", text.casefold()))


def says(name: object, *kinds: str) -> bool:
    """Whether a header or label has a word of one of these kinds."""
    return any(re.fullmatch(_KINDS[kind], word) for kind in kinds for word in words(name))


def is_other_number(name: object) -> bool:
    """Whether a header names a number that is not demand: a price, a stock, a plan."""
    glued = re.search("price|preis|revenue|onhand|forecast", simplified(name))
    held = says(name, "stock") and not says(name, "used", "number")
    return bool(glued) or held or says(name, "money", "plan", "setting")


def is_unit_of_measure(name: object) -> bool:
    """Whether a header names the unit in which quantities are counted."""
    pattern = (
        "(base|stock|sales|order)?(uom|unit|unitofmeasure(code)?)|um|b?me|eun|(mengen)?einheit"
    )
    return bool(re.fullmatch(pattern, simplified(name)))


def is_inward(name: object) -> bool:
    """Whether a header names goods that come in or move about, as ``Qty In`` does."""
    return says(name, "movement") or "in" in words(name)[:1] + words(name)[-1:]


def is_plain_quantity(name: object) -> bool:
    """Whether a header counts units that went out, as ``Qty Shipped`` does."""
    return says(name, "quantity") and is_only(name, "quantity", "used") and not is_inward(name)


def is_planned(name: object) -> bool:
    """Whether a header names something that is settled in advance, such as a price or a holiday."""
    priced = re.search("pri[cxj]|prei|pre[cz]|discount|unitcost", simplified(name))
    return says(name, "condition") or bool(priced)


def is_outcome(name: object) -> bool:
    """Whether a header names something that demand causes, such as revenue or closing stock."""
    if is_planned(name):
        return False
    derived = "inv|ending|oos|stockouts?|amount|value|abc|xyz|fsn|rank|rolling|cum(ulative)?"
    named = says(name, "money", "stock", "used", "total", "average", "movement")
    return (named and not {"type", "hours"} & {*words(name)}) or any(
        re.fullmatch(derived, word) for word in words(name)
    )


def is_lead_time(header: Hashable) -> bool:
    """Whether a header is of lead times. Any unit in brackets is judged when they are read."""
    return bool(_LEAD_TIME.fullmatch(" ".join(words(str(header).partition("(")[0]))))


def is_only(name: object, *kinds: str) -> bool:
    """Whether a header has no word but of these kinds: ``Day``, and not ``Day Cream``."""
    return bool(words(name)) and all(says(word, *kinds) for word in words(name))


@lru_cache(maxsize=8192, typed=True)
def claim(name: object, role: str) -> int:
    """Rank a header's claim to a role. The higher the surer, and 0 is none."""
    ranks, spelled = _NAMES[role], words(name)
    if role == "target_col" and (is_other_number(name) or is_inward(name) or says(name, "party")):
        return 0
    if role == "time_col" and says(name, "other date"):
        return int(any(re.fullmatch(_DATE, word) for word in spelled))
    for rank, pattern in enumerate(ranks):
        if re.fullmatch(pattern, "".join(word for word in spelled if word.isalnum())):
            return len(ranks) + 1 - rank
    if role == "target_col" and any(re.fullmatch(_QUANTITY, word) for word in spelled):
        return 3
    if role == "target_col" and says(name, "document", "number"):
        return 0
    if role == "id_col" and (says(name, "trait", "document") or is_other_number(name)):
        return 0
    return int(any(re.fullmatch(_WORDS[role], word) for word in spelled))


def is_known(name: object, roles: Iterable[str] = ROLES) -> bool:
    """Whether a header cell is a usual name for one of the three columns."""
    return any(claim(name, role) > 1 for role in roles)


def surest(columns: Iterable[Hashable], role: str) -> list[Hashable]:
    """Give the columns whose headers have the best claim to a role, if any has one."""
    claims = {column: claim(column, role) for column in columns}
    best = max(claims.values(), default=0)
    return [column for column, rank in claims.items() if rank == best > 0]


def unit_column(columns: Iterable[Hashable], unit: str) -> Hashable | None:
    """Find a column of years, months or days."""
    pattern = rf"(fiscal|calendar|iso)?({UNITS[unit]})({_KINDS['number']})?"
    return next((c for c in columns if re.fullmatch(pattern, "".join(words(c)))), None)


def find_column(columns: Sequence[Hashable], name: Hashable, option: str) -> Hashable:
    """Find the column that the user named, in any letter case and spacing."""
    if name in columns:
        return name
    alike = [column for column in columns if simplified(column) == simplified(name)]
    if len(alike) != 1:
        raise InputError(f"{option}={name!r} is not a column. The columns are {listed(columns)}.")
    return alike[0]


def has_item_word(name: object) -> bool:
    """Whether a header speaks of items outright."""
    return any(re.fullmatch(_ITEM, word) for word in words(name))


def key_column(columns: Sequence[Hashable], name: str, role: str, table: str) -> Hashable:
    """Find a side table's item or date column: by the panel's name for it, or by a usual one."""
    matches = [column for column in columns if simplified(column) == simplified(name)]
    if len(matches := matches or [c for c in surest(columns, role) if is_known(c, [role])]) != 1:
        others = f" It is none of {listed(columns)}." if columns else ""
        raise InputError(f"{table} needs a column {name!r}.{others}")
    return matches[0]
