"""Items' priors under a `Hierarchy`: an overall value, plus effects, plus slopes times predictors.

Coefficients stand in the order overall, slopes, levels. Each has a value for each of the five
hyperparameters, on its link scale: the logit of p_mean, mu0 itself, and the logs of the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.descriptions import EffectRows, Parameter
from tsbhb_pymc.posterior.draws import Draws, PriorDraws
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.priors import EFFECT_SCALES

MEANS = [0, 2]  # the places of p_mean and mu0 among the five
# Rows of `Fit.effects` that a factor's name must not be mistaken for.
_OTHER_EFFECTS = (
    *("overall", "spread", "predictor", "memory", "season", "covariate", "death", "tie", "base"),
    *("lead", "panel level", "season weight", "past covariate", "scale", "skew", "tail"),
    *("holiday", "own slope", "pull", "break", "silence", "item's year", "fade"),
)
_NODES, _WEIGHTS = special.roots_hermitenorm(9)
_SAVED = ("coefficients", "spread", "error", "spread_error", "doubt", "late")


def link(name: str, value: Any, xp: Any = np) -> Any:
    """Put a hyperparameter on the scale on which effects add."""
    if name == "p_mean":
        return xp.log(value / (1 - value))
    return value if name == "mu0" else xp.log(value)


def unlink(name: str, value: Any, xp: Any = np) -> Any:
    """Undo `link`."""
    if name == "p_mean":
        return 1 / (1 + xp.exp(-value))
    return value if name == "mu0" else xp.exp(value)


def hyperparameters(names: tuple[str, ...], linked: Any, xp: Any = np) -> dict[str, Any]:
    """Give alpha, beta and the three of size, from the five link values."""
    logit, concentration = linked[0], xp.exp(linked[1])
    rates = {"alpha": unlink("p_mean", logit, xp), "beta": unlink("p_mean", -logit, xp)}
    sizes = {name: unlink(name, linked[k], xp) for k, name in enumerate(names) if k >= 2}
    return {name: share * concentration for name, share in rates.items()} | sizes


def widened_rates(
    logit: np.ndarray, concentration: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the alpha and beta that match rates whose prior mean has an uncertain logit."""
    p = special.expit(logit[..., None] + np.sqrt(variance)[..., None] * _NODES)
    weights = _WEIGHTS / _WEIGHTS.sum()
    mean = p @ weights
    within = p * (1 - p) @ weights / (concentration + 1)
    total = mean * (1 - mean) / (within + (p - mean[..., None]) ** 2 @ weights) - 1
    return mean * total, (1 - mean) * total


