"""The clauses of a convertible as a prospectus states them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from jaxcredit.market.dates import Date

When: TypeAlias = Date | float  # dates for `Convertible.from_dates`, years for `from_years`


@dataclass(frozen=True, kw_only=True)
class IssuerCall:
    """The issuer's right to repay a convertible early, at `price` plus accrued.

    The holder may convert instead when the bond is called. Give a `date` for a right on that day
    alone; otherwise it runs from `start` to `end`. Each of these is a date for
    `Convertible.from_dates`, and years from today for `Convertible.from_years`.

    Attributes:
        price: The call price per 100 of face, without accrued.
        date: The one day on which the bond can be called.
        start: The start of the call period; by default today.
        end: The end of the call period; by default maturity.
        trigger: For a soft call, the multiple of the conversion price that the share must have
            reached, so 130% is 1.3. None makes it a hard call.
        closes: The number of daily closes on which the share must be at or above the trigger, at
            252 a year. They are counted from today, or from `start` if that is later. With None
            only the price at the moment of the call counts.
        out_of: The number of latest closes among which those are counted. By default it equals
            `closes`, which makes them consecutive.
        counted: How many of the latest `out_of` closes were at or above the trigger already, in a
            period that has begun. They are taken to be the most recent ones.
        notice_days: Calendar days from the call to the repayment, at most 365. The holder keeps
            the bond and its coupons meanwhile, and chooses between cash and shares at the end.
    """

    price: float = 100.0
    date: When | None = None
    start: When | None = None
    end: When | None = None
    trigger: float | None = None
    closes: int | None = None
    out_of: int | None = None
    counted: int = 0
    notice_days: float = 0


@dataclass(frozen=True, kw_only=True)
class HolderPut:
    """The holder's right to sell a convertible back to the issuer, at `price` plus accrued.

    Attributes:
        date: The day of the put, before maturity: a date for `Convertible.from_dates`, and years
            from today for `Convertible.from_years`.
        price: The put price per 100 of face, without accrued.
    """

    date: When
    price: float = 100.0


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """A dividend on the share that a convertible converts into.

    The share loses `fraction` of its price and then `cash`. It never falls below zero. The
    conversion ratio is adjusted only if the bond has a `dividend_threshold`.

    Attributes:
        date: The ex-dividend date: a date for `Convertible.from_dates`, and years from today for
            `Convertible.from_years`.
        cash: The fixed part of the dividend, in money per share.
        fraction: The proportional part, as a fraction of the share price, so 1% is 0.01.
    """

    date: When
    cash: float = 0.0
    fraction: float = 0.0


@dataclass(frozen=True, kw_only=True)
class MakeWhole:
    """The table of further shares that a holder gets by converting a bond that has been called.

    The table is read at the date and the share price of the call, along straight lines between
    its entries. Outside its dates or its prices it gives nothing.

    Attributes:
        dates: At least two, increasing: dates for `Convertible.from_dates`, and years from today
            for `Convertible.from_years`.
        share_prices: At least two, increasing, in money per share.
        shares: The further shares for each `face` of the bond, with a row for each date and a
            column for each share price.
    """

    dates: Sequence[When]
    share_prices: Sequence[float]
    shares: Sequence[Sequence[float]]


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
