"""A random panel in any layout, among decoys and in any language, reads back or is refused."""

import ast
import csv
import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb

ROLES = ["item", "date", "quantity", "price", "stock", "launch", "receipt", "store", "year"]
KNOWN = [
    "Item|Date|Qty|Unit Price|Qty on Hand|Launch Date|Receipt No|Store|Year",
    "ProductKey|Month|Sales|Price1|StockQty|IntroDate|TransactionID|Warehouse|FY",
    "Artikelnummer|Datum|Menge|Preis|Bestand|Einführung|Beleg|Filiale|Jahr",
    "Producto|Fecha|Cantidad|Precio|Existencias|Fecha de alta|Recibo|Tienda|Año",
    "Référence|Date de vente|Quantité|Prix|Stock|Lancement|Ticket|Magasin|Année",
]
UNKNOWN = [
    "Tuote|Päivä|Määrä|Hinta|Varasto|Julkaisu|Kuitti|Myymälä|Vuosi",
    "Ürün|Tarih|Adet|Fiyat|Stok|Çıkış|Fiş|Mağaza|Yıl",
]
LAYOUTS = ["long", "log", "rows", "columns", "years", "two rows", "stores", "pivot"]
MONTHS = pd.date_range("2022-01-01", periods=24, freq="MS")


def written(layout, language, rng):
    """The rows of a file, and the demand that it holds by item and month."""
    name, n = dict(zip(ROLES, language.split("|"), strict=True)), int(rng.integers(3, 12))
    spelling = rng.choice(["{}", "AB-{}", "P{}", "Bolt {} mm"])
    ids = [spelling.format(k) for k in rng.choice(np.arange(1000, 9999), n, replace=False)]
    grid = (rng.random((n, 24)) < rng.uniform(0.2, 0.9)) * rng.geometric(
        rng.uniform(0.05, 0.7), (n, 24)
    )
    grid[:, [0, -1]] += 1
    dates = list(MONTHS.strftime(str(rng.choice(["%Y-%m-%d", "%Y-%m", "%b %Y", "%d.%m.%Y"]))))
    truth = pd.DataFrame(grid, ids, MONTHS)
    traits = pd.DataFrame(
        {
            "price": rng.integers(100, 9999, n) / 100
            if rng.random() < 0.7
            else rng.integers(2, 90, n),
            "stock": rng.integers(0, 500, n),
            "launch": [f"2019-{m:02}-15" for m in rng.integers(1, 13, n)],
        },
        ids,
    )
    decoys = [decoy for decoy in (*traits, "receipt") if rng.random() < 0.5]
    side = [decoy for decoy in decoys if decoy != "receipt"]
    if layout == "columns":
        return [[rng.choice([name["date"], ""]), *ids], *zip(dates, *grid, strict=True)], truth
    if layout in ("rows", "two rows", "years"):
        labels = [[item, *traits.loc[item, side]] for item in ids]
        header = [name[role] for role in ("item", *side)]
        if layout == "rows":
            return [
                [*header, *dates],
                *([*a, *b] for a, b in zip(labels, grid, strict=True)),
            ], truth
        months = list(MONTHS.strftime("%b"))
        if layout == "years":
            rows = [
                [*a, 2022 + k, *b[12 * k :][:12]]
                for a, b in zip(labels, grid, strict=True)
                for k in (0, 1)
            ]
            return [[*header, name["year"], *months[:12]], *rows], truth
        years = [""] * len(header) + [2022, *[""] * 11, 2023, *[""] * 11]
        return [
            years,
            header + months,
            *([*a, *b] for a, b in zip(labels, grid, strict=True)),
        ], truth
    lines = pd.DataFrame({"item": np.repeat(ids, 24), "date": dates * n, "quantity": grid.ravel()})
    lines = lines.join(traits[side], on="item").assign(order=np.tile(np.arange(24), n))
    if layout == "stores":
        other = rng.poisson(1, len(lines))
        lines = pd.concat(
            [lines.assign(store="North"), lines.assign(store="South", quantity=other)]
        )
        south = pd.DataFrame(other.reshape(n, 24), ids, MONTHS)
        truth = pd.concat([truth.add_prefix("North/", axis=0), south.add_prefix("South/", axis=0)])
    if layout in ("log", "pivot"):
        lines = lines[lines["quantity"] > 0]
    if layout == "pivot":
        lines = lines.assign(item=lines["item"].mask(lines["item"].duplicated(), ""))
        return [[name[c] for c in ROLES[:3]], *lines[ROLES[:3]].to_numpy()], truth
    if rng.random() < 0.5:
        lines = lines.sort_values("order", kind="stable")
    if "stock" in side and rng.random() < 0.5:
        lines["stock"] = rng.integers(0, 500, len(lines))
    if "receipt" in decoys:
        lines["receipt"] = 7000 + np.cumsum(rng.random(len(lines)) < rng.choice([0.5, 1]))
    columns = list(rng.permutation(lines.columns.drop("order")))
    return [[name[column] for column in columns], *lines[columns].to_numpy()], truth


def outcome(rows, truth, **options):
    """Read a file, following any advice that leaves no choice."""
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", tb.FitWarning)
        try:
            panel = tb.read_panel(io.StringIO(text.getvalue()), **options)
        except tb.InputError as error:
            panel, said = None, str(error)
        else:
            said = " ".join(str(warning.message) for warning in warned)
    if key := re.search(r"et id_col=(\[.*?\])", said):
        assert not options, said
        return outcome(rows, truth, id_col=ast.literal_eval(key[1]))
    if panel is None:
        return "refused"
    found = panel.to_frame().pivot(index="unique_id", columns="ds", values="y")

    def by_parts(table):
        return {frozenset(item.split("/")): list(row) for item, row in table.iterrows()}

    assert by_parts(found) == by_parts(truth), (rows[:4], panel.notices)
    assert list(found.columns) == list(MONTHS)
    return "read"


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_language_reads_back(layout):
    rng = np.random.default_rng(LAYOUTS.index(layout))
    found = Counter(outcome(*written(layout, language, rng)) for language in KNOWN * 3)
    assert found["read"] >= 14


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_unknown_language_reads_back_or_is_refused(layout):
    rng = np.random.default_rng(LAYOUTS.index(layout))
    found = Counter(outcome(*written(layout, language, rng)) for language in UNKNOWN * 8)
    assert found["read"] > 0
