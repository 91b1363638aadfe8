"""Sizes beyond which a request can only be a slip, and would exhaust the machine before failing."""

from numbers import Integral

MOST_PATHS = 10**9  # of a simulation that runs in chunks
MOST_DRAWS = 10**9  # that a simulation holds or returns at once: paths, times dates or names
MOST_NODES = 100_000  # along one axis of a grid, or terms of a series
MOST_REFINEMENT = 64  # by which a grid's cells and steps may be divided


def check_count(name: str, count: object, most: int, least: int = 1) -> None:
    """Raise ValueError unless `count` is a whole number within the limits."""
    if (
        isinstance(count, bool)
        or not isinstance(count, Integral)
        or not least <= int(count) <= most
    ):
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}, not {count!r}")
