"""A file as people save it reads like the clean one, or is refused."""

import csv
import io
import zipfile
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsbhb_pymc as tb
from tests.builders import histories, long, read_text

IDS = ["007", "7", "NA", "Zoë", "a,b", 'x "y"', "=1+1", "85123A", "85123a"]


def serial(date):
    return str((date - pd.Timestamp("1899-12-30")).days)


DAYS = [
    *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y"],
    *["%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%d 14:30", "%m/%d/%Y 2:30 PM", "%Y-%m-%dT00:00:00Z"],
    *["%Y-%m-%dT23:30:00-05:00", serial],
]
SPELLINGS = [
    *(("D", spelling) for spelling in DAYS),
    *(("W-MON", s) for s in ["%G-W%V", "%GW%V", "Week %V %G", "KW %V/%G", "%G%V", "%d %b %Y"]),
    *(("MS", s) for s in ["%Y-%m", "%m/%Y", "%b%y", "%b-%y", "%B %Y", "%Y%m", "%YM%m", "%d/%m/%Y"]),
    ("QS", lambda date: f"{date.year}Q{date.quarter}"),
    ("QS", lambda date: f"Q{date.quarter} {date.year}"),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
# The separator of cells, the decimal mark and the thousands separator.
MARKS = [
    (",", ".", ""),
    (",", ".", ","),
    (";", ",", "."),
    (";", ",", " "),
    ("\t", ".", "'"),
    ("|", ",", ""),
]


@st.composite
def saved(draw):
    """A random panel, and its rows as someone might lay them out."""
    rng = np.random.default_rng(draw(st.integers(0, 2**20)))
    freq, spelling = draw(st.sampled_from(SPELLINGS))
    ids = [str(item) for item in rng.permutation(IDS)[: draw(st.integers(2, 6))]]
    dates = pd.date_range("2023-12-20", periods=draw(st.sampled_from([20, 60])), freq=freq)
    grid = rng.choice([0, 0, 0, 1, 12, 2.5, 1200, 1234567.25, np.nan], (len(ids), len(dates)))
    grid[:, 0] = 2.5
    clean = long(dict(zip(ids, grid, strict=True)), start=dates[0], freq=freq)
    order = slice(None, None, draw(st.sampled_from([1, -1])))
    labels = [spelling(d) if callable(spelling) else d.strftime(spelling) for d in dates][order]
    grid, case = grid[:, order], draw(st.sampled_from([str.upper, str.title, " {} ".format]))
    if draw(st.booleans()):
        rows = [[case("item no"), *labels, "Total"]]
        rows += [[item, *values, np.nansum(values)] for item, values in zip(ids, grid, strict=True)]
        total = ["Total", *np.nansum(grid, axis=0), np.nansum(grid)]
    else:
        rows = [[case("sku"), case("date"), case("quantity")]]
        rows += [
            [item, label, grid[i, t]]
            for t, label in enumerate(labels)
            for i, item in enumerate(ids)
        ]
        total = ["Grand total", "", np.nansum(grid)]
    if draw(st.booleans()):
        rows.append(total)
    if draw(st.booleans()):
        rows = [["Sales report, all sites"], [], *rows[:2], [], *rows[2:], []]
    return clean, rows


def as_text(rows, marks):
    separator, decimal, thousands = marks

    def cell(value):
        if isinstance(value, str) or np.isnan(value):
            return value if isinstance(value, str) else ""
        return f"{value:,.2f}".removesuffix(".00").translate({44: thousands, 46: decimal})

    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([map(cell, row) for row in rows])
    return text.getvalue()


def assert_reads_as(source, clean):
    found, expected = tb.read_panel(source).to_frame(), tb.Panel.from_frame(clean).to_frame()
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.slow
@settings(max_examples=250)
@given(saved(), st.sampled_from(MARKS), st.sampled_from(ENCODINGS))
def test_text_in_any_spelling_reads_back(table, marks, encoding):
    clean, rows = table
    assert_reads_as(io.BytesIO(as_text(rows, marks).encode(encoding)), clean)


def workbook(rows, engine="xlsxwriter"):
    file = io.BytesIO()
    options = {"options": {"strings_to_formulas": False}} if engine == "xlsxwriter" else {}
    with pd.ExcelWriter(file, engine=engine, engine_kwargs=options) as writer:
        pd.DataFrame(zip_longest(*rows)).T.to_excel(writer, header=False, index=False)
    return file.getvalue()


@pytest.mark.slow
@given(saved(), st.sampled_from(["xlsxwriter", "odf"]))
def test_a_workbook_in_any_spelling_reads_back(table, engine):
    clean, rows = table
    assert_reads_as(io.BytesIO(workbook(rows, engine)), clean)


def mangled(data, rng):
    data = bytearray(data)
    for at in rng.integers(len(data), size=rng.integers(1, 6)):
        junk = rng.choice(
            [b'"', b",", b";", b"\n", b"\r", b"\xff", b"-", b"9", b"99999999999", b"e", b" "]
        )
        data[at : at + rng.choice([0, 1, 1, 30])] = bytes(junk)
    return bytes(data[: rng.integers(len(data))] if rng.random() < 0.2 else data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@settings(max_examples=400)
@given(
    saved(),
    st.sampled_from(MARKS),
    st.sampled_from(["text"] * 4 + ["xlsx", "parquet"]),
    st.integers(0, 2**20),
)
def test_a_mangled_file_gives_a_forecast_or_our_own_error(table, marks, kind, seed):
    (clean, rows), rng = table, np.random.default_rng(seed)
    if kind == "xlsx":  # mangled inside, or the archive's checksum would catch everything
        whole, file = zipfile.ZipFile(io.BytesIO(workbook(rows))), io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for name in whole.namelist():
                archive.writestr(
                    name, mangled(whole.read(name), rng) if "sheet1" in name else whole.read(name)
                )
        data = file.getvalue()
    else:
        data = mangled(
            clean.to_parquet() if kind == "parquet" else as_text(rows, marks).encode(), rng
        )
    try:
        forecast = tb.TSBHB().fit(tb.read_panel(io.BytesIO(data))).forecast(1)
    except tb.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert forecast["TSBHB"].notna().all()


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        (
            "sku,date,qty\nA,01/02/2024,1\nA,02/02/2024,2",
            "dayfirst=True",
            {"dayfirst": True},
            [1, 2],
        ),
        (
            "sku;date;qty\nA;2024-01-01;1.234",
            "1.234 or 1234. Set decimal=",
            {"decimal": ","},
            [1234],
        ),
        (
            "sku,date,qty\nA,24-01-05,1\nA,24-01-06,2",
            "date_format=",
            {"date_format": "%y-%m-%d"},
            [1, 2],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    tmp_path, text, message, option, expected
):
    with pytest.raises(tb.InputError, match=message):
        read_text(tmp_path, text)
    assert histories(read_text(tmp_path, text, **option)) == {"A": expected}


def test_code_pages_are_not_guessed_beyond_western_europe(tmp_path):
    text = "sku,date,qty\nБолт,2024-01-01,1"
    with pytest.raises(tb.InputError, match="Set encoding="):
        read_text(tmp_path, text, "cp1251")
    assert list(read_text(tmp_path, text, "cp1251", encoding="cp1251").ids) == ["Болт"]


def test_a_total_that_does_not_add_up_is_not_dropped_in_silence(tmp_path):
    with pytest.raises(tb.InputError, match="Row 4 is called 'Total'"):
        read_text(tmp_path, "sku,2024-01,2024-02\nA,1,2\nB,3,4\nTotal,9,9")
    assert read_text(tmp_path, "sku,2024-01,2024-02\nA,1,2\nTotal care kit,9,9").n_items == 2


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        pd.DataFrame({"Notes": ["see overleaf"]}).to_excel(writer, sheet_name="About")
        for name, series in [("North", {7: [1, 2]}), ("South", {8: [3, 0]})]:
            long(series).to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(tb.InputError, match="sheet= to one of 'North', 'South'"):
        tb.read_panel(path)
    assert histories(tb.read_panel(path, sheet="south")) == {"8": [3, 0]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sku,year,month,qty|A,2022,12,1|A,2023,1,2|A,2023,2,3", [1, 2, 3]),
        ("sku,Year,Month,qty|A,2022,Dec,1|A,2023,Jan,2|A,2023,Feb,3", [1, 2, 3]),
        ("sku,year,week,qty|A,2022,52,1|A,2023,1,2|A,2023,2,3", [1, 2, 3]),
        ("Item,Document Date,Month,Qty|A,2024-01-30,1,1|A,2024-01-31,1,2", [1, 2]),
        ("sku,2024-02,2024-03,Q1 2024,2024-04,Q2,2024|A,1,2,3,4,4,7", [1, 2, 4]),
        ("Item Number,Ship Date,Qty Shipped,Sales|A,2024-01-01,1,19.99", [1]),
        ('sku,date,qty,price|A,2024-01-01,1.234,"2,50"', [1234]),
        ("sku,M-3,M-2,M-1|A,1,2,3", [1, 2, 3]),
        ("sku,date,qty|A,2023.09,1|A,2023.1,2|A,2023.11,3", [1, 2, 3]),
        ("Row Labels,Qty 2024-01,Qty 2024-02|A,1,2|Gesamtergebnis,1,2", [1, 2]),
        ("sku,year,qty|A,2021/22,1|A,2022/23,2", [1, 2]),
        ("sku,date,qty|A,2024-02-29,1|A,2024-03-29,2|A,2024-04-30,3|A,2024-05-31,4", [1, 2, 3, 4]),
        ("Report,Sales,2024|sku,date,qty|A,2024-01-01,1", [1]),
        ("sku,Unit,date,Unit,qty|A,kg,2024-01-01,kg,1", [1]),
    ],
)
def test_layouts_that_invite_a_misreading(tmp_path, text, expected):
    assert histories(read_text(tmp_path, text.replace("|", "\n"))) == {"A": expected}


MONDAYS = ["01-01", "01-08", "01-16", "01-22", "01-29", "02-05"]  # one moved for a holiday


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sku,fiscal year,period,qty|A,2022,1,1|A,2023,1,2", "count within each 'fiscal year'"),
        ("id,product name,date,qty|1,A,2024-01-01,1|2,A,2024-01-02,1", "id_col="),
        ("sku;period;qty|A;01.2024;1.200|A;02.2024;5", "decimal="),
        ("sku,01-Jan,02-Jan,03-Jan|A,1,2,3", "without its year"),
        ("sku,W51,W52,W1|A,1,2,3", "'W1' breaks the order"),
        ("sku,date,qty|A,2312,1|A,2401,2", "date_format="),
        ("sku,Jan-24,Feb-24,Mar-24 Act|A,1,2,3", "'Mar-24 Act' stands among"),
        ("sku,date,qty|A,2024-01,1|A,2024-02,1|A,Q1 2024,2", "another length"),
        ("sku,date,qty|" + "|".join(f"A,2024-{day},1" for day in MONDAYS), "about 7 days apart"),
        ("sku,date,qty|A,2024-11-01,1|A,2024-12-01,1|A,13/01/2024,1", "swapped"),
        ('sku,note,date,qty|A,"5 in,2024-01-01,1|B,"6 in,2024-01-01,3', "Check its quotes"),
    ],
)
def test_layouts_that_must_be_refused(tmp_path, text, message):
    with pytest.raises(tb.InputError, match=message):
        read_text(tmp_path, text.replace("|", "\n"))


def test_a_format_with_weeks_and_a_bad_format(tmp_path):
    text = "sku,date,qty\nA,2024-01,1\nA,2024-02,2"
    assert histories(read_text(tmp_path, text, date_format="%Y-%W")) == {"A": [1, 2]}
    with pytest.raises(tb.InputError, match="not a strptime format"):
        read_text(tmp_path, text, date_format="%d%d")
