"""What the regression is given of each forecast, and the columns that it makes of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.own_season import Bins
from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.dynamic.items.silence import Verdict
from tsbhb_pymc.dynamic.shared.series import Outlook

# The log odds of a sale, and the location, log scale, skew and log tail weight of its log size.
PARTS = ("occurrence", "size", "scale", "skew", "tail")
Label = tuple[str, str]  # effect and term, as in `Fit.effects`
Columns = Mapping[Label, np.ndarray]

LEAD = "lead"  # the effect of the columns that count times the log of the lead


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """What is known at each forecast's origin, and of its target.

    `items` has a record for each distinct origin. All other arrays have a last axis by forecast.
    """

    items: Record
    place: np.ndarray
    half_life: np.ndarray
    whole: bool
    lead: np.ndarray
    chance_open: np.ndarray
    silence: Verdict
    shared: Outlook
    shared_parts: tuple[str, ...]  # those of season, month, year and holiday that the model has
    cycles: Mapping[str, Bins]  # the item's own season and year, where they are followed
    contrast: np.ndarray  # by part, how far the time of year sets items apart
    covariates: Mapping[str, np.ndarray]  # each less the item's own usual value
    past_covariates: Mapping[str, np.ndarray]  # the same of its recent values, by half-life
    fades: Mapping[str, np.ndarray]  # how new their values are, as `Fading.terms` gives it
    covariate_sums: np.ndarray
    slopes: Record

    def own_slopes(self) -> np.ndarray:
        """Give, by part, what the item's departures from the common slopes make of covariates."""
        return (self.slopes["mean"].T * np.array([*self.covariates.values()])).sum(axis=1)

    def on_average(self) -> "Inputs":
        """Make the targets open periods, without a season or a holiday."""
        none = 0 * self.shared.season
        return replace(
            self,
            chance_open=np.where(self.chance_open > 0, self.chance_open, 1),
            shared=self.shared._replace(season=none, month=none, year=none, holiday=none),
            cycles={name: bins.flat() for name, bins in self.cycles.items()},
        )


class Terms(NamedTuple):
    """By part, what `TSBHB` would say at the shared level, and the columns that may move it.

    Attributes
    ----------
    offsets, of_targets : list
        By part and forecast.
    largest, chance_open, still_selling : ndarray
        By forecast: its item's largest sale, 0 in a closure, and its `Verdict.factor`.
    of_origins : list
        The columns that all forecasts from one origin share, by part and origin.
    place, log_lead : ndarray
        By forecast, its origin's place and the factor on the columns of `LEAD`.
    """

    offsets: list[np.ndarray]
    of_targets: Sequence[Columns]
    largest: np.ndarray
    chance_open: np.ndarray
    still_selling: np.ndarray | float = 1.0
    of_origins: Sequence[Columns] = ({},) * len(PARTS)
    place: np.ndarray = np.zeros(0, int)
    log_lead: np.ndarray = np.zeros(0)
