"""The terms of convertibles and the calls and puts of any bond, in the trades and in schedules.

Cells are only read here. Whether terms agree is judged by the library, as each trade is built.
"""

import numpy as np

from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.headers import squeezed
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import NO_DATE, Table
from calibrate.tables.terms import states_term

# A trade's row may state these for the calls of its schedule too.
SHARED_FIELDS = ("counted", "notice_days")
# The fields of `IssuerCall` and `HolderPut`. In a trade's row they begin with `call_` or `put_`.
CALL_FIELDS = ("date", "start", "end", "price", "trigger", "closes", "out_of", *SHARED_FIELDS)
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
# Keywords of a convertible that other types of trade refuse or warn of, each in its own way.
FURTHER_TERMS = (
    "conversion_trigger",
    "conversion_trigger_end",
    "mandatory_lower",
    "mandatory_upper",
    "dividend_threshold",
    "borrow_cost",
)
PROSPECTUS_TERMS = (*FURTHER_TERMS, "call_counted", "call_notice_days", "vol", "fixed_recovery")
# Columns that say that a convertible has a term, and the column that must then give it.
TERM_FLAGS = {
    "dividend_protection": "dividend_threshold",
    "mandatory": "mandatory_upper",
    "contingent_conversion": "conversion_trigger",
}
NOT_HONOURED = (
    *("reset", "resettable", "conversion_reset", "reset_date", "reset_threshold", "reset_floor"),
    *("exchangeable", "cross_currency", "quanto", "detachable", "dividend_pass_through"),
    *("coupon_make_whole", "make_whole_cap", "put_trigger", "contingent_interest", "accreting"),
)
_LARGEST_VOL = 5.0
# Vendors' columns that say that a bond has a call or a put, without its terms.
CLAUSE_FLAGS = {"call": ("callable", "next_call_date"), "put": ("puttable", "next_put_date")}
FLAGS = (*CLAUSE_FLAGS["call"], *CLAUSE_FLAGS["put"])
# The calls and puts that a bond may have without converting.
RIGHTS = ("call_date", "call_start", "call_end", "call_price", "put_date", "put_price")
CONVERTIBLE_TERMS = (*OWN_TERMS, *RIGHTS, "call_trigger", "call_closes", "call_out_of")
# The rights that a vendor's `maturity_type` stands for, as `squeezed` spells it.
_MATURITY_TYPES = {"callable": "call", "puttable": "put", "putable": "put", "callput": "call put"}
_MIN_USUAL_PRICE = 2.0  # a lower one was probably meant as a fraction of face


