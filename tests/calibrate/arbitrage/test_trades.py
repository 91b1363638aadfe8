"""Single trades, worked out by hand."""

import jax
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from jaxcredit.market.dates import ONE_DAY
from tests.calibrate.arbitrage.tables import DATES, discount_on, one_name, rate_table, together

RATES = rate_table(np.arange(DATES[0], DATES[0] + 2200 * ONE_DAY, 5 * ONE_DAY), 0.03)
# The model's spread is 210 bp or so at a share price of 30.
WIDE, FAIR, TIGHT = 400.0, 200.0, 60.0
FIXED = {"mean_barrier_fraction": 0.5}


def run(tables, **terms):
    return calibrate.backtest(**{"rates": RATES, "fix": FIXED} | tables | terms)


def only_trade(tables, **terms):
    (trade,) = run(tables, **terms).ledger.itertuples()
    return trade


@jax.jit
def model_upfront(cds, price, discount):
    """At the asset volatility that the firm has at a share price of 30."""
    firm = jc.CreditGrades(share_price=price, debt_per_share=40.0, equity_vol=0.4)
    return cds.valuation(firm.with_asset_vol(0.4 * 30 / 50), discount).clean_upfront


def shares_for(date, maturity):
    cds, discount = jc.CDS.standard(date, maturity, notional=1e7), discount_on(date)
    return (
        float(model_upfront(cds, 29.999, discount) - model_upfront(cds, 30.001, discount)) / 0.002
    )


def test_orders_fill_at_the_next_close_and_every_cash_flow_is_counted():
    spreads = [FAIR] * 50 + [WIDE, 420.0] + [410.0] * 10 + [180.0, 190.0, FAIR]
    prices = np.array([30.0] * 51 + [29.0] * 12 + [31.0, 31.0])
    result = run(one_name(spreads, prices, dividend_yield=0.04))
    (trade,) = result.ledger.itertuples()
    assert (trade.side, trade.exit_reason, trade.status) == ("sell", "convergence", "ok")
    assert [trade.signal_date, trade.entry_date, trade.exit_date] == list(DATES[[50, 51, 63]])
    assert (trade.entry_spread_bp, trade.exit_spread_bp) == pytest.approx((420.0, 190.0))
    # The contract bought before the roll of 20 March is kept, and pays that day's coupon.
    assert str(trade.entry_date.date()) < "2024-03-20" < str(trade.exit_date.date())
    assert trade.maturity == pd.Timestamp("2028-12-20")
    assert trade.coupons == pytest.approx(1e7 * 0.01 * 91 / 360)
    shares = trade.entry_shares
    assert shares == pytest.approx(-shares_for(DATES[50], "5Y"), rel=1e-5)
    assert trade.equity == pytest.approx(shares * 2)

    quotes = one_name(spreads)["cds"]
    held = {"id": ["T"], "name": "ACME", "maturity": "2028-12-20", "side": "sell"}
    held = pd.DataFrame(held | {"notional": 1e7, "coupon_bp": 100.0})
    fit = calibrate.fit("hazard", cds=quotes, rates=RATES)
    marks = pd.concat([fit.price(held, date=date) for date in DATES[51:64]], ignore_index=True)
    upfront, cash = marks["clean_upfront"].to_numpy(), marks["cash_settlement"].to_numpy()
    np.testing.assert_allclose(result.daily["credit"][52:64], np.diff(upfront), rtol=0, atol=0.01)
    assert [trade.entry_accrued, trade.exit_accrued] == pytest.approx(
        marks["accrued"][[0, 12]].tolist()
    )
    years, stake = np.diff(DATES[51:64]).astype(float) / 365, shares * 29
    interest = -(cash[:-1] + stake) @ np.expm1(0.03 * years)
    dividends = stake * 0.04 * years.sum()
    dealt = cash[-1] - cash[0] + trade.coupons
    assert trade.credit + trade.carry == pytest.approx(dealt + interest + dividends, abs=0.01)

    par = marks["par_spread_bp"].to_numpy()
    annuities = (-upfront / ((par - 100) * 1e-4))[[0, -1]]
    bid_ask = annuities @ [0.025 * 0.0420, 0.025 * 0.0190] - shares * (29 + 31) * 0.0005
    running = (0.005 * -stake + 0.005 * (1e6 - 0.5 * stake)) * years.sum()
    assert trade.costs == pytest.approx(-bid_ask - running, abs=0.01)
    assert trade.peak_margin == pytest.approx(1e6 - 0.5 * stake)


