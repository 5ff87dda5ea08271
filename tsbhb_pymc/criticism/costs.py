"""What a flagged fault costs: how far off forecasts or service are, and for which items."""

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.seasonalities import Seasonality
from tsbhb_pymc.criticism.verdicts import Cost, apart
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted, listed
from tsbhb_pymc.panel.statistics import moments, ratio

_LISTED = 10
_LEVELS = np.array([0.5, 0.9, 0.99])
_SERVICE = 0.95


def hitting(
    record: FitRecord, sentence: str, places: np.ndarray, harm: np.ndarray, **columns: np.ndarray
) -> Cost:
    """Name those of the items at `places` that have the most `harm`, and show their `columns`."""
    order = np.argsort(-harm, kind="stable")[:_LISTED]
    order, panel = order[harm[order] > 0], record.latest
    if not len(order):
        return Cost(f"{sentence}.")
    table = pd.DataFrame(
        {k: x[order] for k, x in columns.items()}, panel.typed_ids()[places[order]]
    )
    return Cost(f"{sentence}. Most affected: {listed(panel.ids[places[order[:3]]])}.", table)


def too_high_or_low(forecast: float, actual: float) -> str:
    """Say how a forecast stands to what happened."""
    if actual == 0:
        return "too high, as nothing sold"
    error = forecast / actual - 1
    return f"{apart(abs(error), 0, '.0%')[0]} too {'high' if error > 0 else 'low'}"


def _rounded(units: float) -> str:
    return f"{units:,.0f}" if units >= 10 else f"{units:.2g}"


