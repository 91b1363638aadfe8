"""A put on two shares as a double series in their eigenfunctions."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.special import erfc

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.jump_to_default.series import put_series, survival_series
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.numerics.types import Real

_NODES_PER_TERM = 4
_REACH = 3.4  # of the tanh-sinh rule, whose ends are then within 1e-20 of the interval's
_SHORTER = np.array([1.0, 0.7, 0.5])  # the sum, and two with fewer terms to judge it by


class _Modes(NamedTuple):
    """Each name's series, on the first axis."""

    rates: jax.Array  # a constant, the survival series, then the eigenfunctions
    dead: jax.Array  # the probability of default, on the first two of those
    dead_noise: jax.Array
    put: jax.Array  # on the name alone, on the eigenfunctions
    put_noise: jax.Array


@partial(jax.jit, static_argnames="terms")
def pair_put(
    diffusion: JDCEVDiffusion,
    clock: FactorClock,
    amounts: jax.Array,
    strike: Real,
    t: Real,
    terms: int,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """E (strike - amounts @ diffusions)+ after `t` years; then its truncation and rounding errors.

    The four states of default each give a block of terms, and a pair of rates decays by the joint
    Laplace exponent.
    """
    modes = _modes(diffusion, amounts, strike, terms)
    alive, alive_noise, coarser = _both_alive(diffusion, amounts, strike, terms)

    def blocks(dead: jax.Array, put: jax.Array, alive: jax.Array) -> jax.Array:
        return jnp.block(
            [
                [jnp.outer(dead[0], dead[1]) * strike, jnp.outer(dead[0], put[1])],
                [jnp.outer(put[0], dead[1]), alive],
            ]
        )

    first, second = modes.rates[0][:, None, None], modes.rates[1][:, None]
    own = clock.own.laplace_exponent(modes.rates.T)
    loaded = first * clock.loadings[0] + second * clock.loadings[1]
    common = clock.factors.laplace_exponent(loaded).sum(axis=-1)
    decays = jnp.exp(-t * (own[:, :1] + own[:, 1] + common))
    tapers = _tapers(terms)
    sums = (tapers @ (blocks(modes.dead, modes.put, alive) * decays) * tapers).sum(axis=1)

    modes, fixed, decays = stop_gradient((modes, sums, decays * jnp.outer(tapers[0], tapers[0])))
    # If terms fall off as slowly as the payoff's kink allows, the tail is 2.4 times this change.
    truncation = 3 * jnp.abs(fixed[1:] - fixed[0]).max()
    truncation += jnp.abs((coarser * decays[-terms:, -terms:]).sum())
    dead, put = jnp.abs(modes.dead), jnp.abs(modes.put)
    noise = blocks(dead + modes.dead_noise, put + modes.put_noise, alive_noise)
    noise -= blocks(dead, put, 0 * alive_noise)
    return sums[0], truncation, (noise * decays).sum() + 1e-12 * strike


def _modes(diffusion: JDCEVDiffusion, amounts: jax.Array, strike: Real, terms: int) -> _Modes:
    survival, put = (
        survival_series(diffusion, terms),
        put_series(diffusion, strike / amounts, terms),
    )
    zero = jnp.zeros((2, 1))
    return _Modes(
        jnp.concatenate([zero, survival.rates, put.rates], axis=1),
        jnp.concatenate([zero + 1, -survival.terms], axis=1),
        jnp.concatenate([zero, survival.noise], axis=1),
        amounts[:, None] * put.terms,
        amounts[:, None] * put.noise,
    )


def _both_alive(
    diffusion: JDCEVDiffusion, amounts: jax.Array, strike: Real, terms: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The first name's eigenfunctions against the second's puts at what is left of the strike.

    Returns the terms, their noise, and how they change on every other node of the integral.
    """
    first, second = (jax.tree.map(lambda x, k=k: x[k], diffusion) for k in range(2))
    steps, step = np.linspace(-_REACH, _REACH, _NODES_PER_TERM * terms, retstep=True)
    used, left = (1 / (1 + np.exp(sign * np.pi * np.sinh(steps))) for sign in (-1, 1))
    prices = strike / amounts[0] * used
    widths = prices * left * np.pi * np.cosh(steps) * step

    everywhere = jnp.append(prices, first.share_price)
    *at_nodes, today = jnp.split(first.eigenfunctions(everywhere, terms), [len(steps)])
    densities = (today * at_nodes[0]).T * (first.speed_density(prices) * widths * amounts[1])
    puts = put_series(second, strike / amounts[1] * left, terms)
    sizes, fixed = stop_gradient((densities, puts))
    noise = jnp.abs(sizes) @ (2 * fixed.noise)
    return densities @ puts.terms, noise, sizes * (-1.0) ** np.arange(len(steps)) @ fixed.terms


def _tapers(terms: int) -> jax.Array:
    """Weights that end each series smoothly, so that what only oscillates cancels."""
    taper = erfc(18 * (np.sqrt(np.arange(terms) / (terms * _SHORTER[:, None])) - 0.77)) / 2
    return jnp.concatenate([jnp.ones((len(_SHORTER), 1)), taper, taper], axis=1)
