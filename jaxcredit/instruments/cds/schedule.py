"""The dates of standard CDS contracts as years from the trade date."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np

from jaxcredit.market.cds_dates import coupon_dates
from jaxcredit.market.dates import (
    DAYS_PER_YEAR,
    ONE_DAY,
    Dates,
    add_business_days,
    adjust,
    year_fraction,
)
from jaxcredit.numerics.types import Real

DAY = 1 / DAYS_PER_YEAR
ACCRUAL_PER_YEAR = DAYS_PER_YEAR / 360
SETTLEMENT_DAYS = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CouponStrip:
    """The coupon dates that all contracts of one trade date share."""

    dates: Real  # the start of the running period, then each adjusted coupon date
    settlement: Real

    @classmethod
    def on(cls, trade_dates: np.ndarray, periods: int, holidays: Dates = ()) -> Self:
        """The strip of each trade date."""
        dates = coupon_dates(trade_dates + ONE_DAY, periods + 1, holidays)
        settlement = add_business_days(trade_dates, SETTLEMENT_DAYS, holidays)
        return cls(
            dates=year_fraction(np.asarray(trade_dates)[..., None], dates),
            settlement=year_fraction(trade_dates, settlement),
        )

    def aged(self, years: Real) -> Self:
        """Every date draws nearer."""
        return replace(self, dates=self.dates - years, settlement=self.settlement - years)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class FinalPeriod:
    """The last coupon period of a contract, the only one that departs from the strip."""

    start: Real
    maturity: Real  # never adjusted; the period accrues through this day
    payment: Real

    @classmethod
    def on(cls, trade_dates: np.ndarray, maturities: np.ndarray, holidays: Dates = ()) -> Self:
        """The final period of each contract."""
        start = coupon_dates(maturities - ONE_DAY, 1, holidays)[..., 0]
        return cls(
            start=year_fraction(trade_dates, start),
            maturity=year_fraction(trade_dates, maturities),
            payment=year_fraction(trade_dates, adjust(maturities, holidays=holidays)),
        )

    def aged(self, years: Real) -> Self:
        """Every date draws nearer."""
        return jax.tree.map(lambda time: time - years, self)
