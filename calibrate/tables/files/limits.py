"""Sizes far above any real table, beyond which a file is refused before it is read."""

from zipfile import ZipFile

from calibrate.tables.status import InputError

MAX_BYTES = 2 * 10**9
MAX_UNPACKED_BYTES = 10**9  # of a workbook or a compressed file
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20 * MAX_ROWS  # short rows are padded, so a small file may have this many
MAX_LINE_BYTES = 2**20
# Real tables shrink by a factor of five to twenty.
_MAX_COMPRESSION, _ALWAYS_SAFE_BYTES = 100, 2 * 10**7


def check_size(source: object, size: int, most: int, what: str) -> None:
    """Refuse a table that has more than `most` of `what`."""
    if size > most:
        raise InputError(f"{source}: it has over {most:,} {what}, which is the limit; split it")


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table that has too many columns, or too many cells."""
    check_size(source, columns, MAX_COLUMNS, "columns")
    check_size(source, rows * columns, MAX_CELLS, "cells")


def check_unpacked(source: str, unpacked: int, packed: int) -> None:
    """Refuse a workbook or a compressed file that grows too much, given its sizes in bytes."""
    check_size(source, unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
    if unpacked > max(_ALWAYS_SAFE_BYTES, _MAX_COMPRESSION * packed):
        raise InputError(
            f"{source}: it unpacks to {unpacked:,} bytes or more, over {_MAX_COMPRESSION} times "
            "its size, which is the limit"
        )


def check_archive(source: str, archive: ZipFile) -> None:
    """Likewise for a zip file, which never yields more than the sizes that it declares."""
    parts = archive.infolist()
    check_unpacked(source, sum(p.file_size for p in parts), sum(p.compress_size for p in parts))
