"""What a model loses by taking one rate from a curve, and the warning on its rows."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from calibrate.fitting.recipe import Problem
from calibrate.quotes.base import Params
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.discount import Discount, integrated_rate, is_flat, zero_rate
from jaxcredit.models.firm_value.perpetual import CouponModel
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_COLUMN = "one_rate_error_bp"
_TENORS = np.array([1.0, 3.0, 5.0, 7.0, 10.0])
_MATTERS_BP = 1.0


def one_rate_error(model: Any, params: Params, discount: Discount) -> Params:
    """The column of a model that has one rate, unless the curve is flat. Traceable.

    It is the model's spread less that with a drift which follows the forward rates, at the tenor
    up to ten years where they differ most. The assets, their volatility and the barrier are held.
    """
    if is_flat(discount) or not isinstance(model, CouponModel | jc.Zhou | jc.Tsallis):
        return {}
    if isinstance(model, jc.Tsallis):
        errors = jax.vmap(lambda t: _of_tsallis(replace(model, horizon=t), discount))(_TENORS)
    else:
        errors = (1 - params["recovery"]) * _of_barrier(model, discount)
    return {_COLUMN: errors[jnp.abs(errors).argmax()] / BASIS_POINT}


def warn_of_one_rate(problem: Problem) -> None:
    """Warn the curves whose error is over a basis point."""
    curves = problem.market.curves
    if (errors := curves.columns.get(_COLUMN)) is None:
        return

    def cause(curve: int) -> str:
        size = f"{abs(errors[curve]):.0f} bp too {'high' if errors[curve] > 0 else 'low'}"
        return f"{problem.recipe.name} takes one rate from the curve, so a spread is about {size}"

    curves.status.warn(curves.status.ok & (np.abs(errors) > _MATTERS_BP), cause)


def _of_barrier(model: Any, discount: Discount) -> jax.Array:
    """In the mean hazard. Zhou's jumps count as a diffusion of the same variance."""
    if isinstance(model, jc.Zhou):
        jumps = model.jump_rate * (model.jump_mean**2 + model.jump_vol**2)
        rate, vol = zero_rate(discount, model.horizon), jnp.sqrt(model.asset_vol**2 + jumps)
    else:
        rate, vol = model._rate(discount), model.asset_vol
    terms = {"debt": model.default_barrier(discount), "payout_rate": model.payout_rate}
    firm = jc.BlackCox(assets=model.assets, asset_vol=vol, **terms)

    def mean_hazard(rates: Discount) -> jax.Array:
        defaulted = firm.default_probability(_TENORS, rates)
        return -jnp.log1p(-jnp.minimum(defaulted, 1 - 1e-6)) / _TENORS

    return mean_hazard(rate) - mean_hazard(discount)


def _of_tsallis(firm: jc.Tsallis, discount: Discount) -> jax.Array:
    """In the debt's spread. The path of rates scales the variance, and at q = 1 does no more."""
    nodes, weights = gauss_legendre(16)
    fractions = nodes ** ((3 - firm.q) / 2)  # even in the variance of the noise

    def variance(interest: Real) -> jax.Array:
        return weights @ jnp.exp(-2 * (1 - firm.alpha) * interest)

    on_curve = variance(integrated_rate(discount, firm.horizon * fractions))
    ratio = on_curve / variance(integrated_rate(discount, firm.horizon) * fractions)
    vols = firm.asset_vol * jnp.sqrt(jnp.stack([1.0, ratio]))
    own, followed = jax.vmap(lambda vol: replace(firm, asset_vol=vol).credit_spread(discount))(vols)
    return own - followed
