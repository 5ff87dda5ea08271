"""One index under its structural model, with the states integrated out.

Shocks, single effects, and steps of the level and the swell have heavy tails. One that seems
further out than `_TAILS` has its own variance widened until it no longer does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tsbhb_pymc.dynamic.shared.components import JUMPING, PEAKED, covariance_between_dates
from tsbhb_pymc.dynamic.shared.index import UNOBSERVED, Readings
from tsbhb_pymc.dynamic.shared.structure import NOISE, SHOCK, Structure

if TYPE_CHECKING:
    from tsbhb_pymc.dynamic.shared.likelihood import Factored

_TAILS = 2.5  # chosen: standard deviations, beyond which a Normal term is rare
_WIDEST = 1e4  # chosen: times a variance, which is a hundred standard deviations


@dataclass(frozen=True)
class StateSpace:
    """A structure on consecutive dates, with the states that move set apart from the effects.

    Attributes
    ----------
    moves : ndarray
        By state, whether it takes steps.
    pairs, first_step, step : ndarray
        The moving states that covary, by their places among those. At a standard deviation of 1,
        what their start adds to the first date's step, and a step's covariance.
    jumping : ndarray
        The pairs that are the variances of `JUMPING`.
    start : ndarray
        The variances of the other states, the effects, at a standard deviation of 1.
    """

    structure: Structure
    periods: np.ndarray
    columns: np.ndarray
    moves: np.ndarray
    pairs: np.ndarray
    first_step: np.ndarray
    step: np.ndarray
    jumping: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, structure: Structure, periods: np.ndarray) -> "StateSpace":
        """Lay a structure out."""
        pairs, start, step = structure.entries
        moves, stepping = structure.matrices(step).any(axis=0), step != 0
        return cls(
            structure=structure,
            periods=periods,
            columns=structure.columns(periods),
            moves=moves,
            pairs=np.ascontiguousarray((np.cumsum(moves) - 1)[pairs[:, stepping]]),
            first_step=(start * structure.keeps[pairs].prod(axis=0))[stepping],
            step=step[stepping],
            jumping=np.flatnonzero(structure.states_named(*JUMPING)[pairs[0, stepping]]),
            start=start[~stepping],
        )

    @cached_property
    def plain(self) -> dict[str, np.ndarray]:
        """Each component's covariance between dates, before any tail is widened."""
        return {
            name: covariance_between_dates(
                self.columns[:, self.structure.states_named(name)], *rest
            )
            for name, _, *rest in self.structure.components
        }


