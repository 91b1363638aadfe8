"""Grouping and joining on arrays."""

import numpy as np
import pandas as pd

_SLOTS = 8  # for each row: up to so many possible codes, a direct look-up beats hashing


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal rows, numbered as they appear, and each group's first row."""
    rows = np.arange(len(columns[0]))
    most = _SLOTS * len(rows)
    codes, size = _codes(columns[0], most)
    for column in columns[1:]:
        own, own_size = _codes(column, most)
        codes, size = codes * own_size + own, size * own_size
        if size > most:
            codes, size = _hashed(codes)
    first = np.full(size, len(rows))
    np.minimum.at(first, codes, rows)
    leaders = first[codes]
    is_first = leaders == rows
    return (is_first.cumsum() - 1)[leaders], np.flatnonzero(is_first)


def distinct_objects(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's position among the column's objects, and those, of which some may be equal.

    The reader makes equal texts one object, and addresses are far quicker to hash than text.
    """
    addresses = np.frombuffer(column.tobytes(), np.intp)
    if (addresses == addresses[:1]).all():
        return np.zeros(len(column), np.intp), column[:1].copy()
    same, distinct = pd.factorize(addresses, size_hint=min(len(column), 16_384))
    example = np.empty(len(distinct), int)
    example[same] = np.arange(len(column))
    return same, column[example]


def _codes(column: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Numbers from zero that are equal where the cells are, and a bound on them within `most`."""
    if column.dtype.kind == "O" and column.size:
        same, objects = distinct_objects(column)
        codes, size = _hashed(objects)
        return codes[same], size
    values = column.view(np.int64) if column.dtype.kind == "M" else column
    if values.dtype == np.int64 and values.size:
        least = int(values.min())
        if (size := int(values.max()) - least + 1) <= most:
            return values - least, size
    return _hashed(values)


def _hashed(values: np.ndarray) -> tuple[np.ndarray, int]:
    """A missing value has the code zero."""
    codes, distinct = pd.factorize(values)
    return codes + 1, len(distinct) + 1


def rank_within(sorted_groups: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... starting again with each group."""
    position = np.arange(len(sorted_groups))
    starts = np.diff(sorted_groups, prepend=-1) != 0
    return position - np.maximum.accumulate(np.where(starts, position, 0))


def padded_members(groups: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in `groups` as a row of `width` for each, and which of them are real.

    A larger group takes several rows. A row is padded by repeating its first member.
    """
    order = np.argsort(groups, kind="stable")
    places = rank_within(groups[order]) % width
    rows = np.cumsum(places == 0) - 1
    members = np.repeat(order[places == 0, None], width, axis=1)
    real = np.zeros(members.shape, bool)
    members[rows, places], real[rows, places] = order, True
    return members, real


def latest_rows(
    keys: np.ndarray, dates: np.ndarray, wanted_keys: np.ndarray, wanted_dates: np.ndarray
) -> np.ndarray:
    """For each wanted key and date, the row of that key on or last before the date, else -1."""
    dated = np.flatnonzero(~np.isnat(dates))
    if not dated.size:
        return np.full(len(wanted_dates), -1)
    codes = _codes(np.concatenate([keys[dated], wanted_keys]), _SLOTS * len(keys))[0]
    all_dates = np.concatenate([dates[dated], wanted_dates])
    days = np.where(np.isnat(all_dates), -(2**30), all_dates.view(np.int64))
    known, wanted = np.split(codes * 2**32 + days, [len(dated)])
    order = np.argsort(known, kind="stable")
    at = np.searchsorted(known[order], wanted, side="right") - 1
    found = (at >= 0) & (codes[order[at]] == codes[len(dated) :])
    return np.where(found, dated[order[at]], -1)


def differs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Elementwise inequality, with two blanks counting as equal."""
    return (a != b) & ((a == a) | (b == b))
