"""The dynamic model's SPL beside the published records.

With --validate it runs inside the training windows alone, which is where designs are compared.
"""

import argparse

import pandas as pd

import tsbhb_pymc as tb
from benchmarks import published
from benchmarks.common import markdown, protocol, run, verdict

TARGETS = {
    "fixed origin": (0.875, 0.291, 0.3165, 0.270),
    "walk-forward": (0.805, 0.288, 0.308, 0.270),
}


def backtests(walking, validate):
    for name in published.PANELS:
        panel, split, step = protocol(name)
        panel = panel.split(**split)[0] if validate else panel
        yield (
            name,
            tb.backtest(
                [tb.TSBHB(), tb.DynamicTSBHB(), "zero"],
                panel,
                **split,
                step=step if walking else None,
            ),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate", action="store_true")
    validate = parser.parse_args().validate
    for title, targets in TARGETS.items():
        results = dict(backtests(title == "walk-forward", validate))
        table = pd.DataFrame({name: result.scores["spl"] for name, result in results.items()})
        ours = table.loc["DynamicTSBHB"]
        if not validate:
            table = pd.concat([pd.DataFrame(published.RECORDS[title], published.PANELS).T, table])
        table = table.astype(object)
        gaps = (result.differences().loc["DynamicTSBHB", "spl"] for result in results.values())
        table.loc["less TSBHB, 95% interval"] = [f"{g.low:.4f} to {g.high:.4f}" for g in gaps]
        print(markdown(table.rename_axis(title)))
        for name, target in zip(published.PANELS, () if validate else targets, strict=False):
            verdict(f"{title}, {name}", round(ours[name], 4), at_most=target)
        if title == "fixed origin" and not validate:
            point = results["Online Retail"].scores.loc["DynamicTSBHB"]
            verdict("Online Retail RMSE", point["rmse"], at_most=17.2)
            verdict("Online Retail MAE", point["mae"], at_most=5.4)


if __name__ == "__main__":
    run(main)