def widened_shape(a: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Give the shape of a Gamma whose log has so much more variance."""
    wanted = special.polygamma(1, a) + variance
    shape = 0.5 + 1 / wanted
    for _ in range(8):  # Newton's method on the reciprocal, which is nearly linear
        variance_now = special.polygamma(1, shape)
        shape = shape + variance_now * (1 - variance_now / wanted) / special.polygamma(2, shape)
    return shape


def design_matrix(traits: Traits, n_levels: int) -> sparse.csr_array:
    """Give the matrix that turns coefficients into each row's link values."""
    row, factor = np.nonzero(traits.level >= 0)
    shape = len(traits.x), n_levels
    levels = sparse.csr_array((np.ones(len(row)), (row, traits.level[row, factor])), shape)
    dense = sparse.csr_array(np.column_stack([np.ones(len(traits.x)), traits.x]))
    return sparse.hstack([dense, levels], format="csr")


@dataclass(frozen=True, kw_only=True)
class ItemPriors:
    """The fitted hierarchy, and each item's place in it.

    Attributes
    ----------
    coefficients, spread : ndarray
        By draw, coefficient or factor, and hyperparameter.
    error, spread_error : ndarray
        Their posterior standard deviations.
    doubt : ndarray
        The variance of each coefficient, given the others, that the draws do not carry. That is
        none after sampling.
    late : ndarray
        Whether each item came after the fit. Its prior then widens by that doubt, and by a
        factor's whole spread where its level is unknown.
    """

    names: tuple[str, ...]
    design: Design
    traits: Traits
    coefficients: np.ndarray
    spread: np.ndarray
    error: np.ndarray
    spread_error: np.ndarray
    doubt: np.ndarray
    late: np.ndarray

    @classmethod
    def sampled(
        cls,
        names: tuple[str, ...],
        design: Design,
        traits: Traits,
        coefficients: np.ndarray,
        spread: np.ndarray,
    ) -> "ItemPriors":
        """Make it from draws."""
        return cls(
            names=names,
            design=design,
            traits=traits,
            coefficients=coefficients,
            spread=spread,
            error=coefficients.std(axis=0),
            spread_error=spread.std(axis=0),
            doubt=np.zeros(coefficients.shape[1:]),
            late=np.zeros(len(traits.x), bool),
        )

    @property
    def _first_level(self) -> int:
        return 1 + len(self.design.scalings)

    def linked(self, items: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """Give the link values by draw, item and hyperparameter."""
        traits, first = self.traits.take(items), self._first_level
        total = self.coefficients[draw, :1] + traits.x @ self.coefficients[draw, 1:first]
        for level in traits.level.T:
            total += self.coefficients[draw[:, None], first + level] * (level >= 0)[:, None]
        return np.clip(total, -30, 30)

    def of(self, items: np.ndarray, draw: np.ndarray) -> Draws:
        """Give the hyperparameters by draw and item."""
        if len(self.coefficients) == 1 < len(draw):  # one estimate then serves every path
            one = self.of(items, draw[:1])
            return {
                k: np.broadcast_to(values, (len(draw), len(items))) for k, values in one.items()
            }
        linked = self.linked(items, draw)
        hyper = hyperparameters(self.names, np.moveaxis(linked, -1, 0))
        late = np.flatnonzero(self.late[items])
        if len(late):
            logit, log_concentration = linked[:, late, 0], linked[:, late, 1]
            of_rate, of_size = self._unknown(items[late], draw)
            rates = widened_rates(logit, np.exp(log_concentration), of_rate)
            hyper["alpha"][:, late], hyper["beta"][:, late] = rates
            if "tau" in hyper:
                hyper["tau"][:, late] = np.sqrt(hyper["tau"][:, late] ** 2 + of_size)
            else:
                hyper["a"][:, late] = widened_shape(hyper["a"][:, late], of_size)
        return hyper

    def _unknown(self, items: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """Give the variance of the two means that `linked` leaves out, by mean, draw and item."""
        level, doubt = self.traits.level[items], self.doubt[:, MEANS]
        of_seen = (doubt[self._first_level + level] * (level >= 0)[..., None]).sum(axis=1)
        return np.moveaxis(of_seen + (level < 0) @ self.spread[draw][..., MEANS] ** 2, -1, 0)

    def by_group(self, group: np.ndarray, n_groups: int) -> Draws:
        """Average the priors of each group's items. The last group has the overall values."""
        grouped = np.flatnonzero(group < n_groups - 1)
        share = 1 / np.bincount(group[grouped])[group[grouped]]
        mean_of = sparse.csr_array((share, (group[grouped], grouped)), (n_groups - 1, len(group)))
        n_draws, n_coefficients, _ = self.coefficients.shape
        rows = mean_of @ design_matrix(self.traits, n_coefficients - self._first_level)
        flat = rows @ self.coefficients.transpose(1, 0, 2).reshape(n_coefficients, -1)
        linked = flat.reshape(n_groups - 1, n_draws, len(self.names)).transpose(1, 0, 2)
        linked = np.hstack([linked, self.coefficients[:, :1]])
        return hyperparameters(self.names, np.moveaxis(linked, -1, 0))

    @property
    def _per_unit(self) -> np.ndarray:
        """What turns coefficients into the user's units: slopes are not by standard deviation."""
        factor = np.ones((self.coefficients.shape[1], 1))
        factor[1 : self._first_level, 0] = [1 / scaling.scale for scaling in self.design.scalings]
        return factor

    def effect_rows(self) -> list[EffectRows]:
        """Give the overall values, the spreads, the slopes and each factor's effects."""
        design, first = self.design, self._first_level
        value = (self.coefficients.mean(axis=0) * self._per_unit)[:, MEANS].T
        sd = (self.error * self._per_unit)[:, MEANS].T
        factors, spread = list(design.hierarchy.factors), self.spread.mean(axis=0)
        rows = [
            EffectRows("overall", ["mean"], value[:, :1], sd[:, :1]),
            EffectRows("spread", factors, spread[:, MEANS].T, self.spread_error[:, MEANS].T),
            EffectRows("predictor", design.predictor_names, value[:, 1:first], sd[:, 1:first]),
        ]
        for i, factor in enumerate(factors):
            of_factor = first + np.flatnonzero(design.factor_of_level == i)
            terms = list(design.levels[i])
            rows.append(
                EffectRows(effect_name(factor), terms, value[:, of_factor], sd[:, of_factor])
            )
        return rows

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws under the names that the PyMC model has."""
        design, first, parameters = self.design, self._first_level, {}
        for k, name in enumerate(self.names):
            draws = self.coefficients[..., k] * self._per_unit[:, 0]
            parameters[f"{name}_overall"] = Parameter(unlink(name, draws[:, 0]))
            if design.levels:
                factors = design.hierarchy.factors
                parameters[f"{name}_spread"] = Parameter(self.spread[..., k], "factor", factors)
                parameters[f"{name}_effect"] = Parameter(
                    draws[:, first:], "level", design.level_names
                )
            if design.scalings:
                slopes = draws[:, 1:first]
                parameters[f"{name}_slope"] = Parameter(slopes, "predictor", design.predictor_names)
        return parameters

    def under(self, prior: PriorDraws) -> "ItemPriors":
        """Replace the coefficients and spreads by draws from their priors."""
        design, columns, spreads = self.design, [], []
        for name in self.names:
            overall = link(name, prior(name, 1))
            spread = (
                prior(f"{name}_spread", len(design.levels)) if design.levels else overall[:, :0]
            )
            slopes = EFFECT_SCALES[name] * prior("z", len(design.scalings))
            effects = spread[:, design.factor_of_level] * prior("z", len(design.factor_of_level))
            columns.append(np.hstack([overall, slopes, effects]))
            spreads.append(spread)
        return self.sampled(self.names, design, self.traits, np.dstack(columns), np.dstack(spreads))

    def drawn(self, draw: np.ndarray) -> "ItemPriors":
        """Keep some draws."""
        return replace(self, coefficients=self.coefficients[draw], spread=self.spread[draw])

    def take(self, keep: np.ndarray) -> "ItemPriors":
        """Keep some items."""
        return replace(self, traits=self.traits.take(keep), late=self.late[keep])

    def among(self, panel: SparsePanel, place: np.ndarray) -> "ItemPriors":
        """Put the known items at `place` among a panel's, and take the others as late."""
        if panel.n_items == len(place):
            return self
        late = np.ones(panel.n_items, bool)
        late[place] = self.late
        return replace(self, traits=self.design.traits(panel), late=late)

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything that the items' attributes do not tell, for saving."""
        return self.design.state | {name: getattr(self, name) for name in _SAVED}

    @classmethod
    def restored(
        cls,
        names: tuple[str, ...],
        design: Design,
        panel: SparsePanel,
        state: Mapping[str, np.ndarray],
    ) -> "ItemPriors":
        """Undo `state`."""
        saved = {name: state[name] for name in _SAVED}
        return cls(names=names, design=design, traits=design.traits(panel), **saved)


def effect_name(factor: str) -> str:
    """Give the label of a factor's rows in `Fit.effects`."""
    return f"{factor} (factor)" if factor in _OTHER_EFFECTS else factor
