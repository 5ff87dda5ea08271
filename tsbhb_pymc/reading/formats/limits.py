"""Limits on what a file may unpack to, set above real use."""

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.limits import physical_memory

# A sheet is laid out to its furthest cell, at some 40 bytes each.
ALWAYS_LAID_OUT = 5_000_000
MAX_SPARSENESS = 50  # places for each cell that holds something
# Sales files pack to between a fifth and a hundredth of their size.
MAX_UNPACKING = 200
ALWAYS_UNPACKED = 256 * 2**20


def most_unpacked(packed: int) -> int:
    """Give the most bytes that a file of this size may unpack to."""
    return int(min(max(ALWAYS_UNPACKED, MAX_UNPACKING * packed), physical_memory() / 3))


def check_unpacked(unpacked: int, packed: int) -> None:
    """Refuse a file that unpacks to far too much."""
    if unpacked > most_unpacked(packed):
        raise InputError(
            f"The file unpacks to more than {most_unpacked(packed) / 1e6:,.0f} MB, the limit for "
            "its size. If it really is sales, give it as plain CSV or as Parquet."
        )
