"""A surface of local volatilities, with default at a rate that depends on time alone."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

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
from jaxcredit.numerics.tridiagonal import Tridiagonal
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
        times = jnp.asarray(self.times, float)
        if vols.shape != (*times.shape, *knots.shape) or vols.ndim != 2:
            raise ValueError(
                f"vols has shape {vols.shape}; it needs a row for each of times, of shape "
                f"{times.shape}, and a column for each of prices, of shape {knots.shape}"
            )
        row = period(times, t)
        if len(knots) == 1:
            return vols[row, 0] + jnp.zeros(jnp.shape(share_price))
        at = _bounded(knots, jnp.log(jnp.maximum(share_price, 1e-100)))
        knots = _bounded(knots, knots)
        return jnp.exp(_spline(at, knots, _spline_weights(knots, jnp.log(vols))[row]))

    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """Rate of default per year, the same at each `share_price`, `t` years from now."""
        return hazard_rate(self.hazard, t) + jnp.zeros(jnp.shape(share_price))

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; rates play no part."""
        return reported(-jnp.expm1(-self._gain(t)), self.conditions())

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of European options, broadcast; default pays a put's strike at expiry."""
        value = forward_equation.option_value(self, _GAIN, strike, expiry, sign, discount)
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


_GAIN = forward_equation.Gain(JumpToDefaultLocalVol._gain, is_exact=True)


def _bounded(knots: jax.Array, log_price: jax.Array) -> jax.Array:
    """The coordinate of the spline, which is bounded."""
    scaled = (2 * log_price - knots[0] - knots[-1]) / (knots[-1] - knots[0])
    return scaled / jnp.sqrt(1 + scaled**2)


def _spline_weights(knots: jax.Array, values: jax.Array) -> jax.Array:
    """Those of `_spline` for the natural cubic spline through each row of `values`."""
    widths = jnp.diff(knots)
    slopes = jnp.diff(values) / widths
    ends = ((0, 0), (1, 1))
    below, above = jnp.pad(widths[:-1], 1), jnp.pad(widths[1:], 1)
    matrix = Tridiagonal(
        below, jnp.pad(2 * (widths[:-1] + widths[1:]), 1, constant_values=1), above
    )
    bends = matrix.solve(jnp.pad(jnp.diff(slopes), ends))  # sixths of the second derivatives
    cubes = jnp.diff(jnp.pad(jnp.diff(bends) / widths, ends))
    return jnp.hstack([values[:, :1], slopes[:, :1] - widths[0] * bends[:, 1:2], cubes])


@jax.custom_jvp
def _spline(at: jax.Array, knots: jax.Array, weights: jax.Array) -> jax.Array:
    """A line from the first knot, and the cube of the distance beyond each."""
    past = at[..., None] - knots
    basis = [jnp.ones_like(past[..., :1]), past[..., :1], jnp.where(past > 0, past, 0.0) ** 3]
    return _dot(jnp.concatenate(basis, axis=-1), weights)


@partial(_spline.defjvp, symbolic_zeros=True)
def _spline_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """The slope is summed over the knots once, where autodiff would sum each direction."""
    (at, knots, weights), (by_at, by_knots, by_weights) = primals, tangents
    past, slope = at[..., None] - knots, weights[..., 1]
    squares, cubes = 3 * jnp.where(past > 0, past, 0.0) ** 2, weights[..., 2:]
    changes = []
    if not isinstance(by_at, SymbolicZero):
        changes.append((slope + _dot(squares, cubes)) * by_at)
    if not isinstance(by_knots, SymbolicZero):
        changes.append(-slope * by_knots[0] - _dot(squares, cubes * by_knots))
    if not isinstance(by_weights, SymbolicZero):
        changes.append(_spline.fun(at, knots, by_weights))
    return _spline(*primals), sum(changes[1:], changes[0])


def _dot(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.einsum("...k,...k->...", left, right)
