"""The contract laid out on steps in time: the rights during each, and what happens as it starts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import MOMENT, Contract
from jaxcredit.instruments.convertible.rights import Payments, Prospectus, Rights
from jaxcredit.market.discount import integrated_rate
from jaxcredit.numerics.grids import time_steps
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

# The wait for the first date is cut here too, so that a kink in the values then is smooth by today.
_EARLY_CUTS = np.array([0.2, 0.45, 0.7, 0.9])


class Step(NamedTuple):
    """One step in time. Those that only pad the schedules have no length."""

    start: jax.Array
    end: jax.Array
    rate: jax.Array  # the mean risk-free rate
    first: Rights  # just after the start
    last: Rights  # just before the end
    # At the start these are paid, and then that day's rights are used. Today's are not among them.
    payments: Payments
    once: Rights
    market: Any = None  # what a grid adds of its model
    close: Any = None  # and of a count of closes

    @property
    def years(self) -> jax.Array:
        """The step's length."""
        return self.end - self.start

    @property
    def middle(self) -> jax.Array:
        """Halfway through the step."""
        return (self.start + self.end) / 2

    @property
    def has_rights_of_a_day(self) -> jax.Array:
        """Whether `once` allows anything."""
        return self.once.may_put | self.once.may_call | self.once.may_convert

    def rights(self, elapsed: Real) -> Rights:
        """When the fraction `elapsed` of the step has passed."""
        moving = ("time", "call_payment", "notice")
        ends = ({name: getattr(end, name) for name in moving} for end in (self.first, self.last))
        return self.first._replace(**between(*ends, elapsed=elapsed))


class Phase(NamedTuple):
    """A part of going back over a step.

    Attributes:
        apply: Gives the state before it from the state after it and the step.
        needed: A flag for each step, or None for all. In a book it runs where any bond needs it,
            and the others keep their state.
    """

    apply: Callable[[Any, Step], Any]
    needed: jax.Array | None = None


def between(*ends: Any, elapsed: Real) -> Any:
    """Each number of a pytree, on the straight line from its first value to its last."""
    return jax.tree.map(lambda first, last: first + elapsed * (last - first), *ends)


def lay_out(terms: Prospectus, cuts: Real, *, steps: int, grading: float) -> Step:
    """Steps from today to maturity that start on every date of the bond and on further `cuts`."""
    bond = terms.bond
    dates = jnp.concatenate([*dates_of(bond), jnp.asarray(cuts, float)])
    inside = _ahead(bond, dates)
    soon = jnp.where(inside & (dates < bond.maturity / 9), dates, bond.maturity / 9).min()
    # Dates outside the span rest on today, where they stay as the bond ages.
    dates = jnp.concatenate([jnp.where(inside, dates, 0.0), soon * _EARLY_CUTS])
    grid = time_steps(bond.maturity, steps, dates, grading=grading)
    rates = grid.mean(*integrated_rate(terms.discount, jnp.stack([grid.start, grid.end])))

    def step(start: jax.Array, end: jax.Array, rate: jax.Array) -> Step:
        def falls(times: Real) -> jax.Array:
            return starts_on(start, end, times) & _ahead(bond, times)

        first, last = (terms.standing(t, (start + end) / 2) for t in (start, end))
        once = terms.of_one_day(start, falls)
        return Step(start, end, rate, first, last, terms.payments(falls), once)

    return jax.vmap(step)(grid.start, grid.end, rates)


def starts_on(start: Real, end: Real, times: Real) -> jax.Array:
    """Of steps that start at about one of `times`, this picks the one that has a length."""
    shifted = jnp.asarray(times) + MOMENT
    return (shifted >= start) & (shifted < end)


def roll_back(phases: Sequence[Phase], state: Any, steps: Step) -> Any:
    """The state today, by `phases` in turn over each step, the last step first."""
    tables, unpack = _packed(steps)
    always = jnp.ones(len(steps.start), bool)
    own = jnp.stack([always if phase.needed is None else phase.needed for phase in phases], 1)

    @jax.checkpoint
    def advance(state: Any, inputs: tuple) -> tuple[Any, None]:
        rows, needs, anyone_needs = inputs
        for k, (apply, needed) in enumerate(phases):

            def run(state: Any, k: int = k, apply: Callable = apply) -> Any:
                earlier = apply(state, unpack(rows))
                return jax.tree.map(lambda new, old: jnp.where(needs[k], new, old), earlier, state)

            if needed is None:
                state = apply(state, unpack(rows))
            else:
                state = jax.lax.cond(anyone_needs[k], run, lambda state: state, state)
        return state, None

    return jax.lax.scan(advance, state, (tables, own, anyone(own)), reverse=True)[0]


def _packed(steps: Step) -> tuple[list[jax.Array], Callable[[list[jax.Array]], Step]]:
    """The steps as three tables, and the function that makes a step of a row of each.

    A loop pays for every array that it takes a row of, in compiling and at each step. The tables
    are of flags, of the contract's numbers and of the market's, which have other derivatives.
    """
    leaves, structure = jax.tree.flatten(steps)
    of_market = {id(leaf) for leaf in jax.tree.leaves((steps.rate, steps.market))}
    kinds = [0 if leaf.dtype == bool else 1 + (id(leaf) in of_market) for leaf in leaves]
    columns = [kinds[:k].count(kind) for k, kind in enumerate(kinds)]
    tables = [
        jnp.stack([leaf for leaf, own in zip(leaves, kinds, strict=True) if own == kind], 1)
        for kind in range(3)
    ]

    def unpack(rows: list[jax.Array]) -> Step:
        places = zip(kinds, columns, strict=True)
        return jax.tree.unflatten(structure, [rows[kind][column] for kind, column in places])

    return tables, unpack


def dates_of(bond: Contract) -> list[Any]:
    """Every time at which the bond pays or a right changes, in no order and among padding."""
    calls = bond.calls
    dates = [
        jnp.where(bond.coupons != 0, bond.coupon_times, 0.0),
        jnp.stack([bond.conversion_start, bond.conversion_end]),
        calls.starts,
        calls.ends,
        bond.puts.times,
        bond.dividends.times,
    ]
    if bond.contingency is not None:
        dates.append(jnp.stack([bond.contingency.end]))
    if bond.notices is not None:
        # From these times on, a call comes too late to save the issuer a coupon.
        latest = jnp.asarray(bond.coupon_times)[:, None] - bond.notices
        running = (calls.starts < latest) & (latest < calls.ends)
        dates.append(jnp.where(running, latest, 0.0).max(axis=1))
    return dates


def _ahead(bond: Contract, times: Real) -> jax.Array:
    return (jnp.asarray(times) > MOMENT) & (times < bond.maturity - MOMENT)
