"""Regenerate the paper's tables, beside the published figures, and its three result figures."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from statsforecast.models import AutoARIMA, AutoTheta

import tsbhb_pymc as tb
from benchmarks import published
from benchmarks.common import DATA, markdown, online_retail, run

CLASSICAL = {name: name for name in ["CrostonClassic", "SBA", "ADIDA", "TSB", "IMAPA"]}
PAPER_SERIES = 5000


def beside(ours, theirs):
    """Each cell holds our figure, and the paper's in brackets where the two differ."""
    theirs = theirs[theirs.index.isin(ours.index)]

    def cell(model, column):
        digits = 2 if column == "width_80" else 4
        own, paper = (f"{table.loc[model, column]:.{digits}f}" for table in (ours, theirs))
        return own if own == paper else f"{own} ({paper})"

    cells = {column: [cell(model, column) for model in theirs.index] for column in theirs}
    return markdown(pd.DataFrame(cells, theirs.index))


def automatic(skip, season_length=1):
    return (
        {}
        if skip
        else {
            "AutoARIMA": AutoARIMA(season_length=season_length),
            "AutoTheta": AutoTheta(season_length),
        }
    )


def retail_tables(panel, quick):
    points = {
        "TSBHB": tb.TSBHB(),
        "local p, local size": tb.TSBHB(pool_occurrence=False, pool_size=False),
        "pooled p, local size": tb.TSBHB(pool_size=False),
        "local p, pooled size": tb.TSBHB(pool_occurrence=False),
    }
    point = tb.backtest(points | CLASSICAL | automatic(quick), panel, train_fraction=1 / 3)
    yield "Point forecasts", beside(point.scores, published.POINT), point
    yield (
        "RMSSE by class",
        beside(point.by("class")["rmsse"].unstack("class"), published.BY_CLASS),
        None,
    )
    yield "Ablation of pooling", beside(point.scores, published.POINT_ABLATION), None
    laws = {
        "calibrated": tb.TSBHB.paper(),
        "no process variance": tb.TSBHB.paper(process_variance=False),
        "uncalibrated": tb.TSBHB.paper(calibrate=False),
    }
    conformal = {f"CP-{name}": f"CP-{name}" for name in CLASSICAL}
    law = tb.backtest(laws | conformal | automatic(quick, 7), panel, train_fraction=1 / 3)
    yield "Pinball loss", beside(law.scores, published.PINBALL), law
    yield "Intervals", beside(law.scores, published.COVERAGE), None
    yield "Ablation of intervals", beside(law.scores, published.QUANTILE_ABLATION), None


def m5_tables(panel, quick):
    found = tb.backtest(
        {"TSBHB": tb.TSBHB("global")} | CLASSICAL | automatic(quick), panel, train_fraction=2 / 3
    )
    if panel.n_items < PAPER_SERIES:
        title = (
            f"M5, on a subset of {panel.n_items} series that cannot be compared with the paper's"
        )
        yield title, markdown(found.scores[list(published.M5)]), found
    else:
        yield (
            "M5, on a sample that is not the paper's own",
            beside(found.scores, published.M5),
            found,
        )


def figures(retail, m5):
    train, test = retail.split(train_fraction=1 / 3)
    fit = tb.TSBHB.paper().fit(train)
    yield "shrinkage", tb.plots.shrinkage(fit)
    figure, axes = pyplot.subplots(2, figsize=(8, 5.5), layout="constrained")
    for ax, group in zip(axes, ["intermittent", "lumpy"], strict=True):
        items = fit.items.query("group == @group and n_periods > 100").sort_values("p")
        tb.plots.history(fit, items.index[int(0.9 * len(items))], level=80, test=test, ax=ax)
        ax.set_title(group, loc="right", fontsize=10)
    yield "bands", figure
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8.6, 4.2), layout="constrained")
    tb.plots.reliability(tb.TSBHB().fit(train), test, "quantiles", ax=left)
    train, test = m5.split(train_fraction=2 / 3)
    tb.plots.reliability(tb.TSBHB("global").fit(train), test, "quantiles", ax=right)
    left.set_title("Online Retail", loc="right", fontsize=10)
    right.set_title(f"M5, {m5.n_items:,} series", loc="right", fontsize=10)
    yield "calibration", figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("results"))
    parser.add_argument("--m5", type=Path, default=DATA / "m5", help="the competition's files")
    parser.add_argument("--quick", action="store_true", help="leave out AutoARIMA and AutoTheta")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    retail, m5 = online_retail(), tb.datasets.m5(args.m5)
    if m5.n_items > PAPER_SERIES:
        m5 = tb.datasets.m5(args.m5, PAPER_SERIES)
    for name, figure in figures(retail, m5):
        figure.savefig(args.output / f"paper-{name}.png", dpi=90)
    with (args.output / "tables.md").open("w", encoding="utf-8") as file:
        for tables in (retail_tables(retail, args.quick), m5_tables(m5, args.quick)):
            for title, table, result in tables:
                text = "\n\n".join([f"## {title}", table, *(result.notices if result else ()), ""])
                file.write(text)
                print(text, end="")


if __name__ == "__main__":
    run(main)
