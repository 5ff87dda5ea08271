"""What the page says of dates. They are counted from 0, and run on past the last."""

import pandas as pd

AROUND = [(-14, -8), (-7, -4), (-3, -2), (-1, -1), (1, 3), (4, 7)]


class Almanac:
    def __init__(self, dates, unit, holidays=None):
        self.first, self.T, self.unit = dates[0], len(dates), unit
        self.d = {"days": 1, "weeks": 7, "months": 30.4}[unit]
        self.P = 12 if unit == "months" else 365.2425 / self.d
        self.Y = round(self.P)
        self.N = {"days": 7, "weeks": 52, "months": 12}[unit]
        self.has_year = unit != "days" or self.T >= 300
        self.has_month = unit == "days" and self.T >= 120
        self.holidays = {}
        if holidays is not None:
            for name, rows in holidays.groupby("name"):
                self.holidays[name] = {self.number(date) for date in rows.date}

    @staticmethod
    def number(date):
        return (date - pd.Timestamp("1970-01-01")).days

    def date(self, t):
        return self.first + pd.DateOffset(**{self.unit: t})

    def days(self, t):
        """The period's days, as days since 1970-01-01. It is taken to start on its date."""
        if self.unit == "months":
            return range(self.number(self.date(t)), self.number(self.date(t + 1)))
        start = self.number(self.first) + self.d * t
        return range(start, start + self.d)

    @staticmethod
    def phi(day):
        return (day + 0.5) / 365.2425 % 1

    @staticmethod
    def weekday(day):
        return (day + 3) % 7

    def position(self, t):
        if self.unit == "weeks":
            return min((self.date(t).dayofyear - 1) // 7, 51)
        return self.date(t).month - 1 if self.unit == "months" else self.weekday(self.days(t)[0])

    def day_of_month(self, t):
        date = self.date(t)
        later = date.days_in_month - date.day
        return 31 - later if later < 3 else date.day

    def occasions(self, t):
        found = [("position", self.position(t))]
        if self.unit == "days":
            day = self.days(t)[0]
            found += [("holiday", name) for name, days in self.holidays.items() if day in days]
            if self.has_year:
                found.append(("day of the year", self.date(t).strftime("%m-%d")))
        return found
