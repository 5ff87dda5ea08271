"""The columns of the regression, as format 2 defined them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.dynamic.regression.inputs import PARTS, Label, Terms
from tsbhb_pymc.legacy.format2.filters import Filters
from tsbhb_pymc.legacy.format2.panel_filters import LEVEL_HALF_LIVES
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static import size
from tsbhb_pymc.static.occurrence import occurrence_probability

Named = dict[Label, np.ndarray]

INTERCEPT, SEASON = ("base", "intercept"), ("season weight", "the panel's")
_VARIANCE_PRIOR_DF = 20
_LEAST_SIGMA = 0.03
_HIDDEN_VARIANCE = 0.03  # what rounding may hide, in squared units
_MEAN_ABSOLUTE_Z = np.sqrt(2 / np.pi)


@dataclass(frozen=True, kw_only=True)
class Situation:
    """What is known at each forecast's origin, and of its target."""

    filters: Filters
    half_life: np.ndarray
    whole: bool
    lead: np.ndarray
    season: np.ndarray  # the panel's, by part
    level: np.ndarray  # the panel's, by part and half-life
    covariates: Mapping[str, np.ndarray]  # each less the item's own usual value
    past_covariates: Mapping[str, np.ndarray]  # the same of its recent values, by half-life


def _name(half_life: float) -> str:
    return "permanent" if np.isinf(half_life) else f"half-life {half_life:g}"


def ladder(effect: str, pattern: str, lives: np.ndarray, rows: np.ndarray) -> Named:
    """Label a column for each half-life."""
    return {(effect, pattern.format(_name(life))): x for life, x in zip(lives, rows, strict=True)}


class Features(ABC):
    """What the filters say of each row. Most are departures from the static model's estimates."""

    def __init__(self, f: Any, half_life: np.ndarray, whole: bool, lead: np.ndarray) -> None:
        self.quiet, self.lives, self.whole, self.lead = f.quiet, half_life, whole, lead
        m, seen = f.sales[-1], f.sales + f.zeros
        rate = np.clip(occurrence_probability(seen[-1], m, f.alpha, f.beta), 1e-9, 1 - 1e-6)
        sigma = np.maximum(f.sigma, _LEAST_SIGMA)
        scatter = np.maximum(f.squares - ratio(f.logs[-1] ** 2, m), 0)
        variance = size.item_variance(m, scatter, sigma, _VARIANCE_PRIOR_DF)
        static = size.size_posterior(m, ratio(f.logs[-1], m), variance, f.mu0, f.tau)
        mu, hidden = static.mean, whole * _HIDDEN_VARIANCE / np.exp(2 * static.mean.clip(0))
        log_sd = np.log(size.predictive_log_variance(static) + hidden) / 2
        self.static = [np.log(rate / (1 - rate)), mu, log_sd]

        # The item's own all-time rate, and each half-life's odds against it.
        own = np.clip((m + rate) / (seen[-1] + 1), 1e-9, 1 - 1e-6)
        self.odds = np.log(own / (1 - own))
        sales = (f.sales + 0.5) / (seen * own + 0.5)
        zeros = (f.zeros + 0.5) / (seen * (1 - own) + 0.5)
        self.rates = np.log(sales / zeros)
        self.rates[-1] = self.odds - self.static[0]
        self.sizes = (f.logs - f.sales * mu) / (f.sales + 0.5)

        self.one, self.far, self.never = np.ones(len(m)), np.log(lead), (m == 0) * 1.0
        self.few_sales, self.few_periods = (m + 1) ** -0.5, (f.periods + 1) ** -0.5
        self.level, self.last = mu - f.mu0, (f.last - mu) * (m > 0)
        self.silence = np.log1p(f.quiet * own)
        self.lumpiness = np.log((f.units + np.exp(mu)) / (m + 1)) - mu
        self.static_sd = log_sd - np.log(sigma)
        self.own_sd = np.log((scatter + 0.6 * sigma**2) / (np.maximum(m - 1, 0) + 2)) / 2 - log_sd
        self.log_errors = np.log((f.errors[:2] + sigma / 2) / (f.errors[2] + 1))
        self.quick_error, self.slow_error = self.log_errors - log_sd - np.log(_MEAN_ABSOLUTE_Z)

    def with_lead(self, columns: Named) -> Named:
        """Add an intercept, and let each other column's weight change with the log of the lead."""
        by_lead = {("lead", ": ".join(label)): x * self.far for label, x in columns.items()}
        return {INTERCEPT: self.one} | columns | by_lead

    @abstractmethod
    def panel_level(self, part: int) -> Named:
        """Give the columns of the level that items share, for occurrence or for size."""

    @abstractmethod
    def of_target(self, part: int) -> Named:
        """Give those of the seasons and the covariates."""

    def columns(self) -> list[Named]:
        """Give every part's columns."""
        of_sizes = zip(PARTS[2:], (_scale(self), _shape(self), _shape(self)), strict=True)
        rest = [{(part, term): x for term, x in columns.items()} for part, columns in of_sizes]
        return [_occurrence(self), _location(self), *rest]


