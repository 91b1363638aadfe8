"""Cells that can be read, but perhaps not as they were meant, never pass without a word."""

import datetime

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate import InputError, TableSource
from calibrate.book.trades import read_book
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.firms import read_firms
from calibrate.tables.rates import read_rates
from calibrate.tables.scenarios import read_scenarios
from calibrate.tables.transitions import read_transitions
from tests.calibrate.samples import curve, stack
from tests.calibrate.tables.test_reading import CLEAN, ROWS, saved, workbook


def bonds(coupons, price=98.0):
    terms = {"date": "2026-06-15", "name": "F", "maturity": "2030-01-15", "price": price}
    return pd.DataFrame(terms | {"coupon": coupons})


def test_small_coupons_in_a_column_of_percents_are_not_taken_for_decimals():
    table = bonds([2.625, 3.0, 8.25, 4.5, 0.25, 0.01, 0.0])
    status = read_bonds(table).status
    assert status.ok.tolist() == [False] * 5 + [True] * 2
    assert all("--unit bonds.coupon=percent" in message for message in status.message[:6])
    told = read_bonds(TableSource(table, unit={"coupon": "percent"}))
    assert told["coupon"].tolist() == [0.02625, 0.03, 0.0825, 0.045, 0.0025, 0.0001, 0.0]
    assert set(told.status.message) == {""}


def test_one_mistake_spoils_no_other_row_and_an_unusual_decimal_gets_a_warning():
    status = read_bonds(bonds([5.0, 0.12, 0.05, 0.5, "40%"])).status
    assert status.ok.tolist() == [False] + [True] * 4
    assert status.message[[1, 2, 4]].tolist() == [""] * 3
    assert "0.5 is read as 50%" in status.message[3]
    rates = pd.DataFrame({"date": "2020-03-27", "tenor": ["1Y", "5Y"], "zero_rate": [0.24, 0.49]})
    assert "0.49 is read as 49%" in read_rates(rates).notes[0]


def quotes(**columns):
    return pd.DataFrame({"date": "2026-06-15", "name": "F", "tenor": "5Y"} | columns)


@pytest.mark.parametrize(("cell", "unit"), [(0.00605, "decimal"), (0.605, "percent")])
def test_a_tiny_spread_is_used_as_given_and_its_hint_gives_the_right_one(cell, unit):
    table = read_cds(given := quotes(spread_bp=[cell]))
    assert (table["market"].tolist(), table.status.ok.tolist()) == ([cell], [True])
    assert (
        f"write 60.5, or for a whole column add --unit cds.spread={unit}" in table.status.message[0]
    )
    told = read_cds(TableSource(given, unit={"spread": unit}))
    assert (told["market"].tolist(), told.status.message.tolist()) == ([60.5], [""])


def test_only_a_coupon_that_is_used_and_names_no_unit_is_doubted():
    given = quotes(upfront=[0.02] * 4, coupon_bp=[1, "1bp", 0, 25])
    assert ["write 100," in text for text in read_cds(given).status.message] == [True] + [False] * 3
    assert read_cds(quotes(spread_bp=[60], coupon_bp=1)).status.message.tolist() == [""]


def test_the_unit_of_a_bonds_coupon_leaves_a_swaps_alone():
    terms = {"id": ["B", "S"], "name": "F", "type": ["bond", "cds"], "maturity": "5Y"}
    terms |= {"notional": 1e6, "side": "buy", "coupon": [5, None], "coupon_bp": [None, 100]}
    source = TableSource(pd.DataFrame(terms), unit={"coupon": "percent"})
    trades = read_book(source, np.datetime64("2026-06-15")).trades
    assert (trades["coupon"][0], trades["coupon_bp"][1]) == (0.05, 100)


def test_a_bond_may_be_priced_in_percent_of_par():
    assert read_bonds(bonds([0.05], "98.5%"))["market"].tolist() == [98.5]


