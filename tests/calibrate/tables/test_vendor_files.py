"""Vendors' downloads as they are, against the tidy tables that were made from them apart."""

import pandas as pd
import pytest

from calibrate import TableSource
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.firms import read_firms
from calibrate.tables.rates import read_rates
from tests.market_data import DATA, TIDY, needs_market_data

pytestmark = needs_market_data
RAW = DATA / "raw"
IN_BP = {"unit": {"spread": "bp"}}


def frame(table, *columns):
    return pd.DataFrame({column: table[column] for column in columns})[table.status.ok]


@pytest.mark.parametrize(
    ("raw", "options", "tidy", "quotes"),
    [
        ("markit_composites_2017-09-26.csv", {}, "cds_markit_2017-09-26.csv", 21_740),
        ("markit_5y_12names_2018-2021.delim", {}, "cds_us_corporates_2018-2021.csv", 10_428),
        ("ford_cds_2024.xlsx", IN_BP, "cds_ford_2024.csv", 516),
        (
            "datastream_bank_cds_2008-2015.xlsx",
            {"sheet": "*"},
            "cds_banks_2008-2015.csv",
            7 * 20_880,  # the tidy table spells three names otherwise
        ),
        (
            "investing_CSGN5YEUAM.csv",
            {"column": {"spread_bp": "Price"}, "set": {"name": "CS", "tenor": "5Y"}},
            "cds_credit_suisse_2007-2023.csv",
            4_000,
        ),
    ],
)
def test_a_download_holds_the_tidy_quotes(raw, options, tidy, quotes):
    columns = ("date", "name", "tenor", "market")
    found = frame(read_cds(TableSource(RAW / raw, **options)), *columns).round({"market": 3})
    expected = frame(read_cds(TIDY / tidy), *columns)
    both = expected.merge(found, on=list(columns[:3]))
    same = both[(both["market_x"] - both["market_y"]).abs() < 1e-2]
    assert len(same.drop_duplicates(list(columns[:3]))) >= quotes


def test_a_column_or_a_sheet_for_each_name_holds_what_pandas_finds():
    options = {"across": "name", "set": {"tenor": "5Y"}} | IN_BP
    path = RAW / "bloomberg_cdx_ig_17_history.xlsx"
    found = frame(read_cds(TableSource(path, **options)), "name", "market")
    sums = pd.read_excel(path, index_col=0, engine="openpyxl").sum()
    assert found.groupby("name")["market"].sum().to_dict() == pytest.approx(dict(sums[sums > 0]))
    path = RAW / "refinitiv_cds_history.xlsx"
    found = frame(read_cds(TableSource(path, sheet="*")), "name", "market")
    sheets = pd.read_excel(path, sheet_name=None, skiprows=1, engine="openpyxl")
    sums = {name: sheet["Close"].sum() for name, sheet in sheets.items()}
    assert found.groupby("name")["market"].sum().to_dict() == pytest.approx(sums)


def test_the_older_composites_are_in_decimals():
    quotes = frame(read_cds(RAW / "markit_composites_2016-06-30.csv"), "name", "tenor", "market")
    assert quotes.query("name == 'AIG' and tenor == '5Y'")["market"].tolist() == [85.0]


def test_the_federal_reserves_curve_is_the_tidy_one():
    columns = ("date", "months", "zero_rate")
    found = frame(read_rates(RAW / "fed_gsw_zero_curve.csv"), *columns)
    expected = frame(read_rates(TIDY / "rates_usd_2003-2020.csv"), *columns)
    both = expected.merge(found, on=list(columns[:2]))
    assert len(both) == len(expected)
    assert (both["zero_rate_x"] - both["zero_rate_y"]).abs().max() < 1e-6


def test_fred_and_yahoo_read_whole():
    assert read_rates(RAW / "fred_treasury_par_yields.csv").status.ok.all()
    ford = TableSource(RAW / "yahoo_F_prices.csv", set={"name": "F", "shares": 1, "debt": 1})
    assert read_firms(ford).status.ok.all()


def test_a_vendors_bonds_fail_only_for_the_terms_that_are_not_honoured():
    terms = pd.read_excel(RAW / "bond_symbology_2024-05-03.xlsx").query("`class` == 'Corp'")
    terms = terms.query("dcc != '30/360 NON-EOM'").assign(date="2024-05-03", price=100)

    def statuses(bonds):
        return pd.Series(read_bonds(TableSource(bonds, unit={"coupon": "percent"})).status.code)

    is_plain = terms["cpn_type"].eq("FIXED") & terms["mty_typ"].eq("AT MATURITY")
    assert set(statuses(terms[~is_plain])) == {"unsupported"}
    # Odd first periods are honoured. One bond's first coupon implies an odd last period.
    fixed = terms.query("cpn_type == 'FIXED'").drop(columns="mty_typ")
    assert statuses(fixed).value_counts().to_dict() == {"ok": 431, "unsupported": 1}
