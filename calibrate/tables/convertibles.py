"""The terms of convertibles in the table of trades, and the table of their calls and puts.

Cells are only read here. Whether terms agree is judged by `Convertible`, as each trade is built.
"""

import numpy as np

from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table
from calibrate.tables.terms import states_term

# The fields of `IssuerCall` and `HolderPut`. In a trade's row they begin with `call_` or `put_`.
CALL_FIELDS = ("date", "start", "end", "price", "trigger", "closes", "out_of")
PUT_FIELDS = ("date", "price")
OWN_TERMS = (
    "conversion_ratio",
    "conversion_price",
    "face",
    "dilution",
    "conversion_start",
    "conversion_end",
    "keeps_final_coupon",
    "redemption",
)
# Vendors' columns that say that a bond has a call or a put, without its terms.
CLAUSE_FLAGS = {"call": ("callable", "next_call_date"), "put": ("puttable", "next_put_date")}
CONVERTIBLE_TERMS = (
    *OWN_TERMS,
    *(f"call_{field}" for field in CALL_FIELDS),
    *(f"put_{field}" for field in PUT_FIELDS),
)


def read_convertible_terms(reader: Reader, is_convertible: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `CONVERTIBLE_TERMS`. A trade of another type that fills one of them fails."""
    terms = {column: _read(reader, column) for column in CONVERTIBLE_TERMS}
    for column in filter(reader.has, terms.keys() - {"face"}):
        cause = "is a term of the type convertible; a callable bond is one with a ratio of 0"
        reader.reject(~is_convertible & is_given(terms[column]), column, cause)
    for flag in filter(reader.has, (*CLAUSE_FLAGS["call"], *CLAUSE_FLAGS["put"])):
        terms[flag] = states_term(reader, flag)

    ratio, price, face = terms["conversion_ratio"], terms["conversion_price"], terms["face"]
    unsaid = is_convertible & np.isnan(face) & (ratio > 0)
    # The two together show the face, which is a power of ten unless the row says otherwise.
    shown = unsaid & (price > 0)
    face[shown] = 10 ** np.round(np.log10(ratio[shown] * price[shown]))
    reader.table.status.warn(
        unsaid & np.isnan(price), "no face, so the conversion_ratio is taken per 100 of face"
    )
    return terms


def read_schedules(source: Source) -> Table:
    """One call or put a row, for the trade of that `id`. A faulty row fails that trade alone."""
    reader = Reader(source, "schedules", ("id", "type", "price"), CALL_FIELDS)
    table = reader.table
    ids = reader.text("id", required=True)
    reader.refuse_any_failure()  # a row without an id could be any trade's
    kind = reader.choice("type", {"call": "call", "put": "put"}, default="")
    reader.reject(kind == "", "type", "is neither call nor put")
    fields = {field: _read(reader, field) for field in CALL_FIELDS}
    reader.reject(np.isnan(fields["price"]), "price", "has no number")
    for field in CALL_FIELDS:
        if field not in PUT_FIELDS:
            cause = "is not a term of a put, which has one date and a price"
            reader.reject((kind == "put") & is_given(fields[field]), field, cause)
    reader.reject((kind == "put") & np.isnat(fields["date"]), "date", "has no date")

    table.columns = {"id": ids, "type": kind} | fields
    key = [ids, kind, fields["date"], fields["start"]]
    return table.take(np.unique(check_duplicates(table, key, "id, type and date", fields)))


def is_given(cells: np.ndarray) -> np.ndarray:
    """Whether each date or number was filled in."""
    return ~np.isnan(cells)


def _read(reader: Reader, column: str) -> np.ndarray:
    if column.endswith(("date", "start", "end")):
        dates, months = reader.dates_or_tenors(column)
        reader.reject(months >= 0, column, "is a tenor, and a date is needed")
        return dates
    if column == "keeps_final_coupon":
        return reader.choice(column, YES_OR_NO, default=np.nan)
    is_fraction = column.endswith(("trigger", "dilution"))
    return reader.numbers(column, unit="decimal" if is_fraction else None)