@pytest.mark.parametrize("spread", [0.0, 3.0, 1750.0, 6000.0])
def test_marks_are_right_to_the_cent_at_any_spread(spread):
    tables = one_name([TIGHT, TIGHT, spread, spread], dates=DATES[54:58])
    trade = run(tables, max_holding=1).ledger.iloc[0]
    assert trade["exit_date"] == pd.Timestamp("2024-03-20")
    discount = discount_on(DATES[56])
    curve, _ = jc.bootstrap_hazard(jc.CDS.standard(DATES[56], "5Y", coupon=spread / 1e4), discount)
    aged = jc.CDS.standard(DATES[56], "2028-12-20", notional=1e7).valuation(curve, discount)
    assert trade["exit_upfront"] == pytest.approx(float(aged.clean_upfront), abs=0.01)


def test_an_aged_contract_rolls_down_a_curve_of_several_tenors():
    shape = {"1Y": 200.0, "3Y": 300.0, "7Y": 480.0, "10Y": 500.0}
    tables = one_name([WIDE] * 140)
    tables["cds"] = pd.concat(
        [tables["cds"].assign(tenor=t, spread_bp=s) for t, s in shape.items()]
    )
    result = run(tables)
    trade = result.ledger.iloc[0]
    assert trade["exit_reason"] == "time_limit"
    assert (trade["exit_date"] - trade["entry_date"]).days == 180
    today = trade["exit_date"].date()
    discount, spreads = discount_on(today), np.array(list(shape.values())) / 1e4
    curve, _ = jc.bootstrap_hazard(jc.CDS.standard(today, list(shape), coupon=spreads), discount)
    both = jc.CDS.standard(today, ["2028-12-20", "5Y"], notional=-1e7).valuation(curve, discount)
    assert trade["exit_upfront"] == pytest.approx(float(both.clean_upfront[0]), abs=0.01)
    assert trade["exit_spread_bp"] == pytest.approx(1e4 * float(both.par_spread[1]))
    assert "no 5Y quote" in result.signals["message"][0]


def test_upfronts_and_quoted_widths_trade_as_the_same_spreads_do():
    tables = one_name([WIDE, WIDE, 100.0, 100.0])
    usual = only_trade(tables)
    ends = np.array([usual.entry_upfront, usual.exit_upfront]) / -1e7
    cds = tables["cds"].assign(spread_bp=[WIDE, np.nan, 100.0, np.nan], coupon_bp=100.0)
    assert only_trade(
        tables | {"cds": cds.assign(upfront=[np.nan, ends[0], np.nan, ends[1]])}
    ).pnl == pytest.approx(usual.pnl)
    spreads = tables["cds"]["spread_bp"]
    quoted = tables | {"cds": tables["cds"].assign(bid_bp=0.9 * spreads, ask_bp=1.1 * spreads)}
    assert only_trade(quoted).costs == pytest.approx(only_trade(tables, cds_bid_ask=0.2).costs)


def test_a_rebalanced_hedge_follows_the_aged_contract_a_day_late():
    prices = [30.0] * 100 + [31.0]
    tables = one_name([TIGHT] * 101, prices)
    static, daily = only_trade(tables), only_trade(tables, rebalance=1)
    assert static.equity == pytest.approx(shares_for(DATES[0], "5Y"), rel=1e-5)
    assert daily.equity == pytest.approx(shares_for(DATES[98], "2028-12-20"), rel=1e-5)


