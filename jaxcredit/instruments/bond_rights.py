"""What the calls and puts of a bond are worth when rates follow Hull and White's model.

The short rate is its mean plus `rate_vol` times a factor y, with dy = -reversion y dt + dW. The
mean reprices the discount curve. Default is independent of y, so all discounting that does not
depend on y is applied exactly, and the grid solves only for the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.pde import STAGE, Terms, generator, two_stage_step
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.steps import step_starts

_CELLS = 128
# The factor's nodes in standard deviations at maturity: to 7 each way, and closest around zero.
_NODES = 0.5 * np.sinh(np.arcsinh(7 / 0.5) * np.linspace(-1, 1, _CELLS + 1))


class GridBond(NamedTuple):
    """One unit of face, step by step. Each field has an element for the step up to each date.

    Attributes:
        times: Years to the end of the step. The principal is paid at the last.
        rates: The forward rate and any spread, integrated over the step.
        hazards: The rate at which default takes the bond's value, integrated likewise.
        recoveries: The value at the start of the step of what default within it pays.
        coupons: Paid at its end.
        call_amounts: What a call at its end pays beside that coupon; zero if there is none.
        put_amounts: Likewise for a put.
    """

    times: jax.Array
    rates: jax.Array
    hazards: jax.Array
    recoveries: jax.Array
    coupons: jax.Array
    call_amounts: jax.Array
    put_amounts: jax.Array


def value_of_rights(
    bond: GridBond, rate_vol: jax.Array, reversion: jax.Array, safe_share: jax.Array | None = None
) -> jax.Array:
    """The bond's value with its rights less that without, both on one grid so that errors cancel.

    Args:
        bond: Any axes before the last run over bonds.
        rate_vol: Of the short rate, per square root of a year: 0.01 is 100 bp.
        reversion: Of the short rate, per year.
        safe_share: The part of every payment that default leaves, under recovery of treasury.

    Returns:
        The value to the holder per unit of face: negative for calls and positive for puts.
    """
    scalars = (rate_vol, reversion) if safe_share is None else (rate_vol, reversion, safe_share)
    signature = ",".join(["()"] * len(scalars) + ["(n)"] * len(bond)) + "->()"

    def of_one_bond(*terms: jax.Array) -> jax.Array:
        return _value_of_rights(GridBond(*terms[len(scalars) :]), *terms[: len(scalars)])

    return jnp.vectorize(of_one_bond, signature=signature)(*scalars, *bond)


def _value_of_rights(
    bond: GridBond, rate_vol: jax.Array, reversion: jax.Array, safe_share: jax.Array | None = None
) -> jax.Array:
    starts, life = step_starts(bond.times), bond.times[-1]
    nodes = _NODES * jax.lax.stop_gradient(jnp.sqrt(life * decay_moment(0, 2 * reversion * life)))
    equation = Terms(variance=1.0, drift=-reversion * nodes, killing=rate_vol * nodes)
    operator = generator(nodes, equation)
    rates = bond.rates + _convexity(starts, bond.times, rate_vol, reversion)

    # The rows are the part at risk with the rights and without, and any part that is safe.
    if safe_share is None:
        shares, at_risk = jnp.ones((2, 1)), np.ones((2, 1))
    else:
        shares = jnp.stack([1 - safe_share, 1 - safe_share, safe_share])[:, None]
        at_risk = np.array([[1.0], [1.0], [0.0]])

    def step_back(values: jax.Array, inputs: tuple) -> tuple[jax.Array, None]:
        years, step = inputs
        safe = 0.0 if safe_share is None else values[2]
        held = _exercised(values[0] + safe, step.call_amounts, step.put_amounts) - safe
        values = jnp.concatenate([held[None], values[1:]]) + shares * step.coupons
        matrix = operator.identity_minus(STAGE * years)
        values = two_stage_step(lambda known, *_: matrix.solve(known), values, unroll=False)
        recovered = step.recoveries * (1 - equation.killing * years / 2)
        return values * jnp.exp(-step.rates - at_risk * step.hazards) + recovered, None

    principal = shares * jnp.ones_like(nodes)
    steps = bond.times - starts, bond._replace(rates=rates)
    # Reverse mode would otherwise store a few dozen arrays for each step.
    checkpointed = jax.checkpoint(step_back, prevent_cse=False)
    values = jax.lax.scan(checkpointed, principal, steps, reverse=True)[0]
    return values[0, _CELLS // 2] - values[1, _CELLS // 2]


def _exercised(values: jax.Array, call_amount: jax.Array, put_amount: jax.Array) -> jax.Array:
    """The kinks are smoothed, so that duration does not jump as one passes a node."""
    values = jnp.where(call_amount > 0, -smooth_maximum(-values, -call_amount), values)
    return jnp.where(put_amount > 0, smooth_maximum(values, put_amount), values)


def _convexity(
    starts: jax.Array, ends: jax.Array, rate_vol: jax.Array, reversion: jax.Array
) -> jax.Array:
    """What the mean short rate has above the forward rate, integrated by Simpson's rule."""
    times = jnp.stack([starts, (starts + ends) / 2, ends])
    excess = (rate_vol * times * decay_moment(0, reversion * times)) ** 2 / 2
    return (ends - starts) * (excess[0] + 4 * excess[1] + excess[2]) / 6
