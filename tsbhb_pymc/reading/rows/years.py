"""Dates that stand in several columns: a year, and a month, week, quarter or day within it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import full_year, spell, written
from tsbhb_pymc.reading.layout.periods import part_of_year, unit_letter
from tsbhb_pymc.reading.layout.words import says, unit_column, words


def _years(column: pd.Series) -> np.ndarray:
    cells, found = Cells.of(column), []
    if (cells.codes < 0).any():
        cells.refuse(-1, "stands where a year should. Fill it in or remove the row.")
    for code, value in enumerate(cells.distinct):
        spelled = spell(written(value))
        if not spelled or spelled.shape != "n" or not 1900 < full_year(spelled.fields[0]) < 2100:
            cells.refuse(code, "is not a calendar year. Give each period's date in one column.")
        found.append(full_year(spelled.fields[0]))
    return np.array(found)[cells.codes]


def _labelled(year: np.ndarray, part: np.ndarray, labels: Sequence[str], like: Cells) -> Cells:
    """Write each year before its part's label."""
    codes, pairs = pd.factorize(year * len(labels) + part)
    distinct = [f"{pair // len(labels)} {labels[pair % len(labels)]}" for pair in pairs]
    return Cells(codes, pd.Index(distinct, dtype=object), like.columns, like.rows)


def _iso_years(year: np.ndarray, week: np.ndarray, item: np.ndarray) -> np.ndarray:
    """Give the days around New Year their week's year, where the table has the calendar's.

    Their week is out of place: among an item's rows in order, or among all weeks of that year.
    """
    order = np.argsort(item, kind="stable")
    step = np.diff((100 * year + week)[order]) * (np.diff(item[order]) == 0)
    if (step < 0).sum() > (step > 0).sum():
        order = order[::-1]
    in_order = min((step < 0).sum(), (step > 0).sum()) <= 0.25 * (step != 0).sum()
    run = np.cumsum(np.diff((100 * year + week + 10**6 * item.astype(int))[order], prepend=0) != 0)
    heads = order[np.flatnonzero(np.diff(run, prepend=0))]
    y, w, own = year[heads], week[heads], item[heads]
    shift = np.zeros(len(heads), int)
    for side, edge, far in [(1, w == 1, w >= 48), (-1, w >= 52, w <= 5)]:
        inner, outer = (np.roll(np.arange(len(heads)), k) for k in (side, -side))
        after = (own[inner] == own) & (y[inner] == y) & far[inner] & in_order
        after &= (own[outer] != own) | (y[outer] != y) | (outer * side < inner * side)
        for each in np.unique(y[edge]):
            iso = (date(each, 12, 31) if side > 0 else date(each, 1, 1)).isocalendar()
            weeks = w[y == each]
            alone = far[y == each].any() and not (np.abs(weeks - iso.week - 13 * side) < 13).any()
            absent = iso.week > date(each, 12, 28).isocalendar().week
            wrong = (y == each) & (w == iso.week) & (after | alone | absent)
            shift[wrong] += side * (iso.year != each)
    moved = year.copy()
    moved[order] += shift[run - 1]
    return moved


def _check_one_year(cells: Cells, numbers: list[int], letter: str) -> None:
    """Refuse weeks or months that run over New Year without their year."""
    last = {"W": 52, "M": 12}.get(letter)
    used = np.unique(numbers)
    if (
        last
        and used[0] <= 2
        and last - 1 <= used[-1] <= last + 1
        and np.diff(used).max() > last / 3
    ):
        cells.refuse(int(np.argmin(numbers)), "seems to lie in a later year. Add a column 'Year'.")


def _check_fiscal(
    name: str, year: np.ndarray, part: np.ndarray, item: np.ndarray, notices: list[str]
) -> None:
    """Refuse calendar months under a fiscal year, whose order would be scrambled."""
    order = np.argsort(item, kind="stable")
    same = (np.diff(item[order]) == 0) & (np.diff(year[order]) == 0)
    step = np.diff(part[order])[same]
    if (step <= -part.max() + 2).any() and (step > 0).sum() >= (step < 0).sum():
        raise InputError(
            f"New Year falls within a {name!r}. Give each period's calendar year, or its date."
        )
    notices.append(Doubt(f"Took {name!r} for the calendar year. If it is not, give dates instead."))


