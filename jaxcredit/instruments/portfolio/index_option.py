"""European options on a CDS index, by Black's formula on its spread or price, or Pedersen's."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal, Self, TypeAlias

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
from jaxcredit.instruments.portfolio.index import index_maturity
from jaxcredit.instruments.portfolio.pedersen import UpfrontCurve, pedersen, pedersen_deviation
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.market.dates import Date, Dates, as_dates
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.black import black, implied_deviation
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution

Quotation: TypeAlias = Literal["spread", "price"]
Method: TypeAlias = Literal["black", "pedersen"]


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class IndexOption(SpreadOption):
    """An option to enter an index at its fixed coupon, for the upfront that the strike implies.

    It never knocks out: exercise also settles the names that have defaulted by then. Build it
    with `IndexOption.standard`. Payer less receiver is the same whatever the `method` and
    `vol_of`.

    Attributes:
        underlying: The index as seen at expiry: its dates, its coupon and the recovery of quoted
            spreads.
        pool: The constituents today.
        strike_is_price: Whether `strike` is a price, or else a quoted spread.
        covers_defaults: Whether exercise settles the pool's defaults so far, other than those that
            the next two describe.
        earlier_notional: The fraction of the original notional that had defaulted when the option
            was struck.
        earlier_loss: The loss on that, likewise.
        vol_of: What `vol` is the volatility of.
        method: The model of the index at expiry.
    """

    underlying: CDS
    pool: Pool
    strike_is_price: Real = False
    covers_defaults: Real = False
    earlier_notional: Real = 0.0
    earlier_loss: Real = 0.0
    vol_of: Quotation = field(default="spread", metadata={"static": True})
    method: Method = field(default="black", metadata={"static": True})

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
        strike_in: Quotation = "spread",
        vol_of: Quotation = "spread",
        method: Method = "black",
        covers_defaults: bool = False,
        struck_on: Date | None = None,
        coupon: Real = 0.01,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        holidays: Dates = (),
    ) -> Self:
        """The option as seen on `trade_date`.

        Args:
            trade_date: The date of the valuation.
            expiry: The date of exercise.
            maturity: Of the index: a date, or the tenor of the series that is on the run on
                `trade_date`.
            pool: The constituents on `trade_date`.
            strike: A quoted spread per year, or a clean price as a fraction of par, such as 1.02.
            vol: The lognormal volatility, as a decimal.
            kind: A `payer` may buy protection, and a `receiver` may sell it.
            strike_in: Whether `strike` is a `spread` or a `price`.
            vol_of: Whether `vol` is that of the `spread` or of the `price`. It does not follow
                `strike_in`. A high-yield index has about 0.4 in spread and 0.06 in price.
            method: `black` takes the loss-adjusted forward spread, or price, as lognormal.
                `pedersen` takes the quoted spread at expiry as lognormal, and integrates its
                upfront; it needs the volatility of the spread.
            covers_defaults: Whether the option was struck before all the pool's defaults so far.
                It then settles their losses, and its strike is paid on their notional too.
            struck_on: In place of `covers_defaults`, for a pool with `default_dates`: the day on
                which the option was dealt. It covers the defaults after that day.
            coupon: Of the index, per year.
            recovery: Turns a quoted spread into an upfront.
            notional: In terms of the pool's original notional; negative if the option is written.
            holidays: They move coupon and settlement dates, as weekends do.

        Returns:
            The option.

        Raises:
            ValueError: A word is not one of those above, or two terms contradict each other.
        """
        if strike_in not in ("spread", "price"):
            raise ValueError(f"strike_in {strike_in!r} is neither 'spread' nor 'price'")
        _check_method(vol_of, method)
        pool.check_date(trade_date)
        earlier_notional: Real = 0.0
        earlier_loss: Real = 0.0
        if struck_on is not None:
            if covers_defaults:
                raise ValueError("give struck_on or covers_defaults, not both")
            if as_dates(struck_on) > as_dates(trade_date):
                raise ValueError(f"the option is struck on {struck_on}, after {trade_date}")
            then = pool.as_of(struck_on)
            earlier_notional, earlier_loss = then.lost + then.recovered, then.lost
        end = index_maturity(trade_date, maturity)
        underlying = CDS.standard(expiry, end, coupon=coupon, recovery=recovery, holidays=holidays)
        return cls(
            underlying=underlying,
            pool=pool,
            strike_is_price=float(strike_in == "price"),
            covers_defaults=float(covers_defaults or struck_on is not None),
            earlier_notional=earlier_notional,
            earlier_loss=earlier_loss,
            vol_of=vol_of,
            method=method,
            **option_fields(trade_date, expiry, underlying, kind, strike, vol, notional),
        )

    def check_terms(self, model: PoolModel) -> None:
        """Raise ValueError unless `method` and `vol_of` are known and go together."""
        _check_method(self.vol_of, self.method)

    def _black_terms(self, model: PoolModel, discount: Discount) -> SpreadOptionTerms:
        """The losses before expiry raise the forward; the strike's upfront becomes a spread."""
        pool, contract = self.pool, self.underlying
        pool.check(model)
        each = model.for_each_name(lambda name: forward_legs(contract, self.expiry, name, discount))
        annuity, front_end = jnp.dot(pool.weights, each.risky_annuity), pool.losses @ each.front_end
        forward = per_annuity(pool.losses @ each.protection, annuity)

        paid = self._strike_upfront(discount_from(self.expiry, discount))
        paid *= self._to_settlement(discount)
        # A loss that is known already has no volatility, so it goes with the strike.
        known = (pool.lost - self.earlier_loss) * discount_factor(discount, self.expiry)
        covered = paid * (1 - self.earlier_notional) - known
        cost = jnp.where(self.covers_defaults > 0, covered, paid * pool.factor)
        return SpreadOptionTerms(
            forward_spread=forward,
            risky_annuity=annuity,
            front_end_protection=front_end,
            adjusted_forward=forward + per_annuity(front_end, annuity),
            adjusted_strike=per_annuity(cost, annuity) + contract.coupon,
            certain=jnp.zeros_like(forward),
        )

    def _unit_value(
        self, terms: SpreadOptionTerms, deviation: Real, discount: Discount
    ) -> jax.Array:
        if (self.vol_of, self.method) == ("spread", "black"):
            return super()._unit_value(terms, deviation, discount)
        scale, forward, strike = as_upfronts(self, terms, discount)
        if self.vol_of == "price":  # of which a payer is a put
            return scale * black(1 - forward, 1 - strike, deviation, -self.sign)
        curve = self._upfront_curve(discount)
        return scale * pedersen(curve, forward, strike, deviation, self.sign)

    def _deviation(
        self, terms: SpreadOptionTerms, unit_value: Real, discount: Discount
    ) -> Solution[jax.Array]:
        if (self.vol_of, self.method) == ("spread", "black"):
            return super()._deviation(terms, unit_value, discount)
        scale, forward, strike = as_upfronts(self, terms, discount)
        if self.vol_of == "price":
            return implied_deviation(unit_value / scale, 1 - forward, 1 - strike, -self.sign)
        curve = self._upfront_curve(discount)
        return pedersen_deviation(curve, unit_value / scale, forward, strike, self.sign)

    def _upfront_curve(self, discount: Discount) -> UpfrontCurve:
        return UpfrontCurve.of(self.underlying, discount_from(self.expiry, discount))

    def _to_settlement(self, discount: Discount) -> jax.Array:
        return discount_factor(discount, self.expiry + self.underlying.strip.settlement)

    def _strike_upfront(self, discount: Discount) -> jax.Array:
        is_price = self.strike_is_price > 0
        spread = jnp.where(is_price, self.underlying.coupon, self.strike)
        upfront, converged = upfront_from_quoted_spread(self.underlying, spread, discount)
        return jnp.where(is_price, 1 - self.strike, jnp.where(converged, upfront, jnp.nan))


def as_upfronts(
    option: IndexOption, terms: SpreadOptionTerms, discount: Discount
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The option's `terms` as upfronts at exercise, per unit of the notional outstanding today.

    Returns:
        Today's value of such an upfront of one, then the loss-adjusted forward and the strike.
    """
    scale = option.pool.factor * option._to_settlement(discount)
    annuity, coupon = per_annuity(terms.risky_annuity, scale), option.underlying.coupon
    forward, strike = terms.adjusted_forward - coupon, terms.adjusted_strike - coupon
    return scale, annuity * forward, annuity * strike


def _check_method(vol_of: str, method: str) -> None:
    if vol_of not in ("spread", "price"):
        raise ValueError(f"vol_of {vol_of!r} is neither 'spread' nor 'price'")
    if method not in ("black", "pedersen"):
        raise ValueError(f"method {method!r} is neither 'black' nor 'pedersen'")
    if (vol_of, method) == ("price", "pedersen"):
        raise ValueError("Pedersen's model needs the volatility of the spread, not of the price")
