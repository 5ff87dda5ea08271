"""Checks on later periods, which the fit has not seen."""

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from tsbhb_pymc import display
from tsbhb_pymc.core.predictive import pinball
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.verdicts import (
    CannotRunError,
    Cost,
    Finding,
    apart,
    measured,
    require,
    worst,
)
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Losses, Scales
from tsbhb_pymc.fitted.forecasts import summary
from tsbhb_pymc.messages import counted
from tsbhb_pymc.plots import calibration, style

_FEWEST_DATES = 4
_LEVELS = [0.9, 0.99]


def _held(evidence: Evidence) -> Holdout:
    if evidence.held is None:
        raise CannotRunError("No test data were given.")
    return evidence.held


def _simulated(evidence: Evidence) -> tuple[Holdout, list[np.ndarray]]:
    require(len(_held(evidence).y) >= 100, "It needs at least 100 test periods over all items.")
    require(evidence.n_sales > 0, "It needs a sale in the fitted history.")
    return evidence.futures


def _with_shared_shocks(
    observed: np.ndarray, simulated: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Sum statistics over dates, by replicate, and add the noise of shocks to all items at once.

    Each item's forecast allows for a good or a bad date, but simulated items never share one. The
    real dates show how much that adds. An error that persists through them adds nothing.
    """
    totals, expected, n_dates = simulated.sum(axis=2), simulated.mean(axis=0), observed.shape[1]
    if n_dates < _FEWEST_DATES:
        return totals
    # Medians, or one date on which everything failed would excuse itself.
    level = np.median(ratio(observed, expected, 1), axis=1)
    typical = np.median(np.abs(observed - level[:, None] * expected), axis=1) / special.ndtri(0.75)
    own = simulated.var(axis=0).sum(axis=1) * np.maximum(level, 1)
    noise = rng.normal(size=(len(totals), len(level)))
    return totals + np.sqrt(np.maximum(n_dates * typical**2 - own, 0)) * (
        noise - noise.mean(axis=0)
    )


def held_out_calibration(evidence: Evidence) -> Finding:
    """Check that later sales and large demands came as often as forecast."""
    held, futures = _simulated(evidence)
    record = evidence.record
    mean, chance, *quantiles = summary(record, held.targets, _LEVELS)

    date = np.unique(held.targets.period, return_inverse=True)[1]

    def by_date(y: np.ndarray) -> np.ndarray:
        above = [(y > quantile) / len(y) for quantile in quantiles]
        parts = [(y > 0) / chance.sum(), *above, y / mean.sum()]
        return np.array([np.bincount(date, part) for part in parts])

    tolerances = {
        "periods with a sale / those forecast": 0.15,
        "share of periods above the 90% quantile": 0.025,
        "share of periods above the 99% quantile": 0.008,
        "units sold / units forecast": 0.15,
    }
    observed = by_date(held.y)
    replicates = _with_shared_shocks(observed, np.array(list(map(by_date, futures))), evidence.rng)
    measures = measured(list, observed.sum(axis=1), list(replicates), tolerances)
    sales, high, highest, units = measures
    found = worst(measures)
    exceeded = "Later demand passed its {:.0%} quantile in {{}} of periods, not {{}}"
    fault = {
        sales: f"Items later sold {apart(sales.value, 1)[0]} times as often as was forecast",
        high: high.against(exceeded.format(0.9), ".1%"),
        highest: highest.against(exceeded.format(0.99), ".1%"),
        units: f"Items later sold {apart(units.value, 1)[0]} times the units that were forecast",
    }[found]

    def cost() -> Cost:
        places, item = np.unique(held.targets.item, return_inverse=True)
        forecast, sold = np.bincount(item, mean), np.bincount(item, held.y)
        error = costs.too_high_or_low(mean.sum(), held.y.sum())
        sentence, harm = f"In all, mean forecasts were {error}", sold - forecast
        if found in (high, highest):
            q, stock = _LEVELS[found is highest], quantiles[found is highest]
            short = np.maximum(held.y - stock, 0)
            usual = np.mean([np.maximum(y - stock, 0) for y in futures], axis=0)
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
        calibration.draw_reliability(left, record, _held(evidence), "occurrence")
        calibration.draw_pit(right, record, _held(evidence))
        return figure

    return Finding(
        measures=measures,
        fine="Later demand was as close to its forecasts as chance allows",
        fault=fault,
        precaution="fit again on the latest periods, and backtest the service that you rely on",
        cost=cost,
        draw=draw,
    )


def held_out_scores(evidence: Evidence) -> Finding:
    """Check that later losses are those that the model expects, and score each group."""
    sample, futures = _simulated(evidence)
    record, held = evidence.record, (evidence.given or _held(evidence)).exact()
    require(len(held.y) > 0, "Every test period sold out.")
    quantiles = sample.predict(record).quantiles

    def loss_by_item(y: np.ndarray) -> np.ndarray:
        return np.bincount(sample.targets.item, sum(pinball(y, x, q) for q, x in quantiles.items()))

    observed, *simulated = map(loss_by_item, [sample.y, *futures])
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
