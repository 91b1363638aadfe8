"""Encodings, compression, workbooks and foreign tables hold the same cells as a plain file."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from calibrate import InputError, TableSource
from calibrate.book.trades import read_book
from calibrate.tables.cds import read_cds
from calibrate.tables.date_cells import roll_date
from calibrate.tables.files import limits
from calibrate.tables.files.opening import open_grids
from calibrate.tables.files.text import _decode
from calibrate.tables.rates import read_holidays
from tests.calibrate.tables.test_reading import CLEAN, FRAME, ROWS, assert_clean, saved, workbook

TODAY = np.datetime64("2026-06-15")
RATES_XML = """<?xml version="1.0" encoding="UTF-8"?>
<interestRateCurve>
  <effectiveasof>2026-06-15</effectiveasof><currency>EUR</currency>
  <deposits><curvepoint><tenor>6M</tenor><parrate>0.021</parrate></curvepoint></deposits>
  <swaps><spotdate>2026-06-17</spotdate>
    <curvepoint><tenor>5Y</tenor><parrate>0.025</parrate></curvepoint></swaps>
</interestRateCurve>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("containers")


def grids_of(source, **options):
    return open_grids(TableSource(source, **options), "cds", lambda row: (False, row.count("name")))


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def edited(rows, edit):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Quotes=rows)))
    edit(book.active)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(dates_1904):
    """The clean table with a merged name, a date and a bare serial, and recovery in percent."""
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    sheet = book.add_sheet("Quotes")
    for column, header in enumerate(ROWS[0]):
        sheet.write(0, column, header)
    sheet.write(1, 0, datetime.date(2026, 6, 15), xlwt.easyxf(num_format_str="dd/mm/yyyy"))
    sheet.write(2, 0, 44726 if dates_1904 else 46188)
    sheet.write_merge(1, 2, 1, 1, "NA")
    for row, (tenor, spread) in enumerate([("1Y", 0.10605), ("5Y", 0.113)], 1):
        sheet.write(row, 2, tenor)
        sheet.write(row, 3, spread, xlwt.easyxf(num_format_str="0.000%"))
        sheet.write(row, 4, 0.35)
    book.save(content := io.BytesIO())
    return content.getvalue()


def in_1904(sheet):
    sheet.parent.epoch = openpyxl.utils.datetime.MAC_EPOCH
    sheet["A3"], sheet["A3"].number_format = 44726, "General"


def merged_by_pandas():
    FRAME.set_index(["date", "name", "tenor"]).to_excel(content := io.BytesIO(), engine="openpyxl")
    return content.getvalue()


CONTAINERS = {
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"q/quotes.csv": CLEAN, "__MACOSX/q/._quotes.csv": "", "Disclaimer.txt": "x"}),
    "a zipped workbook": zipped({"quotes.xlsx": workbook(Quotes=ROWS)}),
    "xls": xls(dates_1904=False),
    "xls from 1904": xls(dates_1904=True),
    "xlsx from 1904": edited(ROWS, in_1904),
    "merged cells": merged_by_pandas(),
    "a merged title": edited([["name"], *ROWS], lambda sheet: sheet.merge_cells("A1:E1")),
    "a repeated header": CLEAN.replace("5\n2026", f"5\n{CLEAN.split()[0]}\n2026"),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_container_reads_as_the_clean_table(tmp_path, container):
    assert_clean(saved(tmp_path, CONTAINERS[container]))


@settings(max_examples=150)
@given(st.sampled_from([*CONTAINERS.values(), RATES_XML]), st.floats(0, 1), st.binary(max_size=4))
def test_a_damaged_container_is_read_or_refused(folder, content, place, junk):
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    at = int(place * len(content))
    content[at : at + len(junk) if junk else None] = junk
    found = calibrate.check(path := saved(folder, bytes(content)), "cds")
    assert found.refusals or len(read_cds(path))


