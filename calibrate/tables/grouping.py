"""Grouping and joining on arrays."""

import numpy as np
import pandas as pd


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal rows, numbered as they appear, and each group's first row."""
    # `groupby().ngroup()` gives the same numbers, and takes four times as long on a book.
    values = [column.view(np.int64) if column.dtype.kind == "M" else column for column in columns]
    varying = [x for x in values if x.dtype.kind == "O" or (x != x[:1]).any()]
    groups = _codes(varying[0]) if varying else np.zeros(len(values[0]), np.intp)
    for column in varying[1:]:
        codes = _codes(column)
        groups = _codes(groups * (codes.max(initial=0) + 1) + codes)
    is_first = np.ones(len(groups), bool)
    is_first[1:] = groups[1:] > np.maximum.accumulate(groups)[:-1]
    return groups, np.flatnonzero(is_first)


def _codes(column: np.ndarray) -> np.ndarray:
    """Number the distinct cells as they appear. Missing cells are equal."""
    codes, _ = pd.factorize(column)
    return pd.factorize(codes)[0] if codes.min(initial=0) < 0 else codes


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
