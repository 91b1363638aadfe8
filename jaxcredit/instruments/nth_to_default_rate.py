"""The fair rate of an idealised swap on the nth default, whose premium is paid continuously."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.instruments.portfolio.pool import is_recovery
from jaxcredit.market.discount import Discount, discount_factor, rate_nodes
from jaxcredit.models.portfolio.base import PortfolioModel
from jaxcredit.numerics.chebyshev import chebyshev_grid, chebyshev_sums
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.limits import check_count
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_MIN_SAMPLES, _MAX_SAMPLES = 8, 1000
_TOLERANCE = 1e-6  # of the probability of n defaults, between the times at which it is computed


def nth_to_default_rate(
    n: Real,
    maturity: Real,
    model: PortfolioModel,
    discount: Discount,
    *,
    recovery: Real = 0.4,
    samples: int = 48,
) -> jax.Array:
    """The fair rate of an idealised nth-to-default swap, whose premium is paid continuously.

    The swap pays `1 - recovery` at the moment when the defaults first number `n`, and the premium
    stops then. `NthToDefault` is the traded contract, with dates and quarterly coupons.

    Args:
        n: The default that triggers the payment, from one to the number of names. An array gives a
            rate for each element.
        maturity: Years until the swap matures, as one positive number.
        model: A joint law of default, such as `GaussianCopula` or `MultiNameJDCEV`.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        recovery: The fraction of notional that is recovered, the same for all names.
        samples: The number of times at which the distribution of defaults is computed, from 8 to
            1,000.

    Returns:
        The premium as a decimal per year. Traced inputs give NaN where others raise ValueError.

    Raises:
        TypeError: The model is not a `PortfolioModel`.
        ValueError: A term lies outside its range, or `samples` are too few to resolve the default.
    """
    check_count("samples", samples, _MAX_SAMPLES, _MIN_SAMPLES)
    if not isinstance(model, PortfolioModel):
        raise TypeError(f"{type(model).__name__} is no joint law of default, so it has no nth")
    if jnp.ndim(maturity):
        raise ValueError("a swap on the nth default has one maturity; use jax.vmap for more")
    n, count = jnp.asarray(n), model.name_count
    if jnp.ndim(recovery):
        raise ValueError("all names share one recovery here; NthToDefault takes one for each")
    terms = [
        Condition(maturity > 0, "maturity must be positive, not {}", (maturity,)),
        Condition(
            (n >= 1) & (n <= count) & (n % 1 == 0),
            f"n must be a whole number from 1 to {count}, not {{}}",
            (n,),
        ),
        is_recovery(jnp.asarray(recovery)),
    ]
    loss = reported(1 - recovery, terms)
    # Polynomials in the square root of time suit a curve that starts steeply.
    counts = model.default_count_distribution(maturity * chebyshev_grid(samples)[0] ** 2, discount)
    rate, error = _rate(n, maturity, counts, discount)
    smooth = Condition(
        error <= _TOLERANCE,
        f"{samples} times do not resolve the nth default: the error is about {{}}; raise `samples`",
        (error,),
    )
    return reported(loss * rate, [smooth])


@jax.jit
def _rate(
    n: jax.Array, maturity: Real, counts: jax.Array, discount: Discount
) -> tuple[jax.Array, jax.Array]:
    samples, outcomes = counts.shape
    triggered = (jnp.arange(outcomes) >= n[..., None]) @ counts.T
    coefficients = triggered @ chebyshev_grid(samples)[1].T

    # Each piece has a flat forward rate, so discounting is smooth within it.
    edges = (
        jnp.pad(jnp.sqrt(jnp.clip(rate_nodes(discount) / maturity, 1e-30, 1.0)), 1).at[-1].set(1)
    )
    nodes, weights = gauss_legendre(samples)
    roots = (edges[:-1, None] + jnp.diff(edges)[:, None] * nodes).ravel()
    years = 2 * maturity * roots * (jnp.diff(edges)[:, None] * weights).ravel()
    times = maturity * roots**2
    factors, slopes = jax.jvp(partial(discount_factor, discount), (times,), (jnp.ones_like(times),))
    stopped, interest = (
        coefficients @ chebyshev_sums(roots, years * x, samples) for x in (factors, -slopes)
    )
    protection = coefficients.sum(axis=-1) * discount_factor(discount, maturity) + interest
    error = jnp.abs(jax.lax.stop_gradient(coefficients[..., -4:])).max(axis=-1)
    return protection / (years @ factors - stopped), error
