"""Sizes beyond which a request is a mistake, and would exhaust the machine before failing."""

from numbers import Integral

MAX_PATHS = 10**9  # of a simulation that runs in chunks
MAX_DRAWS = 10**9  # that a simulation holds or returns at once: paths, times dates or names
MAX_NODES = 100_000  # along one axis of a grid, or terms of a series
MAX_REFINEMENT = 64  # by which a grid's cells and steps may be divided


def check_count(name: str, count: object, maximum: int, minimum: int = 1) -> None:
    """Raise ValueError unless `count` is a whole number within the limits."""
    if (
        isinstance(count, bool)
        or not isinstance(count, Integral)
        or not minimum <= int(count) <= maximum
    ):
        limits = f"from {minimum:,} to {maximum:,}"
        raise ValueError(f"{name} must be a whole number {limits}, not {count!r}")
