"""Vendors' layouts, on synthetic files, read as the long table of the same numbers does."""

import datetime
import shlex

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate import InputError, TableSource
from calibrate.tables.cds import read_cds
from calibrate.tables.firms import read_firms
from calibrate.tables.options import read_options
from calibrate.tables.rates import read_holidays, read_rates
from tests.calibrate.tables.test_reading import CLEAN, DATASTREAM, FRAME, saved, workbook
from tests.command_line import run

MONDAY, TUESDAY = datetime.date(2026, 6, 15), datetime.date(2026, 6, 16)
BY_NAME = {"across": "name", "set": {"tenor": "5Y"}, "unit": {"spread": "bp"}}
NAMES_ACROSS = "Serie 17,3M,RR,NA\n2026-06-15,40,#N/A N/A,70.5\n2026-06-16,41,55,\n2026-06-17,,,\n"
BALANCE = {"shares": 10, "debt": 50, "equity_vol": 0.3}
ICE = """clearingDate,name,instrumentName,eodPrice
2026-07-24,Acme Corp,ACME.SNRFOR.USD.XR14.100.2031-06-20,95.2609
2026-07-24,"Both, Inc.",B.X.SNRFOR.USD.XR14.500.2031-06-20,111.8
2026-07-24,"Both, Inc.",B.X.SNRFOR.USD.XR14.100.2031-06-20,95.2609
2026-07-24,Broken,BAD.SNRFOR.2031-06-20,99
"""


def rows(table, *columns):
    assert table.status.ok.all(), table.status.message
    return list(zip(*(table[column].tolist() for column in columns), strict=True))


def refinitiv(code, *spreads):
    quotes = map(list, zip((TUESDAY, MONDAY), spreads, strict=True))
    return [["Date", f"{code}1YEUAM=R (PAR_MID1)"], ["", "Close"], *quotes]


def prices(*tickers):
    columns = pd.MultiIndex.from_product([["Close", "High", "Volume"], tickers])
    values = 10.0 + np.arange(2 * len(columns)).reshape(2, -1)
    frame = pd.DataFrame(values, pd.DatetimeIndex([MONDAY, TUESDAY], name="Date"), columns)
    return frame.rename_axis(columns=["Price", "Ticker"])


@pytest.mark.parametrize(
    "content",
    [
        NAMES_ACROSS,
        "CDS spreads,mid\n\n" + NAMES_ACROSS,
        NAMES_ACROSS.replace("Serie 17", "").replace("NA\n", "NA\nDates,PX_LAST,PX_LAST,PX_LAST\n"),
    ],
    ids=["plain", "a title", "a row of fields"],
)
def test_each_name_may_have_a_column(tmp_path, content):
    table = read_cds(TableSource(saved(tmp_path, content), **BY_NAME))
    assert rows(table, "date", "name", "market") == [
        (MONDAY, "3M", 40),
        (MONDAY, "NA", 70.5),
        (TUESDAY, "3M", 41),
        (TUESDAY, "RR", 55),
    ]


def test_a_column_for_each_name_keeps_shared_columns_and_its_faults_apart():
    wide = pd.DataFrame({"date": [MONDAY], "Recovery (%)": 25, "A": "x", "B": 60, "C": None})
    table = read_cds(TableSource(wide, **BY_NAME))
    assert "row 0, column A: 'x' is not a number" in table.status.message[0]
    assert (table["market"][1], table["recovery"][1], table.status.ok[1]) == (60, 0.25, True)
    assert table.notes == ["cds table: these columns are not used: C"]
    with pytest.raises(InputError, match="cannot have a column for each rating"):
        read_cds(TableSource(FRAME, across="rating"))


def test_the_dates_need_not_come_before_the_names():
    wide = pd.DataFrame({"A": [50], "As of date": MONDAY, "B": 60})
    assert rows(read_cds(TableSource(wide, **BY_NAME)), "name", "market") == [("A", 50), ("B", 60)]


def test_the_company_3m_is_no_tenor(tmp_path):
    source = TableSource(saved(tmp_path, "date,3M,Ford\n2026-06-15,40,90\n"), set={"name": "X"})
    with pytest.raises(InputError, match="no column tenor"):
        read_cds(source)