def read_convertible_terms(reader: Reader, is_convertible: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `CONVERTIBLE_TERMS`. A trade of another type that fills one of them fails."""
    terms = {column: _read(reader, column) for column in CONVERTIBLE_TERMS}
    for column in filter(reader.has, CONVERTIBLE_TERMS):
        is_foreign, owners = ~is_convertible & is_given(terms[column]), "the type convertible"
        if column in RIGHTS:
            is_foreign &= reader.table["type"] != "bond"
            owners = "bonds and convertibles"
        if column != "face":
            reader.reject(is_foreign, column, f"is a term of {owners}")
    terms |= _read_flags(reader, is_convertible)

    ratio, price, face = terms["conversion_ratio"], terms["conversion_price"], terms["face"]
    unsaid = is_convertible & np.isnan(face) & (ratio > 0)
    # The two together show the face, which is a power of ten unless the row says otherwise.
    shown = unsaid & (price > 0)
    face[shown] = 10 ** np.round(np.log10(ratio[shown] * price[shown]))
    reader.table.status.warn(
        unsaid & np.isnan(price), "no face, so the conversion_ratio is taken per 100 of face"
    )
    return terms


def read_prospectus_terms(reader: Reader, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Those of `PROSPECTUS_TERMS` that the table has, blank but for `rows`, and `make_whole`."""
    stated = filter(reader.has, PROSPECTUS_TERMS)
    terms = {column: _only(rows, _read(reader, column)) for column in stated}
    if "vol" in terms:
        reader.reject(terms["vol"] <= 0, "vol", "is not positive")
        reader.reject(terms["vol"] >= _LARGEST_VOL, "vol", "is too large; 30% is 0.3")
    if "fixed_recovery" in terms:
        is_outside = (terms["fixed_recovery"] < 0) | (terms["fixed_recovery"] > 1)
        reader.reject(is_outside, "fixed_recovery", "is not from 0 to 1; 40% is 0.4")

    for flag in filter(reader.has, TERM_FLAGS):
        column, is_flagged = TERM_FLAGS[flag], rows & states_term(reader, flag)
        has_term = is_given(terms[column]) if column in terms else np.zeros(len(rows), bool)
        cause = f"is a term that needs its {column}"
        reader.reject(is_flagged & ~has_term, flag, cause, code="unsupported")
        is_other = is_flagged & ~reader.parsed(flag, _says_yes, False, bool)
        cause = f"may be a kind that is not supported; write yes for the one that {column} gives"
        reader.reject(is_other, flag, cause, code="unsupported")
        is_denied = has_term & ~is_flagged & (reader.text(flag) != "")
        reader.reject(is_denied, flag, f"contradicts the {column}")
    if reader.has("make_whole"):
        terms["make_whole"] = rows & states_term(reader, "make_whole")
    return terms


def read_rights(reader: Reader, is_bond: np.ndarray) -> dict[str, np.ndarray]:
    """Those of `RIGHTS` and `FLAGS` that the table has, and what a `maturity_type` says of them."""
    terms = {column: _read(reader, column) for column in filter(reader.has, RIGHTS)}
    terms |= _read_flags(reader, is_bond)
    if reader.has("maturity_type"):
        said = reader.parsed("maturity_type", _rights_named, "", object)
        is_other = is_bond & states_term(reader, "maturity_type") & (said == "")
        cause = "is a term that is not supported for the type bond; leave it out to ignore it"
        reader.reject(is_other, "maturity_type", cause, code="unsupported")
        terms["maturity_type"] = said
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


def read_per_hundred(reader: Reader, column: str, rows: np.ndarray | bool = True) -> np.ndarray:
    """Read prices per 100 of face, and warn those of `rows` that seem to hold fractions."""
    prices = reader.numbers(column)
    is_low = rows & (prices > 0) & (prices < _MIN_USUAL_PRICE)
    reader.doubt(is_low, column, "is read per 100 of face")
    return prices


def is_given(cells: np.ndarray) -> np.ndarray:
    """Whether each date or number was filled in."""
    return ~np.isnan(cells)


def _read_flags(reader: Reader, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Those of `FLAGS` that the table has. A row that denies a right and prices it fails."""
    flags = {flag: states_term(reader, flag) for flag in filter(reader.has, FLAGS)}
    for kind, (flag, _) in CLAUSE_FLAGS.items():
        if flag in flags and reader.has(price := f"{kind}_price"):
            is_denied = rows & ~flags[flag] & (reader.text(flag) != "")
            reader.reject(is_denied & states_term(reader, price), flag, f"contradicts the {price}")
    return flags


def _only(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.where(rows, cells, NO_DATE if cells.dtype.kind == "M" else np.nan)


def _says_yes(cell: object) -> bool:
    return (word := str(cell).strip().lower()) == "full" or bool(YES_OR_NO.get(word))


def _rights_named(maturity_type: object) -> str:
    return _MATURITY_TYPES.get(squeezed(maturity_type), "")


def _read(reader: Reader, column: str) -> np.ndarray:
    if column.endswith(("date", "start", "end")):
        dates, months = reader.dates_or_tenors(column)
        reader.reject(months >= 0, column, "is a tenor, and a date is needed")
        return dates
    if column == "keeps_final_coupon":
        return reader.choice(column, YES_OR_NO, default=np.nan)
    if column in ("price", "call_price", "put_price"):
        return read_per_hundred(reader, column)
    is_fraction = column.endswith(("trigger", "dilution", "vol", "cost", "recovery"))
    numbers = reader.numbers(column, unit="decimal" if is_fraction else None)
    # No notice and no closes counted are what a blank means, so a zero alone states no call.
    return np.where(numbers == 0, np.nan, numbers) if column.endswith(SHARED_FIELDS) else numbers
