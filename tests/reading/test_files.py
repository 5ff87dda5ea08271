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