def test_a_share_that_collapses_beyond_the_hump_gives_no_signal():
    tables = one_name([FAIR] * 6, [30.0, 30.0, 30.0, 0.5, 0.5, 0.5])
    result = run(tables)
    # The model itself sees a safer firm, and would sell protection.
    spreads = calibrate.fit("creditgrades", **tables, rates=RATES, fix=FIXED).quotes["model"]
    assert spreads[5] < FAIR / 1.5 < spreads[0]
    assert result.ledger.empty
    assert "3 of 6 days give no signal" in result.notes[0]
    assert result.signals["model_bp"].notna().tolist() == [True] * 3 + [False] * 3
    assert "falls as debt weighs more, so it gives no signal" in result.signals["message"][5]


def test_a_held_trade_outlives_its_limit_and_stop_until_its_signal_lapses():
    spreads = [WIDE] * 30 + [800.0] * 30 + [260.0] * 30  # the last is neither wide nor converged
    terms = {"tables": one_name(spreads), "max_holding": 28, "sweep": {"hold": [False, True]}}
    usual, held = run(**terms), run(**terms, hold=True)
    assert usual.ledger["exit_reason"].tolist() == [
        "time_limit",
        "stop",
        "time_limit",
        "time_limit",
    ]
    (trade,) = held.ledger.itertuples()
    # The stop starts the clock again on day 30, and the limit does so on day 50.
    assert (trade.exit_reason, trade.exit_date) == ("time_limit", DATES[70])
    assert trade.maturity == pd.Timestamp("2028-12-20")
    discount = discount_on(DATES[70])
    curve, _ = jc.bootstrap_hazard(jc.CDS.standard(DATES[70], "5Y", coupon=0.026), discount)
    aged = jc.CDS.standard(DATES[70], "2028-12-20", notional=-1e7).valuation(curve, discount)
    assert trade.exit_upfront == pytest.approx(float(aged.clean_upfront), abs=0.01)
    assert trade.costs > usual.ledger["costs"].sum() / 2
    assert usual.summary["pnl"][2] == pytest.approx(trade.pnl)


def test_the_users_own_signal_takes_the_place_of_the_models():
    tables = one_name([FAIR] * 16)
    views = pd.DataFrame({"date": DATES[[2, 4, 6, 14]], "name": "ACME", "signal": [1, 0, -1, "x"]})
    result = run(tables, signal=pd.concat([views, views[:1].assign(name="ACNE")]))
    trades = result.ledger[["side", "entry_date", "exit_date"]].values.tolist()
    assert trades == [["buy", DATES[3], DATES[5]], ["sell", DATES[7], DATES[15]]]
    assert result.ledger["entry_shares"][0] == pytest.approx(shares_for(DATES[2], "5Y"), rel=1e-5)
    # A row stands for a week, and a faulty one fails its days.
    fair = [np.nan] * 2 + [2 * FAIR] * 2 + [FAIR] * 2 + [FAIR / 2] * 6 + [np.nan] * 4
    np.testing.assert_array_equal(result.signals["model_bp"], fair)
    assert "column signal: 'x'" in result.signals["message"][14]
    assert result.notes == ("the signals of ACNE belong to no quoted name",)
    spreads = pd.DataFrame({"date": DATES[:16], "name": "ACME", "model_bp": fair})
    assert run(tables, signal=spreads).ledger["pnl"].tolist() == result.ledger["pnl"].tolist()