def _units(evidence: Evidence, cells: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Give each item's fitted and actual units in some cells."""
    return evidence.by_item(evidence.mean * cells), evidence.by_item(evidence.demand * cells)


def _of_units(evidence: Evidence, sentence: str, fitted: np.ndarray, sold: np.ndarray) -> Cost:
    harm = np.abs(fitted - sold)
    return hitting(
        evidence.record, sentence, evidence.places, harm, units_fitted=fitted, units_sold=sold
    )


def _misplaced(fitted: np.ndarray, actual: np.ndarray) -> float:
    return float(ratio(np.abs(fitted - actual).sum(), actual.sum()))


def of_zeros(evidence: Evidence) -> Cost:
    """Give the error in the items' shares of periods with a sale."""
    sums = evidence.expected_sales, evidence.by_item(evidence.demand > 0)
    fitted, raw = (ratio(x, evidence.n) for x in sums)
    harm = np.abs(fitted - raw)
    points = apart(100 * harm[evidence.n > 0].mean(), 0, ".0f")[0]
    sentence = f"An item's fitted share of periods with a sale is off by {points} points on average"
    return hitting(evidence.record, sentence, evidence.places, harm, p_fitted=fitted, p_raw=raw)


def of_total(evidence: Evidence) -> Cost:
    """Give the units that fitted values lack or add, and the items that do most of it."""
    fitted, sold = _units(evidence)
    gap = ratio(fitted - sold, evidence.n).sum()
    sentence = (
        f"If demand stays as it was, mean forecasts are "
        f"{too_high_or_low(fitted.sum(), sold.sum())}, by "
        f"{_rounded(abs(gap))} units a {evidence.panel.calendar.noun} in all"
    )
    harm = (fitted - sold) * np.sign(fitted.sum() - sold.sum())
    return hitting(
        evidence.record, sentence, evidence.places, harm, units_fitted=fitted, units_sold=sold
    )


def of_sizes(evidence: Evidence) -> Cost:
    """Give the coverage of the quantile of sizes that is furthest off."""
    sales = evidence.observed
    item, score = sales.item[sales.repeated], sales.score[sales.repeated]
    above = score > special.ndtri(_LEVELS)[:, None]
    covered = 1 - (above.sum(axis=1) + 0.5) / (len(score) + 1)
    at = np.abs(special.logit(covered) - special.logit(_LEVELS)).argmax()
    count, n = (np.bincount(item, x, evidence.n_items) for x in (above[at], None))
    expected = n * (1 - _LEVELS[at])
    found = apart(covered[at], _LEVELS[at], ".1%")[0]
    sentence = f"A size meant to cover {_LEVELS[at]:.0%} of an item's sales covers {found}"
    harm = (count - expected) * np.sign(_LEVELS[at] - covered[at])
    return hitting(
        evidence.record, sentence, evidence.places, harm, sales_above=count, expected=expected
    )


def of_a_tie(
    evidence: Evidence, error: np.ndarray, side: np.ndarray, above: str, below: str
) -> Cost:
    """Compare the `error` in log size of the sales on each `side` of zero, for the median item."""
    item, typical = evidence.observed.item, []
    for own in (side > 0, side < 0):
        count, mean, _ = moments(item[own], error[own], evidence.n_items)
        typical.append(float(np.exp(np.median(mean[count > 0]))) if own.any() else 1.0)
    sentence = f"Sizes {above} are forecast {too_high_or_low(*typical)}, beside those {below}"
    harm = moments(item, error * np.sign(side * (typical[0] - typical[1])), evidence.n_items)[1]
    return hitting(evidence.record, sentence, evidence.places, harm, error_in_log_size=harm)


def of_season(evidence: Evidence, position: np.ndarray, at: int, cycle: Seasonality) -> Cost:
    """Give the share of units in the wrong part of the season. Position -1 is not counted."""
    sums = (np.bincount(position + 1, x, at + 2)[1:] for x in (evidence.mean, evidence.demand))
    fitted, sold = (ratio(x, x.sum()) for x in sums)
    one, other = apart(fitted[at], sold[at], ".1%")
    sentence = (
        f"{apart(np.abs(fitted - sold).sum() / 2, 0, '.0%')[0]} of units are forecast for the "
        f"wrong {cycle.noun}: the model puts {one} of them {cycle.names[at][1]}, and {other} sold "
        "then"
    )
    return _of_units(evidence, sentence, *_units(evidence, position == at))


def of_drift(evidence: Evidence) -> Cost:
    """Give the error in the last third of the histories, beside that in a random third."""
    fitted, sold = _units(evidence, evidence.age >= 2 / 3)
    by_chance = _misplaced(*_units(evidence, evidence.rng.random(len(evidence.age)) < 1 / 3))
    late, usual = apart(_misplaced(fitted, sold), by_chance, ".0%")
    sentence = f"In the latest third, fitted units are {too_high_or_low(fitted.sum(), sold.sum())}"
    if sold.any():
        sentence += f"; item by item they are off by {late}, against {usual} in a random third"
    return _of_units(evidence, sentence, fitted, sold)


def of_clustering(evidence: Evidence, excess: np.ndarray, residual: np.ndarray) -> Cost:
    """Give the service over a lead time, from the `excess` correlation at lags 1, 2, ..."""
    periods = len(excess) + 1
    variance = max(1 + 2 * excess @ (1 - np.arange(1, periods) / periods), 0.01)
    service = special.ndtr(special.ndtri(_SERVICE) / np.sqrt(variance))
    sentence = (
        f"Over {counted(periods, evidence.panel.calendar.noun)} the number of periods with a sale "
        f"has {apart(variance, 1, '.1f')[0]} times the model's variance, so a {_SERVICE:.0%} bound "
        f"on it holds about {apart(service, _SERVICE, '.0%')[0]} of the time"
    )
    products = evidence.by_item(residual * np.append(residual[1:], 0))
    correlation = ratio(products, evidence.by_item(residual**2))
    harm = products * np.sign(excess[0])
    return hitting(evidence.record, sentence, evidence.places, harm, correlation=correlation)


def of_items(evidence: Evidence, marked: np.ndarray, which: str) -> Cost:
    """Give the part of the forecast that rests on the `marked` items."""
    mean = evidence.items["mean"].to_numpy()
    units, share = mean @ marked, float(ratio(mean @ marked, mean.sum()))
    sentence = (
        f"The {counted(int(marked.sum()), which)} {'has' if marked.sum() == 1 else 'have'} "
        f"{apart(share, 0, '.0%')[0]} of the forecast, or "
        f"{_rounded(units)} units a {evidence.panel.calendar.noun}"
    )
    return hitting(evidence.record, sentence, evidence.places, mean * marked, forecast=mean)
