"""What a header says: which of our columns it is, in what unit, and for which tenor."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from calibrate.tables.cells import OVERNIGHT

# In order of preference. A word that could as well mean something else has no place here.
_SYNONYMS = {
    "date": "tradedate quotedate asofdate asof valuationdate pricingdate observationdate "
    "businessdate cobdate clearingdate day",
    "name": "ticker valuspreadticker symbol issuer referenceentity entity company companyname "
    "firm issuername shortname",
    "tenor": "term",
    "maturity": "maturitydate enddate",
    "expiry": "expiration expirationdate expirydate",
    "spread_bp": "parspread cdsspread cdsparspread midspread spreadmid cds",
    "upfront": "pointsupfront upfrontpoints",
    "recovery": "recoveryrate cdsrecovery assumedrecovery cdsassumedrecovery",
    "tier": "seniority rank",
    "currency": "ccy curr",
    "doc_clause": "restructuring restruct restructuringclause clause",
    "price": "close closeprice closingprice shareprice stockprice pxlast lastprice last "
    "adjclose adjustedclose",
    "shares": "sharesoutstanding sharesout outstandingshares",
    "debt": "totaldebt",
    "equity_vol": "equityvolatility volatility",
    "dividend_yield": "divyield",
    "implied_vol": "impliedvolatility iv",
    "strike": "strikeprice",
    "spot": "spotprice underlyingprice",
    "coupon": "couponrate cpn",
    "zero_rate": "zero zeroyield zerocouponrate zerocouponyield spotrate",
    "swap_rate": "swap parswaprate",
    "id": "tradeid dealid",
    "side": "direction buysell",
    "quantity": "qty",
    "day_count": "dcc daycountconvention daycountbasis",
    "amount_out": "amtout amountoutstanding",
    "settlement_days": "dayssettle daystosettle",
    "share_price": "price close stockprice spot",
    "attachment": "attach attachmentpoint",
    "detachment": "detach detachmentpoint",
    "issue_date": "issuedt dateddate accrualstart accfirst intaccdt",
    "first_coupon_date": "firstcoupon firstcpndt cpnfirst",
    "callable": "iscallable callflag",
    "next_call_date": "nxtcalldt nextcall firstcalldate",
    "puttable": "putable isputtable isputable putflag",
    "next_put_date": "nxtputdt nextput firstputdate",
    "convertible": "isconvertible",
    "maturity_type": "mtytyp mtytype redemptiontype",
    "sinkable": "issinkable sinkingfund amortizing amortising",
    "perpetual": "isperpetual",
    "defaulted": "isdefaulted indefault",
    "factor": "poolfactor currentfactor principalfactor indexfactor",
    "inflation_linked": "inflationlinkedindicator indexlinked",
    "coupon_type": "cpntype cpntyp",
    "floating": "floater isfloater isfloating frn",
    "quoted_margin": "fltspread floaterspread floatingspread",
}
_OWN_SYNONYMS = {
    "cds": {
        "coupon_bp": "runningcoupon cdscoupon",
        "spread_bp": f"{_SYNONYMS['spread_bp']} mid lrsmean",
        "quote_kind": "midrecovery",
        "price": "eodprice settlementprice cleanprice",
        "recovery": f"cdsrealrecovery realrecovery {_SYNONYMS['recovery']} recrate recov rr",
    },
    "rates": {"tenor": "term maturity"},
    "bonds": {
        "price": "cleanprice midprice close pxlast lastprice last",
        "frequency": "couponfrequency cpnfreq",
    },
    "trades": {
        "type": "tradetype instrumenttype producttype instrument product",
        "frequency": "couponfrequency cpnfreq",
        "multiplier": "contractsize",
        "trade_date": "dealdate executiondate",
    },
    "credit_events": {"date": "eventdate crediteventdate defaultdate"},
    "constituents": {"weight": "indexweight"},
    "transitions": {
        "from_rating": "from",
        "to_rating": "to",
        "horizon_years": "horizon years tenor period",
    },
    "options": {"price": "mid midprice optionprice premium", "type": "optiontype putcall callput"},
    "make_whole": {
        "date": "effectivedate",
        "ratio_increase": "shares additionalshares extrashares makewholeshares increase "
        "conversionratioincrease crincrease",
    },
    "dividends": {"date": "exdate exdividenddate", "amount": "dividend dividends"},
}
_UNITS = {"bp": "bp", "bps": "bp", "basispoints": "bp", "%": "percent", "pct": "percent"}
_UNITS |= {"percent": "percent", "decimal": "decimal", "years": "years", "months": "months"}
_UNITS |= dict.fromkeys(("usd", "eur", "gbp", "jpy", "chf"), "")
_KEPT = re.compile(r"[^\W_]+|%")
_WITH_UNIT = re.compile(rf"(.*?)(?:in)?({'|'.join(_UNITS)})")
_TENOR = re.compile(
    r"(?<![\d.])((?:\d\d?y)?\d{1,3}(?:\.\d+)?)[ _-]?"
    r"(w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)(?=bp|[^a-z]|$)"
)
_OVERNIGHT = re.compile(rf"(?:^|(?<=_))({'|'.join(OVERNIGHT)})()(?![a-z])")
_REFINITIV = re.compile(
    r"(\w+?)(6M|[123]0Y|15Y|\dY)(EU|US|JP|GB)[A-Z]{2}=\w+ \((PAR_MID1|MID_SPREAD)\)"
)
_FED_ZERO, _FRED_PAR = re.compile(r"sveny(\d\d)"), re.compile(r"dgs(\d\d?)(mo)?")
_DATASTREAM = re.compile(r"(.*?) (SNR|SEN|SUB)\b.*?(\$|E|[A-Z]{3})? - CDS", re.IGNORECASE)
_CURRENCY_SIGNS = {"$": "USD", "E": "EUR", "US": "USD", "EU": "EUR", "JP": "JPY", "GB": "GBP"}
_LABELS = ("tenor", "name", "tier", "currency")
# Vendors write these in bp, percent or decimals alike, and no value's size settles which.
_NO_USUAL_UNIT = ("zero_rate", "swap_rate")
_CLOSE, _LONG_NAME = 0.85, 8  # likeness from 0 to 1; letters in a name that begins no other word
PERIODS = {"years": "Y", "months": "M"}
IN_YEARS = ("horizon", "horizon_years")  # which are numbers and no tenors
UNNAMED = "Unnamed: "  # how pandas calls a column without a header, such as a saved index
ANY_VALUE = "value"  # the column of a header that is only a tenor


class Meaning(NamedTuple):
    """One header, understood."""

    column: str
    unit: str | None  # "" where the column's own applies, and None where that cannot be assumed
    tenor: str = ""
    rank: int = 0  # among the headers that could be this column; the lowest is used
    layout: str = ""  # whose conventions this takes for granted
    name: str = ""
    tier: str = ""
    currency: str = ""

    @property
    def series(self) -> tuple[tuple[str, str], ...]:
        """In a wide table, the columns that this header fills for all of its cells, and how."""
        return tuple((label, cell) for label in _LABELS if (cell := getattr(self, label)))


def squeezed(text: object) -> str:
    """`Spread (bp)` as `spreadbp`."""
    return "".join(_KEPT.findall(str(text).lower()))


def meaning_of(header: object, kind: str, known: Collection[str]) -> Meaning | None:
    """None for a header that is none of the `known` columns of this kind of table."""
    if not isinstance(header, str) or len(text := header.lower()) > 200:
        return None
    names = _names(kind, frozenset(known))
    if found := _named(squeezed(text), names):
        return found
    if kind not in ("cds", "rates"):
        return None
    if kind == "rates" and (match := _FED_ZERO.fullmatch(squeezed(text))):
        return Meaning("zero_rate", "percent", f"{int(match[1])}Y", layout="Federal Reserve")
    if kind == "rates" and (match := _FRED_PAR.fullmatch(squeezed(text))):
        return Meaning("swap_rate", "percent", match[1] + "YM"[bool(match[2])], layout="FRED")
    if kind == "cds" and (match := _REFINITIV.fullmatch(header.strip())):
        currency = _CURRENCY_SIGNS[match[3]]
        return Meaning("spread_bp", "bp", match[2], 0, "Refinitiv", match[1], currency=currency)
    overnight = _OVERNIGHT.finditer(text) if kind == "rates" else ()  # elsewhere ON is a company
    if matches := [*overnight, *_TENOR.finditer(text)]:
        match = matches[-1]  # an issuer's name, such as 3M, comes first
        tenor, rest = (match[1] + match[2][:1]).upper(), text[: match.start()] + text[match.end() :]
        if kind == "cds" and "cds prem" in rest and "mid" in rest:
            title = _DATASTREAM.match(header)
            name, tier, sign = title.groups("") if title else (header, "", "")
            currency = _CURRENCY_SIGNS.get(sign, sign)
            return Meaning("spread_bp", "bp", tenor, 0, "Datastream", name, tier, currency)
        found = _named(squeezed(rest), names) or _named(
            ANY_VALUE + squeezed(rest).removeprefix("rate").removeprefix("yield"), _ONLY_A_VALUE
        )
        if found and found.column not in ("date", "name", "tenor", "maturity"):
            return found._replace(tenor=tenor)
    return None


def unit_in(header: object) -> str | None:
    """The unit with which a header ends."""
    match = _WITH_UNIT.fullmatch(squeezed(header))
    return _UNITS[match[2]] or None if match else None


def tenors_in(name: str) -> set[str]:
    """The tenors among the words that follow an issuer's name, as in `3M CDS 5Y`."""
    matches = map(_TENOR.fullmatch, re.split("[ _]", name.lower())[1:])
    return {(match[1] + match[2][0]).upper() for match in matches if match} - {"3M"}


