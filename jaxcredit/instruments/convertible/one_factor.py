"""The convertible's grid in one price."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.called import Motion, Redemption
from jaxcredit.instruments.convertible.contract import has
from jaxcredit.instruments.convertible.counting import Counter
from jaxcredit.instruments.convertible.exercise import (
    exercised,
    exercised_once,
    greater,
    least_value,
    past_forced_conversion,
    past_trigger,
)
from jaxcredit.instruments.convertible.stepping import bounded_step, free_step
from jaxcredit.instruments.convertible.timetable import Phase, Step, between, lay_out, roll_back
from jaxcredit.instruments.convertible.underlying import (
    LEAST_POWER,
    NEAR_ZERO,
    Default,
    Period,
    Underlying,
)
from jaxcredit.market.discount import zero_rate
from jaxcredit.models.base import kinks_of
from jaxcredit.numerics.grids import interpolate, stretched_nodes
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

_DEEPEST = 70.0  # in log price


class Market(NamedTuple):
    """What the model says of one step."""

    period: Period
    first: Default
    last: Default

    def default(self, elapsed: Real) -> Default:
        """When the fraction `elapsed` of the step has passed."""
        return between(self.first, self.last, elapsed=elapsed)


class Grid:
    """The bond's value at each of some prices, from maturity back to today.

    A subclass may add a second factor, on a first axis of the values.
    """

    counts_singly = True  # whether the price alone says how likely each next close is

    def __init__(self, underlying: Underlying) -> None:
        self.underlying, self.bond = underlying, underlying.bond
        self.nodes = jax.lax.stop_gradient(self._nodes())
        # A model's coefficients may be infinite at zero, so that node borrows its neighbour's.
        self.positive = jnp.concatenate([self.nodes[1:2], self.nodes[1:]])
        self.call = Redemption(underlying, self.nodes)

    def value(self) -> jax.Array:
        """The value per 100 of face."""
        underlying, cuts, counter = self.underlying, self._cuts(), None
        if self.bond.count is not None and self.counts_singly:
            counter = Counter(underlying, self.bond.count, self.call, self._motion)
            cuts = jnp.concatenate([cuts, counter.times])
        steps = lay_out(underlying.terms, cuts, steps=self.bond.steps, grading=1.5)
        steps = steps._replace(market=self._market(steps.start, steps.end))
        if counter is None:
            phases = [*self._steps(steps), *self._events(steps)]
            return self._read(roll_back(phases, self._payoff(), steps))
        steps = counter.marked(steps)
        phases = counter.phases(self._steps(steps), self._events(steps), steps)
        return self._read(roll_back(phases, (self._payoff(), counter.nothing()), steps)[0])

    def _nodes(self) -> jax.Array:
        """Zero, and prices that crowd around the anchor.

        They follow the spot only once it is a factor of e away, so that until then the value is one
        smooth function of it.
        """
        underlying, years = self.underlying, greater(self.bond.maturity, 0.0)
        anchor, life = greater(underlying.anchor, 1e-100), underlying.period(0.0, years)
        away = jnp.log(greater(underlying.spot / anchor, 1e-12))
        centre = anchor * jnp.exp(away - jnp.clip(away, -1.0, 1.0))
        deviation = jnp.abs(underlying.vol(centre, life)) * jnp.sqrt(years)
        drift = zero_rate(underlying.discount, years) - underlying.payout(centre, life)
        drift += underlying.intensity(centre, life)
        reach = 1 + jnp.minimum(4 * deviation + jnp.abs(drift) * years, 8.0)
        width = jnp.clip(0.6 * deviation, 0.03, 0.5)
        depth = _depth(underlying, centre, reach + 2)
        logs = stretched_nodes(-depth, 0.0, reach, width, self.bond.cells - 1)
        return jnp.concatenate([jnp.zeros(1), centre * jnp.exp(logs)])

    def _cuts(self) -> jax.Array:
        return kinks_of(self.underlying.model)

    def _market(self, start: jax.Array, end: jax.Array) -> Market:
        underlying = self.underlying
        defaults = jax.vmap(underlying.default)(jnp.append(start, end[-1]))
        first, last = (jax.tree.map(itemgetter(part), defaults) for part in np.s_[:-1, 1:])
        return Market(jax.vmap(underlying.period)(start, end), first, last)

    def _motion(self, step: Step) -> Motion:
        underlying, x, period = self.underlying, self.positive, step.market.period
        return Motion(
            period,
            underlying.vol(x, period),
            underlying.intensity(x, period),
            underlying.payout(x, period),
            step.market.default(0.5).value(self.nodes),
        )

    def _payoff(self) -> jax.Array:
        return self.underlying.at_maturity(self.nodes)

    def _steps(self, steps: Step) -> list[Phase]:
        """The phases that solve the PDE."""
        free, within_bounds = (partial(self._step, method) for method in (free_step, bounded_step))
        takes_time = steps.years > 0
        if self.bond.exercise != "any time":
            return [Phase(free, takes_time)]
        # Without a payout to capture, nobody chooses to convert between dates.
        pays = self.underlying.payout(self.positive[0], self.underlying.today()) > 0
        bounded = steps.first.may_call | (steps.first.may_convert & pays)
        bounded = anyone(takes_time & (bounded | (steps.market.last.level > 0)))
        return [Phase(free, takes_time & ~bounded), Phase(within_bounds, takes_time & bounded)]

    def _step(self, method: Callable[..., jax.Array], values: jax.Array, step: Step) -> jax.Array:
        return method(self.call, values, step, self._motion(step))

    def _events(self, steps: Step) -> list[Phase]:
        """The phases for the start of a step, the latest first."""
        phases = []
        if has(self.bond.calls) or has(self.bond.puts) or self.bond._may_end_early:
            phases.append(Phase(self._before_rights, steps.has_rights_of_a_day))
        if self.underlying.pays_coupons:
            phases.append(Phase(self._before_payout, steps.payments.coupon != 0))
        elif has(self.bond.dividends):
            phases.append(Phase(self._before_payout, steps.payments.has_dividend))
        return [*phases, Phase(self._before_coupon)]

    def _before_rights(self, values: jax.Array, step: Step) -> jax.Array:
        underlying, nodes, rights, called, put = self.underlying, self.nodes, step.once, None, None
        if has(self.bond.calls):
            called = self.call(rights, self._motion(step))
        if has(self.bond.puts):
            put = underlying.payment(nodes, rights.put_payment, step.start)
        values = exercised_once(values, rights, nodes * underlying.ratio, called, put)
        default = step.market.first
        return jnp.where(nodes <= default.level, default.value(nodes), values)

    def _before_payout(self, values: jax.Array, step: Step) -> jax.Array:
        after = self.underlying.after(self.nodes, step.payments, step.market.period)
        return interpolate(self.nodes, values, after, search=True)

    def _before_coupon(self, values: jax.Array, step: Step) -> jax.Array:
        return values + self.underlying.payment(self.nodes, step.payments.coupon, step.start)

    def _read(self, values: jax.Array) -> jax.Array:
        return value_today(self.underlying, self.nodes, values)


def value_today(underlying: Underlying, nodes: jax.Array, values: jax.Array) -> jax.Array:
    """A cubic through nodes on the spot's own side of each kink, and then today's rights."""
    bond, spot = underlying.bond, jnp.asarray(underlying.spot, float)
    (standing, once), default = underlying.terms.today(), underlying.default(jnp.zeros(()))
    usable = nodes >= default.level
    if has(bond.calls):
        prices = jnp.append(nodes, spot)
        parity, motion = prices * underlying.ratio, _motion_today(underlying, prices, nodes[1])
        call = Redemption(underlying, prices)
        offers = [call(rights, motion) for rights in (standing, once)]
        triggered = past_trigger(standing, parity, motion.vol)
        forced = past_forced_conversion(standing, offers[0].shares, triggered) >= 0
        usable &= forced[:-1] == forced[-1]
    lowest, highest = usable.argmax(), len(nodes) - 1 - usable[::-1].argmax()
    first = jnp.maximum(jnp.clip((nodes < spot).sum() - 2, lowest, highest - 3), 0)
    near, known = (jax.lax.dynamic_slice_in_dim(each, first, 4) for each in (nodes, values))
    value = interpolate(near, known, spot)

    for k, rights in enumerate((standing, once)):
        if has(bond.calls):
            called = jax.tree.map(lambda each: each[-1], offers[k])
            value = exercised(value, rights, parity[-1], motion.vol[-1], called)
        else:
            value = greater(value, least_value(rights, spot * underlying.ratio))
    if has(bond.puts):
        put = underlying.payment(spot, once.put_payment, 0.0)
        value = jnp.where(once.may_put, greater(value, put), value)
    return jnp.where(spot <= default.level, default.value(spot), value)


def _motion_today(underlying: Underlying, prices: jax.Array, least: jax.Array) -> Motion:
    x, notices = greater(prices, least), underlying.bond.notices
    vol = underlying.vol(x, underlying.today())
    if notices is None:  # then only the volatility is read
        return Motion(underlying.today(), vol, vol, 0.0, vol)
    period = underlying.period(0.0, greater(jnp.max(notices), 1e-3))
    recovery = underlying.default(jnp.zeros(())).value(prices)
    rates = underlying.intensity(x, period), underlying.payout(x, period)
    return Motion(period, vol, *rates, recovery, underlying.vol(x, period))


def _depth(underlying: Underlying, centre: jax.Array, least: jax.Array) -> Any:
    """How far below `centre` the nodes reach, in log price.

    The lowest node falls to zero at once. Where zero is default, that node must lie so low that the
    share too would get there within a day or so, which takes about 1 / (vol power)^2 years.
    """
    vol, power = underlying.vol_near_zero(centre)
    power = greater(power, 1e-9)
    needed = -np.log(NEAR_ZERO) + jnp.log(20 / (greater(vol, 1e-12) * power)) / power
    # Under a weak power zero is out of reach, and it is enough that the lowest node is so too.
    deviation = vol * jnp.sqrt(greater(underlying.bond.maturity, 0.0))
    fall = jnp.where(power > LEAST_POWER, deviation**2 / 2 + 4 * deviation, 0.0)
    most = greater(least + jnp.minimum(150 * power, 30.0), jnp.minimum(fall, _DEEPEST))
    return jnp.clip(needed, least, most)
