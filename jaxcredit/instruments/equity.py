"""Equity and options on it."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, EquityModel, OptionModel
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Equity(Instrument):
    """The equity in the model's own unit: one share if its fields are per share, else all."""

    needs: ClassVar[type[CreditModel]] = EquityModel

    def value(self, model: EquityModel, discount: Discount) -> jax.Array:
        """The model's equity value."""
        return model.equity_value(discount)

    def value_on_default(self, model: EquityModel, discount: Discount) -> jax.Array:
        """Nothing."""
        return jnp.zeros(())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class EuropeanOption(Instrument):
    """A call or a put on `Equity`, with the strike in the same unit."""

    strike: Real  # in the unit of the model's equity
    expiry: Real  # years
    kind: Literal["call", "put"] = field(default="call", metadata={"static": True})

    needs: ClassVar[type[CreditModel]] = OptionModel

    def value(self, model: OptionModel, discount: Discount) -> jax.Array:
        """The model's option value."""
        if self.kind not in ("call", "put"):
            raise ValueError(f"option kind {self.kind!r} is neither 'call' nor 'put'")
        sign = 1.0 if self.kind == "call" else -1.0
        return model.option_value(self.strike, self.expiry, sign, discount)

    def value_on_default(self, model: OptionModel, discount: Discount) -> jax.Array:
        """A put's whole strike, at expiry."""
        return (self.kind == "put") * self.strike * discount_factor(discount, self.expiry)

    def aged(self, years: Real) -> Self:
        """The expiry draws nearer."""
        return replace(self, expiry=self.expiry - years)
