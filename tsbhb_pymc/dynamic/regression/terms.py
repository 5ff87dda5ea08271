"""The columns of the regression, each under a name. A new pattern is one more entry here.

The regression starts from `TSBHB`'s own forecast, so with every coefficient at zero it is that
model, and the coefficients say how far to depart from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES
from tsbhb_pymc.dynamic.items.filters import ALL_TIME_WORTH, Filters
from tsbhb_pymc.dynamic.items.own_season import QUICK, OwnSeason, credibility, log_odds_ratio
from tsbhb_pymc.dynamic.items.silence import Verdict
from tsbhb_pymc.dynamic.shared.series import Outlook
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static import size
from tsbhb_pymc.static.occurrence import occurrence_probability

# The log odds of a sale, and the location, log scale, skew and log tail weight of its log size.
PARTS = ("occurrence", "size", "scale", "skew", "tail")
Label = tuple[str, str]  # effect and term, as in `Fit.effects`
Columns = dict[Label, np.ndarray]

INTERCEPT, OWN_SLOPES = ("base", "intercept"), ("own slope", "weight")
SEASONAL = "season weight"
SHARED_WEIGHTS = {
    "season": (SEASONAL, "the panel's"),
    "year": (SEASONAL, "the panel's year"),
    "holiday": (SEASONAL, "holidays"),
}
ITS_SEASON, ITS_YEAR = "the item's", "the item's year"
# Terms of an item's own season that are estimates of it already, and so start at a weight near 1.
AS_IT_REPEATS, WHERE_ITEMS_DIFFER = "as it repeats", "where items differ"
BY_COVARIATE = "covariate "  # begins a term of the scale
BREAK = "break"
_TYPICAL_LOG = 2  # of a lead and of a silence, about which their terms are centred
_FIRST_ZEROS, _LONG_ODDS = 4, 8  # beyond which a run, and the log odds against it, add no more
_STANDS_OUT = 4  # standard errors, at which half of a bin's departure is believed
_VARIANCE_PRIOR_DF = 20
_LEAST_SIGMA = 0.03
_HIDDEN_VARIANCE = 0.03  # what rounding may hide, in squared units
_MEAN_ABSOLUTE_Z = np.sqrt(2 / np.pi)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """What is known at each forecast's origin, and of its target."""

    filters: Filters
    half_life: np.ndarray
    whole: bool
    lead: np.ndarray
    chance_open: np.ndarray
    silence: Verdict
    shared: Outlook
    contrast: np.ndarray  # by part, how far the time of year sets items apart
    shared_parts: tuple[str, ...]  # those of season, year and holiday that the model has
    covariates: Mapping[str, np.ndarray]  # each less the item's own usual value
    past_covariates: Mapping[str, np.ndarray]  # the same of its recent values, by half-life


class Terms(NamedTuple):
    """By part, what `TSBHB` would say at the shared level, and the columns that may move it.

    `largest` is each row's item's largest sale, `chance_open` is 0 in a closure, and
    `still_selling` is the `Verdict.factor` of its silence.
    """

    offsets: list[np.ndarray]
    columns: list[Columns]
    largest: np.ndarray
    chance_open: np.ndarray
    still_selling: np.ndarray | float = 1.0


def _name(half_life: float) -> str:
    return "permanent" if np.isinf(half_life) else f"half-life {half_life:g}"


def _ladder(effect: str, pattern: str, lives: np.ndarray, rows: np.ndarray) -> Columns:
    return {(effect, pattern.format(_name(life))): x for life, x in zip(lives, rows, strict=True)}


