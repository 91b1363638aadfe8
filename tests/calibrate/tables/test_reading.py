"""Files as people and spreadsheets save them read as the clean one does, or are refused."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import calibrate
from calibrate import InputError, TableSource
from calibrate.tables.cds import read_cds
from calibrate.tables.files import opening, text
from calibrate.tables.firms import read_firms
from calibrate.tables.rates import read_rates

CLEAN = (
    "date,name,tenor,spread_bp,recovery\n2026-06-15,NA,1Y,1060.5,0.35\n2026-06-15,NA,5Y,1130,0.35\n"
)
FRAME = pd.read_csv(io.StringIO(CLEAN), keep_default_na=False, parse_dates=["date"])
EXPECTED = {
    "date": [datetime.date(2026, 6, 15)] * 2,
    "name": ["NA", "NA"],
    "tenor": ["1Y", "5Y"],
    "market": [1060.5, 1130.0],
    "recovery": [0.35, 0.35],
}
WIDE = "date,ticker,spread1y,spread5y,spread7y,recovery\n2026-06-15,NA,1060.5,1130,,0.35\n"
VALUSPREAD = (
    "ValuSpread Ticker\tFull Name\tRank\tCurr\tRestruct\tMid/Recovery\tMaturity\tLRS Mean\tDate\n"
    "NA\tAn Issuer\tSEN\tUSD\tCUMR\tCDM\t1Y\t1060.50\t15/06/2026\n"
    "NA\tAn Issuer\tSEN\tUSD\tCUMR\tCDR\t\t3500.00\t15/06/2026\n"
    "NA\tAn Issuer\tSEN\tUSD\tCUMR\tCDM\t5Y\t1130.00\t15/06/2026\n"
)
MARKIT = (
    "Composites\n\nDate,Ticker,ShortName,Tier,Ccy,DocClause,Spread1y,Spread5y,Recovery,Rating5y\n"
    "15-Jun-26,NA,An Issuer,SNRFOR,USD,XR14,0.10605,0.113,35%,BB\n"
)


def saved(folder, content):
    path = folder / "quotes.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(percent_columns="", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (cell for letter in percent_columns for cell in sheet[letter]):
            cell.number_format = "0.00%"
    book.save(content := io.BytesIO())
    return content.getvalue()


def assert_clean(source):
    table = read_cds(source)
    assert table.status.message.tolist() == ["", ""]
    assert {column: table[column].tolist() for column in EXPECTED} == EXPECTED


ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
AS_FRACTIONS = [ROWS[0], *([*row[:3], round(row[3] / 1e4, 9), row[4]] for row in ROWS[1:])]
DATASTREAM = [
    ["Name", "AN ISSUER SNR XR 1Y $ - CDS PREM. MID", "AN ISS SNR XR14 5Y USD - CDS PREM. MID"],
    ["Code", "NA.1$AX(SM)", "NA.5$AX(SM)"],
    [None, 1, 5],
    [datetime.date(2026, 6, 15), 1060.5, 1130],
]
VARIANTS = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "tabs in UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a title in Windows-1252": ("Soci\xe9t\xe9, close\n\n" + CLEAN + ",,,,\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1130", "1.130"),
    "quoted decimal commas": CLEAN.replace("1060.5", '"1060,5"').replace("0.35", '"0,35"'),
    "units in cells": CLEAN.replace("1060.5", '"1,060.5bp"').replace("1130", "11.3%"),
    "spaced headers": CLEAN.replace("spread_bp", " Spread (bp) ").replace("date", "As Of"),
    "percent in headers": CLEAN.replace("recovery", "Recovery Rate %").replace("0.35", "35"),
    "other tenors": CLEAN.replace("1Y", "12m").replace("5Y", "5 Yr"),
    "tenors in years": CLEAN.replace("tenor", "Tenor (years)").replace("Y,", ","),
    "day first": CLEAN.replace("2026-06-15", "15/06/2026"),
    "month first": CLEAN.replace("2026-06-15", "6/15/26 4:00 PM"),
    "a named month": CLEAN.replace("2026-06-15", '"Monday, June 15th, 2026"'),
    "serial dates": CLEAN.replace("2026-06-15", "46188"),
    "wide in bp": WIDE.replace("y,", "Y (bp),").replace("spread", ""),
    "wide with units in cells": WIDE.replace("1060.5", "10.605%").replace("1130", "1130 bps"),
    "a row of units": WIDE.replace("recovery\n", "recovery\n,,bp,(bp),bp,%\n").replace(
        "0.35", "35"
    ),
    "a comma after each row": CLEAN.replace("5\n", "5,\n"),
    "Markit in decimals": MARKIT,
    "Markit in percent": MARKIT.replace("0.10605,0.113", "10.605%,11.30%"),
    "ValuSpread": VALUSPREAD,
    "a second sheet": workbook(Notes=[["Read me"]], Quotes=[["Quotes"], [], *ROWS]),
    "cells shown as percent": workbook("DE", Quotes=AS_FRACTIONS),
    "Parquet": FRAME.astype({"recovery": "float32", "name": "category"}).to_parquet(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_table(tmp_path, variant):
    assert_clean(saved(tmp_path, VARIANTS[variant]))


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (WIDE, "--unit cds.spread=bp", {"unit": {"spread": "bp"}}),
        (CLEAN.replace("spread_bp", "spread"), "--unit cds.spread=bp", {"unit": {"spread": "bp"}}),
        (MARKIT.replace("0.10605,0.113", "1060.5,1130"), "--unit", {"unit": {"spread": "bp"}}),
        (CLEAN.replace("spread_bp", "Px"), "--column cds.", {"column": {"spread_bp": "px"}}),
        (CLEAN.replace("name", "x"), "--set cds.name=", {"set": {"name": "NA"}}),
        (workbook(A=ROWS[:2], B=ROWS), "--sheet cds=A", {"sheet": "b"}),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_what_a_file_does_not_settle_is_refused_with_its_flag(tmp_path, content, flag, options):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=flag):
        read_cds(path)
    assert_clean(TableSource(path, **options))


def test_the_order_of_day_and_month_is_never_guessed_nor_forced(tmp_path):
    path = saved(tmp_path, CLEAN.replace("2026-06-15", "05/06/2026"))
    with pytest.raises(InputError, match=r"row 2, column date: .* --date-order dmy"):
        read_cds(path)
    dates = [str(read_cds(TableSource(path, date_order=x))["date"][0]) for x in ("dmy", "mdy")]
    assert dates == ["2026-06-05", "2026-05-06"]
    with pytest.raises(InputError, match="can only be dmy"):
        read_cds(TableSource(saved(tmp_path, VARIANTS["day first"]), date_order="mdy"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1060.5", "1,060.5"), "row 2: has more cells than the header"),
        (
            "date,name,tenor,spread_bp,note\n2026-06-15,A,1Y,1,060.5,\n2026-06-15,A,5Y,990,\n",
            "row 2: has more cells than the header",
        ),
        (CLEAN.replace("0.35", "35"), "--unit cds.recovery=percent"),
        (
            "date,name,tenor,upfront,spread_bp,coupon\n2026-06-15,A,5Y,0.02,,100\n",
            "(coupon has no unit, so it is not used; to use it add --unit cds.coupon_bp=UNIT",
        ),
        ("date;name;tenor;spread_bp\n2026-06-15;A;5Y;1,130\n", "--decimal-mark"),
        (CLEAN.replace("1Y", "12"), "--unit cds.tenor=years"),
        (MARKIT.replace("0.10605", "x"), "row 4, column Spread1y: 'x' is not a number"),
        (MARKIT.replace("0.10605,0.113", ","), "row 4, column Spread1y: the cell has no number"),
    ],
)
def test_a_doubtful_cell_fails_its_row_under_the_files_own_header(tmp_path, content, cause):
    assert cause in read_cds(saved(tmp_path, content)).status.message[0]


def test_datastream_names_each_series_by_its_code(tmp_path):
    path = saved(tmp_path, workbook(Index=[["Num", "Firm"]], Bank=DATASTREAM))
    assert_clean(TableSource(path, set={"recovery": 0.35}))


def test_a_price_history_needs_only_what_it_lacks(tmp_path):
    path = saved(tmp_path, 'Date,Open,Close,Adj Close\n2026-06-15,1,"$1,030.50",900\n')
    source = TableSource(path, set={"name": "F", "shares": "10", "debt": 5, "equity_vol": 0.3})
    assert read_firms(source)["price"].tolist() == [1030.5]


def test_rates_by_tenor_must_say_what_they_are_unless_the_publisher_does(tmp_path):
    fed = read_rates(saved(tmp_path, "Date,SVENY01,SVENY10\n3/27/2020,0.25,NA\n"))
    assert (fed["zero_rate"].tolist(), fed["months"].tolist()) == ([0.0025], [12])
    path = saved(tmp_path, "Date,1 Yr,10 Yr\n2026-06-15,0.5,0.9\n")
    with pytest.raises(InputError, match=r"--column rates\.zero_rate=value"):
        read_rates(path)
    with pytest.raises(InputError, match=r"--unit rates\.zero_rate=percent"):
        read_rates(TableSource(path, column={"zero_rate": "value"}))
    source = TableSource(path, column={"zero_rate": "value"}, unit={"zero_rate": "percent"})
    assert read_rates(source)["zero_rate"].tolist() == [0.005, 0.009]


def test_a_flat_curve_of_treasury_par_yields_compounds_twice_a_year(tmp_path):
    path = saved(
        tmp_path, "observation_date,DGS6MO,DGS1,DGS5\n2026-06-12,.,.,.\n2026-06-15,4,4,4\n"
    )
    _, discount = calibrate.fit("hazard", cds=FRAME, rates=path).select("NA")
    assert float(discount.factor(1826 / 365)) == pytest.approx(1.02**-10, rel=2e-4)


def test_curves_under_one_ticker_stay_apart_and_can_be_selected(tmp_path):
    path = saved(tmp_path, MARKIT + "15-Jun-26,NA,An Issuer,SUBLT2,EUR,MM14,0.12,0.13,20%,B\n")
    assert calibrate.fit("hazard", cds=path, rate=0.03).parameters["recovery"].tolist() == [
        0.35,
        0.2,
    ]
    chosen = calibrate.fit("hazard", cds=path, rate=0.03, tier="sublt2").quotes
    assert chosen["market"].tolist() == [1200, 1300]
    with pytest.raises(InputError, match="no quote has the currency JPY, only EUR, USD"):
        calibrate.fit("hazard", cds=path, rate=0.03, currency="JPY")


def bomb():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 30_000_000)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\0\0\0\x0d", "not a text file"),
        (b"PK\x03\x04\x00\x00", "not a readable .xlsx"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0\0\0", "save it as plain .xlsx"),
        (bomb(), "unpacks to 30,000,000 bytes"),
        (b"x" * 2**21, "a line is over"),
        (CLEAN.replace("recovery", "," * 2000), "over 2,000 columns"),
        (CLEAN.replace("recovery", "," * 1990 + "\n" * 250_000), "over 400,000,000 cells"),
        (CLEAN.replace("recovery", "Spread BP"), "appears 2 times"),
        (CLEAN.replace("recovery\n", "recovery\n,,,%,\n"), "has spread_bp in percent"),
        (CLEAN.replace("NA", '"NA', 1), "row 2: a quotation mark is never closed"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_is_no_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_cds(saved(tmp_path, content))


def test_a_file_beyond_the_limits_is_refused_unread(tmp_path, monkeypatch):
    path = saved(tmp_path, CLEAN * 40)
    monkeypatch.setattr(text, "MAX_ROWS", 60)
    with pytest.raises(InputError, match="over 60 rows"):
        read_cds(path)
    with path.open("wb") as file:
        file.truncate(opening.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 2,000,000,000 bytes"):
        read_cds(path)


def test_a_long_file_keeps_its_cells_and_row_numbers(tmp_path):
    spreads = np.random.default_rng(0).integers(1, 9, 50)
    frame = pd.DataFrame(
        {"date": "2026-06-15", "name": spreads, "tenor": "5Y", "spread_bp": spreads}
    )
    table = read_cds(saved(tmp_path, frame.to_csv(index=False)))
    assert table["market"].tolist() == spreads.tolist()
    assert table.row_labels.tolist() == list(range(2, 52))
