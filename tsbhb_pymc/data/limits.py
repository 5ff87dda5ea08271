"""Limits set above real use, so that a mistake is refused quickly and does not fill the memory."""

from tsbhb_pymc.messages import InputError

MAX_EMPTY_YEARS = 20
MAX_PERIODS = 200_000
MAX_ROWS = 200_000_000


def check_rows(rows: int, work: str) -> None:
    """Refuse a result of too many rows."""
    if rows > MAX_ROWS:
        raise InputError(
            f"{work} would take {rows:,} rows, over the limit of {MAX_ROWS:,}. "
            "Use a smaller h, fewer items or a coarser freq=."
        )
