"""What the rights of holder and issuer do to values on a grid, whose last axis is the price's.

`parity` is the conversion value at each node, and `vol` the volatility of that.
"""

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.timetable import Rights
from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.tridiagonal import neighbours
from jaxcredit.numerics.types import Real


def greater(first: Real, second: Real) -> jax.Array:
    """Unlike `jnp.maximum`, it takes the whole slope of `first` at a tie. A NaN there stays."""
    return jnp.where(first < second, second, first)


def lesser(first: Real, second: Real) -> jax.Array:
    """Unlike `jnp.minimum`, it takes the whole slope of `first` at a tie. A NaN there stays."""
    return jnp.where(first > second, second, first)


def smooth_minimum(first: jax.Array, second: Real) -> jax.Array:
    """The counterpart of `smooth_maximum`."""
    return -smooth_maximum(-first, -second)


def share_of_cell(gap: jax.Array) -> jax.Array:
    """How much of the cell around each node has `gap >= 0`."""
    before, after = neighbours(gap)
    width = jnp.abs(after - before) / 2
    split = jnp.abs(gap) < width / 2
    return jnp.where(split, 0.5 + gap / jnp.where(split, width, 1.0), gap >= 0)


def past_trigger(rights: Rights, parity: jax.Array, vol: Real) -> jax.Array:
    """Positive where a soft call's condition holds, and everywhere for a hard call."""
    return jnp.where(
        rights.trigger > 0, parity * jnp.exp(-rights.margin * vol) - rights.trigger, 1e9
    )


def past_forced_conversion(rights: Rights, parity: jax.Array, triggered: jax.Array) -> jax.Array:
    """Positive where the issuer may call at once and the holder would answer by converting.

    `triggered` comes from `past_trigger`.
    """
    return jnp.where(_immediate(rights), lesser(triggered, parity - rights.call_payment), -1.0)


def bounds(rights: Rights, parity: jax.Array, triggered: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least that the holder accepts, and the most that the issuer allows."""
    capped = _immediate(rights) & (triggered >= 0)
    return (
        jnp.where(rights.may_convert, parity, -jnp.inf),
        jnp.where(capped, greater(parity, rights.call_payment), jnp.inf),
    )


def exercised(values: jax.Array, rights: Rights, parity: jax.Array, vol: Real) -> jax.Array:
    """`values` brought within their bounds."""
    lower, upper = bounds(rights, parity, past_trigger(rights, parity, vol))
    return greater(lesser(values, upper), lower)


def exercised_once(
    values: jax.Array, rights: Rights, parity: jax.Array, may_put: jax.Array, put: Real
) -> jax.Array:
    """After the rights of one day, each kink and jump spread over its cell."""
    called = smooth_minimum(values, smooth_maximum(parity, rights.call_payment))
    allowed = rights.may_call * share_of_cell(past_trigger(rights, parity, 0.0))
    held = values + allowed * (called - values)
    held = jnp.where(may_put, smooth_maximum(held, put), held)
    held = jnp.where(rights.may_convert, smooth_maximum(held, parity), held)
    return jnp.where(jnp.isnan(values), values, held)  # a right must not hide a failed solve


def _immediate(rights: Rights) -> jax.Array:
    return rights.may_call & (rights.wait <= 0)
