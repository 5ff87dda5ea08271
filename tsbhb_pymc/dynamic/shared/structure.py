"""The structural model of an index: its components' states side by side, and their priors."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.columns import columns_of
from tsbhb_pymc.dynamic.shared.components import Component
from tsbhb_pymc.posterior.state import json_bytes

# Chosen: prior medians of the standard deviations, in log units. `noise` is a multiple of the
# sampling error, `level` is over one year, and `slope` is the growth in one.
MEDIANS = {
    "noise": 0.8,
    "shock": 0.03,
    "level": 0.04,
    "slope": 0.01,
    "drift": 0.03,
    "swell": 0.03,
    "season": 0.06,
    "season_change": 0.03,
    "month": 0.01,
    "year": 0.06,
    "year_detail": 0.04,
    "working_days": 0.3,
    "holiday": 0.15,
    "around_holiday": 0.05,
}
NOISE, SHOCK = range(2)  # their places among those that are learned
# Chosen: the standard deviations of their logs. A lasting change is harder to believe in than a
# passing one, since a mistaken one is carried to every lead.
_SPREAD, _SPREADS = 1.2, {"noise": 0.4, "level": 0.6, "slope": 0.7}
# Chosen: these medians are those of months, and grow by this power of the periods in a month, since
# a short period averages less of the weather and the like away.
_PASSING, _BRIEFER = ("shock", "drift"), 0.25
_BLOCK = 32  # periods whose columns are worked out together, and kept for the next updates


@dataclass(frozen=True, eq=False)
class Structure:
    """The components of one kind of index, in the order of their states."""

    almanac: Almanac
    components: tuple[Component, ...]

    @cached_property
    def learned(self) -> list[str]:
        """The names of the standard deviations that are learned."""
        return ["noise", "shock", *(name for name, *_ in self.components if name in MEDIANS)]

    @property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and standard deviations of the logs of those that are `learned`."""
        spread = [_SPREADS.get(name, _SPREAD) for name in self.learned]
        briefer = (self.almanac.periods_a_year / 12) ** _BRIEFER
        medians = [MEDIANS[name] * (briefer if name in _PASSING else 1) for name in self.learned]
        return np.log(medians), np.array(spread)

    @cached_property
    def keeps(self) -> np.ndarray:
        """The share of each state that is left a period later."""
        return np.concatenate([component.keeps for component in self.components])

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The few pairs of states that covary, with their covariances at the start and a step."""
        start = linalg.block_diag(*(component.start for component in self.components))
        step = linalg.block_diag(*(component.step for component in self.components))
        pairs = np.nonzero((start != 0) | (step != 0))
        return np.array(pairs), start[pairs], step[pairs]

    @cached_property
    def _owner(self) -> np.ndarray:
        sizes = [len(component.keeps) for component in self.components]
        return np.repeat(np.arange(len(sizes)), sizes)

    def states_named(self, *names: str) -> np.ndarray:
        """Mark the states of the components with these names."""
        return np.array([component.name in names for component in self.components])[self._owner]

    def states_of(self, *parts: str) -> np.ndarray:
        """Mark the states that make up these parts."""
        return np.array([component.part_of in parts for component in self.components])[self._owner]

    @cached_property
    def scaled_by(self) -> np.ndarray:
        """Mark, by name in `learned`, the states whose variance it is."""
        return np.array([self.states_named(name) for name in self.learned], float)

    def by_state(self, variances: np.ndarray) -> np.ndarray:
        """Give each state's variance, from the `learned` ones along the last axis."""
        return variances @ self.scaled_by + ~self.scaled_by.any(axis=0)

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        """Give covariances by state and state, from values by pair along the last axis."""
        matrices = np.zeros((*entries.shape[:-1], len(self.keeps), len(self.keeps)))
        matrices[..., *self.entries[0]] = entries
        return matrices

    def columns(self, periods: np.ndarray) -> np.ndarray:
        """Give each period's columns, by state."""
        first, stop = periods.min() // _BLOCK * _BLOCK, (periods.max() // _BLOCK + 1) * _BLOCK
        return _columns_between(self, first, stop)[periods - first]

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything but the almanac as arrays, for saving."""
        named = [(name, part_of, keeps.tolist()) for name, part_of, keeps, *_ in self.components]
        return {"components": json_bytes(named), "entries": np.vstack(self.entries)}

    @classmethod
    def restored(cls, almanac: Almanac, state: Mapping[str, np.ndarray]) -> "Structure":
        """Undo `state`."""
        pairs, components, first = state["entries"][:2].astype(int), [], 0
        named = json.loads(state["components"].tobytes())
        both = np.zeros((2, *[sum(len(keeps) for *_, keeps in named)] * 2))
        both[:, *pairs] = state["entries"][2:]
        for name, part_of, keeps in named:
            states = slice(first, first := first + len(keeps))
            components.append(Component(name, part_of, np.array(keeps), *both[:, states, states]))
        return cls(almanac, tuple(components))


@lru_cache(maxsize=16)
def _columns_between(structure: Structure, first: int, stop: int) -> np.ndarray:
    almanac, periods = structure.almanac, np.arange(first, stop)
    return np.hstack(
        [
            columns_of(almanac, name, len(keeps), periods)
            for name, _, keeps, *_ in structure.components
        ]
    )
