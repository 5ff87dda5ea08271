"""What the dynamic model costs where nothing changes, and what covariates are worth on M5."""

import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import DATA, markdown, run, verdict


def static_data():
    for n_items, n_periods, freq in [(50, 100, "D"), (1000, 200, "D"), (1000, 36, "MS")]:
        spl = sum(
            tb.backtest(
                [tb.TSBHB("group"), tb.DynamicTSBHB()],
                tb.datasets.simulate(n_items, n_periods, freq=freq, random_seed=seed).panel,
                n_periods // 4,
            ).scores["spl"]
            for seed in range(10)
        )
        excess = 100 * (spl["DynamicTSBHB"] / spl["TSBHB"] - 1)
        verdict(
            f"static data, {n_items} x {n_periods}: SPL above the true model's, %",
            excess,
            at_most=0.5,
        )


def covariates():
    panel = tb.datasets.m5(DATA / "m5", covariates=True)
    choices = {"none": [], "price": ["price"], "SNAP": ["snap"], "both": ["price", "snap"]}
    models = {name: tb.DynamicTSBHB(covariates=names) for name, names in choices.items()}
    result = tb.backtest(models, panel, origin="2014-07-26", step=7)
    gaps = result.differences().xs("spl", level="metric")
    print(markdown(pd.concat([result.scores[["n_items", "rmse", "spl"]], gaps], axis=1)))
    print(models["both"].fit(panel).effects.loc["covariate"].round(3))


if __name__ == "__main__":
    run(static_data)
    run(covariates)