def test_dates_that_a_spreadsheet_half_converted_fail(tmp_path):
    # 11, 12 and 13 June, day first, as an American spreadsheet takes them.
    dates = [datetime.date(2026, 11, 6), datetime.date(2026, 12, 6), "13/06/2026"]

    def read(dates):
        rows = [[date, "F", "5Y", 90, 0.4] for date in dates]
        return read_cds(saved(tmp_path, workbook(Quotes=[ROWS[0], *rows]))).status

    assert read(dates).ok.tolist() == [False, False, True]
    assert "day and month swapped" in read(dates).message[0]
    assert read([*dates, "10/06/2026"]).ok.all()


@pytest.mark.parametrize("header", ["recovry", "Recovery (assumed)"])
def test_a_header_that_nearly_names_an_optional_column_is_pointed_out(tmp_path, header):
    path = saved(tmp_path, CLEAN.replace("recovery", header))
    (note,) = read_cds(path).notes
    assert f"--column 'cds.recovery={header}'" in note
    told = read_cds(TableSource(path, column={"recovery": header}))
    assert (told["recovery"].tolist(), told.notes) == ([0.35, 0.35], [])


def test_a_trade_with_a_misspelt_term_says_so_itself():
    terms = {"id": ["B"], "name": "F", "type": "bond", "maturity": "5Y", "notional": 1e6}
    trades = pd.DataFrame(terms | {"side": "buy", "coupon": 0.05, "frequancy": 1, "desk": "X"})
    (message,) = read_book(trades, np.datetime64("2026-06-15")).trades.status.message
    assert "frequancy is not used; if it is frequency" in message
    assert "desk" not in message


@pytest.mark.parametrize("header", ["horizon", "Tenor (years)", "Horizon (years)"])
def test_a_matrix_keeps_its_horizon_under_any_header(header):
    matrix = pd.DataFrame({"from": "A", "to": ["A", "D"], "probability": [0.9, 0.1], header: 5})
    assert read_transitions(matrix).period == 5
    with pytest.raises(InputError, match="cannot be given in months"):
        read_transitions(matrix.rename(columns={header: "Horizon (months)"}))


@pytest.mark.parametrize("order", ["name", "tenor"])
def test_a_quote_without_a_name_warns_the_trades_of_the_curve_that_may_lack_it(order):
    names = stack(*(curve(name) for name in "ABCDE")).sort_values(order, kind="stable")
    names.loc[(names["name"] == "B") & (names["tenor"] == "3Y"), "name"] = ""
    trades = {"id": ["B", "E"], "name": ["B", "E"], "maturity": "5Y", "coupon_bp": 100}
    trades = pd.DataFrame(trades | {"notional": 1e7, "side": "buy"})
    values = calibrate.fit("hazard", cds=names, rate=0.03).price(trades)
    assert values["status"].tolist() == ["ok", "ok"]
    assert ["has no name" in text for text in values["message"]] == [True, False]


def firms(**columns):
    terms = {"date": "2026-06-15", "name": "F", "price": 12, "shares": 4e9, "debt": 1.5e11}
    return pd.DataFrame(terms | {"equity_vol": [0.3]} | columns)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"debt": 150_000}, "it may be in thousands or millions"),
        ({"shares": 4_000}, "shares may be in thousands or millions"),
        ({"equity_vol": [8]}, "8 is read as 800%"),
    ],
)
def test_a_firm_in_mixed_units_is_used_as_given_with_a_warning(columns, warning):
    status = read_firms(firms(**columns)).status
    assert (status.ok[0], warning in status.message[0]) == (True, True)
    assert (
        read_firms(firms()).status.message[0] == read_firms(firms(debt=0)).status.message[0] == ""
    )


def test_a_shock_that_is_absurd_for_its_unit_gets_a_note():
    shocks = {
        "scenario": list("abc"),
        "share_move": [20, 0.2, None],
        "rate_shift_bp": [0, 1, -0.01],
    }
    table = read_scenarios(pd.DataFrame(shocks))
    assert table["share_move"][0] == 20
    first, second = table.notes
    assert "20 is read as 2000%; for a column in percent" in first
    assert "if its unit is decimal, write -100" in second