def test_each_name_may_have_a_sheet(tmp_path):
    sheets = {"ADIDAS AG": refinitiv("ADSG", 15.5, 16), "BASF SE": refinitiv("BASF", 10, "x")}
    path = saved(tmp_path, workbook(Contents=[["Num", "Firm"], [1, "A"]], **sheets))
    table = read_cds(TableSource(path, sheet="*"))
    assert rows(table.take(np.arange(3)), "name", "tenor", "currency", "market") == [
        ("ADIDAS AG", "1Y", "EUR", 15.5),
        ("ADIDAS AG", "1Y", "EUR", 16),
        ("BASF SE", "1Y", "EUR", 10),
    ]
    assert "row 4 of sheet BASF SE, column BASF1YEUAM" in table.status.message[3]
    assert table.notes == [f"{path}: the sheet Contents has no table of cds"]


def test_sheets_may_differ_in_their_layout_but_not_in_their_unit(tmp_path):
    long = [["date", "tenor", "Spread (bp)", "recovery"], [MONDAY, "5Y", 90, 0.3]]
    table = read_cds(TableSource(saved(tmp_path, workbook(F=long, Bank=DATASTREAM)), sheet="*"))
    assert rows(table, "name", "market") == [("F", 90), ("NA", 1060.5), ("NA", 1130)]
    assert np.isnan(table["recovery"]).tolist() == [False, True, True]
    percents = [["date", "tenor", "Spread (%)"], [MONDAY, "5Y", 0.9]]
    with pytest.raises(InputError, match="differ in the unit of spread_bp"):
        read_cds(TableSource(saved(tmp_path, workbook(F=long, GM=percents)), sheet="*"))


@pytest.mark.parametrize("tickers", [["F"], ["F", "7203.T", "NA"]], ids=["one", "many"])
@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize("first", ["fields", "tickers", "unnamed"])
def test_yfinance_prices_have_two_levels_of_headers(tmp_path, tickers, form, first):
    source = frame = prices(*tickers)
    if first == "tickers":
        source = frame.swaplevel(axis=1)[tickers]
    elif first == "unnamed":
        source = frame.rename_axis(columns=[None, None])
    if form != "frame":
        write = source.to_csv if form == "csv" else source.to_excel
        write(source := tmp_path / f"prices.{form}")
    table = read_firms(TableSource(source, set=BALANCE))
    expected = [(d.date(), name, x) for (d, name), x in frame["Close"].stack().items()]
    assert rows(table, "date", "name", "price") == expected
    assert any("the same number of shares" in x for x in table.notes) == (len(tickers) > 1)


def test_a_second_level_of_headers_may_give_each_ticker_its_own_balance_sheet():
    frame = prices("F", "GM")
    frame[[("shares", "F"), ("shares", "GM"), ("debt", "F"), ("debt", "GM")]] = [4, 1, 150, 110]
    assert rows(read_firms(frame), "name", "shares", "debt") == [("F", 4, 150), ("GM", 1, 110)] * 2


def test_ice_prices_give_a_curve_even_at_two_coupons(tmp_path):
    fit = calibrate.fit("hazard", cds=saved(tmp_path, ICE), rate=0.04)
    fit.save(tmp_path / "fit.json")
    swaps = {"id": ["A", "B"], "name": ["ACME", "B.X"], "tier": ["Sr Unsecured", "Senior"]}
    swaps |= {"maturity": "2031-06-20", "notional": "10mm", "side": "buy", "coupon_bp": 100}
    values = calibrate.load(tmp_path / "fit.json").price(pd.DataFrame(swaps))
    assert values["par_spread_bp"].tolist() == pytest.approx([214.61] * 2, abs=0.005)
    assert values["clean_upfront"].tolist() == pytest.approx([473_910] * 2)
    assert fit.quotes["status"].tolist() == ["ok"] * 3 + ["bad_input"]
    assert fit.quotes["model"].isna().tolist() == [False, True, False, True]
    assert "only the one nearest par is fitted" in fit.quotes["message"][1]
    assert fit.parameters["rmse"][1] < 1e-6
    told = read_cds(TableSource(saved(tmp_path, ICE), column={"name": "name"}))
    assert told["name"][0] == "Acme Corp"


