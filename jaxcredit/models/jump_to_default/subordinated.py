"""JDCEV on a random clock (Mendoza-Arriaga, Carr and Linetsky, 2010)."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, zero_rate
from jaxcredit.models.jump_to_default.clocks import (
    DEFAULT_NODES,
    ClockRule,
    TemperedStableClock,
    martingale_condition,
    tilted_rules,
)
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion, OptionShares, option_shares
from jaxcredit.models.jump_to_default.domains import not_negative, option_conditions
from jaxcredit.models.jump_to_default.jdcev import JDCEVFamily, PutParts
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

TOLERANCE = 1e-6  # of a probability, or of an option as a share of its strike or forward


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class SubordinatedJDCEV(JDCEVFamily):
    """JDCEV on a random clock (Mendoza-Arriaga, Carr and Linetsky, 2010).

    The share is `exp(martingale_drift * t)` times a JDCEV diffusion read at the clock's time.

    The clock's jumps make the share jump, further and more often the lower it stands. Prices are
    integrals over the clock's law on `nodes` points. Parameters outside the domain, a clock that
    breaks the martingale condition and an integral that has not converged all raise ValueError,
    or give NaN under a JAX transformation.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        vol_scale: The volatility at a share price of one, per sqrt(business year).
        elasticity: The power of the share price in the volatility; negative.
        intensity_constant: The part of the default intensity that is constant, per business year.
        intensity_variance_loading: The default intensity per unit of the share's variance.
        diffusion_drift: The growth rate of the diffusion per business year. If it is negative, the
            share's jumps are mostly downwards.
        clock: The random clock that turns calendar time into business time.
        dividend_yield: The continuous dividend yield, per calendar year.
        nodes: The number of quadrature nodes over the clock's law, from 8 to 4,096.
    """

    share_price: Real
    vol_scale: Real
    elasticity: Real
    intensity_constant: Real = 0.0
    intensity_variance_loading: Real = 0.0
    diffusion_drift: Real = 0.0
    clock: TemperedStableClock
    dividend_yield: Real = 0.0
    nodes: int = field(default=DEFAULT_NODES, metadata={"static": True})

    def __post_init__(self) -> None:
        """Numbers stay as they are, as `MultiNameJDCEV` takes one for a field that names share."""

    @property
    def diffusion(self) -> JDCEVDiffusion:
        """The killed diffusion, in business time."""
        return JDCEVDiffusion(
            share_price=self.share_price,
            vol_scale=self.vol_scale,
            elasticity=self.elasticity,
            intensity_constant=self.intensity_constant,
            intensity_variance_loading=self.intensity_variance_loading,
            diffusion_drift=self.diffusion_drift,
        )

    def conditions(self) -> list[Condition]:
        """The diffusion and the clock are in their domains, and the share's forward is finite."""
        martingale = martingale_condition(self.clock, self.diffusion_drift)
        return [*self.diffusion.conditions(), *self.clock.conditions(), martingale]

    def martingale_drift(self, t: Real, discount: Discount) -> jax.Array:
        """The drift outside the diffusion that gives the share its forward price.

        Args:
            t: The horizon, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuous rate of growth per year, on average up to `t`.
        """
        carry = reported(zero_rate(discount, t) - self.dividend_yield, self.conditions())
        return carry + self.clock.laplace_exponent(-self.diffusion_drift)

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Risk-neutral probability of default within `t` years, which no rate affects."""
        self.check()
        rule = self.clock.rule(t, self.nodes)
        defaulted, error = rule.expectation(self.diffusion.default_probability(rule.times))
        return self._reported(jnp.where(t <= 0, 0.0, defaulted), error)

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """Value of a European call (`sign` 1) or put (-1).

        Give expiries as a column and strikes as rows, and each row shares its clock's rule.
        """
        plain, tilted, shares = self._option_shares(strike, expiry, discount)
        is_call = jnp.asarray(sign > 0)
        # A call is bounded by the forward and a put by the strike, so each has its own measure.
        weights = jnp.where(is_call[..., None], tilted.weights, plain.weights)
        rule = ClockRule(plain.times, weights, jnp.where(is_call, tilted.error, plain.error))
        put = shares.put_no_default + shares.default_probability
        share, error = rule.expectation(jnp.where(is_call[..., None], shares.call, put))
        prepaid = self.share_price * jnp.exp(-self.dividend_yield * expiry)
        bound = jnp.where(is_call, prepaid, strike * discount_factor(discount, expiry))
        return self._reported(bound * share, error, *option_conditions(strike, expiry))

    def put_parts(self, strike: Real, expiry: Real, discount: Discount) -> PutParts:
        """Split the value of a European put by whether the firm survives to expiry.

        Args:
            strike: The strike, in the unit of the share price.
            expiry: Years until the option expires.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present values of the payoff on survival and of the strike on default, per share.
        """
        rule, _, shares = self._option_shares(strike, expiry, discount)
        (alive, error), (defaulted, other_error) = map(rule.expectation, shares[1:])
        paid = strike * discount_factor(discount, expiry)
        paid = self._reported(paid, error + other_error, *option_conditions(strike, expiry))
        return PutParts(paid * alive, paid * defaulted)

    def moment(self, power: Real, t: Real, discount: Discount) -> jax.Array:
        """A risk-neutral moment of the future share price, over the paths without default.

        Args:
            power: The order of the moment: one number, zero or more.
            t: The time in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            E[S**power; no default] at time `t`, undiscounted. It is infinite where the clock's tail
            is too heavy.
        """
        drift = self.martingale_drift(t, discount)
        # The diffusion's moment grows like exp(growth * business time).
        growth = self.diffusion_drift + (power - 1) * jnp.maximum(self.diffusion.growth, 0.0)
        finite = self.clock.has_exponential_moment(growth)
        growth = jnp.where(finite & (growth > 0), growth, 0.0)
        (rule,) = tilted_rules(self.clock, t, (growth,), self.nodes)
        bounded = jnp.exp(self.diffusion.log_moment(power, rule.times) - growth * rule.times)
        scale = jnp.exp(t * (power * drift - self.clock.laplace_exponent(-growth)))
        mean, error = rule.expectation(bounded)
        error = rule.error + (error - rule.error) / mean
        value, error = jnp.where(finite, scale * mean, jnp.inf), jnp.where(finite, error, 0.0)
        return self._reported(value, error, not_negative("power", power))

    def _option_shares(
        self, strike: Real, expiry: Real, discount: Discount
    ) -> tuple[ClockRule, ClockRule, OptionShares]:
        """The clock's rules for puts and for calls, and the diffusion's options at their times."""
        self.check()
        plain, tilted = tilted_rules(self.clock, expiry, (0.0, self.diffusion_drift), self.nodes)
        growth = self.clock.laplace_exponent(-self.diffusion_drift) - self.dividend_yield
        moved = strike * jnp.exp(-integrated_rate(discount, expiry) - growth * expiry)
        return plain, tilted, option_shares(self.diffusion, moved[..., None], plain.times)

    def _reported(self, value: Real, error: jax.Array, *conditions: Condition) -> jax.Array:
        converged = Condition(
            error <= TOLERANCE,
            f"the integral over the clock has not converged on {self.nodes} nodes: its error is "
            f"about {{}}, above {TOLERANCE}; raise `nodes`",
            (error,),
        )
        return reported(value, [*self.conditions(), *conditions, converged])
