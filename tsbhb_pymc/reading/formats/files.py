"""Opening a sales file of any kind, which is told from its content and not from its name."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from tsbhb_pymc.messages import InputError, MissingFileError, listed
from tsbhb_pymc.panel.frames import Native, from_arrow
from tsbhb_pymc.panel.limits import check_rows
from tsbhb_pymc.paths import existing
from tsbhb_pymc.reading.formats import limits
from tsbhb_pymc.reading.formats.delimited import read_delimited, to_utf8
from tsbhb_pymc.reading.formats.workbooks import is_workbook, read_workbook
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.tables import Table

Source = str | PathLike[str] | IO[bytes] | IO[str]
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
)


def read_table(
    source: Source, options: Options, sheet: str | int | None = None, encoding: str | None = None
) -> Table:
    """Read a file's cells, without yet deciding what they mean."""
    if isinstance(source, str | PathLike) and existing(source).is_dir():
        return Table(_read_folder(existing(source)), options)
    data = _unpack(_bytes(source))
    notices: list[str] = []
    if is_workbook(data):
        return Table(
            read_workbook(data, sheet, notices), options, None, True, notices, is_workbook=True
        )
    if sheet is not None:
        raise InputError("sheet= is for workbooks, and this file is not one. Leave it out.")
    if data.startswith(b"PAR1"):
        return Table(_read_parquet(data), options)
    if data.startswith(b"\x89HDF"):
        raise InputError("This is a netCDF file, not a sales table. Open a saved fit with load().")
    frame, usual_decimal = read_delimited(to_utf8(data, encoding, notices), options.decimal)
    return Table(frame, options, usual_decimal, True, notices)


def _bytes(source: Source) -> bytes:
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "read"):
            raise InputError(
                f"Expected a path or an open file, not a {type(source).__name__}. "
                "For a frame, use Panel.from_frame."
            )
        try:
            content = source.read()
        except UnicodeError as error:
            raise InputError(
                f"The file was opened in the wrong encoding ({error}). Open it with 'rb'."
            ) from error
        return content.encode() if isinstance(content, str) else content
    try:
        return existing(source).read_bytes()
    except MissingFileError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {str(source)!r}: {error.strerror}.") from error


def _only_member(stream: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(f"The archive must hold one file, but holds {listed(names) or 'none'}.")
    return archive.open(names[0])


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    b"PK\x03\x04": _only_member,
}


def _unpack(data: bytes) -> bytes:
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    try:
        if opener is None or is_workbook(data):
            return data
        with opener(io.BytesIO(data)) as stream:
            pieces, size = [], 0
            while piece := stream.read(1 << 24):
                limits.check_unpacked(size := size + len(piece), len(data))
                pieces.append(piece)
        return b"".join(pieces)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The compressed file is damaged ({error}). Get a new copy.") from error


def _read_parquet(data: bytes) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_rows(file.metadata.num_rows, "Reading the file", 4 * file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        frame = from_arrow(table)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Get a new copy.") from error
    if any(frame.index.names):
        frame = Native.of(frame).frame
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _read_folder(folder: Path) -> pd.DataFrame:
    """Join a folder's Parquet files. A subfolder called ``store=007`` gives a column of text."""
    frames = {}
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if path.is_dir() or any(part.startswith((".", "_")) for part in parts):
            continue
        if not (data := _bytes(path)).startswith(b"PAR1"):
            raise InputError(
                f"Cannot read the folder {str(folder)!r}: {'/'.join(parts)!r} is not Parquet. Give "
                "one file, or a folder of Parquet files only."
            )
        pairs = (part.split("=", 1) for part in parts[:-1] if "=" in part)
        keys = {unquote(name): None if x == _NO_KEY else unquote(x) for name, x in pairs}
        frames["/".join(parts)] = _read_parquet(data).assign(**keys)
    if not frames:
        raise InputError(f"Cannot read the folder {str(folder)!r}: it has no Parquet file.")
    (first_name, first), *others = frames.items()
    for name, frame in others:
        if differing := set(frame.columns) ^ set(first.columns):
            raise InputError(
                f"{name!r} and {first_name!r} differ in the columns {listed(sorted(differing))}. "
                "Keep only one table's files in the folder."
            )
    joined = pd.concat([frame for frame in frames.values() if len(frame)] or [first])
    return joined.set_axis(pd.RangeIndex(1, len(joined) + 1))
