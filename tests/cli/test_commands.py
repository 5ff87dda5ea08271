import io
import logging
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.cli import main, terminal


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, simulation):
    monkeypatch.chdir(tmp_path)
    frame = simulation.panel.to_frame().join(simulation.items["group"], on="unique_id")
    frame.to_csv("sales.csv", index=False)
    return tmp_path


def run(line):
    return main(line.split())


@pytest.mark.slow
def test_version():
    shown = subprocess.check_output([sys.executable, "-m", "tsbhb_pymc", "--version"], text=True)
    assert shown == f"tsbhb {tb.__version__}\n"


@pytest.mark.parametrize(
    "command", ["", "demo", "forecast", "fit", "report", "backtest", "stock", "order"]
)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(f"{command} --help")
    assert "usage: tsbhb" in capsys.readouterr().out


@pytest.mark.slow
def test_demo(folder, capsys):
    assert run("demo") == 0
    assert "Findings" in (folder / "tsbhb-demo" / "report.html").read_text()
    out, err = capsys.readouterr()
    lines = out.splitlines()
    assert err == ""
    steps = [line.split()[0] for line in lines if not line.startswith(" ")]
    assert steps[:5] == ["Read", "Forecast", "Criticise", "Improve", "Order"]
    assert "simulated" in lines[0]
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert pd.read_csv(folder / "tsbhb-demo" / "simulated-orders.csv")["order"].sum() > 0
    assert len(pd.read_csv(folder / "tsbhb-demo" / "simulated-forecast.csv")) == 600 * 28


def test_results_go_to_standard_output_and_the_rest_to_standard_error(fit, capsys):
    assert run("forecast sales.csv --horizon 2 --level 80 --pooling group") == 0
    out, err = capsys.readouterr()
    found = pd.read_csv(io.StringIO(out), parse_dates=["ds"])
    pd.testing.assert_frame_equal(found, fit.forecast(2, 80), check_dtype=False)
    assert "120 items" in err


@pytest.mark.slow
def test_report_from_a_file_and_from_a_saved_fit(folder, simulation, capsys):
    assert run("report sales.csv --horizon 10") == 0
    from_file = capsys.readouterr().out
    train, test = simulation.panel.split(10)
    tb.TSBHB().fit(train).save("fit.nc")
    test.to_frame().to_csv("later.csv", index=False)
    assert run("report fit.nc --test later.csv --output saved.html") == 0
    assert capsys.readouterr().out == from_file
    assert "No test data" not in (folder / "saved.html").read_text()
    assert run("report fit.nc --test later.csv --output later.csv") == 2


@pytest.mark.baselines
def test_backtest(simulation, capsys):
    line = (
        "backtest sales.csv --horizon 10 --step 5 --baselines TSB -o s.csv --save-forecasts f.csv"
    )
    assert run(line) == 0
    assert "Against TSBHB" in capsys.readouterr().out
    expected = tb.backtest([tb.TSBHB(), "TSB"], simulation.panel, 10, step=5).scores["mae"]
    assert list(pd.read_csv("s.csv")["mae"]) == pytest.approx(list(expected))
    pd.read_csv("f.csv")[["unique_id", "ds", "TSB"]].to_csv("theirs.csv", index=False)
    assert run("backtest sales.csv --horizon 10 --baselines --forecasts theirs.csv -o s.csv") == 0
    assert pd.read_csv("s.csv")["mae"][1] == pytest.approx(expected["TSB"])


def test_dynamic_stock_levels_with_covariates():
    frame = pd.read_csv("sales.csv").assign(promo=lambda f: f.index % 3 == 0)
    frame[frame["ds"] <= "2024-03-10"].to_csv("past.csv", index=False)
    frame[frame["ds"] > "2024-03-10"].drop(columns="y").to_csv("future.csv", index=False)
    line = (
        "stock past.csv --model dynamic --covariates promo --lead-time 3 --fill-rate 0.9 -o s.csv"
    )
    assert run(line) == 2
    assert run(f"{line} --future future.csv") == 0
    assert pd.read_csv("s.csv")["fill_rate"].min() >= 0.9
    assert run("fit sales.csv --covariates promo") == 2


@pytest.mark.slow
def test_standard_input(folder, capsys):
    command = [sys.executable, "-m", "tsbhb_pymc", "forecast", "-", "--horizon", "1"]
    with (folder / "sales.csv").open() as file:
        piped = subprocess.check_output(command, stdin=file, text=True)
        assert subprocess.run([*command, "-o", "sales.csv"], stdin=file).returncode == 2
    assert run("forecast sales.csv --horizon 1") == 0
    assert piped == capsys.readouterr().out


@pytest.mark.slow
def test_the_raf_workbook_needs_no_flag(data_folder):
    path = str(data_folder / "raf.xls")
    assert main(["forecast", path, "--horizon", "12", "-o", "out.xlsx"]) == 0
    forecast = pd.read_excel("out.xlsx", engine="calamine")
    assert (len(forecast), forecast["ds"].min()) == (60_000, pd.Timestamp("2003-01-01"))
    assert (
        main(["stock", path, "--pooling", "lead time", "--n-samples", "100", "-o", "s.parquet"])
        == 0
    )
    attributes = tb.read_panel(path).attributes
    assert list(attributes) == ["DESCRIPTION", "Lead Time (months)", "PRICE (£)"]
    assert list(pd.read_parquet("s.parquet")["lead_time"]) == list(attributes.iloc[:, 1])