def test_arrow_tables_and_the_home_folder(tmp_path, monkeypatch):
    assert_clean(pyarrow.Table.from_pandas(FRAME))
    assert read_holidays(pyarrow.table({"date": [TODAY.item()]})).tolist() == [TODAY.item()]
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert_clean(f"~/{saved(tmp_path, CLEAN).name}")
    calibrate.write_table(FRAME, "~/written.csv")
    assert_clean(tmp_path / "written.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b" " * 30_000_000), "over 100 times its size"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "must hold one table, and this has a.csv, b"),
        (CONTAINERS["gzip"][:-9], "or compressed file"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares entities"),
        ('<?xml version="1.0"?><Workbook/>', "the only XML that is read"),
        (RATES_XML + " " * 10**7, "over 10,000,000 bytes of XML"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_container_without_one_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_cds(saved(tmp_path, content))


@pytest.mark.parametrize("container", ["gzip", "bzip2", "xz", "zip", "merged cells"])
def test_the_limit_on_size_holds_once_unpacked(tmp_path, monkeypatch, container):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(InputError, match="over 50 bytes once unpacked"):
        read_cds(saved(tmp_path, CONTAINERS[container]))


@settings(max_examples=150)
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["", "Soci\xe9t\xe9 G\xe9n\xe9rale\n", "CDS \u2013 close\n\n"]),
    st.lists(st.sampled_from(["Nestl\xe9", "\u0160koda", "L\u2019Or\xe9al", "F"]), min_size=1),
    st.sampled_from(",;\t"),
)
def test_usual_encodings_need_no_flag(folder, encoding, title, names, separator):
    text = title + "date,name,tenor\n" + "".join(f"2026-06-15,{name},5Y\n" for name in names)
    (grid,) = grids_of(saved(folder, text.replace(",", separator).encode(encoding)))
    assert grid.columns[1].tolist() == names
    assert bool(grid.notes) == (encoding == "cp1252" and not text.isascii())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["Soci\xe9t\xe9\nn\n", "n\n\xbd;2\r\n", "\u20ac\u20ac\nname\n"])
def test_a_very_short_text_keeps_its_encoding(text, encoding):
    assert _decode("file", text.encode(encoding), None)[0] == text


def test_a_no_break_space_is_a_space():
    assert read_cds(FRAME.assign(name=["A B", "A\xa0B"]))["name"].tolist() == ["A B", "A B"]


def test_another_encoding_gets_a_note_and_then_a_flag(tmp_path):
    name = "\u0160koda Plze\u0148"
    path = saved(tmp_path, CLEAN.replace("NA", name).encode("cp1250"))
    (note,) = read_cds(path).notes
    assert all(part in note for part in ("Windows-1252", "row 2", "Plze\xf2", "--encoding"))
    table = read_cds(TableSource(path, encoding="cp1250"))
    assert (table["name"].tolist(), table.notes) == ([name, name], [])
    with pytest.raises(InputError, match="row 2: this is not text in utf-8"):
        read_cds(TableSource(path, encoding="utf-8"))
    with pytest.raises(InputError, match="encoding: 'czech'"):
        TableSource(path, encoding="czech")


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.text('1a,;"\n', max_size=3), max_size=5), max_size=6),
    st.sampled_from(";\t|"),
    st.sampled_from(["\n", "\r\n"]),
)
def test_rows_keep_their_cells_and_their_lines(folder, rows, separator, ending):
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerows([["title"], [], ["id", "name", "size"]])
    expected = []
    for cells in rows:
        if "".join(cells).strip():
            line = text.getvalue().count("\n") + 1
            expected.append((line, [*cells, "", "", ""][:3], bool("".join(cells[3:]).strip())))
        writer.writerow(cells)
    (grid,) = grids_of(saved(folder, text.getvalue().replace("\n", ending)))
    assert expected == [
        (line, [column[row] for column in grid.columns], row in grid.overfull)
        for row, line in enumerate(grid.rows)
    ]


@pytest.mark.parametrize("is_workbook", [False, True])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("count", [1, 60])
def test_a_second_header_is_refused_with_its_row(tmp_path, is_workbook, step, count):
    blocks = [
        ["id,type,name,maturity,notional,coupon_bp", *["a,cds,F,5Y,1000000,100"] * count],
        ["id,type,name,maturity,notional,coupon,frequency", *["b,bond,F,5Y,100,0.05,2"] * count],
    ][::step]
    lines = [*blocks[0], "", *blocks[1]]
    content = workbook(A=[x.split(",") for x in lines]) if is_workbook else "\n".join(lines)
    with pytest.raises(InputError, match=f"row {count + 3}: a second header, after .* row 1;"):
        read_book(saved(tmp_path, content), TODAY)


def test_no_table_above_the_header_vanishes(tmp_path):
    with pytest.raises(InputError, match=r"row 4: a second header, after .* row 1;"):
        read_cds(saved(tmp_path, CLEAN + CLEAN.replace("recovery", "rr,tier").replace(",", ";")))
    unknown = "When,Who,Years,Level\n2026-06-15,F,5,90\n"
    (note,) = read_cds(saved(tmp_path, unknown + CLEAN)).notes
    assert "row 2: it is above the header on row 3, so it is not read" in note


