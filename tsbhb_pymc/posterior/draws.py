"""Draws from a posterior: how they are held, chosen and cut into pieces."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

Draws = Mapping[str, np.ndarray]  # each hyperparameter, by draw and group

# Hyperparameter uncertainty is a small part of a forecast's, so more draws change nothing.
FORECAST_DRAWS = 400
_CHUNK = 1_000_000


def evenly(n_draws: int, most: int = FORECAST_DRAWS) -> np.ndarray:
    """Choose at most so many draws, evenly spaced."""
    return np.linspace(0, n_draws, min(most, n_draws), endpoint=False).astype(int)


def in_turn(n_draws: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `n` draws at random, and none again before all have had their turn."""
    return np.resize(rng.permutation(n_draws), n)


def thinned(draws: Draws, most: int = FORECAST_DRAWS) -> Draws:
    """Keep the draws that `evenly` chooses."""
    keep = evenly(len(next(iter(draws.values()))), most)
    return {name: values[keep] for name, values in draws.items()}


def chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows into runs that stay small in memory when each row takes `width` numbers."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, max(n_rows, 1), step))


class PriorDraws(Protocol):
    """A source of draws from a fit's priors."""

    def __call__(self, name: str, *shape: int) -> np.ndarray:
        """Draw, by draw and `shape`, from the prior of this name; "z" is standard Normal."""
