"""The yields and spreads at which a bond has a given price. `Bond`'s methods document them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond_schedule import PAR
from jaxcredit.instruments.bond_value import per_payment, unit_value
from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, shift_rates
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real, Solution

if TYPE_CHECKING:
    from jaxcredit.instruments.bond import Bond

Compounding: TypeAlias = Literal["continuous", "periodic"]
YieldConvention: TypeAlias = Literal["compound", "street"]

# Yields and spreads are sought in asinh(continuous rate): up to 11,000 a year in either sign.
_LARGEST = 10.0
# A spread under a model is sought above this, integrated over the bond's life, lest it overflow.
_LEAST_EXPONENT = -200.0


@partial(jax.jit, static_argnames="convention")
def yield_to_maturity(
    bond: "Bond", clean_price: Real, convention: YieldConvention
) -> Solution[jax.Array]:
    """As `Bond.yield_to_maturity`."""
    dirty, years = (clean_price + bond.accrued) / PAR, jnp.asarray(bond.yield_times)
    found = _matching_rate(bond, bond.cash_flows, dirty, years, lambda rate: rate * years)
    compound = _compounded(bond, found)
    return compound if convention == "compound" else street_yield(bond, clean_price, compound)


def street_yield(
    bond: "Bond", clean_price: Real, compound: Solution[jax.Array]
) -> Solution[jax.Array]:
    """The `compound` yield, but at simple interest for a bond that has one payment left."""
    dirty, years = (clean_price + bond.accrued) / PAR, jnp.asarray(bond.yield_times)[..., -1]
    is_simple = has_one_payment(bond) & (dirty > 0) & (dirty < jnp.inf) & (years > 0)
    growth = bond.cash_flows.sum(axis=-1) / jnp.where(is_simple, dirty, 1.0)
    simple = (growth - 1) / jnp.where(is_simple, years, 1.0)
    return Solution(jnp.where(is_simple, simple, compound.value), is_simple | compound.converged)


def has_one_payment(bond: "Bond") -> jax.Array:
    """Whether each bond is in its last coupon period."""
    times = jnp.asarray(bond.payment_times)
    return bond.outstanding & (times[..., 0] == times[..., -1])


@jax.jit
def yield_to_worst(bond: "Bond", clean_price: Real) -> Solution[jax.Array]:
    """As `Bond.yield_to_worst`."""
    if bond.rights is None:
        return yield_to_maturity(bond, clean_price, "compound")
    dirty, coupon = (clean_price + bond.accrued) / PAR, per_payment(bond.coupon)
    years, ends = jnp.asarray(bond.yield_times), jnp.asarray(bond.rights.yield_times)
    # A call in no time by the day count, as on the 31st after settling on the 30th, has no yield.
    may_call = (bond.rights.call_prices > 0) & (ends > 0)
    # For each date: the coupons that have fallen due, and what a call would pay beside them.
    is_due = years[..., None, :] <= ends[..., None] + 1e-9
    earned = ends + per_payment(bond.accrued_fraction)
    running = earned - (is_due * jnp.asarray(bond.accruals)[..., None, :]).sum(axis=-1)
    repaid = bond.rights.call_prices / PAR + coupon * running
    due_count = is_due.sum(axis=-1)
    possible = bond.outstanding & (dirty > 0) & (dirty < jnp.inf) & (years[..., -1] > 0)

    def log_error(scaled: jax.Array) -> jax.Array:
        """Every price falls with the yield, so the least yield is that of the least price."""
        rate = jnp.sinh(scaled)[..., None]
        factors, at_call = (jnp.exp(jnp.clip(-rate * t, -300, 300)) for t in (years, ends))
        coupons = jnp.cumulative_sum(
            coupon * bond.accruals * factors, axis=-1, include_initial=True
        )
        counts = jnp.broadcast_to(due_count, (*coupons.shape[:-1], due_count.shape[-1]))
        called = jnp.take_along_axis(coupons, counts, axis=-1) + repaid * at_call
        held = coupons[..., -1:] + factors[..., -1:]
        least = jnp.where(may_call & (called < held), called, held).min(axis=-1)
        return jnp.where(possible, jnp.log(jnp.where(possible, dirty, 1.0) / least), scaled)

    return _compounded(bond, _solved(log_error, possible))


@partial(jax.jit, static_argnames="compounding")
def z_spread(
    bond: "Bond", clean_price: Real, discount: Discount, compounding: Compounding
) -> Solution[jax.Array]:
    """As `Bond.z_spread`."""
    settlement = per_payment(bond.settlement)
    years = bond.payment_times - settlement
    riskless = integrated_rate(discount, bond.payment_times) - integrated_rate(discount, settlement)

    def continuous(spread: jax.Array) -> jax.Array:
        return riskless + spread * years

    def periodic(spread: jax.Array) -> jax.Array:
        frequency = per_payment(bond.frequency)
        periods = frequency * years
        growth = jnp.exp(riskless / jnp.where(periods > 0, periods, 1.0))
        return periods * jnp.log(jnp.maximum(growth + spread / frequency, 1e-12))

    exponents = continuous if compounding == "continuous" else periodic
    flows, dirty = bond.projected_cash_flows(discount), _dirty(bond, clean_price, discount)
    return _matching_rate(bond, flows, dirty, years, exponents)


@jax.jit
def discount_margin(bond: "Bond", clean_price: Real, discount: Discount) -> Solution[jax.Array]:
    """As `Bond.discount_margin`."""
    times, years = jnp.asarray(bond.payment_times), jnp.asarray(bond.yield_times)
    settlement = jnp.broadcast_to(per_payment(bond.settlement), times[..., :1].shape)
    riskless = integrated_rate(discount, jnp.concatenate([settlement, times], axis=-1))
    growth, periods = jnp.exp(jnp.diff(riskless)), jnp.diff(years, prepend=0.0)

    def exponents(margin: jax.Array) -> jax.Array:
        return jnp.log(jnp.maximum(growth + margin * periods, 1e-12)).cumsum(axis=-1)

    flows, dirty = bond.projected_cash_flows(discount), _dirty(bond, clean_price, discount)
    return _matching_rate(bond, flows, dirty, years, exponents)


@jax.jit
def spread_under_model(
    bond: "Bond", clean_price: Real, model: CreditModel, discount: Discount
) -> Solution[jax.Array]:
    """The `spread` with which the model gives each bond its price."""
    wanted = _dirty(bond, clean_price, discount) * discount_factor(discount, bond.settlement)
    return _matching_spread(bond, wanted, lambda spread: unit_value(bond, model, discount, spread))


@jax.jit
def option_adjusted_spread(
    bond: "Bond", clean_price: Real, discount: Discount
) -> Solution[jax.Array]:
    """As `Bond.option_adjusted_spread`."""
    if bond.rights is None:
        return z_spread(bond, clean_price, discount, "continuous")
    dirty = _dirty(bond, clean_price, discount)
    return _matching_spread(bond, dirty, lambda oas: _dirty_at_spread(bond, oas, discount))


@jax.jit
def clean_price_at_spread(bond: "Bond", oas: Real, discount: Discount) -> jax.Array:
    """As `Bond.clean_price_at_spread`."""
    return PAR * _dirty_at_spread(bond, oas, discount) - bond.projected_accrued(discount)


@jax.jit
def effective_duration(bond: "Bond", oas: Real, discount: Discount) -> jax.Array:
    """As `Bond.effective_duration`."""

    def dirty(shift: jax.Array) -> jax.Array:
        return _dirty_at_spread(bond, oas, shift_rates(discount, shift))

    price, slope = jax.jvp(dirty, (jnp.zeros(()),), (jnp.ones(()),))
    return -slope / jnp.where(bond.outstanding, price, 1.0)


def _dirty(bond: "Bond", clean_price: Real, discount: Discount) -> jax.Array:
    return (clean_price + bond.projected_accrued(discount)) / PAR


def _dirty_at_spread(bond: "Bond", oas: Real, discount: Discount) -> jax.Array:
    to_settlement = integrated_rate(discount, bond.settlement) + oas * bond.settlement
    return unit_value(bond, None, discount, oas) * jnp.exp(to_settlement)


def _compounded(bond: "Bond", continuous: Solution[jax.Array]) -> Solution[jax.Array]:
    per_period = continuous.value / bond.frequency
    # A yield too large for a float is no answer.
    converged = continuous.converged & (per_period < jnp.log(jnp.finfo(per_period.dtype).max) / 2)
    return Solution(jnp.expm1(jnp.where(converged, per_period, 0.0)) * bond.frequency, converged)


def _matching_rate(
    bond: "Bond",
    flows: jax.Array,
    dirty: jax.Array,
    years: Real,
    exponents: Callable[[jax.Array], jax.Array],
) -> Solution[jax.Array]:
    """The rate at which `flows`, each discounted by its exponent, sum to `dirty`."""
    possible = (
        bond.outstanding & (dirty > 0) & (dirty < jnp.inf) & (jnp.asarray(years)[..., -1] > 0)
    )
    log_dirty = jnp.log(jnp.where(possible, dirty, 1.0))
    flows = jnp.where(possible[..., None], flows, 1.0)

    def log_error(scaled: jax.Array) -> jax.Array:
        # In logs the error is almost linear in the rate, and nothing overflows.
        logs = jnp.where(flows == 0, -jnp.inf, -exponents(jnp.sinh(scaled)[..., None]))
        largest = jax.lax.stop_gradient(logs.max(axis=-1))
        total = (flows * jnp.exp(logs - largest[..., None])).sum(axis=-1)
        return jnp.where(possible, log_dirty - largest - jnp.log(total), scaled)

    return _solved(log_error, possible)


def _matching_spread(
    bond: "Bond", wanted: jax.Array, value: Callable[[jax.Array], jax.Array]
) -> Solution[jax.Array]:
    """The spread at which a `value` that falls with it is the one `wanted`."""
    possible = bond.outstanding & (wanted > 0) & (wanted < jnp.inf)

    def log_error(scaled: jax.Array) -> jax.Array:
        found = jnp.maximum(value(jnp.sinh(scaled)), jnp.finfo(scaled.dtype).tiny)
        ratio = jnp.where(possible, wanted, 1.0) / jnp.where(possible, found, 1.0)
        return jnp.where(possible, jnp.log(ratio), scaled)

    lowest = jnp.arcsinh(_LEAST_EXPONENT / jnp.maximum(jax.lax.stop_gradient(bond.maturity), 1.0))
    return _solved(log_error, possible, lowest)


def _solved(
    log_error: Callable[[jax.Array], jax.Array], possible: jax.Array, lowest: Real = -_LARGEST
) -> Solution[jax.Array]:
    scaled = find_root(log_error, 0.0, lowest, _LARGEST)
    tolerance = jnp.finfo(scaled.dtype).eps ** 0.75
    return Solution(jnp.sinh(scaled), possible & (jnp.abs(log_error(scaled)) < tolerance))
