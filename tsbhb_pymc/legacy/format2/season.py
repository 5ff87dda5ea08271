"""The season of such a fit, as a user reads it."""

import numpy as np

from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.inputs import PARTS
from tsbhb_pymc.legacy.format2.panel_filters import PanelFilters
from tsbhb_pymc.legacy.format2.terms import SEASON
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.descriptions import EffectRows, Parameter


def _positions(shared: PanelFilters) -> list[str]:
    return [short for short, _ in shared.calendar.season_names(shared.length)]


def _latest_season(shared: PanelFilters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the season by part and position, its error, and its direction as a unit vector.

    The season and the weight on it are learned from the same dates, so along that direction they
    err together.
    """
    shift, variance = (x[:, -1] for x in shared.season)
    return shift, np.sqrt(variance), ratio(shift, np.linalg.norm(shift, axis=1, keepdims=True))


def rows(coefficients: Coefficients, shared: PanelFilters) -> EffectRows:
    """Give the latest season times the weight on it."""
    own = [coefficients.places(part)[SEASON] for part in PARTS[:2]]
    weight = coefficients.draws[:, own].mean(axis=0)[:, None]
    shift, error, direction = _latest_season(shared)
    by_weight, by_shift = coefficients.sd[own, None] * shift, weight * error
    variance = by_weight**2 + by_shift**2 + 2 * by_weight * by_shift * direction
    return EffectRows("season", _positions(shared), weight * shift, np.sqrt(variance))


def parameters(coefficients: Coefficients, shared: PanelFilters) -> dict[str, Parameter]:
    """Give draws of the season by position."""
    found, rng, n_draws = {}, np.random.default_rng(0), len(coefficients.draws)
    for part, shift, error, direction in zip(PARTS[:2], *_latest_season(shared), strict=True):
        place = coefficients.places(part)[SEASON]
        weight, noise = coefficients.draws[:, [place]], rng.normal(size=(n_draws, shared.length))
        along = (weight - weight.mean()) / coefficients.sd[place]
        noise += (along - noise @ direction[:, None]) * direction
        season = weight * (shift + error * noise * (n_draws > 1))
        if error.all():
            found[f"{part}_season"] = Parameter(season, "position", _positions(shared))
    return found
