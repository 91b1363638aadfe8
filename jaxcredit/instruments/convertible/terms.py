"""The clauses of a convertible as a prospectus states them."""

from dataclasses import dataclass
from typing import TypeAlias

from jaxcredit.market.dates import Date

When: TypeAlias = Date | float  # dates for `Convertible.from_dates`, years for `from_years`


@dataclass(frozen=True, kw_only=True)
class IssuerCall:
    """The issuer may repay at `price` plus accrued, and the holder may then convert instead.

    Give a `date` for a right on that day alone. Otherwise it runs from `start`, by default today,
    to `end`, by default maturity.

    A soft call needs the share at or above `trigger` times the conversion price: at that moment,
    or on `closes` of the last `out_of` daily closes. Those are counted from today, or from `start`
    if that is later.
    """

    price: float = 100.0  # per 100 of face
    date: When | None = None  # a date or years from today, as the bond is built
    start: When | None = None  # likewise
    end: When | None = None  # likewise
    trigger: float | None = None  # 1.3 is 130%
    closes: int | None = None  # trading days, 252 to a year
    out_of: int | None = None  # by default `closes`, which makes them consecutive


@dataclass(frozen=True, kw_only=True)
class HolderPut:
    """On `date` the holder may sell the bond back at `price` plus accrued."""

    date: When  # a date or years from today, as the bond is built
    price: float = 100.0  # per 100 of face


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """On the ex-dividend `date` the share loses `fraction` of its price, and then `cash`.

    It never falls below zero, and the conversion ratio is not adjusted.
    """

    date: When  # a date or years from today, as the bond is built
    cash: float = 0.0  # per share
    fraction: float = 0.0  # of the share price; 0.01 is 1%


Clause: TypeAlias = IssuerCall | HolderPut | Dividend


class TermsError(ValueError):
    """A term that is impossible, or that contradicts another.

    It says which, so that a table can point at the cell: `term` is a field of `clause`, or of the
    bond itself if there is no clause.
    """

    def __init__(self, term: str, cause: str, clause: Clause | None = None) -> None:
        super().__init__(f"{term} {cause}" + ("" if clause is None else f", in {clause}"))
        self.term, self.cause, self.clause = term, cause, clause

    def __reduce__(self) -> tuple:
        return type(self), (self.term, self.cause, self.clause)
