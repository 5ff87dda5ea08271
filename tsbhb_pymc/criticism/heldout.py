"""Checks on later periods, which the fit has not seen."""

from collections.abc import Iterator

import numpy as np

from tsbhb_pymc import display
from tsbhb_pymc.core.predictive import pinball, whole_units
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence
from tsbhb_pymc.criticism.verdicts import CannotRunError, Finding, measured, require, worst
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Losses, Scales
from tsbhb_pymc.fitted.forecasts import summary
from tsbhb_pymc.panel.sparse import sample_of_items
from tsbhb_pymc.plots import calibration, style

_MOST_CELLS = 150_000


def _held(evidence: Evidence) -> Holdout:
    if evidence.held is None:
        raise CannotRunError("No test data were given.")
    return evidence.held


def _simulated(evidence: Evidence) -> tuple[Holdout, list[np.ndarray]]:
    """Give the test periods of a sample of items, and futures simulated for them."""
    held, record = _held(evidence), evidence.record
    require(len(held.y) >= 100, "It needs at least 100 test periods over all items.")
    require(evidence.n_sales > 0, "It needs a sale in the fitted history.")
    keep = sample_of_items(np.bincount(held.targets.item), _MOST_CELLS, evidence.rng)[
        held.targets.item
    ]
    held = held[keep]

    def futures() -> Iterator[np.ndarray]:
        for _ in range(N_REPLICATES // 10):
            draw = evidence.rng.integers(record.posterior.n_draws, size=10)
            paths = record.posterior.paths(held.targets, draw, evidence.rng)
            yield from np.where(paths > 0, whole_units(paths), 0) if evidence.whole else paths

    return held, list(futures())


def held_out_calibration(evidence: Evidence) -> Finding:
    """Check that later sales and large demands came as often as forecast."""
    held, futures = _simulated(evidence)
    record = evidence.record
    _, chance, high, highest = summary(record, held.targets, [0.9, 0.99])

    def statistics(y: np.ndarray) -> list[float]:
        return [(y > 0).sum() / chance.sum(), (y > high).mean(), (y > highest).mean()]

    tolerances = {
        "sales / forecast sales": 0.15,
        "share of demand above the 90% quantile": 0.025,
        "share of demand above the 99% quantile": 0.008,
    }
    sales, *_ = measures = measured(statistics, held.y, futures, tolerances)
    found = worst(measures)
    fault = f"Later periods had {sales.value:.2f} times the sales that were forecast"
    if found is not sales:
        fault = f"The {found.name} is {found.value:.1%}, where it should be {found.expected:.1%}"
    figure, (left, right) = figures.blank(2)
    calibration.draw_reliability(left, record, _held(evidence), "occurrence")
    calibration.draw_pit(right, record, _held(evidence))
    advice = "mend the other flags first, and update the fit more often"
    return Finding(
        measures,
        "Later demand fell within its forecasts as often as it should",
        fault,
        advice,
        figure,
    )


def held_out_scores(evidence: Evidence) -> Finding:
    """Check that later losses are those that the model expects, and score each group."""
    sample, futures = _simulated(evidence)
    record, held = evidence.record, _held(evidence)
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
    figure, (ax,) = figures.blank()
    shown = table["skill"].head(10)[::-1].fillna(0)
    ax.barh(
        range(len(shown)),
        100 * shown,
        color=style.BLUE,
        tick_label=list(map(style.label, shown.index)),
    )
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.finish(ax, "Skill against forecasting zero", "pinball loss saved (%)", "group")
    fault = f"Later losses are {found.value - 1:.0%} above what the model expects of itself"
    advice = "see which groups lose most, and backtest other models on them"
    return Finding(
        measures, "Later losses are no larger than the model expects", fault, advice, figure, table
    )
