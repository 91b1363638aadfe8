"""Monte Carlo of the assets: a check on the PDE that shares none of its numerics."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis.noise import log1p_ratio, variance_rate
from jaxcredit.models.firm_value.tsallis.scaled import Shape


class TsallisPaths(NamedTuple):
    """The state of each path of `Tsallis.simulate` at the horizon.

    Attributes:
        assets: The assets, in the money unit of the model; zero if they were absorbed.
        noise: The noise Omega; see `TsallisNoise`.
    """

    assets: jax.Array
    noise: jax.Array


@partial(jax.jit, static_argnums=(2, 3))
def simulate_scaled(
    shape: Shape, key: jax.Array, paths: int, steps: int
) -> tuple[jax.Array, jax.Array]:
    """X and Omega at time one, by Euler steps of (X^skew - 1) / skew, whose noise is additive."""
    q, alpha, _, decay = shape
    skew, first_scale = 1 - alpha, shape.first_scale

    def advance(state: tuple, step: tuple) -> tuple[tuple, None]:
        (u, omega, alive), (t, dt, key) = state, step
        normal_key, uniform_key = jax.random.split(key)
        variance = dt * variance_rate(q, t, 1.0, omega)
        move = jnp.sqrt(variance) * jax.random.normal(normal_key, (paths,))
        scale, before = first_scale * jnp.exp(-decay * t), 1 + skew * u
        moved = u + scale * move - alpha * scale**2 * variance / (2 * before)
        # A Brownian bridge may touch zero between two positive ends.
        margin = 2 * before * (1 + skew * moved)
        chance = jax.random.exponential(uniform_key, (paths,))
        alive &= margin > chance * (skew * scale) ** 2 * variance
        return (jnp.where(alive, moved, 0.0), omega + move, alive), None

    edges = np.linspace(0, 1, steps + 1) ** 3
    schedule = (edges[1:] + edges[:-1]) / 2, np.diff(edges), jax.random.split(key, steps)
    start = jnp.zeros(paths), jnp.zeros(paths), jnp.ones(paths, bool)
    u, omega, alive = jax.lax.scan(advance, start, schedule)[0]
    return jnp.where(alive, jnp.exp(u * log1p_ratio(skew * u)), 0.0), omega
