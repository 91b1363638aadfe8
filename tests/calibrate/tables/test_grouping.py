"""Grouping against a plain dictionary."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.tables.grouping import group_rows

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
