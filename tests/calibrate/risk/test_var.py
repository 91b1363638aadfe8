"""Value at risk against new fits to the moved quotes, NumPy's quantile and SciPy's binomial."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

import calibrate
from calibrate.risk import histories, simulation, tail
from jaxcredit import cds_maturity
from tests.calibrate.risk.desk import (
    BOOK,
    CDS,
    DATES,
    HISTORY,
    fit,
    levels,
    profits,
    ratio_on,
    rows_of,
)
from tests.market_data import TIDY, needs_market_data
from tests.regression.markets import RATE, TODAY, stack

TODAYS = CDS["spread_bp"].to_numpy()


def var(history=HISTORY, trades=BOOK, **keywords):
    return fit().var(trades, history=history, **{"days": 20, "backtest_days": 0} | keywords)


@cache
def whole():
    return var(days=200, confidence=0.975, backtest_days=150, keep="desk")


def last_profit(result):
    return result.pnl["pnl"].iloc[-1]


def test_the_figures_are_the_quantile_and_the_mean_of_the_tail():
    result = whole()
    row, pnl = result.summary.iloc[0], result.pnl["pnl"]
    assert result.pnl["date"].tolist() == pd.to_datetime(DATES[-200:]).tolist()
    assert row["var"] == pytest.approx(-np.quantile(pnl, 0.025))
    assert row["es"] == pytest.approx(-pnl.nsmallest(5).mean())
    assert row[["status", "days", "trades", "failed_trades"]].tolist() == ["ok", 200, 4, 0]
    assert "interest rates have no history, and are held at today's levels" in result.notes


def test_a_note_on_a_history_names_the_historys_own_flag():
    notes = var(HISTORY.assign(running_coupon=0.05)).notes
    assert any("add --unit history.coupon_bp=" in note for note in notes)


def test_a_part_of_a_date_counts_in_the_shortfall():
    figures = tail.var_and_shortfall(np.array([3.0, -10, 0, -4, 1]), 0.7)
    assert_allclose(figures, [3.2, (10 + 0.5 * 4) / 1.5])


def test_contributions_are_those_of_new_fits_on_the_worst_dates_and_add_up():
    result = whole()
    worst = result.pnl.nsmallest(5, "pnl")
    refitted = np.array([profits(TODAYS * ratio_on(date)) for date in worst["date"]])
    assert_allclose(worst["pnl"], refitted.sum(axis=1), rtol=1e-8)
    assert_allclose(result.contributions["es"], -refitted.mean(axis=0), rtol=1e-8)
    for table in (result.contributions, result.names):
        assert_allclose(table[["var", "es"]].sum(), result.summary[["var", "es"]].iloc[0])
    assert result.contributions["desk"].tolist() == BOOK["desk"].tolist()
    assert result.risk_map["cs01"].sum() == pytest.approx(fit().price(BOOK)["cs01"].sum())


def test_a_move_may_be_absolute_and_cover_several_dates():
    assert last_profit(var(horizon=5)) == pytest.approx(profits(TODAYS * ratio_on(TODAY, 5)).sum())
    expected = profits(TODAYS + levels()[-1] - levels()[-3]).sum()
    assert last_profit(var(horizon=2, moves="absolute")) == pytest.approx(expected)


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_backtest_uses_only_what_was_known_when_each_move_began(horizon):
    terms = {"horizon": horizon, "confidence": 0.9}
    pnl, result = var(days=90, **terms).pnl["pnl"], var(days=40, backtest_days=45, **terms)
    known = -pnl.rolling(40).quantile(0.1).shift(horizon)[-45:]
    assert_allclose(result.backtest["var"], known)
    row, count = result.summary.iloc[0], (-pnl[-45:] > known).sum()
    assert (row["exceptions"], row["expected_exceptions"]) == (count, pytest.approx(4.5))
    chance = binom.sf(count - 1, 45, 0.1) if horizon == 1 else np.nan
    assert row["exceptions_p_value"] == pytest.approx(chance, nan_ok=True)


def test_later_dates_are_never_used():
    later = HISTORY[-len(CDS) :].assign(date=pd.Timestamp("2026-06-26"), spread_bp=900.0)
    assert_allclose(var(stack(HISTORY, later)).pnl["pnl"], whole().pnl["pnl"][-20:])
    assert_allclose(var(history_end=str(DATES[-11])[:10]).pnl["pnl"], whole().pnl["pnl"][-30:-10])


def test_a_long_table_in_any_order_and_form_gives_the_same_profits(monkeypatch):
    monkeypatch.setattr(histories, "_ROWS_AT_ONCE", 100)
    monkeypatch.setattr(simulation, "_VALUES_AT_ONCE", 100)
    rows = HISTORY[-30 * len(CDS) :].sample(frac=1, random_state=0)
    ends = [str(cds_maturity(x.date(), tenor)) for x, tenor in rows[["date", "tenor"]].to_numpy()]
    by_maturity = rows.drop(columns="tenor").assign(maturity=ends, tier="SNRFOR")
    assert_allclose(var(by_maturity).pnl["pnl"], whole().pnl["pnl"][-20:])


@pytest.mark.parametrize("fault", ["absent", "text", "zero", "conflict"])
def test_a_gap_costs_its_two_dates_and_is_never_no_move(fault):
    row = rows_of("A", "5Y", DATES[-5])
    history = {
        "absent": HISTORY[~row],
        "text": HISTORY.assign(spread_bp=HISTORY["spread_bp"].astype(object).mask(row, "oops")),
        "zero": HISTORY.assign(spread_bp=HISTORY["spread_bp"].mask(row, 0.0)),
        "conflict": stack(HISTORY, HISTORY[row].assign(spread_bp=77.0)),
    }[fault]
    result = var(history)
    gaps = result.pnl[result.pnl["status"] != "ok"]
    assert gaps["date"].tolist() == pd.to_datetime(DATES[-5:-3]).tolist()
    assert gaps["pnl"].isna().all()
    assert gaps["message"].str.endswith("of A 5Y").all()
    assert "2 of 20 dates are left out" in result.summary["message"].item()
    quote = result.coverage.query("gaps > 0").squeeze()
    assert quote[["name", "tenor", "days", "gaps"]].tolist() == ["A", "5Y", 18, 2]
    assert {"text": "'oops'", "conflict": "two values"}.get(fault, "") in quote["message"]


def test_a_gap_in_a_quote_that_no_trade_needs_costs_nothing():
    assert_allclose(var(HISTORY[~rows_of("B", "10Y")]).pnl["pnl"], whole().pnl["pnl"][-20:])


def test_a_hole_in_the_whole_history_is_not_one_move():
    result = var(HISTORY[~HISTORY["date"].isin(DATES[-15:-3])])
    assert result.pnl["status"].tolist() == ["ok"] * 17 + ["gap", "ok", "ok"]


def test_a_name_without_a_history_is_left_out_and_counted():
    unknown = BOOK[:1].assign(id="x", name="NOBODY")
    result = var(HISTORY[~rows_of("B")], stack(BOOK, unknown))
    rows = result.contributions
    assert rows["status"].tolist() == ["ok", "ok", "no_history", "ok", "no_match"]
    assert "history table has no history of B 1Y" in rows["message"][2]
    assert np.isnan(rows["var"][2])
    assert "2 of 5 trades are left out" in result.summary["message"].item()
    assert last_profit(result) == pytest.approx(profits(TODAYS * ratio_on(TODAY))[[0, 1, 3]].sum())

    matured = stack(BOOK, BOOK[:1].assign(id="old", maturity="2020-06-20"))
    nothing = var(HISTORY.assign(name="Z" + HISTORY["name"]), matured).summary.iloc[0]
    assert (nothing["status"], np.isnan(nothing["var"])) == ("no_history", True)


def test_a_proxy_is_the_next_shorter_tenor_or_else_the_other_names():
    result = var(HISTORY[~rows_of("B") & ~rows_of("A", "10Y")], gaps="proxy")
    a, _, c = ratios = ratio_on(TODAY).reshape(3, 4)
    ratios[1] = np.append(np.sqrt(a * c)[:3], c[3])
    ratios[0, 3] = a[2]
    assert last_profit(result) == pytest.approx(profits(TODAYS * ratios.ravel()).sum())
    assert result.contributions["message"].str.contains("proxy").tolist() == [1, 0, 1, 0]


def test_a_move_that_makes_a_curve_inconsistent_is_floored_and_flagged():
    row = rows_of("C", "5Y", DATES[-1])
    result = var(HISTORY.assign(spread_bp=HISTORY["spread_bp"].mask(row, 5.0)))
    assert result.pnl["floored_trades"].tolist() == [0] * 19 + [1]
    assert "floored" in result.pnl["message"].iloc[-1]
    assert result.summary["days"].item() == 20


def test_a_date_on_which_a_trade_has_no_value_is_not_summed_without_it():
    row = rows_of("C", "5Y", DATES[-1])
    last = var(HISTORY.assign(spread_bp=HISTORY["spread_bp"].mask(row, 9e4))).pnl.iloc[-1]
    assert (last["status"], np.isnan(last["pnl"])) == ("no_solution", True)
    assert "trade c5" in last["message"]


def test_a_history_that_was_filled_forward_is_called_stale():
    is_filled = rows_of("B", "3Y", DATES[-15:])
    result = var(HISTORY.assign(spread_bp=HISTORY["spread_bp"].mask(is_filled, 180.0)))
    assert result.contributions["message"].str.contains("B 3Y is unch").tolist() == [0, 0, 1, 0]
    assert any("may be understated: B 3Y" in note for note in result.notes)
    assert not any("stale" in note for note in whole().notes)


def test_a_change_of_coupon_is_no_move_of_an_upfront():
    today = CDS[:4].drop(columns="spread_bp").assign(upfront=[0, 0.01, 0.03, 0.08], coupon_bp=100)
    before = today.assign(upfront=[-0.04, -0.1, -0.15, -0.22], coupon_bp=500)
    tables = before, today.assign(upfront=today["upfront"] - 0.001), today, today
    history = stack(*(each.assign(date=x) for each, x in zip(tables, DATES[-4:], strict=True)))

    def on(quotes):
        return calibrate.fit("hazard", cds=quotes, rate=RATE)

    pnl = on(today).var(BOOK[1:2], history).pnl
    assert pnl["status"].tolist() == ["gap", "ok", "ok"]
    assert pnl["pnl"][1] == pytest.approx(-1e7 * 0.001, rel=1e-3)
    other = on(before).var(BOOK[1:2], history[4:]).contributions["message"].item()
    assert "1Y at a coupon of 500 bp, only of 1Y at a coupon of 100 bp" in other


def test_each_bond_moves_by_its_own_history_beside_another_of_its_maturity():
    maturities = ["2028-03-01", "2031-03-01", "2031-03-01"]
    bonds = pd.DataFrame({"maturity": maturities, "coupon": [0.04, 0.05, 0.07]})
    bonds = bonds.assign(date=DATES[-1], name="A", price=[100.5, 103.0, 111.3])
    ratios = np.array([1.001, 0.995, 0.996])
    history = stack(bonds.assign(date=DATES[-2], price=bonds["price"] / ratios), bonds)
    today, moved = (
        calibrate.fit("hazard", bonds=bonds.assign(price=bonds["price"] * x), rate=RATE)
        for x in (1, ratios)
    )
    expected = (moved.price(BOOK[1:2])["pv"] - today.price(BOOK[1:2])["pv"]).item()
    assert last_profit(today.var(BOOK[1:2], bond_history=history)) == pytest.approx(expected)
    assert "give bond_history" in today.var(BOOK[1:2], HISTORY).contributions["message"].item()


def test_currencies_are_never_added_unless_converted_and_then_their_rate_may_move():
    in_euros = CDS.assign(currency=np.where(CDS["name"] == "C", "EUR", "USD"))
    both = calibrate.fit("hazard", cds=in_euros, rate=RATE)
    each = profits(TODAYS * ratio_on(TODAY))
    apart = both.var(BOOK, HISTORY, days=1, backtest_days=0)
    assert apart.summary["currency"].tolist() == ["USD", "EUR"]
    assert_allclose(apart.summary["var"], [-each[:3].sum(), -each[3]])
    with pytest.raises(calibrate.InputError, match="needs one currency"):
        both.reverse_stress(BOOK, loss=1e5, history=HISTORY)

    fx = pd.DataFrame({"date": DATES[-2:], "currency": "EUR", "rate": [1.0, 1.1]})
    joined = both.var(BOOK, HISTORY, fx=fx, reporting_currency="USD", fx_history=fx)
    euros = fit().price(BOOK)["pv"][3]
    assert last_profit(joined) == pytest.approx(
        each[:3].sum() + 1.21 * (euros + each[3]) - 1.1 * euros
    )


def test_a_history_without_currencies_that_moves_two_curves_of_a_name_is_noted():
    quotes = stack(CDS[:4].assign(currency="USD"), CDS[:4].assign(currency="EUR"))
    book = BOOK[:2].assign(currency=["USD", "EUR"])
    result = calibrate.fit("hazard", cds=quotes, rate=RATE).var(book, HISTORY, days=1)
    assert_allclose(result.summary["var"], -profits(TODAYS * ratio_on(TODAY))[:2])
    assert any("one series for some different quotes" in note for note in result.notes)


def test_rates_move_by_their_changes():
    tenors = ["1Y", "3Y", "5Y", "10Y"]
    rates = [pd.DataFrame({"date": date, "tenor": tenors}) for date in DATES[-2:]]
    rates = stack(rates[0].assign(zero_rate=0.02), rates[1].assign(zero_rate=RATE))
    on_curve = calibrate.fit("hazard", cds=CDS, rates=rates)
    expected = profits(TODAYS * ratio_on(TODAY), rate=RATE + 0.01).sum()
    assert last_profit(on_curve.var(BOOK, HISTORY, rate_history=rates)) == pytest.approx(expected)
    assert last_profit(var(rate_history=rates)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"confidence": 99}, "99% is 0.99"),
        ({"days": 0}, "days: 0 is not a whole number"),
        ({"moves": "log"}, "not one of relative, absolute"),
        ({"gaps": "zero"}, "not one of skip, proxy"),
        ({"hold_basis": "no"}, "neither True nor False"),
        ({"history": None}, "give a table of past CDS quotes"),
        ({"history": CDS}, "one move needs 2"),
        ({"history": HISTORY.drop(columns="name")}, "--column history.name="),
        ({"history_end": "2030-01-01"}, "after the valuation date"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(calibrate.InputError, match=message):
        var(**keywords)


@needs_market_data
@pytest.mark.slow
def test_a_curve_trade_on_ten_banks_has_the_reported_risk():
    history = pd.read_csv(TIDY / "cds_banks_2008-2015.csv").query("'2011' < date < '2013'")
    rates = TIDY / "rates_usd_2003-2020.csv"
    banks = calibrate.fit("hazard", cds=history, rates=rates, date="2012-12-31")
    short = pd.DataFrame({"name": history["name"].unique(), "notional": 1e7, "coupon_bp": 100})
    short = short.assign(id=short["name"], maturity="5Y", side="sell")
    long = short.assign(id=short["id"] + " 10Y", maturity="10Y", side="buy")
    long["notional"] *= -banks.price(short)["cs01"] / banks.price(long)["cs01"]
    result = banks.var(stack(short, long), history=history)
    assert result.summary["var"].item() == pytest.approx(121_575, rel=2e-3)
