"""Grouping against a plain dictionary."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.tables.grouping import group_rows, is_among, shared_cells, sorted_distinct

ROW = st.tuples(
    st.sampled_from(["", "F", "GM", "NA"]),
    st.sampled_from(["2026-06-15", "2026-06-16", "1990-01-02", "NaT"]),
    st.sampled_from([-1, 0, 3, 2**62]),
    st.sampled_from(["0.5", "1.5", "nan"]),
    st.booleans(),
)
TYPES = (object, "datetime64[D]", int, float, bool)


@settings(max_examples=200)
@given(st.lists(ROW, max_size=30), st.lists(st.integers(0, 4), min_size=1, max_size=5))
def test_equal_rows_are_grouped_in_order_of_appearance(rows, chosen):
    # Equal texts need not be one object.
    rows = [("".join(list(row[0])), *row[1:]) for row in rows]
    columns = [np.array([row[k] for row in rows], TYPES[k]).repeat(2)[::2] for k in chosen]
    keys = [tuple(row[k] for k in chosen) for row in rows]
    distinct = list(dict.fromkeys(keys))
    groups, first = group_rows(*columns)
    assert groups.tolist() == [distinct.index(key) for key in keys]
    assert first.tolist() == [keys.index(key) for key in distinct]


@given(st.lists(st.sampled_from(["", "GM", "GM ", 1, 1.0, True, None]), max_size=30), st.booleans())
def test_shared_cells_are_the_very_objects_of_each_row(cells, are_made_apart):
    cells = ["".join(list(x)) if are_made_apart and isinstance(x, str) else x for x in cells]
    column = np.array(cells, object).repeat(2)[::2]
    places, distinct = shared_cells(column)
    assert list(map(id, distinct[places])) == list(map(id, cells))
    assert len(distinct) == len(set(map(id, cells)))
    assert is_among(column, ["GM", ""]).tolist() == [cell in ("GM", "") for cell in cells]


@given(st.lists(st.sampled_from([-1, 0, 3, 7, 2**62]), max_size=30))
def test_distinct_numbers_are_sorted_as_numpy_sorts_them(numbers):
    places, distinct = sorted_distinct(np.array(numbers, int))
    expected = np.unique(np.array(numbers, int), return_inverse=True)
    assert (distinct.tolist(), places.tolist()) == tuple(each.tolist() for each in expected)
