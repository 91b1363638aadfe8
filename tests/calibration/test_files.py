"""Files as people and spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibrate
from calibrate.tables.cells import parse_date, parse_number

CLEAN = (
    "date,name,tenor,spread_bp,recovery\n2026-06-15,NA,1Y,1060.5,0.35\n2026-06-15,NA,5Y,1130,0.35\n"
)


def quotes_from(tmp_path, content):
    path = tmp_path / "quotes.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return calibrate.fit("hazard", cds=path, rate=0.03).quotes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Soci\xe9t\xe9, close\n\n" + CLEAN + ",,,,\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1130", "1.130"),
        CLEAN.replace("1060.5", '"1,060.5"').replace("1130", "11.3%").replace("0.35", "35%"),
        CLEAN.replace("spread_bp", " Spread (bp) ").replace("1Y", "12m").replace("5Y", "5 Yr"),
        CLEAN.replace("2026-06-15", "15/06/2026"),
        CLEAN.replace("2026-06-15", "6/15/2026 16:00"),
        CLEAN.replace("2026-06-15", "15-Jun-26"),
    ],
)
def test_a_variant_reads_as_the_same_table(tmp_path, content):
    table = pd.DataFrame(
        {"date": "2026-06-15", "name": "NA", "tenor": ["1Y", "5Y"], "spread_bp": [1060.5, 1130]}
    )
    expected = calibrate.fit("hazard", cds=table, rate=0.03, recovery=0.35).quotes
    pd.testing.assert_frame_equal(quotes_from(tmp_path, content), expected, check_exact=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("2026-06-15", "05/06/2026"), "the day or the month"),
        (CLEAN.replace("1060.5", "1,060.5"), "row 2: has more cells than the header"),
        ("date;name;tenor;spread_bp\n2026-06-15;A;5Y;1,130\n", "thousands separator"),
    ],
)
def test_an_ambiguous_cell_is_never_guessed(tmp_path, content, cause):
    assert cause in quotes_from(tmp_path, content)["message"][0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        ('date,"name', "no column"),
        (CLEAN.replace("recovery", "Spread BP"), "appears 2 times"),
        (CLEAN.replace("NA", '"NA', 1), "row 2: a quotation mark is never closed"),
    ],
)
def test_a_file_that_is_no_table_is_refused(tmp_path, content, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        quotes_from(tmp_path, content)


@given(st.floats(-1e12, 1e12))
def test_numbers_survive_each_way_of_writing_them(number):
    assert parse_number(repr(number)) == number
    grouped = f"{number:,.4f}"
    assert parse_number(grouped) == round(number, 4)
    assert parse_number(grouped.translate(str.maketrans(".,", ",.")), ",") == round(number, 4)


@given(st.dates(pd.Timestamp("1900-01-01").date(), pd.Timestamp("2199-12-31").date()))
def test_dates_survive_each_way_of_writing_them(date):
    for layout in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT17:00:00Z"):
        assert parse_date(date.strftime(layout), day_first=True) == np.datetime64(date)
