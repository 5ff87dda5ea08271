"""Checks on distributions: of zeros, of sizes, of the two together, and of single items."""

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence, History
from tsbhb_pymc.criticism.verdicts import Finding, measured, require, worst
from tsbhb_pymc.messages import counted
from tsbhb_pymc.plots import style
from tsbhb_pymc.plots.items import draw_sales

_FEWEST_ITEMS = 10
_TAIL = special.ndtri(0.999)
_MISFIT = np.log(0.001)


def zeros(evidence: Evidence) -> Finding:
    """Check the share of zeros, and how it differs between items."""
    require((evidence.n > 0).sum() >= _FEWEST_ITEMS, f"It needs at least {_FEWEST_ITEMS} items.")
    require(evidence.n_sales > 0, "It needs a sale.")
    posterior, items = evidence.record.posterior, evidence.places[evidence.n > 0]
    draw = evidence.rng.integers(posterior.n_draws, size=N_REPLICATES)
    n = posterior.stats.n[items]
    observed = 1 - posterior.stats.m[items] / n
    replicates = (
        1 - posterior.replicate(evidence.record.history, items, draw, evidence.rng)["n_sales"] / n
    )
    tolerances = {"share of zeros": 0.02, "its standard deviation across items": 0.025}
    share, spread = measures = measured(
        lambda x: [x @ n / n.sum(), x.std()], observed, replicates, tolerances
    )
    if posterior.varies_in_time:
        # One-step chances trail an item's history, so their totals spread less than it does even
        # under a right model. Each item is measured against its own total instead.
        usual, tolerances = (
            replicates.mean(axis=0),
            {"its spread around each item's expected": 0.025},
        )
        (spread,) = measures[1:] = measured(
            lambda x: [(x - usual).std()], observed, replicates, tolerances, only_high=True
        )
    fault = {
        share: (
            f"{share.value:.1%} of periods are zeros, where the model gives {share.expected:.1%}"
        ),
        spread: (
            f"The items' shares of zeros spread by {spread.value:.2f}, where the model gives "
            f"{spread.expected:.2f}"
        ),
    }[worst(measures)]
    figure, (ax,) = figures.blank()
    grid = np.linspace(0, 1, 21)
    labels = "Zeros across items", "an item's share of zeros, at most", "share of items"
    figures.against_model(
        ax, grid, lambda x: (x <= grid[:, None] + 1e-9).mean(axis=1), observed, replicates, labels
    )
    fine = "The share of zeros, and its spread across items, are reproduced"
    return Finding(
        measures, fine, fault, "pool by a column that sets fast items apart from slow ones", figure
    )


def sizes(evidence: Evidence) -> Finding:
    """Check the shape and the upper tail of sizes around each item's own level."""
    require(evidence.observed.repeated.sum() >= 100, "It needs 100 sales of items that sold twice.")
    stats = evidence.record.posterior.stats
    require(stats.log_ss.max() > 1e-12, "No item's sizes vary.")

    def statistics(history: History) -> list[float]:
        score = history.score[history.repeated]
        return [
            (score > _TAIL).mean(),
            (np.abs(score) < special.ndtri(0.75)).mean(),
            (score < 0).mean(),
        ]

    data = evidence.observed, evidence.replicates
    tolerances = {
        "share of sales above the 99.9% quantile": 0.002,
        "share of sales in the central 50%": 0.06,
        "share of sales below the median": 0.04,
    }
    tail, centre, skew = measures = measured(statistics, *data, tolerances)
    heavy = tail.value > tail.expected
    fault = {
        tail: (
            f"The upper tail is too {'heavy' if heavy else 'light'}: {tail.value:.2%} of sales "
            f"pass a size that {tail.expected:.2%} should"
        ),
        centre: (
            f"Sizes have another shape: {centre.value:.0%} lie where the model puts "
            f"{centre.expected:.0%}, in the middle"
        ),
        skew: f"Sizes are skewed: {skew.value:.0%} lie below the model's median",
    }[worst(measures)]
    x = np.linspace(-1, 1, 19) * min(3.5, special.ndtri(1 - 2 / evidence.n_sales))
    figure, (ax,) = figures.blank()
    labels = (
        "Sizes against the model's shape",
        "quantile under the model (standard deviations)",
        "quantile of sales",
    )
    figures.against_model(
        ax,
        x,
        lambda h: np.quantile(np.append(h.score[h.repeated], 0), special.ndtr(x)),
        *data,
        labels,
    )
    fine = (
        "Sizes have the model's shape and upper tail"
        + ", allowing for whole numbers" * evidence.whole
    )
    advice = "look for bulk orders and pack sizes, and backtest any high quantile that you rely on"
    return Finding(measures, fine, fault, advice, figure)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(ratio(a @ b, np.sqrt((a @ a) * (b @ b))))


