"""From the filters at an origin to the regression's inputs: ahead of the history, and inside it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import Covariates
from tsbhb_pymc.dynamic.items.fading import Fading, Given, given_ahead, given_within
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters, Snapshots
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.own_season import Standing
from tsbhb_pymc.dynamic.items.presence import ODDS_AGAINST
from tsbhb_pymc.dynamic.items.records import PRIOR
from tsbhb_pymc.dynamic.items.silence import Survival
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.inputs import Inputs, Terms
from tsbhb_pymc.dynamic.regression.laws import chance_and_size, predictive
from tsbhb_pymc.dynamic.regression.terms import MODEL_VERSION, SHARED_WEIGHTS, terms
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.holidays import Holidays
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.series import Outlook
from tsbhb_pymc.dynamic.shared.tallying import Tallying
from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.state import json_bytes
from tsbhb_pymc.posterior.targets import Targets

InputsOf = Callable[[slice], Inputs]  # gives those of a run of some forecasts


class Version(NamedTuple):
    """A version of the model, by its number in a saved fit and its terms."""

    number: int
    terms: Callable[[Inputs], Terms]


LATEST = Version(MODEL_VERSION, terms)
UNLEARNED_ODDS = {"season": ODDS_AGAINST, "year": ODDS_AGAINST}


def tallying_for(almanac: Almanac, whole: bool) -> Tallying:
    """Let what is usual for an item fade within months, so that its weight is a recent one."""
    return Tallying(half_life=max(almanac.periods_a_year, 12) / 4, whole=whole)


@dataclass(frozen=True, kw_only=True)
class Context:
    """What all items' filters are read with."""

    layout: FilterLayout
    shared: SharedPart
    learned_until: int  # the date after the training window
    longest_lead: int
    contrast: np.ndarray  # of the year, as `own_season.contrast` gives it
    survival: Survival
    against: Mapping[str, float]  # by cycle, the odds against an item's own pattern of sales
    fading: Fading | None = None  # without covariates, and before model 4, there is none
    version: Version = LATEST

    @property
    def whole(self) -> bool:
        """Whether the training window had whole numbers only."""
        return self.layout.whole

    @property
    def tallying(self) -> Tallying:
        """How later periods are read into the indices."""
        return tallying_for(self.shared.almanac, self.whole)

    def lead(self, origin: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Give the leads that the regression sees. `origin` is the first unseen period."""
        return np.clip(period - origin + 1, 1, self.longest_lead)

    def inputs(
        self,
        snapshots: Snapshots,
        outlook: Outlook,
        origin: np.ndarray,
        period: np.ndarray,
        given: Given | None,
    ) -> Inputs:
        """Line up what is known. Unless `given`, covariates are at each item's usual values."""
        covariates, structure = self.layout.covariates, self.shared.series[0].structure
        sums = snapshots.covariate_sums.T
        now, past = covariates.departures(sums, given.values if given else None)
        year = self.layout.year
        contrast = (
            self.contrast[:, year.count(period) % year.n_bins] if year.n_bins else self.contrast
        )
        chance_open = self.shared.closures.chance_open(origin, period)
        if given is not None:
            chance_open = np.where(covariates.closed(given.values), 0, chance_open)
        items, place = snapshots.items, snapshots.place
        cycles = {
            "season": (self.layout.season, snapshots.season_bins),
            "year": (year, snapshots.year_bins),
        }
        standing = {name: Standing.of(items, place, name, self.against[name]) for name in cycles}
        return Inputs(
            items=items,
            place=place,
            half_life=self.layout.half_life,
            whole=self.whole,
            lead=self.lead(origin, period),
            chance_open=chance_open,
            silence=self.survival.of(items, place, period - origin + 1),
            shared=outlook,
            cycles={
                name: cycle.for_targets(windows, origin, period, standing[name])
                for name, (cycle, windows) in cycles.items()
                if cycle.n_bins
            },
            contrast=contrast,
            shared_parts=tuple(
                k for k in SHARED_WEIGHTS if k == "season" or structure.states_of(k).any()
            ),
            covariates=now,
            past_covariates=past,
            fades=self.fading.terms(sums, given, period) if self.fading else {},
            covariate_sums=sums,
            slopes=snapshots.slopes,
        )

    def law(self, coefficients: Coefficients, inputs: InputsOf, n_rows: int) -> Predictive:
        """Give the law of so many forecasts, under the first draw of the coefficients."""

        def terms_of(rows: slice) -> Terms:
            return self.version.terms(inputs(rows))

        p, size = chance_and_size(coefficients, terms_of, n_rows, np.zeros(1, int))
        return predictive(p, size, self.whole)

    def ahead(self, memory: Memory, origin: np.ndarray, targets: Targets) -> InputsOf:
        """Give the inputs of targets that lie after their items' last periods."""
        covariates = self.layout.covariates
        outlooks, place = self.shared.outlook(
            memory.levels[:, targets.item], origin, targets.period
        )

        def of(rows: slice) -> Inputs:
            some, given = targets[rows], None
            snapshots = memory.filters.snapshots(self.layout, some.item, some.period)
            if some.covariates and covariates.columns:
                sums = snapshots.covariate_sums
                given = given_ahead(covariates, sums, self.shared, origin[rows], some)
            return self.inputs(
                snapshots, outlooks.take(place[rows]), origin[rows], some.period, given
            )

        return of

    def along(
        self, snapshots: Snapshots, levels: np.ndarray, origins: Origins, given: Given | None
    ) -> InputsOf:
        """Give the inputs of forecasts from inside a history. All arguments are by forecast."""
        _, origin, period = origins
        outlooks, place = self.shared.outlook(levels, origin, period)

        def of(rows: slice) -> Inputs:
            some, outlook = given.take(rows) if given else None, outlooks.take(place[rows])
            return self.inputs(snapshots.take(rows), outlook, origin[rows], period[rows], some)

        return of

    def within(self, memory: Memory, history: SparsePanel, origins: Origins) -> InputsOf:
        """Run items through their history again, and give the inputs of forecasts along the way."""
        keep = history.marked(origins.item)
        places, origins = (
            np.flatnonzero(keep),
            origins._replace(item=(np.cumsum(keep) - 1)[origins.item]),
        )
        panel, covariates = self.layout.covariates.open_cells(history.take(keep))
        prior = {name: memory.filters.items[name][places] for name in PRIOR}
        afresh = Memory(Filters.before_data(prior, self.layout), memory.levels[:, places])
        afresh.filters.items.unwatched = memory.filters.items.unwatched[places]
        snapshots, _ = afresh.take_in(panel, covariates, self.layout, self.shared, origins)
        levels = afresh.levels[:, origins.item]
        given = given_within(panel, covariates, self.shared, origins)
        return self.along(snapshots, levels, origins, given)

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        almanac = self.shared.almanac
        numbers = {
            "season_length": almanac.length,
            "has_year": almanac.has_year,
            "has_month": almanac.has_month,
            "longest_history": self.layout.longest_history,
            "longest_lead": self.longest_lead,
            "whole": self.whole,
            "against": dict(self.against),
        }
        found = {
            "context": json_bytes(numbers),
            "model_version": np.array([self.version.number]),
            "learned_until": np.array([self.learned_until]),
            "contrast": self.contrast,
            "survival": np.array(self.survival),
            "covariates": self.layout.covariates.state,
        }
        if self.fading:
            found["fading"] = self.fading.slopes
        return found | self.shared.state | (almanac.holidays.state if almanac.holidays else {})

    @classmethod
    def restored(
        cls, calendar: Calendar, state: Mapping[str, np.ndarray], version: Version
    ) -> "Context":
        """Undo `state`."""
        numbers = json.loads(state["context"].tobytes())
        covariates = Covariates.restored(state["covariates"])
        almanac = Almanac(
            calendar,
            numbers["season_length"],
            numbers["has_year"],
            Holidays.restored(state),
            numbers.get("has_month", False),  # which format 3 did not have
        )
        return cls(
            layout=FilterLayout.of(
                almanac, numbers["longest_history"], covariates, numbers["whole"]
            ),
            shared=SharedPart.restored(almanac, state),
            learned_until=state["learned_until"].item(),
            longest_lead=numbers["longest_lead"],
            contrast=state["contrast"],
            survival=Survival(*state["survival"].tolist()),
            against=numbers.get("against", UNLEARNED_ODDS),
            fading=Fading(covariates, almanac, state["fading"]) if "fading" in state else None,
            version=version,
        )
