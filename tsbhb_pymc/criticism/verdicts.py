"""What a check returns, and how it reaches its verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

FLAGGED, MINOR, PASSED, NOT_RUN = VERDICTS = ("flagged", "minor", "passed", "not run")
# A report has some twenty statistics, so each range must hold about 99.9% of the replicates.
_SPREADS = 3.3


class CannotRunError(Exception):
    """A check lacks what it needs. The message is the reason that the report gives."""


def require(enough: bool | np.bool_, reason: str) -> None:
    """Stop a check that lacks what it needs."""
    if not enough:
        raise CannotRunError(reason)


def reference(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the range in which a statistic lies under the model, from replicates along axis 0."""
    centre, spread = replicates.mean(axis=0), _SPREADS * replicates.std(axis=0)
    return np.minimum(centre - spread, replicates.min(axis=0)), np.maximum(
        centre + spread, replicates.max(axis=0)
    )


@dataclass(frozen=True)
class Measure:
    """A statistic, its range under the model, and how far from `expected` begins to matter."""

    name: str
    value: float
    low: float
    high: float
    expected: float
    tolerance: float

    @property
    def effect(self) -> float:
        """The departure in tolerances; 0 within the range."""
        inside = self.low <= self.value <= self.high
        return 0.0 if inside else abs(self.value - self.expected) / self.tolerance

    @property
    def verdict(self) -> str:
        """Flagged only if the departure is beyond chance and large enough to matter."""
        return PASSED if self.effect == 0 else FLAGGED if self.effect > 1 else MINOR


def measured(
    statistics: Callable[[Any], Sequence[float]],
    observed: Any,
    replicates: Sequence[Any],
    tolerances: Mapping[str, float],
    *,
    only_high: bool = False,
) -> list[Measure]:
    """Compare statistics of the data with those of replicates, named in `tolerances`' order."""
    values, simulated = statistics(observed), np.array([statistics(r) for r in replicates])
    low, high = reference(simulated)
    low = np.where(simulated.min(axis=0) > 0, np.maximum(low, 0), low)
    low = np.zeros_like(low) if only_high else low
    return [
        Measure(
            name,
            float(values[i]),
            float(low[i]),
            float(high[i]),
            float(simulated[:, i].mean()),
            tolerance,
        )
        for i, (name, tolerance) in enumerate(tolerances.items())
    ]


def worst(measures: Sequence[Measure]) -> Measure:
    """Give the measure that departs most, or the first if none does."""
    return max(measures, key=lambda measure: measure.effect)


@dataclass(frozen=True)
class Finding:
    """What a check measured, with a sentence for each outcome."""

    measures: Sequence[Measure]
    fine: str
    fault: str
    advice: str
    figure: Figure
    table: pd.DataFrame | None = None


@dataclass(frozen=True)
class Check:
    """The result of one check.

    Attributes
    ----------
    name : str
    verdict : {"flagged", "minor", "passed", "not run"}
        A minor departure is beyond chance, but too small to matter.
    finding : str
        What it means and what to try, or why the check did not run.
    statistics : pandas.DataFrame
        Each statistic, its range under the model, its tolerance and its verdict.
    figure : matplotlib.figure.Figure or None
    table : pandas.DataFrame or None
        Details, such as the worst-fitted items.
    """

    name: str
    verdict: str
    finding: str
    measures: Sequence[Measure] = field(default=(), repr=False)
    figure: Figure | None = field(default=None, repr=False)
    table: pd.DataFrame | None = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, found: Finding) -> "Check":
        """Reach the verdict."""
        verdict = worst(found.measures).verdict
        sentence = {
            FLAGGED: f"{found.fault}; {found.advice}.",
            MINOR: f"{found.fault}, which is beyond chance but too little to act on.",
            PASSED: f"{found.fine}.",
        }[verdict]
        return cls(name, verdict, sentence, found.measures, found.figure, found.table)

    @property
    def statistics(self) -> pd.DataFrame:
        """Each statistic, its range under the model, its tolerance and its verdict."""
        columns = ["value", "low", "high", "tolerance", "verdict"]
        rows = [[getattr(measure, column) for column in columns] for measure in self.measures]
        return pd.DataFrame(
            rows, pd.Index([m.name for m in self.measures], name="statistic"), columns
        )
