"""The off-season: a long silence of the whole catalogue that came a year before, too."""

import numpy as np

_SLIP = 2  # chosen: longest breaks, by which a season may begin or end later than it did


def _in_last(marks: np.ndarray, n_dates: int) -> np.ndarray:
    """Count the marks among the latest dates, before each date and after the last."""
    so_far = np.append(0, np.cumsum(marks))
    return so_far - so_far[(np.arange(len(so_far)) - n_dates).clip(0)]


def _a_year_before(marks: np.ndarray, year: int) -> np.ndarray:
    return np.append(np.zeros(year, bool), marks)[: len(marks)]


def is_seasonal(silent: np.ndarray, year: int, longest_break: int) -> np.ndarray:
    """Say, before each date and after the last, whether the catalogue keeps an off-season.

    It does if most of the last year's long silences came a year before too, and it is not overdue
    to open or to shut.
    """
    has_past = np.arange(len(silent)) >= year
    is_long = _in_last(silent, longest_break + 1)[1:] > longest_break
    before = _a_year_before(silent, year)
    again, in_all = _in_last(is_long & before, year), _in_last(is_long & has_past, year)
    slip = _SLIP * longest_break + 1
    overdue = _in_last(has_past & (silent != before), slip) == slip
    return (again > in_all / 2) & ~overdue & (_in_last(~silent, year) > 0)


def in_long_silence(silent: np.ndarray, longest_break: int) -> np.ndarray:
    """Mark the dates of the silences that lasted longer than a break."""
    run = np.cumsum(~silent)
    return silent & (np.bincount(run, silent)[run] > longest_break)
