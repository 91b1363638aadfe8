"""Delimited text, whatever its encoding, separator and title rows."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

import charset_normalizer
import numpy as np
import pandas as pd

from calibrate.tables.census import NeedsWholeError, over_blocks
from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Score, best_header, gather
from calibrate.tables.files.limits import MAX_LINE_BYTES, MAX_ROWS, check_shape, check_size
from calibrate.tables.status import InputError

END_OF_FILE = "\x1a"  # as old Windows programs write it

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# Likeliest first. Only the wide ones put zero bytes in a table.
_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_32", "utf_16", "utf_16_le", "utf_16_be"]
_SPLIT_NUMBER = re.compile(r",\D?-?\d{1,3},\d{3}(\.\d+)?,")

# The columns from the header down, the line on which each row begins, and the overfull lines.
_Rows: TypeAlias = tuple[list[np.ndarray], np.ndarray, list[int]]


class Seam(NamedTuple):
    """Where a later block of a file is joined to the first lines, and how many lie between."""

    lent_lines: int = 0
    skipped_lines: int = 0

    def in_file(self, lines: np.ndarray) -> np.ndarray:
        """The file's own numbers of these lines of the block."""
        return lines + self.skipped_lines * (lines > self.lent_lines)


_NO_SEAM = Seam()


def read_text(
    source: str,
    content: bytes,
    score: Score,
    most_rows: int | None,
    encoding: str | None,
    seam: Seam = _NO_SEAM,
) -> Grid:
    """The table whose header is the early line with the highest `score`."""
    if most_rows and (end := content.find(b"\n", 2 * MAX_LINE_BYTES)) > 0:
        content = content[: end + end % 2]  # an even length keeps UTF-16 whole
    text, used = _decode(source, content, encoding)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    data = text.rstrip("\n" + END_OF_FILE).encode() + b"\n"
    check_size(source, data.count(b"\n") - LINES_TO_SEARCH, MAX_ROWS, "rows")
    line_ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    if np.diff(line_ends, prepend=0).max() > MAX_LINE_BYTES:
        raise InputError(f"{source}: not a table, as a line is over {MAX_LINE_BYTES:,} bytes long")
    early = [line.decode() for line in islice(io.BytesIO(data), LINES_TO_SEARCH)]
    candidates = [(n, mark) for n, line in enumerate(early) if line.strip() for mark in _SEPARATORS]
    if not candidates:
        raise InputError(f"{source}: the file is empty")
    try:
        headers = [_first_row([early[n]], mark) for n, mark in candidates]
        start, separator = candidates[best_header(headers, score)]
        width = len(_first_row(early[start:], separator))
        check_shape(source, len(line_ends) + seam.skipped_lines, width)
        body = data[line_ends[start - 1] + 1 :] if start else data
        limit = most_rows and most_rows + 1
        # Whether a number was split at its comma is told by the lengths of all the file's rows.
        is_counted = over_blocks("split numbers", False, any)
        regular = None if is_counted else _regular_rows(body, separator, start, limit)
        columns, lines, overfull = regular or _ragged_rows(
            source, body, separator, start, limit, seam.lent_lines
        )
    except csv.Error as error:
        cause = f"{error}; is a quotation mark never closed?" if "limit" in str(error) else error
        raise InputError(f"{source}: not a table of text ({cause})") from error
    if seam.lent_lines and seam.lent_lines + 1 not in lines:
        raise NeedsWholeError("a cell runs on beyond the first lines")
    # What stands above the header may have another separator.
    titles = [max((_first_row([x], mark) for mark in _SEPARATORS), key=len) for x in early[:start]]
    heading = [(n, cells) for n, cells in enumerate(titles, 1) if "".join(cells).strip()]
    return gather(
        source,
        [*heading, (start + 1, [column[0] for column in columns])],
        [column[1:] for column in columns],
        seam.in_file(lines[1:]),
        score,
        seam.in_file(np.array(overfull, int)).tolist(),
        form=f"text in {used}, separated by {_SEPARATORS[separator]}, header on row {start + 1}",
        separator=separator,
        notes=_encoding_notes(source, text, seam) if used == "cp1252" and not encoding else [],
    )


