"""The table of CDS quotes."""

import numpy as np

from calibrate.tables.census import is_in_blocks
from calibrate.tables.files.grid import UNCALCULATED
from calibrate.tables.grouping import group_rows, is_among
from calibrate.tables.percent import check_small_decimals, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import RowStatus
from calibrate.tables.table import KEY_COLUMNS, Table
from calibrate.tables.terms import refuse_terms
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.dates import Tenor

BASIS_POINT = 1e-4
LEAST_USUAL_SPREAD_BP, LEAST_USUAL_COUPON_BP = 1.0, 10.5  # standard coupons are 0.25% to 10%
MAY_LACK_A_QUOTE = "may belong to this curve"  # ends a warning that trades repeat
LONGEST_YEARS = 100
TOO_LONG = f"is over {LONGEST_YEARS} years away"

_REQUIRED = ("date", "name", "tenor or maturity", "spread_bp or upfront or price")
_OPTIONAL = ("coupon_bp", "recovery", "quote_type", "bid_bp", "ask_bp", *KEY_COLUMNS)
# A plain `frequency` or `defaulted` beside a history of quotes describes the data, not a contract.
_NOT_HONOURED = ("fixed_recovery", "coupon_frequency", "day_count")
_KNOWN = (*_OPTIONAL, *_NOT_HONOURED, "effective_date")
_LATEST_SPOT_START = np.timedelta64(7, "D")  # vendors give the next business day, or a past one
_QUOTE_TYPES = {name: name for name in ("par", "quoted", "upfront")}
_STANDARD_COUPON_BP = 100.0
_WIDEST_USUAL_SPREAD_BP, _LEAST_USUAL_PRICE = 1e5, 2.0
_NO_KEY = ("", UNCALCULATED, "#N/A", "#REF!", "#VALUE!", "#NAME?")  # as a failed lookup leaves it


def read_cds(source: Source) -> Table:
    """Quotes with their maturities. `market` is a spread, or an upfront in bp of notional."""
    table = _read_table(reader := Reader(source, "cds", _REQUIRED, _KNOWN))
    table.columns |= reader.labels()
    return table


def read_cds_to_convert(source: Source, coupon_bp: float | None) -> Table:
    """As `read_cds`, with the coupon at which each quote is to be restated as `new_coupon_bp`.

    That is `coupon_bp`, at which quoted spreads are also read if the table has no coupons.
    Without it, it is the row's own, even beside a par spread, for which a fit needs none.
    """
    reader = Reader(source, "cds", _REQUIRED, _KNOWN)
    has_coupons = any(map(reader.has, ("coupon_bp", "upfront", "price")))
    table = _read_table(reader, None if has_coupons else coupon_bp)
    if coupon_bp is not None:
        table.columns["new_coupon_bp"] = np.full(len(table), coupon_bp)
        return table
    stated, is_par = reader.numbers("coupon_bp", unit="bp"), table["quote_type"] == "par"
    reader.doubt_basis_points("coupon_bp", np.where(is_par, stated, np.nan), LEAST_USUAL_COUPON_BP)
    cause = f"no coupon_bp: converted at {_STANDARD_COUPON_BP:g} bp"
    table.status.warn(is_par & np.isnan(stated), cause)
    table.columns["new_coupon_bp"] = np.nan_to_num(stated, nan=_STANDARD_COUPON_BP)
    return table