def counted_forward(cells: Cells, notices: list[str]) -> Cells:
    """Turn a column such as ``Months Ago`` into numbers that rise with time."""
    if not says(cells.columns[0], "ago"):
        return cells
    numbers = pd.to_numeric(cells.distinct.astype(object), errors="coerce")
    if not (numbers >= 0).all():
        return cells
    notices.append(f"Took {str(cells.columns[0])!r} as counting back from now.")
    return replace(cells, distinct=-numbers)


def joined_to_year(
    cells: Cells, frame: pd.DataFrame, item: np.ndarray, notices: list[str]
) -> Cells:
    """Join a time column to the frame's column of years, if it only counts within a year."""
    time = cells.columns[0]
    others = [column for column in frame.columns if column != time]
    year = unit_column(others, "year")
    if len(cells.distinct) > 60 or cells.blank().any():
        return cells
    parts = [part for value in cells.distinct if (part := part_of_year(value))]
    if len(parts) < len(cells.distinct):
        return cells
    week, numbers = unit_column(others, "week"), np.array([number for _, number in parts])
    if week is not None and year is None and unit_column([time], "day") and numbers.max() <= 7:
        weeks = pd.to_numeric(frame[week].astype(object), errors="coerce").to_numpy(float)
        if np.isfinite(weeks).all() and len(frame[[week, time]].drop_duplicates()) > len(parts):
            notices.append(f"Numbered the days on through each {str(week)!r}.")
            days = (weeks - 1) * (np.ptp(numbers) + 1) + numbers[cells.codes]
            return Cells.of(pd.Series(days.astype(int), frame.index, name=time))
    if year is None:
        _check_one_year(cells, [number for _, number in parts], parts[0][0] or unit_letter(time))
        return cells
    month = unit_column(others, "month")
    if month is not None and unit_column([time], "day") is not None:
        notices.append(
            f"Took {str(year)!r}, {str(month)!r} and {str(time)!r} together as the date."
        )
        text = [frame[name].map(written).astype(object) for name in (year, month, time)]
        return Cells.of((text[0] + "-" + text[1] + "-" + text[2]).rename(time))
    letter = parts[0][0] or unit_letter(time)
    if not letter:
        if len(frame[[year, time]].drop_duplicates()) == len(parts):  # no number comes again
            return cells
        raise InputError(
            f"{str(time)!r} seems to count within each {str(year)!r}. Give each period's date in "
            "one column, or rename it to month, week or quarter if it is the calendar's."
        )
    notices.append(f"Took {str(year)!r} and {str(time)!r} together as the date.")
    years = _years(frame[year])
    if {"fiscal", "fy"} & set(words(year)):
        _check_fiscal(str(year), years, numbers[cells.codes], item, notices)
    if letter == "W":
        given, years = years, _iso_years(years, numbers[cells.codes], item)
        if moved := int((years != given).sum()):
            notices.append(f"Moved {counted(moved, 'row')} at New Year to their ISO week's year.")
    return _labelled(years, cells.codes, [f"{letter}{number}" for number in numbers], cells)


def year_grid(column: pd.Series, parts: Sequence[tuple[str, int]], notices: list[str]) -> Cells:
    """Give the time of each cell, column after column, where the headers are parts of a year."""
    letter, numbers = parts[0][0], np.array([number for _, number in parts])
    turned = np.cumsum(np.diff(numbers, prepend=numbers[0]) < 0)
    turned *= turned[-1] == 1
    if turned.any():
        notices.append(
            Doubt(
                f"Took each {str(column.name)!r} for the year in which its row begins. If it is "
                "the one in which it ends, subtract 1 from it."
            )
        )
    years = (_years(column) + turned[:, None]).ravel()
    place = np.arange(len(parts)).repeat(len(column))
    like = Cells(place, pd.Index([]), pd.Index([f"{letter}{n}" for n in numbers]), column.index)
    if letter:
        return _labelled(years, place, list(like.columns), like)
    notices.append(f"Numbered the periods on through each {str(column.name)!r}.")
    codes, distinct = pd.factorize((years - years.min()) * numbers.max() + numbers[place])
    return Cells(codes, pd.Index([f"P{number}" for number in distinct]), like.columns, like.rows)
