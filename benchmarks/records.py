"""The dynamic model's accuracy beside LightGBM and the published records.

With --validate it runs inside the training windows alone, which is where designs are compared.
"""

import argparse

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks import published
from benchmarks.common import markdown, protocol, run, verdict
from tsbhb_pymc.evaluation.metrics import QUANTILES, Scales

PANELS = [*published.PANELS, "Hospital", "PBS"]
UPPER = (0.9, 0.95, 0.99)
TARGETS = {
    "SPL": (0.875, 0.292, 0.312, 0.268, 0.308, 2.89),
    "upper": (1.34, 0.166, 0.295, 0.39, 0.128, 5.1),
    "walk-forward": (0.805, 0.289, 0.305, 0.269),
    "GIFT-Eval": {"Carparts": 0.86, "Hospital": 0.0495},
}


def data(name, validate):
    panel, split, step = protocol(name)
    return panel.split(**split)[0] if validate else panel, split, step


def scaled_loss(table, train, model, levels):
    """SPL at some of a backtest's levels."""
    scale = pd.Series(Scales.of(train).absolute, train.ids.astype(str))
    losses = []
    for q in levels:
        miss = table["y"] - table[f"{model}-{'lo' if q <= 0.5 else 'hi'}-{abs(200 * q - 100):.0f}"]
        losses.append(np.maximum(q * miss, (q - 1) * miss))
    by_item = sum(losses).groupby(table["unique_id"].astype(str)).mean() / len(levels)
    return (by_item / scale[scale > 0]).mean()


def fixed_origin(name, validate, rivals):
    panel, split, _ = data(name, validate)
    models = [tb.TSBHB(), tb.DynamicTSBHB(), *rivals, "zero"]
    result = tb.backtest(models, panel, **split, quantiles=[*QUANTILES, *UPPER[1:]])
    train = panel.split(**split)[0]
    names = {train.names.id: "unique_id", train.names.target: "y"}
    table = result.forecasts.rename(columns=names)
    largest = pd.Series(train.value).groupby(train.ids.astype(str)[train.item]).max()
    largest = table["unique_id"].astype(str).map(largest)
    return pd.DataFrame(
        {
            "SPL": scaled_loss(table, train, model, QUANTILES),
            "upper": scaled_loss(table, train, model, UPPER),
            "RMSE": rmse,
            "total / actual": table[model].sum() / table["y"].sum(),
            "mean / largest sale": (table[model] / largest).max(),
            "model": model,
        }
        for model, rmse in result.scores["rmse"].items()
    ).set_index("model")


def gift_eval(name, validate, rivals):
    """Twice the summed pinball loss over the summed demand of the last 12 months."""
    panel, levels = data(name, validate)[0], np.arange(1, 10) / 10
    result = tb.backtest([tb.DynamicTSBHB(), *rivals], panel, 12, quantiles=levels)
    return 2 * result.scores["pinball"] / result.forecasts[panel.names.target].mean()


def walk_forward(name, validate):
    panel, split, step = data(name, validate)
    return tb.backtest([tb.TSBHB(), tb.DynamicTSBHB(), "zero"], panel, **split, step=step)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--alone", action="store_true", help="without LightGBM, which is slow")
    given = parser.parse_args()
    validate, rivals = given.validate, [] if given.alone else ["LightGBM"]
    fixed = pd.concat({name: fixed_origin(name, validate, rivals) for name in PANELS}, axis=1)
    tables = {score: fixed.xs(score, axis=1, level=1) for score in fixed.columns.unique(1)}
    tables["GIFT-Eval"] = pd.DataFrame(
        {name: gift_eval(name, validate, rivals) for name in TARGETS["GIFT-Eval"]}
    )
    tables["walk-forward"] = pd.DataFrame(
        {name: walk_forward(name, validate).scores["spl"] for name in published.PANELS}
    )
    for title, table in tables.items():
        records = published.RECORDS.get("fixed origin" if title == "SPL" else title, {})
        shown = pd.DataFrame({} if validate else records, published.PANELS).T
        print(markdown((pd.concat([shown, table]) if len(shown) else table).rename_axis(title)))
    if validate:
        return
    ours = {title: table.loc["DynamicTSBHB"] for title, table in tables.items()}
    for title, targets in TARGETS.items():
        bounds = targets.values() if isinstance(targets, dict) else targets
        for (name, score), bound in zip(ours[title].items(), bounds, strict=True):
            verdict(f"{title}, {name}", score, at_most=bound)
    verdict("Online Retail RMSE", ours["RMSE"]["Online Retail"], at_most=17.3)
    verdict("worst total", (ours["total / actual"] - 1).abs().max(), at_most=0.2)
    verdict("highest mean / largest sale", ours["mean / largest sale"].max(), at_most=3)


if __name__ == "__main__":
    run(main)
