"""Writing a file so that a failure leaves the earlier one whole, and no input is replaced."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.paths import checked_path


def check_destination(path: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, or that is one of the inputs under any name."""
    target = checked_path(path).resolve()
    if target.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"The folder of {str(path)!r} does not exist. Create it first.")
    for source in inputs:
        other = checked_path(source).resolve()
        if other == target or (target.exists() and other.exists() and target.samefile(other)):
            raise InputError(
                f"{str(path)!r} is an input file or another output. Choose another name."
            )
    return target


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` once it is written whole."""
    target = check_destination(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{str(path)!r} is not a regular file. Choose another name.")
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        # The draft of a private file is private from its first byte.
        draft.touch(target.stat().st_mode & 0o777 | 0o600 if target.exists() else 0o666, False)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)
