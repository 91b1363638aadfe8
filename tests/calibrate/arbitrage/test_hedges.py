"""The empirical hedge, the variance that a hedge removes, and the Sharpe ratio's error."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import calibrate
import jaxcredit as jc
from benchmarks.backtest_market_data import corporates, financials, variance_removed
from calibrate.arbitrage.performance import sharpe_std_error
from tests.calibrate.arbitrage.tables import DATES, discount_on, one_name, rate_table, together
from tests.market_data import TIDY, needs_market_data

TERMS = {"rates": rate_table(DATES), "hedge": "empirical", "fix": {"mean_barrier_fraction": 0.5}}


def planted(elasticity, noise=0.0, names=4):
    """Spreads that follow the share price, and wander by `noise` times as much besides."""
    random, tables = np.random.default_rng(0), []
    for number in range(names):
        moves, own = random.normal(0, 0.02, (2, len(DATES))).cumsum(axis=1)
        spreads = 150 * np.exp(elasticity * (moves + noise * own)) - 1
        tables.append(one_name(spreads, 30 * np.exp(moves), name=f"N{number}"))
    return together(*tables)


def upfront(day, spread_bp, maturity="5Y"):
    """On the flat hazard of a 5Y quote."""
    discount = discount_on(DATES[day])
    quoted = jc.CDS.standard(DATES[day], "5Y", coupon=spread_bp / 1e4)
    curve, _ = jc.bootstrap_hazard(quoted, discount)
    held = jc.CDS.standard(DATES[day], maturity, notional=1e7)
    return float(held.valuation(curve, discount).clean_upfront)


def test_a_planted_elasticity_is_learned_and_hedges_nearly_all():
    tables = planted(-1.5)
    result = calibrate.backtest(**tables, **TERMS)
    signals = result.signals.query("name == 'N0'").reset_index()
    # The first week ends on the sixth date, and ten dates of them must pass.
    assert signals["delta"].notna().tolist() == [False] * 15 + [True] * 285
    assert (signals["status"][14], "empirical hedge needs" in signals["message"][14]) == (
        "ok",
        True,
    )
    last, price = signals.iloc[-1], tables["firms"]["price"][299]
    assert last["elasticity"] == pytest.approx(-1.5, rel=0.02)
    per_bp = np.diff([upfront(299, last["market_bp"] + x) for x in (-0.5, 0.5)]).item()
    by_hand = per_bp * (last["market_bp"] + 1) * last["elasticity"] / price
    assert last["delta"] == pytest.approx(by_hand, rel=1e-4)
    assert result.summary["variance_removed"][0] > 0.98

    row = calibrate.screen(**tables, **TERMS, name="N0").iloc[0]
    assert row["delta"] == pytest.approx(last["delta"], rel=1e-12)
    opened = result.ledger.iloc[0]
    signal = result.signals.set_index(["name", "date"]).loc[opened["name"], opened["signal_date"]]
    assert abs(opened["entry_shares"]) == pytest.approx(-signal["delta"])


def test_the_variance_removed_is_that_of_each_weeks_own_contract():
    tables = planted(-1.0, noise=1.0, names=12)
    result = calibrate.backtest(**tables, **TERMS)
    assert result.summary["variance_removed"][0] == pytest.approx(0.5, abs=0.1)
    signals, prices = result.signals.query("name == 'N0'").reset_index(), tables["firms"]["price"]
    assert result.names["variance_removed"][0] == pytest.approx(variance_removed(signals))
    # This week crosses the roll of 20 March.
    then, now = (upfront(day, signals["market_bp"][day], "2028-12-20") for day in (53, 58))
    assert signals["weekly_credit"][58] == pytest.approx(now - then, abs=0.02)
    hedge = -signals["delta"][53] * (prices[58] - prices[53])
    assert signals["weekly_equity"][58] == pytest.approx(hedge)


def test_a_hedge_learns_nothing_from_its_own_date_nor_from_a_split():
    tables = planted(-1.0)
    usual = calibrate.backtest(**tables, **TERMS).signals
    firms = tables["firms"].copy()
    firms.loc[(firms["date"] >= DATES[100]) & (firms["name"] == "N0"), "price"] *= 0.5
    crash = calibrate.backtest(**tables | {"firms": firms}, **TERMS).signals
    changed = (crash["elasticity"] - usual["elasticity"]).abs() > 0
    assert usual["date"][changed].min() == DATES[101]
    firms["shares"] *= tables["firms"]["price"] / firms["price"]
    split = calibrate.backtest(**tables | {"firms": firms}, **TERMS).signals
    np.testing.assert_allclose(split["elasticity"], usual["elasticity"], rtol=0.01)


def test_spreads_that_rise_with_shares_get_no_hedge_and_one_date_is_too_few():
    tables = planted(0.5)
    assert (calibrate.backtest(**tables, **TERMS).signals["delta"].dropna() == 0).all()
    rows = calibrate.screen(**tables, **TERMS, date=DATES[0])
    assert set(rows["status"]) == {"short_history"}


def test_an_own_signal_with_the_empirical_hedge_needs_no_spread_of_the_model():
    tables = planted(-1.0, names=1)
    tables["firms"]["debt"] = 4e5  # so that Merton sees default at once
    view = pd.DataFrame({"date": DATES, "name": "N0", "signal": -1.0})
    result = calibrate.backtest("merton", **tables, **TERMS | {"fix": {}}, signal=view)
    assert result.ledger.loc[0, ["side", "entry_date"]].tolist() == ["sell", DATES[16]]
    assert set(result.signals["status"]) == {"ok"}


@pytest.mark.parametrize("memory", [0.0, 0.3])
def test_the_sharpe_ratios_error_is_its_scatter_over_many_histories(memory):
    # Skewed, with a high ratio, so that the errors of the mean and of the deviation both count.
    shocks = 1.5 - np.random.default_rng(0).exponential(size=(2000, 2000))
    profits = lfilter([1.0], [1.0, -memory], shocks)
    ratios = profits.mean(axis=1) / profits.std(axis=1)
    errors = [sharpe_std_error(pnl) for pnl in profits[:200]]
    assert np.mean(errors) == pytest.approx(ratios.std(), rel=0.07)


@needs_market_data
@pytest.mark.parametrize("history", [financials, corporates])
def test_on_market_data_the_empirical_hedge_removes_risk(history):
    result = calibrate.backtest(**history(TIDY), hedge="empirical")
    signals, ledger = result.signals, result.ledger
    assert result.summary["variance_removed"][0] > 0.06
    assert variance_removed(signals[~signals["date"].dt.year.isin([2008, 2009, 2020])]) > 0.18
    collapse = ledger["signal_date"].between("2008-09-10", "2008-09-30") & (ledger["name"] == "AIG")
    assert not collapse.any()