def _decode(source: str, content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    if encoding:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            row = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"{source}, row {row}: this is not text in {encoding}") from error
    else:
        # The library judges by how much the text resembles prose, which names and figures do not.
        # So it only lists the encodings that fit every byte, and our own order ranks them.
        usual = _WIDE if b"\0" in content else _NARROW
        matches = charset_normalizer.from_bytes(
            content, steps=1, chunk_size=20, threshold=10.0, cp_isolation=usual
        )
        ranked = sorted(matches, key=lambda match: usual.index(match.encoding))
        readings = ((str(match), match.encoding.replace("_", "-")) for match in ranked)
        text, encoding = next((each for each in readings if _is_text(each[0])), ("", ""))
        if over_blocks("cp1252", encoding == "cp1252", any) and encoding != "cp1252":
            return _decode(source, content, "cp1252")
    if content and not _is_text(text):
        raise InputError(
            f"{source}: not a text file in UTF-8, UTF-16 or Windows-1252, nor a workbook or a "
            "Parquet file; if it is text, name its encoding, as in --encoding cp1250"
        )
    return text, encoding


def _is_text(text: str) -> bool:
    """In the wrong width or order of bytes, a table has zeros, or no word of ASCII."""
    return "\0" not in text and re.search("[\t-~]{2}", text) is not None


def _encoding_notes(source: str, text: str, seam: Seam) -> list[str]:
    """Nearly any bytes are valid Windows-1252, so show the user what they became."""
    letter = re.search("[^\0-\x7f]", text)
    own = [] if letter is None else [_encoding_note(source, text, letter, seam)]
    return over_blocks("first letter", own, _first_note)


def _first_note(notes: list[list[str]]) -> list[str]:
    return next(filter(None, notes), [])


def _encoding_note(source: str, text: str, letter: re.Match[str], seam: Seam) -> str:
    row = seam.in_file(np.array(text.count("\n", 0, letter.start()) + 1))
    shown = text[text.rfind("\n", 0, letter.start()) + 1 : letter.end() + 20].partition("\n")[0]
    return (
        f"{source}: it is not all UTF-8, so it is read as Windows-1252, in which row {row} has "
        f"{shown[-60:]!r}; --encoding cp1252 confirms that, and --encoding names any other"
    )


def _split(lines: Iterable[str], separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_row(lines: Iterable[str], separator: str) -> list[str]:
    return next(_split(lines, separator), [])


def _regular_rows(body: bytes, separator: str, skipped: int, limit: int | None) -> _Rows | None:
    """Parse with pandas; None if a row is longer than the header or spans several lines."""
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,  # in chunks, a long row that begins one is cut short unnoticed
        )
    except pd.errors.ParserError:
        return None
    if len(frame) != body.count(b"\n"):
        return None
    columns = [cells.to_numpy()[:limit] for _, cells in frame.items()]
    return columns, skipped + 1 + np.arange(len(columns[0])), []


def _ragged_rows(
    source: str, body: bytes, separator: str, skipped: int, limit: int | None, lent_lines: int
) -> _Rows:
    """Parse row by row, since pandas tells neither the line nor the cells of such a row."""
    # A last line of its own tells whether the one before it was inside quotation marks.
    rows = _split(chain(map(bytes.decode, io.BytesIO(body)), [END_OF_FILE]), separator)
    flat: list[str] = []
    lengths: Counter[int] = Counter()
    lines, overfull, split_lengths, width = [skipped + 1], [], {}, 0
    for cells in islice(rows, limit):
        line, width = lines[-1], width or len(cells)
        if cells and cells[-1].endswith("\n" + END_OF_FILE):
            raise InputError(f"{source}, row {line}: a quotation mark is never closed")
        if cells == [END_OF_FILE]:
            cells = []
        elif "".join(cells[width:]).strip():
            overfull.append(line)
        elif (
            len(cells) > width and separator == "," and _SPLIT_NUMBER.search(",".join(["", *cells]))
        ):
            split_lengths[line] = len(cells)
        lengths[len(cells)] += bool(flat and any(cells) and line > lent_lines)
        flat += map(sys.intern, cells[:width] + [""] * (width - len(cells)))
        lines.append(skipped + rows.line_num + 1)
    # An unquoted 1,250 may push nothing but an empty cell beyond the header.
    if over_blocks("split numbers", bool(split_lengths), any):
        usual = over_blocks("lengths", lengths, _commonest)
        overfull += [line for line, length in split_lengths.items() if length > usual]
    return list(np.array(flat, object).reshape(-1, width).T), np.array(lines[:-1]), overfull


def _commonest(counts: list[Counter[int]]) -> int:
    total = sum(counts, Counter[int]())
    return max(sorted(total), key=total.__getitem__, default=0)
