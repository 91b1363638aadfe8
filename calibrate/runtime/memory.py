"""Memory that one step of a job frees, kept for the next; and arrays that XLA need not copy."""

import math

import numpy as np

_BLOCK = 8 << 20  # bytes
_ALIGNMENT = 64  # bytes


def keep_freed_memory() -> None:
    """Let glibc keep freed memory up to twice `_BLOCK`, as it does once it has freed such a block.

    Until then it returns each step's arrays to the system, and mapping their pages again takes a
    quarter of the time of a book. No setting is changed, and the block's pages are never touched.
    """
    np.empty(_BLOCK, np.uint8)


def aligned_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`table[rows]` for valid positions, at an address where XLA on a CPU reads it in place."""
    shape = (*rows.shape, *table.shape[1:])
    size = math.prod(shape) * table.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    result = room[start : start + size].view(table.dtype).reshape(shape)
    return table.take(rows, axis=0, out=result, mode="clip")  # checking would make a further copy