def unit_of_cell(cell: object) -> str | None:
    """The unit that a cell names and nothing more, as `(bp)`; "" for a currency."""
    return _UNITS.get(squeezed(cell).removeprefix("in")) if isinstance(cell, str) else None


@lru_cache
def resembled_column(header: str, columns: frozenset[str]) -> str:
    """The one of `columns` that a header misspells, or begins with; else empty."""
    text, names = squeezed(header), {squeezed(column): column for column in sorted(columns)}
    begun = [name for name in names if len(name) >= _LONG_NAME and text.startswith(name)]
    return next((names[name] for name in get_close_matches(text, names, 1, _CLOSE) + begun), "")


def needs_unit(column: str) -> bool:
    """Whether this column's numbers cannot be read unless its header or the user gives a unit."""
    return column.endswith("_bp") or column in (*_NO_USUAL_UNIT, ANY_VALUE)


def _named(text: str, names: dict[str, Meaning]) -> Meaning | None:
    if text in names:
        return names[text]
    if (match := _WITH_UNIT.fullmatch(text)) and (found := names.get(match[1])):
        return found._replace(unit=_UNITS[match[2]] or found.unit, rank=found.rank + 1)
    return None


@lru_cache
def _names(kind: str, known: frozenset[str]) -> dict[str, Meaning]:
    """Every header without a unit or a tenor, squeezed."""
    names, synonyms = {}, _SYNONYMS | _OWN_SYNONYMS.get(kind, {})
    for column in sorted(known):
        others = [squeezed(column.removesuffix("_bp")), *synonyms.get(column, "").split()]
        for rank, other in enumerate(others, 1):
            names[other] = Meaning(column, None if needs_unit(column) else "", rank=2 * rank)
    return names | {squeezed(column): Meaning(column, "") for column in known}


_ONLY_A_VALUE = {ANY_VALUE: Meaning(ANY_VALUE, None, rank=99)}