@pytest.mark.sampler
def test_method_flag(nuts_fit):
    assert run("fit sales.csv --pooling group --method nuts --random-seed 1 --output fit.nc") == 0
    pd.testing.assert_frame_equal(
        tb.load("fit.nc").hyperparameters, nuts_fit.hyperparameters, rtol=0.05
    )
    assert tb.load("fit.nc").method == "nuts"


@pytest.mark.sampler
def test_an_interrupted_fit_leaves_no_file_and_no_process(folder):
    script = """
import os, signal, nutpie
from tsbhb_pymc.cli import main
sample = nutpie.sample
def interrupt(chains):
    if any(chain.finished_draws for chain in chains) and not sent:
        sent.append(os.kill(os.getpid(), signal.SIGINT))
sent = []
nutpie.sample = lambda *a, **k: sample(*a, **k | {"draws": 10**6, "progress_callback": interrupt})
raise SystemExit(main("fit sales.csv --method nuts --output fit.nc".split()))
"""
    child = subprocess.Popen([sys.executable, "-c", script], start_new_session=True)
    assert child.wait(300) == 130
    assert [path.name for path in folder.iterdir()] == ["sales.csv"]
    with pytest.raises(ProcessLookupError):
        os.killpg(child.pid, 0)


def test_a_hierarchy_and_new_items(chain, hierarchy_fit, capsys):
    frame = chain.panel.to_frame().join(chain.panel.attributes, on="unique_id")
    frame.to_csv("chain.csv", index=False)
    new = pd.DataFrame({"unique_id": ["new"], "store": "s0002", "product": "p0003", "price": 2})
    new.to_csv("new.csv", index=False)
    line = "forecast chain.csv --horizon 1 --hierarchy store product --predictors price"
    assert run(f"{line} --new-items new.csv -o f.csv") == 0
    expected = hierarchy_fit.forecast(1, new_items=new)["TSBHB"]
    assert list(pd.read_csv("f.csv")["TSBHB"]) == pytest.approx(list(expected))
    assert run(f"{line} --pooling store") == 2
    assert run("fit chain.csv --hierarchy shop") == 2
    assert "--hierarchy 'shop' is not a column" in capsys.readouterr().err


def test_a_saved_fit_forecasts_like_its_file(folder):
    assert run("fit sales.csv --output fit.nc") == 0
    assert run("forecast fit.nc --horizon 2 --output a.csv") == 0
    assert run("forecast sales.csv --horizon 2 --output b.csv") == 0
    assert (folder / "a.csv").read_text() == (folder / "b.csv").read_text()
    assert run("forecast fit.nc --horizon 2 --freq W") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast absent.csv --horizon 1", "no file 'absent.csv'"),
        (f"forecast {'x' * 300} --horizon 1", "not a usable path"),
        (f"forecast sales.csv --horizon {10**20}", "--horizon must be at most"),
        ("forecast sales.csv --horizon 0", "--horizon must be"),
        ("forecast sales.csv --horizon 1 --level 100", "--level must be"),
        ("forecast sales.csv --horizon 1 --id-col h=x", "--id-col 'h=x' is not a column"),
        ("forecast sales.csv --horizon 1 --output ./sales.csv", "is an input file"),
        ("forecast sales.csv --horizon 1 --output no/where.csv", "does not exist"),
        ("forecast sales.csv --horizon 1 --output out.doc", "Cannot tell the format"),
    ],
)
def test_a_mistake_gets_exit_code_2_and_one_line(line, message, capsys):
    assert run(f"{line} --quiet") == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_long_work_is_announced(monkeypatch, caplog):
    monkeypatch.setattr(terminal, "SLOW_SECONDS", 0)
    with caplog.at_level(logging.INFO, "tsbhb_pymc"), terminal.working("Reading"):
        for _ in range(1000):
            time.sleep(0 if caplog.messages else 0.01)
    assert caplog.messages == ["Reading ..."]


@pytest.mark.slow
def test_the_real_log(data_folder):
    path = data_folder / "online_retail.csv.gz"
    assert main(["forecast", str(path), *["--horizon", "28", "--level", "80", "-o", "f.csv"]]) == 0
    forecast = pd.read_csv("f.csv", dtype={"StockCode": str})
    assert list(forecast)[:3] == ["StockCode", "InvoiceDate", "TSBHB"]
    assert forecast["InvoiceDate"].agg(["min", "max"]).tolist() == ["2011-12-10", "2012-01-06"]
    assert forecast.notna().all(axis=None)


def test_totals_by_a_column(folder):
    flags = "--model dynamic --holidays US --total-by group --weight 2 --cumulative --level 90"
    assert run(f"forecast sales.csv --horizon 3 {flags} --output out.csv") == 0
    fit = tb.DynamicTSBHB(holidays="US").fit(tb.read_panel("sales.csv"))
    expected = fit.totals(3, "group", [90], weight=2, cumulative=True)
    found = pd.read_csv("out.csv", parse_dates=["ds"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4)


def test_a_backtest_shows_totals(capsys):
    assert run("backtest sales.csv --horizon 3 --total") == 0
    assert "Totals over items" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cumulative", "need --total or --total-by"),
        ("--total --probability", "does not apply to totals"),
        ("--holidays US", "--holidays needs --model dynamic"),
        ("--model dynamic --holidays XX", "--holidays 'XX' names no known country"),
        ("--total-by aisle", "'aisle' is not a column"),
    ],
)
def test_mistakes_with_totals_and_holidays(flags, message, capsys):
    assert run(f"forecast sales.csv --horizon 3 {flags}") == 2
    assert message in capsys.readouterr().err
