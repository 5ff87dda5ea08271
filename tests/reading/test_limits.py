import gzip
import io
import zipfile

import pytest
import xlsxwriter

import tsbhb_pymc as tb
from tests.builders import read_text
from tsbhb_pymc.panel import limits


@pytest.mark.parametrize("year", ["2204", "1024", "0224"])
def test_a_mistyped_year(tmp_path, year):
    with pytest.raises(tb.InputError, match=f"row 3: '{year}-01-02'"):
        read_text(tmp_path, f"sku,date,qty\nA,2024-01-01,1\nA,{year}-01-02,1\nA,2024-01-03,1")


def test_a_mistyped_period_number(tmp_path):
    with pytest.raises(tb.InputError, match="over the limit of 200,000"):
        read_text(tmp_path, "sku,t,qty\nA,1,1\nA,2,1\nA,3000000,1")


def test_a_forecast_too_large(fit, monkeypatch):
    with pytest.raises(tb.InputError, match="over the limit"):
        fit.forecast(10**9)
    monkeypatch.setattr(limits, "physical_memory", lambda: 1e8)
    with pytest.raises(tb.InputError, match=r"this machine has 0\.1"):
        fit.forecast(20_000)


def test_files_that_unpack_to_far_too_much(monkeypatch):
    monkeypatch.setattr("tsbhb_pymc.reading.formats.limits.ALWAYS_UNPACKED", 10**6)
    book = io.BytesIO()
    with zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(10**7))
    for data in (gzip.compress(bytes(10**7)), book.getvalue()):
        with pytest.raises(tb.InputError, match="unpacks to more than"):
            tb.read_panel(io.BytesIO(data))


def test_a_stray_cell_in_the_far_corner(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "sku")
        sheet.write("XFD1048576", 1)
    with pytest.raises(tb.InputError, match="stray cell"):
        tb.read_panel(tmp_path / "book.xlsx")
