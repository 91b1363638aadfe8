"""The likeliest move against the closed form of a linear book, and the conditions of a minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import calibrate
from tests.calibrate.risk.desk import BOOK, CDS, HISTORY, fit, levels, profits
from tests.regression.markets import RATE

COVARIANCE = np.cov(np.diff(np.log(levels()), axis=0), rowvar=False)
BUCKETS = ["cs01_1Y", "cs01_3Y", "cs01_5Y", "cs01_10Y"]


def slopes_at(spreads):
    """Of the book's value in the logarithm of each quote."""
    values = calibrate.fit("hazard", cds=CDS.assign(spread_bp=spreads), rate=RATE).price(BOOK)
    return values.groupby("name")[BUCKETS].sum().to_numpy().ravel() * spreads


def test_a_large_loss_is_met_in_full_by_a_move_along_the_covariance_times_the_gradient():
    result = fit().reverse_stress(BOOK, loss=1e6, history=HISTORY)
    row, today = result.summary.iloc[0], CDS["spread_bp"].to_numpy()
    stressed = CDS.merge(result.moves, "left", ["name", "tenor"])["stressed"].to_numpy()
    assert_allclose(result.contributions["pnl"], profits(stressed), rtol=1e-7)
    assert row["loss"] == pytest.approx(1e6)
    move, towards = np.log(stressed / today), -COVARIANCE @ slopes_at(stressed)
    assert row["distance"] == pytest.approx((move @ np.linalg.solve(COVARIANCE, move)) ** 0.5)
    assert_allclose(move / np.linalg.norm(move), towards / np.linalg.norm(towards), atol=1e-3)
    assert (row["message"], row["days"], row["days_as_bad"]) == ("", 300, 0)


def test_a_loss_that_no_move_reaches_is_refused_with_the_most_that_one_does():
    bought = BOOK[:1]  # which at most pays its coupons for nothing
    with pytest.raises(calibrate.InputError, match="the most that one loses is") as refusal:
        fit().reverse_stress(bought, loss=1e7, history=HISTORY)
    most = float(str(refusal.value).split()[-1].replace(",", ""))
    assert 0.8 < most / -profits(np.full(len(CDS), 1e-3), bought).item() <= 1


def test_a_loss_is_positive():
    with pytest.raises(calibrate.InputError, match="is not above zero"):
        fit().reverse_stress(BOOK, loss=-1e6, history=HISTORY)
