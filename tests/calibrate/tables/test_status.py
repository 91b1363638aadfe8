"""A status whose texts are made on first use behaves as one that had them all along."""

import numpy as np
import pytest

from calibrate.tables.status import RowStatus


def test_a_copy_is_its_own_whether_or_not_anything_was_said():
    status = RowStatus.all_ok(3)
    early = status.take(np.arange(3))
    status.warn(np.array([1]), "odd")
    late = status.take(np.array([1, 2]))
    late.fail(np.array([1]), "bad_input", "wrong")
    early.inherit_warnings(np.array([0, 2]), status, np.array([1, 2]))
    whole = RowStatus.stacked([status, early, late, RowStatus.all_ok(1)])
    assert whole.message.tolist() == ["", "odd", "", "odd", "", "", "odd", "wrong", ""]
    assert whole.code.tolist() == [*["ok"] * 7, "bad_input", "ok"]


def test_a_frozen_status_refuses_even_its_first_warning_and_its_copy_does_not():
    status = RowStatus.all_ok(2)
    status.freeze()
    with pytest.raises(ValueError, match="read-only"):
        status.warn(np.array([0]), "odd")
    copy = status.take(np.arange(2))
    copy.warn(np.array([0]), "odd")
    assert (copy.message.tolist(), status.message.tolist()) == (["odd", ""], ["", ""])
