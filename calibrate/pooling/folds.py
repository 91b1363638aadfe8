"""Splits of a universe into the quotes that teach and those that are judged."""

import zlib
from typing import NamedTuple

import numpy as np

MIN_NAMES = 8


class Folds(NamedTuple):
    """A cross-validation of some rows.

    Attributes:
        samples: For each fold, the rows that it learns from.
        fold: For each row, the fold that judges it, which never learns from it; -1 for none.
    """

    samples: list[np.ndarray]
    fold: np.ndarray


def folds_of_names(names: np.ndarray, count: int) -> dict[str, int]:
    """Deal the distinct names into folds of equal size, whatever the order of the rows."""
    dealt = sorted(set(names), key=lambda name: (zlib.crc32(name.encode(errors="replace")), name))
    return {name: place % count for place, name in enumerate(dealt)}


def by_name(names: np.ndarray, count: int) -> Folds:
    """Each fold holds all the rows of some names, and learns from all the others."""
    places = folds_of_names(names, count)
    fold = np.array([places[name] for name in names], int)
    return Folds([np.flatnonzero(fold != k) for k in range(min(count, len(places)))], fold)


def forward_in_time(dates: np.ndarray, count: int) -> Folds:
    """The dates fall into one block more than `count`. Each block learns from those before it."""
    distinct, rank = np.unique(dates, return_inverse=True)
    fold = rank * (count + 1) // len(distinct) - 1
    return Folds([np.flatnonzero(fold < k) for k in range(count)], fold)
