"""Arrays padded to a few sizes, so that few shapes are ever compiled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Each lists the smallest sizes. Beyond its last, a size is a multiple of that last.
CDS_QUOTES = (1, 4)
RATE_NODES = (1, 8)
CDS_PIECES = (2048, 8192, 32768)
DIVIDENDS = (16,)
POWERS_OF_TWO = tuple(2**power for power in range(2, 13))
OPTION_LINES = (0, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
PANEL_DATES = (1, 8, 32, 128, 512)


def pad_size(count: Any, sizes: Sequence[int]) -> Any:
    """The smallest of `sizes` that holds `count`, or else the next multiple of the largest.

    `count` is a whole number or an array of them, and so is the result.
    """
    position = np.minimum(np.searchsorted(sizes, count), len(sizes) - 1)
    size = np.asarray(sizes)[position]
    return np.where(count > size, -(-count // sizes[-1]) * sizes[-1], size)[()]


def padded(
    lines: Sequence[np.ndarray], filler: float | None = None, sizes: Sequence[int] = POWERS_OF_TWO
) -> np.ndarray:
    """Lines of any length as one array, each continued by `filler` or by its last element."""
    result = np.empty((len(lines), pad_size(max(map(len, lines), default=1), sizes)))
    for row, line in zip(result, lines, strict=True):
        row[: len(line)], row[len(line) :] = line, line[-1] if filler is None else filler
    return result
