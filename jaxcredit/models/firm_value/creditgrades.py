"""CreditGrades: first passage of driftless assets through an uncertain barrier."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, zero_rate
from jaxcredit.models.base import OptionModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import driftless_fall
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre, graded_gauss_legendre
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real, Solution

_VOL_BRACKET = (1e-4, 100.0)
_WINDOW = 9.0  # standard deviations either side of the integrand's peak


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CreditGrades(FirmFields, OptionModel):
    """CreditGrades (Finger et al., 2002), with the equity options of Stamicar and Finger.

    The firm defaults when its driftless assets per share first touch a lognormal barrier.

    The barrier may lie above the assets already, so `survival(0)` is below one. Instruments
    condition on survival today; `published_spread` does not. The usual survival formula is an
    approximation that fails at high leverage: `exact=True` integrates over the barrier instead.

    Attributes:
        share_price: The price of one share, in any money unit.
        debt_per_share: The debt for each share, in that unit; zero or more.
        equity_vol: The share's volatility at today's price, per sqrt(year).
        mean_barrier_fraction: The mean of the barrier, as a fraction of the debt.
        barrier_vol: The standard deviation of the log barrier.
        dividend_yield: The continuous yield of the share, per year; it moves options only.
        exact: Whether to integrate over the barrier.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.CreditGrades(share_price=30.0, debt_per_share=40.0, equity_vol=0.4)
        >>> round(float(firm.survival(5.0, 0.03)), 6)
        0.837174
    """

    share_price: Real
    debt_per_share: Real
    equity_vol: Real
    mean_barrier_fraction: Real = 0.5
    barrier_vol: Real = 0.3
    dividend_yield: Real = 0.0
    exact: bool = field(default=False, metadata={"static": True})

    underlying: ClassVar[str] = "share_price"
    volatility: ClassVar[str] = "equity_vol"

    @property
    def barrier(self) -> jax.Array:
        """The mean default barrier, in money per share."""
        return jnp.asarray(self.mean_barrier_fraction * self.debt_per_share, float)

    @property
    def assets(self) -> jax.Array:
        """The assets per share, which are the share price plus the mean barrier."""
        return self.barrier + self.share_price

    @property
    def asset_vol(self) -> jax.Array:
        """The volatility of the assets, per sqrt(year): `equity_vol * share_price / assets`."""
        return jnp.asarray(self.equity_vol * self.share_price) / self.assets

    def conditions(self) -> list[Condition]:
        """Sizes and volatilities are zero or more."""
        return not_negative_fields(
            self,
            "share_price",
            "debt_per_share",
            "equity_vol",
            "mean_barrier_fraction",
            "barrier_vol",
        )

    def with_asset_vol(self, asset_vol: Real) -> Self:
        """The same firm with another asset volatility.

        Args:
            asset_vol: The volatility of the assets, per sqrt(year).

        Returns:
            A copy whose `equity_vol` gives that asset volatility at today's share price.
        """
        return replace(self, equity_vol=asset_vol * self.assets / self.share_price)

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years, including default at time zero."""
        variance = self.asset_vol**2 * jnp.where(t < 0, 0.0, t)
        if self.exact:
            probability = _exact_default(self._log_cover(), self.barrier_vol, variance)
        else:
            uncertainty = self.barrier_vol**2
            probability = driftless_fall(self._log_cover() + uncertainty, uncertainty + variance)
        return jnp.where(self.barrier <= 0, 0.0, probability)

    def distance_to_default(self, *, horizon: Real) -> jax.Array:
        """The distance to default, which is the counterpart of Merton's d2.

        Args:
            horizon: The time over which it is measured, in years.

        Returns:
            The distance in standard deviations, which include the barrier's. It is infinite without
            debt.
        """
        deviation = jnp.sqrt(self.asset_vol**2 * horizon + self.barrier_vol**2)
        distance = (self._log_cover() + self.barrier_vol**2) / deviation - deviation / 2
        return jnp.where(self.barrier <= 0, jnp.inf, distance)

    def published_spread(self, maturity: Real, recovery: Real, discount: Discount) -> jax.Array:
        """The CDS par spread as the CreditGrades technical document defines it.

        The premium is continuous and default at time zero counts. The document's tables show this
        times 360/365. Its closed form cancels badly near a zero rate and at low asset volatility,
        so the legs are integrated instead.

        Args:
            maturity: Years until the CDS matures.
            recovery: The fraction of notional that is recovered on default.
            discount: A `DiscountCurve`, of which the zero rate to maturity is used, or a flat,
                continuously compounded rate as a decimal. The rate may have either sign.

        Returns:
            The spread, as a decimal per year.
        """
        rate = zero_rate(discount, maturity)
        nodes, weights = graded_gauss_legendre(panels=9, points=12)

        def integrands(fraction: Real) -> tuple[jax.Array, jax.Array]:
            factor = jnp.exp(-rate * maturity * fraction)
            defaulted = self.default_probability(maturity * fraction)
            return factor * defaulted, factor * (1 - defaulted)

        defaulted, annuity = (
            maturity * jnp.tensordot(weights, values, 1) for values in jax.vmap(integrands)(nodes)
        )
        at_maturity = jnp.exp(-rate * maturity) * self.default_probability(maturity)
        return (1 - recovery) * (at_maturity + rate * defaulted) / annuity

    def implied_equity_vol(
        self, spread: Real, maturity: Real, recovery: Real, discount: Discount
    ) -> Solution[jax.Array]:
        """The equity volatility at which `published_spread` equals `spread`.

        Default at time zero puts a floor under the spread; below it there is no solution.

        Args:
            spread: The par spread to match, as a decimal per year.
            maturity: Years until the CDS matures.
            recovery: The fraction of notional that is recovered on default.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The volatility per sqrt(year), and whether it reproduces the spread.
        """

        def log_error(log_vol: jax.Array) -> jax.Array:
            firm = replace(self, equity_vol=jnp.exp(log_vol))
            model = firm.published_spread(maturity, recovery, discount)
            return jnp.log(jnp.maximum(model, jnp.finfo(model.dtype).tiny) / spread)

        lower, upper = jnp.log(jnp.array(_VOL_BRACKET))
        log_vol = find_root(log_error, jnp.log(0.5), lower, upper)
        tolerance = jnp.finfo(log_vol.dtype).eps ** 0.6
        return Solution(jnp.exp(log_vol), jnp.abs(log_error(log_vol)) < tolerance)

    def equity_value(self, discount: Discount = 0.0) -> jax.Array:
        """The price of one share."""
        return jnp.asarray(self.share_price, float)

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of a European option on one share, with the barrier taken as known.

        After default a put pays its whole strike at expiry.
        """
        carry = discount_factor(self.dividend_yield, expiry)
        shifted_strike = self.barrier + strike * discount_factor(discount, expiry) / carry
        deviation = self.asset_vol * safe_sqrt(expiry)
        # The paths that touch the barrier, by reflection. Without debt there are none.
        barrier = jnp.where(self.barrier <= 0, self.assets, self.barrier)
        reflected = black(barrier, shifted_strike * self.assets / barrier, deviation, 1.0)
        knocked_out = jnp.where(self.barrier <= 0, 0.0, reflected)
        return carry * (black(self.assets, shifted_strike, deviation, sign) - knocked_out)

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock.

        The shock "assets" moves the share price at fixed asset volatility, and "share_price", which
        delta uses, moves it at fixed equity volatility.
        """
        moved = super().shocked(shock, size)
        return moved.with_asset_vol(self.asset_vol) if shock == "assets" else moved

    def _log_cover(self) -> jax.Array:
        return jnp.log1p(self.share_price / jnp.where(self.barrier <= 0, 1.0, self.barrier))


