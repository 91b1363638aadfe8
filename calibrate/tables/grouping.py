"""Grouping and joining on arrays."""

import numpy as np
import pandas as pd


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal rows, numbered as they appear, and each group's first row."""
    groups = np.zeros(len(columns[0]), np.int64)
    for position, column in enumerate(columns):
        values = column.view(np.int64) if column.dtype.kind == "M" else column
        # Coding missing values as any other takes twice as long, and text rarely has them.
        codes, distinct = pd.factorize(values)
        if codes.min(initial=0) < 0:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0] if position else codes
    is_new = np.diff(np.maximum.accumulate(groups), prepend=-1) > 0
    return groups, np.flatnonzero(is_new)


def rank_within(sorted_groups: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... starting again with each group."""
    position = np.arange(len(sorted_groups))
    starts = np.diff(sorted_groups, prepend=-1) != 0
    return position - np.maximum.accumulate(np.where(starts, position, 0))


def padded_members(groups: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions in `groups`, a line of `width` for each group, and which of them are real.

    A larger group takes several lines. A line is padded by repeating its first member.
    """
    order = np.argsort(groups, kind="stable")
    slots = rank_within(groups[order]) % width
    lines = np.cumsum(slots == 0) - 1
    members = np.repeat(order[slots == 0, None], width, axis=1)
    real = np.zeros(members.shape, bool)
    members[lines, slots], real[lines, slots] = order, True
    return members, real


def latest_rows(
    keys: np.ndarray, dates: np.ndarray, wanted_keys: np.ndarray, wanted_dates: np.ndarray
) -> np.ndarray:
    """For each wanted key and date, the row of that key on or last before the date, else -1."""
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