def test_a_price_is_a_quote_only_beside_its_coupon(tmp_path):
    with pytest.raises(InputError, match=r"no column coupon_bp.* --column cds.spread_bp=price"):
        read_cds(FRAME.rename(columns={"spread_bp": "price"}))
    assert read_cds(FRAME.assign(price=12)).notes[0].endswith("not used: price")
    bonds = [
        ["date", "name", "maturity", "Coupon (%)", "price"],
        [MONDAY, "F", "2030-01-15", 5, 98],
    ]
    path = saved(tmp_path, workbook(Bonds=bonds, Bank=DATASTREAM))
    assert read_cds(path)["market"].tolist() == [1060.5, 1130]
    assert calibrate.check(TableSource(path, sheet="Bonds")).table == "bonds"


def test_markits_real_recovery_goes_with_par_spreads_only():
    wrds = FRAME[["date", "name", "tenor"]].assign(parspread=0.006, convspreard=0.0061)
    wrds = wrds.assign(cdsassumedrecovery=0.4, cdsrealrecovery=0.39)
    assert rows(read_cds(wrds), "market", "recovery") == [(60, 0.39)] * 2
    quoted = TableSource(wrds, column={"spread_bp": "convspreard"}, unit={"spread": "decimal"})
    assert rows(read_cds(quoted), "market", "recovery") == [(61, 0.4)] * 2


@pytest.mark.parametrize("header", ["Recov", "RR", "Rec Rate"])
def test_a_recovery_has_short_headers(header):
    assert read_cds(FRAME.rename(columns={"recovery": header}))["recovery"].tolist() == [0.35] * 2


def test_yahoos_chain_is_read_by_its_prices():
    chain = pd.DataFrame({"strike": [100], "lastPrice": 120.36, "impliedVolatility": 5.875})
    terms = {"date": MONDAY, "name": "A", "expiry": "2026-06-19", "type": "call", "spot": 220}
    table = read_options(TableSource(chain, set=terms))
    assert (table["price"][0], np.isnan(table["market"][0])) == (120.36, True)
    assert "so prices are used" in table.notes[0]
    told = read_options(TableSource(chain, set=terms, column={"implied_vol": "impliedVolatility"}))
    assert told["market"][0] == 5.875
    assert "is read as 587.5%" in told.status.message[0]


@pytest.mark.parametrize(
    ("currency", "groups", "convention"),
    [("USD", ["deposits", "swaps"], "usd-ibor"), ("EUR", ["ois", "ois"], "ois")],
)
def test_the_standard_models_rates_keep_their_convention(tmp_path, currency, groups, convention):
    points = "".join(
        f"<{group}><curvepoint><tenor>{tenor}</tenor><parrate>{rate}</parrate></curvepoint></{group}>"
        for group, tenor, rate in zip(groups, ["6M", "5Y"], [0.004, 0.012], strict=True)
    )
    head = f"<effectiveasof>2021-04-26</effectiveasof><currency>{currency}</currency>"
    table = read_rates(saved(tmp_path, f"<interestRateCurve>{head}{points}</interestRateCurve>"))
    assert rows(table, "months", "swap_rate", "convention") == [
        (6, 0.004, convention),
        (60, 0.012, convention),
    ]
    assert (str(table["date"][0]), table["currency"][0]) == ("2021-04-26", currency)


def test_holidays_need_no_header(tmp_path):
    path = saved(tmp_path, "20220620\r\n20230620\r\n")
    assert read_holidays(path).astype(str).tolist() == ["2022-06-20", "2023-06-20"]
    assert calibrate.check(path).table == "holidays"
    assert read_holidays(saved(tmp_path, "20220620")).size == 1
    with pytest.raises(InputError, match="row 2, column date"):
        read_holidays(saved(tmp_path, "20220620\n20231320\n"))


def test_tenors_as_traders_and_the_treasury_write_them():
    tenors, expected = ["ON", "1.5 Month", "1Y6M"], [(0, 1), (0, 46), (18, 0)]
    long = pd.DataFrame({"date": MONDAY, "tenor": tenors, "zero_rate": 0.03})
    wide = pd.DataFrame({"date": [MONDAY]} | {f"{tenor} zero (%)": 3 for tenor in tenors})
    for source in (long, wide):
        assert rows(read_rates(source), "months", "days") == expected
    assert read_cds(FRAME.assign(tenor=["1y 6m", "5Y"]))["tenor"].tolist() == ["18M", "5Y"]


