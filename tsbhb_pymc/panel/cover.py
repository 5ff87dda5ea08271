"""How much of its first and last period a table covers, where its times are summed to periods."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.panel.calendar import Calendar

# Of the gaps that a table shows elsewhere, this share are no longer than one that proves nothing.
_USUAL_GAPS = 0.9
# The shares of a first and of a last period that it may lack anyway. The second is the smaller, as
# a period that counts as whole takes no later rows.
_TRIFLES = 0.04, 0.02


def _steps(own: Calendar, after: np.ndarray, through: np.ndarray) -> np.ndarray:
    """Count the times of a calendar that lie after one time, and no later than another."""

    def passed(times: np.ndarray) -> np.ndarray:
        periods = own.periods(times)
        return periods - (own.times(periods) > times)

    return passed(through) - passed(after)


def _usual(gaps: np.ndarray) -> int:
    return int(np.quantile(gaps, _USUAL_GAPS, method="higher")) if len(gaps) else 0


@dataclass(frozen=True, kw_only=True)
class Cover:
    """The stretch that a table's times cover.

    Attributes
    ----------
    own : Calendar
        The one that the times lie on.
    since, through : int
        The first time and the last.
    is_finer : bool
        Whether some period has several times. Otherwise each may stand for its whole period.
    slack : tuple of int
        How many times may lack at a period's start, and at its end, just because nothing sold.
    usual : float
        An item's mean sales in a period.
    """

    own: Calendar
    since: int
    through: int
    is_finer: bool
    slack: tuple[int, int]
    usual: float = 0.0

    @classmethod
    def of(cls, times: np.ndarray, own: Calendar, calendar: Calendar) -> "Cover":
        """Measure sorted, distinct times against the periods of a `calendar`."""
        periods = calendar.periods(times)
        turn = np.flatnonzero(np.diff(periods))
        late = _steps(own, calendar.first_days(periods)[turn + 1] - 1, times[turn + 1] - 1)
        early = _steps(own, times[turn], calendar.first_days(periods + 1)[turn] - 1)
        anywhere = _usual(np.diff(own.periods(times)) - 1)
        n_times = calendar.days / own.days
        return cls(
            own=own,
            since=int(times[0]),
            through=int(times[-1]),
            is_finer=len(turn) + 1 < len(times),
            slack=(
                max(_usual(late), anywhere, int(_TRIFLES[0] * n_times)),
                max(_usual(early), anywhere, int(_TRIFLES[1] * n_times)),
            ),
        )

    def lacking(self, after: int, before: int) -> int:
        """Count the table's own times that lie between two others."""
        return int(_steps(self.own, np.array([after]), np.array([before - 1]))[0])

    def periods(self, calendar: Calendar) -> list[int]:
        """Give the first period and the last."""
        return calendar.periods(np.array([self.since, self.through])).tolist()

    def starts_late(self, calendar: Calendar) -> bool:
        """Whether the first period lacks its beginning."""
        (begins,) = calendar.first_days(np.array(self.periods(calendar)[:1]))
        return self.is_finer and self.lacking(begins - 1, self.since) > self.slack[0]

    def ends_early(self, calendar: Calendar) -> bool:
        """Whether the last period lacks its end."""
        (next_begins,) = calendar.first_days(np.array(self.periods(calendar)[1:]) + 1)
        return self.is_finer and self.lacking(self.through, next_begins) > self.slack[1]

    def day(self, time: int) -> str:
        """Name one of the table's times in a message."""
        return str(time if self.own.unit == "integer" else np.datetime64(time, "D"))
