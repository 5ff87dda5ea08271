"""Later periods lined up with a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from tsbhb_pymc.evaluation.metrics import QUANTILES, Prediction
from tsbhb_pymc.forecasting.forecasts import summary
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import Doubt, InputError, announce, counted
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.forecaster import laws
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.reading.later.continuation import continuation
from tsbhb_pymc.reading.later.rows import later_rows


@dataclass(frozen=True)
class Holdout:
    """The observed test periods of the fitted items: their sales, and which are only bounds."""

    targets: Targets
    y: np.ndarray
    is_bound: np.ndarray

    @classmethod
    def of(cls, record: FitRecord, test: Any) -> "Holdout":
        """Line up a panel or frame of periods after the fit's."""
        latest = record.latest
        part = continuation(latest, later_rows(latest, test))
        if part.n_items > latest.n_items:
            unknown = counted(part.n_items - latest.n_items, "test item")
            announce([f"Left out {unknown} that the fit has not seen."])
            part = part.take(part.ids.isin(latest.ids))
        held = cls.within(part)
        if not len(held.y):
            raise InputError("test has no observed period of a fitted item. Check its ids.")
        for name in record.model.covariates:
            given = (held.targets.covariates or {}).get(name, np.full(len(held.y), np.nan))
            if lacking := int(np.isnan(given).sum()):
                problem = f"test lacks the covariate {name!r} in {counted(lacking, 'period')}."
                announce([Doubt(f"{problem} Add it, or the model is scored without its help.")])
        return held

    @classmethod
    def within(cls, panel: SparsePanel) -> "Holdout":
        """List a panel's observed periods."""
        item, period, y = panel.cells()
        return cls(Targets(item, period, panel.covariates), y, panel.is_bound())[~np.isnan(y)]

    def __getitem__(self, rows: np.ndarray) -> "Holdout":
        return Holdout(self.targets[rows], self.y[rows], self.is_bound[rows])

    def exact(self) -> "Holdout":
        """Keep the periods whose demand is known, which a loss needs."""
        return self[~self.is_bound] if self.is_bound.any() else self

    @property
    def notices(self) -> list[str]:
        """Say what `exact` leaves out, and what that does to losses."""
        if not (n_bounds := int(self.is_bound.sum())):
            return []
        return [
            f"Losses leave out {counted(n_bounds, 'sold-out test period')}, whose demand is not "
            "known. Those tend to be the good periods, so this favours forecasts that are too low."
        ]

    def completed(self, record: FitRecord, rng: np.random.Generator) -> "Holdout":
        """Replace each bound by a draw from above it, so that a right forecast looks right."""
        y, marked, whole = self.y.copy(), np.flatnonzero(self.is_bound), is_whole(self.y)
        if not len(marked):
            return self
        for rows, law in laws(record.posterior, self.targets[marked]):
            y[marked[rows]] = law.drawn_above(y[marked[rows]], whole, rng)
        return Holdout(self.targets, y, np.zeros(len(y), bool))

    def sample(self, most: int = 100_000) -> "Holdout":
        """Keep a random but repeatable sample of the periods, enough for a figure."""
        if len(self.y) <= most:
            return self
        return self[np.sort(np.random.default_rng(0).choice(len(self.y), most, replace=False))]

    def pit(self, record: FitRecord) -> np.ndarray:
        """Give the randomised probability integral transform of each demand."""
        rng, place = np.random.default_rng(0), np.empty(len(self.y))
        for rows, law in laws(record.posterior, self.targets):
            below, through = law.bounds(self.y[rows], is_whole(self.y))
            through = np.where(self.is_bound[rows], 1, through)
            place[rows] = below + rng.random(len(below)) * (through - below)
        return place

    def log_scores(self, record: FitRecord) -> np.ndarray:
        """Give the log chance of each demand, on a footing that depends on the demand alone.

        If all of it is whole, every law gives the chance of what rounds to it. Otherwise every
        law gives its density. A bound has the chance of at least that much.
        """
        scores, whole = np.empty(len(self.y)), is_whole(self.y)
        for rows, law in laws(record.posterior, self.targets):
            by_draw = replace(law, whole=whole).log_density(self.y[rows], self.is_bound[rows])
            scores[rows] = special.logsumexp(by_draw, axis=0) - np.log(len(by_draw))
        return scores

    def predict(self, record: FitRecord, quantiles: Sequence[float] = QUANTILES) -> Prediction:
        """Forecast these periods."""
        mean, _, *values = summary(record, self.targets, list(quantiles))
        return Prediction(mean, dict(zip(quantiles, values, strict=True)))