def dependence(evidence: Evidence) -> Finding:
    """Check that how often an item sells says nothing more about how much."""
    items = evidence.items.assign(excess=lambda x: x["log_size_raw"] - x["log_size_prior"])
    labels = "share of periods with a sale", "mean log size, less its prior's"
    if evidence.record.posterior.varies_in_time:  # whose forecasts already tie the two together
        items = items.assign(**evidence.halves())
        labels = "early share of periods with a sale", "later sizes above forecast (std. errors)"
    items = items.query("n_sales > 0")
    require(len(items) >= 2 * _FEWEST_ITEMS, f"It needs {2 * _FEWEST_ITEMS} items with a sale.")
    require(
        evidence.record.method != "external",
        "It needs the items' priors, which stay in your own model.",
    )
    paired, among = items[["p_raw", "excess"]], items["group"]
    if evidence.record.posterior.design:  # where priors differ by item, and groups may be tiny
        paired, among = paired.assign(p_raw=items["p_raw"] - items["p_prior"]), 0 * items["n_sales"]
    ranks = paired.groupby(among).rank(pct=True)
    rate, size = (ranks - ranks.groupby(among).transform("mean")).to_numpy().T

    def after_a_wait(history: History) -> float:
        follows = history.item[1:] == history.item[:-1]
        wait = np.log(np.diff(history.cell)[follows])
        item = history.item[1:][follows]
        usual = ratio(np.bincount(item, wait), np.bincount(item))
        return _correlation(wait - usual[item], history.score[1:][follows])

    shuffled = [evidence.rng.permutation(size) for _ in range(N_REPLICATES)]
    tolerances = {"rank correlation of rate and size, across a group's items": 0.2}
    (across,) = measured(lambda x: [_correlation(rate, x)], size, shuffled, tolerances)
    tolerances = {"correlation of a size with the wait before it": 0.15}
    (within,) = measured(
        lambda h: [after_a_wait(h)], evidence.observed, evidence.replicates, tolerances
    )
    advice = "sum to a coarser freq"
    fault = (
        f"A longer wait brings a {'larger' if within.value > 0 else 'smaller'} sale (correlation "
        f"{within.value:+.2f})"
    )
    if worst([across, within]) is across:
        fault = (
            f"Items that sell more often sell {'more' if across.value > 0 else 'less'} at a time "
            f"(rank correlation {across.value:+.2f})"
        )
        advice = "pool by a column that separates them"
        if not evidence.record.posterior.varies_in_time:
            advice = "try DynamicTSBHB (--model dynamic), which ties size to occurrence"
    figure, (ax,) = figures.blank()
    keys = style.scatter(ax, items, "p_raw", "excess")
    ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--")
    style.finish(ax, "Size against occurrence", labels[0], labels[1], keys)
    return Finding(
        [across, within], "Occurrence tells nothing more about size", fault, advice, figure
    )


def worst_items(evidence: Evidence) -> Finding:
    """Find the items whose histories are least likely under the model."""
    require(evidence.n_items >= _FEWEST_ITEMS, f"It needs at least {_FEWEST_ITEMS} items.")
    require(evidence.n_sales >= 50, "It needs at least 50 sales.")

    def log_chances(history: History) -> np.ndarray:
        largest = np.zeros(evidence.n_items, np.float32)
        np.maximum.at(largest, history.item, history.score)
        sales = np.maximum(np.bincount(history.item, minlength=evidence.n_items), 1)
        trend = np.log(2) + special.log_ndtr(-np.abs(evidence.trend(history)))
        return np.array(
            [evidence.silence(history)[1], trend, np.log(sales) + special.log_ndtr(-largest)]
        )

    tolerances = {"share of items with a feature that has under a 0.1% chance": 0.03}
    (found,) = measures = measured(
        lambda history: [(log_chances(history).min(axis=0) < _MISFIT).mean()],
        evidence.observed,
        evidence.replicates,
        tolerances,
        only_high=True,
    )
    chances, (run, _) = log_chances(evidence.observed), evidence.silence(evidence.observed)
    order, falling = np.argsort(chances.min(axis=0))[:10], evidence.trend(evidence.observed) > 0
    reasons = [
        (
            f"no sale in its last {counted(run[i], evidence.panel.calendar.noun)}",
            f"sells much {'less' if falling[i] else 'more'} often than it did",
            "one sale is far above the others",
        )[chances[:, i].argmin()]
        for i in order
    ]
    table: pd.DataFrame = evidence.items.iloc[order][["group", "n_periods", "n_sales"]]
    table = table.assign(reason=reasons, log10_chance=chances.min(axis=0)[order] / np.log(10))
    figure, axes = style.grid(2, 2, (7.6, 4.6))
    for ax, place in zip(axes.flat, order, strict=False):
        draw_sales(ax, evidence.panel, place)
        style.finish(
            ax, style.label(evidence.panel.ids[place]), evidence.panel.calendar.noun, "demand", []
        )
    fault = (
        f"{found.value:.1%} of items have histories that the model finds very unlikely, against "
        f"{found.expected:.1%} by chance"
    )
    fine = "Even the worst-fitted items are no odder than chance allows"
    return Finding(
        measures,
        fine,
        fault,
        "review the worst by hand before ordering on their forecasts",
        figure,
        table,
    )
