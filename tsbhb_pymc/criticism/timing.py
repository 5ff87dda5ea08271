"""Checks on when items sell: drift, clustering and obsolescence."""

import numpy as np
from matplotlib.figure import Figure

from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import Evidence, History
from tsbhb_pymc.criticism.verdicts import Finding, Measure, apart, measured, require, worst
from tsbhb_pymc.panel.statistics import ratio

_FEWEST_SALES = 50
_UNLIKELY = np.log(0.01)
# One large item can carry a share of units, so it must be silent against longer odds.
_VERY_UNLIKELY = np.log(0.001)
_SILENT_SHARE = 0.02
_STOPPED = {
    False: "of items seem to have stopped selling",
    True: "of the forecast is for items that seem to have stopped selling",
}


def require_history(evidence: Evidence, periods: int) -> None:
    """Stop a check that needs more sales, or more periods."""
    require(evidence.n_sales >= _FEWEST_SALES, f"It needs at least {_FEWEST_SALES} sales.")
    require(evidence.n.max() >= periods, f"It needs an item with at least {periods} periods.")


def drift(evidence: Evidence) -> Finding:
    """Check that items sell alike early and late in their histories."""
    require_history(evidence, 6)
    thirds = evidence.tally((3 * evidence.age).astype(int), 3)

    unit_thirds = evidence.unit_tally((3 * evidence.age).astype(int), 3)

    def levels(history: History) -> np.ndarray:
        (sales, expected, score), (units, fitted) = thirds(history), unit_thirds(history)
        return np.array([ratio(sales, expected, 1), score, ratio(units, fitted, 1)])

    data = evidence.observed, evidence.replicates
    tolerances = {
        "change in periods with a sale from first to last third": 0.15,
        "change in sizes, in standard deviations": 0.2,
        "change in units": 0.2,
    }
    rate, size, units = measured(lambda history: levels(history) @ [-1, 0, 1], *data, tolerances)
    of_rate, _, of_units = (" to ".join(apart(first, last)) for first, _, last in levels(data[0]))
    # One-step errors add up to little if the forecasts keep returning to the item's own average.
    own, own_sizes = measured(
        lambda history: [
            np.sqrt((trend(history) ** 2).mean())
            for trend in (evidence.trend, evidence.trend_of_sizes)
        ],
        *data,
        {"spread of the items' own trends": 0.25, "spread of their own trends in size": 0.25},
        only_high=evidence.one_step,
    )
    too = {x: "more" if x.value > x.expected else "less" for x in (own, own_sizes)}
    when = "From the first third of the checked periods to the last"
    fault = {
        rate: f"{when}, periods with a sale go from {of_rate} times those expected",
        units: f"{when}, the units sold go from {of_units} times those expected",
        size: size.against(when + ", sizes change by {} standard deviations", "+.2f"),
        own: own.against(
            f"Items rise and fall {too[own]} than the model allows ({{}} against {{}})"
        ),
        own_sizes: own_sizes.against(
            f"Items' sizes rise and fall {too[own_sizes]} than the model allows ({{}} against {{}})"
        ),
    }[worst([rate, size, units, own, own_sizes])]

    def draw() -> Figure:
        steps = min(10, int(evidence.n.max()))
        tally = evidence.tally((steps * evidence.age).astype(int), steps)
        x, across = (np.arange(steps) + 0.5) / steps, "share of the item's checked periods"
        tallies = tally(evidence.observed), list(map(tally, evidence.replicates))
        figure, (left, right) = figures.blank(2)
        labels = "Periods with a sale", across, "against those expected"
        figures.against_model(left, x, lambda own: ratio(own[0], own[1], 1), *tallies, labels)
        labels = "Sizes over time", across, "departure (standard deviations)"
        figures.against_model(right, x, lambda own: own[2], *tallies, labels)
        return figure

    return Finding(
        measures=[rate, size, units, own, own_sizes],
        fine="Errors in rates and sizes hold steady over time",
        fault=fault,
        precaution="fit again often, and trust long leads less",
        cost=lambda: costs.of_drift(evidence),
        draw=draw,
    )


