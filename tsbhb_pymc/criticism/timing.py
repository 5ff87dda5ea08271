"""Checks on when items sell: season, drift, clustering and obsolescence."""

import numpy as np

from tsbhb_pymc.core.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import figures
from tsbhb_pymc.criticism.evidence import Evidence, History
from tsbhb_pymc.criticism.verdicts import Finding, measured, require, worst

_FEWEST_SALES = 50
_UNLIKELY = np.log(0.01)


def _require_history(evidence: Evidence, periods: int) -> None:
    require(evidence.n_sales >= _FEWEST_SALES, f"It needs at least {_FEWEST_SALES} sales.")
    require(evidence.n.max() >= periods, f"It needs an item with at least {periods} periods.")


def _advice(evidence: Evidence, dynamic_model: str, otherwise: str) -> str:
    if evidence.record.posterior.varies_in_time:
        return otherwise
    return f"try DynamicTSBHB (--model dynamic), which {dynamic_model}"


def season(evidence: Evidence) -> Finding:
    """Check that no position in the season sells more or less than the model says."""
    calendar = evidence.panel.calendar
    length = max(evidence.record.posterior.season_length, 1)
    length = length if length > 1 else calendar.season_length
    require(length > 1, f"A {calendar.noun} has no usual season.")
    _require_history(evidence, 2 * length)
    position = calendar.season(evidence.period, length)
    counted, posterior = np.ones(len(position), bool), evidence.record.posterior
    if isinstance(posterior, DynamicPosterior):  # which cannot know a season before it has seen one
        counted = evidence.period >= posterior.setting.shared.season_found
    parts = evidence.tally(np.where(counted, position, length), length + 1)
    names = calendar.season_names(length)

    def tally(history: History) -> np.ndarray:
        sales, expected, score = parts(history)[:, :length]
        return np.array([sales, expected * ratio(sales.sum(), expected.sum()), score])

    # Departures count against an average position, so a closed day cannot dominate by noise.
    usual = np.bincount(position, counted, length) * evidence.n_sales / len(position)

    def departures(history: History) -> tuple[np.ndarray, np.ndarray]:
        sales, expected, score = tally(history)
        return ratio(sales - expected, usual), score * np.sqrt(np.minimum(ratio(sales, usual), 1))

    data = evidence.observed, evidence.replicates
    measures = measured(
        lambda history: [np.abs(x).max() for x in departures(history)],
        *data,
        {
            "largest departure of sales, as a share of the usual": 0.1,
            "largest departure of sizes, in standard deviations": 0.15,
        },
        only_high=True,
    )
    sales, expected, score = tally(evidence.observed)
    if worst(measures) is measures[0]:
        at = np.abs(departures(evidence.observed)[0]).argmax()
        change = ratio(sales, expected, 1)[at] - 1
        fault = (
            f"Sales {names[at][1]} are {abs(change):.0%} {'above' if change > 0 else 'below'} "
            f"what the model expects"
        )
        if sales[at] == 0:
            closed = " or ".join(names[i][1] for i in np.flatnonzero((sales == 0) & (expected > 3)))
            fault = (
                f"Nothing sells {closed or names[at][1]}, where the model expects "
                f"{expected[sales == 0].sum():,.0f} sales"
            )
    else:
        at = np.abs(departures(evidence.observed)[1]).argmax()
        fault = f"Sizes {names[at][1]} are {score[at]:+.2f} standard deviations from the model's"
    figure, (left, right) = figures.blank(2)
    ticks = [short for short, _ in names]
    labels = "Sales through the season", calendar.noun, "against an average one"
    figures.against_model(left, ticks, lambda h: ratio(tally(h)[0], usual), *data, labels)
    labels = "Sizes through the season", calendar.noun, "departure (standard deviations)"
    figures.against_model(right, ticks, lambda h: tally(h)[2], *data, labels)
    advice = _advice(
        evidence, "learns a season", "check season_length, or fit seasonal items apart"
    )
    return Finding(measures, "No seasonal pattern is left unexplained", fault, advice, figure)