class _InSituation(Features):
    def __init__(self, now: Situation) -> None:
        super().__init__(now.filters, now.half_life, now.whole, now.lead)
        self.now, season = now, now.filters.season
        self.own_season = season[0] / (season[1] + 2), season[2] / (season[3] + 1)

    def panel_level(self, part: int) -> Named:
        return ladder("panel level", "{}", np.array(LEVEL_HALF_LIVES), self.now.level[part])

    def of_target(self, part: int) -> Named:
        now = self.now
        columns = {
            SEASON: now.season[part],
            ("season weight", "the panel's, of the other"): now.season[1 - part],
            ("season weight", "the item's"): self.own_season[part],
            ("season weight", "the item's, of the other"): self.own_season[1 - part],
            ("season weight", "the item's by recent error"): self.own_season[1]
            * self.log_errors[1],
        }
        for name, x in now.covariates.items():
            columns["covariate", name] = x
            # The other filters have absorbed some of its past effect, which these take out again.
            for life, past in zip(HALF_LIVES, now.past_covariates[name], strict=False):
                columns["past covariate", f"{name}, {_name(life)}"] = past
        return columns


def _occurrence(x: Features) -> Named:
    quiet = x.quiet
    by_lead = {
        ("base", "log odds"): x.odds,
        ("base", "few sales"): x.few_sales,
        ("base", "few periods"): x.few_periods,
        ("base", "never sold"): x.never,
        ("base", "log odds by few periods"): x.odds * x.few_periods,
        **ladder("memory", "{}", x.lives, x.rates),
        ("death", "intercept"): np.log1p(quiet),
        ("death", "silence"): x.silence,
        ("tie", "to the other"): x.level,
        ("tie", "to the other, half-life 4"): x.sizes[1],
        **x.panel_level(0),
    }
    return (
        x.with_lead(by_lead)
        | x.of_target(0)
        | {
            **ladder("memory", "{} by log odds", x.lives[:-1], 0.3 * x.rates[:-1] * x.odds),
            ("memory", "just sold"): (quiet == 0) * (1 - x.never) / x.lead,
            ("tie", "to the other by few sales"): x.level * x.few_sales,
            ("tie", "to the last sale"): x.last,
            ("tie", "to the scatter of sizes"): x.own_sd,
            ("tie", "to lumpiness"): x.lumpiness,
        }
    )


def _location(x: Features) -> Named:
    by_lead = {
        ("base", "log size"): x.level,
        ("base", "few sales"): x.few_sales,
        ("base", "log size by few sales"): x.level * x.few_sales,
        ("base", "lumpiness"): x.lumpiness,
        **ladder("memory", "{}", x.lives, x.sizes),
        ("memory", "last sale"): x.last,
        ("memory", "last sale by few sales"): x.last * x.few_sales,
        ("death", "silence"): x.silence,
        ("tie", "to the other"): x.odds,
        **ladder("tie", "to the other, {}", x.lives[1:-1], x.rates[1:-1]),
        **x.panel_level(1),
    }
    return (
        x.with_lead(by_lead)
        | x.of_target(1)
        | ladder("memory", "{} by recent error", x.lives[:-1], x.sizes[:-1] * x.log_errors[0])
    )


def _scale(x: Features) -> dict[str, np.ndarray]:
    spreads = {"own scatter": x.own_sd, "quick error": x.quick_error, "slow error": x.slow_error}
    return {
        "intercept": x.one,
        "lead": x.far,
        "few sales": x.few_sales,
        "static": x.static_sd,
        "static by lead": x.static_sd * x.far,
        **spreads,
        **{f"{name} by few sales": column * x.few_sales for name, column in spreads.items()},
        **{f"{name} by lead": column * x.far for name, column in spreads.items()},
        "log size": x.level,
        "small sizes": np.exp(-np.maximum(x.static[1], 0) / 2) * x.whole,
        "lumpiness": x.lumpiness,
        "log odds": x.odds,
        "never sold": x.never,
        "silence": x.silence,
        "recent occurrence": x.rates[1],
        "recent move": np.abs(x.sizes[1]),
        "earlier move": np.abs(x.sizes[2]),
        "last sale's move": np.abs(x.last) * x.few_sales,
    }


def _shape(x: Features) -> dict[str, np.ndarray]:
    error = x.quick_error + x.static_sd
    return {"intercept": x.one, "log size": np.clip(x.level, -2, 2), "quick error": error}


def terms(now: Situation) -> Terms:
    """Give every part's offset and columns."""
    x = _InSituation(now)
    return Terms([*x.static, 0 * x.one, 0 * x.one], x.columns(), now.filters.largest, x.one)