def test_the_volatility_may_be_implied_or_weighted_towards_recent_returns():
    returns = np.random.default_rng(1).normal(0, 0.03, 39)
    prices, terms = 30 * np.exp(np.append(0, returns).cumsum()), {"spreads": [FAIR] * 40}
    weights = 0.5 ** (np.arange(39)[::-1] / 10)
    vol = np.sqrt(252 * weights @ returns**2 / weights.sum())
    given = run(one_name(**terms, prices=prices, equity_vol=vol)).signals["model_bp"]
    ewma = run(one_name(**terms, prices=prices), vol="ewma", vol_half_life=10)
    assert ewma.signals["model_bp"].notna().tolist() == [False] * 20 + [True] * 20
    assert ewma.signals["model_bp"][39] == pytest.approx(given[39], rel=1e-12)
    assert "not used: equity_vol" in ewma.notes[0]
    implied = run(one_name(**terms, prices=prices, implied_vol=vol), vol="implied")
    assert implied.signals["model_bp"].equals(given)


def test_a_stop_is_filled_at_the_next_close_whatever_that_is():
    trade = run(one_name([WIDE, WIDE, 600.0, 800.0, 1000.0, 500.0])).ledger.iloc[0]
    assert (trade["exit_reason"], trade["exit_date"]) == ("stop", DATES[4])
    assert trade["pnl"] < -1.5e6


@pytest.mark.parametrize(("spread", "sign"), [(TIGHT, 1), (WIDE, -1)])
@pytest.mark.parametrize(("day", "price"), [(5, 0.5), (25, 0.0)])
def test_default_settles_at_its_recovery(spread, sign, day, price):
    tables = one_name([spread] * 8, [30.0] * 5 + [0.5] * 3 if day == 5 else 30.0)
    events = pd.DataFrame({"date": [DATES[day]], "name": "ACME", "recovery": 0.08625})
    result = run(tables, credit_events=events)
    (trade,) = result.ledger.itertuples()
    assert (trade.exit_reason, trade.exit_date, trade.exit_price) == ("default", DATES[day], price)
    assert trade.credit == pytest.approx(sign * 9_137_500 - trade.entry_upfront)
    assert trade.equity == pytest.approx(trade.entry_shares * (price - 30))
    accrued_days = (DATES[day] + ONE_DAY - np.datetime64("2023-12-20")).astype(int)
    assert trade.coupons == pytest.approx(-sign * 1e5 * accrued_days / 360)
    assert ("worth zero" in trade.message) == (price == 0)
    assert result.daily["pnl"].sum() == pytest.approx(trade.pnl)


def test_a_default_long_after_the_last_quote_settles_only_within_a_stated_end():
    tables = one_name([WIDE] * 4)
    events = pd.DataFrame({"date": [DATES[60]], "name": "ACME", "recovery": 0.25})
    result = run(tables, credit_events=events)
    assert result.ledger["exit_reason"].tolist() == ["end_of_data"]
    assert "need an --end" in result.notes[0]
    trade = only_trade(tables, credit_events=events, end=DATES[70])
    assert (trade.exit_reason, trade.exit_upfront) == ("default", -7.5e6)


def test_what_is_given_and_goes_unused_gets_a_note():
    tables = one_name([WIDE] * 4, dividend_yield=0.02)
    dividends = pd.DataFrame({"name": ["ACNE"], "date": DATES[2], "amount": 0.5})
    result = run(tables | {"cds": tables["cds"].assign(bid=390.0)}, dividends=dividends)
    for words in ("bid has no unit", "of ACNE belong to no", "ACME: no dividend"):
        assert sum(words in note for note in result.notes) == 1


def test_profits_in_two_currencies_are_never_added():
    tables = one_name([WIDE] * 4)
    euros, dollars = (tables["cds"].assign(currency=x) for x in ("EUR", "USD"))
    both, pnl = tables | {"cds": pd.concat([euros, dollars])}, only_trade(tables).pnl
    with pytest.raises(calibrate.InputError, match=r"in EUR, USD.*--currency EUR"):
        run(both)
    assert only_trade(both, currency="USD").pnl == pnl
    # A name that cannot be traded has no money, and spoils nothing.
    assert only_trade(tables | {"cds": pd.concat([euros.assign(name="NONE"), dollars])}).pnl == pnl


