"""Sizes far above any real table, beyond which a file is refused before it is read."""

from calibrate.tables.status import InputError

MAX_BYTES = 2 * 10**9
MAX_UNPACKED_BYTES = 10**9  # of a workbook
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_LINE_BYTES = 2**20


def check_size(source: object, size: int, most: int, what: str) -> None:
    """Refuse a table that has more than `most` of `what`."""
    if size > most:
        raise InputError(f"{source}: it has over {most:,} {what}, which is the limit; split it")
