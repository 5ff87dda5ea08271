"""Time beside StatsForecast and LightGBM on the Online Retail training window, from a DataFrame."""

import numpy as np

import tsbhb_pymc as tb
from benchmarks.common import (
    classical_tsb,
    online_retail,
    protocol,
    race,
    repeated,
    run,
    timed,
    verdict,
)
from tsbhb_pymc.evaluation.boosting import lightgbm
from tsbhb_pymc.evaluation.metrics import QUANTILES


def main():
    panel = online_retail()
    train, _ = panel.split(train_fraction=1 / 3)
    frame = train.to_frame()
    seconds = race(
        {
            "TSB": lambda: classical_tsb(frame),
            "TSBHB": lambda: tb.TSBHB().fit(frame).forecast(28),
            "paper": lambda: (
                tb.TSBHB.paper().fit(frame).forecast(28, level=[50, 80], quantiles=0.5)
            ),
        }
    )
    verdict("TSBHB / TSB", seconds["TSBHB"] / seconds["TSB"], at_most=0.5)
    verdict("paper's configuration / TSB", seconds["paper"] / seconds["TSB"], at_most=5)
    larger = {f"dynamic, items x{k}": repeated(train, k) for k in (4, 16)}
    dynamic = race(
        {
            "TSB": lambda: classical_tsb(frame),
            "dynamic": lambda: tb.DynamicTSBHB().fit(frame).forecast(28),
            "quantiles": lambda: tb.DynamicTSBHB().fit(frame).forecast(28, quantiles=QUANTILES),
        }
        | {
            name: lambda big=big: tb.DynamicTSBHB().fit(big).forecast(28)
            for name, big in larger.items()
        },
        repeats=7,
    )
    verdict("dynamic / TSB", dynamic["dynamic"] / dynamic["TSB"], at_most=4)
    parts = protocol("Carparts")[0].split(6)[0].to_frame()
    monthly = race(
        {
            "TSB": lambda: classical_tsb(parts, 6, "MS"),
            "dynamic": lambda: tb.DynamicTSBHB().fit(parts).forecast(6),
        }
    )
    verdict("dynamic / TSB, on Carparts", monthly["dynamic"] / monthly["TSB"], at_most=4)
    item, lead = np.arange(train.n_items).repeat(28), np.tile(np.arange(1, 29), train.n_items)
    trees, _ = timed(lambda: lightgbm(train, item, lead, QUANTILES))
    verdict(f"dynamic / LightGBM ({trees:.0f} s)", dynamic["quantiles"] / trees, at_most=0.1)
    sampled, _ = timed(lambda: tb.DynamicTSBHB().fit(train, "nuts", progressbar=False))
    verdict("dynamic, seconds of a first fit by NUTS", sampled, at_most=60)
    for name, k in zip(larger, (4, 16), strict=True):
        verdict(f"{name} / dynamic", dynamic[name] / dynamic["dynamic"], at_most=k)
    walk = tb.backtest([tb.TSBHB(), "TSB"], panel, train_fraction=1 / 3, step=7).scores["seconds"]
    print(walk.round(2).to_string())
    verdict(
        "weekly walk-forward, update / refitting TSB", walk["TSBHB"] / walk["TSB"], at_most=0.25
    )


if __name__ == "__main__":
    run(main)