def _read_table(reader: Reader, coupon_bp: float | None = None) -> Table:
    table = reader.table
    is_in_points = reader.has("upfront") or reader.has("price")
    if is_in_points and not reader.has("spread_bp") and not reader.has("coupon_bp"):
        cause = f"{table.source}: no column coupon_bp, which upfronts and prices need"
        if not reader.has("upfront"):
            header = table.header(0, "price")
            cause += f"; if {header} holds spreads in bp, add --column cds.spread_bp={header}"
        reader.refuse("; ".join([cause, *table.notes]), "price", "coupon_bp")
    table.columns = {"date": reader.dates("date"), **reader.keys()}
    table.columns |= _read_terms(reader, table["date"]) | _read_quotes(reader, coupon_bp)
    refuse_terms(reader, np.ones(len(table), bool), _NOT_HONOURED, "a CDS quote")
    if reader.has("effective_date"):
        wait = reader.dates("effective_date", required=False) - table["date"]
        cause = "makes it a forward start, which is not supported for a CDS quote"
        reader.reject(wait > _LATEST_SPOT_START, "effective_date", cause, code="unsupported")

    recovery = reader.numbers("recovery", unit="decimal")
    cause = "is outside [0, 1); a recovery of 40% is 0.4"
    reject_percent(reader, "recovery", recovery, (recovery < 0) | (recovery >= 1), cause)
    reader.doubt_small_percents("recovery", recovery)
    bid, ask = reader.numbers("bid_bp", unit="bp"), reader.numbers("ask_bp", unit="bp")
    reader.reject(ask < bid, "ask_bp", "is below the bid")
    if reader.has("bid_bp") or reader.has("ask_bp"):
        outside = (table["market"] < bid) | (table["market"] > ask)
        table.status.warn(outside, "a quote lies outside its bid and ask")
    table.columns |= {"recovery": recovery, "half_width_bp": (ask - bid) / 2}
    if not is_in_blocks():  # whose neighbours are known only once all are read
        for column in table.keys:
            warn_beside_blanks(table, column)
    reader.refuse_unused()
    return table


def no_quotes() -> Table:
    """What `read_cds` would give for a table without rows."""
    kinds = {
        "datetime64[D]": ("date", "maturity"),
        "object": ("name", "tenor", "quote_type"),
        "float": ("coupon_bp", "market", "recovery", "half_width_bp"),
    }
    columns = {name: np.empty(0, kind) for kind, names in kinds.items() for name in names}
    return Table(columns, RowStatus.all_ok(0))


def resolve_maturities(
    trade_dates: np.ndarray, dates: np.ndarray, months: np.ndarray
) -> np.ndarray:
    """`dates`, with the standard maturity wherever there is only a tenor."""
    rows = np.flatnonzero(np.isnat(dates) & (months >= 0) & ~np.isnat(trade_dates))
    maturities = dates.copy()
    if not rows.size:
        return maturities
    same, first = group_rows(trade_dates[rows], months[rows])
    maturities[rows] = maturity_after_months(trade_dates[rows[first]], months[rows[first]])[same]
    return maturities


