"""Checks on later periods, which the fit has not seen."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tsbhb_pymc import display
from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.futures import Futures
from tsbhb_pymc.criticism.verdicts import (
    Cost,
    Finding,
    apart,
    measured,
    require,
    worst,
)
from tsbhb_pymc.evaluation.metrics import Losses, Scales
from tsbhb_pymc.forecasting.forecasts import summary
from tsbhb_pymc.laws.predictive import pinball
from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.plots import calibration, style
from tsbhb_pymc.plots.items import date_axis, times_of

_LEVELS = [0.9, 0.99]
_COVERAGE = 0.9
# Added to totals before their log is taken, as a share of their mean; and the least spread of it.
_BESIDE_ZERO, _LEAST_SPREAD = 0.05, 0.01


def held_out_calibration(futures: Futures) -> Finding:
    """Check that later sales and large demands came as often as forecast, early and late."""
    record, held, late = futures.record, futures.sample, futures.is_late()
    mean, chance, *quantiles = summary(record, held.targets, _LEVELS)
    spans = {"": np.ones(len(late), bool)}
    if not late.all():
        spans |= {" in the earlier half of the test": ~late, " in the later half of the test": late}

    def statistics(y: np.ndarray) -> list[float]:
        sold, found = y > 0, [(y > quantile).mean() for quantile in quantiles]
        for own in spans.values():
            found += [ratio(float(sold[own].sum()), chance @ own, 1), ratio(y @ own, mean @ own, 1)]
        return found

    tolerances = {
        "share of periods above the 90% quantile": 0.025,
        "share of periods above the 99% quantile": 0.008,
    }
    for span in spans:
        tolerances[f"periods with a sale / those forecast{span}"] = 0.2 if span else 0.15
        tolerances[f"units sold / units forecast{span}"] = 0.2 if span else 0.15
    measures = measured(statistics, held.y, list(futures.paths), tolerances, of_ratios=True)
    (high, highest, *ratios), found = measures, worst(measures)
    exceeded = "Later demand passed its {:.0%} quantile in {{}} of periods, not {{}}"
    faults = {
        high: high.against(exceeded.format(0.9), ".1%"),
        highest: highest.against(exceeded.format(0.99), ".1%"),
    }
    for span, sales, units in zip(spans, ratios[::2], ratios[1::2], strict=True):
        sold = "Items sold" if span else "Items later sold"
        faults[sales] = f"{sold} {apart(sales.value, 1)[0]} times as often as was forecast{span}"
        faults[units] = (
            f"{sold} {apart(units.value, 1)[0]} times the units that were forecast{span}"
        )

    def cost() -> Cost:
        places, item = np.unique(held.targets.item, return_inverse=True)
        forecast, sold = np.bincount(item, mean), np.bincount(item, held.y)
        error = costs.too_high_or_low(mean.sum(), held.y.sum())
        sentence, harm = f"In all, mean forecasts were {error}", sold - forecast
        if found in (high, highest):
            q, stock = _LEVELS[found is highest], quantiles[found is highest]
            short = np.maximum(held.y - stock, 0)
            usual = np.mean([np.maximum(y - stock, 0) for y in futures.paths], axis=0)
            lacked = apart(float(ratio(short.sum(), held.y.sum())), 0, ".0%")[0]
            harm = np.bincount(item, short - usual)
            sentence = (
                f"Stock meant to cover {q:.0%} of periods covered "
                f"{apart(1 - found.value, q, '.1%')[0]}, and lacked {lacked} of the units"
            )
        harm = harm * np.sign(found.value - found.expected)
        return costs.hitting(
            record, sentence, places, harm, units_forecast=forecast, units_sold=sold
        )

    def draw() -> Figure:
        figure, (left, right) = figures.blank(2)
        calibration.draw_reliability(left, record, futures.held, "occurrence")
        calibration.draw_pit(right, record, futures.held)
        return figure

    return Finding(
        measures=measures,
        fine="Later demand was as close to its forecasts as chance allows",
        fault=faults[found],
        precaution="fit again on the latest periods, and backtest the service that you rely on",
        cost=cost,
        draw=draw,
    )


def held_out_totals(futures: Futures) -> Finding:
    """Check each date's total over the items against the totals of the paths."""
    record, held = futures.record, futures.sample
    periods, date = np.unique(held.targets.period, return_inverse=True)
    sold, *others = (np.bincount(date, y) for y in (held.y, *futures.paths))
    simulated = np.array(others)
    require(simulated.any(), "The model expects no sale at all.")
    low, high = np.quantile(simulated, [(1 - _COVERAGE) / 2, (1 + _COVERAGE) / 2], axis=0)
    floor = _BESIDE_ZERO * simulated.mean()
    logs = np.log(simulated + floor)
    centre, spread = logs.mean(axis=0), np.maximum(logs.std(axis=0), _LEAST_SPREAD)

    def errors(totals: np.ndarray) -> np.ndarray:
        return (np.log(totals + floor) - centre) / spread

    def statistics(totals: np.ndarray) -> list[float]:
        return [((totals < low) | (totals > high)).mean(), np.sqrt((errors(totals) ** 2).mean())]

    tolerances = {
        "share of dates whose total is outside its 90% interval": 0.15,
        "error of a date's total, in the model's standard deviations": 0.5,
    }
    outside, error = measures = measured(statistics, sold, others, tolerances, only_high=True)
    calendar, at = record.latest.calendar, int(np.abs(errors(sold)).argmax())
    fault = (
        f"The items' total lay outside its 90% interval in {outside.value:.0%} of "
        f"{counted(len(periods), calendar.noun)}, and its errors were "
        f"{apart(error.value, 1, '.1f')[0]} times as large as the model allows"
    )

    def cost() -> Cost:
        rows, mean = date == at, simulated[:, at].mean()
        sentence = (
            f"The total for {calendar.describe(periods[at])} was forecast "
            f"{costs.too_high_or_low(mean, sold[at])}"
        )
        forecast, y = futures.paths[:, rows].mean(axis=0), held.y[rows]
        harm = (y - forecast) * np.sign(sold[at] - mean)
        return costs.hitting(
            record, sentence, held.targets.item[rows], harm, units_forecast=forecast, units_sold=y
        )

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        times = times_of(record.latest, periods)
        look: dict[str, Any] = {"color": style.SKY, "linewidth": 0, "label": "90% interval"}
        if len(times) > 1:
            ax.fill_between(times, low, high, alpha=0.45, **look)
        else:
            ax.vlines(times, low, high, **look | {"linewidth": 8})
        ax.plot(times, sold, "o-", color=style.INK, markersize=3, linewidth=1, label="sold")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        date_axis(ax, record.latest)
        style.finish(ax, "The total of the checked items", calendar.noun, "units")
        return figure

    return Finding(
        measures=measures,
        fine="Later totals over the items were as close to their forecasts as chance allows",
        fault=fault,
        precaution="allow for more than the intervals of totals say",
        cost=cost,
        draw=draw,
    )


