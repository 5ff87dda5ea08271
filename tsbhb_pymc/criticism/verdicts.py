"""What a check returns, and how it reaches its verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

FLAGGED, MINOR, PASSED, NOT_RUN = VERDICTS = ("flagged", "minor", "passed", "not run")
# A report has some thirty statistics, so each range must hold about 99.9% of the replicates.
_SPREADS = 3.3
_NEGLIGIBLE = 0.01  # tolerances; where nothing varies, even rounding is out of range


class CannotRunError(Exception):
    """A check lacks what it needs. The message is the reason that the report gives."""


def require(enough: bool | np.bool_, reason: str) -> None:
    """Stop a check that lacks what it needs."""
    if not enough:
        raise CannotRunError(reason)


def reference(replicates: np.ndarray, *, of_ratios: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Give the range in which a statistic lies under the model, from replicates along axis 0.

    That of a ratio is found on the log scale, or a wide one would reach down to zero.
    """
    if of_ratios:
        positive = replicates.min(axis=0) > 0
        of_logs = np.exp(reference(np.log(np.where(positive, replicates, 1))))
        low, high = np.where(positive, of_logs, reference(replicates))
        return low, high
    centre, spread = replicates.mean(axis=0), _SPREADS * replicates.std(axis=0)
    return np.minimum(centre - spread, replicates.min(axis=0)), np.maximum(
        centre + spread, replicates.max(axis=0)
    )


def apart(value: float, other: float, form: str = ".2f") -> tuple[str, str]:
    """Write two numbers in a format, with more decimals where they would look the same."""
    sign, _, rest = form.partition(".")
    for digits in range(int(rest[:-1]), 9):
        one, two = (f"{x:{sign}z.{digits}{rest[-1]}}" for x in (value, other))
        if one != two:
            break
    return one, two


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
        effect = abs(self.value - self.expected) / self.tolerance
        return 0.0 if inside or effect < _NEGLIGIBLE else effect

    @property
    def verdict(self) -> str:
        """Flagged only if the departure is beyond chance and large enough to matter."""
        return PASSED if self.effect == 0 else FLAGGED if self.effect > 1 else MINOR

    def against(self, words: str, form: str = ".2f") -> str:
        """Put the value and what was expected into the two gaps of `words`."""
        return words.format(*apart(self.value, self.expected, form))


def measured(
    statistics: Callable[[Any], Sequence[float]],
    observed: Any,
    replicates: Sequence[Any],
    tolerances: Mapping[str, float],
    *,
    only_high: bool = False,
    of_ratios: bool = False,
) -> list[Measure]:
    """Compare statistics of the data with those of replicates, named in `tolerances`' order."""
    values, simulated = statistics(observed), np.array([statistics(r) for r in replicates])
    low, high = reference(simulated, of_ratios=of_ratios)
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


class Cost(NamedTuple):
    """What a fault does to forecasts or service, and the items that it hits hardest."""

    sentence: str
    items: pd.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a check measured, with a sentence for each outcome.

    The `precaution` is what to do if the fault stays. It never changes the model or the data's
    frequency, since such advice must be tried first. `cost` and `draw` are called only if needed.
    """

    measures: Sequence[Measure]
    fine: str
    fault: str
    precaution: str
    cost: Callable[[], Cost]
    draw: Callable[[], Figure]
    table: pd.DataFrame | None = None

    @property
    def verdict(self) -> str:
        """That of the measure that departs most."""
        return worst(self.measures).verdict


@dataclass(frozen=True)
class Check:
    """The result of one check.

    Attributes
    ----------
    name : str
    verdict : {"flagged", "minor", "passed", "not run"}
        A minor departure is beyond chance, but too small to matter.
    finding : str
        What it means and what to do, or why the check did not run.
    statistics : pandas.DataFrame
        Each statistic, its range under the model, its tolerance and its verdict.
    figure : matplotlib.figure.Figure or None
    table : pandas.DataFrame or None
        Details, such as the worst-fitted items.
    cost : str
        For a flag, how far off forecasts or service are because of it.
    items : pandas.DataFrame or None
        For a flag, the ten items that it costs most.
    """

    name: str
    verdict: str
    finding: str
    measures: Sequence[Measure] = field(default=(), repr=False)
    figure: Figure | None = field(default=None, repr=False)
    table: pd.DataFrame | None = field(default=None, repr=False)
    cost: str = ""
    items: pd.DataFrame | None = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, found: Finding, recommended: str, cleared: bool) -> "Check":
        """Reach the verdict. Another model may be `recommended`, and have `cleared` this check."""
        advice = f"; {found.precaution}."
        if recommended and cleared:
            advice = f". The recommended {recommended} clears this flag."
        elif recommended:
            advice += f" The recommended {recommended} does not clear this flag."
        sentence = {
            FLAGGED: found.fault + advice,
            MINOR: f"{found.fault}, which is beyond chance but too little to act on.",
            PASSED: f"{found.fine}.",
        }[found.verdict]
        cost = found.cost() if found.verdict == FLAGGED else Cost("")
        return cls(
            name=name,
            verdict=found.verdict,
            finding=sentence,
            measures=found.measures,
            figure=found.draw(),
            table=found.table,
            cost=cost.sentence,
            items=cost.items,
        )

    @property
    def statistics(self) -> pd.DataFrame:
        """Each statistic, its range under the model, its tolerance and its verdict."""
        columns = ["value", "low", "high", "tolerance", "verdict"]
        rows = [[getattr(measure, column) for column in columns] for measure in self.measures]
        return pd.DataFrame(
            rows, pd.Index([m.name for m in self.measures], name="statistic"), columns
        )
