"""The first weeks or months of a call that counts closes, one close at a time.

During them the grid leaves the call out. What the call takes from the holder is found beside it, on
a small lattice around the trigger with a row for each number of new closes above it, and is added
to the grid's values where the count starts. Until the first new close leaves the window, that state
is exact. From then on the closes that leave follow a pattern of `window`, each with its own copy of
the lattice. A short period is counted to its end, since there a call that comes late never comes.
In a longer one, the call arrives at the rate of `soft_call` after a window and a half.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.called import Motion, Redemption
from jaxcredit.instruments.convertible.contract import MOMENT, Contract, Count, has
from jaxcredit.instruments.convertible.exercise import greater, least_value, lesser
from jaxcredit.instruments.convertible.rights import Payments, Rights
from jaxcredit.instruments.convertible.soft_call import CLOSES_PER_YEAR, SHORT_PERIOD
from jaxcredit.instruments.convertible.timetable import Phase, Step, starts_on
from jaxcredit.instruments.convertible.underlying import Underlying
from jaxcredit.instruments.convertible.window import PARTS_ABOVE, PATTERNS, Window
from jaxcredit.market.discount import integrated_rate
from jaxcredit.numerics.grids import interpolate, stencil
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

State: TypeAlias = tuple[jax.Array, jax.Array]  # the grid's values, and the lattice's

_DAY = 1 / CLOSES_PER_YEAR
_SPACING = 0.85  # of the lattice, in daily moves
_REACH = 3.0  # each way from the trigger, in deviations over a window or a short period
# In deviations over a window: between which heights it becomes sure that the rule is met as soon
# as it can be, and how far up the lattice must go for its edge not to be felt there.
_LIKELY, _SURE, _TOP = 2.2, 3.2, 4.3
# A random arrival overvalues the paths that are left on the last day, as it ignores their count.
# These correct it, by a constant and slopes in the count, in `PARTS_ABOVE` and in their
# product. They come from least-squares fits to 145 simulated prices, under several rules.
_HANDOVER_ABOVE = (0.06, 0.2, -0.57, 0.75)
_HANDOVER_BELOW = (-0.03, -0.92, -0.06, 1.04)
_HANDOVER_UNBROKEN = (-0.05, -0.52, 0.0, 0.0)
_BY_STRICTNESS = -1.0
_FADING = (0.35, 15.0)  # the part that is not needed if the period then ends, and for how many days
_FEW_WINDOWS = 4  # in a longer period, a call that is missed only comes a little later
_FEW_CLOSES = 10


def rough_counts(bonds: Contract) -> dict[str, np.ndarray]:
    """For a book of plain numbers: the counts that miss a simulation by over 0.1, and why."""
    calls: Any = bonds.calls
    is_single = ((calls.margins > 0) & (calls.waits <= 0)).any(axis=-1)
    found = {"a call on one close may be 0.7 per 100 off near its trigger": is_single}
    if (count := bonds.count) is None:
        return found
    left = np.floor((count.end - np.maximum(count.start, 0.0) + MOMENT) * CLOSES_PER_YEAR)
    is_short = (left > SHORT_PERIOD) & (left <= _FEW_WINDOWS * count.out_of)
    # At maturity no premium is left for the call to take.
    is_short &= count.end < bonds.maturity - MOMENT
    is_few = np.asarray((count.closes > 0) & (count.closes < _FEW_CLOSES))
    off = "per 100 off near its trigger"
    return found | {
        f"so long a window in so short a call period may be over 0.1 {off}": is_short,
        f"a count of fewer than {_FEW_CLOSES} closes may be 0.3 {off}": is_few,
    }


class Close(NamedTuple):
    """The close on which a step starts, if there is one."""

    day: jax.Array  # zero where the count starts, and negative if there is none
    rights: Rights
    payments: Payments  # from then until the next close


class Counter:
    """The lattice of one bond. Its values are those just before a close, by the count so far."""

    def __init__(
        self,
        underlying: Underlying,
        count: Count,
        call: Redemption,
        motion: Callable[[Step], Motion],
    ) -> None:
        self.underlying, self.count, self.call, self.motion = underlying, count, call, motion
        self.start = jnp.where(count.start > MOMENT, count.start, 0.0)
        self.window, self.has_room = Window(count), count.most_days >= SHORT_PERIOD
        remaining = jax.lax.stop_gradient(count.end - self.start + MOMENT) // _DAY
        most = jnp.minimum(self.window.count.out_of + self.window.half, count.most_days)
        most = jnp.where(self.has_room & (remaining <= SHORT_PERIOD), SHORT_PERIOD, most)
        self.days = jnp.clip(remaining, 0, most)
        later = remaining - self.days  # the closes of the period after the lattice's
        self.end = jnp.where(later > 0, self.start + self.days * _DAY, count.end)
        rank = np.arange(count.most_days + 1)
        self.times = jnp.where(rank <= self.days, self.start + rank * _DAY, 0.0)

        reach = _REACH * math.sqrt(max(count.most_days / 1.5, self.has_room * SHORT_PERIOD))
        # The lattice of a short period is high enough already.
        top = reach if count.most_days == SHORT_PERIOD else reach * _TOP / _REACH
        below, above = (math.ceil(distance / _SPACING) for distance in (reach, top))
        self.heights = _SPACING * (np.arange(-below, above) + 0.5)
        # Euler and Maclaurin's end correction takes the lattice's error out of a sum over one side.
        self.is_above = np.concatenate([np.zeros(below - 1), [1 / 24, 23 / 24], np.ones(above - 1)])
        # The motion is that of the first window, which holds nearly all that the lattice adds.
        length = greater(self.days * _DAY / 1.5, _DAY)
        self.period = underlying.period(self.start, self.start + length)
        ends = integrated_rate(underlying.discount, jnp.stack([self.start, self.start + length]))
        self.rate = (ends[1] - ends[0]) / length
        counts = count.closes > 0
        level = jnp.where(counts, count.trigger / jnp.where(counts, underlying.ratio, 1.0), 1.0)
        self.prices = level * jnp.exp(self._daily_move(level) * self.heights)
        window = jnp.clip(self.window.count.out_of, 1.0, count.most_days / 1.5)
        self.level, self.deviation = level, self._daily_move(level) * jnp.sqrt(window)
        self.above = np.arange(count.most_closes + 1)[:, None]
        needed = jnp.where(later > 0, 1 - _FADING[0] * jnp.exp(-jnp.abs(later) / _FADING[1]), 0.0)
        self.handover = needed * self._handed_over()
        if self.has_room:
            self.chances = self.window.chances_of_next(self.days, self.heights, self.is_above)
        self.stencil = stencil(call.prices, self.prices)
        self.transition = self._weights(self.prices)

    def nothing(self) -> jax.Array:
        """The lattice after the last close."""
        return jnp.zeros((len(PATTERNS), self.count.most_closes + 1, len(self.heights)))

    def marked(self, steps: Step) -> Step:
        """The steps with their closes, and without the call while the lattice has it."""
        terms, start = self.underlying.terms, steps.start
        day = jax.lax.stop_gradient(jnp.round((start - self.start) / _DAY))
        falls = starts_on(start, steps.end, self.start + day * _DAY)
        day = jnp.where(falls & (day <= self.days) & (self.days > 0), day, -1.0)

        def close(day: jax.Array, t: jax.Array) -> Close:
            # The period's last close still counts, and comes after that day's coupon.
            within = jnp.where(t > self.count.end - MOMENT, t - 2 * MOMENT, t + MOMENT)
            later = t + MOMENT
            payments = terms.payments(lambda times: (later < times) & (times <= later + _DAY))
            return Close(day, terms.standing(t, within), payments)

        is_outside = (steps.middle < self.start) | (steps.middle > self.end)
        first, last = (
            x._replace(may_call=x.may_call & is_outside) for x in (steps.first, steps.last)
        )
        return steps._replace(first=first, last=last, close=jax.vmap(close)(day, start))

    def phases(self, solving: list[Phase], events: list[Phase], steps: Step) -> list[Phase]:
        """The grid's phases and the lattice's, for a `State`."""

        def on_grid(phase: Phase) -> Phase:
            return phase._replace(apply=lambda state, step: (phase.apply(state[0], step), state[1]))

        day = steps.close.day
        own = [Phase(self._before_close, day > 0), Phase(self._at_start, day == 0)]
        return [*map(on_grid, solving), *own, *map(on_grid, events)]

    def _before_close(self, state: State, step: Step) -> State:
        (values, taken), (day, rights, payments), count = state, step.close, self.count
        transition = self.transition
        if has(self.underlying.bond.dividends):
            after = self.underlying.after(self.prices, payments, step.market.period)
            paid = anyone(payments.has_dividend)
            transition = jax.lax.cond(paid, lambda: self._weights(after), lambda: transition)
        taken = taken @ transition.T
        if self.has_room:
            turns = self.window.turns(day)
            drawn = partial(_drawn, self.chances, turns)
            taken = jax.lax.cond(anyone(turns), drawn, lambda same: same, taken)

        indices, weights = self.stencil
        both = jnp.stack([values, self.call(rights, self.motion(step)).value])
        held, called = (both[:, indices] * weights).sum(axis=-1)
        earlier = jnp.clip(count.out_of - day, 0, count.counted)
        taken = jnp.where(day == self.days, self.handover * greater(held - called, 0.0), taken)
        is_met = rights.may_call & (self.above + earlier >= count.closes)
        taken = jnp.where(is_met, lesser(taken, called - held), taken)
        taken = greater(taken, least_value(rights, self.prices * self.underlying.ratio) - held)
        # What lies below the lattice is too far from the trigger to be called.
        return values, jnp.where(self.heights > self.heights[0], self._uncounted(taken, day), 0.0)

    def _handed_over(self) -> jax.Array:
        """What the count adds on the last day, as a part of the grid's premium over the call."""
        count = jax.lax.stop_gradient(self.count)
        closes, out_of = greater(count.closes, 1.0), greater(count.out_of, 1.0)
        done, heights = jnp.minimum(self.above / closes, 1.0), self.heights / jnp.sqrt(out_of)

        def fitted(constant: float, by_count: Real, by_run: float, by_both: float) -> jax.Array:
            return constant + by_count * done + PARTS_ABOVE * (by_run + by_both * done)

        constant, by_count, *rest = _HANDOVER_ABOVE
        above = fitted(constant, by_count + _BY_STRICTNESS * (closes / out_of - 2 / 3), *rest)
        below = fitted(*_HANDOVER_BELOW) * jnp.exp(2 * jnp.minimum(heights, 0.0))
        unbroken = jnp.where(heights > 0, fitted(*_HANDOVER_UNBROKEN), 0.0)
        return jnp.where(closes == out_of, unbroken, jnp.where(heights > 0, above, below))

    def _uncounted(self, taken: jax.Array, day: jax.Array) -> jax.Array:
        """From the values by the count with this close to those by the count before it."""
        count = jax.lax.stop_gradient(self.count)
        is_unbroken = count.closes == count.out_of  # then the count is the length of the run
        leaves = jnp.where(is_unbroken, 0.0, self.window.leaves(day))
        more = jnp.concatenate([taken[:, 1:], taken[:, -1:]], axis=1)
        fewer = jnp.concatenate([taken[:, :1], taken[:, :-1]], axis=1)
        if_below = jnp.where(is_unbroken, taken[:, :1], taken + leaves * (fewer - taken))
        if_above = (more + leaves * (taken - more))[self.window.after_close_above(day)]
        return if_below + self.is_above * (if_above - if_below)

    def _at_start(self, state: State, step: Step) -> State:
        (values, taken), nodes, count = state, self.call.prices, self.count
        after = self.underlying.after(nodes, step.close.payments, step.market.period)
        added = self._weights(greater(after, nodes[1])) @ taken[0, 0]
        # Where the call is sure, the holder keeps the same premium at every price.
        premium = greater(values - self.call(step.close.rights, self.motion(step)).value, 0.0)
        likely = self.level * jnp.exp(_LIKELY * self.deviation)
        width = (_SURE - _LIKELY) * self.deviation
        past = jnp.minimum(jnp.log(greater(nodes / likely, 1.0)), width)
        capped = likely * jnp.exp(past - past**2 / (2 * width))  # gently, or gamma would jump
        kept = interpolate(nodes, premium + added, capped, search=True)
        has_time = step.close.rights.may_call & (self.days + count.counted >= count.closes)
        far_above = lesser(kept - premium, greater(added, 0.0))
        added = jnp.where(has_time & (nodes > likely), far_above, added)
        return values + added, taken

    def _weights(self, prices: jax.Array) -> jax.Array:
        """What one unit at each point of the lattice is worth at `prices` a day before."""
        underlying, period, prices = self.underlying, self.period, greater(prices, 1e-100)
        move, killing = self._daily_move(prices), self.rate + underlying.intensity(prices, period)
        mean = jnp.log(prices) + (killing - underlying.payout(prices, period)) * _DAY - move**2 / 2
        distances = (jnp.log(self.prices) - mean[:, None]) / move[:, None]
        return jax.nn.softmax(-(distances**2) / 2) * jnp.exp(-killing * _DAY)[:, None]

    def _daily_move(self, prices: jax.Array) -> jax.Array:
        return jnp.clip(self.underlying.vol(prices, self.period), 1e-3, 10.0) * math.sqrt(_DAY)


def _drawn(chances: jax.Array, turns: jax.Array, taken: jax.Array) -> jax.Array:
    """From the values by the pattern that leaves next to those by the one that has just left."""
    return jnp.where(turns, (chances * taken).sum(axis=1), taken)
