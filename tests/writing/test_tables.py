import io
import zipfile

import pandas as pd
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.writing.destination import atomic, check_destination
from tsbhb_pymc.writing.tables import write_table

IDS = ["=1+1", "+x", "@SUM(A1)", "-2", " =2", "{=1}", "<r>a</r>", "http://localhost", "007"]
TABLE = pd.DataFrame({"=id": IDS, "ds": pd.Timestamp("2024-01-01"), "y": -1.5})


def test_text_stays_text_in_a_workbook(tmp_path):
    write_table(TABLE, tmp_path / "out.xlsx")
    sheet = zipfile.ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b"hyperlink" not in sheet
    found = pd.read_excel(tmp_path / "out.xlsx", engine="calamine")
    pd.testing.assert_frame_equal(found, TABLE, check_dtype=False)


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
def test_no_csv_cell_can_run_as_a_formula(tmp_path, dtype):
    write_table(TABLE.astype({"=id": dtype}), tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found["'=id"]) == [f"'{text}" for text in IDS[:5]] + IDS[5:]
    assert set(found["y"]) == {-1.5}


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(self, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(tb.InputError, match="No space left"):
        write_table(TABLE, tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_an_input_is_known_under_another_name(tmp_path, link):
    (tmp_path / "in.csv").touch()
    getattr(tmp_path / "out.csv", link)(tmp_path / "in.csv")
    with pytest.raises(tb.InputError, match="is an input file"):
        check_destination(tmp_path / "out.csv", tmp_path / "in.csv")


def test_standard_output_leaves_line_ends_to_the_stream(monkeypatch):
    windows = io.TextIOWrapper(io.BytesIO(), newline="\r\n", write_through=True)
    monkeypatch.setattr("os.linesep", "\r\n")
    monkeypatch.setattr("sys.stdout", windows)
    write_table(pd.DataFrame({"a": [1]}), None)
    assert windows.buffer.getvalue() == b"a\r\n1\r\n"


def test_a_gzip_file_records_its_own_name(tmp_path):
    write_table(pd.DataFrame({"a": [1]}), tmp_path / "out.csv.gz")
    assert (tmp_path / "out.csv.gz").read_bytes()[10:18] == b"out.csv\0"
    assert pd.read_csv(tmp_path / "out.csv.gz")["a"].tolist() == [1]


def test_the_draft_of_a_private_file_is_private(tmp_path):
    (tmp_path / "out.csv").touch(0o600)
    with atomic(tmp_path / "out.csv") as draft:
        assert draft.stat().st_mode & 0o777 == 0o600
