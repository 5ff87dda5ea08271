"""Checks on distributions: of zeros, of sizes, of total units, and of single items."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence, History
from tsbhb_pymc.criticism.verdicts import Finding, apart, measured, require, worst
from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.plots import style
from tsbhb_pymc.plots.items import draw_sales

_FEWEST_ITEMS, _STEPS = 10, 10
_TAIL = special.ndtri(0.999)
_MISFIT = np.log(0.001)
_GROSS_MISFIT = np.log(0.0001)  # since one large item can carry a share of units


def zeros(evidence: Evidence) -> Finding:
    """Check the share of zeros, and how it differs between items."""
    require((evidence.n > 0).sum() >= _FEWEST_ITEMS, f"It needs at least {_FEWEST_ITEMS} items.")
    require(evidence.n_sales > 0, "It needs a sale.")
    posterior, items = evidence.record.replicator, evidence.places[evidence.n > 0]
    drawn = evidence.rng.integers(posterior.n_draws, size=N_REPLICATES)
    n = posterior.stats.n[items]
    observed = 1 - posterior.stats.m[items] / n
    replicates = (
        1 - posterior.replicate(evidence.record.history, items, drawn, evidence.rng)["n_sales"] / n
    )
    tolerances = {"share of zeros": 0.02, "its standard deviation across items": 0.025}
    share, spread = measures = measured(
        lambda shares: [shares @ n / n.sum(), shares.std()], observed, replicates, tolerances
    )
    if evidence.one_step:
        # One-step chances trail an item's history, so their totals spread less than it does even
        # under a right model. Each item is measured against its own total instead.
        usual = replicates.mean(axis=0)
        tolerances = {"its spread around each item's expected": 0.025}
        (spread,) = measures[1:] = measured(
            lambda shares: [(shares - usual).std()],
            observed,
            replicates,
            tolerances,
            only_high=True,
        )
    fault = {
        share: share.against("{} of periods are zeros, where the model gives {}", ".1%"),
        spread: spread.against("The items' shares of zeros spread by {}, where the model gives {}"),
    }[worst(measures)]

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        grid = np.linspace(0, 1, 21)
        labels = "Zeros across items", "an item's share of zeros, at most", "share of items"
        figures.against_model(
            ax,
            grid,
            lambda shares: (shares <= grid[:, None] + 1e-9).mean(axis=1),
            observed,
            replicates,
            labels,
        )
        return figure

    return Finding(
        measures=measures,
        fine="The share of zeros, and its spread across items, are reproduced",
        fault=fault,
        precaution="check that the zeros are real, and not periods out of stock or not yet listed",
        cost=lambda: costs.of_zeros(evidence),
        draw=draw,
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
    too = "heavy" if tail.value > tail.expected else "light"
    fault = {
        tail: tail.against(
            f"The upper tail is too {too}: {{}} of sales pass a size that {{}} should", ".2%"
        ),
        centre: centre.against(
            "Sizes have another shape: {} lie where the model puts {}, in the middle", ".0%"
        ),
        skew: skew.against("Sizes are skewed: {} lie below the model's median, not {}", ".0%"),
    }[worst(measures)]

    def draw() -> Figure:
        normal_scores = np.linspace(-1, 1, 19) * min(3.5, special.ndtri(1 - 2 / evidence.n_sales))

        def quantiles(history: History) -> np.ndarray:
            return np.quantile(
                np.append(history.score[history.repeated], 0), special.ndtr(normal_scores)
            )

        figure, (ax,) = figures.blank()
        across = "quantile under the model (standard deviations)"
        labels = "Sizes against the model's shape", across, "quantile of sales"
        figures.against_model(ax, normal_scores, quantiles, *data, labels)
        return figure

    rounded = ", allowing for whole numbers" * evidence.whole
    return Finding(
        measures=measures,
        fine=f"Sizes have the model's shape and upper tail{rounded}",
        fault=fault,
        precaution="look for bulk orders and pack sizes, and backtest the high quantiles you use",
        cost=lambda: costs.of_sizes(evidence),
        draw=draw,
    )


def total_units(evidence: Evidence) -> Finding:
    """Check that the fitted values add up to what was sold."""
    require(evidence.n_items >= _FEWEST_ITEMS, f"It needs at least {_FEWEST_ITEMS} items.")
    require(evidence.n_sales >= 50, "It needs at least 50 sales.")
    (share,) = measures = measured(
        lambda history: [evidence.mean.sum() / max(history.units.sum(dtype=float), 1e-300)],
        evidence.observed,
        evidence.replicates,
        {"fitted units / units sold": 0.1},
        of_ratios=True,
    )

    def draw() -> Figure:
        steps = min(_STEPS, int(evidence.n.max()))
        part, middles = (steps * evidence.age).astype(int), (np.arange(steps) + 0.5) / steps
        mean, demand = (
            ratio(np.bincount(part, y, steps), np.bincount(part, minlength=steps), np.nan)
            for y in (evidence.mean, evidence.demand)
        )
        figure, (ax,) = figures.blank()
        ax.plot(middles, mean, color=style.BLUE, linewidth=2, label="fitted")
        ax.plot(middles, demand, "o-", color=style.INK, markersize=3, linewidth=1.2, label="sold")
        ax.set_ylim(0, 1.1 * np.nanmax([mean, demand]))
        across = "share of the item's checked periods"
        style.finish(ax, "Units", across, f"mean units a {evidence.panel.calendar.noun}")
        return figure

    return Finding(
        measures=measures,
        fine="The fitted values add up to the units that were sold",
        fault=f"The fitted values add up to {apart(share.value, 1)[0]} of the units that were sold",
        precaution="backtest the total before adding mean forecasts into a budget",
        cost=lambda: costs.of_total(evidence),
        draw=draw,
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
        # Under one-step forecasts, the longest of an item's many runs tends to be its last.
        silence = evidence.silence(history)[1] + np.log(sales) * evidence.one_step
        return np.array([silence, trend, np.log(sales) + special.log_ndtr(-largest)])

    def shares(history: History) -> list[float]:
        least = log_chances(history).min(axis=0)
        return [(least < _MISFIT).mean(), evidence.share_of_forecast @ (least < _GROSS_MISFIT)]

    tolerances = {
        "share of items with a feature that has under a 0.1% chance": 0.03,
        "share of the forecast on items with one that has under 0.01%": 0.05,
    }
    of_items, of_units = measures = measured(
        shares, evidence.observed, evidence.replicates, tolerances, only_high=True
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

    def draw() -> Figure:
        figure, axes = style.grid(2, 2, (7.6, 4.6))
        for ax, place in zip(axes.flat, order, strict=False):
            draw_sales(ax, evidence.panel, place)
            name = style.label(evidence.panel.ids[place])
            style.finish(ax, name, evidence.panel.calendar.noun, "demand", [])
        return figure

    furthest = worst(measures)
    whose = {of_items: "of items have", of_units: "of the forecast is for items with"}[furthest]
    words = f"{{}} {whose} histories that the model finds very unlikely, against {{}} by chance"
    return Finding(
        measures=measures,
        fine="Even the worst-fitted items are no odder than chance allows",
        fault=furthest.against(words, ".1%"),
        precaution="review the worst by hand before ordering on their forecasts",
        cost=lambda: costs.of_items(evidence, chances.min(axis=0) < _MISFIT, "unlikely item"),
        draw=draw,
        table=table,
    )
