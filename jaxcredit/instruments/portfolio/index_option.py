"""European options on a CDS index, by Black's formula with the market's two adjustments."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Model
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.forward import discount_from, forward_legs
from jaxcredit.instruments.cds.option import (
    OptionKind,
    SpreadOption,
    SpreadOptionTerms,
    option_fields,
    per_annuity,
)
from jaxcredit.instruments.cds.quotes import upfront_from_quoted_spread
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.market.cds_dates import cds_maturity
from jaxcredit.market.dates import Date, Dates, is_tenor
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class IndexOption(SpreadOption):
    """An option to enter an index at its fixed coupon, for the upfront that the strike implies.

    It never knocks out: exercise also settles the names that have defaulted by then. Build it
    with `IndexOption.standard`.
    """

    underlying: CDS  # as seen at expiry: the dates, the coupon and the recovery of quoted spreads
    pool: Pool
    strike_is_price: Real = False  # or else a quoted spread
    covers_defaults: Real = False  # those of the pool so far

    needs: ClassVar[type[Model]] = PoolModel

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        expiry: Date,
        maturity: Date,
        pool: Pool,
        *,
        strike: Real,
        vol: Real,
        kind: OptionKind = "payer",
        strike_in: Literal["spread", "price"] = "spread",
        covers_defaults: bool = False,
        coupon: Real = 0.01,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        holidays: Dates = (),
    ) -> Self:
        """The option as seen on `trade_date`. A tenor as the `maturity` counts from `trade_date`.

        Args:
            strike: a quoted spread per year, or a clean price as a fraction of par, such as 1.02.
            covers_defaults: whether the option was struck before the pool's defaults so far. It
                then settles their losses, and its strike is paid on their notional too.
            recovery: turns a strike spread into an upfront.
            notional: in terms of the pool's original notional.
        """
        if strike_in not in ("spread", "price"):
            raise ValueError(f"strike_in {strike_in!r} is neither 'spread' nor 'price'")
        end = cds_maturity(trade_date, str(maturity)) if is_tenor(maturity) else maturity
        underlying = CDS.standard(expiry, end, coupon=coupon, recovery=recovery, holidays=holidays)
        return cls(
            underlying=underlying,
            pool=pool,
            strike_is_price=float(strike_in == "price"),
            covers_defaults=float(covers_defaults),
            **option_fields(trade_date, expiry, underlying, kind, strike, vol, notional),
        )

    def _black_terms(self, model: PoolModel, discount: Discount) -> SpreadOptionTerms:
        """The losses before expiry raise the forward; the strike's upfront becomes a spread."""
        pool, contract = self.pool, self.underlying
        pool.check(model)
        each = model.for_each_name(lambda name: forward_legs(contract, self.expiry, name, discount))
        annuity, front_end = jnp.dot(pool.weights, each.risky_annuity), pool.losses @ each.front_end
        forward = per_annuity(pool.losses @ each.protection, annuity)

        paid = self._strike_upfront(discount_from(self.expiry, discount))
        paid *= discount_factor(discount, self.expiry + contract.strip.settlement)
        # A loss that is known already has no volatility, so it goes with the strike.
        known = pool.lost * discount_factor(discount, self.expiry)
        cost = jnp.where(self.covers_defaults > 0, paid - known, paid * pool.factor)
        return SpreadOptionTerms(
            forward_spread=forward,
            risky_annuity=annuity,
            front_end_protection=front_end,
            adjusted_forward=forward + per_annuity(front_end, annuity),
            adjusted_strike=per_annuity(cost, annuity) + contract.coupon,
            certain=jnp.zeros_like(forward),
        )

    def _strike_upfront(self, discount: Discount) -> jax.Array:
        is_price = self.strike_is_price > 0
        spread = jnp.where(is_price, self.underlying.coupon, self.strike)
        upfront, converged = upfront_from_quoted_spread(self.underlying, spread, discount)
        return jnp.where(is_price, 1 - self.strike, jnp.where(converged, upfront, jnp.nan))
