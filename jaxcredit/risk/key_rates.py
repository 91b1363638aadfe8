"""Risk to each point of the discount curve and to each parameter, from one reverse sweep."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, price
from jaxcredit.instruments.bond import Bond
from jaxcredit.market.discount import Discount, DiscountCurve, shift_rates
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real


class BondRisk(NamedTuple):
    """A bond's value and its derivatives, each per whole unit: a basis point is 1e-4 of it.

    Attributes:
        value: The present value of the notional, as `price` gives it.
        key_rates: Its derivative in the zero rate at each key, as `key_rate_risk` gives it.
        model: Its derivative in each parameter, as a model of the same class. For a `HazardCurve`,
            `model.hazards` is the derivative in each hazard rate.
        recovery: Its derivative in the bond's recovery, which is a fraction.
    """

    value: jax.Array
    key_rates: jax.Array
    model: CreditModel
    recovery: jax.Array


@jax.jit
def key_rate_risk(
    instrument: Instrument, model: CreditModel, discount: Discount, key_times: Real | None = None
) -> jax.Array:
    """The derivative of an instrument's value in the zero rate at each key maturity.

    A key's shift fades to nothing at its neighbours as the curve interpolates, linearly in rate
    times time, so the derivatives add up to rho. The model's parameters stay fixed. Past the
    last key the shift follows the curve's flat forward, so put a key at or beyond the longest
    maturity.

    Args:
        instrument: The payoff, such as a `CDS`, a `Bond` or a `Convertible`.
        model: A model of the kind that the instrument `needs`.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        key_times: The key maturities in years, positive and increasing. By default they are the
            nodes of the discount curve, and a flat rate has one key.

    Returns:
        The change in value per unit of continuously compounded rate, so 1e-4 of it per basis point,
        with the keys on the last axis.

    Raises:
        TypeError: The model cannot value this instrument.
    """

    def value(shifts: jax.Array) -> jax.Array:
        return price(instrument, model, shift_key_rates(discount, shifts, key_times))

    return jax.jacrev(value)(_no_shifts(discount, key_times))


@jax.jit
def bond_risk(
    bond: Bond, model: CreditModel, discount: Discount, key_times: Real | None = None
) -> BondRisk:
    """Value, key-rate risk, credit risk and recovery risk of each bond under one model.

    For a book of many names, `jax.vmap` this over the bonds and their models.

    Args:
        bond: One bond, or many bonds of one issuer in one `Bond`.
        model: Any credit model of the issuer.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        key_times: The key maturities in years, positive and increasing. By default they are the
            nodes of the discount curve, and a flat rate has one key.

    Returns:
        The value and its derivatives, with a first axis for the bonds if there are many.
    """
    if bond.maturity.ndim:
        axes = jax.tree.map(lambda field: 0 if jnp.ndim(field) else None, bond)
        return jax.vmap(bond_risk, (axes, None, None, None))(bond, model, discount, key_times)

    def value(shifts: jax.Array, model: CreditModel, recovery: jax.Array) -> jax.Array:
        shifted = shift_key_rates(discount, shifts, key_times)
        return price(replace(bond, recovery=recovery), model, shifted)

    model, recovery = jax.tree.map(lambda x: jnp.asarray(x, float), (model, bond.recovery))
    pv, slopes = jax.value_and_grad(value, (0, 1, 2))(
        _no_shifts(discount, key_times), model, recovery
    )
    return BondRisk(pv, *slopes)


def shift_key_rates(discount: Discount, shifts: jax.Array, key_times: Real | None) -> Discount:
    """The curve with the zero rate at each key raised by its element of `shifts`."""
    if key_times is None:
        if not isinstance(discount, DiscountCurve):
            return discount + shifts[0]
        return shift_rates(discount, _forward_shifts(jnp.asarray(discount.times, float), shifts))

    keys = jnp.atleast_1d(jnp.asarray(key_times, float))
    added = DiscountCurve(times=keys, forward_rates=_forward_shifts(keys, shifts))
    if not isinstance(discount, DiscountCurve):
        return shift_rates(added, discount)
    times = jnp.sort(jnp.concatenate([jnp.asarray(discount.times, float), keys]))
    return DiscountCurve(
        times=times, forward_rates=_forwards_up_to(discount, times) + _forwards_up_to(added, times)
    )


def _no_shifts(discount: Discount, key_times: Real | None) -> jax.Array:
    if key_times is None:
        key_times = discount.times if isinstance(discount, DiscountCurve) else 1.0
    return jnp.zeros_like(jnp.atleast_1d(jnp.asarray(key_times, float)))


def _forward_shifts(times: jax.Array, shifts: jax.Array) -> jax.Array:
    starts = step_starts(times)
    # Batches pad a curve by repeating its last node. The first copy takes all of its risk.
    first_copy = (times < times[:, None]).sum(axis=1)
    lengths = jnp.where(times > starts, times - starts, 1.0)
    return ((times * shifts - starts * step_starts(shifts)) / lengths)[first_copy]


def _forwards_up_to(curve: DiscountCurve, times: jax.Array) -> jax.Array:
    passed = (jnp.asarray(curve.times)[:-1] < times[:, None]).sum(axis=1)
    return jnp.asarray(curve.forward_rates)[passed]