def test_a_monthly_history_says_why_it_has_no_trade():
    tables = one_name([WIDE] * 4, dates=DATES[0] + 30 * ONE_DAY * np.arange(4))
    result = run(tables)
    assert result.ledger.empty
    assert "30 days apart, and an order lapses after 7" in result.notes[0]
    assert only_trade(tables, max_age=31).entry_date == DATES[0] + 30 * ONE_DAY


def test_a_synthetic_history_has_limits():
    with pytest.raises(calibrate.InputError, match=r"names: 100000 is not .* from 1 to 20000"):
        calibrate.synthetic_history(100_000, 1000)


def test_a_series_that_ends_is_closed_at_its_last_marks_and_flagged():
    tables = together(one_name([WIDE] * 6, name="GONE"), one_name([WIDE] * 30))
    result = run(tables)
    gone, alive = result.ledger.itertuples()
    assert (gone.exit_reason, gone.exit_date) == ("series_ended", DATES[5])
    assert (alive.exit_reason, alive.exit_date) == ("end_of_data", DATES[29])
    assert "without a credit event" in gone.message
    assert gone.unpaid_exit_cost > 0.025 * 0.04 * 3.5 * 1e7
    assert result.daily["open_trades"].tolist() == [0] + [2] * 5 + [1] * 24


def test_a_trade_is_carried_across_a_gap_whose_cause_is_named():
    tables = one_name([WIDE] * 5 + [-1.0] * 10 + [500.0] * 3)
    result = run(tables)
    (trade,) = result.ledger.itertuples()
    assert "gap of 15 days from 2024-01-08 to 2024-01-23: cds table, row 14" in trade.message
    assert "is negative" in trade.message
    assert result.signals["status"].tolist() == ["ok"] * 5 + ["bad_input"] * 10 + ["ok"] * 3
    assert (result.daily["pnl"][5:15] == 0).all()
    assert trade.credit == pytest.approx(only_trade(one_name([WIDE] * 15 + [500.0] * 3)).credit)
    assert "10 dates have no signal" in result.names["message"][0]


def test_an_order_lapses_in_a_gap_and_a_contract_may_mature_in_one():
    assert only_trade(one_name([WIDE] * 3, dates=DATES[[0, 20, 21]])).entry_date == DATES[21]
    for days in (500, 2100):
        trade = only_trade(one_name([WIDE] * 3, dates=DATES[0] + np.array([0, 1, days])))
        assert "the cds table has no row" in trade.message
        today = DATES[0] + days * ONE_DAY
        discount = discount_on(today)
        curve, _ = jc.bootstrap_hazard(jc.CDS.standard(today, "5Y", coupon=0.04), discount)
        aged = jc.CDS.standard(today, "2028-12-20", notional=-1e7).valuation(curve, discount)
        assert trade.exit_upfront == pytest.approx(float(aged.clean_upfront), abs=0.01)
    periods = jc.cds_coupon_periods(DATES[1], "2028-12-20")
    assert trade.coupons == pytest.approx(
        1e5 * (periods.end - periods.start).astype(int).sum() / 360
    )


def test_nothing_is_filled_at_a_share_price_of_an_earlier_date():
    tables = one_name([WIDE] * 4)
    result = run(tables | {"firms": tables["firms"].drop(1)})
    assert result.ledger["entry_date"][0] == DATES[2]
    assert "from an earlier date" in result.signals["message"][1]


def test_cash_dividends_go_to_whoever_holds_the_shares_the_night_before():
    tables = one_name([WIDE] * 8)
    dividends = pd.DataFrame({"name": "ACME", "date": DATES[[1, 4, 20]], "amount": [9.0, 0.5, 9.0]})
    with_them, without = only_trade(tables, dividends=dividends), only_trade(tables)
    assert with_them.carry - without.carry == pytest.approx(0.5 * without.entry_shares)
    faulty = run(tables, dividends=dividends.assign(amount=[9.0, -1.0, 9.0])).signals
    assert faulty["status"].tolist() == ["ok"] * 4 + ["bad_input"] * 4


