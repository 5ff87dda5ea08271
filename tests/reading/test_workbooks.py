"""A workbook's cells read as a spreadsheet shows them."""

import io
import re
import zipfile

import pytest
import xlsxwriter
import xlwt

import tsbhb_pymc as tb
from tests.builders import histories, long

ROWS = [["sku", "2024-01", "2024-02"], ["A", 1, 0], ["B", 2, 3]]


def xlsx(change):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("Sales")
        for i, row in enumerate(ROWS):
            sheet.write_row(i, 0, row)
        change(book, sheet)
    return io.BytesIO(file.getvalue())


def edited(file, part, pattern, replacement):
    old, new = zipfile.ZipFile(file), io.BytesIO()
    with zipfile.ZipFile(new, "w") as archive:
        for name in old.namelist():
            text = old.read(name)
            archive.writestr(name, re.sub(pattern, replacement, text) if part in name else text)
    return io.BytesIO(new.getvalue())


@pytest.mark.parametrize("saved", ["#DIV/0!", "", 0])
def test_an_error_or_an_unsaved_formula_is_refused(saved):
    file = xlsx(lambda _, sheet: sheet.write_formula("C3", "=B3/B9", None, saved))
    with pytest.raises(tb.InputError, match=r"'2024-02', row 3.*never worked out"):
        tb.read_panel(file, blanks="zero")


def test_saved_formulas_and_those_outside_the_sales_do_no_harm():
    def totals(_, sheet):
        sheet.write_column("D1", ["Total", "=B2+C2", "=B3+C3"])
        sheet.write_row("A4", ["Total", "=B2+B3", "=C2+C3", "=D2+D3"])

    def worked_out(_, sheet):
        sheet.write_formula("C2", "=B2-1", None, 0)
        sheet.write_formula("C3", "=B3+1", None, 3)

    for change in (totals, worked_out):
        assert histories(tb.read_panel(xlsx(change))) == {"A": [1, 0], "B": [2, 3]}


def test_an_id_keeps_the_zeros_that_it_is_shown_with():
    def padded(book, sheet):
        sheet.write("A2", 7, book.add_format({"num_format": "00000"}))
        sheet.write("A3", 1234, book.add_format({"num_format": "000-00"}))

    assert list(tb.read_panel(xlsx(padded)).ids) == ["00007", "012-34"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda _, sheet: sheet.write("CU1000000", " "),
        lambda _, sheet: sheet.write("XFD2", "x"),
        lambda _, sheet: sheet.set_row(1048575, None, None, {"hidden": True}),
        lambda book, _: book.add_worksheet().write("XFD1048576", 1),
    ],
)
def test_far_cells_do_not_stop_a_table(change):
    for sheet in (None, "Sales"):
        assert tb.read_panel(xlsx(change), sheet=sheet).n_items == 2


def test_the_old_format():
    def xls(error):
        book, file = xlwt.Workbook(), io.BytesIO()
        sheet = book.add_sheet("Sales", cell_overwrite_ok=True)
        for i, row in enumerate(ROWS):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        if error:
            sheet.row(2).set_cell_error(2, "#REF!")
        else:
            sheet.write(1, 0, 7, xlwt.easyxf(num_format_str="00000"))
        book.save(file)
        return io.BytesIO(file.getvalue())

    assert list(tb.read_panel(xls(False)).ids) == ["00007", "B"]
    with pytest.raises(tb.InputError, match="'#REF!' is a spreadsheet's error"):
        tb.read_panel(xls(True))


def test_open_document():
    file = io.BytesIO()
    long({7: [1, 55]}).to_excel(file, index=False, engine="odf")
    padded = edited(file, "content", rb"<text:p>7<", b"<text:p>007<")
    assert list(tb.read_panel(padded).ids) == ["007"]
    cell = rb"<table:table-cell[^>]*\"55[^>]*><text:p>55[^<]*</text:p></table:table-cell>"
    unsaved = edited(file, "content", cell, b'<table:table-cell table:formula="of:=1/0"/>')
    with pytest.raises(tb.InputError, match="never worked out"):
        tb.read_panel(unsaved)


def test_an_error_is_no_id():
    with pytest.raises(tb.InputError, match="'#N/A' is a spreadsheet's error"):
        tb.read_panel(xlsx(lambda _, sheet: sheet.write_formula("A3", "=NA()", None, "#N/A")))


def test_a_failed_lookup_is_no_zero():
    file = xlsx(lambda _, sheet: sheet.write_formula("C3", "=VLOOKUP(A3,X:Y,2,0)", None, "#N/A"))
    with pytest.raises(tb.InputError, match="'#N/A' is a spreadsheet's error"):
        tb.read_panel(file)


@pytest.mark.parametrize("code", ["00000_)", "00000;@", "00000"])
def test_an_id_is_padded_by_any_spelling_of_the_format_but_thousands_are_not(code):
    def formatted(book, sheet):
        sheet.write("A2", 7, book.add_format({"num_format": code}))
        sheet.write("B2", 7, book.add_format({"num_format": "0 000"}))

    file = edited(xlsx(formatted), "sheet1", rb"<v>7</v>", b"<v>7.0</v>")
    assert histories(tb.read_panel(file))["00007"] == [7, 0]


def test_the_names_of_parts_ignore_case():
    old, new = zipfile.ZipFile(xlsx(lambda *_: None)), io.BytesIO()
    with zipfile.ZipFile(new, "w") as archive:
        for name in old.namelist():
            archive.writestr(name.replace("sheet1", "Sheet1"), old.read(name))
    assert tb.read_panel(io.BytesIO(new.getvalue())).n_items == 2


def open_document(more_rows):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(
        f"<table:table-row>{''.join(map(cell.format, x))}</table:table-row>" for x in ROWS
    )
    names = ("office", "table", "text")
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in names)
    table = f'<table:table table:name="S">{rows}{more_rows}</table:table>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        book.writestr(
            "content.xml", f"<office:document-content {spaces}>{table}</office:document-content>"
        )
    return io.BytesIO(file.getvalue())


def test_open_document_lays_out_neither_a_far_cell_nor_endless_repeats():
    many = '<table:table-row table:number-rows-repeated="1000000">{}</table:table-row>'
    wide = '<table:table-cell table:number-columns-repeated="98">{}</table:table-cell>'
    note = "<table:table-cell><text:p>x</text:p></table:table-cell>"
    far = f"{many.format('')}<table:table-row>{wide.format('')}{note}</table:table-row>"
    panel = tb.read_panel(open_document(far))
    assert histories(panel) == {"A": [1, 0], "B": [2, 3]}
    assert "stray cells in 'S': 'CU1000004'" in panel.notices[0]
    with pytest.raises(tb.InputError, match="millions of times"):
        tb.read_panel(open_document(many.format(wide.format("<text:p>1</text:p>"))))


@pytest.mark.parametrize("label", ["Tools Total", "Average"])
def test_a_labelled_row_of_unsaved_formulas_is_a_total(label):
    file = xlsx(lambda _, sheet: sheet.write_row("A4", [label, "=B2+B3", "=C2+C3"]))
    assert list(tb.read_panel(file).ids) == ["A", "B"]