def drift(evidence: Evidence) -> Finding:
    """Check that items sell alike early and late in their histories."""
    _require_history(evidence, 6)
    thirds = evidence.tally((3 * evidence.age).astype(int), 3)

    def statistics(history: History) -> list[float]:
        sales, expected, score = thirds(history)
        level, trend = ratio(sales, expected, 1), evidence.trend(history)
        return [level[2] - level[0], score[2] - score[0], np.sqrt((trend**2).mean())]

    data = evidence.observed, evidence.replicates
    tolerances = {
        "change in sales from first to last third": 0.15,
        "change in sizes, in standard deviations": 0.2,
        "spread of the items' own trends": 0.25,
    }
    rate, size, own = measures = measured(statistics, *data, tolerances)
    too = "more" if own.value > own.expected else "less"
    fault = {
        rate: (
            f"From the first third of a history to the last, sales change by {rate.value:+.0%} "
            f"beyond the model"
        ),
        size: (
            f"From the first third of a history to the last, sizes change by {size.value:+.2f} "
            f"standard deviations"
        ),
        own: (
            f"Items rise and fall {too} than the model allows ({own.value:.2f} against "
            f"{own.expected:.2f})"
        ),
    }[worst(measures)]
    steps = min(10, int(evidence.n.max()))
    tally, x = (
        evidence.tally((steps * evidence.age).astype(int), steps),
        (np.arange(steps) + 0.5) / steps,
    )
    figure, (left, right) = figures.blank(2)
    across = "share of the item's history"
    figures.against_model(
        left,
        x,
        lambda h: ratio(tally(h)[0], tally(h)[1], 1),
        *data,
        ("Sales over time", across, "sales / expected"),
    )
    figures.against_model(
        right,
        x,
        lambda h: tally(h)[2],
        *data,
        ("Sizes over time", across, "departure (standard deviations)"),
    )
    advice = _advice(evidence, "lets old periods fade", "update often, and trust long leads less")
    return Finding(measures, "Rates and sizes hold steady over time", fault, advice, figure)


def clustering(evidence: Evidence) -> Finding:
    """Check that a sale says nothing more about the next periods than the model knows."""
    _require_history(evidence, 6)
    item, chance = evidence.item, evidence.chance

    def correlation(history: History, lags: range) -> np.ndarray:
        residual = -chance * history.level[item]
        residual[history.cell] += 1
        # A pair that straddles two items is independent, and only dilutes the sum a little.
        return ratio(
            np.array([residual[lag:] @ residual[:-lag] for lag in lags]), residual @ residual
        )

    lags = range(1, min(10, int(evidence.n.max()) // 2) + 1)
    observed, *replicates = (
        correlation(h, lags) for h in (evidence.observed, *evidence.replicates)
    )
    tolerances = {"correlation of a sale with one in the next period": 0.05}
    (found,) = measures = measured(lambda curve: curve[:1], observed, replicates, tolerances)
    excess = found.value - found.expected
    pattern = (
        "come in bursts, with long runs of zeros between"
        if excess > 0
        else "avoid following one another"
    )
    figure, (ax,) = figures.blank()
    labels = "Correlation between sales", "periods apart", "correlation"
    figures.against_model(ax, lags, lambda curve: curve, observed, replicates, labels)
    coarser = "sum to a coarser freq, and allow for more spread in totals over a lead time"
    advice = _advice(evidence, "follows recent sales", coarser) if excess > 0 else coarser
    fault = f"Sales {pattern} (excess correlation {excess:+.2f})"
    return Finding(
        measures, "Runs of zeros are as long as chance makes them", fault, advice, figure
    )


def obsolescence(evidence: Evidence) -> Finding:
    """Check that no more items have fallen silent than chance allows."""
    _require_history(evidence, 6)
    require(evidence.n_items >= 10, "It needs at least 10 items.")
    data = evidence.observed, evidence.replicates
    tolerances = {"share of items whose closing run of zeros has under a 1% chance": 0.02}
    (found,) = measures = measured(
        lambda history: [(evidence.silence(history)[1] < _UNLIKELY).mean()],
        *data,
        tolerances,
        only_high=True,
    )
    runs = np.unique(np.linspace(1, 0.8 * np.quantile(evidence.n, 0.9) + 2, 20).astype(int))

    def silent(history: History) -> np.ndarray:
        return ((evidence.silence(history)[0] >= runs[:, None]) & (history.level > 0)).mean(axis=1)

    figure, (ax,) = figures.blank()
    labels = (
        "Items that have fallen silent",
        "periods since the last sale, at least",
        "share of items",
    )
    figures.against_model(ax, runs, silent, *data, labels)
    fault = (
        f"{found.value:.1%} of items seem to have stopped selling, against {found.expected:.1%} "
        f"by chance"
    )
    advice = _advice(evidence, "lowers their forecasts", "remove items known to be discontinued")
    return Finding(
        measures, "No more items have fallen silent than by chance", fault, advice, figure
    )
