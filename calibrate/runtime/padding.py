"""Lines of any length as arrays of a few widths, so that few shapes are compiled."""

import numpy as np


def padded_width(count: int) -> int:
    """The least power of two, from four up, that holds `count`."""
    return max(4, 1 << (int(count) - 1).bit_length())


def padded(lines: list[np.ndarray], filler: float | None = None) -> np.ndarray:
    """Lines of one of a few widths, each continued by `filler` or by its last element."""
    width = padded_width(max(map(len, lines), default=1))
    result = np.empty((len(lines), width))
    for row, line in zip(result, lines, strict=True):
        row[: len(line)], row[len(line) :] = line, line[-1] if filler is None else filler
    return result