def _exact_default(log_cover: Real, barrier_vol: Real, variance: Real) -> jax.Array:
    """`driftless_fall` averaged over the lognormal barrier.

    The closed form is a difference of bivariate normals, which loses small probabilities. The
    integrand here is positive and close to a Gaussian, so a window around its peak holds it all.
    """
    known, no_time = barrier_vol <= 0, variance <= 0
    spread, elapsed = jnp.where(known, 1.0, barrier_vol), jnp.where(no_time, 1.0, variance)
    mean = log_cover + spread**2 / 2
    share = elapsed / (elapsed + spread**2)
    peak, reach = share * (mean + spread**2 / 2), _WINDOW * spread * jnp.sqrt(share)
    start = jnp.where(peak > reach, peak - reach, 0.0)
    width = peak + reach - start

    def integrand(fraction: Real) -> jax.Array:
        distance = start + width * fraction
        return normal_pdf((distance - mean) / spread) / spread * driftless_fall(distance, elapsed)

    nodes, weights = gauss_legendre(48)
    later = width * jnp.tensordot(weights, jax.vmap(integrand)(nodes), 1)
    averaged = normal_cdf(-mean / spread) + jnp.where(no_time, 0.0, later)
    return jnp.where(known, driftless_fall(log_cover, variance), averaged)
