"""The regression as a user reads it: its effects, its named draws, and its limits."""

from collections.abc import Iterable

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import Covariates
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.inputs import PARTS, Label
from tsbhb_pymc.dynamic.regression.laws import in_pieces
from tsbhb_pymc.dynamic.regression.terms import SHARED_WEIGHTS
from tsbhb_pymc.dynamic.shared.effects import Weight
from tsbhb_pymc.messages import counted
from tsbhb_pymc.posterior.descriptions import EffectRows, Parameter
from tsbhb_pymc.posterior.targets import Targets

_FIRST = ("memory", "season", "holiday", "covariate", "fade", "death", "tie")
# How far beyond its range in training a covariate may go unremarked, as a share of that range.
_LEEWAY = 0.5


def term_names(labels: Iterable[Label]) -> list[str]:
    """Name coefficients for a dimension of a PyMC model or a datatree."""
    return [f"{effect}: {term}" for effect, term in labels]


def shared_weights(coefficients: Coefficients) -> dict[str, Weight]:
    """Give the regression's weights on the shared season, month, year and holidays."""
    found, places = {}, [coefficients.places(part) for part in PARTS[:2]]
    for name, label in SHARED_WEIGHTS.items():
        if label in places[0]:
            own = [by_label[label] for by_label in places]
            found[name] = Weight(coefficients.draws[:, own].T, coefficients.sd[own])
    return found


def effect_rows(coefficients: Coefficients, others: list[EffectRows]) -> list[EffectRows]:
    """Give every coefficient, among `others`. Scale and shape stand under ``size``."""
    mean, found = coefficients.draws.mean(axis=0), dict[str, dict[str, np.ndarray]]()
    for k, part in enumerate(PARTS):
        for (effect, term), place in coefficients.places(part).items():
            cell = found.setdefault(effect, {}).setdefault(term, np.full((2, 2), np.nan))
            cell[:, min(k, 1)] = mean[place], coefficients.sd[place]
    rows = {own.effect: own for own in others}
    for effect, terms in found.items():
        rows[effect] = EffectRows(effect, list(terms), *np.stack(list(terms.values()), axis=-1))
    return [rows[effect] for effect in dict.fromkeys([*_FIRST, *rows]) if effect in rows]


def parameters(coefficients: Coefficients) -> dict[str, Parameter]:
    """Give each part's coefficients by term."""
    z = (coefficients.draws - coefficients.prior_mean) / coefficients.prior_sd
    log_prior = -(z**2 + np.log(2 * np.pi * coefficients.prior_sd**2)) / 2
    found = {}
    for part in PARTS:
        places = coefficients.places(part)
        own, names = list(places.values()), term_names(places)
        found[part] = Parameter(
            coefficients.draws[:, own], f"{part}_term", names, log_prior[:, own]
        )
    return found


def beyond_training(
    coefficients: Coefficients, covariates: Covariates, sums: np.ndarray, targets: Targets
) -> list[str]:
    """Name the covariates whose future values lie far outside what training had.

    `sums` are the items' sums of them, as in `Filters`.
    """
    if not (given := targets.covariates):
        return []
    places, found = coefficients.places("occurrence"), []
    for name, codes in covariates.known.items():
        if unseen := int((~np.isin(given[name], [0, *codes])).sum()):
            found.append(
                f"The covariate {name!r} has a label that training did not, in "
                f"{counted(unseen, 'future period')}. It counts as no effect; check its spelling."
            )
    numeric = [column for column in covariates.columns if column.code is None and not column.closes]
    outside = dict.fromkeys(numeric, 0)
    for rows in in_pieces(len(targets)):
        values = covariates.values(
            {name: x[rows] for name, x in given.items()}, rows.stop - rows.start
        )
        departures = covariates.departures(sums[..., targets.item[rows]], values)[0]
        for column in numeric:
            x, place = departures[column.term], places["covariate", column.term]
            low, high = coefficients.low[place], coefficients.high[place]
            leeway = _LEEWAY * (high - low) + 1e-9
            outside[column] += int(((x < low - leeway) | (x > high + leeway)).sum())
    return found + [
        f"The covariate {column.name!r} lies much further from its item's usual value than it ever "
        f"did in training, in {counted(count, 'future period')}. Its effect there is a guess."
        for column, count in outside.items()
        if count
    ]
