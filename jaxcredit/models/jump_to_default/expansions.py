"""Prices by eigen-expansion, with or without a clock, each with an estimate of its error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.jump_to_default.domains import option_conditions
from jaxcredit.models.jump_to_default.jdcev import JDCEV
from jaxcredit.models.jump_to_default.series import Series, put_series, survival_series
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from jaxcredit.numerics.checks import Condition, reported, require
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.types import Real

_MIN_TERMS = 4  # from which to estimate an error


class Expansion(NamedTuple):
    """The sum of an eigenfunction expansion, with estimates of its error.

    Both errors are estimated from above, in the unit of the value.

    Attributes:
        value: The sum of the series, which is NaN unless it converged.
        truncation_error: The error from the terms that were left out, which more terms reduce.
        rounding_error: The error from large terms that cancel, which more terms do not reduce.
        converged: Whether the two errors add up to no more than the tolerance.
    """

    value: jax.Array
    truncation_error: jax.Array
    rounding_error: jax.Array
    converged: jax.Array


def survival_expansion(
    model: JDCEV | SubordinatedJDCEV,
    t: Real,
    discount: Discount,
    *,
    terms: int = 200,
    tolerance: Real = 1e-8,
) -> Expansion:
    """The survival probability from its eigenfunction expansion, with an estimate of the error.

    The model's own `survival` integrates instead, and also works where the series does not
    converge.

    Args:
        model: The JDCEV firm, with or without a random clock.
        t: The time in years from today.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        terms: The number of exponentials in the series; at least four.
        tolerance: The maximum error to accept in the probability. Pass `math.inf` to see any sum
            with its errors.

    Returns:
        The probability and its errors. Under a JAX transformation, an error above the tolerance
        gives NaN and a false `converged` in place of an exception.

    Raises:
        TypeError: The model is of another kind.
        ValueError: The error exceeds `tolerance`, `terms` is out of range, or the parameters lie
            outside their domain or give no discrete spectrum.
    """
    series = survival_series(_diffusion(model, t, discount, terms), terms)
    value, truncation, rounding = _summed(series, _decays(model, series, t))
    return _judged(value, truncation, rounding, terms, tolerance)


def put_expansion(
    model: JDCEV | SubordinatedJDCEV,
    strike: Real,
    expiry: Real,
    discount: Discount,
    *,
    terms: int = 200,
    tolerance: Real = 1e-6,
) -> Expansion:
    """The value of a European put from its eigenfunction expansion, with an estimate of the error.

    The value includes the strike that is paid at expiry after a default.

    Args:
        model: The JDCEV firm, with or without a random clock.
        strike: The strike, in the unit of the share price.
        expiry: Years until the option expires.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        terms: The number of exponentials in each series; at least four.
        tolerance: The maximum error to accept, in money. Pass `math.inf` to see any sum with its
            errors.

    Returns:
        The present value and its errors, in money per share. Under a JAX transformation, an error
        above the tolerance gives NaN and a false `converged` in place of an exception.

    Raises:
        TypeError: The model is of another kind.
        ValueError: The error exceeds `tolerance`, `terms` is out of range, or the parameters lie
            outside their domain or give no discrete spectrum.
    """
    diffusion = _diffusion(model, expiry, discount, terms)
    factor = reported(discount_factor(discount, expiry), option_conditions(strike, expiry))
    trend: Real = 1.0
    if isinstance(model, SubordinatedJDCEV):
        trend = jnp.exp(model.martingale_drift(expiry, discount) * expiry)
    put = put_series(diffusion, jnp.maximum(strike / trend, 1e-300), terms)
    survival = survival_series(diffusion, terms)
    alive, *put_errors = _summed(put, _decays(model, put, expiry))
    survived, *errors = _summed(survival, _decays(model, survival, expiry))
    truncation, rounding = (
        factor * (trend * of_put + strike * of_survival)
        for of_put, of_survival in zip(put_errors, errors, strict=True)
    )
    value = factor * (trend * alive + strike * (1 - survived))
    return _judged(value, truncation, rounding, terms, tolerance)


def _diffusion(
    model: JDCEV | SubordinatedJDCEV, t: Real, discount: Discount, terms: int
) -> JDCEVDiffusion:
    if not isinstance(model, JDCEV | SubordinatedJDCEV):
        raise TypeError(f"only JDCEV and SubordinatedJDCEV expand, not {type(model).__name__}")
    check_count("terms", terms, MAX_NODES, minimum=_MIN_TERMS)
    diffusion = model.diffusion(t, discount) if isinstance(model, JDCEV) else model.diffusion
    require(model.conditions() + diffusion.spectral_conditions())
    return diffusion


def _decays(model: JDCEV | SubordinatedJDCEV, series: Series, t: Real) -> jax.Array:
    rates = series.rates if isinstance(model, JDCEV) else model.clock.laplace_exponent(series.rates)
    return jnp.exp(-rates * reported(jnp.maximum(t, 0.0), model.conditions())[..., None])


@jax.jit
def _summed(series: Series, decays: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The sum, and its truncation and rounding errors."""
    value = (series.terms * decays).sum(axis=-1)
    (_, terms, noise, payoff), decays = stop_gradient((series, decays))
    # By Abel's summation the tail is at most the next decay times the largest later gap between
    # the payoff and its own partial sums. Those of the last half stand in for the later ones.
    gaps = jnp.abs(jnp.cumsum(terms, axis=-1) - payoff[..., None])[..., terms.shape[-1] // 2 :]
    rounding = (noise * decays).sum(axis=-1) + 1e-12 * jnp.abs(stop_gradient(value))
    return value, 2 * decays[..., -1] * gaps.max(axis=-1), rounding


def _judged(
    value: jax.Array, truncation: jax.Array, rounding: jax.Array, terms: int, tolerance: Real
) -> Expansion:
    converged = truncation + rounding <= tolerance
    complaint = (
        f"the expansion has not converged in {terms} terms: its errors are about {{}} from "
        "truncation and {} from cancellation, against a tolerance of {}; the model's own "
        "methods integrate instead"
    )
    value = reported(value, [Condition(converged, complaint, (truncation, rounding, tolerance))])
    return Expansion(value, truncation, rounding, converged)
