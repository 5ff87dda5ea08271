"""``tsbhb order`` with a buyer's own files."""

import io
import zipfile

import pandas as pd
import pytest

from tests.builders import long
from tsbhb_pymc.cli import main

SALES = {"007": [1, 0, 2, 3] * 8, "B": [0, 3, 4, 0] * 8}


@pytest.fixture
def order(tmp_path, monkeypatch, capsys):
    """Give the orders by item, or None after a refusal, and the messages."""
    monkeypatch.chdir(tmp_path)
    sales = long(SALES, freq="W-MON").assign(Warehouse="North", UOM="EA")
    sales.to_csv("sales.csv", index=False, float_format="%g")

    def run(stock, *flags, file="sales.csv", lead=("--lead-time", "2")):
        (tmp_path / "stock.csv").write_text(stock.replace("|", "\n"), encoding="utf-8")
        code = main(["order", file, "--stock", "stock.csv", *lead, *flags])
        out, err = capsys.readouterr()
        if code or not out:
            return None, err
        return pd.read_csv(io.StringIO(out), dtype={0: str}, index_col=0).sort_index(), err

    return run


@pytest.mark.parametrize(
    "stock",
    [
        "SKU,On Hand,Price|007,nil,99.5|B,3,20",
        "SKU,Quantity,Stock Value|007,0,0|B,3,1250.5",
        "SKU,Qty,Days of Stock|007,0,0|B,3,12",
        "SKU,Actual Qty,Reserved Stock|007,0,0|B,3,1",
        "SKU,Count|007,0|B,3",
        "SKU,Quantité,Valeur du stock,Stock mini|007,0,0,4|B,3,12,4",
        "SKU,In Stock,Qty|007,no,0|B,yes,3",
        "SKU,On Hand,PO #,Pos.|007,0,4501,1|B,3,4502,2",
        "SKU,On Hand,Open PO ($)|007,0,1200|B,3,0",
        "Product,Item No,Bestand|Bolt,007,0|Nut,B,3|Total,,3",
        "SKU,On Hand,Price|007,0,on request|B,3,20",
        "SKU,On Hand,PO|007,0,4500012345|B,3,4500012346",
        "SKU,Bin,On Hand|007,1,0|B,1,1|B,2,2",
    ],
)
def test_the_stock_is_found(order, stock):
    found, said = order(stock)
    assert found is not None, said
    assert list(found["position"]) == [0, 3]


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        ("SKU,On Hand,Price|007,tbc,99.5|B,3,20", "'On Hand', row 2: 'tbc'"),
        ("SKU,On Hand,Shelf|007,tbc,9|B,tbc,2", "'On Hand', row 2: 'tbc'"),
        ("SKU,Price|007,99.5|B,20", "Set --on-hand"),
        ("SKU,On Hand,Available|007,2,1|B,3,3", "could be 'On Hand', 'Available'"),
        ("SKU,On Hand,Qty per Pallet|007,5 rolls,77|B,2 rolls,77", "'5 rolls'"),
        ("SKU,Warehouse,On Hand|007,N,2|B,N,3|B,Total,3", "count the stock twice"),
        ("SKU,On Hand|007,2|B,3|B,3", "several rows for 'B'"),
        ("SKU,On Hand|007,2", "no row for 1 item: 'B'"),
        ("SKU,On Hand|X,2", "has none of the items"),
        ("SKU,Bin,On Hand,MOQ|007,1,2,0|B,1,3,5|B,2,3,6", "differ in 'MOQ'"),
    ],
)
def test_a_doubtful_stock_file_is_refused(order, stock, message):
    found, said = order(stock)
    assert found is None
    assert message in said