class _Features:
    """What the filters say of each row. Most are departures from the static model's estimates."""

    def __init__(self, now: Inputs) -> None:
        f, self.now, self.lives = now.filters, now, now.half_life
        m, seen = f.sales[-1], f.sales + f.zeros
        rate = np.clip(occurrence_probability(seen[-1], m, f.alpha, f.beta), 1e-9, 1 - 1e-6)
        sigma = np.maximum(f.sigma, _LEAST_SIGMA)
        scatter = np.maximum(f.squares - ratio(f.logs[-1] ** 2, m), 0)
        variance = size.item_variance(m, scatter, sigma, _VARIANCE_PRIOR_DF)
        static = size.size_posterior(m, ratio(f.logs[-1], m), variance, f.mu0, f.tau)
        mu, hidden = static.mean, now.whole * _HIDDEN_VARIANCE / np.exp(2 * static.mean.clip(0))
        log_sd = np.log(size.predictive_log_variance(static) + hidden) / 2
        self.static = [np.log(rate / (1 - rate)), mu, log_sd]

        # The item's own all-time rate, and each half-life's odds against it.
        own = np.clip((m + rate) / (seen[-1] + 1), 1e-9, 1 - 1e-6)
        self.odds = np.log(own / (1 - own))
        sales = (f.sales + 0.5) / (seen * own + 0.5)
        zeros = (f.zeros + 0.5) / (seen * (1 - own) + 0.5)
        self.rates = np.log(sales / zeros)
        self.rates[-1] = self.odds - self.static[0]
        self.cycles = {
            name: own for name, own in (("season", f.season), ("year", f.year)) if len(own.past)
        }
        self.shares = {name: own.share() for name, own in self.cycles.items()}
        # Mean log sizes by half-life, less what the item's own seasons explain of them.
        self.counts, self.explained = f.sales + ALL_TIME_WORTH, np.zeros_like(f.sales)
        for name, cycle in self.cycles.items():
            self.explained += cycle.explained(self.shares[name]) / self.counts
        self.sizes = (f.logs - f.sales * mu) / self.counts - self.explained

        self.one, self.far, self.never = np.ones(len(m)), np.log(now.lead), (m == 0) * 1.0
        self.few_sales, self.few_periods = (m + 1) ** -0.5, (f.periods + 1) ** -0.5
        in_season = ratio(self.explained[0] * self.counts[0], f.sales[0] + 1e-3)
        self.level, self.last = mu - f.mu0, np.where(m > 0, f.last - mu - in_season, 0)
        self.silence = np.log1p(f.quiet * own)
        self.lumpiness = np.log((f.units + np.exp(mu)) / (m + 1)) - mu
        self.static_sd = log_sd - np.log(sigma)
        self.own_sd = np.log((scatter + 0.6 * sigma**2) / (np.maximum(m - 1, 0) + 2)) / 2 - log_sd
        self.log_errors = np.log(
            (np.array([f.quick_errors, f.slow_errors]) + sigma / 2) / (f.n_errors + 1)
        )
        self.quick_error, self.slow_error = self.log_errors - log_sd - np.log(_MEAN_ABSOLUTE_Z)

    def with_lead(self, columns: Columns) -> Columns:
        """Add an intercept, and let each other column's weight change with the log of the lead."""
        by_lead = {("lead", ": ".join(label)): x * self.far for label, x in columns.items()}
        return {INTERCEPT: self.one} | columns | by_lead

    def panel_level(self, part: int) -> Columns:
        """Give the shared level's parts. They are in the offset, so these only correct it."""
        shared, filters = self.now.shared, self.now.filters
        return {
            ("panel level", "rise"): shared.level[part]
            - ratio(filters.shifts[part], filters.periods),
            ("panel level", "drift"): shared.drift[part],
            ("panel level", "growth"): shared.growth[part],
        }

    def of_target(self, part: int) -> Columns:
        """Give the seasons, the holidays and the covariates."""
        now, other = self.now, 1 - part
        columns = {
            SHARED_WEIGHTS[name]: getattr(now.shared, name)[part] for name in now.shared_parts
        }
        columns[SEASONAL, "the panel's, of the other"] = (
            now.shared.season[other] + now.shared.year[other]
        )
        for name, own in self.cycles.items():
            plain = log_odds_ratio(own.bins), own.bins.logs / (own.bins.n_sizes + 1)
            # The season, whether or not it is the year, is the item's without further words.
            its = ITS_YEAR if name == "year" and "year" in now.shared_parts else ITS_SEASON
            columns[SEASONAL, its] = plain[part][0]
            columns[SEASONAL, f"{its}, of the other"] = plain[other][0]
            if len(plain[part]) > 1:
                columns[SEASONAL, f"{its}, nearby"] = plain[part][1]
            more = self._own_sizes(name, own) if part else self._own_odds(name, own)
            columns |= {(SEASONAL, f"{its}, {term}"): x for term, x in more.items()}
        for name, x in now.covariates.items():
            columns["covariate", name] = x
            # The filters have taken out a first estimate of its past effect, which these correct.
            for life, past in zip(HALF_LIVES, now.past_covariates[name], strict=False):
                columns["past covariate", f"{name}, {_name(life)}"] = past
        if now.covariates:
            columns[OWN_SLOPES] = now.filters.slopes.shift(np.array([*now.covariates.values()]))[
                part
            ]
        return columns

    def _own_odds(self, name: str, own: OwnSeason) -> dict[str, np.ndarray]:
        return (
            {WHERE_ITEMS_DIFFER: log_odds_ratio(own.bins, self.now.contrast[0])[0]}
            if name == "year"
            else {}
        )

    def _own_sizes(self, name: str, own: OwnSeason) -> dict[str, np.ndarray]:
        """Give the item's own season of sizes, as far as there are reasons to trust it."""
        n_sizes, share = own.bins.n_sizes, self.shares[name]
        mean, past = ratio(own.bins.logs, n_sizes), own.past / self.counts
        trusted = credibility(share, n_sizes) * mean
        error = np.exp(2 * self.log_errors[0]) / np.maximum(n_sizes[0], 1)
        stands_out = mean[0] ** 2 / (mean[0] ** 2 + _STANDS_OUT**2 * error)
        found = {
            AS_IT_REPEATS: trusted[0],
            "where it stands out": (mean[0] - trusted[0]) * stands_out,
            "of late": past[QUICK],
        }
        if name == "year":
            odds = share / (1 - share) + self.now.contrast[1]
            found[WHERE_ITEMS_DIFFER] = (
                credibility(odds / (1 + odds), n_sizes[0]) * mean[0] - trusted[0]
            )
            found |= {"just now": past[0], "trusted of late": self.explained[QUICK]}
        if len(mean) > 1:
            found["trusted nearby"] = np.where(n_sizes[1] > 0, trusted[1] - trusted[0], 0)
        return found

    def seasonal_spreads(self) -> dict[str, np.ndarray]:
        """Give how well an item's seasons have repeated, and how far seasons move the target."""
        shared = self.now.shared
        found = {
            "shared season's move": np.abs(shared.season[1] + shared.year[1] + shared.holiday[1])
        }
        for name, own in self.cycles.items():
            share, n_sizes = self.shares[name], own.bins.n_sizes[0]
            move = np.abs(own.bins.logs[0] / (n_sizes + 1)) / np.exp(self.log_errors[0])
            found[f"own {name} explains"] = np.log1p(-credibility(share, n_sizes) * share) / 2
            found[f"own {name}'s move"] = np.log1p(move)
        return found


