"""Leland and Toft's model: Leland's firm with debt of finite maturity, rolled over for ever."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, zero_rate
from jaxcredit.models.firm_value.leland import TradeOffModel
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import (
    headroom,
    hit_probability,
    hit_value,
    passage_exponent,
    positive,
    tilted_speed,
)
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import decay_moment, normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real, Solution

_HIGHEST_PAR_SPREAD = 2.0  # per year
_SPREAD_BRACKET = (-30.0, 1e12)  # spread times horizon


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class LelandToft(TradeOffModel):
    """Leland's firm with debt of finite maturity that is rolled over (Leland and Toft, 1996).

    The bonds' remaining lives are spread evenly up to `horizon`, and each is replaced as it
    matures.

    The risk-free rate is the zero rate to the horizon, and must be positive. No tax is saved while
    the assets are below `tax_cutoff`. Below it the saving's value is a power of the assets:
    `"consistent"` takes the power that the pricing equation requires, and `"one"` the first
    power, which is the same only without a payout.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        coupon_rate: The fraction of face paid per year, continuously.
        payout_rate: The fraction of the assets paid out per year.
        tax_rate: The fraction of the coupon that is saved in tax; below one.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
        horizon: Years to the maturity of a new bond.
        tax_cutoff: The level of the assets below which no tax is saved, in money; None for no
            limit.
        tax_cutoff_exponent: Which power of the assets gives the saving's value below that level.
    """

    horizon: Real = 1.0
    tax_cutoff: Real | None = None
    tax_cutoff_exponent: Literal["consistent", "one"] = field(
        default="consistent", metadata={"static": True}
    )

    def conditions(self) -> list[Condition]:
        """The assets, their volatility, the debt and the horizon are zero or more."""
        return [*super().conditions(), *not_negative_fields(self, "horizon")]

    @jax.jit
    def default_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets at which equity and its slope both vanish; zero if none."""
        rate, exponent = self._rate(discount), self._exponent(discount)
        mean, variance, decay = self._totals(discount)
        deviation, speed = jnp.sqrt(variance), tilted_speed(mean, variance, decay)
        tail = normal_cdf(-speed / deviation)
        # The paper's A and B, arranged so that nothing large cancels at low volatility.
        common = 2 * speed / variance * tail - exponent
        a = common + 2 * mean / variance * jnp.exp(-decay) * normal_cdf(mean / deviation)
        b = common - (1 - 2 * tail) / speed - 2 * normal_pdf(speed / deviation) / deviation
        perpetuity, recovery = self._coupon / rate, self.barrier_recovery
        weight = 1 + (1 - recovery) * exponent - recovery * b
        untaxed = ((perpetuity - self.debt) * a / decay - perpetuity * b) / weight
        relief = self.tax_rate * perpetuity * exponent / weight
        without_cutoff = jnp.where(untaxed <= relief, 0.0, untaxed - relief)
        if self.tax_cutoff is None:
            return without_cutoff

        uncut = (untaxed - relief >= self.tax_cutoff) | (untaxed <= 0) | (self.tax_cutoff <= 0)
        cutoff, power = jnp.where(uncut, 1.0, self.tax_cutoff), self._power(discount)
        goal, slope = (
            jnp.where(uncut, 1.0, untaxed / cutoff),
            jnp.where(uncut, 1.0, relief / cutoff),
        )
        log_share = find_root(
            lambda x: (jnp.exp(x) + slope * jnp.exp(power * x)) / goal - 1, 0.0, -100.0, 1e-6
        )
        return jnp.where(uncut, without_cutoff, cutoff * jnp.exp(log_share))

    def tax_benefit(self, discount: Discount) -> jax.Array:
        """Value of the tax saved until default, while the assets are above any cutoff."""
        without_cutoff = super().tax_benefit(discount)
        if self.tax_cutoff is None:
            return without_cutoff
        barrier, cutoff = self.default_barrier(discount), self.tax_cutoff
        down, up = self._exponent(discount), self._power(discount)

        def never_defaulting(assets: Real) -> jax.Array:
            below = down * jnp.exp(-up * headroom(cutoff, assets))
            return (below - up * jnp.expm1(-down * headroom(assets, cutoff))) / (down + up)

        forgone = never_defaulting(self._at_most_assets(barrier)) * self._unit_at(barrier, discount)
        share = never_defaulting(self.assets) - forgone
        benefit = share * self.tax_rate * self._coupon / self._rate(discount)
        return jnp.where(cutoff <= barrier, without_cutoff, benefit)

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of the firm less that of its debt."""
        value = self.firm_value(discount) - self.debt_value(discount)
        return jnp.where(self.assets <= self.default_barrier(discount), 0.0, value)

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of all the bonds outstanding."""
        riskless = self._promised(self._rate(discount) * self.horizon)
        return riskless * self.debt - self._debt_loss(discount)

    def new_issue_price(self, discount: Discount) -> jax.Array:
        """The price of a newly issued bond, which matures at the horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value per unit of face, so that par is one.
        """
        decay = self._rate(discount) * self.horizon
        perpetuity = jnp.divide(self.coupon_rate, self._rate(discount))
        recovered, hit, paid, _ = self._passage(discount)
        recovery = recovered / jnp.where(self.debt <= 0, 1.0, self.debt)
        repaid = jnp.exp(-decay) * (1 - hit)
        return perpetuity * (1 - paid - repaid) + repaid + recovery * paid

    def par_coupon_rate(self, discount: Discount) -> Solution[jax.Array]:
        """The coupon rate at which new bonds sell at par, with the barrier that it implies.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The rate as a decimal per year, and whether it gives par. A firm with more debt than it
            can carry has no such rate.
        """
        rate = self._rate(discount)

        def premium(spread: jax.Array) -> jax.Array:
            return replace(self, coupon_rate=rate + spread).new_issue_price(discount) - 1

        spread = find_root(premium, 0.0, -rate, _HIGHEST_PAR_SPREAD)
        tolerance = math.sqrt(jnp.finfo(spread.dtype).eps)
        return Solution(rate + spread, jnp.abs(premium(spread)) < tolerance)

    def credit_spread(self, discount: Discount) -> jax.Array:
        """Yield of all the bonds outstanding above the risk-free rate; zero without debt."""
        decay = self._rate(discount) * self.horizon
        riskless = self._promised(decay)
        loss = self._debt_loss(discount) / jnp.where(self.debt <= 0, 1.0, self.debt) / riskless
        extra = find_root(
            lambda x: jnp.log(riskless / self._promised(decay + x)) + jnp.log1p(-loss),
            0.0,
            *_SPREAD_BRACKET,
        )
        # The search cannot see a loss below rounding, where the first order is exact.
        first_order = loss * riskless / self._promised(decay, moment=1)
        return jnp.where(jnp.abs(loss) < 1e-8, first_order, extra) / self.horizon

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration in years of the payments promised on today's bonds, at their own yield."""
        decay = (self._rate(discount) + self.credit_spread(discount)) * self.horizon
        return self.horizon * self._promised(decay, moment=1) / self._promised(decay)

    def _rate(self, discount: Discount) -> jax.Array:
        rate = zero_rate(discount, self.horizon)
        return jnp.where(rate > 0, rate, jnp.nan)

    def _totals(self, discount: Discount) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Mean, variance and decay to the horizon."""
        return (
            self._drift(discount) * self.horizon,
            positive(self.asset_vol**2) * self.horizon,
            self._rate(discount) * self.horizon,
        )

    def _power(self, discount: Discount) -> Real:
        if self.tax_cutoff_exponent == "one":
            return 1.0
        if self.tax_cutoff_exponent != "consistent":
            raise ValueError(
                f"tax_cutoff_exponent is 'consistent' or 'one', not {self.tax_cutoff_exponent!r}"
            )
        return passage_exponent(-self._drift(discount), self.asset_vol**2, self._rate(discount))

    def _promised(self, decay: jax.Array, moment: int = 0) -> jax.Array:
        """A moment in time, over the horizon, of the payments on a unit of today's bonds."""
        principal = decay_moment(moment, decay)
        coupons = principal - decay_moment(moment + 1, decay)
        return principal + self.coupon_rate * self.horizon * coupons

    def _passage(self, discount: Discount) -> tuple[jax.Array, ...]:
        """What creditors recover, then the probability of default by the horizon, the value of
        a unit paid at it, and that value's mean over the bonds."""
        barrier = self.default_barrier(discount)
        distance, (mean, variance, decay) = headroom(self.assets, barrier), self._totals(discount)
        return (
            self._at_most_assets(barrier) * self.barrier_recovery,
            hit_probability(distance, mean, variance),
            *hit_value(distance, mean, variance, decay),
        )

    def _debt_loss(self, discount: Discount) -> jax.Array:
        rate = self._rate(discount)
        recovered, hit, paid, mean_paid = self._passage(discount)
        unpaid = (paid - jnp.exp(-rate * self.horizon) * hit) / (rate * self.horizon)
        perpetuity = self._coupon / rate
        return (self.debt - perpetuity) * unpaid + (perpetuity - recovered) * mean_paid
