"""One day's CDS quotes as padded arrays, and what a model makes of them."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit.instruments.cds.contract import CDS, CDSValuation
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod, strip_size
from jaxcredit.market.cds_dates import periods_needed
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


def schedules(
    trade_dates: np.ndarray, maturities: np.ndarray, holidays: np.ndarray
) -> tuple[CouponStrip, FinalPeriod]:
    """The strip of each trade date, and the final periods of its line of `maturities`."""
    # Names share their dates, so the calendar is worked out only for the distinct ones.
    day, first_day = group_rows(trade_dates)
    repeated_dates, ends = np.repeat(trade_dates, maturities.shape[1]), maturities.ravel()
    contract, first = group_rows(repeated_dates, ends)
    size = strip_size(periods_needed(repeated_dates[first], ends[first]))
    strips = CouponStrip.on(trade_dates[first_day], size, holidays)
    finals = FinalPeriod.on(repeated_dates[first], ends[first], holidays)
    return take_rows(strips, day), take_rows(finals, contract.reshape(maturities.shape))


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Quotes:
    """Quotes by increasing maturity. Padding repeats the last one, with no weight."""

    strip: CouponStrip
    final: FinalPeriod
    market_bp: Real  # a par spread, a quoted spread or an upfront
    coupon_bp: Real
    is_par: Real
    is_quoted: Real
    weight: Real
    # Quoted spreads cost a root each, which a batch without any need not compile.
    any_quoted: bool = field(metadata={"static": True})

    def shifted(self, shifts_bp: Real) -> Self:
        """Each quote moved in its own terms."""
        return replace(self, market_bp=self.market_bp + shifts_bp)

    def contracts(self, recovery: Real, discount: Discount) -> tuple[CDS, jax.Array]:
        """The quoted contracts and their clean upfronts; an upfront is NaN if it has none."""
        market = self.market_bp * BASIS_POINT
        coupon = jnp.where(self.is_par, market, self.coupon_bp * BASIS_POINT)
        cds = CDS(strip=self.strip, final=self.final, coupon=coupon, recovery=recovery)
        upfronts = jnp.where(self.is_par, 0.0, market)
        if self.any_quoted:
            spreads = jnp.where(self.is_quoted, market, coupon)
            converted, converged = upfront_from_quoted_spread(cds, spreads, discount)
            upfronts = jnp.where(self.is_quoted, jnp.where(converged, converted, jnp.nan), upfronts)
        return cds, upfronts

    def model_bp(self, cds: CDS, valuation: CDSValuation, discount: Discount) -> jax.Array:
        """The model's valuation of `cds`, quoted as the market quotes it."""
        quotes = jnp.where(self.is_par, valuation.par_spread, valuation.clean_upfront)
        if self.any_quoted:
            spreads, converged = quoted_spread_from_upfront(cds, valuation.clean_upfront, discount)
            quotes = jnp.where(self.is_quoted, jnp.where(converged, spreads, jnp.nan), quotes)
        return quotes / BASIS_POINT
