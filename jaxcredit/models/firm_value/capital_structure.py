"""The full capital structure model: CreditGrades with a volatility and a leverage per period."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.base import OptionModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import driftless_fall
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import graded_gauss_legendre
from jaxcredit.numerics.steps import integrate_steps, step_starts
from jaxcredit.numerics.types import Real

# A period that the firm has less chance than this of entering alive ends in default at once.
_MIN_SURVIVAL = 1e-30
_CERTAIN = 1e3  # a cumulative hazard that nothing survives


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CapitalStructure(FirmFields, OptionModel):
    """Term structures of equity volatility and leverage; the last period continues for ever.

    Each period follows CreditGrades' survival curve, given that the firm enters it alive. With
    `carry_variance` the curve takes up the asset variance of the periods before, so that splitting
    a period changes nothing and constant parameters give CreditGrades itself. Without it every
    period starts afresh, and the answer depends on the grid.

    Options are Black-Scholes at the root mean square of the volatilities, and so have no smile.

    Attributes:
        period_ends: Years until the end of each period, increasing.
        equity_vols: The share's volatility in each period, per sqrt(year).
        leverages: Debt over the market value of equity, in each period; zero or more.
        share_price: The price of one share, which sets the unit of strikes and option values.
        mean_barrier_fraction: The mean of the barrier, as a fraction of the debt.
        barrier_vol: The standard deviation of the log barrier.
        dividend_yield: The continuous yield of the share, per year; it moves options only.
        carry_variance: Whether each period takes up the asset variance of those before.
    """

    period_ends: Real
    equity_vols: Real
    leverages: Real
    share_price: Real = 1.0
    mean_barrier_fraction: Real = 0.5
    barrier_vol: Real = 0.3
    dividend_yield: Real = 0.0
    carry_variance: bool = field(default=True, metadata={"static": True})

    underlying: ClassVar[str] = "share_price"
    volatility: ClassVar[str] = "equity_vols"
    sequences: ClassVar = {"period_ends": 1, "equity_vols": 1, "leverages": 1}

    @property
    def asset_vols(self) -> jax.Array:
        """The volatility of the assets in each period, per sqrt(year)."""
        return jnp.asarray(self.equity_vols) / (1 + self._barriers())

    @property
    def kinks(self) -> jax.Array:
        """The times, in years, at which one period gives way to the next."""
        return jnp.asarray(self.period_ends, float)[:-1]

    def conditions(self) -> list[Condition]:
        """Sizes and volatilities are zero or more, in every period."""
        return [
            *not_negative_fields(self, "share_price", "mean_barrier_fraction", "barrier_vol"),
            *not_negative_fields(self, "equity_vols", "leverages", by_period=True),
        ]

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; none falls at time zero."""
        times, count = jnp.ravel(jnp.asarray(t, float)), len(self._lengths())
        passed = self.kinks <= times[:, None]
        index = passed.sum(axis=1)
        spent = jnp.where(times < 0, 0.0, times - step_starts(self._ends())[index])
        defaulted = self._default_within(
            jnp.concatenate([jnp.arange(count), index]), jnp.concatenate([self._lengths(), spent])
        )
        certain = defaulted >= 1
        hazards = jnp.where(certain, _CERTAIN, -jnp.log1p(-jnp.where(certain, 0.0, defaulted)))
        return -jnp.expm1(-(passed @ hazards[: count - 1]) - hazards[count:]).reshape(jnp.shape(t))

    def period_default_probabilities(self) -> jax.Array:
        """The probability of default within each period, for a firm that enters it alive."""
        lengths = self._lengths()
        return self._default_within(jnp.arange(len(lengths)), lengths)

    def period_spreads(self, recovery: Real, discount: Discount) -> jax.Array:
        """The forward CDS par spread of each period.

        The premium is continuous, and each period is discounted at its mean forward rate.

        Args:
            recovery: The fraction of notional that is recovered on default.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            One spread for each period, as a decimal per year; zero for a period of no length.
        """
        lengths, rates = self._lengths(), period_rates(discount, self.period_ends)
        nodes, weights = graded_gauss_legendre(panels=5, points=8)
        fractions = np.append(nodes, 1.0)[:, None]
        index = np.tile(np.arange(len(lengths)), len(fractions))
        defaulted = self._default_within(index, (lengths * fractions).ravel())
        factors = jnp.exp(-rates * fractions)
        losses = factors * defaulted.reshape(factors.shape)
        protection = losses[-1] + rates * (weights @ losses[:-1])
        annuity = lengths * (weights @ (factors - losses)[:-1])
        return protection / jnp.where(annuity > 0, annuity, 1.0) * (1 - recovery)

    def atm_vol(self, expiry: Real) -> jax.Array:
        """The Black-Scholes volatility of the model's options, which is the same at every strike.

        Args:
            expiry: Years until the option expires.

        Returns:
            The root mean square of the equity volatility up to expiry, per sqrt(year).
        """
        years = jnp.where(expiry > 0, expiry, 1e-9)
        variance = integrate_steps(self.period_ends, jnp.square(self.equity_vols), years)
        return safe_sqrt(variance / years)

    def equity_value(self, discount: Discount = 0.0) -> jax.Array:
        """The price of one share."""
        return jnp.asarray(self.share_price, float)

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The Black-Scholes value of an option on one share; leverage and default play no part."""
        share = self.share_price * discount_factor(self.dividend_yield, expiry)
        paid = strike * discount_factor(discount, expiry)
        return black(share, paid, self.atm_vol(expiry) * safe_sqrt(expiry), sign)

    def aged(self, years: Real) -> Self:
        """The model `years` later, with each period staying on its calendar dates."""
        return replace(self, period_ends=jnp.asarray(self.period_ends) - years)

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock; a move in the share price moves every leverage too.

        The debt is held fixed. The shock "assets" moves the share price at fixed asset volatility,
        and "share_price", which delta uses, moves it at fixed equity volatility.
        """
        if shock not in ("share_price", "assets"):
            return super().shocked(shock, size)
        price = self.share_price + size
        leverages = jnp.asarray(self.leverages) * self.share_price / price
        moved = replace(self, share_price=price, leverages=leverages)
        if shock == "share_price":
            return moved
        return replace(moved, equity_vols=self.asset_vols * (1 + moved._barriers()))

    def _barriers(self) -> jax.Array:
        """Per unit of share price."""
        return jnp.asarray(self.leverages, float) * self.mean_barrier_fraction

    def _ends(self) -> jax.Array:
        shapes = [jnp.shape(x) for x in (self.period_ends, self.equity_vols, self.leverages)]
        if len(set(shapes)) > 1 or len(shapes[0]) != 1:
            raise ValueError(
                "period_ends, equity_vols and leverages need one element for each period, "
                f"not the shapes {shapes}; use jax.vmap for several firms"
            )
        return jnp.asarray(self.period_ends, float)

    def _lengths(self) -> jax.Array:
        return self._ends() - step_starts(self._ends())

    def _default_within(self, index: jax.Array | np.ndarray, years: jax.Array) -> jax.Array:
        """Probability of default in the first `years` of period `index`, if alive at its start."""
        lengths, barriers, rates = self._lengths(), self._barriers(), self.asset_vols**2
        count, debt_free, uncertainty = len(lengths), barriers <= 0, self.barrier_vol**2
        earlier = np.tri(count, k=-1) * self.carry_variance
        variances = jnp.matmul(earlier, rates * lengths) + uncertainty
        log_distances = jnp.log1p(1 / jnp.where(debt_free, 1.0, barriers)) + uncertainty

        # Both ends of each stretch go through one formula, which halves what must be compiled.
        log_distance, variance, rate = jnp.stack([log_distances, variances, rates])[:, index]
        # Follow default while it is the rarer outcome and survival after, to keep their digits.
        side = jnp.where(log_distance > variance / 2, 1.0, -1.0)
        both_ends = jnp.stack([variance, variance + rate * years])
        first, last = driftless_fall(log_distance, both_ends, side)
        alive = jnp.where(side > 0, 1 - first, first)
        doomed = alive < _MIN_SURVIVAL
        defaulted = side * (last - first) / jnp.where(doomed, 1.0, alive)
        # Rounding can leave the difference just below zero. The slope is right either way.
        defaulted -= jax.lax.stop_gradient(jnp.minimum(defaulted, 0.0))
        return jnp.where(debt_free[index], 0.0, jnp.where(doomed, years > 0, defaulted))


def period_rates(discount: Discount, period_ends: Real) -> jax.Array:
    """The forward rate integrated over each period."""
    exponents = integrated_rate(discount, jnp.asarray(period_ends, float))
    return exponents - step_starts(exponents)