def is_too_long(trade_dates: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """Find the maturities that can only be mistakes, and would pad every schedule of a batch."""
    return maturities - trade_dates > np.timedelta64(366 * LONGEST_YEARS + 366, "D")


def lacks_key(quotes: Table, column: str) -> np.ndarray:
    """Find the quotes that have no name, or no tier or other key."""
    return is_among(quotes[column], _NO_KEY)


def warn_beside_blanks(quotes: Table, column: str) -> None:
    """A quote without a name, or a tier, is likeliest to belong with the row above or below it."""
    is_blank = lacks_key(quotes, column)
    if is_blank.any() and not is_blank.all():
        blank, named = np.flatnonzero(is_blank), np.flatnonzero(~is_blank)
        after, blank = np.searchsorted(named, blank), np.tile(blank, 2)
        beside = named[np.clip([after - 1, after], 0, len(named) - 1)].ravel()
        is_akin = (quotes["name"][beside] == quotes["name"][blank]) | (column == "name")
        lost = dict(zip(beside[is_akin][::-1].tolist(), blank[is_akin][::-1], strict=True))
        cause = f"the quote has no {column}, and {MAY_LACK_A_QUOTE}"
        quotes.status.warn(beside[is_akin], lambda row: f"{quotes.place(lost[row])}: {cause}")


def _read_terms(reader: Reader, today: np.ndarray) -> dict[str, np.ndarray]:
    dates, months = reader.dates_or_tenors("tenor", is_cds_maturity=True)
    if reader.has("maturity"):
        other_dates, other_months = reader.dates_or_tenors("maturity", is_cds_maturity=True)
        dates = np.where(np.isnat(other_dates), dates, other_dates)
        months = np.where(months < 0, other_months, months)
    maturity = resolve_maturities(today, dates, months)
    column = "maturity" if reader.has("maturity") else "tenor"
    reader.reject(np.isnat(maturity), column, "has no tenor or date")
    reader.reject(maturity <= today, column, "does not end after the date of the quote")
    reader.reject(is_too_long(today, maturity), column, TOO_LONG)
    if reader.has("tenor") and reader.has("maturity"):
        usual = resolve_maturities(today, np.full_like(dates, "NaT"), months)
        cause = "the maturity is not the standard one for the tenor, which is only its label"
        reader.table.status.warn(~np.isnat(usual) & (usual != maturity), cause)
    same, first = group_rows(months)
    tenors = np.array([str(Tenor(m)) if m >= 0 else "" for m in months[first]], object)
    return {"tenor": tenors[same], "maturity": maturity}


def _read_quotes(reader: Reader, coupon_bp: float | None) -> dict[str, np.ndarray]:
    spread = reader.numbers("spread_bp", unit="bp")
    upfront = reader.numbers("upfront", unit="decimal")
    coupon = reader.numbers("coupon_bp", unit="bp")
    if coupon_bp is not None:
        coupon[:] = coupon_bp
    kind = reader.choice("quote_type", _QUOTE_TYPES, default="par")
    if reader.has("price") and reader.has("coupon_bp"):
        price = reader.numbers("price", unit="percent")
        is_priced = np.isnan(upfront) & ~np.isnan(price) & (np.isnan(spread) | (kind == "upfront"))
        reader.reject(is_priced & (price <= 0), "price", "is not positive")
        reader.doubt(
            is_priced & (price < _LEAST_USUAL_PRICE), "price", "is read as a price per 100"
        )
        reader.table.status.warn(~is_priced & ~np.isnan(price), "price is not used")
        upfront[is_priced] = np.round(1 - price[is_priced] / 100, 14)
    is_upfront = (kind == "upfront") | (np.isnan(spread) & ~np.isnan(upfront))
    is_quoted = (kind == "quoted") & ~is_upfront
    kind[is_upfront] = "upfront"

    no_spread = np.isnan(spread) & ~is_upfront
    column = next(filter(reader.has, ("spread_bp", "upfront")), "price")
    reader.reject(no_spread, column, "has no number")
    reader.reject(spread < 0, "spread_bp", "is negative")
    reader.reject(is_upfront & np.isnan(upfront), "upfront", "has no number")
    reader.reject(is_upfront & np.isnan(coupon), "coupon_bp", "has no number for the upfront")
    cause = "is the whole notional or more; an upfront of 5 points is 0.05"
    paid = np.where(is_upfront & (upfront > 0), upfront, 0.0)
    check_small_decimals(reader, "upfront", paid, cause, usual=1.0)
    reader.reject(coupon < 0, "coupon_bp", "is negative")
    reader.doubt_basis_points("spread_bp", spread, LEAST_USUAL_SPREAD_BP)
    cause = "is read as over 1,000% a year; its unit may be a smaller one"
    reader.doubt(spread > _WIDEST_USUAL_SPREAD_BP, "spread_bp", cause)
    used_coupon = np.where(is_upfront | is_quoted, coupon, np.nan)
    reader.doubt_basis_points("coupon_bp", used_coupon, LEAST_USUAL_COUPON_BP)

    status = reader.table.status
    status.warn(~is_upfront & ~np.isnan(upfront), "spread_bp is used and upfront is not")
    assumed = is_quoted & np.isnan(coupon)
    status.warn(assumed, f"no coupon_bp: quoted spread converted at {_STANDARD_COUPON_BP:g} bp")
    coupon[assumed] = _STANDARD_COUPON_BP
    return {
        "quote_type": kind,
        "coupon_bp": np.where(is_upfront | is_quoted, coupon, spread),
        "market": np.where(is_upfront, upfront * 1e4, spread),
    }
