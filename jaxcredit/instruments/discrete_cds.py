"""The textbook credit default swap, in which everything happens on payment dates."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, default_probability_if_alive
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class DiscreteCDS(Instrument):
    """A CDS without a calendar, whose protection is paid at the end of the period of default.

    This is the contract of Burrus (2011). Traded contracts are `CDS`.
    """

    times: Real  # years: the start of the first period, then the end of each
    coupon: Real = 0.01  # per year
    recovery: Real = 0.4
    notional: Real = 1.0  # positive buys protection, negative sells it
    # Whether half the coupon is paid for the period of default.
    accrual_on_default: bool = field(default=False, metadata={"static": True})

    @classmethod
    def regular(cls, maturity: float, *, frequency: int = 4, **terms: Any) -> Self:
        """`frequency` periods a year up to `maturity` years; `terms` are the other fields."""
        count = maturity * frequency
        if not (maturity > 0 and 0.5 < count < math.inf) or abs(round(count) - count) > 1e-9:
            raise ValueError(
                f"{maturity:g} years is not a whole number of periods of 1/{frequency}"
            )
        periods = round(count)
        check_count("the number of periods", periods, MAX_NODES)
        return cls(times=np.arange(periods + 1) / frequency, **terms)

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Present value to the holder."""
        protection, annuity = self._legs(model, discount)
        return (protection - self.coupon * annuity) * self.notional

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The loss, less any accrual, at the end of the running period."""
        times = jnp.asarray(self.times, float)
        running = jnp.argmax(times[1:] > 0)
        accrual = self.coupon * jnp.diff(times)[running] / 2 * self.accrual_on_default
        paid = (1 - self.recovery - accrual) * discount_factor(discount, times[running + 1])
        return jnp.where(times[-1] > 0, paid * self.notional, 0.0)

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The coupon at which the contract is worth zero; zero once it has matured."""
        protection, annuity = self._legs(model, discount)
        return protection / jnp.where(jnp.asarray(self.times)[-1] <= 0, 1.0, annuity)

    def aged(self, years: Real) -> Self:
        """Every date draws nearer."""
        return replace(self, times=jnp.asarray(self.times) - years)

    def _legs(self, model: CreditModel, discount: Discount) -> tuple[jax.Array, jax.Array]:
        times = jnp.asarray(self.times, float)
        defaulted = default_probability_if_alive(model, jnp.where(times > 0, times, 0.0), discount)
        factors = jnp.where(times[1:] > 0, discount_factor(discount, times[1:]), 0.0)
        failing = jnp.diff(defaulted)
        paying = 1 - defaulted[1:] + (failing / 2 if self.accrual_on_default else 0.0)
        return (1 - self.recovery) * failing @ factors, (jnp.diff(times) * paying) @ factors