@pytest.mark.parametrize(
    ("content", "layout", "flags"),
    [
        (
            NAMES_ACROSS,
            "each name",
            "--across cds=name --set cds.tenor=TENOR --unit cds.spread=UNIT",
        ),
        (workbook(A=refinitiv("A", 9, 8), B=refinitiv("B", 7, 6)), "Refinitiv", "--sheet 'cds=*'"),
        (prices("F").to_csv(), "yfinance", "--set firms.shares=SHARES --set firms.debt=DEBT"),
        (
            "Date,Price,Open,High,Low,Change %\n06/15/2026,90,89,91,88,1%\n",
            "Investing.com",
            "--column cds.spread_bp=Price --set cds.name=NAME --set cds.tenor=TENOR",
        ),
    ],
    ids=["by name", "by sheet", "yfinance", "Investing.com"],
)
def test_check_prints_flags_that_read_the_layout(tmp_path, content, layout, flags):
    facts = calibrate.check(path := saved(tmp_path, content)).facts
    assert (layout in facts["layout"], facts["flags"]) == (True, flags)
    for word, value in {"TENOR": "5Y", "UNIT": "bp", "SHARES": "10", "DEBT": "50"}.items():
        flags = flags.replace(word, value)
    assert run("check", path, *shlex.split(flags)) == 0


@pytest.mark.parametrize(
    "lines",
    ["date,desk,trader 2026-06-15,A,B", "row,x,y 1,2,3", "date,px,qty,lot,name 2026-06-15,1,2,3,F"],
)
def test_check_offers_no_flags_for_a_layout_that_it_does_not_know(tmp_path, lines):
    header, row = lines.split()
    found = calibrate.check(saved(tmp_path, "\n".join([header, *[row] * 9])))
    assert found.refusals
    assert "flags" not in found.facts


@pytest.mark.parametrize("further", [{"Sector": "Autos"}, {"curency": "USD"}, {"price": 12}])
def test_a_strict_source_may_have_no_unused_column(tmp_path, further):
    with pytest.raises(InputError, match=f"--strict forbids: {next(iter(further))}"):
        read_cds(TableSource(FRAME.assign(**further), strict=True))
    assert run("check", saved(tmp_path, FRAME.assign(**further).to_csv()), "--strict") == 2
    assert run("check", saved(tmp_path, CLEAN), "--strict") == 0


def test_a_row_of_quotes_in_words_is_no_header(tmp_path):
    text = "Date,A,B\n15-Jun-26,60bp,90bp\n16-Jun-26,#N/A N/A,n/a\n17-Jun-26,62bp,0.92%\n"
    table = read_cds(TableSource(saved(tmp_path, text), **BY_NAME))
    assert rows(table, "name", "market") == [("A", 60), ("B", 90), ("A", 62), ("B", 92)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",A,,B\n2026-06-15,60,2026-06-12,90\n", "column 3: it has further dates"),
        ("Date,3M CDS 5Y,3M CDS 10Y\n2026-06-15,60,90\n", "10Y: it is not of the tenor 5Y"),
    ],
)
def test_names_side_by_side_share_their_dates_and_their_tenor(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_cds(TableSource(saved(tmp_path, text), **BY_NAME))


def test_a_saved_index_is_no_name():
    frame = pd.DataFrame({"Unnamed: 0": [7], "Date": MONDAY, "A": 60})
    assert rows(read_cds(TableSource(frame, **BY_NAME)), "name", "market") == [("A", 60)]


def test_a_second_level_of_headers_may_be_the_tenor():
    frame = FRAME.set_index(["date", "name", "tenor"])[["spread_bp"]].unstack()
    expected = [("NA", "1Y", 1060.5), ("NA", "5Y", 1130)]
    assert rows(read_cds(frame), "name", "tenor", "market") == expected


def test_holidays_beside_the_first_column_are_named(tmp_path):
    read_holidays(saved(tmp_path, "20260101,20261225\n"), notes := [])
    assert notes[0].endswith("not used: 20261225")


def test_check_does_not_take_the_treasurys_yields_for_cds(tmp_path):
    path = saved(tmp_path, "Date,1 Mo,1.5 Month,1 Yr\n06/15/2026,4.1,4.2,4.4\n")
    assert calibrate.check(path).table == "rates"


def test_markits_upfronts_take_the_assumed_recovery():
    recoveries = {"cdsrealrecovery": 0.3, "cdsassumedrecovery": 0.4}
    frame = FRAME.iloc[:, :3].assign(parspread=0.009, upfront=-0.004, coupon_bp=100, **recoveries)
    table = read_cds(TableSource(frame, set={"quote_type": "upfront"}))
    assert rows(table, "market", "recovery") == [(-40, 0.4)] * 2
