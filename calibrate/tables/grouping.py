"""Grouping and joining on arrays."""

from collections.abc import Collection

import numpy as np
import pandas as pd

_USUAL_GROUPS = 4096  # or pandas would clear a hash table with room for every row
_SPARSEST = 4  # numbers index a table of their own if it needs at most so many places for each


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal rows, numbered as they appear, and each group's first row."""
    # `groupby().ngroup()` gives the same numbers, and takes several times as long on a book.
    size, keys, count = len(columns[0]), np.zeros(len(columns[0]), np.intp), 1
    for column in filter(_may_vary, map(np.asarray, columns)):
        codes, kinds = _codes(column)
        if count * kinds > _SPARSEST * size:  # a few dates may lie far apart
            is_used = np.bincount(codes) > 0
            codes, kinds = (is_used.cumsum() - 1).take(codes), int(is_used.sum())
        keys, count = codes if count == 1 else keys * kinds + codes, count * kinds
        if count > _SPARSEST * size:
            keys, count = _hashed(keys)
    if count == 1:
        return keys, np.zeros(min(size, 1), np.intp)
    rows = np.arange(size)
    first = np.flatnonzero(_first_rows(keys, count).take(keys) == rows)
    groups = np.empty(count, np.intp)
    groups[keys[first]] = rows[: len(first)]
    return groups.take(keys), first


def shared_cells(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's place among the distinct objects of a column of text, and those objects.

    A reader makes each distinct text once, and rows only refer to it, however they are taken or
    joined later. Those references serve as codes, which spares hashing or converting each row.
    Equal texts that were made apart count as two here.
    """
    if not _may_vary(references := _as_numbers(column)):
        return np.zeros(len(column), np.intp), column[:1]
    places, count = _hashed(references)
    return places, column[_first_rows(places, count)]


def is_among(column: np.ndarray, texts: Collection[str]) -> np.ndarray:
    """A mask of the rows of a column of text, in any shape, that hold one of `texts`."""
    places, cells = shared_cells(column.ravel())
    found = np.fromiter(map(frozenset(texts).__contains__, cells.tolist()), bool, len(cells))
    return found.take(places).reshape(column.shape)


def sorted_distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each whole number among the distinct ones, and those in rising order."""
    # `np.unique` would sort them all.
    codes, distinct = pd.factorize(numbers, size_hint=_USUAL_GROUPS)
    order = np.argsort(distinct)
    return places_in(order).take(codes), distinct[order]


def order_of(groups: np.ndarray) -> np.ndarray:
    """The rows in order of their groups, which are not negative. Those of one keep their order."""
    # NumPy sorts short integers by counting them.
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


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
    codes = group_rows(np.concatenate([keys[dated], wanted_keys]))[0]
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


def _as_numbers(column: np.ndarray) -> np.ndarray:
    """Dates as their days, and objects as their `id`, which is all that their array holds."""
    if column.dtype.kind == "O":
        return np.frombuffer(column.tobytes(), np.intp) >> 4  # no object has under 16 bytes
    return column.view(np.int64) if column.dtype.kind == "M" else column


def _may_vary(column: np.ndarray) -> bool:
    numbers = _as_numbers(column)
    return bool(len(numbers)) and bool(numbers[0] != numbers[-1] or (numbers != numbers[0]).any())


def _codes(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Numbers from zero that are equal where the cells are, and a bound above them."""
    if column.dtype.kind == "O":
        places, cells = shared_cells(column)
        codes, count = _hashed(cells)
        return places if count == len(cells) else codes.take(places), count
    if (numbers := _as_numbers(column)).dtype.kind in "ib":
        least, most = int(numbers.min()), int(numbers.max())
        if most - least < _SPARSEST * len(numbers):
            return np.subtract(numbers, least, dtype=np.intp), most - least + 1
    return _hashed(numbers)


def _hashed(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct cells as they appear, and count them. Missing cells are equal."""
    codes, distinct = pd.factorize(cells, size_hint=min(len(cells), _USUAL_GROUPS))
    if cells.dtype.kind != "i" and codes.min(initial=0) < 0:
        return _hashed(codes)
    return codes, len(distinct)


def _first_rows(codes: np.ndarray, count: int) -> np.ndarray:
    first = np.empty(count, np.intp)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)  # the last to be written stays
    return first