@pytest.mark.parametrize("ratio", [10, 1.5, 1 / 8])
def test_a_split_leaves_the_estimated_volatility_alone(ratio):
    price = 50 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.018, 60)))
    history = {"date": pd.bdate_range("2026-01-05", periods=60), "equity_vol": None}
    factor = np.where(np.arange(60) < 40, 1, ratio)
    table = read_firms(firms(price=price / factor, shares=1e9 * factor, **history))
    expected = np.diff(np.log(price)).std(ddof=1) * np.sqrt(252)
    assert table["equity_vol"][-1] == pytest.approx(expected)
    assert table["price"][0] == price[0]
    assert f"split of F on 2026-03-02, {ratio:g} shares for 1" in table.notes[0]
    issue = read_firms(firms(price=price, shares=1e9 * factor, **history))
    assert (issue["equity_vol"][-1], issue.notes) == (pytest.approx(expected), [])


@pytest.mark.parametrize("separator", ["\t", "|", ";"])
def test_an_amount_needs_proof_of_its_decimal_mark(tmp_path, separator):
    def read(*cells, **options):
        lines = ["date name price shares debt", " ".join(["2026-06-15", "F", *cells])]
        path = saved(tmp_path, "\n".join(lines).replace(" ", separator))
        return read_firms(TableSource(path, **options))

    assert "--decimal-mark" in read("12", "100", "500.000").status.message[0]
    assert read("12", "100", "500.000", decimal_mark=",")["debt"][0] == 500_000
    assert read("12.5", "100", "500.000")["debt"][0] == 500
    assert read("12", "1.000.000", "500.000")["debt"][0] == 500_000


def test_only_an_amount_may_end_in_a_size():
    table = read_firms(firms(shares="4,000mm", debt="$0.15 bn"))
    assert (table["shares"][0], table["debt"][0]) == (4e9, 1.5e8)
    assert "'5m' is not a number" in read_firms(firms(price="5m")).status.message[0]


QUOTES = {"date": "2026-06-15", "name": "F", "tenor": ["1Y", "3Y", "5Y"]}


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"spread_bp": [0.15, 0.6, 0.9]}, "write 15, or for a whole column add --unit"),
        ({"spread_bp": [0.25, 0.15, 0.1]}, "write 2500, or for a whole column add --unit"),
        ({"spread (%)": 1130}, "over 1,000% a year"),
        ({"spread_bp": 90, "Recovery (%)": 0.4}, "add --unit cds.recovery=decimal"),
        ({"price": 0.98, "coupon_bp": 100}, "is read as a price per 100"),
        ({"spread_bp": 90, "tier": ["SNRFOR", None, None]}, "row 1: the quote has no tier"),
        ({"spread_bp": 90, "name": ["F", "#N/A", "F"]}, "row 1: the quote has no name"),
    ],
)
def test_a_doubtful_quote_is_used_with_a_warning(columns, warning):
    status = read_cds(pd.DataFrame(QUOTES | columns)).status
    assert status.ok[0]
    assert warning in status.message[0]


def test_another_names_blank_tier_is_no_lost_quote():
    columns = {"name": ["F", "GM", "F"], "tier": ["SNRFOR", None, "SNRFOR"], "spread_bp": 90}
    assert read_cds(pd.DataFrame(QUOTES | columns)).status.message.tolist() == [""] * 3


@pytest.mark.parametrize("header", ["Notional (mm)", "Size USD m", "Face, in millions"])
def test_an_amount_under_a_header_in_millions_gets_a_warning(header):
    terms = {"id": ["A", "B"], "name": "F", "maturity": "5Y", "side": "B", "coupon_bp": 100}
    source = TableSource(pd.DataFrame(terms | {header: [10, "10mm"]}), column={"notional": header})
    trades = read_book(source, np.datetime64("2026-06-15")).trades
    assert trades["size"].tolist() == [10, 1e7]
    assert ["is not scaled" in message for message in trades.status.message] == [True, False]
