"""Tables that invite a wrong reading: each is read right, or refused, or read with a warning."""

import io

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long

pytestmark = pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")


def read(text, **options):
    return tb.read_panel(io.StringIO(text.replace("|", "\n")), **options)


AB = {"A": [1, 0, 3], "B": [0, 2, 5]}
LOG = {"A": [1, 0, 3], "B": [2, 5]}


def lines(header, pattern):
    """The sales of `LOG`, a line each."""
    sales = [("A", 1, 1), ("B", 2, 2), ("A", 3, 2), ("B", 3, 5), ("A", 3, 1)]
    rows = [
        pattern.format(item=item, date=f"2024-05-0{day}", n=n, k=900 + k, money=n * price)
        for k, (item, day, n) in enumerate(sales)
        for price in [{"A": 2.5, "B": 4.25}[item]]
    ]
    return "|".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Part,Day,Available Units,Sold", "{item},{date},{k},{n}"),
        ("Part,Release Date,Day,Qty", "{item},2020-01-01,{date},{n}"),
        ("Part,Listing Date,Day,Qty", "{item},2020-01-01,{date},{n}"),
        ("Part,Day,Qty,Cost1,Cost2,Cost3", "{item},{date},{n},1,2,3"),
        ("id,date,item_nbr,unit_sales", "{k},{date},{item},{n}"),
        ("ItemKey,ClientKey,ShipDate,ShipQuantity", "{item},{k},{date},{n}"),
        ("Item,Date,Units,Quantity", "{item},{date},kg,{n}"),
        ("Codice Articolo,Data,Quantità,Prezzo", "{item},{date},{n},{money}"),
        ("Part,Date,Sold,Qty Received", "{item},{date},{n},{k}"),
        ("Date,Sold-to Party,Material,Qty Billed", "{date},{k},{item},{n}"),
        ("Stock No,Description,Date,Qty", "{item},same,{date},{n}"),
        ("Part,Date,Stock Used", "{item},{date},{n}"),
        ("Vara,Tidpunkt,Mängd", "{item},{date},{n}"),
    ],
)
def test_columns_are_chosen_by_what_they_hold(header, pattern):
    assert histories(read(lines(header, pattern))) == LOG


def test_a_log_without_a_header_keeps_its_first_line():
    assert histories(read(lines("", "{item},{date},{n}")[1:])) == LOG
    with pytest.raises(tb.InputError, match="is no header"):
        tb.Panel.from_frame(pd.read_csv(io.StringIO("A,2024-05-01,1\nA,2024-05-02,1")))


@pytest.mark.parametrize(
    "text",
    [
        "Part,Week -3,Week -2,Week -1|A,1,0,3|B,0,2,5",
        "Part,Month-3,Month-2,Month-1|A,1,0,3|B,0,2,5",
        "Part,Week-1,Week-2,Week-3|A,1,0,3|B,0,2,5",
        "Part,This month,M-1,M-2|A,3,0,1|B,5,2,0",
        "Part,Last month,2 months ago,3 months ago|A,3,0,1|B,5,2,0",
        "Part,Launch Date,Qty,2024-01,2024-02,2024-03|A,2020-01-01,9,1,0,3|B,2021-01-01,9,0,2,5",
        "Part,Since,P1,P2,P3|A,2020-01-01,1,0,3|B,2021-01-01,0,2,5",
        ",1,2,3,cost|A,1,0,3,2.5|B,0,2,5,2.5",
        "Day,A,B,Total|2024-01-01,1,0,1|2024-01-02,0,2,2|2024-01-03,3,5,8|Total,4,7,11",
        "Year,Month,A,B|2023,12,1,0|2024,1,0,2|2024,2,3,5",
        "Week,A,B|1,1,0|2,0,2|3,3,5",
        "Part,Year,Q1,Q2,Q3,Q4|A,2023,,,1,0|A,2024,3,,,|B,2023,,,0,2|B,2024,5,,,",
        ",2023,,2023 Total,2024|Row Labels,Nov,Dec,,Jan|A,1,0,1,3|B,0,2,2,5",
        ",2023,2023,2024|,Qtr4,Qtr4,Qtr1|Part,Nov,Dec,Jan|A,1,0,3|B,0,2,5",
        ",qty,qty,qty|date,2024-01,2024-02,2024-03|sku,,,|A,1,0,3|B,0,2,5",
        "Part,2024-01,2024-02,2024-03|A,1,–,3|Part,2024-01,2024-02,2024-03|B,-,2,5||Page 1 of 1",
        "Part,2024-01,2024-02,2024-03|A,1,0,3|B,0,2,5|Run by: Sam at noon",
        "Kind,Part,2024-01,2024-02,2024-03|x,A,1,0,3|,B,0,2,5|x Total,,1,2,8",
        "Part,sales_2024_01,sales_2024_02,sales_2024_03|A,1,0,3|B,0,2,5",
        "Part,Jan-24 Qty,Jan-24 Value,Feb-24 Qty,Mar-24 Qty|A,1,9,0,3|B,0,0,2,5",
        "Part,Months Ago,Qty|A,3,1|A,2,0|A,1,3|B,3,0|B,2,2|B,1,5",
        "Part,Yr,Mo,Qty|A,2023,12,1|A,2024,1,0|A,2024,2,3|B,2023,12,0|B,2024,1,2|B,2024,2,5",
        "Date,A,B,Promo,Note|2024-01-01,1,0,1,|2024-01-02,0,2,0,late|2024-01-03,3,5,0,",
        ",qty,|sku,A,B|date,,|2024-01-01,1,0|2024-01-02,0,2|2024-01-03,3,5",
        "Part,1,2,3|A,1,0,3|B,0,2,5|Total,1,2,8|Average,0.5,1,4",
        "Part,2023-H1,2023-H2,2024-H1|A,1,0,3|B,0,2,5",
    ],
)
def test_grids(text):
    assert histories(read(text)) == AB


