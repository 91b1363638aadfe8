"""The textbook credit default swap, in which everything happens on payment dates."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.stacking import longest, padded
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, default_probability_if_alive
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DiscreteCDS(Instrument):
    """A CDS without a calendar, whose protection is paid at the end of the period of default.

    This is the contract of Burrus (2011). Traded contracts are `CDS`.

    Attributes:
        times: The start of the first period and then the end of each, in years from today.
        coupon: The premium per year as a decimal, so 100 bp is 0.01. It is paid at the end of each
            period that the firm survives.
        recovery: The fraction of notional that is recovered on default.
        notional: The amount of protection; positive buys it and negative sells it.
        accrual_on_default: Whether half of the period's premium is paid for the period of default.
    """

    times: Real
    coupon: Real = 0.01
    recovery: Real = 0.4
    notional: Real = 1.0
    accrual_on_default: bool = field(default=False, metadata={"static": True})

    @classmethod
    def regular(
        cls,
        maturity: float,
        *,
        frequency: int = 4,
        coupon: Real = 0.01,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        accrual_on_default: bool = False,
    ) -> Self:
        """A contract that starts today and has periods of equal length.

        Args:
            maturity: Years until the last payment, which must be a whole number of periods.
            frequency: The number of periods a year.
            coupon: The premium per year as a decimal, so 100 bp is 0.01.
            recovery: The fraction of notional that is recovered on default.
            notional: The amount of protection; positive buys it and negative sells it.
            accrual_on_default: Whether half of the premium is paid for the period of default.

        Returns:
            The contract.

        Raises:
            ValueError: The maturity is not a positive whole number of periods, or is too many.
        """
        count = maturity * frequency
        if not (maturity > 0 and 0.5 < count < math.inf) or abs(round(count) - count) > 1e-9:
            raise ValueError(
                f"{maturity:g} years is not a whole number of periods of 1/{frequency}"
            )
        periods = round(count)
        check_count("the number of periods", periods, MAX_NODES)
        return cls(
            times=np.arange(periods + 1) / frequency,
            coupon=coupon,
            recovery=recovery,
            notional=notional,
            accrual_on_default=accrual_on_default,
        )

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        size = longest([cds.times for cds in instruments])
        return [replace(cds, times=padded(cds.times, size)) for cds in instruments]

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The value of the protection less that of the premiums, times the notional."""
        protection, annuity = self._legs(model, discount)
        return (protection - self.coupon * annuity) * self.notional

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The loss on default less any accrued premium, discounted from the period's end."""
        times = jnp.asarray(self.times, float)
        running = jnp.argmax(times[1:] > 0)
        accrual = self.coupon * jnp.diff(times)[running] / 2 * self.accrual_on_default
        paid = (1 - self.recovery - accrual) * discount_factor(discount, times[running + 1])
        return jnp.where(times[-1] > 0, paid * self.notional, 0.0)

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The par spread, which is the coupon at which the contract is worth zero.

        Args:
            model: Any credit model of the reference entity.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The spread as a decimal per year; zero once the contract has matured.
        """
        protection, annuity = self._legs(model, discount)
        return protection / jnp.where(jnp.asarray(self.times)[-1] <= 0, 1.0, annuity)

    def aged(self, years: Real) -> Self:
        """The contract `years` later, with every date that much nearer."""
        return replace(self, times=jnp.asarray(self.times) - years)

    def _legs(self, model: CreditModel, discount: Discount) -> tuple[jax.Array, jax.Array]:
        times = jnp.asarray(self.times, float)
        years = jnp.where(times > 0, times, 0.0)
        if isinstance(model, LongstaffSchwartz):  # whose rates move with default
            defaulted, at_default = model._default_curves(years, discount)
        else:
            defaulted = at_default = default_probability_if_alive(model, years, discount)
        factors = jnp.where(times[1:] > 0, discount_factor(discount, times[1:]), 0.0)
        failing = jnp.diff(at_default)
        paying = 1 - defaulted[1:] + (failing / 2 if self.accrual_on_default else 0.0)
        return (1 - self.recovery) * failing @ factors, (jnp.diff(times) * paying) @ factors
