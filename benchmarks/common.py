"""What the benchmarks share: the data, the clock and the verdict."""

import logging
import os
import time
from pathlib import Path

import tsbhb_pymc as tb

DATA = Path(os.environ.get("TSBHB_DATA", Path(__file__).parents[2] / "shared" / "data"))
logging.getLogger("tsbhb_pymc").setLevel(logging.ERROR)


def online_retail():
    return tb.datasets.online_retail(DATA / "online_retail.csv.gz")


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


def classical_tsb(frame, h=28):
    from statsforecast import StatsForecast
    from statsforecast.models import TSB

    return StatsForecast([TSB(0.5, 0.45)], freq="D").forecast(h=h, df=frame)
