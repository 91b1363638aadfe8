"""The cells of .xlsx and .xls workbooks, as the spreadsheet shows them."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from calibrate.tables.date_cells import EXCEL_EPOCH, ShownAsMonth
from calibrate.tables.files.grid import UNCALCULATED
from calibrate.tables.files.limits import check_archive

XLS_START = b"\xd0\xcf\x11\xe0"
_HIDES_DAY = re.compile(r"^[^d]*mmm[^d]*$", re.IGNORECASE)  # a format such as mmm-yy


class _XlsxSheet:
    """Uses openpyxl's parser itself, as its read-only sheets hide merged cells and formulas."""

    def __init__(self, sheet: Any, awaits_calculation: bool) -> None:
        self._sheet, self._awaits_calculation = sheet, awaits_calculation
        self.epoch = np.datetime64(sheet.parent.epoch, "D")
        self.merged: list[tuple[int, int, int, int]] = []  # known once all the rows are read

    def rows(self) -> Iterator[tuple[int, list]]:
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        sheet, book = self._sheet, self._sheet.parent
        # Programs that cannot calculate store no value for a formula, or else a zero.
        placeholders = (None, 0) if self._awaits_calculation else (None,)

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> tuple[int, Any]:
                cell = ReadOnlyCell(sheet, **super().parse_cell(element))
                is_formula = element.find(FORMULA_TAG) is not None and cell.data_type != "str"
                if is_formula and cell.value in placeholders:
                    return cell.column, UNCALCULATED
                return cell.column, _as_shown(cell.value, cell.number_format)

        with sheet._get_source() as xml:
            formats = book._date_formats, book._timedelta_formats
            parser = Parser(xml, sheet._shared_strings, True, book.epoch, *formats)
            for line, cells in parser.parse():
                filled = {column: value for column, value in cells if value is not None}
                yield line, [filled.get(k + 1) for k in range(max(filled, default=0))]
        if parser.merged_cells:
            self.merged = [cells.bounds for cells in parser.merged_cells.mergeCell]


class _XlsSheet:
    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self.epoch = np.datetime64("1904-01-01") if sheet.book.datemode else EXCEL_EPOCH
        self.merged = [(left + 1, top + 1, r, b) for top, b, left, r in sheet.merged_cells]

    def rows(self) -> Iterator[tuple[int, list]]:
        for line, cells in enumerate(self._sheet.get_rows(), 1):
            yield line, [self._value(cell) for cell in cells]

    def _value(self, cell: Any) -> Any:
        import xlrd

        book, value = self._sheet.book, cell.value
        shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _as_shown(xlrd.xldate_as_datetime(value, book.datemode), shown)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(value))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _as_shown(int(value) if value.is_integer() else value, shown)
        return value or None


# Each has numbered `rows()`, an `epoch`, and the left, top, right and bottom of `merged` cells.
Sheet: TypeAlias = _XlsxSheet | _XlsSheet


def open_sheets(source: str, content: bytes) -> dict[str, Sheet]:
    """A workbook's sheets by name. Each library is imported here, as it is slow to load."""
    if content.startswith(XLS_START):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        return {sheet.name: _XlsSheet(sheet) for sheet in book.sheets()}
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_archive(source, archive)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    parts = (archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml"))
    awaits_calculation = any(re.search(rb'fullCalcOnLoad="(1|true)"', xml) for xml in parts)
    return {sheet.title: _XlsxSheet(sheet, awaits_calculation) for sheet in book.worksheets}


def _as_shown(value: Any, number_format: str) -> Any:
    """A cell that shows 0.92% holds 0.0092, which under a header in bp would be misread."""
    if type(value) in (int, float) and "%" in number_format and _shows_percent(number_format):
        return f"{Decimal(repr(value)).scaleb(2):e}%"  # an exponent rules out thousands separators
    if isinstance(value, datetime.datetime) and value.day == 1 and _HIDES_DAY.search(number_format):
        return ShownAsMonth(value.year, value.month, 1)
    return str(value) if isinstance(value, bool) else value


def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only a label, and does not scale."""
    return "%" in "".join(number_format.replace("\\%", "").split('"')[::2])
