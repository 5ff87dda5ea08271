"""Checks on when items sell: season, drift, clustering and obsolescence."""

import numpy as np
from matplotlib.figure import Figure

from tsbhb_pymc.core.dynamic.laws import RegressionPosterior
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence, History
from tsbhb_pymc.criticism.verdicts import Finding, Measure, apart, measured, require, worst

_FEWEST_SALES = 50
_UNLIKELY = np.log(0.01)


def _require_history(evidence: Evidence, periods: int) -> None:
    require(evidence.n_sales >= _FEWEST_SALES, f"It needs at least {_FEWEST_SALES} sales.")
    require(evidence.n.max() >= periods, f"It needs an item with at least {periods} periods.")


def _turned_cycles(evidence: Evidence, position: np.ndarray, length: int) -> list[np.ndarray]:
    """Tally the real errors by position again, with each cycle of the season turned at random.

    A date's shock to all items stays a shock, and only what repeats between cycles is lost.
    """
    counted = position >= 0
    dates, first, date = np.unique(evidence.period, return_index=True, return_inverse=True)
    by_date = evidence.tally(np.where(counted, date, len(dates)), len(dates) + 1)
    sales, expected, score = by_date(evidence.observed)[:, :-1]
    own = position[first].clip(0)
    cycle = np.cumsum(np.diff(own, prepend=0) < 0)
    usual, tallies = np.bincount(own, expected, length), []
    for _ in range(N_REPLICATES):
        turned = (own + evidence.rng.integers(length, size=cycle[-1] + 1)[cycle]) % length
        surplus, n, scores = (
            np.bincount(turned, x, length) for x in (sales - expected, sales, sales * score)
        )
        tallies.append(np.array([np.maximum(usual + surplus, 0), usual, ratio(scores, n)]))
    return tallies


def season(evidence: Evidence) -> Finding:
    """Check that no position in the season sells more or less than the model says."""
    calendar, posterior = evidence.panel.calendar, evidence.record.posterior
    has_season = posterior.season_length > 1
    length = posterior.season_length if has_season else calendar.season_length
    require(length > 1, f"A {calendar.noun} has no usual season.")
    _require_history(evidence, 2 * length)
    position, names = calendar.season(evidence.period, length), calendar.season_names(length)
    if has_season and isinstance(posterior, RegressionPosterior):  # which must first have seen one
        position = np.where(evidence.period >= posterior.season_known_from, position, -1)
    parts = evidence.tally(position % (length + 1), length + 1)
    observed = parts(evidence.observed)[:, :length]
    if has_season:
        replicates = _turned_cycles(evidence, position, length)
    else:
        replicates = [parts(history)[:, :length] for history in evidence.replicates]
    # Departures count against an average position, so a closed day cannot dominate by noise.
    usual = np.bincount(position + 1, minlength=length + 1)[1:] * evidence.n_sales / len(position)

    def expectation(tally: np.ndarray) -> np.ndarray:
        return tally[1] * ratio(tally[0].sum(), tally[1].sum())

    def departures(tally: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sales, _, score = tally
        weight = np.sqrt(np.minimum(ratio(sales, usual), 1))
        return np.abs(ratio(sales - expectation(tally), usual)), np.abs(score * weight)

    tolerances = {
        "largest departure of periods with a sale, as a share of the usual": 0.1,
        "largest departure of sizes, in standard deviations": 0.15,
    }
    measures = measured(
        lambda tally: [x.max() for x in departures(tally)],
        observed,
        replicates,
        tolerances,
        only_high=True,
    )
    (sales, _, score), expected = observed, expectation(observed)
    if worst(measures) is measures[0]:
        at = departures(observed)[0].argmax()
        change = ratio(sales, expected, 1)[at] - 1
        fault = (
            f"Items sell {apart(abs(change), 0, '.0%')[0]} {'more' if change > 0 else 'less'} "
            f"often {names[at][1]} than the model expects"
        )
        if sales[at] == 0:
            closed = " or ".join(names[i][1] for i in np.flatnonzero((sales == 0) & (expected > 3)))
            fault = (
                f"Nothing sells {closed or names[at][1]}, where the model expects "
                f"{expected[sales == 0].sum():,.0f} periods with a sale"
            )
    else:
        at = departures(observed)[1].argmax()
        shift = apart(score[at], 0, "+.2f")[0]
        fault = f"Sizes {names[at][1]} are {shift} standard deviations from the model's"

    def draw() -> Figure:
        figure, (left, right) = figures.blank(2)
        ticks, data = [short for short, _ in names], (observed, replicates)
        labels = "Periods with a sale", calendar.noun, "against an average one"
        figures.against_model(left, ticks, lambda tally: ratio(tally[0], usual), *data, labels)
        labels = "Sizes through the season", calendar.noun, "departure (standard deviations)"
        figures.against_model(right, ticks, lambda tally: tally[2], *data, labels)
        return figure

    return Finding(
        measures=measures,
        fine="No error repeats with the season beyond chance",
        fault=fault,
        precaution="allow for it where a lead time covers only part of the season",
        cost=lambda: costs.of_season(evidence, position, int(at), names[at][1]),
        draw=draw,
    )


def drift(evidence: Evidence) -> Finding:
    """Check that items sell alike early and late in their histories."""
    _require_history(evidence, 6)
    thirds = evidence.tally((3 * evidence.age).astype(int), 3)

    def changes(history: History) -> list[float]:
        sales, expected, score = thirds(history)
        level = ratio(sales, expected, 1)
        return [level[2] - level[0], score[2] - score[0]]

    data = evidence.observed, evidence.replicates
    tolerances = {
        "change in periods with a sale from first to last third": 0.15,
        "change in sizes, in standard deviations": 0.2,
    }
    rate, size = measured(changes, *data, tolerances)
    # One-step errors add up to little if the forecasts keep returning to the item's own average.
    (own,) = measured(
        lambda history: [np.sqrt((evidence.trend(history) ** 2).mean())],
        *data,
        {"spread of the items' own trends": 0.25},
        only_high=evidence.one_step,
    )
    too = "more" if own.value > own.expected else "less"
    when = "From the first third of the checked periods to the last"
    fault = {
        rate: rate.against(when + ", periods with a sale change by {} of those expected", "+.0%"),
        size: size.against(when + ", sizes change by {} standard deviations", "+.2f"),
        own: own.against(f"Items rise and fall {too} than the model allows ({{}} against {{}})"),
    }[worst([rate, size, own])]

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
        measures=[rate, size, own],
        fine="Errors in rates and sizes hold steady over time",
        fault=fault,
        precaution="fit again often, and trust long leads less",
        cost=lambda: costs.of_drift(evidence),
        draw=draw,
    )