def test_a_split_and_a_missing_hedge_are_pointed_out():
    split = one_name([WIDE] * 4, [30.0, 30.0, 15.0, 15.0], shares=[100.0, 100.0, 200.0, 200.0])
    assert "as in a split" in only_trade(split).message
    assert "no hedge" in only_trade(one_name([WIDE] * 3, debt=0.0)).message


def test_names_that_cannot_trade_keep_their_rows():
    tables = together(one_name([WIDE] * 3), one_name([WIDE] * 3, name="PRIVATE"))
    result = run(tables | {"firms": tables["firms"][:3]}, name=["ACME", "PRIVATE", "TYPO"])
    assert result.names["status"].tolist() == ["ok", "no_match", "no_match"]
    nothing = run(tables | {"firms": tables["firms"][:3]}, name="PRIVATE", fix={})
    assert nothing.ledger.empty
    assert nothing.daily["pnl"].tolist() == [0.0] * 3
    assert nothing.signals["status"].tolist() == ["no_match"] * 3


def test_quotes_from_the_model_itself_give_back_its_barrier_and_no_trade():
    prices = 30 * np.exp(np.random.default_rng(0).normal(0, 0.03, 100).cumsum())
    tables = one_name([1.0] * 100, prices)
    fit = calibrate.fit("creditgrades", **tables, rates=RATES, fix={"mean_barrier_fraction": 0.3})
    tables["cds"]["spread_bp"] = fit.quotes["model"]
    result = run(tables, fix={}, threshold=1e-4, start=DATES[5])
    assert result.ledger.empty
    assert result.signals["model_bp"][:5].isna().all()
    np.testing.assert_allclose(result.signals["mean_barrier_fraction"][5:], 0.3, rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"model": "hazard"}, "hazard gives no spread from a share price"),
        ({"exit_threshold": 0.6}, "could converge before it opens"),
        ({"tenor": "6M"}, "beyond the life of the contract"),
        ({"tenor": "4M"}, "whole number of quarters"),
        ({"cds_bid_ask": 5}, "too large for a decimal"),
        ({"stop_loss": 0}, "stop_loss: 0 is not positive"),
        ({"refit": 0.5}, "refit: 0.5 is not a whole number"),
        ({"sweep": "lookback=10,20"}, "lookback is not one of threshold"),
        ({"sweep": "threshold=1,x"}, "threshold: 'x' is not a number"),
        ({"start": "2030-01-01"}, "after the last quote"),
        ({"start": "2024-02-01", "end": "2024-01-01"}, "after the last date"),
        ({"window": 20}, "creditgrades has no use for window"),
        ({"hedge": "learned"}, "hedge: 'learned' is not one of model, empirical"),
        ({"vol": "implied"}, "no column implied_vol"),
        ({"vol_half_life": 20}, "add --vol ewma"),
        ({"vol": "ewma", "model": "kmv", "fix": {}}, "reads no equity_vol"),
        ({"vol": "ewma", "fix": {"equity_vol": 0.3}}, "reads no equity_vol"),
        ({"hold": 2}, "hold: 2 is not a whole number from 0 to 1"),
        (
            {"signal": pd.DataFrame({"date": DATES[:1], "name": "A"})},
            "no column model_bp or signal",
        ),
        ({"signal": pd.DataFrame({"date": ["x"], "name": "A", "signal": 1})}, "row 0, column date"),
        ({"workers": 0}, "workers"),
        ({"firms": None}, "needs a table of firms"),
        (
            {"credit_events": pd.DataFrame({"date": DATES[:1], "name": "ACME", "recovery": 40})},
            r"row 0, column recovery: '40' is outside \[0, 1\]",
        ),
    ],
)
def test_contradictory_terms_are_refused(terms, complaint):
    with pytest.raises(calibrate.InputError, match=complaint):
        run(one_name([WIDE] * 3) | terms)
