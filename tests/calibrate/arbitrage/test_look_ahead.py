"""What a backtest may know, and what it may earn."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from benchmarks.quantlib_marks import mark_differences, quantlib_marks
from tests.calibrate.arbitrage.tables import rate_table

pytestmark = pytest.mark.usefixtures("compiled_alike")

PARTS = ["credit", "equity", "carry", "costs"]
RULES = {"threshold": 0.25, "stop_loss": 0.03, "rebalance": 5}


@pytest.fixture(scope="module")
def tables():
    """Estimated volatilities, dividends, a gap, a late start, an early end and two defaults."""
    cds, firms, _ = calibrate.synthetic_history(8, 1100, mispricing=0.25, seed=4)
    dates, name = cds["date"], cds["name"].str[-1]
    left_out = (name == "0") & dates.between("2013-03-01", "2013-11-15")
    left_out |= ((name == "1") & (dates < "2013-06-01")) | ((name == "2") & (dates > "2014-05-06"))
    events = {"date": ["2013-08-14", "2014-10-04"], "name": ["SYNTH0003", "SYNTH0004"]}
    level = 0.02 + 0.01 * np.sin(np.arange(dates.nunique()) / 100)
    return {
        "cds": cds[~left_out].assign(bid_bp=np.nan, ask_bp=np.nan),
        "firms": firms.drop(columns="equity_vol").assign(dividend_yield=0.02),
        "rates": rate_table(dates, level, slope=0.004),
        "credit_events": pd.DataFrame(events | {"recovery": 0.3}).astype({"date": "M8[s]"}),
    }


@pytest.fixture(scope="module")
def whole(tables):
    return calibrate.backtest(**tables, **RULES)


def assert_same_until(date, result, whole):
    ours, theirs = (each.daily[each.daily["date"] <= date] for each in (result, whole))
    assert (theirs["pnl"] != 0).sum() > 100
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_the_history_has_every_kind_of_exit(whole):
    reasons = {"convergence", "time_limit", "stop", "default", "end_of_data", "series_ended"}
    assert set(whole.ledger["exit_reason"]) == reasons
    assert (whole.signals["status"] == "ok").all()


@pytest.mark.parametrize(
    "date", ["2012-12-19", "2013-08-13", "2013-10-01", "2014-05-06", "2015-12-21"]
)
def test_cutting_off_later_data_changes_no_day_not_even_the_last(tables, whole, date):
    cut = {kind: table[table["date"] <= date] for kind, table in tables.items()}
    for result in (
        calibrate.backtest(**cut, **RULES),
        calibrate.backtest(**tables, end=date, **RULES),
    ):
        assert result.daily["date"].max() == pd.Timestamp(date)
        assert_same_until(date, result, whole)
        assert result.ledger["pnl"].sum() == pytest.approx(result.daily["pnl"].sum(), abs=1e-6)


@pytest.mark.parametrize("date", ["2013-01-15", "2014-06-20"])
def test_changing_later_data_changes_no_earlier_day(tables, whole, date):
    random = np.random.default_rng(0)
    changed = {kind: table.copy() for kind, table in tables.items()}
    scaled = {"cds": ["spread_bp"], "firms": ["price", "debt", "dividend_yield"]}
    for kind, columns in (scaled | {"rates": ["zero_rate"], "credit_events": ["recovery"]}).items():
        later = changed[kind]["date"] > date
        changed[kind].loc[later, columns] *= random.uniform(0.7, 1.3, (later.sum(), len(columns)))
    cds = changed["cds"]
    later = cds["date"] > date
    cds.loc[later, ["bid_bp", "ask_bp"]] = np.outer(cds["spread_bp"][later], [0.8, 1.2])
    cds.loc[later & (random.random(len(cds)) < 0.02), "spread_bp"] = -1.0
    changed["cds"] = cds[~(later & (cds["name"] == "SYNTH0005"))].sample(frac=1, random_state=0)
    next_day = pd.DataFrame(
        {"date": [pd.Timestamp(date) + pd.Timedelta(days=1)], "name": "SYNTH0006"}
    )
    changed["credit_events"] = pd.concat([changed["credit_events"], next_day])

    result = calibrate.backtest(**changed, **RULES)
    ours, theirs = (each.daily.set_index("date")["pnl"] for each in (result, whole))
    # Shuffled rows are summed in another order.
    np.testing.assert_allclose(ours[:date], theirs[:date], rtol=0, atol=1e-6)
    assert abs(ours.sum() - theirs.sum()) > 1e5


@pytest.mark.parametrize("date", ["2013-01-15", "2014-06-20"])
def test_no_later_data_reaches_a_learned_hedge_a_weighted_volatility_or_a_held_trade(tables, date):
    terms = RULES | {"hedge": "empirical", "vol": "ewma", "hold": True}
    random, changed = np.random.default_rng(0), dict(tables)
    for kind, column in (("cds", "spread_bp"), ("firms", "price")):
        table = tables[kind]
        factors = np.where(table["date"] > date, random.uniform(0.7, 1.3, len(table)), 1.0)
        changed[kind] = table.assign(**{column: table[column] * factors})
    whole, moved, cut = (
        calibrate.backtest(**each, **terms) for each in (tables, changed, tables | {"end": date})
    )
    for result in (moved, cut):
        assert_same_until(date, result, whole)
        ours, theirs = (x.signals[x.signals["date"] <= date] for x in (result, whole))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert not moved.signals["elasticity"].equals(whole.signals["elasticity"])


def test_a_signal_never_uses_the_quote_that_it_judges(tables, whole):
    fitted = whole.signals[whole.signals["name"] == "SYNTH0005"].set_index("date")
    refits = fitted.index[fitted["mean_barrier_fraction"].diff().abs() > 0]
    cds = tables["cds"].copy()
    cds.loc[cds["date"] == refits[2], "spread_bp"] *= 3
    signals = calibrate.backtest(**tables | {"cds": cds}, **RULES).signals
    moved = signals[signals["name"] == "SYNTH0005"].set_index("date")
    assert moved["market_bp"][refits[2]] == 3 * fitted["market_bp"][refits[2]]
    assert moved["model_bp"][: refits[3]][:-1].equals(fitted["model_bp"][: refits[3]][:-1])


def test_every_table_adds_up(whole):
    total = whole.daily["pnl"].sum()
    for table in (whole.ledger, whole.daily, whole.names, whole.summary):
        np.testing.assert_allclose(table[PARTS].sum(axis=1), table["pnl"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(table[PARTS].sum(), whole.daily[PARTS].sum(), rtol=0, atol=1e-5)
    pnl, run = whole.daily["pnl"], whole.summary.iloc[0]
    wealth = pd.concat([pd.Series([0.0]), pnl.cumsum()])
    assert run["pnl"] == pytest.approx(total)
    assert run["sharpe"] == pytest.approx(pnl.mean() / pnl.std() * 252**0.5)
    assert run["skew"] == pytest.approx(((pnl - pnl.mean()) ** 3).mean() / pnl.std(ddof=0) ** 3)
    assert run["max_drawdown"] == pytest.approx((wealth.cummax() - wealth).max())
    assert run["win_rate"] == (whole.ledger["pnl"] > 0).mean()
    assert run["trades"] == len(whole.ledger)


def test_marks_agree_with_quantlib_on_every_day(tables, whole):
    marks = quantlib_marks(whole.ledger, tables["cds"], tables["rates"])
    differences = np.abs(np.concatenate(mark_differences(whole, marks)))
    # QuantLib departs from the standard model for a Saturday maturity and on a coupon's eve.
    assert len(marks) > 3000
    assert np.quantile(differences, 0.75) < 0.01
    assert differences.max() < 2


def test_a_sweep_gives_what_each_run_gives_alone(tables, whole):
    sweep = {"threshold": [0.25, 0.6, 1.0], "max_holding": [30, 400], "rebalance": [0, 5]}
    summary = calibrate.backtest(**tables, **RULES, sweep=sweep).summary.drop(columns="run")
    assert len(summary) == 13
    assert summary["pnl"][1:].nunique() == 12
    pd.testing.assert_frame_equal(summary[:1], whole.summary.drop(columns="run"), rtol=1e-9)
    for row in (3, 10):
        alone = calibrate.backtest(**tables, **RULES | {k: summary[k][row] for k in sweep}).summary
        pd.testing.assert_series_equal(
            summary.loc[row], alone.drop(columns="run").loc[0], check_names=False, rtol=1e-9
        )


def profit_before_costs(mispricing):
    """In standard errors, over independent names."""
    history = calibrate.synthetic_history(96, 750, mispricing=mispricing, seed=1)
    rates = rate_table(history.cds["date"], 0.03)
    result = calibrate.backtest(**history._asdict(), rates=rates, threshold=0.25)
    assert len(result.ledger) > 400
    assert (result.ledger["costs"] < 0).all()
    gross = result.names["pnl"] - result.names["costs"]
    return gross.mean() / gross.sem()


def test_data_without_mispricing_earn_nothing_before_costs():
    assert abs(profit_before_costs(0.0)) < 2.5


def test_planted_mispricing_earns_something():
    assert profit_before_costs(0.2) > 5
