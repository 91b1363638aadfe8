"""The coupons of bonds and their dates, as the tables of quotes and of trades both state them."""

import numpy as np

from calibrate.tables.headers import squeezed
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader
from calibrate.tables.table import NO_DATE
from calibrate.tables.terms import states_term
from jaxcredit.market.bond_dates import COUPON_FREQUENCIES, CouponCycle, coupon_terms
from jaxcredit.market.dates import add_business_days, adjust

BOND_TERMS = ("coupon", "frequency", "day_count", "settlement_days")
FIRST_PERIOD = ("issue_date", "first_coupon_date")
FLOATING_TERMS = ("coupon_type", "floating", "margin_bp", "current_coupon")

# After a day count, this says that coupons keep their day even if maturity ends a month.
NON_EOM = " NON-EOM"

# As `squeezed` spells them, with "act" for "actual".
_SPELLINGS = {
    "30/360": "30360 30360bondbasis bondbasis 30360isda isda30360 30a360 360360",
    "30/360 US": "30360us us30360 30u360 30us360 30360usa 30360sia sia30360 30360nasd",
    "30E/360": "30e360 30e360icma 30360icma 30360isma isma30360 30360european eurobondbasis",
    "ACT/360": "act360 a360",
    "ACT/365F": "act365f act365 act365fixed a365f a365",
    "ACT/ACT ICMA": "actacticma actact actactisma actactbond icmaactact ismaactact",
    "ACT/ACT ISDA": "actactisda isdaactact",
}
_DAY_COUNTS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_FLOATING_WORDS = ("floating", "float", "floater", "floatingrate", "frn")
_TOO_LARGE = "is too large for a decimal; 5% is 0.05"
_MAX_SETTLEMENT_DAYS = 30
_MIN_MARGIN_BP = 5  # a smaller one was probably meant in percent
_MAX_PAYMENT_LAG = np.timedelta64(7, "D")  # of a floating coupon, after its period


def read_bond_terms(
    reader: Reader,
    is_bond: np.ndarray,
    today: np.ndarray,
    maturity: np.ndarray,
    is_floating: np.ndarray | None = None,
    *,
    is_dated: bool = True,
) -> dict[str, np.ndarray]:
    """Read the coupons and their conventions, and fail the bonds whose terms are unsound.

    Args:
        reader: Of a table that has bonds.
        is_bond: A mask of them.
        today: The valuation date of each row.
        maturity: Of each row.
        is_floating: A mask of the floating-rate notes, which need no coupon.
        is_dated: False if `today` only stands in for a valuation date, as when a table is checked.

    Returns:
        The columns `BOND_TERMS` with their defaults, and `FIRST_PERIOD` if the table has either.
    """
    is_floating = np.zeros_like(is_bond) if is_floating is None else is_floating
    coupon = _read_coupon(reader, is_bond)
    reader.reject(is_bond & ~is_floating & np.isnan(coupon), "coupon", "has no number")
    is_zero = (coupon == 0) & ~is_floating

    frequency = reader.numbers("frequency")
    is_blank = np.isnan(frequency) | ((frequency == 0) & is_zero)
    frequency = np.where(is_blank, np.where(is_floating, 4.0, 2.0), frequency)
    cause = f"is not one of {', '.join(map(str, COUPON_FREQUENCIES))} coupons a year"
    reader.reject(is_bond & ~np.isin(frequency, COUPON_FREQUENCIES), "frequency", cause)
    day_count = reader.parsed("day_count", day_count_named, "usual", object)
    reader.reject(
        is_bond & (day_count == ""), "day_count", f"is not one of {', '.join(_SPELLINGS)}"
    )
    is_blank = day_count == "usual"
    day_count[is_blank], day_count[is_blank & is_floating] = "30/360", "ACT/360"

    lag = np.nan_to_num(reader.numbers("settlement_days"))
    is_sound = np.isin(lag, range(_MAX_SETTLEMENT_DAYS + 1))
    cause = f"is not a whole number from 0 to {_MAX_SETTLEMENT_DAYS}"
    reader.reject(is_bond & ~is_sound, "settlement_days", cause)
    settlement = add_business_days(today, np.where(is_sound, lag, 0).astype(int))
    reader.reject(is_bond & (maturity <= settlement), "maturity", "is past: the bond has matured")

    terms = dict(zip(BOND_TERMS, (coupon, frequency, day_count, lag), strict=True))
    if any(map(reader.has, FIRST_PERIOD)):
        # Without a valuation date, no first coupon can be said to lie ahead.
        dates = terms | {"maturity": maturity, "settlement": settlement if is_dated else maturity}
        terms |= _read_first_period(reader, is_bond, is_zero, is_floating, dates)
    return terms


