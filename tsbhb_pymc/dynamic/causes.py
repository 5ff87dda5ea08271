"""The causes of a dynamic forecast.

The regression is run on an ordinary period, and again as each cause is put back into its inputs. A
cause's factor is the ratio of two such means, so the factors multiply to the forecast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.items.covariates import CovariateColumn
from tsbhb_pymc.dynamic.items.fading import Given, fade_names
from tsbhb_pymc.dynamic.items.filters import size_sd
from tsbhb_pymc.dynamic.items.own_prior import rate_prior
from tsbhb_pymc.dynamic.items.own_season import doubt, share_of
from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.dynamic.items.silence import Verdict
from tsbhb_pymc.dynamic.pull import pulled
from tsbhb_pymc.dynamic.regression.inputs import PARTS, Inputs, Label, Terms
from tsbhb_pymc.dynamic.regression.laws import MIXED_DRAWS, in_pieces
from tsbhb_pymc.dynamic.regression.terms import (
    FADE,
    ITS_SEASON,
    ITS_YEAR,
    OWN_SLOPES,
    SHARED_WEIGHTS,
)
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.causes import USUAL, Cause, variance_of_log_mean
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.static.occurrence import occurrence_probability

_LEVEL = "trend", "drift"
_FEWEST_ITEMS, _STANDING_FOR_ALL = 10, 200


class _Stage(NamedTuple):
    """The terms once a cause is in, and by part (occurrence, size) the variance of its effect."""

    name: str
    terms: Terms
    variance: np.ndarray | None


def _is_switch(column: CovariateColumn) -> bool:
    return column.is_flag or column.code is not None


@dataclass(frozen=True)
class _Piece:
    """Some targets, their inputs, their pull, and the variances of the shared parts."""

    posterior: DynamicForecaster
    covariates: Sequence[str]
    targets: Targets
    inputs: Inputs
    pull: np.ndarray
    shared: dict[str, np.ndarray]

    @cached_property
    def _items(self) -> Record:
        """Each target's item's filters."""
        return self.inputs.items.take(self.inputs.place)

    def _terms(self, inputs: Inputs) -> Terms:
        return self.posterior.context.version.terms(inputs)

    @cached_property
    def _past_level(self) -> np.ndarray:
        """By part, the mean shared effect over each item's history."""
        return ratio(self._items.shifts.T, self._items.periods)

    @cached_property
    def _ordinary_values(self) -> np.ndarray:
        """A flag or a label is off, and a number at the item's usual value."""
        covariates = self.posterior.context.layout.covariates
        values = np.array(covariates.usual(self.inputs.covariate_sums))
        values[[_is_switch(column) for column in covariates.columns]] = 0
        return values

    @cached_property
    def _ordinary_covariates(self) -> dict[str, np.ndarray]:
        covariates = self.posterior.context.layout.covariates
        return covariates.departures(self.inputs.covariate_sums, self._ordinary_values)[0]

    def _steady(self, period: np.ndarray | None) -> dict[str, np.ndarray]:
        """Give the terms of fading where covariates have long had their ordinary values."""
        fading, values = self.posterior.context.fading, self._ordinary_values
        given = Given(values, np.zeros_like(values))
        return fading.terms(self.inputs.covariate_sums, given, period) if fading else {}

    def _apart(self, name: str) -> str:
        """Leave a cause's name to any covariate that has it."""
        return f"{name} (built in)" if name in self.covariates else name

    def _weight(self, label: Label) -> tuple[np.ndarray, np.ndarray]:
        """Give a coefficient's mean and standard deviation, as columns by part."""
        coefficients = self.posterior.coefficients
        places = [coefficients.places(part)[label] for part in PARTS[:2]]
        return coefficients.draws[:, places].mean(axis=0)[:, None], coefficients.sd[places, None]

    def usual(self) -> Cause:
        """Give the mean over the item's whole history, in an ordinary period."""
        filters, covariates = self._items, self.posterior.context.layout.covariates
        always = len(self.inputs.half_life) - 1
        m, shift = filters.sales[:, always], self._past_level
        if covariates.columns:
            shift = shift + covariates.slopes @ np.array([*self._ordinary_covariates.values()])
        periods = m + filters.zeros[:, always] - filters.forgotten[:, 0]
        rate = occurrence_probability(periods, m, *rate_prior(filters, m, periods))
        p = special.expit(special.logit(rate) + shift[0])
        # Its prior counts as one more sale, but fades, as it may be of far larger items.
        worth, prior = 1 / (m + 1) ** 2, np.exp(filters.mu0 + filters.sigma**2 / 2)
        size = (filters.units + worth * prior) / (m + worth) * np.exp(shift[1])
        return Cause(p * size, variance_of_log_mean(p, size_sd(filters), m))

    def _ordinary(self) -> Inputs:
        """Give an open period without a season, a holiday, a covariate or a silence."""
        one = np.ones(len(self.targets))
        return replace(
            self.inputs.on_average(),
            covariates=self._ordinary_covariates,
            fades=self._steady(None),
            silence=Verdict(alive=one, on_break=0 * one, back=one),
            chance_open=one,
        )

    def _as_it_used_to_be(self, present: Terms) -> Terms:
        """Take the catalogue's rise out of the offsets.

        The columns keep it, since training may have had no other level to learn their weights from.
        """
        shared, (odds, location, *rest) = self.inputs.shared, present.offsets
        rise = shared.level + shared.drift + shared.growth - self._past_level
        return present._replace(offsets=[odds - rise[0], location - rise[1], *rest])

    def _of_cycle(self, part: str, of_item: str, label: Label) -> np.ndarray:
        """Add the doubt about an item's own season or year to that about the shared one."""
        items = self._items
        variance = doubt(self.inputs.cycles[of_item], share_of(items[of_item]), size_sd(items))
        variance[0] *= self._weight(label)[0][0].clip(0, 1)
        return self.shared[part] + variance

    def _calendar(self, now: Inputs) -> Iterator[tuple[str, Inputs, np.ndarray]]:
        full, almanac = self.inputs, self.posterior.shared.almanac
        cycles = []  # each one's name, its shared part, the items' own, and the label of those
        if almanac.length > 1:
            of_item = "year" if almanac.season_is_year else "season"
            cycles.append(("season", "season", of_item, ITS_SEASON))
        if almanac.has_year and not almanac.season_is_year:
            cycles.append(("yearly season", "year", "year", ITS_YEAR))
        for name, part, of_item, label in cycles:
            now = replace(
                now,
                shared=now.shared._replace(**{part: getattr(full.shared, part)}),
                cycles={**now.cycles, of_item: full.cycles[of_item]},
                fades=self._steady(self.targets.period),  # which mend the season
            )
            yield self._apart(name), now, self._of_cycle(part, of_item, label)
        if almanac.has_month:
            now = replace(now, shared=now.shared._replace(month=full.shared.month))
            yield self._apart("day of the month"), now, self.shared["month"]
        if almanac.holidays:
            yield self._apart("holiday"), replace(now, shared=full.shared), self.shared["holiday"]

    def _covariates(self, now: Inputs) -> Iterator[tuple[str, Inputs, np.ndarray]]:
        full, columns = self.inputs, self.posterior.context.layout.covariates.columns
        for name in self.covariates:
            variance = np.zeros((2, len(self.targets)))
            for k, column in enumerate(columns):
                if column.name != name:
                    continue
                away = full.covariates[column.term] - now.covariates[column.term]
                of_item = self._weight(OWN_SLOPES)[0].clip(0, 1) * full.slopes["variance"][:, k].T
                variance += away**2 * (self._weight(("covariate", column.term))[1] ** 2 + of_item)
                now = replace(
                    now,
                    covariates={**now.covariates, column.term: full.covariates[column.term]},
                    chance_open=np.where(column.closes & (away > 0.5), 0, now.chance_open),
                )
            yield f"{name} (covariate)" if name == USUAL else name, now, variance
            terms = [term for own in columns if own.name == name for term in fade_names(own)]
            if terms and full.fades:
                now, variance = self._faded(now, terms)
                yield self._apart(f"{name} fade"), now, variance

    def _faded(self, now: Inputs, terms: list[str]) -> tuple[Inputs, np.ndarray]:
        """Put back how new a covariate's value is, and give the variance of that."""
        fades, variance = dict(now.fades), np.zeros((2, len(self.targets)))
        for term in terms:
            fades[term] = self.inputs.fades[term]
            variance += ((fades[term] - now.fades[term]) * self._weight((FADE, term))[1]) ** 2
        return replace(now, fades=fades), variance

    def _stages(self, ordinary: Inputs) -> Iterator[_Stage]:
        """Put the causes back, one after another."""
        full = self.inputs
        steps = [(self._apart("catalogue level"), ordinary, self.shared["level"])]
        steps += self._calendar(ordinary)
        steps += self._covariates(steps[-1][1])
        for name, inputs, variance in steps:
            yield _Stage(name, pulled(self._terms(inputs), self.pull), variance)
        last = pulled(self._terms(full), self.pull)
        yield _Stage(
            self._apart("silence"), last._replace(chance_open=steps[-1][1].chance_open), None
        )
        yield _Stage(self._apart("closure"), last, None)

    def _law(self, stage: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the mean, the chance of a sale and the scale of log sizes."""
        draw = evenly(self.posterior.n_draws, MIXED_DRAWS)
        p, size = self.posterior.coefficients.law(stage, draw)
        mean = p * size.mean(self.posterior.whole)
        return mean.mean(axis=0), p.mean(axis=0), size.scale.mean(axis=0)

    def causes(self) -> dict[str, Cause]:
        """Give each cause under its name."""
        usual, ordinary, own_level = self.usual(), self._ordinary(), self._apart("recent level")
        mean, p, scale = self._law(self._as_it_used_to_be(self._terms(ordinary)))
        # How far the level may lie from its forecast is what paths draw once for an item.
        shares = dependence.shared_part(self.posterior.copula, self.posterior.traits(self.targets))
        of_level = dependence.by_probit(p) ** 2 * shares[0] + scale**2 * shares[1]
        usual = usual._replace(factor=np.where(usual.factor > 0, usual.factor, mean))
        level, causes = ratio(mean, usual.factor, 1), {}
        for name, stage, variance in self._stages(ordinary):
            before = mean
            mean, p, _ = self._law(stage)
            factor = ratio(mean, before, 1)
            if variance is None:  # a chance, so any rise only takes back some fall of the level
                level, causes[name] = (
                    level * np.maximum(factor, 1),
                    Cause(np.minimum(factor, 1), None),
                )
            else:
                causes[name] = Cause(factor, (1 - p) ** 2 * variance[0] + variance[1])
        return {USUAL: usual, own_level: Cause(level, of_level), **causes}


def _of_targets(
    posterior: DynamicForecaster, covariates: Sequence[str], targets: Targets
) -> dict[str, Cause]:
    origin, levels = posterior.stop[targets.item], posterior.memory.levels[:, targets.item]
    parts = {"level": _LEVEL} | {name: (name,) for name in SHARED_WEIGHTS}
    shared = {
        name: posterior.shared.variance_of(components, levels, origin, targets.period)
        for name, components in parts.items()
    }
    pull, pieces = posterior.strength.weight * posterior.gaps(targets), []
    inputs = posterior.context.ahead(posterior.memory, origin, targets)
    for rows in in_pieces(len(targets)):
        variances = {name: variance[:, rows] for name, variance in shared.items()}
        pieces.append(
            _Piece(
                posterior, covariates, targets[rows], inputs(rows), pull[rows], variances
            ).causes()
        )
    return {name: _joined([piece[name] for piece in pieces]) for name in pieces[0]}


def dynamic_causes(
    posterior: DynamicForecaster, covariates: Sequence[str], targets: Targets
) -> dict[str, Cause]:
    """Give the causes in their order.

    The regression and the filters carry some of the catalogue's moves. So the recent level of the
    median item, at each lead, is counted as the catalogue's.
    """
    causes, sellers = _of_targets(posterior, covariates, targets), np.flatnonzero(posterior.stats.m)
    if len(sellers) < _FEWEST_ITEMS:
        return causes
    sellers = sellers[np.argsort(posterior.stats.m[sellers], kind="stable")]
    leads, place = np.unique(targets.period - posterior.stop[targets.item], return_inverse=True)
    item = sellers[evenly(len(sellers), _STANDING_FOR_ALL)].repeat(len(leads))
    sample = Targets(item, posterior.stop[item] + np.resize(leads, len(item)))
    _, recent, catalogue, *_ = causes
    levels = _of_targets(posterior, covariates, sample)[recent].factor.reshape(-1, len(leads))
    common = np.median(levels, axis=0)[place]
    causes[recent] = causes[recent]._replace(factor=causes[recent].factor / common)
    causes[catalogue] = causes[catalogue]._replace(factor=causes[catalogue].factor * common)
    return causes


def _joined(pieces: list[Cause]) -> Cause:
    factor = np.concatenate([piece.factor for piece in pieces])
    variances = [piece.variance for piece in pieces if piece.variance is not None]
    return Cause(factor, np.concatenate(variances) if variances else None)
