"""The contract laid out on steps in time: the rights during each, and what happens as it starts."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import MOMENT, Contract, Dividends, accrued_at
from jaxcredit.market.discount import Discount, integrated_rate
from jaxcredit.numerics.grids import time_steps
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

# The wait for the first date is cut here too, so that a kink in the values then is smooth by today.
_EARLY_CUTS = np.array([0.2, 0.45, 0.7, 0.9])


class Rights(NamedTuple):
    """What holder and issuer may do at one moment."""

    may_convert: jax.Array
    may_call: jax.Array
    call_payment: jax.Array  # with accrued
    trigger: jax.Array  # these three are as in `Calls`
    margin: jax.Array
    wait: jax.Array


class Events(NamedTuple):
    """One date, in the order of its fields."""

    coupon: jax.Array
    dividend_fraction: jax.Array
    dividend_cash: jax.Array
    rights: Rights  # those of that day alone
    may_put: jax.Array
    put_payment: jax.Array  # with accrued


class Step(NamedTuple):
    """One step in time. Those that only pad the schedules have no length."""

    start: jax.Array
    end: jax.Array
    rate: jax.Array  # the mean risk-free rate
    first: Rights  # just after the start
    last: Rights  # just before the end
    eventful: jax.Array
    events: Events  # at the start; today's are left to `today`

    @property
    def years(self) -> jax.Array:
        """The step's length."""
        return self.end - self.start

    @property
    def middle(self) -> jax.Array:
        """Halfway through the step."""
        return (self.start + self.end) / 2

    def rights(self, elapsed: Real) -> Rights:
        """When the fraction `elapsed` of the step has passed."""
        growth = self.last.call_payment - self.first.call_payment
        return self.first._replace(call_payment=self.first.call_payment + elapsed * growth)


def lay_out(
    bond: Contract, discount: Discount, spread: Real, cuts: Real, *, steps: int, grading: float
) -> Step:
    """Steps from today to maturity that start on every date of the bond and on the model's `cuts`.

    Payments by the issuer are discounted to today by `spread`, but not yet by the risk-free rate.
    """
    dates = jnp.concatenate(
        [
            jnp.where(bond.coupons != 0, bond.coupon_times, 0.0),
            jnp.stack([bond.conversion_start, bond.conversion_end]),
            bond.calls.starts,
            bond.calls.ends,
            bond.puts.times,
            bond.dividends.times,
            jnp.asarray(cuts, float),
        ]
    )
    inside = (dates > MOMENT) & (dates < bond.maturity - MOMENT)
    soon = jnp.where(inside & (dates < bond.maturity / 9), dates, bond.maturity / 9).min()
    # Dates outside the span rest on today, where they stay as the bond ages.
    dates = jnp.concatenate([jnp.where(inside, dates, 0.0), soon * _EARLY_CUTS])
    grid = time_steps(bond.maturity, steps, dates, grading=grading)
    rates = grid.mean(integrated_rate(discount, grid.start), integrated_rate(discount, grid.end))

    def step(start: jax.Array, end: jax.Array, rate: jax.Array) -> Step:
        def falls(times: Real) -> jax.Array:
            """Of steps that start at about the same time, this picks the one that has a length."""
            shifted = jnp.asarray(times) + MOMENT
            return (start <= shifted) & (shifted < end) & _ahead(bond, times)

        events = _events(bond, spread, start, falls)
        paid = (events.coupon != 0) | (events.dividend_cash > 0) | (events.dividend_fraction > 0)
        eventful = paid | events.may_put | events.rights.may_call | events.rights.may_convert
        middle = (start + end) / 2
        first, last = (_standing_rights(bond, spread, t, middle) for t in (start, end))
        return Step(start, end, rate, first, last, eventful, events)

    return jax.vmap(step)(grid.start, grid.end, rates)


def roll_back(
    advance: Callable[[jax.Array, Step], jax.Array], payoff: jax.Array, steps: Step
) -> jax.Array:
    """The values today, by `advance` over each step that has a length, the last one first."""

    @jax.checkpoint
    def unless_empty(values: jax.Array, step: Step) -> tuple[jax.Array, None]:
        def earlier() -> jax.Array:
            return jnp.where(step.years > 0, advance(values, step), values)

        return jax.lax.cond(anyone(step.years > 0), earlier, lambda: values), None

    return jax.lax.scan(unless_empty, payoff, steps, reverse=True)[0]


def today(bond: Contract, spread: Real) -> tuple[Rights, Events]:
    """The rights that are running now, and those of today alone."""
    events = _events(bond, spread, jnp.zeros(()), lambda times: jnp.abs(times) <= MOMENT)
    return _standing_rights(bond, spread, jnp.zeros(()), MOMENT), events


def final_dividend(bond: Contract) -> tuple[jax.Array, jax.Array]:
    """The fraction and the cash that the share loses on the day of maturity."""
    return _dividend(bond.dividends, jnp.abs(bond.dividends.times - bond.maturity) <= MOMENT)


def _ahead(bond: Contract, times: Real) -> jax.Array:
    return (jnp.asarray(times) > MOMENT) & (times < bond.maturity - MOMENT)


def _standing_rights(bond: Contract, spread: Real, t: jax.Array, within: Real) -> Rights:
    calls = bond.calls
    running = (jnp.asarray(calls.starts) < within) & (within < calls.ends)
    converts = (jnp.asarray(bond.conversion_start) < within) & (within < bond.conversion_end)
    return _rights(bond, converts, running, accrued_at(bond, t, within), jnp.exp(-spread * t))


def _events(
    bond: Contract, spread: Real, t: jax.Array, falls: Callable[[Real], jax.Array]
) -> Events:
    accrued, factor = accrued_at(bond, t, t + MOMENT), jnp.exp(-spread * t)
    calls, put = bond.calls, falls(bond.puts.times)
    called = falls(calls.starts) & (calls.ends - calls.starts < MOMENT)
    return Events(
        _chosen(falls(bond.coupon_times), bond.coupons),
        *_dividend(bond.dividends, falls(bond.dividends.times)),
        _rights(bond, falls(bond.conversion_end), called, accrued, factor),
        put.any(),
        _chosen(put, bond.puts.prices) + accrued,
    )


def _rights(
    bond: Contract, converts: jax.Array, which: jax.Array, accrued: jax.Array, factor: jax.Array
) -> Rights:
    price, trigger, margin, wait = (_chosen(which, column) for column in bond.calls[2:])
    return Rights(converts, which.any(), factor * (price + accrued), trigger, margin, wait)


def _dividend(dividends: Dividends, which: jax.Array) -> tuple[jax.Array, jax.Array]:
    fraction = -jnp.expm1(_chosen(which, jnp.log1p(-jnp.asarray(dividends.fractions))))
    return fraction, _chosen(which, dividends.cash)


def _chosen(which: jax.Array, values: Real) -> jax.Array:
    return jnp.where(which, values, 0.0).sum()
