"""The shared part as a user reads it: its season and holidays, and the draws of its variances."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.dynamic.shared.index import MEASURES, UNITS
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.series import dynamics_of
from tsbhb_pymc.posterior.descriptions import EffectRows, Parameter
from tsbhb_pymc.posterior.draws import PriorDraws


class Weight(NamedTuple):
    """By measure (occurrence, size), the draws and the spread of the weight on a part."""

    draws: np.ndarray
    sd: np.ndarray


def _moments(shared: SharedPart, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give, by measure, the mean and the covariance of sums of the catalogue's latest states."""
    mean, covariance = zip(
        *(shared.series[0].latest(measure, 0) for measure in range(UNITS)), strict=True
    )
    return np.array(mean) @ contrasts.T, contrasts @ np.array(covariance) @ contrasts.T


def _season(shared: SharedPart) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the coming season's mean and covariance by measure and open position, and mark those."""
    almanac, structure = shared.almanac, shared.series[0].structure
    coming = shared.stop + np.arange(almanac.length + 1)
    periods = coming[np.unique(almanac.position(coming), return_index=True)[1]]
    is_open = ~shared.closures.shut[-1, : almanac.length]
    columns = (structure.columns(periods) * structure.states_of("season"))[is_open]
    mean, covariance = _moments(shared, columns - columns.mean(axis=0))
    return (
        mean - special.logsumexp(mean, axis=1, keepdims=True, b=1 / len(columns)),
        covariance,
        is_open,
    )


def _weighted(
    effect: str, terms: list[str], moments: tuple, weight: Weight, is_open: np.ndarray
) -> EffectRows:
    """Give effects times the weight on them. A closure has no odds of a sale, and so no size."""
    (mean, covariance), times = moments, weight.draws.mean(axis=1, keepdims=True)
    variance = times**2 * covariance.diagonal(axis1=1, axis2=2) + (weight.sd[:, None] * mean) ** 2
    value, sd = np.full((2, UNITS, len(terms)), np.nan)
    value[:, is_open], sd[:, is_open] = times * mean, np.sqrt(variance.clip(0))
    value[0, ~is_open] = -np.inf
    return EffectRows(effect, terms, value, sd)


def _positions(shared: SharedPart) -> list[str]:
    return [short for short, _ in shared.almanac.calendar.season_names(shared.almanac.length)]


def rows(shared: SharedPart, weights: Mapping[str, Weight]) -> list[EffectRows]:
    """Give the catalogue's season by position, and the effect of each holiday on its own day."""
    *moments, is_open = _season(shared)
    effects = [_weighted("season", _positions(shared), tuple(moments), weights["season"], is_open)]
    if holidays := shared.almanac.holidays:
        states = shared.series[0].structure.states_named("holiday")
        is_open = ~shared.closures.of_holidays
        on_the_day = _moments(shared, np.eye(len(states))[states][is_open])
        effects.append(
            _weighted("holiday", list(holidays.names), on_the_day, weights["holiday"], is_open)
        )
    return effects


def _variance_names(shared: SharedPart) -> list[str]:
    return [
        f"{factor.name}, {measure}: {name}"
        for factor, series in zip(shared.factors, shared.series, strict=True)
        for measure in MEASURES
        for name in series.structure.learned
    ]


def parameters(shared: SharedPart, weights: Mapping[str, Weight]) -> dict[str, Parameter]:
    """Give draws of the structural models' standard deviations, and of the season by position."""
    draws, log_prior = [], []
    for series in shared.series:
        sd, (centre, spread) = series.variances.sd, series.structure.prior
        z = (np.log(sd) - centre) / spread
        draws.append(sd.reshape(len(sd), -1))
        log_prior.append(
            (-(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * spread * sd)).reshape(len(sd), -1)
        )
    by_name = {
        "shared_sd": Parameter(
            np.hstack(draws), "shared_term", _variance_names(shared), np.hstack(log_prior)
        )
    }
    means, covariances, is_open = _season(shared)
    if is_open.sum() > 1:
        rng, labels = np.random.default_rng(0), np.array(_positions(shared))[is_open].tolist()
        for name, mean, covariance, weight in zip(
            MEASURES, means, covariances, weights["season"].draws, strict=False
        ):
            season = (
                mean
                if len(weight) == 1
                else rng.multivariate_normal(mean, covariance, len(weight), method="eigh")
            )
            by_name[f"{name}_season"] = Parameter(weight[:, None] * season, "position", labels)
    return by_name


def under_prior(shared: SharedPart, prior: PriorDraws) -> SharedPart:
    """Put draws from their priors in the place of the standard deviations. The filters stay."""
    drawn = []
    for series in shared.series:
        centre, spread = series.structure.prior
        sd = np.exp(centre + spread * prior("z", *series.variances.sd.shape[1:]))
        variances = series.variances._replace(sd=sd)
        dynamics = dynamics_of(series.structure, variances, series.shape[0])
        drawn.append(replace(series, variances=variances, dynamics=dynamics))
    return replace(shared, series=tuple(drawn))
