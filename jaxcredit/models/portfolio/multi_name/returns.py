"""Covariances of the shares, each measured against its forward price."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.portfolio.multi_name.defaults import TAIL_RATES, pace_of
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.numerics.exponential_sum import RATES, SAMPLE_TIMES, ExponentialSum
from jaxcredit.numerics.types import Real


def square_growth(diffusion: JDCEVDiffusion) -> jax.Array:
    """The rate at which the mean of the squared diffusion grows in the long run."""
    return jnp.maximum(diffusion.growth, 0.0) + diffusion.diffusion_drift


def has_variance(diffusion: JDCEVDiffusion, clock: FactorClock) -> jax.Array:
    """Which shares have a finite variance. One on the very edge is counted as having none."""
    return square_growth(diffusion) < clock.fastest_growth()


@jax.jit
def return_covariances(
    diffusion: JDCEVDiffusion, clock: FactorClock, t: Real
) -> tuple[jax.Array, jax.Array]:
    """The matrix after `t` years, and the relative error of each variance."""
    drift = jnp.asarray(diffusion.diffusion_drift)
    loaded = -drift[:, None] * clock.loadings
    alone = clock.factors.laplace_exponent(loaded).sum(axis=-1)
    same = jnp.eye(len(drift), dtype=bool)
    joined = jnp.where(same[..., None], 0.0, loaded[:, None] + loaded)
    together = clock.factors.laplace_exponent(joined).sum(axis=-1)
    between = jnp.expm1(t * (alone[:, None] + alone - together))

    growth = stop_gradient(_taming_growth(diffusion, clock, t))
    pace = pace_of(diffusion) + stop_gradient(growth - square_growth(diffusion))
    times = SAMPLE_TIMES[:, None] / pace
    log_square = diffusion.log_moment(2.0, times) - 2 * jnp.log(diffusion.share_price)
    sums = ExponentialSum.through(jnp.expm1(log_square - growth * times).T)
    rates = np.concatenate([RATES, TAIL_RATES])[:, None] * pace
    exponents, tail = jnp.split(t * clock.tilted_exponent(rates, growth).T, [len(RATES)], axis=-1)
    of_forward, of_growth = clock.exponent(-jnp.stack([drift, growth]))
    log_scale = t * (2 * of_forward - of_growth)
    variances = jnp.expm1(log_scale + jnp.log1p(sums.mean(exponents)))
    errors = stop_gradient(jnp.exp(log_scale) * sums.error(tail.real) / jnp.abs(variances))
    return jnp.where(same, variances, between), errors


def _taming_growth(diffusion: JDCEVDiffusion, clock: FactorClock, t: Real) -> jax.Array:
    """A growth a little above the square's, as that may also grow like a power of time.

    Divided out, it leaves a bounded function, and goes into the clock's law instead.
    """
    least = square_growth(diffusion)
    room = jnp.maximum(clock.fastest_growth() - least, 0.0)
    # The mean business time under the reweighted law, as the slope of its exponent.
    probe = 1e-6 * pace_of(diffusion)
    mean_time = t * clock.tilted_exponent(probe, least) / probe
    return least + jnp.minimum(room / 2, 1 / (mean_time + 1 / pace_of(diffusion)))
