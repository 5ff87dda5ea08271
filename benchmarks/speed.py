"""Time beside StatsForecast on the Online Retail training window, from a DataFrame."""

import tsbhb_pymc as tb
from benchmarks.common import classical_tsb, online_retail, race, verdict


def main():
    train, _ = online_retail().split(train_fraction=1 / 3)
    frame = train.to_frame()
    seconds = race(
        {
            "TSB": lambda: classical_tsb(frame),
            "TSBHB": lambda: tb.TSBHB().fit(frame).forecast(28),
        }
    )
    verdict("TSBHB / TSB", seconds["TSBHB"] / seconds["TSB"], at_most=0.5)


if __name__ == "__main__":
    main()
