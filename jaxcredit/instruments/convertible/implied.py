"""The volatility, or the credit spread, at which a model gives a convertible its market price."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import Contract
from jaxcredit.instruments.convertible.methods import unit_value
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import kinks_of
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real, Solution

# The price need not be monotone in either, so a root is first bracketed between two of these.
# They are of one length, so that the searches share a compiled function.
_VOLATILITIES = np.array([0.01, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.75, 1.2, 2.0, 3.0])
_HAZARDS = np.array([1e-12, 0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7, 1.3, 3.0])
_TIMES_TO_DEFAULT = np.array([1000.0, 100.0, 40.0, 20.0, 10.0, 6.0, 3.5, 2.0, 1.0, 0.3, 0.03])

_TOLERANCE = 1e-6  # per 100 of face
_MIN_SLOPE = 1e-3  # per 100 of face and whole unit; a price that moves less implies nothing


def implied_volatility(
    bond: Contract, clean_price: Real, model: Any, discount: Discount
) -> Solution[jax.Array]:
    """The volatility at today's price, after the shift that vega stands for."""
    own = own_volatility(model)
    shift, converged = _shift(bond, clean_price, model, discount, 0.0, _VOLATILITIES - own)
    return Solution(own + shift, converged)


def implied_spread(
    bond: Contract, clean_price: Real, model: Any, discount: Discount, reference: Any
) -> Solution[jax.Array]:
    """The spread of `reference` after the model's credit shock; an intensity stays positive."""
    of_hazard = float(model.credit_shock == "hazard")
    ladder = _hazard_shifts(model) if of_hazard else _VOLATILITIES - own_volatility(model)
    shift, converged = _shift(bond, clean_price, model, discount, of_hazard, ladder)
    spread = _shifted_spread(reference, model, discount, shift)
    return Solution(spread, converged & jnp.isfinite(spread))


def implies_a_spread(model: Any) -> bool:
    """Whether it is known how far the model's credit shock can go."""
    by_volatility = model.credit_shock == "volatility"
    return by_volatility or isinstance(model, JumpToDefaultDiffusion | FellerEquity)


def own_volatility(model: Any) -> Real:
    """The volatility that vega moves, at today's price."""
    if isinstance(model, JumpToDefaultDiffusion):
        return model.local_vol(model.share_price, 0.0)
    return getattr(model, model.volatility)


@jax.jit
def _hazard_shifts(model: Any) -> jax.Array:
    if isinstance(model, FellerEquity):
        return jax.lax.stop_gradient(model.time_to_default) - _TIMES_TO_DEFAULT
    # The intensity is least at an endless share price, in one of the model's periods.
    times = jnp.append(kinks_of(model) + 1e-6, 1e-6)
    return _HAZARDS - jax.lax.stop_gradient(model).intensity(1e290, times).min()


@jax.jit
def _shifted_spread(reference: Any, model: Any, discount: Discount, shift: Real) -> jax.Array:
    return reference.spread(model.shocked(model.credit_shock, shift), discount)


@jax.jit
def _shift(
    bond: Contract, clean_price: Real, model: Any, discount: Discount, of_hazard: Real, ladder: Any
) -> Solution[jax.Array]:
    """The shift that gives the price; of several, about the smallest.

    It is of the hazard or of the volatility, as `of_hazard` is one or zero. That is a number so
    that both searches share one compiled function.
    """

    @jax.jit
    def error(size: jax.Array) -> jax.Array:
        moved = model.shocked("volatility", (1 - of_hazard) * size)
        if isinstance(model, JumpToDefaultDiffusion | FellerEquity):
            moved = moved.shocked("hazard", of_hazard * size)
        if isinstance(model, FellerEquity):  # its share falls with the time to default
            level = moved.dividend_level * model.equity_value() / moved.equity_value()
            moved = replace(moved, dividend_level=level)
        return unit_value(bond, moved, discount, 0.0) - bond.accrued - clean_price

    # The model as it stands is a rung too, or two roots beside it could hide between two others.
    ladder = jnp.sort(jnp.append(jax.lax.stop_gradient(ladder), 0.0))
    errors = jax.lax.stop_gradient(jax.lax.map(error, ladder))
    low, high, rise = ladder[:-1], ladder[1:], jnp.diff(errors)
    # An end that is within tolerance counts, as when the price is that of no default at all.
    least, most = jnp.minimum(errors[:-1], errors[1:]), jnp.maximum(errors[:-1], errors[1:])
    brackets = (least < _TOLERANCE) & (most > -_TOLERANCE) & (most - least > _TOLERANCE)
    guesses = low - errors[:-1] * (high - low) / jnp.where(brackets, rise, jnp.inf)
    best, found = jnp.where(brackets, jnp.abs(guesses), jnp.inf).argmin(), brackets.any()

    def rising(size: jax.Array) -> jax.Array:
        return jnp.where(found, jnp.sign(rise[best]) * error(size), size - low[best])

    size = find_root(rising, jnp.where(found, guesses[best], low[best]), low[best], high[best])
    left, slope = jax.jvp(error, (size,), (jnp.ones_like(size),))
    return Solution(size, found & (jnp.abs(left) < _TOLERANCE) & (jnp.abs(slope) > _MIN_SLOPE))
