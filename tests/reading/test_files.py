import io

import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long

SERIES = {"007": [1, 0, 2.5], "Zoë": [0, 1200, 0]}


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.bz2", "csv.xz", "zip", "parquet"])
def test_formats(tmp_path, suffix):
    path, frame = tmp_path / f"sales.{suffix}", long(SERIES)
    (frame.to_parquet if suffix == "parquet" else frame.to_csv)(path, index=False)
    assert histories(tb.read_panel(path)) == SERIES
    if suffix != "csv":
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(tb.InputError, match="damaged"):
            tb.read_panel(path)


def test_an_open_file():
    assert histories(tb.read_panel(io.StringIO(long(SERIES).to_csv(index=False)))) == SERIES


def test_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        tb.read_panel(tmp_path / "absent.csv")
    with pytest.raises(tb.InputError, match="Cannot read"):
        tb.read_panel(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_items", "freq"),
    [
        ("auto.csv", 3000, "MS"),
        ("carparts.csv", 2674, "MS"),
        ("m5/sales_train_validation.csv", 280, 1),
    ],
)
def test_real_files_need_no_options(data_folder, name, n_items, freq):
    panel = tb.read_panel(data_folder / name)
    assert (panel.n_items, panel.freq) == (n_items, freq)


def test_a_folder_of_parquet_files(tmp_path):
    long(SERIES).to_parquet(tmp_path / "sales", partition_cols=["unique_id"], index=False)
    (tmp_path / "sales" / "_SUCCESS").touch()
    assert histories(tb.read_panel(tmp_path / "sales")) == SERIES
    long(SERIES).assign(other=1).to_parquet(tmp_path / "sales" / "other.parquet")
    with pytest.raises(tb.InputError, match="differ in the columns 'other'"):
        tb.read_panel(tmp_path / "sales")


@pytest.mark.parametrize("n_periods", [3, 60])
def test_the_decimal_mark_holds_at_any_width(n_periods):
    text = f"sku,{','.join(f'd_{t}' for t in range(n_periods))}\nA{',1.200' * n_periods}"
    assert histories(tb.read_panel(io.StringIO(text), decimal=",")) == {"A": [1200] * n_periods}


@pytest.mark.filterwarnings("error")
def test_an_unnamed_column_of_numbers_raises_no_warning_of_pandas(tmp_path):
    long(SERIES).to_excel(tmp_path / "sales.xlsx", engine="xlsxwriter")
    assert histories(tb.read_panel(tmp_path / "sales.xlsx")) == SERIES
