"""A surface of local volatilities, with default at a rate that depends on time alone."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.jump_to_default import forward_equation
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.models.jump_to_default.domains import (
    increasing,
    not_negative,
    option_conditions,
    positive,
)
from jaxcredit.models.jump_to_default.hazard_term import (
    Hazard,
    age_hazard,
    cumulative_hazard,
    hazard_nodes,
    hazard_rate,
    lowest_hazard,
    period,
    shift_hazard,
)
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JumpToDefaultLocalVol(JumpToDefaultDiffusion):
    """Local volatility until default (Carr and Madan, 2010). One solve values a whole chain.

    `vols[i, j]` is the volatility at the share price `prices[j]`, up to `times[i]`; the last row
    continues for ever. Between the prices its logarithm follows a cubic spline, which levels off
    beyond them, so the share never diffuses to zero and CDS depend on `hazard` alone.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        times: The years up to which each row of `vols` applies, increasing.
        prices: The share prices at which the columns of `vols` apply, positive and increasing. They
            stay fixed when the share moves.
        vols: The local volatilities per sqrt(year), positive, with a row for each time and a column
            for each price.
        hazard: The rate of default per year: a number or a `HazardCurve`.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.
    """

    share_price: Real
    times: Real
    prices: Real
    vols: Real
    hazard: Hazard
    dividend_yield: Real = 0.0

    volatility: ClassVar[str] = "vols"
    sequences: ClassVar = {"times": 1, "prices": 1, "vols": 2}

    @property
    def kinks(self) -> jax.Array:
        """The times, in years, at which the volatility or the hazard rate changes."""
        return jnp.concatenate([jnp.asarray(self.times, float)[:-1], hazard_nodes(self.hazard)])

    def conditions(self) -> list[Condition]:
        """Both grids increase, prices and volatilities are positive, and no hazard is negative."""
        return [
            positive("share_price", self.share_price),
            increasing("times", self.times),
            increasing("prices", self.prices),
            positive("prices", jnp.min(jnp.asarray(self.prices))),
            positive("vols", jnp.min(jnp.asarray(self.vols))),
            not_negative("hazard", lowest_hazard(self.hazard)),
        ]

    def local_vol(self, share_price: Real, t: Real) -> jax.Array:
        """Volatility per sqrt(year) at each `share_price`, `t` years from now."""
        vols, knots = jnp.asarray(self.vols, float), jnp.log(jnp.asarray(self.prices, float))
        if vols.shape != (*jnp.shape(self.times), *knots.shape) or vols.ndim != 2:
            raise ValueError(
                f"vols has shape {vols.shape}; it needs a row for each of times, of shape "
                f"{jnp.shape(self.times)}, and a column for each of prices, of shape {knots.shape}"
            )
        row = period(self.times, t)
        if len(knots) == 1:
            return vols[row, 0] + jnp.zeros(jnp.shape(share_price))
        at_knots = _spline_basis(knots, knots)
        sides = jnp.pad(at_knots[:, -2:].T, ((0, 0), (0, 2)))
        weights = jnp.linalg.inv(jnp.concatenate([at_knots, sides]))[:, :-2] @ jnp.log(vols).T
        basis = _spline_basis(knots, jnp.log(jnp.maximum(share_price, 1e-100)))
        return jnp.exp(jnp.einsum("...k,...k->...", basis, weights.T[row]))

    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """Rate of default per year, the same at each `share_price`, `t` years from now."""
        return hazard_rate(self.hazard, t) + jnp.zeros(jnp.shape(share_price))

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; rates play no part."""
        return reported(-jnp.expm1(-self._gain(t)), self.conditions())

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of European options, broadcast; default pays a put's strike at expiry."""
        value = forward_equation.option_value(self, self._gain, strike, expiry, sign, discount)
        return reported(value, self.conditions() + option_conditions(strike, expiry))

    def aged(self, years: Real) -> Self:
        """The model `years` later, with volatilities and hazards staying on their dates."""
        times = jnp.asarray(self.times) - years
        return replace(self, times=times, hazard=age_hazard(self.hazard, years))

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock; "hazard" and "volatility" are both parallel shifts."""
        if shock == "hazard":
            return replace(self, hazard=shift_hazard(self.hazard, size))
        return super().shocked(shock, size)

    def _gain(self, t: Real) -> jax.Array:
        return cumulative_hazard(self.hazard, t)


def _spline_basis(knots: jax.Array, log_price: jax.Array) -> jax.Array:
    """Of natural cubic splines in a coordinate that is bounded, along a new last axis."""

    def bounded(x: jax.Array) -> jax.Array:
        scaled = (2 * x - knots[0] - knots[-1]) / (knots[-1] - knots[0])
        return scaled / jnp.sqrt(1 + scaled**2)

    at = bounded(log_price)[..., None]
    return jnp.concatenate([jnp.abs(at - bounded(knots)) ** 3, at, jnp.ones_like(at)], axis=-1)
