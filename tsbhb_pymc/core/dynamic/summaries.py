"""The regression as a user reads it: its effects, its named draws, and its limits."""

from collections.abc import Iterable, Mapping

import numpy as np

from tsbhb_pymc.core.dynamic.coefficients import Coefficients
from tsbhb_pymc.core.dynamic.covariates import Covariates
from tsbhb_pymc.core.dynamic.panel_filters import PanelFilters
from tsbhb_pymc.core.dynamic.terms import PARTS, SEASON, Label, Situation
from tsbhb_pymc.core.posterior import EffectRows, Parameter
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.messages import counted

_FIRST = ("memory", "season", "covariate", "death", "tie")
# How far beyond its range in training a covariate may go unremarked, as a share of that range.
_LEEWAY = 0.5


def term_names(labels: Iterable[Label]) -> list[str]:
    """Name coefficients for a dimension of a PyMC model or a datatree."""
    return [f"{effect}: {term}" for effect, term in labels]


def _positions(shared: PanelFilters) -> list[str]:
    return [short for short, _ in shared.calendar.season_names(shared.length)]


def _latest_season(shared: PanelFilters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the season by part and position, its error, and its direction as a unit vector.

    The season and the weight on it are learned from the same dates, so along that direction they
    err together.
    """
    shift, variance = (x[:, -1] for x in shared.season)
    return shift, np.sqrt(variance), ratio(shift, np.linalg.norm(shift, axis=1, keepdims=True))


def _season(coefficients: Coefficients, shared: PanelFilters) -> EffectRows:
    """Give the latest season times the weight on it."""
    own = [coefficients.places(part)[SEASON] for part in PARTS[:2]]
    weight = coefficients.draws[:, own].mean(axis=0)[:, None]
    shift, error, direction = _latest_season(shared)
    by_weight, by_shift = coefficients.sd[own, None] * shift, weight * error
    variance = by_weight**2 + by_shift**2 + 2 * by_weight * by_shift * direction
    return EffectRows("season", _positions(shared), weight * shift, np.sqrt(variance))


def effect_rows(coefficients: Coefficients, shared: PanelFilters) -> list[EffectRows]:
    """Give every coefficient. Those of the scale and shape of sizes stand under ``size``."""
    mean, found = coefficients.draws.mean(axis=0), dict[str, dict[str, np.ndarray]]()
    for k, part in enumerate(PARTS):
        for (effect, term), place in coefficients.places(part).items():
            cell = found.setdefault(effect, {}).setdefault(term, np.full((2, 2), np.nan))
            cell[:, min(k, 1)] = mean[place], coefficients.sd[place]
    rows = {"season": _season(coefficients, shared)}
    for effect, terms in found.items():
        rows[effect] = EffectRows(effect, list(terms), *np.stack(list(terms.values()), axis=-1))
    return [rows[effect] for effect in dict.fromkeys([*_FIRST, *rows]) if effect in rows]


def parameters(coefficients: Coefficients, shared: PanelFilters) -> dict[str, Parameter]:
    """Give each part's coefficients by term, and the season by position."""
    z = (coefficients.draws - coefficients.prior_mean) / coefficients.prior_sd
    log_prior = -(z**2 + np.log(2 * np.pi * coefficients.prior_sd**2)) / 2
    found, rng = {}, np.random.default_rng(0)
    for part in PARTS:
        places = coefficients.places(part)
        own, names = list(places.values()), term_names(places)
        found[part] = Parameter(
            coefficients.draws[:, own], f"{part}_term", names, log_prior[:, own]
        )
    for part, shift, error, direction in zip(PARTS[:2], *_latest_season(shared), strict=True):
        place = coefficients.places(part)[SEASON]
        weight, noise = coefficients.draws[:, [place]], rng.normal(size=(len(z), shared.length))
        along = (weight - weight.mean()) / coefficients.sd[place]
        noise += (along - noise @ direction[:, None]) * direction
        season = weight * (shift + error * noise * (len(z) > 1))
        if error.all():
            found[f"{part}_season"] = Parameter(season, "position", _positions(shared))
    return found


def beyond_training(
    coefficients: Coefficients,
    covariates: Covariates,
    situations: Iterable[Situation],
    given: Mapping[str, np.ndarray],
) -> list[str]:
    """Name the covariates whose future values lie far outside what training had."""
    places, found = coefficients.places("occurrence"), []
    for name, codes in covariates.known.items():
        if unseen := int((~np.isin(given[name], [0, *codes])).sum()):
            found.append(
                f"The covariate {name!r} has a label that training did not, in "
                f"{counted(unseen, 'future period')}. It counts as no effect; check its spelling."
            )
    numeric = [column for column in covariates.columns if column.code is None]
    outside = dict.fromkeys(numeric, 0)
    for situation in situations:
        for column in numeric:
            x, place = situation.covariates[column.term], places["covariate", column.term]
            low, high = coefficients.low[place], coefficients.high[place]
            leeway = _LEEWAY * (high - low) + 1e-9
            outside[column] += int(((x < low - leeway) | (x > high + leeway)).sum())
    return found + [
        f"The covariate {column.name!r} lies much further from its item's usual value than it ever "
        f"did in training, in {counted(count, 'future period')}. Its effect there is a guess."
        for column, count in outside.items()
        if count
    ]
