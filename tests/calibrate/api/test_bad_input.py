import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibrate
from tests.calibrate.samples import TODAY, bonds, book, curve, firm, stack, zero_rates


def with_cell(table, row, column, value):
    table = table.astype(object)
    table.loc[row, column] = value
    return table


def assert_fails_alone(frame, row, status, *words):
    assert frame["status"].tolist() == [status if k == row else "ok" for k in range(len(frame))]
    assert frame.select_dtypes("number").iloc[row].isna().all()
    for word in words:
        assert word in frame["message"][row]


@pytest.mark.parametrize(
    ("column", "value", "status", "cause"),
    [
        ("spread_bp", "abc", "bad_input", "'abc' is not a number"),
        ("spread_bp", "", "bad_input", "has no number"),
        ("spread_bp", "inf", "bad_input", "is not a number"),
        ("spread_bp", -5, "bad_input", "is negative"),
        ("spread_bp", 1e9, "no_solution", "the highest feasible"),
        ("recovery", 1, "bad_input", "outside [0, 1)"),
        ("recovery", 40, "bad_input", "outside [0, 1)"),
        ("recovery", -0.1, "bad_input", "outside [0, 1)"),
        ("recovery", 0.25, "conflict", "conflicts with 0.4"),
        ("tenor", "soon", "bad_input", "tenor such as 5Y"),
        ("tenor", "2M", "bad_input", "whole number of quarters"),
        ("tenor", "2020-06-20", "bad_input", "does not end after"),
        ("tenor", "500Y", "bad_input", "over 100 years"),
        ("quote_type", "mid", "bad_input", "is not one of par, quoted"),
    ],
)
def test_a_bad_quote_fails_its_curve_and_names_the_cell(tmp_path, column, value, status, cause):
    path = tmp_path / "quotes.csv"
    with_cell(stack(curve("BAD"), curve()).assign(recovery=0.4), 2, column, value).to_csv(
        path, index=False
    )
    fit = calibrate.fit("hazard", cds=path, rate=0.03)
    assert_fails_alone(fit.parameters, 0, status, f"{path}, row 4, column {column}", cause)
    assert fit.quotes["status"].tolist() == [status] * 4 + ["ok"] * 4
    assert_fails_alone(fit.price(book({"name": "BAD"}, {})), 0, status, cause)


@pytest.mark.parametrize(
    ("column", "value", "warning"),
    [("name", "Acme.", "ACME and Acme. count as different"), ("date", "soon", "no readable date")],
)
def test_a_curve_that_may_have_lost_a_quote_says_so(column, value, warning):
    result = calibrate.fit("hazard", cds=with_cell(curve(), 2, column, value), rate=0.03).parameters
    assert result["status"][0] == "ok"
    assert warning in result["message"][0]


@pytest.mark.parametrize(
    ("quotes", "trade", "warning"),
    [
        ({"maturity": [None, None, "2032-06-20", None]}, {}, "not the standard one for the tenor"),
        ({"bid_bp": 200.0, "ask_bp": 210.0}, {}, "outside its bid and ask"),
        ({}, {"tier": "SUBLT2"}, "no tier to check"),
    ],
)
def test_an_input_that_is_overruled_is_mentioned(quotes, trade, warning):
    value = calibrate.fit("hazard", cds=curve(**quotes), rate=0.03).price(book(trade)).iloc[0]
    assert value["status"] == "ok"
    assert warning in value["message"]


def test_duplicates_fail_only_if_they_conflict():
    clash = curve("BAD", [130.0, 135.0], ["5Y", "60M"])
    fit = calibrate.fit("hazard", cds=stack(clash, curve(), curve()), rate=0.03)
    assert_fails_alone(fit.parameters, 0, "conflict", "row 1", "row 0", "135.0", "130.0")
    assert "repeats an earlier row" in fit.parameters["message"][1]
    once = calibrate.fit("hazard", cds=curve(), rate=0.03).quotes["hazard"].tolist()
    assert fit.quotes["hazard"][2:].tolist() == once * 2


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"name": "NOBODY"}, "no_match", "column name: 'NOBODY' is not in the fit"),
        ({"name": "acme"}, "no_match", "'acme' is not in the fit; 'ACME' is"),
        ({"side": "long"}, "bad_input", "column side"),
        ({"side": None}, "bad_input", "column side"),
        ({"notional": -1.0}, "bad_input", "column notional"),
        ({"notional": "ten"}, "bad_input", "column notional"),
        ({"coupon_bp": None}, "bad_input", "column coupon_bp"),
        ({"maturity": "2031-02-30"}, "bad_input", "not a day of the calendar"),
        ({"maturity": "03/04/2031"}, "bad_input", "the day or the month"),
        ({"type": "swaption"}, "bad_input", "column type"),
        ({"recovery": 0.2}, "unsupported", "0.2 is not the recovery of the curve"),
        ({"id": None}, "bad_input", "column id"),
    ],
)
def test_a_bad_trade_fails_alone(change, status, cause):
    values = calibrate.fit("hazard", cds=curve(), rate=0.03).price(book({}, change, {}))
    assert_fails_alone(values, 1, status, "trades table, row 1", cause)