@pytest.mark.parametrize(
    "text",
    [
        "Part,Date,Qty|A,2024-05-01,1|,2024-05-03,3|A Total,,4|B,2024-05-02,2|,2024-05-03,5",
        "Part,Date,Qty|A,,4|,2024-05-01,1|,2024-05-03,3|B,,7|,2024-05-02,2|,2024-05-03,5",
        "Part,Date,Qty|A,,|,2024-05-01,1|,2024-05-03,3|B,,|,2024-05-02,2|,2024-05-03,5",
        "Part,Date,Qty|A,2024-05-01,1|A,2024-05-03,3|A,,4|B,2024-05-02,2|B,2024-05-03,5|B,,7|,,11",
        "Date,Part,Qty|2024-05-01,A,1|2024-05-02,B,2|2024-05-03,A,3|,B,5|(4 rows affected)",
        "Day,Part,Qty|1,A,1|1,Total,1|2,B,2|2,Total,2|3,A,3|3,B,5|3,Total,8",
        "Year,Month,Day,Part,Qty|2024,5,1,A,1|2024,5,2,B,2|2024,5,3,A,3|2024,5,3,B,5",
    ],
)
def test_lines_among_subtotals_and_unrepeated_labels(text):
    assert histories(read(text)) == LOG


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("Bill,Date,Part", "{k},{date},{item}"), "count_lines=True"),
        (lines("Date,Part", "{date},{item}"), "count_lines=True"),
        (lines("Part,Date,Sales,Picked", "{item},{date},{money},{n}"), "'Sales', 'Picked'"),
        (lines("Part,Date,Stock Qty", "{item},{date},{n}"), "target_col="),
        ("Part,Date,Qty|A,2024-05-01,1|,2024-05-02,2|B,2024-05-02,1|A,2024-05-03,1", "an empty"),
        ("Part,Date,Qty|A,2024-05-01,1|A,,7|A,2024-05-03,1", "where a date|not a date"),
        (lines("Part,Date,Sold,Odd Qty", "{item},{date},{n},{k}"), "'Odd Qty', 'Sold'"),
        (lines("Part,Given,Expiry Date,Qty", "{item},{date},2030-01-0{n},{n}"), "time_col="),
        (lines("Date,Sales Order,Part", "{date},{k},{item}"), "count_lines=True"),
        ("Part,Fiscal Year,Month,Qty|A,2023,Nov,1|A,2023,Dec,1|A,2023,Jan,1", "New Year falls"),
        ("Part,Week,Qty|A,51,1|A,52,1|A,1,1", "in a later year"),
        ("Part,Week,Day,Qty|A,1,1,1|A,1,2,2|A,2,1,3|A,2,2,4", "each hold a part of the date"),
        (",Actual,Actual,Forecast|Part,Jan-24,Feb-24,Mar-24|A,1,0,9", "from 'Mar-24' stand under"),
        ("Part,Jan,Feb,Mar|A,1,2,3", "have no year"),
        ("Part,M-2,M-1,M+1|A,1,2,3", "lies in the future"),
        ("Part,1,2,3|A,1,2,3|Part,4,5,6|A,1,2,3", "second table"),
        ("5,6,7|0,2,0|3,0,0", "no column names the items"),
        ("Dag,Myyty,Hinta|2024-01-01,1,2.5|2024-01-02,0,2.5", "are items, or numbers of one"),
        ("Part,Row,2024-01,2024-02|A,Budget,1,2|A,Forecast,3,4", "'Row' has rows of different"),
        ("Part,Year,Week,Qty|A,2023,52,1|A,2023,53,1|A,2024,1,1", "not an ISO week"),
        ("Part,Year,Week,Qty|A,2023,0,1|A,2023,1,1", "not an ISO week"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(tb.InputError, match=message):
        read(text)


def test_lines_are_counted_now_and_in_updates():
    panel = read(lines("Bill,Date,Part", "{k},{date},{item}"), count_lines=True)
    assert histories(panel) == {"A": [1, 0, 2], "B": [1, 1]}
    later = pd.DataFrame({"Bill": [1, 2], "Date": "2024-05-04", "Part": "A"})
    assert histories(tb.TSBHB().fit(panel).update(later).panel)["A"] == [1, 0, 2, 2]


def test_a_pivots_blanks():
    text = "Part,2024-01,2024-02,2024-03|A,1,,3|B,,2,5"
    with pytest.warns(tb.FitWarning, match='33% of the cells are blank.*blanks="zero"'):
        assert histories(read(text)) == {"A": [1, None, 3], "B": [2, 5]}
    assert histories(read(text, blanks="zero")) == AB


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("Part,1,2,3|A,1,-,3|B,0,2,5", "also writes 0", AB),
        ("Part,Type,1,2,3|A,Plan,9,9,9|A,Sales,1,0,3|B,Plan,9,9,9|B,Sales,0,2,5", "'Type' is", AB),
        ("Part,Zone,1,2,3|A,N,1,0,0|A,S,0,0,3|B,N,0,2,5", r"id_col=\['Zone', 'Part'\]", AB),
        ("Part,1,2,3|A,1,0,0|A,0,0,3|B,0,2,5", "1 row repeating an item", AB),
        (lines("Part,Date,Qty,Depot", "{item},{date},{n},{k}"), "over 'Depot'", LOG),
        ("Part,t,Qty|A,1,9|A,2,-1|A,3,-2", "stock ledger", {"A": [9, 0, 0]}),
        ("Part,t,Type,Qty|A,1,Sale,1|A,2,Purchase,50|A,2,Sale,2", "not 'Purchase'", {"A": [1, 2]}),
        ("Part,FY,Month,Qty|A,2023,1,1|A,2023,2,2", "for the calendar year", {"A": [1, 2]}),
        ("Part,Year,Nov,Dec,Jan|A,2023,1,0,3|B,2023,0,2,5", "in which its row begins", AB),
    ],
)
def test_what_may_not_be_meant_is_a_warning(text, message, expected):
    with pytest.warns(tb.FitWarning, match=message):
        assert histories(read(text)) == expected