def _on_a_break(x: _Features) -> Columns:
    """Give what corrects the `Verdict` on a silence, and what its first zeros do."""
    verdict, filters = x.now.silence, x.now.filters
    lead = x.now.lead + filters.silences.unseen
    soon = lead**-0.5
    on_break, quiet = verdict.on_break, filters.quiet
    against = {
        "recent": -filters.silences.log_chance * (1 - x.never),
        "all-time": quiet * np.logaddexp(0, x.odds),
    }
    return {
        (BREAK, "in one"): on_break,
        (BREAK, "by lead"): on_break * (np.log(lead) - _TYPICAL_LOG),
        (BREAK, "by length"): on_break * (np.log1p(quiet) - _TYPICAL_LOG),
        (BREAK, "by log odds"): on_break * x.odds / 2,
        **_ladder(BREAK, "by {}", x.lives[1:-1], on_break * x.rates[1:-1]),
        (BREAK, "chance to be back"): np.log(verdict.active),
        (BREAK, "first zeros by log odds"): np.minimum(quiet / _FIRST_ZEROS, 1)
        * x.odds.clip(0)
        * soon,
        **{
            (BREAK, f"odds against, at the {name} rate"): 2 * np.minimum(own / _LONG_ODDS, 1) * soon
            for name, own in against.items()
        },
    }