def held_out_scores(futures: Futures) -> Finding:
    """Check that later losses are those that the model expects, and score each group."""
    record, sample, held = futures.record, futures.sample, futures.given.exact()
    require(len(held.y) > 0, "Every test period sold out.")
    quantiles = sample.predict(record).quantiles

    def loss_by_item(y: np.ndarray) -> np.ndarray:
        return np.bincount(sample.targets.item, sum(pinball(y, x, q) for q, x in quantiles.items()))

    observed, *simulated = map(loss_by_item, [sample.y, *futures.paths])
    expected = np.mean(simulated, axis=0)
    require(
        expected.any(), "The model expects no loss at all, so there is nothing to compare with."
    )
    # Between equal weights, which tiny items would sway, and plain sums, which large ones would.
    weight = ratio(1, expected + np.median(expected[expected > 0]))
    tolerances = {"pinball loss / the loss that the model expects": 0.15}
    (found,) = measures = measured(
        lambda loss: [loss @ weight / (expected @ weight)],
        observed,
        simulated,
        tolerances,
        only_high=True,
    )
    item, scales, forecast = held.targets.item, Scales.of(record.history), held.predict(record)
    group = record.posterior.group[item]
    table = Losses.of(held.y, forecast, item, scales, group).scores()
    zero = np.bincount(group, held.y)[table.index] / table["n_rows"] / 2  # levels average 0.5
    table = table.assign(skill=1 - table["pinball"] / zero.where(zero > 0))
    table = table.set_axis([record.groups[g] for g in table.index]).rename_axis("group")
    table = table[["n_items", *display.MAIN_SCORES, "skill"]].sort_values(
        "n_items", ascending=False
    )

    def cost() -> Cost:
        harm = (observed - expected) * weight
        ordered = np.cumsum(np.sort(harm)[::-1])
        n = int(np.argmax(ordered >= ordered[-1] / 2)) + 1
        sentence = (
            f"Forecasts are less sure than they claim; half of the excess loss is in "
            f"{n:,} of {counted(len(np.unique(sample.targets.item)), 'item')}"
        )
        places = np.arange(len(harm))
        return costs.hitting(record, sentence, places, harm, loss=observed, expected=expected)

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        shown = table["skill"].head(10)[::-1].fillna(0)
        names = list(map(style.label, shown.index))
        ax.barh(range(len(shown)), 100 * shown, color=style.BLUE, tick_label=names)
        ax.set_ylim(min(len(shown) - 4, 0) - 0.6, len(shown) - 0.4)
        ax.axvline(0, color=style.INK, linewidth=0.8)
        style.finish(ax, "Skill against forecasting zero", "pinball loss saved (%)", "group")
        return figure

    excess = apart(found.value - 1, 0, ".0%")[0]
    return Finding(
        measures=measures,
        fine="Later losses are no larger than the model expects",
        fault=f"Later losses are {excess} above what the model expects of itself",
        precaution="fit again often, and trust long leads less",
        cost=cost,
        draw=draw,
        table=table,
    )
