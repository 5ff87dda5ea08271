"""Limits set above real use, so that a mistake is refused quickly and does not fill the memory."""

import os

from tsbhb_pymc.messages import InputError

MAX_EMPTY_YEARS = 20
MAX_PERIODS = 200_000
MAX_ROWS = 200_000_000


def too_far(years: float) -> str:
    """Finish a sentence about a date that lies too far from the others."""
    return (
        f"lies {years:.0f} years from the other dates, over the limit of {MAX_EMPTY_YEARS} years "
        f"without a row. Is the year mistyped?"
    )


def physical_memory() -> float:
    """Give the machine's bytes of memory, or infinity where the system does not tell."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return float("inf")
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def check_rows(rows: int, work: str, numbers_a_row: int = 1) -> None:
    """Refuse a result of too many rows, or one that cannot fit in this machine's memory."""
    needed, memory = 8 * rows * numbers_a_row, physical_memory()
    if rows > MAX_ROWS:
        problem = f"{rows:,} rows, over the limit of {MAX_ROWS:,}"
    elif needed > memory:
        problem = f"{needed / 1e9:,.1f} GB, and this machine has {memory / 1e9:,.1f}"
    else:
        return
    raise InputError(
        f"{work} would take {problem}. Ask for fewer periods or items, or use a coarser freq=."
    )