def test_trades_that_share_an_id_must_agree():
    trades = book({"id": "A"}, {"id": "A", "notional": 5.0}, {})
    values = calibrate.fit("hazard", cds=curve(), rate=0.03).price(trades)
    assert values["status"].tolist() == ["conflict", "conflict", "ok"]


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("price", 0),
        ("shares", -1),
        ("debt", -1),
        ("debt", None),
        ("equity_vol", 40),
        ("horizon", 0),
        ("date", "never"),
    ],
)
@pytest.mark.parametrize("model", ["merton", "creditgrades"])
def test_a_bad_firm_fails_alone(model, column, value):
    firms = with_cell(stack(firm(), firm("BAD")), 1, column, value)
    parameters = calibrate.fit(model, firms=firms, rate=0.03).parameters
    assert_fails_alone(parameters, 1, "bad_input", f"firms table, row 1, column {column}")


@pytest.mark.parametrize("model", ["hazard", "merton", "creditgrades", "kmv", "capital-structure"])
def test_a_run_in_which_everything_fails_still_gives_its_tables(model, tmp_path):
    options = firm(price=-1.0).assign(expiry="2027-01-15", strike=30, type="put", spot=30)
    tables = {"cds": curve(spreads=-1.0), "firms": firm(price=-1.0), "options": options}
    fit = calibrate.fit(model, bonds=bonds(["2030-01-01"], [-1.0]), rates=zero_rates(), **tables)
    fit.save(tmp_path / "fit.json")
    for result in (fit, calibrate.load(tmp_path / "fit.json")):
        for frame in (result.parameters, result.quotes, result.price(book())):
            assert set(frame["status"]) == {"bad_input"}


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"cds": curve().drop(columns="tenor")}, "cds table: no column tenor or maturity"),
        ({"cds": curve().iloc[:0]}, "no rows"),
        ({"cds": "absent.csv"}, "absent.csv: cannot be read"),
        ({"cds": [1, 2]}, "DataFrame or a path"),
        ({"cds": None}, "needs a table of cds or bonds; add --cds FILE or --bonds FILE"),
        ({"rate": None}, "either a table of rates or one flat rate: --rates FILE or --rate X$"),
        ({"rates": zero_rates()}, "either a table of rates or one flat rate.*not both"),
        ({"name": "NOBODY"}, "none is named 'NOBODY'"),
        ({"rate": 3}, "3% is 0.03"),
        ({"rate": float("nan")}, "not a finite number"),
        ({"recovery": 1.0}, "outside"),
        ({"fix": {"recovery": -1}}, "outside"),
        ({"fix": {"vol": 1}}, "no parameter vol"),
        ({"fix": ["recovery"]}, "NAME=VALUE"),
        ({"free": "recovery"}, "nothing to free"),
        ({"date": "2020-01-01"}, "from 2026-06-15 to 2026-06-15"),
        ({"start": "spring"}, "start: 'spring' is not a date"),
        ({"holidays": ["2026-13-01"]}, "holidays table, row 0, column date"),
        ({"model": "vasicek"}, "choose from .*hazard"),
        ({"model": "merton", "firms": firm(), "fix": {"horizon": -1}}, "horizon must be"),
        ({"model": "merton", "firms": firm(), "free": "horizon", "cds": None}, "needs cds quotes"),
        ({"model": "merton", "firms": firm(), "bounds": {"horizon": (1, 2)}}, "is not fitted"),
        ({"model": "creditgrades", "firms": firm(), "free": "barrier"}, "it has mean_barrier"),
    ],
)
def test_input_that_is_refused_whole(inputs, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        calibrate.fit(**{"model": "hazard", "cds": curve(), "rate": 0.03} | inputs)


CELLS = st.one_of(
    st.none(),
    st.floats(),
    st.integers(-(10**30), 10**30),
    st.text("0123456789.,-+eE%YMbp /", max_size=10),
    st.sampled_from([True, pd.NaT, pd.NA, pd.Timestamp(TODAY), "0", "1e999", "0M", "NA"]),
)


@given(st.sampled_from(["cds", "rates", "trades"]), st.integers(0, 5), CELLS)
def test_no_cell_crashes_a_run_or_leaves_a_nan_marked_ok(kind, column, cell):
    tables = {"cds": curve(recovery=0.4), "rates": zero_rates(), "trades": book({}, {})}
    names = tables[kind].columns
    tables[kind] = with_cell(tables[kind], 1, names[column % len(names)], cell)
    try:
        fit = calibrate.fit("hazard", cds=tables["cds"], rates=tables["rates"])
    except calibrate.InputError:
        assert (kind, names[column % len(names)]) == ("rates", "date")
        return
    for frame in (fit.parameters, fit.quotes, fit.price(tables["trades"])):
        ok = frame["status"] == "ok"
        assert np.isfinite(frame[ok].select_dtypes("float")).all(axis=None)
        assert (frame["message"][~ok] != "").all()


def test_selecting_a_name_that_is_not_there_says_where_the_names_are():
    with pytest.raises(calibrate.InputError, match=r"0 curves of 'NOBODY'.*fit\.parameters lists"):
        calibrate.fit("hazard", cds=curve(), rate=0.03).select("NOBODY")
