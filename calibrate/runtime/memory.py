"""Memory that one step of a job frees, kept for the next."""

import numpy as np

_BLOCK = 8 << 20  # bytes


def keep_freed_memory() -> None:
    """Let glibc keep freed memory up to twice `_BLOCK`, as it does once it has freed such a block.

    Until then it returns each step's arrays to the system, and mapping their pages again takes a
    quarter of the time of a book. No setting is changed, and the block's pages are never touched.
    """
    np.empty(_BLOCK, np.uint8)
