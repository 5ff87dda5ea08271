"""Every unit of a table is in the panel or in its account, and the reading can be repeated."""

import contextlib
import csv
import io
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories
from tests.reading.test_layouts import KNOWN, LAYOUTS, written
from tsbhb_pymc.cli import main
from tsbhb_pymc.cli.flags import READING_FLAGS, build_parser
from tsbhb_pymc.messages import Guess
from tsbhb_pymc.models.fit import record_of

INNOCENT = ["Sale", "Full Price", "Cash Sale", "Bank Transfer", "Card", "In Stock", "Promo"]
NAMES = ["AVG", "Mean", "Brightpaste Total", "Total Care", "Sale", "Planned", "Sum 41", "IN"]


def save(rows, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return str(path)


def quietly(path, **options):
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        return tb.read_panel(path, **options)


def by_flags(args):
    given = {name: getattr(args, name) for name in READING_FLAGS}
    return tb.read_panel(args.file, **{name: x for name, x in given.items() if x is not None})


def as_table(layout, seed):
    """A file's rows, its first row of sales, the columns of its quantities, and its options."""
    rows, _ = written(layout, KNOWN[0], np.random.default_rng([seed, LAYOUTS.index(layout)]))
    rows, first = [list(row) for row in rows], 2 if layout == "two rows" else 1
    header = rows[first - 1]
    measured = [header.index("Qty")] if "Qty" in header else range(1, len(header))
    if layout in ("rows", "two rows", "years"):
        measured = range(len(header) - (12 if layout == "years" else 24), len(header))
    options = {"id_col": ["Store", "Item"]} if layout == "stores" else {}
    return rows, first, list(measured), options


def units_of(rows, first, measured):
    return sum(float(row[k] or 0) for row in rows[first:] for k in measured)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_account_adds_up_and_the_printed_flags_repeat_the_reading(
    layout, seed, tmp_path, capsys
):
    rows, first, measured, options = as_table(layout, seed)
    rows[first + 2][measured[len(measured) // 2]] = -3
    if layout == "columns":
        rows = [[*row, "Total" if k < first else sum(row[1:])] for k, row in enumerate(rows)]
        measured.append(len(rows[0]) - 1)
    else:
        total = ["Total", *[""] * (len(rows[0]) - 1)]
        for k in measured:
            total[k] = units_of(rows, first, [k])
        rows.append(total)
    path = save(rows, tmp_path / "sales.csv")
    flags = [word for name in options.get("id_col", ()) for word in ("--id-col", name)]
    assert main(["read", path, *flags]) == 0
    panel = quietly(path, **options)
    assert panel.account["units"].sum() + panel.to_frame()["y"].sum() == units_of(
        rows, first, measured
    )
    assert {"returns"} < set(panel.account.index)

    args = build_parser().parse_args(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:])
    again = by_flags(args)
    pd.testing.assert_frame_equal(again.to_frame(), panel.to_frame())
    assert not any(isinstance(x, Guess) or "as the item" in x for x in again.notices)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", ["long", "log", "rows", "columns", "stores"])
def test_innocent_additions_change_no_other_item(layout, seed, tmp_path):
    rows, _, measured, options = as_table(layout, seed)
    rng = np.random.default_rng(seed)
    before = histories(quietly(save(rows, tmp_path / "a.csv"), **options))
    header, name, changed = rows[0], str(rng.choice(NAMES)), []
    if layout == "columns":
        changed.append([[*header, name], *([*row, rng.poisson(2)] for row in rows[1:])])
    else:
        item, labels = header.index("Item"), rng.choice(INNOCENT, 3, replace=False)
        copies = [list(row) for row in rows[1:] if row[item] == rows[1][item]]
        for row in copies:
            row[item] = name
        changed.append(rows + copies)
        changed.append([["Remark", *header], *([rng.choice(labels), *row] for row in rows[1:])])
    if layout in ("long", "log", "stores"):
        changed.append([*rows, [0 if k in measured else x for k, x in enumerate(rows[3])]])
    for other in changed:
        after = histories(quietly(save(other, tmp_path / "b.csv"), **options))
        assert {item: after[item] for item in before} == before


def ledger(out="OUT", into="IN", header="Direction", sign=1):
    days = pd.to_datetime(["2024-03-01", "2024-03-03", "2024-03-04", "2024-03-07"])
    sold = pd.DataFrame(
        {"Item": list("ABAB"), "Date": days, header: out, "Qty": sign * np.arange(1, 5)}
    )
    received = pd.DataFrame({"Item": list("AB"), "Date": days[1:3], header: into, "Qty": 40})
    return pd.concat([sold, received], ignore_index=True).sort_values("Date", ignore_index=True)


DEMAND = {"A": [1, 0, 0, 3, 0, 0, 0], "B": [2, 0, 0, 0, 4]}


@pytest.mark.parametrize(
    "labels", [("OUT", "IN", "Direction"), ("Sale", "Return", "Type"), ("Actual", "Forecast", "x")]
)
def test_plain_labels_on_both_sides_choose_the_rows(labels):
    with pytest.warns(tb.FitWarning, match=re.escape(f"where={{'{labels[2]}': '{labels[0]}'}}")):
        panel = tb.Panel.from_frame(ledger(*labels))
    assert histories(panel) == DEMAND
    assert panel.account[["rows", "units"]].to_numpy().tolist() == [[2, 80]]


@pytest.mark.parametrize(
    "table",
    [
        ledger(261, 101, "Movement Type"),
        ledger("Order", "Receipt", "Kind"),
        ledger("Till", "Goods Receipt", "Transaction Type"),
        ledger("Issue", "Receipt", "Type", sign=-1),
        ledger("Out", "In", "Flag"),
    ],
)
def test_a_doubtful_column_is_spoken_of_and_its_advice_can_be_pasted(table, tmp_path, capsys):
    table.to_csv(path := tmp_path / "ledger.csv", index=False)
    main(["read", str(path)])
    advice = re.search(r"--where ('[^']+'|[^\s.]+)|--negate", capsys.readouterr().err)[0]
    args = build_parser().parse_args(["read", str(path), *shlex.split(advice)])
    assert histories(by_flags(args)) == DEMAND


def test_where_takes_lists_and_numbers_and_names_what_matches_nothing():
    table = ledger(261, 101, "Movement Type")
    assert tb.Panel.from_frame(table, where={"movement type": ["261", 101]}).account.empty
    with pytest.raises(tb.InputError, match="No row has '262' under 'Movement Type'"):
        tb.Panel.from_frame(table, where={"Movement Type": 262})
    with pytest.warns(tb.FitWarning, match="No row has '601'"):
        tb.Panel.from_frame(table, where={"Movement Type": [261, 601]})
    with pytest.raises(tb.InputError, match="must map columns"):
        tb.Panel.from_frame(table, where="Type=Issue")


@pytest.mark.parametrize(
    ("sign", "options"),
    [(1, {"where": {"Mvt": 261}}), (-1, {"negate": True})],
    ids=["where", "negate"],
)
def test_the_options_and_the_account_hold_for_saved_fits_and_updates(sign, options, tmp_path):
    table = ledger(261, 101, "Mvt", sign)
    tb.TSBHB("global").fit(tb.Panel.from_frame(table, **options)).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc").update(table.assign(Date=table["Date"] + pd.offsets.Day(7)))
    assert fit.panel.to_frame()["y"].sum() == 20
    assert fit.panel.account["units"].tolist() == [160 * sign]
    as_read = pd.DataFrame({"unique_id": ["A"], "ds": pd.to_datetime(["2024-03-15"]), "y": [5]})
    assert fit.update(as_read).panel.to_frame()["y"].sum() == 25


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (ledger(261, 101, "Mvt"), {"where": {"Mvt": 261}}),
        (ledger(261, 101, "Mvt", -1), {"negate": True}),
        (ledger(), {}),
        (ledger().assign(Group="x").set_index("Item"), {"where": {"Direction": "out"}}),
    ],
)
def test_dask_reads_a_ledger_and_an_index_as_pandas_does(table, options):
    dd = pytest.importorskip("dask.dataframe")
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        frames = table, dd.from_pandas(table, npartitions=2, sort=False)
        plain, lazy = (tb.TSBHB("global").fit(tb.Panel.from_frame(x, **options)) for x in frames)
    np.testing.assert_allclose(lazy.items["mean"], plain.items["mean"])
    pd.testing.assert_frame_equal(record_of(lazy).latest.account, plain.panel.account)


