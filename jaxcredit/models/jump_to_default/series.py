"""Survival and the no-default put of the killed diffusion as sums of exponentials in time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion, log_level
from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.kummer import kummer_probabilities
from jaxcredit.numerics.laguerre import log_laguerre_at_zero, scaled_laguerre
from jaxcredit.numerics.types import Real

_QUADRATURE_ERROR = 1e-12  # relative, in the integrals that start the recurrences


class Series(NamedTuple):
    """`sum(terms * exp(-rates * t))` over the last axis, after `t` business years."""

    rates: jax.Array  # increasing
    terms: jax.Array
    noise: jax.Array  # how far rounding may have moved each term
    payoff: jax.Array  # the whole sum at time zero, without the last axis


@partial(jax.jit, static_argnames="count")
def survival_series(diffusion: JDCEVDiffusion, count: int) -> Series:
    """The first `count` terms of the probability of being alive.

    With positive `growth` the payoff lies outside the span of the eigenfunctions, and the rates
    are `intensity_constant` plus multiples of the eigenvalues' spacing.
    """
    shape, loading, log_y, rising = jnp.broadcast_arrays(
        diffusion.shape,
        diffusion.loading,
        log_level(diffusion, diffusion.share_price),
        diffusion.growth > 0,
    )
    order, level = shape + loading, jnp.exp(log_y)
    log_size = shape * log_y + log_gamma(loading + 1) - log_gamma(order + 1)
    pair = kummer_probabilities(
        shape[..., None] + np.arange(2), loading[..., None], log_y[..., None]
    )[0]
    # Both signs obey one recurrence of Kummer's function, from different starting values.
    first = jnp.exp(jnp.where(rising, pair[..., 0], log_size))
    ratio = jnp.where(rising, -jnp.expm1(pair[..., 1] - pair[..., 0]), 1 - level / (order + 1))
    offset = jnp.where(rising, loading + 1, 0.0)

    def advance(state: tuple[jax.Array, jax.Array], j: Real) -> tuple[tuple, jax.Array]:
        earlier, term = state
        a = offset - j
        following = (order + 1 - 2 * a - level) * term + a * (shape + j - 1) / j * earlier
        return (term, following * (shape + j) / ((j + 1) * (order + 1 - a))), earlier

    # A second solution, started from the first one's error, shows how far that error grows.
    nudge = stop_gradient(jnp.where(rising, _QUADRATURE_ERROR * first * shape, 0.0))
    start = jnp.stack([first, jnp.zeros_like(first)]), jnp.stack([first * shape * ratio, nudge])
    terms, stray = jnp.moveaxis(jax.lax.scan(advance, start, np.arange(1, count + 1))[1], 0, -1)
    rates = diffusion.eigenvalues(count)
    shifted = rates - rates[..., :1] + jnp.asarray(diffusion.intensity_constant)[..., None]
    rates = jnp.where(rising[..., None], shifted, rates)
    return Series(rates, terms, _rounding(terms) + jnp.abs(stray), jnp.ones_like(first))


@partial(jax.jit, static_argnames="count")
def put_series(diffusion: JDCEVDiffusion, strike: Real, count: int) -> Series:
    """The first `count` terms of E[(strike - X)+; alive], one for each eigenfunction."""
    shape, loading, log_y, log_edge, growth, share_price = (
        x[..., None]
        for x in jnp.broadcast_arrays(
            diffusion.shape,
            diffusion.loading,
            log_level(diffusion, diffusion.share_price),
            log_level(diffusion, strike),
            diffusion.growth,
            diffusion.share_price,
        )
    )
    order, level, edge, rising = shape + loading, jnp.exp(log_y), jnp.exp(log_edge), growth > 0
    j = np.arange(count)
    at_share, at_strike = scaled_laguerre(
        jnp.stack([order, order + 1])[..., 0], jnp.stack([level, edge])[..., 0], count
    )
    log_source = (order + 1) * log_edge - log_gamma(order + 1) - jnp.where(rising, level, edge)
    log_source += log_laguerre_at_zero(order[..., 0] + 1, count)

    # The integrals of the polynomials up to the strike obey V[j] = gain[j] V[j - 1] + source[j].
    log_gain = jnp.log1p(shape / jnp.where(rising, j + loading + 1, j + 1))
    log_gains = jnp.cumsum(log_gain, axis=-1)
    added = jnp.exp(log_source - log_gains) * at_strike / jnp.where(rising, j + loading + 1, j + 1)
    below = kummer_probabilities(
        jnp.concatenate([loading, order], axis=-1) + 1, jnp.zeros_like(order), log_edge
    )[0]
    log_start = shape * log_edge + log_gamma(loading + 1) - log_gamma(order + 1) + below[..., :1]
    start = jnp.where(rising, 0.0, jnp.exp(log_start))

    def coefficients(added: jax.Array, taken: jax.Array) -> jax.Array:
        integrals = jnp.exp(log_gains) * (start + jnp.cumsum(added, axis=-1))
        later = shape * jnp.concatenate([start, integrals], axis=-1)[..., : count - 1] / j[1:]
        falling = jnp.concatenate([start - taken, later], axis=-1)
        return share_price * jnp.where(rising, shape * integrals / (j + order + 1), falling)

    terms = coefficients(added, jnp.exp(below[..., 1:])) * at_share
    gross = coefficients(jnp.abs(added), -jnp.exp(below[..., 1:])) * at_share
    payoff = jnp.maximum(strike - share_price[..., 0], 0.0)
    return Series(diffusion.eigenvalues(count), terms, _rounding(gross), payoff)


def _rounding(terms: jax.Array) -> jax.Array:
    """Errors gather along a recurrence like a random walk."""
    steps = np.sqrt(np.arange(terms.shape[-1]) + 4.0)
    return stop_gradient(8 * jnp.finfo(terms.dtype).eps * steps * jnp.abs(terms))
