"""Best hedges against exact offsets, a linear program, and the hedged book valued anew."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import calibrate
from tests.calibrate.risk.desk import BOOK, HISTORY, fit, rows_of
from tests.regression.markets import stack, table

CANDIDATES = table(
    """id,name,maturity,coupon_bp,bid_ask_bp
    A5,A,5Y,100,4
    A10,A,10Y,100,8
    B5,B,5Y,500,10
    C3,C,3Y,100,3"""
)
TERMS = {"history": HISTORY, "days": 80, "confidence": 0.9}


@cache
def of_shortfall():
    return fit().best_hedge(BOOK, CANDIDATES, objective="es", **TERMS)


def past_profits(trades):
    return fit().var(trades, HISTORY, days=80, backtest_days=0).pnl["pnl"].to_numpy()


def test_a_book_is_its_own_best_hedge_unless_dealing_costs_more_than_its_risk():
    own = BOOK.drop(columns=["side", "notional", "desk"]).assign(id=list("wxyz"))
    result = fit().best_hedge(BOOK, own.assign(bid_ask_bp=1))
    assert_allclose(result.sizes["size"], [-6e6, 1e7, 5e6, 2e7], rtol=1e-5)
    assert_allclose(result.sizes["cost"], fit().price(BOOK)["cs01"].abs() / 2, rtol=1e-5)
    assert result.summary["risk"][1] < 1e-5 * result.summary["risk"][0]

    dear = fit().best_hedge(BOOK, own.assign(bid_ask=40))
    assert dear.trades.empty
    assert dear.summary["message"][1] == "no candidate removes as much risk as it costs"


def test_the_bucketed_risk_is_that_of_the_stated_covariance_and_is_least_at_the_hedge():
    free = CANDIDATES.drop(columns="bid_ask_bp")
    result = fit().best_hedge(BOOK, free)
    values = fit().price(stack(BOOK, free.assign(side="buy", notional=1.0)))
    risks = np.zeros((len(values), 3, 5))
    columns = ["cs01_1Y", "cs01_3Y", "cs01_5Y", "cs01_10Y", "jump_to_default"]
    risks[np.arange(8), ["ABC".index(x) for x in values["name"]]] = values[columns]
    risks[:, :, :4] *= 0.2 * 121.25 * np.array([1.0, 2.0, 0.6])[:, None]
    risks = np.c_[risks[:, :, :4].reshape(8, 12), 0.05 * risks[:, :, 4], 25 * values["ir01"]]
    correlations = np.eye(16)
    correlations[:12, :12] = 0.4 + 0.5 * np.kron(np.eye(3), np.ones((4, 4))) + 0.1 * np.eye(12)
    covariance = risks @ correlations @ risks.T
    assert result.summary["risk"][0] == pytest.approx(covariance[:4, :4].sum() ** 0.5)
    best = np.linalg.solve(covariance[4:, 4:], -covariance[4:, :4].sum(axis=1))
    assert_allclose(result.sizes["size"], best, rtol=1e-5)
    assert result.sizes["message"].str.contains("taken to cost nothing").all()


def test_the_hedge_of_the_shortfall_is_that_of_a_linear_program_on_the_fitted_dates():
    result, units = of_shortfall(), CANDIDATES.assign(side="buy", notional=1e6)
    gains = np.transpose([past_profits(units[row : row + 1]) for row in range(4)])[:60]
    costs = (units["bid_ask_bp"] * fit().price(units)["cs01"] / 2).to_numpy()
    exact = linprog(
        np.r_[costs, costs, 1, np.full(60, 1 / 6)],
        A_ub=np.c_[-gains, gains, -np.ones(60), -np.eye(60)],
        b_ub=past_profits(BOOK)[:60],
        bounds=[(0, None)] * 8 + [(None, None)] + [(0, None)] * 60,
    )
    best = result.summary.set_index("hedge").loc["best"]
    assert best["es_fitted"] + best["cost"] == pytest.approx(exact.fun, rel=1e-5)
    assert_allclose(result.sizes["size"] / 1e6, exact.x[:4] - exact.x[4:8], atol=1e-2)


def test_what_remains_is_the_risk_of_the_book_with_the_hedges_trades():
    result = of_shortfall()
    hedged = stack(BOOK, result.trades)
    unseen, best = past_profits(hedged)[60:], result.summary.set_index("hedge").loc["best"]
    assert_allclose(result.pnl.query("is_unseen")["pnl_best"], unseen)
    assert best["es_unseen"] == pytest.approx(-np.sort(unseen)[:2].mean())
    sums = calibrate.totals(fit().price(hedged)).set_index("name")
    left = result.remaining.set_index(["factor", "tenor", "name"])["delta_remaining"].sort_index()
    assert_allclose(left["default", ""], sums["jump_to_default"])
    assert_allclose(left["cds", "5Y"], sums["cs01_5Y"])
    assert best["worst_default"] == pytest.approx(-sums["jump_to_default"].min())
    assert result.summary.set_index("hedge")["cs01"]["cs01"] == pytest.approx(0, abs=1e-6)


def test_the_hedges_trades_need_none_of_the_candidates_notation(tmp_path):
    text = "Trade ID;Ticker;Maturity;Coupon (%);bid_ask_bp\nh;C;20.06.2031;1,25;4,5\n"
    (path := tmp_path / "candidates.csv").write_text(text)
    result = fit().best_hedge(BOOK, path)
    values = fit().price(stack(BOOK, result.trades))
    expected = fit().price(BOOK[3:].assign(side="buy", notional=1.0, coupon_bp=125))["pv"].item()
    assert values["pv"][4] == pytest.approx(expected * result.sizes["size"].item())


def test_a_bad_candidate_or_trade_fails_alone():
    bad = table(
        """id,name,maturity,coupon_bp,bid_ask_bp
        unknown,NOBODY,5Y,100,4
        negative,A,3Y,100,-4"""
    )
    trades = stack(BOOK, BOOK[:1].assign(id="x", name="NOBODY"))
    result = fit().best_hedge(trades, stack(CANDIDATES, bad), objective="es", **TERMS)
    assert result.sizes["status"].tolist() == ["ok"] * 4 + ["no_match", "bad_input"]
    assert_allclose(result.sizes["size"][:4], of_shortfall().sizes["size"], atol=1e3)
    assert "1 of 5 trades are left unhedged" in result.summary["message"][1]
    assert not [note for note in result.notes if "bid_ask" in note]


def test_a_hedge_is_not_judged_on_a_history_that_lacks_a_part_of_it():
    terms = TERMS | {"history": HISTORY[~rows_of("B")]}
    result = fit().best_hedge(BOOK, CANDIDATES, **terms)
    assert result.summary["es_unseen"].isna().all()
    assert "no history of B" in result.summary["message"][1]
    fitted = fit().best_hedge(BOOK, CANDIDATES, objective="es", **terms)
    assert fitted.book["status"][2] == fitted.sizes["status"][2] == "no_history"
    assert fitted.summary["es_unseen"].notna().all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"candidates": CANDIDATES.assign(name="NOBODY")}, "no candidate can be used.*not in the"),
        ({"candidates": CANDIDATES.assign(maturity="2020-06-20")}, "no hedge exists"),
        ({"candidates": pd.concat([CANDIDATES] * 1251)}, "over the limit of 5,000"),
        ({"objective": "es"}, "give a table of past CDS quotes"),
        ({"objective": "es", **TERMS, "days": 4, "cost_weight": 0}, "more of it is always better"),
        ({"objective": "var"}, "not one of risk, es"),
        ({"holdout": 25}, "such as 0.25"),
    ],
)
def test_a_hedge_that_cannot_be_solved_is_refused_with_its_cause(keywords, message):
    with pytest.raises(calibrate.InputError, match=message):
        fit().best_hedge(BOOK, **{"candidates": CANDIDATES} | keywords)