GRID = "Item,2024-01,2024-02,2024-03|A,0,3,1|B,2,0,5|C,4,7,1|"


def read(text, **options):
    return tb.read_panel(io.StringIO(text.replace("|", "\n")), **options)


@pytest.mark.parametrize(
    ("last", "n_items", "said"),
    [
        ("Total,6,10,7|Cumulative,6,16,23", 3, None),
        ("Average,2,3.3,2.3", 3, None),
        ("AVG,1,0,0", 4, "not the sum of the other rows, so it was kept"),
        ("D,6,10,7", 4, "is the sum of the others, but was kept"),
        ("Brightpaste Total,,,", 4, None),
    ],
)
def test_a_row_goes_on_two_signs_and_stays_on_one(last, n_items, said):
    with pytest.warns(tb.FitWarning, match=said) if said else contextlib.nullcontext():
        assert read(GRID + last).n_items == n_items


def test_keep_totals_keeps_rows_and_columns():
    assert read(GRID + "Total,6,10,7", keep_totals=True).n_items == 4
    columns = "Date,A,B,Monthly Total|2024-01-01,1,2,3|2024-02-01,0,4,4|2024-03-01,5,0,5"
    assert read(columns).account.loc["total columns", "units"] == 12
    assert read(columns, keep_totals=True).n_items == 3
    with pytest.raises(tb.InputError, match="keep_totals=True if it is an item"):
        read(GRID + "Total units,6,10,6")


