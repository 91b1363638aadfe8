"""European options on a CDS, by Black's formula for the forward spread."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, Model, check_pair
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.forward import forward_legs
from jaxcredit.market.dates import Date, Dates, as_dates, year_fraction
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.black import black, implied_deviation, safe_sqrt
from jaxcredit.numerics.checks import Condition, only_where, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution

OptionKind: TypeAlias = Literal["payer", "receiver"]


class SpreadOptionTerms(NamedTuple):
    """What goes into Black's formula. Values are today's, per unit of notional.

    Attributes:
        forward_spread: The par spread from expiry, given no default before it; a decimal per year.
        risky_annuity: The annuity from expiry to maturity, which lapses on an earlier default.
        front_end_protection: The value of the losses before expiry.
        adjusted_forward: The forward spread that the formula takes, as a decimal per year.
        adjusted_strike: The strike that the formula takes, likewise.
        certain: The value that the option has whatever the spread does.
    """

    forward_spread: jax.Array
    risky_annuity: jax.Array
    front_end_protection: jax.Array
    adjusted_forward: jax.Array
    adjusted_strike: jax.Array
    certain: jax.Array


@dataclass(frozen=True, kw_only=True)
class SpreadOption(Instrument):
    """The right to buy protection (a payer) or to sell it (a receiver) on one date.

    Attributes:
        expiry: Years to the one date of exercise.
        strike: A spread as a decimal per year, or an index's price as a fraction of par.
        vol: Lognormal, per sqrt(year): of the spread, unless an index option says otherwise.
        sign: 1 for a payer, and -1 for a receiver.
        notional: Positive holds the option, and negative has written it.
    """

    expiry: Real
    strike: Real
    vol: Real
    sign: Real = 1.0
    notional: Real = 1.0

    @abstractmethod
    def _black_terms(self, model: Any, discount: Discount) -> SpreadOptionTerms:
        """`terms`, without the check of the model."""

    def _unit_value(
        self, terms: SpreadOptionTerms, deviation: Real, discount: Discount
    ) -> jax.Array:
        """The value of a unit notional beside `terms.certain`, at `vol * sqrt(expiry)`."""
        in_spread = black(terms.adjusted_forward, terms.adjusted_strike, deviation, self.sign)
        return terms.risky_annuity * in_spread

    def _deviation(
        self, terms: SpreadOptionTerms, unit_value: Real, discount: Discount
    ) -> Solution[jax.Array]:
        """The inverse of `_unit_value`."""
        in_spread = unit_value / terms.risky_annuity
        return implied_deviation(
            in_spread, terms.adjusted_forward, terms.adjusted_strike, self.sign
        )

    def terms(self, model: Model, discount: Discount) -> SpreadOptionTerms:
        """The forward, the annuity, the front-end protection and the adjustments.

        Args:
            model: A model of the name, or of the pool for an index option.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The inputs of Black's formula for this option.
        """
        valid = check_pair(self, model)
        return only_where(valid, _terms(self, model, discount))

    def value(self, model: Model, discount: Discount) -> jax.Array:
        """Present value to the holder.

        Args:
            model: A model of the name, or of the pool for an index option.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value in the unit of the notional, which is zero after expiry.
        """
        return value_from_terms(self, self.terms(model, discount), discount)

    def implied_volatility(
        self, value: Real, model: Model, discount: Discount
    ) -> Solution[jax.Array]:
        """The `vol` at which the option is worth `value`, whatever its own; differentiable.

        Args:
            value: The present value to the holder, in the unit of the notional.
            model: A model of the name, or of the pool for an index option.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The volatility per sqrt(year), and whether one gives that value.
        """
        return _implied_volatility(self, value, self.terms(model, discount), discount)

    def aged(self, years: Real) -> Self:
        """The expiry draws nearer, and the underlying's dates with it."""
        return replace(self, expiry=self.expiry - years)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CDSOption(SpreadOption):
    """An option to enter a standard CDS whose coupon is the strike, a spread per year.

    Build it with `CDSOption.standard`.

    Attributes:
        expiry: Years to the one date of exercise.
        strike: A spread, as a decimal per year.
        vol: The spread's lognormal volatility, per sqrt(year).
        sign: 1 for a payer, and -1 for a receiver.
        notional: Positive holds the option, and negative has written it.
        underlying: The contract as seen at expiry. Only its dates and its recovery count.
        knock_out: Whether a default before expiry cancels a payer.
    """

    underlying: CDS
    knock_out: Real = True

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        expiry: Date,
        maturity: Date,
        *,
        strike: Real,
        vol: Real,
        kind: OptionKind = "payer",
        knock_out: bool = True,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        holidays: Dates = (),
    ) -> Self:
        """The option on a standard CDS, as seen on `trade_date`.

        Args:
            trade_date: The valuation date.
            expiry: The one date of exercise.
            maturity: That of the CDS, as a date or as a tenor that counts from `expiry`.
            strike: A spread as a decimal per year, so 100 bp is 0.01.
            vol: The spread's lognormal volatility, per sqrt(year).
            kind: A `"payer"` may buy protection, and a `"receiver"` may sell it.
            knock_out: Without it, a payer also collects the loss on a default before expiry.
            recovery: Of the name's debt, as a fraction of notional.
            notional: Positive holds the option, and negative has written it.
            holidays: They move coupon and settlement dates, as weekends do.

        Returns:
            The option.

        Raises:
            ValueError: The kind is unknown, a number is negative, or the CDS matures by `expiry`.
        """
        underlying = CDS.standard(expiry, maturity, recovery=recovery, holidays=holidays)
        return cls(
            underlying=underlying,
            knock_out=float(knock_out),
            **option_fields(trade_date, expiry, underlying, kind, strike, vol, notional),
        )

    def _black_terms(self, model: CreditModel, discount: Discount) -> SpreadOptionTerms:
        """Neither the forward nor the strike needs adjusting."""
        legs = forward_legs(self.underlying, self.expiry, model, discount)
        loss = 1 - self.underlying.recovery
        forward = per_annuity(loss * legs.protection, legs.risky_annuity)
        front_end = loss * legs.front_end
        return SpreadOptionTerms(
            forward_spread=forward,
            risky_annuity=legs.risky_annuity,
            front_end_protection=front_end,
            adjusted_forward=forward,
            adjusted_strike=jnp.asarray(self.strike),
            certain=self._covers_default * front_end,
        )

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The loss, paid at expiry, for a payer that does not knock out."""
        loss = (1 - self.underlying.recovery) * discount_factor(discount, self.expiry)
        return jnp.where(self.expiry < 0, 0.0, self.notional * self._covers_default * loss)

    @property
    def _covers_default(self) -> jax.Array:
        return jnp.where(self.sign > 0, 1.0 - self.knock_out, 0.0)


@jax.jit
def value_from_terms(
    option: SpreadOption, terms: SpreadOptionTerms, discount: Discount
) -> jax.Array:
    """The option's value, given its `terms`."""
    unit_value = option._unit_value(terms, option.vol * safe_sqrt(option.expiry), discount)
    value = option.notional * (unit_value + terms.certain)
    return jnp.where(option.expiry < 0, 0.0, jnp.where(option.vol < 0, jnp.nan, value))