def with_stored_value(content, value):
    archive = zipfile.ZipFile(io.BytesIO(content))
    files = {name: archive.read(name).decode() for name in archive.namelist()}
    stored = f"</f><v>{value}</v>"
    return zipped(
        {
            name: xml.replace("</f><v></v>", stored).replace("</f><v />", stored)
            for name, xml in files.items()
        }
    )


def test_a_formula_needs_a_stored_value(tmp_path):
    content = workbook(Quotes=[[*ROWS[0], "memo"], [*ROWS[1][:4], "=1-0.65"], [*ROWS[2], "=1"]])
    for unsaved in (content, with_stored_value(content, 0)):
        first, second = read_cds(saved(tmp_path, unsaved)).status.message
        assert "row 2, column recovery" in first
        assert "open the workbook in a spreadsheet and save it" in first
        assert second == ""
    assert_clean(saved(tmp_path, with_stored_value(content, 0.35)))


def test_every_sheet_is_opened_with_its_name(tmp_path):
    path = saved(tmp_path, workbook(F=ROWS, Empty=[], GM=[["Title"], *ROWS[:2]]))
    found = [(grid.sheet, grid.rows.tolist()) for grid in grids_of(path, sheet="*")]
    assert found == [("F", [2, 3]), ("GM", [3])]


@pytest.mark.parametrize("namespace", ["", ' xmlns="urn:rates"'])
def test_the_rates_xml_is_a_row_for_each_point(tmp_path, namespace):
    text = RATES_XML.replace("<interestRateCurve", f"<interestRateCurve{namespace}")
    (grid,) = grids_of(saved(tmp_path, zipped({"rates.xml": text, "Disclaimer.txt": ""})))
    assert grid.header == ["currency", "date", "type", "tenor", "rate"]
    assert np.transpose(grid.columns).tolist() == [
        ["EUR", "2026-06-15", "deposits", "6M", "0.021"],
        ["EUR", "2026-06-15", "swaps", "5Y", "0.025"],
    ]


@given(
    st.dates(datetime.date(2000, 1, 1), datetime.date(2069, 12, 31)),
    st.sampled_from(["%b-%y", "%b%y", "%B %Y", "%b '%y"]),
)
def test_only_a_roll_month_stands_for_its_twentieth(date, layout):
    expected = np.datetime64(date.replace(day=20)) if date.month % 3 == 0 else None
    assert roll_date(date.strftime(layout)) == expected
    assert roll_date(date.strftime(f"%d-{layout}")) is None


def test_a_month_is_a_maturity_for_a_cds_alone(tmp_path):
    def as_typed(sheet):
        sheet["D5"].number_format = sheet["D6"].number_format = "mmm-yy"

    june = datetime.date(2031, 6, 1)
    terms = [
        ("cds", "Jun-31"),
        ("cds", "Jul-31"),
        ("bond", "Jun-31"),
        ("cds", june),
        ("bond", june),
    ]
    rows = [["id", "type", "name", "maturity", "notional", "side", "coupon_bp", "coupon"]]
    for number, (kind, maturity) in enumerate(terms):
        coupons = [100, None] if kind == "cds" else [None, 0.05]
        rows.append([number, kind, "F", maturity, 1e6, "buy", *coupons])
    trades = read_book(saved(tmp_path, edited(rows, as_typed)), TODAY).trades
    assert trades.status.ok.tolist() == [True, False, False, True, True]
    assert "has no day" in trades.status.message[2]
    maturities = trades["maturity"][trades.status.ok].astype(str).tolist()
    assert maturities == ["2031-06-20", "2031-06-20", "2031-06-01"]
    quotes = pd.DataFrame({"date": TODAY, "name": "F", "maturity": ["Dec 2030"], "spread_bp": 90})
    assert read_cds(quotes)["maturity"].tolist() == [datetime.date(2030, 12, 20)]


def test_long_runs_of_short_rows_are_read(tmp_path):
    text = "name" + ",other" * 200 + "\n" + ("\n" * 40 + "F\n" + "," * 300 + "\n") * 150
    (grid,) = grids_of(saved(tmp_path, text))
    assert grid.rows.tolist() == list(range(42, 42 * 151, 42))


def test_a_title_that_names_a_few_columns_is_no_second_header(tmp_path):
    assert_clean(saved(tmp_path, "Date,Name,Currency\n2026-06-15,NA,USD\n\n" + CLEAN))
