"""A convertible that may have its own volatility and recovery."""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp

from calibrate.book.holdings import Holding
from jaxcredit import Instrument, Position
from jaxcredit.instruments.convertible.implied import own_volatility
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class OwnVolatility:
    """The volatility that a trade states.

    Attributes:
        stated: NaN for a trade that takes the model's.
        fitted: The model's on the valuation date. The trade's keeps its distance from the model's,
            so that vega and scenarios move it. With NaN it stays as stated, whatever the model.
    """

    stated: Real
    fitted: Real

    def applied(self, model: Any) -> Any:
        """The model with this volatility."""
        base = jnp.where(jnp.isnan(self.fitted), own_volatility(model), self.fitted)
        return model.shocked(
            "volatility", jnp.where(jnp.isnan(self.stated), 0.0, self.stated - base)
        )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class WithVolatility(Instrument):
    """An instrument that sees another volatility than the model's."""

    instrument: Instrument
    vol: OwnVolatility

    def value(self, model: Any, discount: Discount) -> jax.Array:
        """The value at that volatility."""
        return self.instrument.value(self.vol.applied(model), discount)

    def value_on_default(self, model: Any, discount: Discount) -> jax.Array:
        """The volatility does not change what default leaves."""
        return self.instrument.value_on_default(model, discount)

    def aged(self, years: Real) -> Self:
        """The instrument ages."""
        return replace(self, instrument=self.instrument.aged(years))


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ConvertibleHolding(Holding):
    """A `Holding` of convertibles. Each further field is None if no trade of the batch has it.

    Attributes:
        vol: The trade's own volatility.
        recovery: The trade's own recovery, or NaN for the curve's.
    """

    vol: OwnVolatility | None = None
    recovery: Real | None = None

    def restated(self, recovery: Real, shares: Real) -> tuple[Any, Real]:
        """With the trade's own recovery if it has one."""
        if self.recovery is not None:
            recovery = jnp.where(jnp.isnan(self.recovery), recovery, self.recovery)
        return Holding.restated(self, recovery, shares)

    def position(self, recovery: Real, shares: Real) -> Position:
        """At the trade's own volatility if it has one."""
        held = Holding.position(self, recovery, shares)
        if self.vol is None:
            return held
        instrument = WithVolatility(instrument=held.instruments[0], vol=self.vol)
        return replace(held, instruments=(instrument,))

    def model_seen(self, model: Any) -> Any:
        """The model on which the bond itself is valued."""
        if self.vol is not None:
            model = self.vol.applied(model)
        if self.yield_shift is not None:
            model = model.shocked("dividend_yield", self.yield_shift)
        return model

    def at_stated_vol(self) -> Self:
        """The holding whose own volatility does not move with the model's."""
        if self.vol is None:
            return self
        return replace(self, vol=replace(self.vol, fitted=self.vol.fitted * float("nan")))
