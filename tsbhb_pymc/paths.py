"""Checks on the paths that users give."""

import os
from pathlib import Path

from tsbhb_pymc.messages import InputError, MissingFileError


def checked_path(path: str | os.PathLike[str]) -> Path:
    """Expand a path, and refuse one that the system cannot even look up."""
    try:
        found = Path(path).expanduser()
        found.resolve().exists()
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{str(path)[:80]!r} is not a usable path: {reason}. Check it.") from error
    return found


def existing(path: str | os.PathLike[str]) -> Path:
    """Return the path if something is there."""
    found = checked_path(path)
    if not found.exists():
        raise MissingFileError(f"There is no file {str(path)!r}. Check the path.")
    return found
