"""Holidays as dates with names, and the columns that they give a calendar's periods."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.posterior.state import json_bytes

_COMMON_YEAR = 365  # days, after which a fixed date returns
_SOONEST_RETURN = 350  # days, of a moving feast: Easter after a late one
# Chosen: days from a holiday with an effect of their own. A rush builds up over a week or two.
AROUND = {
    "the second week before": range(-14, -7),
    "the week before": range(-7, -3),
    "the days before": range(-3, -1),
    "the eve": range(-1, 0),
    "the days after": range(1, 4),
    "the week after": range(4, 8),
}


@dataclass(frozen=True)
class Holidays:
    """Each holiday's day, counted from 1970, and its place among the `names`.

    Attributes
    ----------
    known_through : int
        The last day for which the list can be taken as complete.
    """

    names: tuple[str, ...]
    day: np.ndarray
    code: np.ndarray
    known_through: int

    @classmethod
    def of(cls, listed: Sequence[tuple[str, str]]) -> "Holidays":
        """Take ISO dates with their names. The list holds until a holiday is due that it lacks."""
        dates, labels = zip(*listed, strict=True)
        day = np.array(dates, "datetime64[D]").astype(int)
        names, code = np.unique(labels, return_inverse=True)
        due = []
        for k in range(len(names)):
            returns = day[code == k]
            moves = np.abs(np.diff(returns) - _COMMON_YEAR).max(initial=0) > 1
            due.append(returns.max() + (_SOONEST_RETURN if moves else _COMMON_YEAR))
        through = min(date for date in due if date > day.max()) - 1
        return cls(tuple(names.tolist()), day, code, int(through))

    def on(self, days: np.ndarray, offsets: range = range(1)) -> np.ndarray:
        """Mark, by day and name, the days that lie so many days after a holiday."""
        marks = np.zeros((len(days), len(self.names)))
        for code in range(len(self.names)):
            marks[:, code] = np.isin(days, self.day[self.code == code, None] + np.array(offsets))
        return marks

    def around(self, days: np.ndarray) -> np.ndarray:
        """Mark the days of each stretch of `AROUND`, by day and then stretch and name."""
        return np.hstack([self.on(days, offsets) for offsets in AROUND.values()])

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        return {
            "holiday_names": json_bytes([self.names, self.known_through]),
            "holiday_days": np.array([self.day, self.code]),
        }

    @classmethod
    def restored(cls, state: Mapping[str, np.ndarray]) -> "Holidays | None":
        """Undo `state`, if the fit has holidays."""
        if "holiday_names" not in state:
            return None
        names, known_through = json.loads(state["holiday_names"].tobytes())
        day, code = state["holiday_days"]
        return cls(tuple(names), day, code, known_through)
