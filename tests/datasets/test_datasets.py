import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories


def test_the_simulator_follows_its_truth():
    truth = tb.datasets.simulate(3000, 200, random_seed=1)
    fit = tb.TSBHB("group").fit(truth.panel)
    expected = truth.hyperparameters
    np.testing.assert_allclose(
        fit.hyperparameters.loc[expected.index, list(expected)], expected, rtol=0.1
    )
    assert np.corrcoef(fit.items["p"], truth.items["p"])[0, 1] > 0.98
    assert np.corrcoef(fit.items["log_size"], truth.items["mu"])[0, 1] > 0.95


def test_the_example_is_seeded_and_labelled():
    panel = tb.datasets.example(50)
    assert "simulated" in panel.notices[0]
    assert histories(panel) == histories(tb.datasets.example(50))


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("TSBHB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_online_retail_is_downloaded_once(tmp_path, server):
    lines = pd.DataFrame(
        {
            "StockCode": [71053, 71053, 71053, 71053, "85123A"],
            "Quantity": [6, -2, 6, 6, 6],
            "InvoiceDate": pd.to_datetime(["2011-01-01 09:30"] * 3 + ["2011-02-05 10:00"] * 2),
            "UnitPrice": [2.5, 2.5, 0, 2.5, 2.5],
        }
    )
    lines.to_excel(tmp_path / "Online Retail.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "retail.zip", "w") as archive:
        archive.write(tmp_path / "Online Retail.xlsx", "Online Retail.xlsx")
    expected = {"71053": [6] + [0] * 34 + [6]}
    assert histories(tb.datasets.online_retail(url=f"{server}/retail.zip")) == expected
    (tmp_path / "retail.zip").unlink()
    assert histories(tb.datasets.online_retail(url=f"{server}/retail.zip")) == expected


@pytest.mark.parametrize("name", ["absent.zip", "page.html"])
def test_a_failed_download_is_not_cached(tmp_path, server, name):
    (tmp_path / "page.html").write_text("<p>Moved</p>")
    with pytest.raises(tb.InputError, match="pass its path"):
        tb.datasets.online_retail(url=f"{server}/{name}")
    assert not list((tmp_path / "cache").iterdir())


def test_m5(data_folder):
    folder = data_folder / "m5"
    panel = tb.datasets.m5(folder, 20, random_seed=1)
    assert (panel.n_items, panel.freq, set(panel.length)) == (20, "D", {1913})
    assert list(panel.ids) == list(tb.datasets.m5(folder, 20, random_seed=1).ids)
    assert list(panel.ids) != list(tb.datasets.m5(folder, 20, random_seed=2).ids)
    raw = pd.read_csv(folder / "sales_train_validation.csv", index_col="id").filter(regex="^d_")
    assert histories(panel) == {item: list(raw.loc[item]) for item in panel.ids}
    with pytest.raises(tb.InputError, match="has 280 series"):
        tb.datasets.m5(folder, 5000)


@pytest.mark.slow
def test_raf_is_downloaded_checked_and_cached(tmp_path, server, data_folder):
    original = (data_folder / "raf.xls").read_bytes()
    served, cached, url = tmp_path / "raf.xls", tmp_path / "cache" / "raf.xls", f"{server}/raf.xls"
    served.write_bytes(original[:-1] + bytes([original[-1] ^ 1]))
    with pytest.raises(tb.InputError, match="checksum is wrong"):
        tb.datasets.raf(url=url)
    assert not cached.exists()

    served.write_bytes(original)
    cached.write_text("damaged")
    panel = tb.datasets.raf(url=url)
    assert (panel.n_items, set(panel.length), panel.freq) == (5000, {84}, "MS")
    assert list(panel.attributes) == ["DESCRIPTION", "Lead Time (months)", "PRICE (£)"]
    served.unlink()
    assert repr(tb.datasets.raf(url=url)) == repr(tb.datasets.raf(data_folder / "raf.xls"))
