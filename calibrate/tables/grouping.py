"""Grouping and joining on arrays."""

from collections.abc import Collection

import numpy as np
import pandas as pd

_USUAL_GROUPS = 1024  # or pandas would clear a hash table with room for every row


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal rows, numbered as they appear, and each group's first row."""
    # `groupby().ngroup()` gives the same numbers, and takes four times as long on a book.
    varying = [_codes(column) for column in columns if _may_vary(column)]
    if not varying:
        size = len(columns[0])
        return np.zeros(size, np.intp), np.zeros(min(size, 1), np.intp)
    groups = varying[0]
    for codes in varying[1:]:
        groups = _factorized(groups * (codes.max() + 1) + codes)
    return groups, _first_rows(groups)


def shared_cells(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's place among the distinct objects of a column of text, and those objects.

    A reader makes each distinct text once, and rows only refer to it, however they are taken or
    joined later. Those references serve as codes, which spares hashing or converting each row.
    Equal texts that were made apart count as two here.
    """
    if not _may_vary(column):
        return np.zeros(len(column), np.intp), column[:1]
    places = _factorized(_as_numbers(column))
    return places, column[_first_rows(places)]


def is_among(column: np.ndarray, texts: Collection[str]) -> np.ndarray:
    """A mask of the rows of a column of text that hold one of `texts`."""
    places, cells = shared_cells(column)
    return np.fromiter(map(frozenset(texts).__contains__, cells), bool, len(cells)).take(places)


def _as_numbers(column: np.ndarray) -> np.ndarray:
    """Dates as their days, and objects as their `id`, which is all that their array holds."""
    if column.dtype.kind == "O":
        return np.frombuffer(column.tobytes(), np.intp) >> 3  # its last bits are always zero
    return column.view(np.int64) if column.dtype.kind == "M" else column


def _may_vary(column: np.ndarray) -> bool:
    numbers = _as_numbers(column)
    return bool((numbers != numbers[:1]).any())


def _codes(column: np.ndarray) -> np.ndarray:
    """Number the distinct cells as they appear. Missing cells are equal."""
    if column.dtype.kind == "O":
        places, cells = shared_cells(column)
        return _factorized(cells).take(places)
    return _factorized(_as_numbers(column))


def _factorized(cells: np.ndarray) -> np.ndarray:
    codes, _ = pd.factorize(cells, size_hint=min(len(cells), _USUAL_GROUPS))
    return _factorized(codes) if cells.dtype.kind != "i" and codes.min(initial=0) < 0 else codes


def _first_rows(groups: np.ndarray) -> np.ndarray:
    first = np.empty(groups.max() + 1, np.intp)
    first[groups[::-1]] = np.arange(len(groups) - 1, -1, -1)  # the last to be written stays
    return first


def sorted_distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each whole number among the distinct ones, and those in rising order."""
    # `np.unique` would sort them all.
    codes, distinct = pd.factorize(numbers, size_hint=_USUAL_GROUPS)
    order = np.argsort(distinct)
    return places_in(order).take(codes), distinct[order]


def places_in(order: np.ndarray) -> np.ndarray:
    """Where each row stands in an order of all the rows, by which a sort is undone."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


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
    # `pd.merge_asof` would add a tenth to the time of a whole book.
    dated = np.flatnonzero(~np.isnat(dates))
    if not dated.size:
        return np.full(len(wanted_dates), -1)
    codes = _codes(np.concatenate([keys[dated], wanted_keys]))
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