def _occurrence(x: _Features) -> Columns:
    quiet = x.now.filters.quiet
    by_lead = {
        ("base", "log odds"): x.odds,
        ("base", "few sales"): x.few_sales,
        ("base", "few periods"): x.few_periods,
        ("base", "never sold"): x.never,
        ("base", "log odds by few periods"): x.odds * x.few_periods,
        **_ladder("memory", "{}", x.lives, x.rates),
        ("death", "intercept"): np.log1p(quiet),
        ("death", "silence"): x.silence,
        ("tie", "to the other"): x.level,
        ("tie", "to the other, half-life 4"): x.sizes[1],
        **x.panel_level(0),
    }
    return (
        x.with_lead(by_lead)
        | x.of_target(0)
        | _on_a_break(x)
        | {
            **_ladder("memory", "{} by log odds", x.lives[:-1], 0.3 * x.rates[:-1] * x.odds),
            ("memory", "just sold"): (quiet == 0) * (1 - x.never) / x.now.lead,
            ("tie", "to the other by few sales"): x.level * x.few_sales,
            ("tie", "to the last sale"): x.last,
            ("tie", "to the scatter of sizes"): x.own_sd,
            ("tie", "to lumpiness"): x.lumpiness,
        }
    )


def _location(x: _Features) -> Columns:
    by_lead = {
        ("base", "log size"): x.level,
        ("base", "few sales"): x.few_sales,
        ("base", "log size by few sales"): x.level * x.few_sales,
        ("base", "lumpiness"): x.lumpiness,
        **_ladder("memory", "{}", x.lives, x.sizes),
        ("memory", "last sale"): x.last,
        ("memory", "last sale by few sales"): x.last * x.few_sales,
        ("death", "silence"): x.silence,
        ("tie", "to the other"): x.odds,
        **_ladder("tie", "to the other, {}", x.lives[1:-1], x.rates[1:-1]),
        **x.panel_level(1),
    }
    quick = x.log_errors[0]
    return (
        x.with_lead(by_lead)
        | x.of_target(1)
        | {
            **_ladder("memory", "{} by recent error", x.lives[:-1], x.sizes[:-1] * quick),
        }
    )


def _scale(x: _Features) -> dict[str, np.ndarray]:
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
        "small sizes": np.exp(-np.maximum(x.static[1], 0) / 2) * x.now.whole,
        "lumpiness": x.lumpiness,
        "log odds": x.odds,
        "never sold": x.never,
        "silence": x.silence,
        "recent occurrence": x.rates[1],
        "recent move": np.abs(x.sizes[1]),
        "earlier move": np.abs(x.sizes[2]),
        "last sale's move": np.abs(x.last) * x.few_sales,
        **x.seasonal_spreads(),
        **{f"{BY_COVARIATE}{name}": column for name, column in x.now.covariates.items()},
    }


def _shape(x: _Features) -> dict[str, np.ndarray]:
    error = x.quick_error + x.static_sd
    return {"intercept": x.one, "log size": np.clip(x.level, -2, 2), "quick error": error}


def terms(now: Inputs) -> Terms:
    """Give every part's offset and columns."""
    x = _Features(now)
    of_sizes = zip(PARTS[2:], (_scale(x), _shape(x), _shape(x)), strict=True)
    rest = [{(part, term): column for term, column in own.items()} for part, own in of_sizes]
    odds, location, log_sd = x.static
    level = now.shared.level + now.shared.drift + now.shared.growth
    offsets = [odds + level[0], location + level[1], log_sd, 0 * x.one, 0 * x.one]
    return Terms(
        offsets,
        [_occurrence(x), _location(x), *rest],
        now.filters.largest,
        now.chance_open,
        now.silence.factor,
    )
