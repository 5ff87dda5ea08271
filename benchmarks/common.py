"""What the benchmarks share: the data, the clock and the verdict."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from tsbhb_pymc.messages import muted

DATA = Path(os.environ.get("TSBHB_DATA", Path(__file__).parents[2] / "shared" / "data"))


def online_retail():
    return tb.datasets.online_retail(DATA / "online_retail.csv.gz")


def protocol(name):
    """A public panel, the arguments that split it as published, and its walk-forward block."""
    if name == "Online Retail":
        return online_retail(), {"train_fraction": 1 / 3}, 7
    if name == "M5":
        return tb.datasets.m5(DATA / "m5"), {"train_fraction": 2 / 3}, 7
    if name in ("Hospital", "PBS"):
        file = {"Hospital": "hospital.csv", "PBS": "pbs.csv.gz"}[name]
        return tb.read_panel(DATA / file), {"h": 12}, 1
    files = {"Auto": ("auto.csv", 6), "Carparts": ("carparts.csv", 6), "RAF": ("raf.xls", 12)}
    file, h = files[name]
    panel = tb.read_panel(DATA / file)
    blanks = np.bincount(panel.item, np.isnan(panel.value), panel.n_items)
    return panel.take((blanks == 0) & (panel.length == panel.length.max())), {"h": h}, 1


def small_groups(first=0):
    """Sixty of RAF's descriptions that have 3 to 10 items: 24 months to train on, and the rest."""
    panel = tb.read_panel(DATA / "raf.xls")
    description = panel.attributes["DESCRIPTION"]
    sizes = description.value_counts()
    chosen = sorted(sizes.index[sizes.between(3, 10)])[first : first + 60]
    return panel.take(description.isin(chosen).to_numpy()).split(60)


def vn2():
    """VN2's sales with master.csv's columns as attributes. A week out of stock is unobserved."""
    sales, master, stocked = (DATA / "vn2" / f"{x}.csv" for x in ("sales", "master", "in_stock"))
    return tb.read_panel(sales, id_col=["Store", "Product"], attributes=master, in_stock=stocked)


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def race(entries, repeats=15):
    """Median seconds of each entry. They take turns after a warm-up, so noise hits all alike."""
    rounds = [{name: timed(work)[0] for name, work in entries.items()} for _ in range(repeats + 1)]
    seconds = {name: sorted(r[name] for r in rounds[1:])[repeats // 2] for name in entries}
    for name, value in seconds.items():
        print(f"{name}: {value:.3f} s")
    return seconds


def verdict(what, value, at_most=float("inf"), at_least=float("-inf")):
    target = f"at most {at_most:g}" if at_most < float("inf") else f"at least {at_least:g}"
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"{what}: {value:.4g} (target {target}: {outcome})")


def classical_tsb(frame, h=28, freq="D"):
    from statsforecast import StatsForecast
    from statsforecast.models import TSB

    return StatsForecast([TSB(0.5, 0.45)], freq=freq).forecast(h=h, df=frame)


def repeated(panel, times):
    """A panel with each item several times over."""
    shift = np.arange(times).repeat(len(panel.item)) * panel.n_items
    ids = pd.RangeIndex(panel.n_items * times)
    tiled = {
        k: np.tile(getattr(panel, k), times) for k in ("start", "stop", "item", "period", "value")
    }
    tiled["item"] = tiled["item"] + shift
    return replace(panel, ids=ids, id_dtype="int64", attributes=pd.DataFrame(index=ids), **tiled)


def markdown(table, digits=4):
    """A table as the docs show it."""
    table = table.reset_index()
    rows = [list(table), ["---"] * table.shape[1], *table.to_numpy(object)]

    def cell(value):
        return (
            ""
            if pd.isna(value)
            else f"{value:.{digits}f}"
            if isinstance(value, float)
            else str(value)
        )

    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def run(main):
    """Run a benchmark without the notices of its many fits."""
    with muted():
        main()
