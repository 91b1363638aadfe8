"""What the rights of holder and issuer do to values on a grid, whose last axis is the price's.

`parity` is the conversion value at each node, and `vol` the volatility of that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.rights import Rights
from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.tridiagonal import neighbours
from jaxcredit.numerics.types import Real


class Called(NamedTuple):
    """What a call leaves the holder at each node."""

    value: jax.Array
    shares: jax.Array  # the conversion value, with any make-whole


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


def called_at_once(rights: Rights, shares: jax.Array) -> Called:
    """A call without notice, at which the holder takes the cash or `shares`."""
    return Called(greater(shares, rights.call_payment), shares)


def past_trigger(rights: Rights, parity: jax.Array, vol: Real) -> jax.Array:
    """Positive where a soft call's condition holds, and everywhere for a hard call."""
    return jnp.where(
        rights.trigger > 0, parity * jnp.exp(-rights.margin * vol) - rights.trigger, 1e9
    )


def past_forced_conversion(rights: Rights, shares: jax.Array, triggered: jax.Array) -> jax.Array:
    """Positive where the issuer may call at once and the holder would answer by converting.

    `triggered` comes from `past_trigger`. Notice puts off the holder's answer and so smooths its
    kink, which leaves only that of the trigger.
    """
    gap = lesser(triggered, shares - rights.call_payment)
    if rights.notice is not None:
        gap = jnp.where(rights.notice.years > 0, triggered, gap)
    return jnp.where(_immediate(rights), gap, -1.0)


def least_value(rights: Rights, parity: jax.Array) -> jax.Array:
    """The least that the holder accepts."""
    return jnp.where(_converts(rights, parity), parity, -jnp.inf)


def most_value(rights: Rights, called: Called, triggered: jax.Array) -> jax.Array:
    """The most that the issuer allows."""
    return jnp.where(_immediate(rights) & (triggered >= 0), called.value, jnp.inf)


def exercised(
    values: jax.Array, rights: Rights, parity: jax.Array, vol: Real, called: Called
) -> jax.Array:
    """`values` brought within their bounds."""
    most = most_value(rights, called, past_trigger(rights, parity, vol))
    return greater(lesser(values, most), least_value(rights, parity))


def exercised_once(
    values: jax.Array, rights: Rights, parity: jax.Array, called: Called | None, put: Real | None
) -> jax.Array:
    """After the rights of one day, each kink and jump spread over its cell.

    `called` and `put` are None for a bond that has no such right on any day.
    """
    held = values
    if called is not None:
        offer = smooth_maximum(called.shares, rights.call_payment)
        if rights.notice is not None:
            offer = jnp.where(rights.notice.years > 0, called.value, offer)
        allowed = rights.may_call * share_of_cell(past_trigger(rights, parity, 0.0))
        held += allowed * (smooth_minimum(held, offer) - held)
    if put is not None:
        held = jnp.where(rights.may_put, smooth_maximum(held, put), held)
    held = jnp.where(_converts(rights, parity), smooth_maximum(held, parity), held)
    return jnp.where(jnp.isnan(values), values, held)  # a right must not hide a failed solve


def _converts(rights: Rights, parity: jax.Array) -> jax.Array:
    if rights.least_parity is None:
        return rights.may_convert
    return rights.may_convert & (parity >= rights.least_parity)


def _immediate(rights: Rights) -> jax.Array:
    return rights.may_call & (rights.wait <= 0)
