"""The check that no error repeats with the week, the model's season or the year."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence
from tsbhb_pymc.criticism.repeats import (
    Errors,
    agreed,
    mean_of,
    size_of_repeat,
    without_a_season,
    without_trend,
)
from tsbhb_pymc.criticism.seasonalities import NEARLY_WHOLE, Seasonality, seasonalities_of
from tsbhb_pymc.criticism.timing import require_history
from tsbhb_pymc.criticism.verdicts import Finding, Measure, apart, measured, require, worst
from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.statistics import ratio

SALES, SIZES, UNITS = "periods with a sale", "sizes", "units"
# Of the root mean square over positions: a share of the usual, or standard deviations of sizes.
_TOLERANCES = {SALES: 0.05, SIZES: 0.075, UNITS: 0.075}
_SURELY_MISSED = 3  # expected sales, for a position without any to be called closed


class Profile(NamedTuple):
    """One kind of error through a cycle, and its replicates, by lap and position."""

    measure: Measure
    observed: np.ndarray
    replicates: list[np.ndarray]
    weight: np.ndarray


@dataclass(frozen=True)
class Laps:
    """The checked periods by lap and position. One that is not counted has the `place` -1."""

    evidence: Evidence
    cycle: Seasonality
    place: np.ndarray
    time: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence, cycle: Seasonality) -> "Laps":
        """Count laps back from the last date, so that only the first may be short."""
        first, length = evidence.period.min(), len(cycle.names)
        if cycle.is_learned:
            first = max(first, evidence.panel.start.min() + cycle.periods)
        position = cycle.position(
            np.arange(min(first, evidence.period.max()), evidence.period.max() + 1)
        )
        steps = np.cumsum(np.diff(position, prepend=position[0]) != 0)
        n_laps = max(int((steps[-1] + 1) / length + 1 - NEARLY_WHOLE), 1)
        lap = (steps[-1] - steps) // length
        by_date = np.where(lap < n_laps, lap * length + position, -1)
        place = np.where(evidence.period >= first, by_date[(evidence.period - first).clip(0)], -1)
        back = np.arange(n_laps)[:, None] + (position[-1] - np.arange(length)) % length / length
        return cls(evidence, cycle, place, -back)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Add up values of the periods by lap and position."""
        return np.bincount(self.place + 1, values, self.time.size + 1)[1:].reshape(self.time.shape)

    def _item_means(self, y: np.ndarray) -> np.ndarray:
        return ratio(self.evidence.by_item(y), self.evidence.n)[self.evidence.item]

    def expected(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Give what the model expects of each period, as far as the cycle goes.

        Without the cycle that is the item's mean: one-step forecasts would chase a slow season,
        and hide what later leads miss. Only covariates could stand in for it.
        """
        may_know = self.cycle.is_learned or self.evidence.record.model.covariates
        return fitted if may_know else self._item_means(y)

    def _of_amounts(self, y: np.ndarray, fitted: np.ndarray, variance: np.ndarray) -> Errors:
        # Errors count against an ordinary period, so a closed day cannot dominate by noise.
        usual = self.summed(self._item_means(y))
        error = self.summed(y - self.expected(y, fitted))
        return Errors(ratio(error, usual), ratio(self.summed(variance), usual**2), usual)

    def _of_sizes(self) -> Errors:
        sales, (score, counts) = self.evidence.observed, np.zeros((2, len(self.place)))
        score[sales.cell], counts[sales.cell] = sales.score, sales.repeated
        n = self.summed(counts)
        return Errors(ratio(self.summed(score), n), ratio(1, n), n)

    def profile(self, kind: str) -> Profile:
        """Measure how much of one kind of error repeats."""
        evidence, tolerance = self.evidence, _TOLERANCES[kind]
        if kind == SIZES:
            errors = self._of_sizes()
        else:
            y, fitted, variance = evidence.demand, evidence.mean, evidence.moments.variance
            if kind == SALES:
                y, fitted = 1.0 * (y > 0), evidence.chance
                variance = fitted * (1 - fitted)
            errors = self._of_amounts(y, fitted, variance)
        observed = without_trend(errors.value, errors.weight, self.time)
        replicates = without_a_season(errors, self.time, N_REPLICATES, evidence.rng)
        (measure,) = measured(
            lambda value: [size_of_repeat(value, errors.weight)],
            observed,
            replicates,
            {f"error in {kind} that repeats with the {self.cycle.name}": tolerance},
            only_high=True,
        )
        return Profile(measure, observed, replicates, errors.weight)

    def closed(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the positions without a sale where some were due, and the sales due at each."""
        sold = 1.0 * (self.evidence.demand > 0)
        due = self.summed(self.expected(sold, self.evidence.chance)).sum(axis=0)
        return np.flatnonzero((self.summed(sold).sum(axis=0) == 0) & (due > _SURELY_MISSED)), due


def _fault(laps: Laps, kind: str, own: Profile) -> tuple[int, str]:
    """Give the position that is furthest off, and say how."""
    names, (closed, due) = [words for _, words in laps.cycle.names], laps.closed()
    if kind != SIZES and len(closed):
        return closed[0], (
            f"Nothing sells {' or '.join(names[i] for i in closed)}, where the model expects "
            f"{due[closed].sum():,.0f} periods with a sale"
        )
    at = int((agreed(own.observed, own.weight) ** 2 * own.weight.sum(axis=0)).argmax())
    error = mean_of(own.observed, own.weight, 0)[0, at]
    if kind == SIZES:
        shift = apart(error, 0, "+.2f")[0]
        return at, f"Sizes {names[at]} are {shift} standard deviations from the model's"
    share, more = apart(abs(max(error, -1)), 0, ".0%")[0], error > 0
    if kind == SALES:
        how = f"{'more' if more else 'less'} often"
    else:
        how = f"{'more' if more else 'fewer'} units"
    return at, f"Items sell {share} {how} {names[at]} than the model expects"


def _lacking(cycle: Seasonality) -> str:
    first = "for the model to learn it, and then " if cycle.is_learned else ""
    periods = counted(cycle.needs, cycle.calendar.noun)
    return f"The {cycle.name} needs a history of {periods}, {first}for an error to repeat"


def season(evidence: Evidence) -> Finding:
    """Check that no position in a cycle sells more or less than the model says, lap after lap."""
    cycles = seasonalities_of(evidence.record)
    require(bool(cycles), f"A {evidence.panel.calendar.noun} has no usual season.")
    require_history(evidence, 2)
    all_laps = [Laps.of(evidence, cycle) for cycle in evidence.cycles]
    all_laps = [laps for laps in all_laps if len(laps.time) > 1]
    require(bool(all_laps), f"{_lacking(cycles[0])}.")
    profiles = [{kind: laps.profile(kind) for kind in _TOLERANCES} for laps in all_laps]
    measures = [own.measure for kinds in profiles for own in kinds.values()]
    lap, which = divmod(measures.index(worst(measures)), len(_TOLERANCES))
    laps, kinds, kind = all_laps[lap], profiles[lap], list(_TOLERANCES)[which]
    at, fault = _fault(laps, kind, kinds[kind])

    def draw() -> Figure:
        figure, axes = figures.blank(2)
        ticks = [short for short, _ in laps.cycle.names]
        for ax, shown in zip(axes, (SALES, SIZES if kind == SIZES else UNITS), strict=True):
            own = kinds[shown]
            curves = [mean_of(x, own.weight, 0)[0] for x in (own.observed, *own.replicates)]
            unit = "standard deviations" if shown == SIZES else "share of the usual"
            labels = shown.capitalize(), laps.cycle.noun, f"error ({unit})"
            figures.against_model(ax, ticks, np.asarray, curves[0], curves[1:], labels)
        return figure

    seen = [own.cycle for own in all_laps]
    fine = f"No error repeats with the {' or the '.join(own.name for own in seen)} beyond chance"
    position = np.where(laps.place < 0, -1, laps.place % len(laps.cycle.names))
    return Finding(
        measures=measures,
        fine=". ".join([fine, *(_lacking(own) for own in cycles if own not in seen)]),
        fault=fault,
        precaution="allow for it where a lead time covers only part of the season",
        cost=lambda: costs.of_season(evidence, position, at, laps.cycle),
        draw=draw,
    )
