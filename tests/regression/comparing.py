"""A table held to its pinned columns."""

import numpy as np

from tests.regression.pin import as_lists

# A fit stops within about this fraction of its optimum, wherever the compiler's rounding leads it.
RELATIVE = 1e-5
# Of the column's largest value, and in all: an exact fit leaves errors that are only rounding.
OF_COLUMN, ABSOLUTE = 1e-7, 1e-7


def differences(frame, pinned):
    """A line for each pinned column that the frame lacks or has moved. It may have more columns."""
    found, lines = as_lists(frame), []
    for name, expected in pinned.items():
        if name not in found:
            lines.append(f"{name} is gone")
        elif not _is_same(found[name], expected):
            lines.append(f"{name} is {found[name]}, and was {expected}")
    return lines


def _is_same(found, expected):
    if len(found) != len(expected) or not any(isinstance(cell, float) for cell in expected):
        return found == expected
    found, expected = np.array(found, float), np.array(expected, float)
    floor = ABSOLUTE + OF_COLUMN * np.nanmax(np.abs(expected))
    return np.allclose(found, expected, RELATIVE, floor, equal_nan=True)