def day_count_named(cell: object) -> str:
    """The library's name for a day count in a usual spelling, with any `NON_EOM`; else blank."""
    word = squeezed(cell).replace("actual", "act")
    name = _DAY_COUNTS.get(word.removesuffix("noneom"), "")
    if not name or not word.endswith("noneom"):
        return name
    # Vendors mean the US count by a bare 30/360 here, as the rule for February is what they drop.
    return ("30/360 US" if name == "30/360" else name) + NON_EOM


def split_day_counts(day_counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column of day counts as the library's `day_count` and `end_of_month`."""
    distinct, same = np.unique(day_counts.astype(str), return_inverse=True)
    names = np.array([name.removesuffix(NON_EOM) for name in distinct], str)
    return names[same], (names == distinct)[same]


def read_is_floating(reader: Reader, is_bond: np.ndarray) -> np.ndarray:
    """A mask of the floating-rate notes. A coupon that is neither fixed nor floating fails."""
    is_named = reader.parsed("coupon_type", lambda x: squeezed(x) in _FLOATING_WORDS, False, bool)
    is_other = states_term(reader, "coupon_type") & ~is_named
    cause = "is neither fixed nor floating, and is not supported"
    reader.reject(is_bond & is_other, "coupon_type", cause, code="unsupported")
    is_flagged = states_term(reader, "floating")
    if reader.has("floating") and reader.has("coupon_type"):
        are_both_given = (reader.text("floating") != "") & (reader.text("coupon_type") != "")
        differ = is_bond & are_both_given & (is_flagged != is_named)
        reader.reject(differ, "floating", "contradicts the coupon_type")
    return is_bond & (is_named | is_flagged)


def read_floating_terms(
    reader: Reader, is_bond: np.ndarray, is_floating: np.ndarray, coupon: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns `margin_bp`, which only floating-rate notes fill, and `current_coupon`."""
    margin = reader.numbers("margin_bp", unit="bp")
    reader.reject(is_floating & np.isnan(margin), "margin_bp", "has no number, and the note floats")
    cause = "is the margin of a floating-rate note; give the coupon_type floating"
    reader.reject(is_bond & ~is_floating & (np.abs(margin) > 0), "margin_bp", cause)
    margin = np.where(is_floating, margin, np.nan)
    reader.reject(np.abs(margin) >= 1e4, "margin_bp", "is 100% a year or more")
    reader.doubt_basis_points("margin_bp", margin, _MIN_MARGIN_BP)

    current = reader.numbers("current_coupon", unit="decimal")
    stated = np.where(is_floating, np.nan_to_num(np.abs(current)), 0)
    check_small_decimals(reader, "current_coupon", stated, _TOO_LARGE)
    # A file may fill the coupon of a floater, or the current coupon of a fixed bond, with zero.
    are_both_given = np.where(is_floating, coupon, current) != 0
    differ = is_bond & are_both_given & (np.abs(current - coupon) > 1e-9)
    reader.reject(differ, "current_coupon", "differs from the coupon")
    return {"margin_bp": margin, "current_coupon": current}


def _read_coupon(reader: Reader, is_bond: np.ndarray) -> np.ndarray:
    coupon = reader.numbers("coupon", unit="decimal")
    check_small_decimals(reader, "coupon", np.where(is_bond & (coupon > 0), coupon, 0), _TOO_LARGE)
    if reader.has("coupon_bp"):
        in_bp = np.where(np.isnan(coupon), reader.numbers("coupon_bp", unit="bp") / 1e4, np.nan)
        reader.reject(is_bond & (in_bp >= 1), "coupon_bp", "is 100% a year or more")
        coupon = np.fmin(coupon, in_bp)
    reader.reject(is_bond & (coupon < 0), "coupon", "is negative")
    if reader.has("coupon_type"):
        is_zero = reader.parsed("coupon_type", lambda x: "zero" in squeezed(x), False, bool)
        reader.reject(is_bond & is_zero & (coupon > 0), "coupon_type", "contradicts the coupon")
    return coupon


def _read_first_period(
    reader: Reader,
    is_bond: np.ndarray,
    is_zero: np.ndarray,
    is_floating: np.ndarray,
    terms: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The first coupon comes back as a date of the bond's cycle, or blank if it changes nothing."""
    issue, first = (reader.dates(column, required=False) for column in FIRST_PERIOD)
    first = np.where(is_zero, NO_DATE, first)
    maturity, day_count = terms["maturity"], terms["day_count"].copy()
    reader.reject(is_bond & (issue >= maturity), "issue_date", "is not before maturity")
    rows = is_bond & reader.table.status.ok & ~np.isnat(first)

    # A first coupon on maturity's own day of the month shows that coupons keep that day.
    end_of_month = split_day_counts(day_count[rows])[1]
    usual, on_same_day = (_cycle(terms, rows, rule) for rule in (end_of_month, False))
    nearest = _nearest_date(usual, first[rows])
    keeps_day = (nearest != first[rows]) & (_nearest_date(on_same_day, first[rows]) == first[rows])
    day_count[np.flatnonzero(rows)[keeps_day]] += NON_EOM
    due, upcoming = np.full((2, len(rows)), NO_DATE)
    due[rows] = np.where(keeps_day, first[rows], nearest)
    cycle = _cycle(terms, rows, end_of_month & ~keeps_day)
    upcoming[rows] = cycle.date(cycle.dates_after(terms["settlement"][rows]) - 1)

    fits = (first == due) | (first == adjust(due)) | (first == adjust(due, "modifiedfollowing"))
    fits |= is_floating & (first > due) & (first <= due + _MAX_PAYMENT_LAG)
    reader.reject(rows & (due > maturity), "first_coupon_date", "is after maturity")
    reader.reject(rows & (first <= issue), "first_coupon_date", "is not after the issue_date")
    cause = "is no coupon date counted back from maturity, and an odd last period is not supported"
    reader.reject(rows & (~fits | (due <= issue)), "first_coupon_date", cause, code="unsupported")
    is_long = np.isnat(issue) & (due > upcoming)
    cause = "ends an odd first period, which needs an issue_date"
    reader.reject(rows & is_long, "first_coupon_date", cause)
    first = np.where(np.isnat(issue), NO_DATE, due)
    return {"day_count": day_count, "issue_date": issue, "first_coupon_date": first}


def _cycle(terms: dict[str, np.ndarray], rows: np.ndarray, end_of_month: object) -> CouponCycle:
    maturity, frequency = terms["maturity"][rows], terms["frequency"][rows]
    return CouponCycle.of(coupon_terms(maturity, frequency, "", None, None, end_of_month))


def _nearest_date(cycle: CouponCycle, dates: np.ndarray) -> np.ndarray:
    left = cycle.dates_after(dates)
    before, after = cycle.date(left), cycle.date(left - 1)
    return np.where(dates - before <= after - dates, before, after)