@pytest.mark.parametrize(
    ("stock", "warning"),
    [
        ("SKU,On Hand,Reserved|007,2,1|B,3,0", "'Reserved' of --stock was not used"),
        ("SKU,On Hand,MOQ (EUR)|007,2,500|B,3,500", "'MOQ (EUR)' of --stock was not used"),
        ("SKU,On Hand,Pack|007,2,Box of 12|B,3,6x1", "'Pack' of --stock was not used"),
        ("SKU,Stock this week|007,2|B,3", "If it counts units"),
        ("SKU,On Hand,Min|007,2,1|B,3,0", "'Min' of --stock was not used"),
        ("SKU,On Hand,Lead time|007,2,1|B,3,4", "'Lead time' of --stock was not used"),
        ("SKU,On Hand,Location|007,2,North|B,3,South", "'B' has 'South' there, and 'North'"),
        ("SKU,On Hand,Unit|007,2,pcs|B,3,BOX", "1 item: 'B' has 'BOX' there, and 'EA'"),
        ("SKU,On Hand|7,2|b,3", "'7' for '007', 'b' for 'B'"),
        ("SKU,Lot,On Hand|007,a,2|B,a,3|B,b,1", "Summed the rows of --stock over 'Lot'"),
        ("SKU,On Hand,Open PO|007,2,1|B,3,0", "'Open PO' as orders in transit that arrive at once"),
    ],
)
def test_what_matters_and_is_in_doubt_gets_a_warning(order, stock, warning):
    found, said = order(stock)
    assert found is not None, said
    assert [warning in line for line in said.splitlines() if line.startswith("warning")] == [True]


def test_plainly_headed_columns_are_used(order):
    header = "SKU,On Hand,Open PO,ETA,MOQ,Pack Size,Lead Time (d),Unit Cost"
    stock = f"{header}|007,1,2,2024-08-19,100,12,14,£2.50|B,0,,,,,21,£1"
    found, said = order(stock, lead=())
    assert "warning" not in said
    shown = ["position", "lead_time", "order", "value"]
    assert list(found.loc["007", shown]) == [3, 2, 108, 270]
    assert found.loc["B", "lead_time"] == 3
    assert order(stock, "--minimum", "0", "--pack-size", "0")[0].loc["007", "order"] < 12
    assert order(stock, "--budget", "100")[0]["value"].sum() <= 100


def test_the_reading_flags_serve_all_files_also_beside_a_saved_fit(order, tmp_path):
    assert main(["fit", "sales.csv", "-q", "-o", "fit.nc"]) == 0
    (tmp_path / "open.csv").write_text("Item;Warehouse;Qty;Due\nB;North;1.000;12/08/2024\n")
    flags = ["--decimal", ",", "--dayfirst", "--where", "Warehouse=North"]
    stock = "SKU;Warehouse;On Hand|007;North;1.200|007;South;9|B;North;5"
    order(stock)  # which empties what was printed
    for file in ("sales.csv", "fit.nc"):
        found, said = order(stock, "--open-orders", "open.csv", *flags, file=file)
        assert list(found["position"]) == [1200, 1005]
        assert "In --stock: Units left out: 9 in rows that --where leaves out" in said
    assert "same place" in order(stock.replace("North", "West"), *flags)[1]


def test_lead_times_with_their_unit_beside_them_and_what_only_looks_like_them(order):
    stock = "SKU,On Hand,Lead Time,Lead Time Unit,Lead Time Demand|007,1,14,Days,9|B,0,3,Weeks,9"
    assert list(order(stock, lead=())[0]["lead_time"]) == [2, 3]
    assert "lead_time must be" in order("SKU,Qty,LT|007,1,-|B,0,2", lead=())[1].replace(
        "--lead-time", "lead_time"
    )


def test_a_named_column_of_orders_is_due_on_the_date_beside_it(order):
    stock = "SKU,On Hand,On Order,Due Date|007,1,5,2024-08-19|B,0,5,2025-06-01"
    assert list(order(stock, "--on-order", "On Order")[0]["position"]) == [6, 0]


def test_some_items_and_new_ones(order):
    stock = "SKU,On Hand|B,3|new,1"
    assert list(order(stock, "--items")[0].index) == ["B"]
    assert list(order(stock, "--items", "--new-items")[0]["position"]) == [3, 1]


def test_the_workbook_is_an_order_list(order):
    stock = "SKU,Description,Supplier,On Hand,Cost|007,=1+1,4711,0,2.5|B,608,4712,90,4"
    plain, _ = order(stock)
    order(stock, "-o", "orders.xlsx")
    sheet = pd.read_excel("orders.xlsx", engine="calamine", dtype=object)
    first = ["unique_id", "Description", "Supplier", "order", "unit_cost", "value"]
    amount = plain.loc["007", "order"]
    assert list(sheet.loc[0, first]) == ["007", "=1+1", "4711", amount, 2.5, 2.5 * amount]
    assert list(sheet)[:6] == first
    assert list(plain)[:2] == ["order", "position"]
    assert set(plain) < set(sheet)
    with zipfile.ZipFile("orders.xlsx") as book:
        assert b'formatCode="0.0%"' in book.read("xl/styles.xml")
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
