"""RNN and DeepAR beside TSB-HB on Online Retail, at h=10 and h=100."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import markdown, online_retail, run
from tsbhb_pymc.panel.sparse import concatenate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that has requirements.txt installed")
    python = parser.parse_args().python
    train, test = online_retail().split(train_fraction=1 / 3)
    tables = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train.to_frame().to_parquet(folder / "train.parquet")
        subprocess.run([python, Path(__file__).with_name("train.py"), folder], check=True)
        seconds = pd.read_parquet(folder / "seconds.parquet")["seconds"]
        for h in (10, 100):
            long_enough = test.length >= h
            panel = concatenate([train, test.window(test.start, test.start + h)]).take(long_enough)
            theirs = folder / f"forecasts-{h}.parquet"
            scores = tb.backtest(tb.TSBHB(), panel, h, forecasts=theirs).scores
            scores["seconds"] = scores["seconds"].fillna(seconds[h])
            tables[h] = scores[["n_items", "mae", "rmse", "rmsse", "seconds"]]
    print(markdown(pd.concat(tables, names=["h"])))


if __name__ == "__main__":
    run(main)
