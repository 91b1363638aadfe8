"""Seeded properties of the parsers: they read what was written, and fail only as they should."""

import datetime
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate.checking import READERS
from calibrate.tables.cds import read_cds
from calibrate.tables.cells import parse_amount, parse_number, parse_plain_numbers, plain_tenor
from calibrate.tables.date_cells import parse_cell_date, parse_date
from calibrate.tables.headers import meaning_of
from jaxcredit.market.dates import parse_tenor
from tests.calibrate.cli.test_files import SAMPLES
from tests.calibrate.tables.test_reading import VARIANTS

DATES = st.dates(datetime.date(1900, 1, 1), datetime.date(2199, 12, 31))
ODD_CELLS = ["", "x", "0", "-1", "1e300", "5%", "bp", "5Y", "1899-01-01", "2199-12-31"]
CELLS = st.text("0123456789.,-+eE%bp()$ /:TYMJun\u0663\xb2", max_size=12)


@given(st.floats(-1e12, 1e12))
def test_numbers_survive_each_way_of_writing_them(number):
    assert parse_number(repr(number)) == number
    grouped = f"{number:,.4f}"
    assert parse_number(grouped) == round(number, 4)
    assert parse_number(grouped.translate(str.maketrans(".,", ",.")), ",") == round(number, 4)
    assert parse_number(f"(${abs(number):,.2f})") == -abs(round(number, 2))


@given(st.integers(0, 10**7))
def test_a_spread_is_the_same_number_in_every_unit(hundredths):
    bp = float(f"{hundredths}e-2")
    assert parse_number(f"{hundredths}e-4%", unit="bp") == bp
    assert parse_number(float(f"{hundredths}e-6"), unit="bp", plain_unit="decimal") == bp


@given(
    st.integers(0, 10**7), st.sampled_from([("k", 1), ("M", 4), ("mm", 4), (" MM", 4), ("bn", 7)])
)
def test_a_size_scales_an_amount_exactly(hundredths, size):
    text, amount = f"{hundredths / 100:,.2f}{size[0]}", hundredths * 10 ** size[1]
    assert parse_amount(text) == amount == -parse_amount(f"({text})")
    assert parse_amount(text.translate(str.maketrans(".,", ",.")), ",") == amount


@given(
    st.integers(1, 99), st.integers(0, 11), st.sampled_from(["{}Y{}M", "{}y {}m", "{} yrs {} mo"])
)
def test_years_and_months_add_up(years, months, layout):
    assert parse_tenor(plain_tenor(layout.format(years, months))) == (12 * years + months, 0)


@settings(max_examples=50)
@given(
    st.lists(st.text("ABCMRY3.", min_size=1, max_size=4), min_size=1, max_size=5, unique=True),
    st.data(),
)
def test_a_column_for_each_name_holds_the_quotes_of_the_long_table(names, data):
    spreads = st.lists(st.none() | st.integers(1, 5000), min_size=3, max_size=3)
    wide = pd.DataFrame({name: data.draw(spreads) for name in names}, dtype=float)
    wide.iloc[0, 0] = 100
    wide.index = pd.bdate_range("2026-06-15", periods=3)
    options = {"across": "name", "set": {"tenor": "5Y"}, "unit": {"spread": "bp"}}
    table = read_cds(calibrate.TableSource(wide, **options))
    found = zip(pd.to_datetime(table["date"]), table["name"], table["market"], strict=True)
    assert {(date, name): x for date, name, x in found} == wide.stack().dropna().to_dict()


@given(DATES)
def test_dates_survive_each_way_of_writing_them(date):
    for layout in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d%b%Y", "%a, %B %d, %Y", "%FT17:00:00Z"):
        assert parse_date(date.strftime(layout), "dmy") == np.datetime64(date)
    assert parse_date(date.strftime("%m/%d/%Y %I:%M %p"), "mdy") == np.datetime64(date)


@given(DATES, st.permutations(["%d", "%b", "%Y"]), st.sampled_from(" -/"))
def test_a_named_month_may_stand_anywhere(date, parts, mark):
    assert parse_date(date.strftime(mark.join(parts))) == np.datetime64(date)
    assert parse_date("6-01-Jun") == np.datetime64("2001-06-06")


@given(st.integers(1, 120), st.sampled_from(["{}M", "Spread{}m", "CDS {} months", "spread_{}M_bp"]))
def test_a_header_gives_its_tenor(months, layout):
    assert meaning_of(layout.format(months), "cds", ["spread_bp"]).tenor == f"{months}M"


@settings(max_examples=50)
@given(
    st.text("ABC.-", min_size=1, max_size=8).filter(lambda name: name[0] != "-"),
    st.integers(25, 1000),
    st.dates(datetime.date(2027, 1, 1), datetime.date(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d"]),
)
def test_an_ice_code_gives_its_terms(name, coupon, maturity, layout):
    code = f"{name}.SUBLT2.EUR.MM14.{coupon}.{maturity:{layout}}"
    prices = {"clearingDate": ["2026-06-15"], "instrumentName": code, "eodPrice": 98.5}
    table = read_cds(pd.DataFrame(prices))
    assert table.label(0) == f"{name} SUBLT2 EUR MM14"
    terms = [table[column].item() for column in ("coupon_bp", "maturity", "market")]
    assert terms == [coupon, maturity, 150]


@settings(max_examples=500)
@given(CELLS, st.sampled_from([".", ",", None]))
def test_any_cell_is_read_or_gets_a_cause(cell, mark):
    with suppress(ValueError):
        assert math.isfinite(parse_number(cell, mark, "bp"))
    with suppress(ValueError):
        assert math.isfinite(parse_amount(cell, mark))
    with suppress(ValueError):
        assert min(parse_tenor(plain_tenor(cell))) >= 0
    with suppress(ValueError):
        assert not np.isnat(parse_cell_date(cell, "dmy"))
    if (quick := parse_plain_numbers([cell])) is not None and np.isfinite(quick[0]):
        assert parse_number(cell) == quick[0]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table"


def damaged(content, data):
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        junk = st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b"\t", b";", b"%"])
        content[at : at + data.draw(st.integers(0, 12))] = data.draw(junk)
    return content


@settings(max_examples=400)
@given(st.sampled_from(list(SAMPLES)), st.data())
def test_no_kind_of_table_crashes_its_check(path, kind, data):
    rows = [line.split(",") for line in SAMPLES[kind].split()]
    row = data.draw(st.sampled_from(rows))
    row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(ODD_CELLS))
    text = "\n".join(map(",".join, rows))
    path.write_bytes(damaged(text, data) if data.draw(st.booleans()) else text.encode())
    assert calibrate.check(path, kind).table == kind


@settings(max_examples=300)
@given(st.sampled_from(list(VARIANTS)), st.sampled_from(list(READERS)), st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes(path, variant, kind, data):
    path.write_bytes(damaged(VARIANTS[variant], data))
    try:
        is_sound = read_cds(path).status.ok.all()
    except calibrate.InputError:
        is_sound = False
    found = calibrate.check(path, "cds")
    assert is_sound or found.refusals or found.faults
    calibrate.check(path, kind)