def test_a_column_that_looks_like_a_period_or_the_quantity_is_named():
    text = "Item,2024-01,2024-02,2024-03,{}|A,0,3,1,2|B,2,0,5,1"
    for header in ("This Month", "Apr 2024 MTD"):
        with pytest.raises(tb.InputError, match=header):
            read(text.format(header))
    with pytest.warns(tb.FitWarning, match="'latest'. If that is a period"):
        read(text.format("latest"))
    with pytest.warns(tb.FitWarning, match="'Qty Shipped'. If that is the quantity"):
        read("Item,Date,Qty,Qty Shipped|A,2024-01-01,3,2|A,2024-01-02,4,4")


def test_other_commands_give_one_line_and_the_report_a_table(tmp_path, capsys):
    ledger().to_csv(path := tmp_path / "ledger.csv", index=False)
    assert main(["fit", str(path), "--where", "Direction=OUT"]) == 0
    assert "Units left out: 80 in rows of another Direction." in capsys.readouterr().err
    fit = tb.TSBHB("global").fit(tb.read_panel(path, where={"Direction": "OUT"}))
    assert "rows of another Direction" in tb.criticize(fit).to_html()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Created On,Material,Order Quantity|2024-03-01,A,2|2024-03-02,A,1", {}, [2, 1]),
        ("Date,Item,Quantity|2024-03-01,A,2 Nos|2024-03-02,A,1 Nos", {}, [2, 1]),
        ("Date,Item,Pcs,Sales|2024-03-01,A,2,24.5|2024-03-02,A,1,12", {}, [2, 1]),
        ("Item,latest,last -1,last -2|A,1,5,0|B,1,0,4", {}, [0, 5, 1]),
        ("Material,1 PER,2 PER,3 PER|A,0,3,1|B,2,0,4", {}, [0, 3, 1]),
        ("ID,Product,2024-01,2024-02|101,A,0,3|102,B,2,0", {}, [0, 3]),
        ("Item,Qty 2024-01,Qty 2024-02,Sales 2024-01,Sales 2024-02|A,1,3,10,30", {}, [1, 3]),
        ("Item,Week,Day,Qty|A,1,1,1|A,1,2,2|A,2,1,3|A,2,2,4", {"time_col": "Day"}, [1, 2, 3, 4]),
        (
            "Date,Name,Item Description,Qty|2024-03-01,X,A,2|2024-03-01,X,B,1|2024-03-02,Y,A,3",
            {},
            [2, 3],
        ),
        (
            "Item,Date,Qty In,Qty Out|A,2024-03-01,,2|A,2024-03-02,40,|A,2024-03-04,,1",
            {"target_col": "Qty Out"},
            [2, 0, 0, 1],
        ),
    ],
)
def test_headers_and_cells_as_exports_write_them(text, options, expected):
    assert histories(read(text, **options))["A"] == expected


def test_lines_of_no_item_are_left_out_but_a_lost_id_is_refused():
    text = "Date,SKU,Description,Qty|2024-03-01,A,Bolt,2|2024-03-01,,{},1|2024-03-02,A,Bolt,3"
    with pytest.warns(tb.FitWarning, match="1 line without an id: 'Delivery'"):
        assert read(text.format("Delivery")).account["units"].tolist() == [1]
    with pytest.raises(tb.InputError, match="where an id should"):
        read(text.format("Bolt"))


def test_headers_in_an_unknown_language_are_not_one_period():
    with pytest.raises(tb.InputError, match="words that are not known"):
        read("Towar,Styczeń 2024,Luty 2024,Kwiecień 2024|A,0,3,1|B,2,0,4")


@pytest.mark.parametrize("kind", ["short week", "two weekdays"])
def test_weeks_that_are_not_quite_even_are_not_days(kind):
    years = [pd.date_range(f"{year}-01-01", f"{year}-12-31", freq="7D") for year in (2022, 2023)]
    dates = [years[0].append(years[1])] * 2
    if kind == "two weekdays":
        dates = [
            pd.date_range(first, periods=105, freq="7D") for first in ("2022-01-02", "2022-01-03")
        ]
    frame = pd.concat(pd.DataFrame({"unique_id": k, "ds": x, "y": 2}) for k, x in enumerate(dates))
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        found = tb.Panel.from_frame(frame).to_frame()
    assert (len(found), found["y"].sum(), found["y"].min()) == (210, 2 * len(frame), 2)


@pytest.mark.parametrize(
    "labels", [("Shipped", "Received", "Status"), ("Purchase", "Gift", "Event")]
)
def test_what_a_customer_does_is_no_receipt(labels):
    assert tb.Panel.from_frame(ledger(*labels)).to_frame()["y"].sum() == 90


@pytest.mark.parametrize("odd", [None, "Sample"])
def test_one_row_of_an_unknown_kind_among_many_is_not_dropped_on_a_guess(odd):
    table = pd.concat([ledger("Sale", "Receipt", "Type")] * 3001, ignore_index=True)
    table.loc[9001, "Type"] = odd
    with pytest.raises(tb.InputError, match="rows of different kinds"):
        tb.Panel.from_frame(table)
