"""Time beside StatsForecast on the Online Retail training window, from a DataFrame."""

import tsbhb_pymc as tb
from benchmarks.common import classical_tsb, online_retail, race, run, verdict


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
    walk = tb.backtest([tb.TSBHB(), "TSB"], panel, train_fraction=1 / 3, step=7).scores["seconds"]
    print(walk.round(2).to_string())
    verdict(
        "weekly walk-forward, update / refitting TSB", walk["TSBHB"] / walk["TSB"], at_most=0.25
    )


if __name__ == "__main__":
    run(main)
