"""Delimited text, whatever its encoding, separator and title rows."""

import csv
import io
import re
from collections.abc import Iterable
from itertools import islice

import charset_normalizer
import numpy as np
import pandas as pd

from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Score, best_header, gather
from calibrate.tables.files.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_ROWS, check_size
from calibrate.tables.status import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_END_OF_FILE = "\x1a"  # as old Windows programs write it
_SPLIT_NUMBER = re.compile(r",\D?-?\d{1,3},\d{3}(\.\d+)?,")


def read_text(
    source: str, content: bytes, score: Score, most_rows: int | None, encoding: str | None
) -> Grid:
    """The table whose header is the early line with the highest `score`."""
    if most_rows and (end := content.find(b"\n", 2 * MAX_LINE_BYTES)) > 0:
        content = content[: end + end % 2]  # an even length keeps UTF-16 whole
    text, used = _decode(source, content, encoding)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    data = text.rstrip("\n" + _END_OF_FILE).encode() + b"\n"
    check_size(source, data.count(b"\n") - LINES_TO_SEARCH, MAX_ROWS, "rows")
    starts = np.append(0, _positions(data, "\n") + 1)  # of each line, and the end of the last
    if np.diff(starts).max() > MAX_LINE_BYTES:
        raise InputError(f"{source}: not a table, as a line is over {MAX_LINE_BYTES:,} bytes long")
    early = [line.decode() for line in islice(io.BytesIO(data), LINES_TO_SEARCH)]
    candidates = [(n, mark) for n, line in enumerate(early) if line.strip() for mark in _SEPARATORS]
    if not candidates:
        raise InputError(f"{source}: the file is empty")
    try:
        headers = [_first_row([early[n]], mark) for n, mark in candidates]
        start, separator = candidates[best_header(headers, score)]
        width = len(_first_row(early[start:], separator))
        check_size(source, width, MAX_COLUMNS, "columns")
        columns, lines = _parse(source, data, starts, start, separator, width, most_rows)
        overfull = _overfull(data, starts[lines - 1], separator, width)
    except csv.Error as error:
        cause = f"{error}; is a quotation mark never closed?" if "limit" in str(error) else error
        raise InputError(f"{source}: not a table of text ({cause})") from error
    titles = [(n, _first_row([line], separator)) for n, line in enumerate(early[:start], 1)]
    heading = [(n, cells) for n, cells in titles if "".join(cells).strip()]
    return gather(
        source,
        [*heading, (start + 1, [column[0] for column in columns])],
        [column[1:] for column in columns],
        lines[1:-1],
        score,
        lines[overfull].tolist(),
        form=f"text in {used}, separated by {_SEPARATORS[separator]}, header on row {start + 1}",
        separator=separator,
        notes=_encoding_notes(source, text) if used == "cp1252" and not encoding else [],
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
        # So only the start is judged, and leniently; an encoding must still fit every byte.
        match = charset_normalizer.from_bytes(
            content, steps=1, chunk_size=20, threshold=10.0, cp_isolation=_ENCODINGS
        ).best()
        text, encoding = (str(match), match.encoding.replace("_", "-")) if match else ("", "")
    if "\0" in text or (content and not re.search("[\t-~]", text)):
        raise InputError(
            f"{source}: not a text file in UTF-8, UTF-16 or Windows-1252, nor a workbook or a "
            "Parquet file; if it is text, name its encoding, as in --encoding cp1250"
        )
    return text, encoding


def _encoding_notes(source: str, text: str) -> list[str]:
    """Nearly any bytes are valid Windows-1252, so show the user what they became."""
    letter = re.search("[^\0-\x7f]", text)
    if letter is None:
        return []
    row = text.count("\n", 0, letter.start())
    shown = text[text.rfind("\n", 0, letter.start()) + 1 : letter.end() + 20].partition("\n")[0]
    return [
        f"{source}: it is not all UTF-8, so it is read as Windows-1252, in which row {row + 1} has "
        f"{shown[-60:]!r}; --encoding cp1252 confirms that, and --encoding names any other"
    ]


def _positions(data: bytes, character: str) -> np.ndarray:
    return np.flatnonzero(np.frombuffer(data, np.uint8) == ord(character))


def _split(lines: Iterable[str], separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_row(lines: Iterable[str], separator: str) -> list[str]:
    return next(_split(lines, separator), [])


def _parse(
    source: str,
    data: bytes,
    starts: np.ndarray,
    start: int,
    separator: str,
    width: int,
    most_rows: int | None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """The columns from the header down; each row's first line, and the line after the last row."""
    # A last line of its own ends a quotation that is open, and is otherwise a row to drop.
    body = data[starts[start] :] + b'""x"\n'
    # Older versions of pandas fail on runs of short lines, so every line gets spare cells.
    line_end = separator * (width - 1) + "\n"
    frame = pd.read_csv(
        io.BytesIO(body.replace(b"\n", line_end.encode())),
        sep=separator,
        header=None,
        usecols=range(width),
        nrows=most_rows and most_rows + 2,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    lines = start + 1 + np.arange(len(frame))
    if lines[-1] != len(starts):  # some quoted cells hold line breaks, which pandas does not count
        rows = _split((line.decode() for line in io.BytesIO(body)), separator)
        lines[1:] = [start + 1 + rows.line_num for _ in islice(rows, len(frame) - 1)]
        frame = frame.map(lambda cell: cell.replace(line_end, "\n"))
    if not most_rows and lines[-1] != len(starts):
        raise InputError(f"{source}, row {lines[-1]}: a quotation mark is never closed")
    return [cells.to_numpy()[:-1] for _, cells in frame.items()], lines


def _overfull(data: bytes, bounds: np.ndarray, separator: str, width: int) -> list[int]:
    """Of the rows that lie between these bounds, those with cells beyond the header."""
    marks = np.diff(np.searchsorted(_positions(data, separator), bounds))
    lengths, overfull, split = np.minimum(marks + 1, width), [], []
    suspects = np.flatnonzero(marks >= width).tolist()
    texts = (data[bounds[row] : bounds[row + 1]].decode() for row in suspects)
    for row, cells in zip(suspects, _split(texts, separator), strict=False):
        lengths[row] = len(cells)
        if "".join(cells[width:]).strip():
            overfull.append(row)
        elif separator == "," and _SPLIT_NUMBER.search(f",{','.join(cells)}"):
            split.append(row)
    # An unquoted 1,250 may push nothing but an empty cell beyond the header.
    usual = max(width, np.bincount(lengths[1:][marks[1:] > 0], minlength=1).argmax())
    return overfull + [row for row in split if lengths[row] > usual]
