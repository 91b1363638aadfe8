"""The bytes of a file or a pipe, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from calibrate.tables.files.limits import MAX_BYTES, check_archive, check_size, check_unpacked
from calibrate.tables.status import InputError

ZIP_START = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PIECE = 2**20  # bytes read at once


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with `~` for the home folder. `Path.expanduser` would fail on `~$quotes.xlsx`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_contents(name: str) -> bytes:
    """Read a file within the limits. A workbook, although a zip file, is left packed."""
    content = io.BytesIO()
    try:
        with expanded(name).open("rb") as stream:
            check_size(name, os.fstat(stream.fileno()).st_size, MAX_BYTES, "bytes")
            while content.write(stream.read(_PIECE)):  # a pipe does not tell its size
                check_size(name, content.tell(), MAX_BYTES, "bytes")
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from error
    try:
        return _unpacked(name, content.getvalue())
    except InputError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        raise InputError(
            f"{name}: not a readable .xlsx workbook or compressed file ({error!s:.200})"
        ) from error


def unpacking(name: str, file: IO[bytes]) -> IO[bytes]:
    """A stream of what a compressed file holds. Any other file, or a workbook, is itself."""
    first_bytes = file.read(max(map(len, _OPENERS)))
    if first_bytes.startswith(ZIP_START):
        archive = zipfile.ZipFile(file)
        check_archive(name, archive)
        if "[Content_Types].xml" not in archive.namelist():
            return archive.open(_table_in(name, archive))
    file.seek(0)
    openers = (opener for start, opener in _OPENERS.items() if first_bytes.startswith(start))
    return next((opener(file) for opener in openers), file)


def _unpacked(name: str, packed: bytes) -> bytes:
    content, file = io.BytesIO(), io.BytesIO(packed)
    if (stream := unpacking(name, file)) is file:
        return packed
    while content.write(stream.read(_PIECE)):
        check_unpacked(name, content.tell(), len(packed))
    return content.getvalue()


def _table_in(name: str, archive: zipfile.ZipFile) -> str:
    """The one file of an archive, apart from those that macOS and publishers add to it."""
    extras = ("__macosx/", ".ds_store", "disclaimer", "readme")
    files = [part.filename for part in archive.infolist() if not part.is_dir()]
    tables = [file for file in files if not any(extra in file.lower() for extra in extras)]
    if len(tables) != 1:
        listed = ", ".join(files)[:300]
        raise InputError(
            f"{name}: a zip file must hold one table, and this has {listed}; unpack it"
        )
    return tables[0]