@pytest.mark.parametrize("keep", ["y >= 0", "y > 0"])
def test_a_table_loaded_twice(keep):
    once = long(AB).query(keep)
    with pytest.warns(tb.FitWarning, match="repeating an item and a date.*loaded twice"):
        tb.Panel.from_frame(pd.concat([once, once]))


@pytest.mark.parametrize("step", [1, -1])
def test_subtotals_are_found_by_adding_up(step):
    a, b, c, d = np.random.default_rng(0).poisson(2, (4, 6))
    rows = {"all of it": a + b + c + d, "x": a + b, "A": a, "B": b, "y": c + d, "C": c, "D": d}
    with pytest.warns(tb.FitWarning, match="Skipped 3 rows as subtotals"):
        panel = tb.Panel.from_frame(pd.DataFrame(rows).T[::step])
    assert list(panel.ids) == list("ABCD")


def test_items_that_only_happen_to_add_up_are_kept():
    assert read("Part,1,2,3|A,1,2,1|B,2,4,2|C,3,6,3").n_items == 3
    assert read("Part,1,2,3|A,1,0,0|B,0,1,0|C,1,1,0").n_items == 3


def test_the_summary_gives_the_units():
    assert repr(read("Part,1,2,3|A,1000,0,3.5|B,0,,250")).endswith("1,253.5 units in all")


def test_pandas_shapes():
    series = long(AB).set_index(["unique_id", "ds"])["y"]
    grid = series.unstack()
    shapes = [series, series.rename_axis([None, None]).rename(None), grid, grid.T]
    shapes += [x.rename_axis(index=None, columns=None) for x in (grid, grid.T)]
    shapes += [series.to_frame().unstack(), series.to_frame().unstack(0)]
    shapes.append(series.to_frame().unstack().reset_index())
    for shape in shapes:
        assert histories(tb.Panel.from_frame(shape)) == AB
    assert histories(tb.Panel.from_frame(series["A"].rename_axis(None))) == {"y": AB["A"]}


def test_a_products_name_may_hold_any_word():
    panel = read("Date,Day Cream,Total Care,Soap|2024-01-01,1,0,2|2024-01-02,3,1,0")
    assert list(panel.ids) == ["Day Cream", "Soap", "Total Care"]


def test_a_flag_does_not_split_one_series():
    frame = pd.DataFrame({"ds": range(5), "y": [1, 5, 0, 6, 2], "x": [0, 1, 0, 1, 0]})
    assert histories(tb.Panel.from_frame(frame)) == {"y": [1, 5, 0, 6, 2]}


def test_index_levels_of_one_name():
    series = long(AB).set_index(["unique_id", "ds"])["y"].rename_axis(["x", "x"])
    with pytest.raises(tb.InputError, match="share a name"):
        tb.Panel.from_frame(series)
