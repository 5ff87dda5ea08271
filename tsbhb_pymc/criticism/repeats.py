"""How much of a table of errors by lap and position repeats, and how much would by chance.

What counts is the part of a position's error that the laps agree on, so one odd month is no season.
Chance is the model's own noise, and any shocks and wandering by which the laps disagree. A season
is the same in every lap, so it cannot add to either.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from tsbhb_pymc.panel.statistics import ratio

# Standard deviations of shocks and of steps to weigh up, as multiples of the laps' disagreement.
_GRID = np.append(0, np.geomspace(0.01, 3, 40))


class Errors(NamedTuple):
    """By lap and position: an error, its variance under the model, and its weight."""

    value: np.ndarray
    variance: np.ndarray
    weight: np.ndarray


def mean_of(x: np.ndarray, weight: np.ndarray, axis: int) -> np.ndarray:
    """Average along an axis, and keep it."""
    return ratio((x * weight).sum(axis, keepdims=True), weight.sum(axis, keepdims=True))


def _slope(y: np.ndarray, x: np.ndarray, weight: np.ndarray) -> float:
    x = x - ratio((weight * x).sum(), weight.sum())
    return float(ratio((weight * x * y).sum(), (weight * x**2).sum()))


def without_trend(value: np.ndarray, weight: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Take out each lap's level, and a rise within laps as far as it goes on between them."""
    level, middle = mean_of(value, weight, 1), mean_of(time, weight, 1)
    between = _slope(level, middle, weight.sum(axis=1, keepdims=True))
    within = _slope(value - level, time - middle, weight)
    return value - level - np.clip(within, min(between, 0), max(between, 0)) * (time - middle)


def agreed(value: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give each position's mean error without the lap that adds most to it; 0 if it then turns."""
    sign = np.sign(mean_of(value, weight, 0))
    most = np.where(weight > 0, sign * value * weight, -np.inf).argmax(axis=0)
    others = weight * (np.arange(len(value))[:, None] != most)
    return (sign * np.maximum(sign * mean_of(value, others, 0), 0))[0]


def size_of_repeat(value: np.ndarray, weight: np.ndarray) -> float:
    """Give the root mean square over positions of what the laps agree on."""
    return float(np.sqrt(mean_of(agreed(value, weight) ** 2, weight.sum(axis=0), 0)[0]))


def _shocks_and_steps(errors: Errors, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the standard deviations of shocks and of a random walk's steps, from their posterior.

    In the cosine basis both have independent terms. Positions must stand in order of time.
    """
    value, variance, weight = errors
    (n_laps, length), trust = value.shape, np.minimum(ratio(weight, weight.mean()), 1)
    apart = (value - mean_of(value, weight, 0)) * np.sqrt(trust)
    power = (fft.dct(apart, norm="ortho")[:, 1:] ** 2).sum(axis=0)
    noise = (trust * variance).mean() + 1e-12
    shock, step = (
        x.ravel() for x in np.meshgrid(*[_GRID * np.sqrt(power.mean() / (n_laps - 1))] * 2)
    )
    of_walk = (2 * np.sin(np.pi * np.arange(1, length) / (2 * length))) ** -2.0
    spectrum = noise + shock[:, None] ** 2 + step[:, None] ** 2 * of_walk
    log_likelihood = -((n_laps - 1) * np.log(spectrum) + power / spectrum).sum(axis=1) / 2
    chosen = rng.choice(len(shock), n, p=special.softmax(log_likelihood))
    return np.column_stack([shock[chosen], step[chosen]])


def without_a_season(
    errors: Errors, time: np.ndarray, n: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Simulate `n` tables of errors that have none, each `without_trend`."""
    in_order, found = np.argsort(time[0]), []
    for shock, step in _shocks_and_steps(Errors(*(x[:, in_order] for x in errors)), n, rng):
        value = np.sqrt(errors.variance + shock**2) * rng.standard_normal(time.shape)
        walk = step * rng.standard_normal(time.size).cumsum()
        value.flat[np.argsort(time, axis=None)] += walk
        found.append(without_trend(value, errors.weight, time))
    return found
