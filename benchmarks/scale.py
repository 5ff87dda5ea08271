"""Time and peak memory from file to forecast, each measured in a fresh process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.common import run, timed, verdict

MEASURE = """
import json, re, sys, time
import pandas as pd, tsbhb_pymc as tb
path, began = sys.argv[1], time.perf_counter()
{work}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([time.perf_counter() - began, int(peak) * 1024 / 1e9]))
"""
FORECAST = "tb.TSBHB().fit(tb.read_panel(path)).forecast(28, level=[80])"


def measure(work, path, runs=3):
    """The median of the runs: seconds of work, gigabytes, and seconds of the whole process."""
    command = [sys.executable, "-c", MEASURE.format(work=work), path]
    found = [
        timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(runs)
    ]
    return np.median([[*json.loads(done.stdout), seconds] for seconds, done in found], axis=0)


def write_log(path, n_items, rng):
    """365 days at 5% occurrence, in order of date as a till writes them."""
    p, mu = rng.beta(1, 19, n_items), rng.normal(1, 0.7, n_items)
    ids = pa.array([f"SKU{i:07}" for i in range(n_items)])
    days = []
    for date in pd.date_range("2024-01-01", periods=365).to_numpy():
        sold = np.flatnonzero(rng.random(n_items) < p)
        quantity = np.ceil(rng.lognormal(mu[sold], 0.7))
        days.append(
            pa.table({"sku": ids.take(sold), "date": np.full(len(sold), date), "qty": quantity})
        )
    pyarrow.parquet.write_table(pa.concat_tables(days), path)


def write_m5_sized(path, rng):
    rate = rng.gamma(0.55, 2, 30_490)
    columns = {"id": [f"ITEM_{i:05}" for i in range(len(rate))]}
    columns |= {
        f"d_{day}": rng.poisson(rate * rng.gamma(1, 1, len(rate))) for day in range(1, 1942)
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def main():
    rng, costs, dynamic = np.random.default_rng(0), [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales"
        for n_items in (10_000, 100_000, 1_000_000):
            write_log(path, n_items, rng)
            costs.append(measure(FORECAST, path))
            dynamic.append(measure(FORECAST.replace("TSBHB", "DynamicTSBHB"), path, runs=1))
            print("the dynamic model: {:.1f} s, {:.2f} GB".format(*dynamic[-1]))
            print("{:,} items: {:.2f} s, {:.2f} GB, {:.1f} s in all".format(n_items, *costs[-1]))
        for time, memory, in_all in np.array(costs[1:]) / costs[:-1]:
            verdict("ten times the items, time", time, at_most=12)
            verdict("ten times the items, time with start-up", in_all, at_most=12)
            verdict("ten times the items, memory", memory, at_most=12)
        verdict("GB for the largest", costs[-1][1], at_most=4)
        verdict("dynamic, ten times the items, time", dynamic[2][0] / dynamic[1][0], at_most=11)
        verdict("dynamic, GB for the largest", dynamic[-1][1], at_most=3)
        write_m5_sized(path, rng)
        ours, theirs = measure(FORECAST, path), measure("pd.read_csv(path)", path)
        print(
            f"M5-sized: {ours[0]:.1f} s and {ours[1]:.1f} GB; pandas reads it in {theirs[0]:.1f} s"
        )
        verdict("CSV to forecast / pandas' read", ours[0] / theirs[0], at_most=2)


if __name__ == "__main__":
    run(main)