@dataclass
class Observed:
    """One centred index, and the multiples of their variances that its heavy-tailed terms have.

    Attributes
    ----------
    shocks, jumps, peaks : ndarray
        Those multiples: by date; by date and name in `JUMPING`; and by state, if it `may_peak`.
    """

    space: StateSpace
    value: np.ndarray
    noise: np.ndarray
    covariates: np.ndarray
    level: int
    shocks: np.ndarray
    jumps: np.ndarray
    peaks: np.ndarray
    may_peak: np.ndarray

    @classmethod
    def of(
        cls, space: StateSpace, reading: Readings, level: int, *, with_peaks: bool
    ) -> "Observed":
        """Start with nothing widened."""
        n_dates, n_states = space.columns.shape
        tails = np.ones(n_dates), np.ones((n_dates, len(JUMPING))), np.ones(n_states)
        return cls(
            space, *reading, level, *tails, space.structure.states_named(*PEAKED) & with_peaks
        )

    @property
    def seen(self) -> np.ndarray:
        """Mark the dates that say anything."""
        return self.noise < UNOBSERVED

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the moving states, and those of the effects at a standard deviation of 1."""
        space, columns = self.space, self.space.columns.copy()
        columns[:, space.structure.states_of("covariates")] = self.covariates
        effects = columns.compress(~space.moves, axis=1) * np.sqrt(space.start)
        return columns.compress(space.moves, axis=1), effects

    def _factored(self, variances: np.ndarray) -> "Factored":
        from tsbhb_pymc.dynamic.shared.likelihood import Factored  # which imports Numba

        space, (moving, effects) = self.space, self._columns
        by_state = space.structure.by_state(variances) * self.peaks
        steps = np.tile(space.step, (len(self.value), 1))
        steps[:, space.jumping] *= self.jumps
        steps[0] += space.first_step
        steps *= by_state[space.moves][space.pairs[0]]
        noise = (
            np.where(self.seen, variances[NOISE], 1) * self.noise + variances[SHOCK] * self.shocks
        )
        motion = space.structure.keeps[space.moves], space.pairs, steps, moving
        return Factored.of(motion, effects * np.sqrt(by_state[~space.moves]), noise)

    def log_likelihood(self, variances: np.ndarray) -> np.ndarray:
        """Give the log likelihood of each row of variances, up to a constant."""
        return np.array([self._factored(row).log_likelihood(self.value) for row in variances])

    def score(self, variances: np.ndarray, widen: bool) -> tuple[np.ndarray, np.ndarray, float]:
        """Give the gradient and information by log standard deviation, and the tails' move."""
        space, structure, factored = self.space, self.space.structure, self._factored(variances)
        smoothed, steps, (moving, effects) = (
            factored.smoothed(self.value),
            factored.motion[2],
            self._columns,
        )
        of_moving, of_effects = (
            structure.scaled_by[:, space.moves],
            structure.scaled_by[:, ~space.moves],
        )
        noises = np.array(
            [variances[NOISE] * self.noise * self.seen, variances[SHOCK] * self.shocks]
        )
        by_state = structure.by_state(variances)

        gradient = of_moving[:, space.pairs[0]] @ (steps * smoothed.step_scores).sum(axis=0)
        gradient += of_effects @ smoothed.effect_scores
        gradient[[NOISE, SHOCK]] = noises @ smoothed.noise_scores
        # The average information is that of a regression on the components' smoothed means.
        sizes = smoothed.effects * np.sqrt(by_state * self.peaks)[~space.moves]
        means = (moving * smoothed.states) @ of_moving.T + effects @ (of_effects * sizes).T
        means[:, [NOISE, SHOCK]] = (noises * smoothed.solved).T
        information = 2 * factored.inner(means)
        if not widen:
            return gradient, information, np.inf

        # By these shares of its variance, each term's mean square given the index is the larger.
        of_shocks, of_peaks = noises[SHOCK] * smoothed.noise_scores, np.zeros(len(self.peaks))
        of_peaks[~space.moves] = smoothed.effect_scores
        jumps = self.jumps * (by_state[space.moves][space.pairs[0]] * space.step)[space.jumping]
        moved = max(
            _widen(self.shocks, of_shocks),
            _widen(self.jumps, jumps * smoothed.step_scores[:, space.jumping]),
            _widen(self.peaks, of_peaks * self.may_peak),
        )
        return gradient, information, moved

    @cached_property
    def fixed(self) -> np.ndarray:
        """The covariance between dates that is not learned."""
        is_fixed = ~self.space.structure.scaled_by.any(axis=0)
        effects = self._columns[1][:, is_fixed[~self.space.moves]]
        return effects @ effects.T + np.diag(self.noise * ~self.seen)

    def covariances(self) -> list[np.ndarray]:
        """Give the matrix that each learned variance multiplies, or else its diagonal."""
        space, structure = self.space, self.space.structure
        parts = {"noise": self.noise * self.seen, "shock": self.shocks} | space.plain
        for name, _, keeps, _, step in structure.components:
            if name in JUMPING:
                multiples = self.jumps[:, JUMPING.index(name)]
                lag = np.arange(len(multiples))[:, None] - np.flatnonzero(multiples > 1)
                columns = np.sqrt(step) * keeps ** lag.clip(0) * (lag >= 0)
                parts[name] = parts[name] + columns * (multiples[multiples > 1] - 1) @ columns.T
            elif name in PEAKED:
                states = structure.states_named(name)
                columns = self._columns[1][:, states[~space.moves]]
                parts[name] = columns * self.peaks[states] @ columns.T
        return [parts[name] for name in structure.learned]

    def covariance(self, variances: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
        """Add up the `parts`, as `covariances` gives them."""
        scaled = (variance * part for variance, part in zip(variances, parts, strict=True))
        return sum((np.diag(part) if part.ndim == 1 else part for part in scaled), self.fixed)


def _widen(multiples: np.ndarray, excess: np.ndarray) -> float:
    """Widen variances in place, and give the largest move of a log standard deviation."""
    widened = np.clip(multiples * (1 + excess) / _TAILS**2, 1, _WIDEST)
    moved = np.abs(np.log(widened / multiples)).max() / 2
    multiples[...] = widened
    return moved