@jax.jit
def _implied_volatility(
    option: SpreadOption, value: Real, terms: SpreadOptionTerms, discount: Discount
) -> Solution[jax.Array]:
    unit_value = value / option.notional - terms.certain
    deviation, converged = option._deviation(terms, unit_value, discount)
    return Solution(deviation / jnp.sqrt(option.expiry), converged & (option.expiry > 0))


def option_fields(
    trade_date: Date,
    expiry: Date,
    underlying: CDS,
    kind: OptionKind,
    strike: Real,
    vol: Real,
    notional: Real,
) -> dict[str, Any]:
    """The checked fields of a `SpreadOption`."""
    if kind not in ("payer", "receiver"):
        raise ValueError(f"option kind {kind!r} is neither 'payer' nor 'receiver'")
    if (underlying.maturity <= 0).any():  # type: ignore[union-attr]
        raise ValueError(f"the option expires on {expiry}, when its underlying has matured")
    given = {"strike": strike, "vol": vol, "notional": notional}
    numbers = {name: jnp.asarray(number, float) for name, number in given.items()}
    require(
        Condition(numbers[name] >= 0, f"{name} must be zero or more, not {{}}", (numbers[name],))
        for name in ("strike", "vol")
    )
    return numbers | {
        "expiry": year_fraction(as_dates(trade_date), as_dates(expiry)),
        "sign": 1.0 if kind == "payer" else -1.0,
    }


def per_annuity(value: jax.Array, annuity: jax.Array) -> jax.Array:
    """A value as a spread; zero where no name can survive to earn one."""
    earns = annuity > jnp.finfo(annuity.dtype).tiny ** 0.25
    return jnp.where(earns, value / jnp.where(earns, annuity, 1.0), 0.0)


@jax.jit
def _terms(option: SpreadOption, model: Model, discount: Discount) -> SpreadOptionTerms:
    return option._black_terms(model, discount)
