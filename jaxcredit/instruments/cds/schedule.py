"""The dates of CDS contracts as years from the trade date."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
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
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

DAY = 1 / DAYS_PER_YEAR
ACCRUAL_PER_YEAR = DAYS_PER_YEAR / 360
SETTLEMENT_DAYS = 3

# Strips hold 5, 10 or 30 years and a little more, so that most days share one compiled shape.
_STRIP_SIZES = (24, 44, 124)


def strip_size(periods: int) -> int:
    """The padded length of a strip that must hold `periods`."""
    return next((size for size in _STRIP_SIZES if size >= periods), -(-periods // 128) * 128)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CouponStrip:
    """The coupon dates that all standard contracts of one trade date share, or a bespoke one's.

    Attributes:
        dates: The start of the running period, then each adjusted coupon date. A bespoke strip
            may start in the future, and ends on the day after its contract's maturity.
        settlement: The date of cash settlement.
        accruals: Each period's length by a bespoke contract's day count. A standard strip has none.
        accrued: Likewise, the part of the running period up to the step-in date.
    """

    dates: Real
    settlement: Real
    accruals: Real | None = None
    accrued: Real | None = None

    @property
    def is_bespoke(self) -> bool:
        """Whether the strip is one contract's own. This is known while tracing."""
        return self.accruals is not None

    @property
    def has_started(self) -> jax.Array | bool:
        """Whether a default today is covered, as it is if accrual starts by the step-in date."""
        return jnp.asarray(self.dates)[0] < 1.5 * DAY if self.is_bespoke else True

    @property
    def accrual_rates(self) -> jax.Array:
        """What accrues in a year of each period of a bespoke strip, evenly as in ISDA's model."""
        lengths = jnp.diff(jnp.asarray(self.dates))
        return jnp.asarray(self.accruals) / jnp.where(lengths > 0, lengths, 1.0)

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
        aged = replace(self, dates=self.dates - years, settlement=self.settlement - years)
        if self.accrued is None:
            return aged
        rate = jnp.where(self.has_started, self.accrual_rates[0], 0.0)
        return replace(aged, accrued=self.accrued + rate * years)


@register_dataclass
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