def clustering(evidence: Evidence) -> Finding:
    """Check that a sale says nothing more about the next periods than the model knows."""
    _require_history(evidence, 6)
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


def _silent_in_vain(evidence: Evidence, share: float, tolerance: float) -> tuple[Measure, str]:
    """Measure the `share` of silent items, as far as such items have failed to sell as forecast.

    A model that lowers its forecast in a silence expects long ones, so many items are in one at any
    time. What would be wrong is forecasting more for them than they go on to sell.
    """
    silent = evidence.silence_so_far() < _UNLIKELY
    expected = evidence.chance @ silent

    def came(history: History) -> float:
        return float(ratio(silent[history.cell].sum(), expected, 1))

    (found,) = measured(
        lambda history: [share * max(1 - came(history), 0)],
        evidence.observed,
        evidence.replicates,
        {"share of items in an unlikely run of zeros, less their comebacks": tolerance},
        only_high=True,
    )
    return found, (
        f"{share:.1%} of items seem to have stopped selling, and such items have come back only "
        f"{apart(came(evidence.observed), 1)[0]} times as often as forecast"
    )


def obsolescence(evidence: Evidence) -> Finding:
    """Check that no more items have fallen silent than chance allows."""
    _require_history(evidence, 6)
    require(evidence.n_items >= 10, "It needs at least 10 items.")
    data, tolerance = (evidence.observed, evidence.replicates), 0.02
    stopped = evidence.silence(evidence.observed)[1] < _UNLIKELY
    if evidence.one_step:
        found, fault = _silent_in_vain(evidence, stopped.mean(), tolerance)
    else:
        (found,) = measured(
            lambda history: [(evidence.silence(history)[1] < _UNLIKELY).mean()],
            *data,
            {"share of items whose closing run of zeros has under a 1% chance": tolerance},
            only_high=True,
        )
        fault = found.against(
            "{} of items seem to have stopped selling, against {} by chance", ".1%"
        )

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
        measures=[found],
        fine="No more items have stopped selling than the model allows for",
        fault=fault,
        precaution="remove items known to be discontinued",
        cost=lambda: costs.of_items(evidence, stopped, "silent item"),
        draw=draw_comebacks if evidence.one_step else draw_silent,
    )
