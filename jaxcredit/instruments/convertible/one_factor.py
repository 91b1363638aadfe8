"""The convertible's PDE in one price.

Forced conversion and a covenant each put a kink in the values, at a price that moves with time and
so falls between nodes. The node beside it is given the value that a straight line through the kink
implies for its neighbour, which keeps the error of second order and smooth. Each step has two
implicit stages: unlike Crank-Nicolson, they damp the noise of a kink that crosses a node.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.exercise import (
    bounds,
    exercised,
    exercised_once,
    greater,
    past_forced_conversion,
    past_trigger,
    share_of_cell,
)
from jaxcredit.instruments.convertible.timetable import Step, lay_out, roll_back, today
from jaxcredit.instruments.convertible.underlying import NEAR_ZERO, Underlying
from jaxcredit.market.discount import zero_rate
from jaxcredit.models.base import kinks_of
from jaxcredit.numerics.grids import interpolate, lagrange_weights, stretched_nodes
from jaxcredit.numerics.pde import STAGE, Terms, generator, two_stage_step
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.tridiagonal import Tridiagonal, neighbours, solve_between
from jaxcredit.numerics.types import Real

_TOUCHING = 1e-7  # per 100 of face


def grid_value(underlying: Underlying) -> jax.Array:
    """The value per 100 of face."""
    bond, nodes = underlying.bond, jax.lax.stop_gradient(_nodes(underlying))
    cuts = kinks_of(underlying.model)
    steps = lay_out(
        bond, underlying.discount, underlying.spread, cuts, steps=bond.steps, grading=1.5
    )

    def advance(values: jax.Array, step: Step) -> jax.Array:
        values = _step_back(underlying, nodes, values, step)
        return jax.lax.cond(
            anyone(step.eventful),
            lambda: _before_events(underlying, nodes, values, step),
            lambda: values,
        )

    values = roll_back(advance, underlying.at_maturity(nodes), steps)
    return _value_today(underlying, nodes, values)


def _nodes(underlying: Underlying) -> jax.Array:
    """Zero, and prices that crowd around the anchor.

    They follow the spot only once it is a factor of e away, so that until then the value is one
    smooth function of it.
    """
    bond, years = underlying.bond, greater(underlying.bond.maturity, 0.0)
    anchor = greater(underlying.anchor, 1e-100)
    away = jnp.log(greater(underlying.spot / anchor, 1e-12))
    centre = anchor * jnp.exp(away - jnp.clip(away, -1.0, 1.0))
    deviation = jnp.abs(underlying.vol(centre, years / 2)) * jnp.sqrt(years)
    drift = zero_rate(underlying.discount, years) - underlying.payout
    drift += underlying.intensity(centre, years / 2)
    reach = 1 + jnp.minimum(4 * deviation + jnp.abs(drift) * years, 8.0)
    width = jnp.clip(0.6 * deviation, 0.03, 0.5)
    depth = _depth(underlying, centre, reach + 2)
    logs = stretched_nodes(-depth, 0.0, reach, width, bond.cells - 1)
    return jnp.concatenate([jnp.zeros(1), centre * jnp.exp(logs)])


def _depth(underlying: Underlying, centre: jax.Array, least: jax.Array) -> jax.Array:
    """How far below `centre` the nodes reach, in log price.

    The lowest node falls to zero at once. Where zero is default, that node must lie so low that the
    share too would get there within a day or so, which takes about 1 / (vol power)^2 years.
    """
    vol, power = underlying.vol_near_zero(centre)
    power = greater(power, 1e-9)
    needed = -np.log(NEAR_ZERO) + jnp.log(20 / (greater(vol, 1e-9) * power)) / power
    # Under a weak power, zero is out of reach anyway.
    return jnp.clip(needed, least, least + jnp.minimum(150 * power, 30.0))


def _step_back(
    underlying: Underlying, nodes: jax.Array, values: jax.Array, step: Step
) -> jax.Array:
    positive, parity = _positive(nodes), nodes * underlying.ratio
    vol, intensity = (f(positive, step.middle) for f in (underlying.vol, underlying.intensity))
    operator = generator(
        nodes,
        Terms(
            variance=(vol * nodes) ** 2,
            drift=(step.rate - underlying.payout + intensity) * nodes,
            killing=step.rate + intensity,
        ),
    )
    recovered = intensity * underlying.on_default(nodes, step.middle)
    values = exercised(values, step.last, parity, vol)
    # Without a payout to capture, nobody chooses to convert between dates.
    bounded = step.first.may_call | (step.first.may_convert & (underlying.payout > 0))
    bounded |= underlying.default_level(step.middle) > 0
    inputs = (underlying, nodes, values, step, operator, recovered)
    return jax.lax.cond(
        anyone(bounded), lambda: _bounded_step(*inputs, vol), lambda: _free_step(*inputs)
    )


def _free_step(
    underlying: Underlying,
    nodes: jax.Array,
    values: jax.Array,
    step: Step,
    operator: Tridiagonal,
    recovered: jax.Array,
) -> jax.Array:
    sunk, years = nodes <= underlying.default_level(step.middle), STAGE * step.years
    matrix = operator.identity_minus(jnp.where(sunk, 0.0, years))

    def stage(known: jax.Array, elapsed: Real, _: jax.Array) -> jax.Array:
        salvage = underlying.on_default(nodes, step.start + elapsed * step.years)
        return matrix.solve(jnp.where(sunk, salvage, known + years * recovered))

    return two_stage_step(stage, values)


def _bounded_step(
    underlying: Underlying,
    nodes: jax.Array,
    values: jax.Array,
    step: Step,
    operator: Tridiagonal,
    recovered: jax.Array,
    vol: jax.Array,
) -> jax.Array:
    parity = nodes * underlying.ratio
    triggered = past_trigger(step.first, parity, vol)
    # The issuer calls only where that lowers the value, which is judged from the step's end.
    worth_calling = values > greater(parity, step.last.call_payment) - _TOUCHING
    counting = step.first.may_call & (step.first.wait > 0)
    call_rate = jnp.where(counting & worth_calling, share_of_cell(triggered), 0.0)
    call_rate /= jnp.where(counting, step.first.wait, 1.0)
    forced_above = neighbours(values > parity - _TOUCHING)[1]

    def stage(known: jax.Array, elapsed: Real, latest: jax.Array) -> jax.Array:
        rights, t = step.rights(elapsed), step.start + elapsed * step.years
        forced = past_forced_conversion(rights, parity, triggered)
        sunk, salvage = underlying.default_level(t) - nodes, underlying.on_default(nodes, t)
        pulls = (
            (call_rate, greater(parity, rights.call_payment)),
            (forced_above * operator.above * _overhang(forced, neighbours(forced)[1]), parity),
            (operator.below * _overhang(sunk, neighbours(sunk)[0]), salvage),
        )
        pulled = operator._replace(diagonal=operator.diagonal - sum(rate for rate, _ in pulls))
        source = recovered + sum(rate * target for rate, target in pulls)
        lower, upper = (jnp.where(sunk >= 0, salvage, b) for b in bounds(rights, parity, triggered))
        years = STAGE * step.years
        target, guess = known + years * source, jax.lax.stop_gradient(latest)
        return solve_between(pulled.identity_minus(years), target, lower, upper, guess)

    return two_stage_step(stage, values, unroll=False)


def _overhang(own: jax.Array, beside: jax.Array) -> jax.Array:
    """Where a gap turns positive beside a node: the part of that cell beyond, over the rest."""
    crosses = (own < 0) & (beside >= 0)
    return jnp.where(crosses, beside / jnp.where(crosses, _TOUCHING - own, 1.0), 0.0)


def _before_events(
    underlying: Underlying, nodes: jax.Array, values: jax.Array, step: Step
) -> jax.Array:
    events, t = step.events, step.start
    put = underlying.payment(nodes, events.put_payment, t)
    values = exercised_once(values, events.rights, nodes * underlying.ratio, events.may_put, put)
    sunk = nodes <= underlying.default_level(t)
    values = jnp.where(sunk, underlying.on_default(nodes, t), values)
    after = underlying.after(nodes, events)
    values = jax.lax.cond(
        anyone((after < nodes).any()), lambda: _at(nodes, values, after), lambda: values
    )
    return values + underlying.payment(nodes, events.coupon, t)


def _at(nodes: jax.Array, values: jax.Array, prices: jax.Array) -> jax.Array:
    """As `interpolate`, whose search is quadratic with as many prices as nodes."""
    first = jnp.searchsorted(nodes, jax.lax.stop_gradient(prices)) - 2
    near = jnp.clip(first, 0, len(nodes) - 4)[:, None] + np.arange(4)
    return (values[near] * lagrange_weights(nodes[near], prices)).sum(axis=1)


def _value_today(underlying: Underlying, nodes: jax.Array, values: jax.Array) -> jax.Array:
    """A cubic through nodes on the spot's own side of each kink, and then today's rights."""
    spot = jnp.asarray(underlying.spot, float)
    standing, events = today(underlying.bond, underlying.spread)

    def forced(x: jax.Array, vol: jax.Array) -> jax.Array:
        parity = x * underlying.ratio
        return past_forced_conversion(standing, parity, past_trigger(standing, parity, vol)) >= 0

    vol, level = underlying.vol(greater(spot, nodes[1]), 0.0), underlying.default_level(0.0)
    usable = forced(nodes, underlying.vol(_positive(nodes), 0.0)) == forced(spot, vol)
    usable &= nodes >= level
    lowest, highest = usable.argmax(), len(nodes) - 1 - usable[::-1].argmax()
    first = jnp.maximum(jnp.clip((nodes < spot).sum() - 2, lowest, highest - 3), 0)
    near, known = (jax.lax.dynamic_slice_in_dim(each, first, 4) for each in (nodes, values))
    value = interpolate(near, known, spot)

    for rights in (standing, events.rights):
        value = exercised(value, rights, spot * underlying.ratio, vol)
    put = underlying.payment(spot, events.put_payment, 0.0)
    value = jnp.where(events.may_put, greater(value, put), value)
    return jnp.where(spot <= level, underlying.on_default(spot, 0.0), value)


def _positive(nodes: jax.Array) -> jax.Array:
    """A model's coefficients may be infinite at zero, so that node borrows its neighbour's."""
    return jnp.concatenate([nodes[1:2], nodes[1:]])
