"""What a model says of its estimates, for tables, plots and export."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class EffectRows(NamedTuple):
    """One kind of effect that items share. Arrays are by part (occurrence, size) and term."""

    effect: str
    terms: list[str]
    value: np.ndarray
    sd: np.ndarray | float = np.nan


class Parameter(NamedTuple):
    """Draws of a parameter that is not by group: one value a draw, or one for each label."""

    draws: np.ndarray
    dimension: str | None = None
    labels: Sequence[Any] | np.ndarray = ()
    log_prior: np.ndarray | None = None  # where the prior is not one that a user can set


class Drivers(NamedTuple):
    """The seasons and covariates that a model follows. By default there are none.

    Attributes
    ----------
    season_length : int
        Periods in its season.
    has_year : bool
        Whether it also follows a year of days.
    flags : tuple of str
        The covariates that were only ever 0 or 1.
    closing : tuple of str
        The covariates' terms under which nothing sells.
    """

    season_length: int = 1
    has_year: bool = False
    flags: tuple[str, ...] = ()
    closing: tuple[str, ...] = ()


class Components(NamedTuple):
    """The catalogue's index of units by date, NaN where it says nothing, and draws of its parts."""

    periods: np.ndarray
    value: np.ndarray
    draws: dict[str, np.ndarray]
