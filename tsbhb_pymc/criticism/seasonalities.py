"""The cycles in which the season check looks for an error that repeats."""

from calendar import month_name
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.panel.calendar import Calendar, month_of

NEARLY_WHOLE = 0.75  # of a lap, for it to count


@dataclass(frozen=True)
class Seasonality:
    """A season, or the months of a year of days. One time round it is a lap.

    Attributes
    ----------
    periods : int
        In a lap.
    is_learned : bool
        Whether the model follows it, and so needs a lap before it can be blamed.
    """

    calendar: Calendar
    periods: int
    is_learned: bool
    by_month: bool = False

    @property
    def noun(self) -> str:
        """What a position is."""
        return "month" if self.by_month else self.calendar.noun

    @property
    def name(self) -> str:
        """What a lap is."""
        if self.by_month:
            return "year"
        if self.periods != self.calendar.season_length:
            return f"season of {self.periods}"
        return "week" if self.calendar.days == 1 else "year"

    @property
    def names(self) -> list[tuple[str, str]]:
        """Each position's name, for an axis and for a sentence."""
        if self.by_month:
            return [(month[:3], f"in {month}") for month in month_name[1:]]
        return self.calendar.season_names(self.periods)

    @property
    def span(self) -> int:
        """The periods of two laps."""
        return 2 * self.periods + 1

    @property
    def needs(self) -> int:
        """The periods of history without which no error can be seen to repeat."""
        return int(np.ceil((1 + NEARLY_WHOLE + self.is_learned) * self.periods)) + 1

    def position(self, period: np.ndarray) -> np.ndarray:
        """Give each period's position."""
        if self.by_month:
            return month_of(self.calendar.times(period)) % 12
        return self.calendar.season(period, self.periods)


def seasonalities_of(record: FitRecord) -> list[Seasonality]:
    """Give the calendar's usual season, the model's own, and for days the year; shortest first."""
    calendar, drivers = record.latest.calendar, record.posterior.drivers
    seasons = [
        Seasonality(calendar, length, is_learned=drivers.season_length % length == 0)
        for length in sorted({calendar.season_length, drivers.season_length} - {1})
    ]
    if (almanac := Almanac(calendar, drivers.season_length, has_year=False)).is_daily:
        year = round(almanac.periods_a_year)
        seasons.append(Seasonality(calendar, year, drivers.has_year, by_month=True))
    return seasons