def clustering(evidence: Evidence) -> Finding:
    """Check that a sale says nothing more about the next periods than the model knows."""
    require_history(evidence, 6)
    lags = range(1, min(10, int(evidence.n.max()) // 2) + 1)

    def residuals(history: History) -> np.ndarray:
        residual = -evidence.chance * history.level[evidence.item]
        residual[history.cell] += 1
        return residual

    def correlation(history: History) -> np.ndarray:
        x = residuals(history)
        # A pair that straddles two items is independent, and only dilutes the sum a little.
        return ratio(np.array([x[lag:] @ x[:-lag] for lag in lags]), x @ x)

    observed, *replicates = map(correlation, (evidence.observed, *evidence.replicates))
    tolerances = {"correlation of a sale with one in the next period": 0.05}
    (found,) = measures = measured(lambda curve: curve[:1], observed, replicates, tolerances)
    excess = observed - np.mean(replicates, axis=0)
    pattern = "avoid following one another"
    precaution = "expect stock levels to be on the safe side"
    if found.value > found.expected:
        pattern = "come in bursts, with long runs of zeros between"
        precaution = "allow for more spread in totals over a lead time"

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        labels = "Correlation between sales", "periods apart", "correlation"
        figures.against_model(ax, lags, lambda curve: curve, observed, replicates, labels)
        return figure

    return Finding(
        measures=measures,
        fine="Runs of zeros are as long as chance makes them",
        fault=f"Sales {pattern} (excess correlation {apart(excess[0], 0, '+.2f')[0]})",
        precaution=precaution,
        cost=lambda: costs.of_clustering(evidence, excess, residuals(evidence.observed)),
        draw=draw,
    )


def _silent_in_vain(evidence: Evidence, by_units: bool) -> tuple[Measure, str, np.ndarray]:
    """Measure the share of the silent items, as far as such items have failed to sell as forecast.

    A model that lowers its forecast in a silence expects long ones, so many items are in one at any
    time. What would be wrong is forecasting more for them than they go on to sell.
    """
    limit = _VERY_UNLIKELY if by_units else _UNLIKELY
    stopped, silent = (
        evidence.silence(evidence.observed)[1] < limit,
        evidence.silence_so_far() < limit,
    )
    share = evidence.share_of_forecast @ stopped if by_units else stopped.mean()
    # By units, a comeback counts for the item's size, and not for the luck of that one sale's.
    worth = silent * (ratio(evidence.mean, evidence.chance) if by_units else 1.0)

    def came(history: History) -> float:
        return float(ratio(worth[history.cell].sum(), evidence.chance @ worth, 1))

    what = "the forecast on items in a very" if by_units else "items in an"
    (found,) = measured(
        lambda history: [share * max(1 - came(history), 0)],
        evidence.observed,
        evidence.replicates,
        {f"share of {what} unlikely run of zeros, less their comebacks": _SILENT_SHARE},
        only_high=True,
    )
    fault = (
        f"{share:.1%} {_STOPPED[by_units]}, and such items have come back only "
        f"{apart(came(evidence.observed), 1)[0]} times as often as forecast"
    )
    return found, fault, stopped


def _silent(evidence: Evidence, by_units: bool) -> tuple[Measure, str, np.ndarray]:
    """Measure the share of the items, or of the forecast, that ends in an unlikely silence."""
    limit = _VERY_UNLIKELY if by_units else _UNLIKELY
    weight = (
        evidence.share_of_forecast if by_units else np.ones(evidence.n_items) / evidence.n_items
    )
    what = "the forecast on items" if by_units else "items"
    name = f"share of {what} whose closing run of zeros has under a {100 * np.exp(limit):g}% chance"
    (found,) = measured(
        lambda history: [weight @ (evidence.silence(history)[1] < limit)],
        evidence.observed,
        evidence.replicates,
        {name: _SILENT_SHARE},
        only_high=True,
    )
    fault = found.against(f"{{}} {_STOPPED[by_units]}, against {{}} by chance", ".1%")
    return found, fault, evidence.silence(evidence.observed)[1] < limit


def obsolescence(evidence: Evidence) -> Finding:
    """Check that no more items, and no more of the forecast, are silent than chance allows."""
    require_history(evidence, 6)
    require(evidence.n_items >= 10, "It needs at least 10 items.")
    data = evidence.observed, evidence.replicates
    measure = _silent_in_vain if evidence.one_step else _silent
    both = [measure(evidence, by_units) for by_units in (False, True)]
    _, fault, stopped = max(both, key=lambda own: own[0].effect)

    def draw_silent() -> Figure:
        runs = np.unique(np.linspace(1, 0.8 * np.quantile(evidence.n, 0.9) + 2, 20).astype(int))

        def silent(history: History) -> np.ndarray:
            has_sold = history.level > 0
            return ((evidence.silence(history)[0] >= runs[:, None]) & has_sold).mean(axis=1)

        figure, (ax,) = figures.blank()
        across = "periods since the last sale, at least"
        labels = "Items that have fallen silent", across, "share of items"
        figures.against_model(ax, runs, silent, *data, labels)
        return figure

    def draw_comebacks() -> Figure:
        odds = np.array([1, 2, 5, 10, 100, 1000])
        part = np.digitize(-evidence.silence_so_far(), np.log(odds[1:]))
        tally = evidence.tally(part, len(odds))
        figure, (ax,) = figures.blank()
        ticks = [f"{1 / x:.1%}".replace(".0", "") for x in odds]
        across = "chance of the run, at most"
        labels = "Sales after a run of zeros", across, "against those expected"
        figures.against_model(
            ax, ticks, lambda h: ratio(tally(h)[0], tally(h)[1], 1), *data, labels
        )
        return figure

    return Finding(
        measures=[found for found, *_ in both],
        fine="No more items have stopped selling than the model allows for",
        fault=fault,
        precaution="remove items known to be discontinued",
        cost=lambda: costs.of_items(evidence, stopped, "silent item"),
        draw=draw_comebacks if evidence.one_step else draw_silent,
    )
