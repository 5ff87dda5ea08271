"""Every unit of a table is in the panel or in its account, and the reading can be repeated."""

import contextlib
import csv
import io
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
    for header in ("This Month", "Apr 2024 MTD", "Apr MTD", "April"):
        with pytest.raises(tb.InputError, match=header):
            read(text.format(header))
    with pytest.warns(tb.FitWarning, match="'latest'. If that is a period"):
        read(text.format("latest"))
    with pytest.warns(tb.FitWarning, match="'Qty Shipped'. If that is the quantity"):
        read("Item,Date,Qty,Qty Shipped|A,2024-01-01,3,2|A,2024-01-02,4,4")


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
    "rows",
    [
        "Bolts,2,3,6|A,0,3,1|B,2,0,5|Nuts,5,7,3|C,4,7,1|D,1,0,2|Grand Total,7,10,9",
        "Total,7,10,9|Bolts Total,2,3,6|A,0,3,1|B,2,0,5|Nuts Total,5,7,3|C,4,7,1|D,1,0,2",
        "A,0,3,1|B,2,0,5|C,4,7,1|D,1,0,2|Yhteensä,7,10,9",
    ],
)
def test_pivots_with_totals_above_below_or_in_another_language(rows):
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        panel = read(f"Item,2024-01,2024-02,2024-03|{rows}")
    assert list(panel.ids) == list("ABCD")


def test_a_twin_is_no_total_and_a_row_below_the_total_is_named():
    with pytest.warns(tb.FitWarning, match="kept as an item"):
        assert read(GRID.replace("B,2,0,5", "Brightpaste Total,0,3,1")).n_items == 3
    with pytest.warns(tb.FitWarning, match="'Last year' as items, though"):
        read(GRID + "Total,6,10,7|Last year,5,9,9")


def test_a_tills_daily_subtotals_are_no_item():
    first = "2024-03-01,A,2|2024-03-01,B,1|2024-03-01,Day total,3"
    panel = read(f"Date,Item,Qty|{first}|2024-03-03,A,4|2024-03-03,Day total,4")
    assert (list(panel.ids), panel.account["units"].tolist()) == (["A", "B"], [7])


def test_an_unknown_column_after_the_periods_is_in_the_account():
    with pytest.warns(tb.FitWarning, match="'lfd. Monat'"):
        panel = read("Item,2024-01,2024-02,2024-03,lfd. Monat|A,0,3,1,2|B,2,0,5,1")
    assert panel.account["units"].tolist() == [3]


def test_weeks_that_are_split_at_each_months_start_are_weeks():
    dates = pd.date_range("2024-01-01", "2024-06-30", freq="7D")
    dates = dates.union(pd.date_range("2024-01-01", "2024-06-01", freq="MS"))
    frame = pd.concat(pd.DataFrame({"unique_id": k, "ds": dates, "y": 2}) for k in "AB")
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        found = tb.Panel.from_frame(frame).to_frame()
    assert (found["ds"].nunique(), found["y"].sum()) == (26, 2 * len(frame))


def test_the_flags_repeat_a_week_without_sundays(tmp_path, capsys):
    dates = pd.bdate_range("2024-01-01", periods=36, freq="C", weekmask="1111110")
    frame = pd.DataFrame({"Item": "A", "Date": dates, "Qty": np.arange(36) % 3})
    frame.to_csv(path := tmp_path / "sales.csv", index=False)
    main(["read", str(path)])
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
