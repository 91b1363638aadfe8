"""Assets from the value of a call on them. Amounts are present values, in any one money unit."""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.black import black, black_distances
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real, Solution

_REPRICING_TOLERANCE = 1e-8  # relative
_DEEPEST_D2 = -37.0  # N(d2) underflows beyond
_DEBT_FREE = 1e-30  # debt per unit of equity below which default is out of the question


def assets_from_call_and_its_volatility(
    call: Real, strike: Real, call_deviation: Real
) -> Solution[tuple[jax.Array, jax.Array]]:
    """Assets and their standard deviation to the horizon.

    Given d2, the two equations yield both unknowns in closed form. That leaves one equation in
    d2, free of money units, whose root has a known bracket.
    """
    cushion = call / jnp.maximum(strike, _DEBT_FREE * call)

    def inconsistency(d2: jax.Array) -> jax.Array:
        repaid = normal_cdf(d2)
        deviation = call_deviation * cushion / (cushion + repaid)
        log_cover = jnp.log((cushion + repaid) / normal_cdf(d2 + deviation))
        return d2 + deviation / 2 - log_cover / deviation

    # Above: the debt is at best riskless. Below: x times the Mills ratio of x is increasing.
    least_deviation = call_deviation * cushion / (1 + cushion)
    upper = jnp.log1p(cushion) / least_deviation - least_deviation / 2
    lower = jnp.maximum(-call_deviation, _DEEPEST_D2)
    d2 = find_root(inconsistency, upper, lower, upper + 1e-6 * (1 + jnp.abs(upper)))

    exposure = normal_cdf(d2) * strike + call
    deviation = jnp.asarray(call_deviation * call) / exposure
    assets = exposure / normal_cdf(d2 + deviation)

    d1, _ = black_distances(assets, strike, deviation)
    converged = (
        _agree(black(assets, strike, deviation, 1.0), call)
        & _agree(normal_cdf(d1) * deviation * assets, call_deviation * call)
        & (call > 0)
        & (call_deviation > 0)
    )
    return Solution((assets, deviation), converged)


@jax.jit
def assets_from_call(call: Real, strike: Real, deviation: Real) -> Solution[jax.Array]:
    """Assets, given their standard deviation to the horizon. A worthless call gives zero."""
    worthless = call <= 0
    target = jnp.where(worthless, 1.0, call)
    leverage = strike / target

    def log_error(log_multiple: jax.Array) -> jax.Array:
        value = black(jnp.exp(log_multiple), leverage, deviation, 1.0)
        return jnp.log(jnp.maximum(value, jnp.finfo(value.dtype).tiny))

    # A call is worth at most the assets and at least the assets less the strike.
    upper = jnp.log1p(leverage)
    assets = target * jnp.exp(find_root(log_error, upper, -1e-6, upper + 1e-6))
    converged = _agree(black(assets, strike, deviation, 1.0), call) & (call > 0)
    return Solution(jnp.where(worthless, 0.0, assets), converged)


def _agree(model: jax.Array, market: Real) -> jax.Array:
    tolerance = max(_REPRICING_TOLERANCE, 1e3 * float(jnp.finfo(model.dtype).eps))
    return jnp.abs(model - market) <= tolerance * jnp.abs(market)
