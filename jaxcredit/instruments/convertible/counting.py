"""The first weeks of a call that counts closes, one close at a time.

During them the grid leaves the call out. What the call takes from the holder is found beside it, on
a small lattice around the trigger with a row for each number of new closes above it, and is added
to the grid's values where the count starts. Until the first new close leaves the window, that state
is exact. For half a window more, the closes that leave are taken to have been one of four `_RUNS`,
each with its own copy of the lattice. After that the call arrives at the rate of `soft_call`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.called import Motion, Redemption
from jaxcredit.instruments.convertible.contract import MOMENT, Contract, Count, has
from jaxcredit.instruments.convertible.exercise import greater, least_value, lesser
from jaxcredit.instruments.convertible.rights import Payments, Rights
from jaxcredit.instruments.convertible.soft_call import CLOSES_PER_YEAR
from jaxcredit.instruments.convertible.timetable import Phase, Step, starts_on
from jaxcredit.instruments.convertible.underlying import Underlying
from jaxcredit.market.discount import integrated_rate
from jaxcredit.numerics.grids import stencil
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

State: TypeAlias = tuple[jax.Array, jax.Array]  # the grid's values, and the lattice's

_DAY = 1 / CLOSES_PER_YEAR
_SPACING = 0.7  # of the lattice, in daily moves
_REACH = 3.0  # each way from the trigger, in deviations over the window of the rule
# The first half of the window as one run above the trigger: where it begins and where it ends.
_RUNS = np.array([[0, 0], [0, 0.5], [0.5, 1], [0, 1]])[:, :, None, None]
_LENGTHS = _RUNS[:, 1] - _RUNS[:, 0]
# A random arrival overvalues the paths that are left on the last day, as it ignores their count.
# These correct it, by a constant and slopes in the count, in the length of the run and in their
# product. They are least-squares fits to 61 simulated prices, under seven rules.
_HANDOVER_ABOVE = (-0.04, 0.33, -0.43, 0.87)
_HANDOVER_BELOW = (0.0, -1.03, -0.15, 1.16)
_HANDOVER_UNBROKEN = (-0.05, -0.52, 0.0, 0.0)
_BY_STRICTNESS = -1.19
_FADING = (0.35, 15.0)  # the part that is not needed if the period then ends, and for how many days
_SHORT_PERIOD = 4  # windows; in a longer one, a call that is missed only comes a little later
_FEW_CLOSES = 10


def rough_counts(bonds: Contract) -> dict[str, np.ndarray]:
    """For a book of plain numbers: the counts that miss a simulation by over 0.1, and why."""
    calls: Any = bonds.calls
    is_single = ((calls.margins > 0) & (calls.waits <= 0)).any(axis=-1)
    found = {"a call on one close may be 0.7 per 100 off near its trigger": is_single}
    if (count := bonds.count) is None:
        return found
    left = np.floor((count.end - np.maximum(count.start, 0.0) + MOMENT) * CLOSES_PER_YEAR)
    is_short = (left > count.out_of) & (left <= _SHORT_PERIOD * count.out_of)
    # At maturity no premium is left for the call to take.
    is_short &= count.end < bonds.maturity - MOMENT
    is_few = np.asarray((count.closes > 0) & (count.closes < _FEW_CLOSES))
    off = "may be 0.3 per 100 off near its trigger"
    return found | {
        f"a count of closes in so short a call period {off}": is_short,
        f"a count of fewer than {_FEW_CLOSES} closes {off}": is_few,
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
        self.half = jax.lax.stop_gradient(count.out_of) // 2
        remaining = jax.lax.stop_gradient(count.end - self.start + MOMENT) // _DAY
        self.days = jnp.clip(jnp.minimum(count.out_of + self.half, remaining), 0, count.most_days)
        self.days = jax.lax.stop_gradient(self.days)
        later = remaining - self.days  # the closes of the period after the lattice's
        self.end = jnp.where(later > 0, self.start + self.days * _DAY, count.end)
        rank = np.arange(count.most_days + 1)
        self.times = jnp.where(rank <= self.days, self.start + rank * _DAY, 0.0)

        half = math.ceil(_REACH * math.sqrt(count.most_days / 1.5) / _SPACING)
        self.heights = _SPACING * (np.arange(-half, half) + 0.5)
        # Euler and Maclaurin's end correction takes the lattice's error out of a sum over one side.
        self.is_above = np.concatenate([np.zeros(half - 1), [1 / 24, 23 / 24], np.ones(half - 1)])
        # The motion is that of the first window, which holds nearly all that the lattice adds.
        length = greater(self.days * _DAY / 1.5, _DAY)
        self.period = underlying.period(self.start, self.start + length)
        ends = integrated_rate(underlying.discount, jnp.stack([self.start, self.start + length]))
        self.rate = (ends[1] - ends[0]) / length
        counts = count.closes > 0
        level = jnp.where(counts, count.trigger / jnp.where(counts, underlying.ratio, 1.0), 1.0)
        self.prices = level * jnp.exp(self._daily_move(level) * self.heights)
        self.above = np.arange(count.most_closes + 1)[:, None]
        needed = jnp.where(later > 0, 1 - _FADING[0] * jnp.exp(-jnp.abs(later) / _FADING[1]), 0.0)
        self.handover, self.chances = needed * self._handed_over(), self._chances_of_runs()
        self.stencil = stencil(call.prices, self.prices)
        self.transition = self._weights(self.prices)

    def nothing(self) -> jax.Array:
        """The lattice after the last close."""
        return jnp.zeros((len(_RUNS), self.count.most_closes + 1, len(self.heights)))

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

        indices, weights = self.stencil
        both = jnp.stack([values, self.call(rights, self.motion(step)).value])
        held, called = (both[:, indices] * weights).sum(axis=-1)
        earlier = jnp.clip(count.out_of - day, 0, count.counted)
        taken = jnp.where(day == self.days, self.handover * greater(held - called, 0.0), taken)
        taken = jnp.where(day == self.half, (self.chances * taken).sum(axis=0), taken)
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
            return constant + by_count * done + _LENGTHS * (by_run + by_both * done)

        constant, by_count, *rest = _HANDOVER_ABOVE
        above = fitted(constant, by_count + _BY_STRICTNESS * (closes / out_of - 2 / 3), *rest)
        below = fitted(*_HANDOVER_BELOW) * jnp.exp(2 * jnp.minimum(heights, 0.0))
        unbroken = jnp.where(heights > 0, fitted(*_HANDOVER_UNBROKEN), 0.0)
        return jnp.where(closes == out_of, unbroken, jnp.where(heights > 0, above, below))

    def _chances_of_runs(self) -> jax.Array:
        """The weight of each of `_RUNS`, from the count and the side halfway through the window."""
        part = jnp.minimum(self.above / greater(self.half, 1.0), 1.0)
        weights = jnp.maximum(1 - 2 * jnp.abs(part - _LENGTHS), 0.0)
        return weights * ((_LENGTHS != 0.5) | ((_RUNS[:, 0] > 0) == (self.heights > 0)))

    def _uncounted(self, taken: jax.Array, day: jax.Array) -> jax.Array:
        """From the values by the count with this close to those by the count before it."""
        count = jax.lax.stop_gradient(self.count)
        is_unbroken = count.closes == count.out_of  # then the count is the length of the run
        # How much of the close that leaves the window lies within each run.
        begins, ends = (
            jnp.clip(day - count.out_of - self.half * _RUNS[:, k], 0, 1) for k in (0, 1)
        )
        leaves = jnp.where(is_unbroken, 0.0, begins - ends)
        more = jnp.concatenate([taken[:, 1:], taken[:, -1:]], axis=1)
        fewer = jnp.concatenate([taken[:, :1], taken[:, :-1]], axis=1)
        if_below = jnp.where(is_unbroken, taken[:, :1], taken + leaves * (fewer - taken))
        return if_below + self.is_above * (more + leaves * (taken - more) - if_below)

    def _at_start(self, state: State, step: Step) -> State:
        (values, taken), nodes = state, self.call.prices
        after = self.underlying.after(nodes, step.close.payments, step.market.period)
        return values + self._weights(greater(after, nodes[1])) @ taken[0, 0], taken

    def _weights(self, prices: jax.Array) -> jax.Array:
        """What one unit at each point of the lattice is worth at `prices` a day before."""
        underlying, period, prices = self.underlying, self.period, greater(prices, 1e-100)
        move, killing = self._daily_move(prices), self.rate + underlying.intensity(prices, period)
        mean = jnp.log(prices) + (killing - underlying.payout(prices, period)) * _DAY - move**2 / 2
        distances = (jnp.log(self.prices) - mean[:, None]) / move[:, None]
        return jax.nn.softmax(-(distances**2) / 2) * jnp.exp(-killing * _DAY)[:, None]

    def _daily_move(self, prices: jax.Array) -> jax.Array:
        return jnp.clip(self.underlying.vol(prices, self.period), 1e-3, 10.0) * math.sqrt(_DAY)
