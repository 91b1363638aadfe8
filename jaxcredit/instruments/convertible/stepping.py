"""One step back of the convertible's PDE along its price, which is the last axis of the values.

Forced conversion and a covenant each put a kink in the values, at a price that moves with time and
so falls between nodes. The node beside it is given the value that a straight line through the kink
implies for its neighbour, which keeps the error of second order and smooth. Each step has two
implicit stages: unlike Crank-Nicolson, they damp the noise of a kink that crosses a node.
"""

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.called import Motion, Redemption
from jaxcredit.instruments.convertible.contract import has
from jaxcredit.instruments.convertible.exercise import (
    exercised,
    greater,
    least_value,
    most_value,
    past_forced_conversion,
    past_trigger,
)
from jaxcredit.instruments.convertible.soft_call import call_rate
from jaxcredit.instruments.convertible.timetable import Step
from jaxcredit.numerics.pde import STAGE, Terms, generator, two_stage_step
from jaxcredit.numerics.tridiagonal import Tridiagonal, neighbours, solve_between
from jaxcredit.numerics.types import Real

_TOUCHING = 1e-7  # per 100 of face


def free_step(call: Redemption, values: jax.Array, step: Step, motion: Motion) -> jax.Array:
    """A step during which nobody uses a right, on the nodes of `call`."""
    nodes, years = call.prices, STAGE * step.years
    values = greater(values, least_value(step.last, nodes * call.underlying.ratio))
    sunk = nodes <= step.market.default(0.5).level
    matrix = _operator(nodes, step, motion).identity_minus(jnp.where(sunk, 0.0, years))
    recovered = years * motion.intensity * motion.recovery

    def stage(known: jax.Array, elapsed: Real, _: jax.Array) -> jax.Array:
        salvage = step.market.default(elapsed).value(nodes)
        return matrix.solve(jnp.where(sunk, salvage, known + recovered))

    return two_stage_step(stage, values)


def bounded_step(
    call: Redemption, values: jax.Array, step: Step, motion: Motion, source: Real = 0.0
) -> jax.Array:
    """A step between the bounds of the rights, during which `source` is added per year."""
    nodes, bond, first = call.prices, call.underlying.bond, step.first
    parity, operator = nodes * call.underlying.ratio, _operator(nodes, step, motion)
    # Who uses a right where is judged from the step's end.
    if has(bond.calls):
        called, triggered = call(step.last, motion), past_trigger(first, parity, motion.vol)
        values = exercised(values, step.last, parity, motion.vol, called)
        forces = values > called.shares - _TOUCHING
        if first.notice is not None:
            forces = jnp.where(first.notice.years > 0, values > called.value - _TOUCHING, forces)
    else:
        values = greater(values, least_value(step.last, parity))
    if bond.count is not None:
        arrivals = call_rate(parity, motion.vol, first.trigger, first.margin, first.wait)
        worth_calling = values > called.value - _TOUCHING
        arrivals = jnp.where(first.may_call & worth_calling, arrivals, 0.0)

    def beside(gap: jax.Array, holds: jax.Array) -> jax.Array:
        """The pull on the node below where `gap` turns positive, if the bound `holds` above."""
        return neighbours(holds)[1] * operator.above * _overhang(gap, neighbours(gap)[1])

    def stage(known: jax.Array, elapsed: Real, latest: jax.Array) -> jax.Array:
        rights, default = step.rights(elapsed), step.market.default(elapsed)
        sunk, salvage = default.level - nodes, default.value(nodes)
        pulls = [(operator.below * _overhang(sunk, neighbours(sunk)[0]), salvage)]
        lower, upper = least_value(rights, parity), jnp.full((), jnp.inf)
        if has(bond.calls):
            offer = call(rights, motion)
            upper, line = most_value(rights, offer, triggered), offer.shares
            if bond.notices is not None or bond.make_whole is not None:
                line = _extended_down(nodes, offer.value)
            forced = past_forced_conversion(rights, offer.shares, triggered)
            pulls.append((beside(forced, forces), line))
        if bond.count is not None:
            pulls.append((arrivals, offer.value))
        if rights.least_parity is not None:
            converted = rights.may_convert & (values < parity + _TOUCHING)
            pulls.append((beside(parity - rights.least_parity, converted), parity))

        pulled = operator._replace(diagonal=operator.diagonal - sum(rate for rate, _ in pulls))
        gained = source + motion.intensity * motion.recovery + sum(rate * to for rate, to in pulls)
        lower, upper = (jnp.where(sunk >= 0, salvage, bound) for bound in (lower, upper))
        years = STAGE * step.years
        target, guess = known + years * gained, jax.lax.stop_gradient(latest)
        return solve_between(pulled.identity_minus(years), target, lower, upper, guess)

    return two_stage_step(stage, values, unroll=False)


def _operator(nodes: jax.Array, step: Step, motion: Motion) -> Tridiagonal:
    killing = step.rate + motion.intensity
    drift = (killing - motion.payout) * nodes
    return generator(nodes, Terms((motion.vol * nodes) ** 2, drift, killing))


def _extended_down(nodes: jax.Array, values: jax.Array) -> jax.Array:
    """At each node, the straight line through the values at the next two."""
    (near, far), (x, y) = (
        (neighbours(each)[1], neighbours(neighbours(each)[1])[1]) for each in (values, nodes)
    )
    return near - (far - near) * (x - nodes) / jnp.where(y > x, y - x, 1.0)


def _overhang(own: jax.Array, beside: jax.Array) -> jax.Array:
    """Where a gap turns positive beside a node: the part of that cell beyond, over the rest."""
    crosses = (own < 0) & (beside >= 0)
    return jnp.where(crosses, beside / jnp.where(crosses, _TOUCHING - own, 1.0), 0.0)
