"""The trading rule, as one step from a day to the next: it cannot see what comes later."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.arbitrage.rules import Rules
from calibrate.runtime.kernels import cached_jit
from calibrate.tables.grouping import rank_within

EXIT_REASONS = ("", "convergence", "time_limit", "stop", "default")
PARTS = ("credit", "equity", "carry", "costs")

_CONVERGENCE, _TIME_LIMIT, _STOP, _DEFAULT = range(1, 5)
# Blocks have one shape, so that any history compiles once and gets the same digits.
_CURVES, _DAYS, _RULES = 16, 256, 8


class Day(NamedTuple):
    """What is known of one curve at one close. Dates count days, and spreads are per year."""

    date: Any
    elapsed: Any  # days since the curve's last close
    follows_gap: Any
    is_default: Any
    roll: Any  # the number of the contract on the run
    maturity: Any
    accrued: Any  # of a coupon, per unit of notional
    coupon: Any
    market: Any
    model: Any  # blank without a signal
    half_spread: Any  # blank unless quoted
    price: Any
    last_price: Any
    dividend: Any  # per share, since the last close
    interest: Any  # on one unit of cash, since the last close
    upfront: Any  # these three are by age; on default, the upfront is the payout
    annuity: Any
    delta: Any  # blank without a hedge


class Record(NamedTuple):
    """One curve's day. Money and shares are per unit of notional; positions are at the close."""

    credit: Any
    equity: Any
    carry: Any
    costs: Any
    side: Any  # 1 for bought protection, -1 for sold
    shares: Any
    margin: Any
    upfront: Any  # of the contract held during the day or at its close
    unwind_cost: Any  # what closing the position would cost
    exit_reason: Any


class _Position(NamedTuple):
    side: Any
    shares: Any
    margin: Any
    upfront: Any
    accrued: Any
    entry: Any  # from which the time limit counts, as `pnl` does for the stop
    roll: Any
    maturity: Any
    pnl: Any
    unhedged_days: Any
    # The orders for the next close.
    next_side: Any  # beside an open trade, the order to hold it past its time limit
    next_shares: Any
    next_exit: Any


def trade(days: Day, curve: np.ndarray, rules: Sequence[Rules]) -> Iterator[Record]:
    """A record for each of `rules`. `days` are by `curve`, numbered from zero, and then by date."""
    if not rules:
        return
    step, size = rank_within(curve), 1 if len(rules) == 1 else _RULES
    columns = [column for field in days for column in np.atleast_2d(field.T)]
    edges = np.searchsorted(curve, np.arange(0, curve.max(initial=-1) + 1 + _CURVES, _CURVES))
    groups = [slice(first, end) for first, end in pairwise(edges) if first < end]
    places = [step[rows] * _CURVES + curve[rows] % _CURVES for rows in groups]
    for first in range(0, len(rules), size):
        batch = np.array(rules[first : first + size], float)
        padded = np.resize(batch, (size, batch.shape[1]))
        records = np.empty((size, len(Record._fields), len(curve)))
        for rows, place in zip(groups, places, strict=True):
            records[..., rows] = _run([column[rows] for column in columns], place, padded)
        yield from (Record(*record) for record in records[: len(batch)])


def _run(columns: list[np.ndarray], place: np.ndarray, rules: np.ndarray) -> np.ndarray:
    """The records of one block of curves. `place` counts along the curves, then the days."""
    # Padding comes after a curve's last day, so that whatever it does is never read.
    blocks = place.max() // (_DAYS * _CURVES) + 1
    tape = np.zeros((len(columns), blocks * _DAYS * _CURVES))
    for line, column in zip(tape, columns, strict=True):
        line[place] = column
    state, records = np.zeros((len(_Position._fields), len(rules), _CURVES)), []
    for block in np.split(tape.reshape(len(columns), -1, _CURVES), blocks, axis=1):
        state, record = _scan(state, block, rules)
        records.append(record)
    return np.concatenate(records, axis=-1).take(place, axis=-1)


@cached_jit
def _scan(state: jax.Array, block: jax.Array, rules: jax.Array) -> tuple[jax.Array, jax.Array]:
    single = len(Day._fields) - 3

    def advance(held: _Position, columns: jax.Array) -> tuple[_Position, Record]:
        day = Day(*columns[:single], *jnp.split(columns[single:], 3))
        return _close(held, day, Rules(*rules.T[..., None]))

    position, record = jax.lax.scan(advance, _Position(*state), block.swapaxes(0, 1))
    by_rule = jnp.stack(record).transpose(2, 0, 1, 3)
    return jnp.stack(position), by_rule.reshape(*by_rule.shape[:2], -1)


def _close(held: _Position, day: Day, rules: Rules) -> tuple[_Position, Record]:
    """Fill yesterday's orders at today's prices, mark the position, and give tomorrow's orders."""
    is_open, is_default, is_live = held.side != 0, day.is_default > 0, day.follows_gap == 0
    is_over = is_open & (day.date - held.entry >= rules.max_holding)
    reason = jnp.where(is_over & ~((held.next_side == held.side) & is_live), _TIME_LIMIT, 0.0)
    reason = jnp.where(held.next_exit > 0, held.next_exit, reason)
    reason = jnp.where(is_open, jnp.where(is_default, _DEFAULT, reason), 0.0)
    enters = ~is_open & (held.next_side != 0) & is_live & ~is_default
    side = jnp.where(enters, held.next_side, jnp.where(reason > 0, 0.0, held.side))
    shares = jnp.where(side == 0, 0.0, jnp.where(is_live, held.next_shares, held.shares))

    maturity = jnp.where(is_open, held.maturity, day.maturity)
    roll = jnp.where(is_open, held.roll, day.roll)
    age = day.roll - roll
    upfront, annuity, delta = (_of_age(x, age) for x in (day.upfront, day.annuity, day.delta))
    upfront = jnp.where(is_default, jnp.where(day.date <= maturity, day.upfront[0], 0.0), upfront)

    # Coupons paid and the change in the accrued add up to the days that have passed.
    accruing = jnp.minimum(day.date, maturity) - jnp.minimum(day.date - day.elapsed, maturity)
    stake = held.shares * day.last_price
    invested = held.side * (held.upfront - held.accrued) + stake
    credit = held.side * (upfront - held.upfront)
    equity = held.shares * (day.price - day.last_price)
    carry = held.shares * day.dividend - held.side * day.coupon * accruing / 360
    carry -= invested * day.interest

    half = jnp.where(
        jnp.isnan(day.half_spread), rules.cds_bid_ask / 2 * day.market, day.half_spread
    )
    per_contract = jnp.where(is_default, 0.0, half * annuity)
    per_share = rules.share_bid_ask / 2 * day.price
    running = rules.borrow_fee * jnp.maximum(-stake, 0.0) + rules.funding_spread * held.margin
    dealing = jnp.abs(side - held.side) * per_contract + jnp.abs(shares - held.shares) * per_share
    costs = -dealing - running * day.elapsed / 365
    pnl = jnp.where(is_open, held.pnl, 0.0) + credit + equity + carry + costs

    def is_wide(by: float) -> jax.Array:
        return day.market > (1 + by) * day.model

    def is_tight(by: float) -> jax.Array:
        return day.model > (1 + by) * day.market

    has_signal = ~jnp.isnan(day.model)
    persists = jnp.where(side < 0, is_wide(rules.exit_threshold), is_tight(rules.exit_threshold))
    next_exit = jnp.where(has_signal & ~persists, _CONVERGENCE, 0.0)
    wanted = jnp.where(is_wide(rules.threshold), -1.0, jnp.where(is_tight(rules.threshold), 1, 0))
    # A trade that would only be opened again is held, and starts afresh as the new one would.
    is_held = (rules.hold > 0) & (wanted == side) & (maturity - day.date > rules.max_holding)
    is_stopped = pnl <= -rules.stop_loss
    restarts = (side != 0) & (is_over | (is_stopped & is_held))
    next_exit = jnp.where(is_stopped & ~is_held, _STOP, next_exit)
    unhedged_days = jnp.where(side == 0, 0.0, held.unhedged_days + 1)
    is_due = restarts | ((rules.rebalance > 0) & (unhedged_days >= rules.rebalance))
    is_due &= ~jnp.isnan(day.delta[0])
    exposure = jnp.where(side == 0, wanted * day.delta[0], side * delta)
    resets = is_due | ((side == 0) & has_signal)
    margin = rules.margin * jnp.abs(side) + rules.share_margin * jnp.abs(shares) * day.price

    position = _Position(
        side=side,
        shares=shares,
        margin=margin,
        upfront=upfront,
        accrued=jnp.where(day.date < maturity, day.accrued, 0.0),
        entry=jnp.where(is_open & ~restarts, held.entry, day.date),
        roll=roll,
        maturity=maturity,
        pnl=jnp.where(restarts, 0.0, pnl),
        unhedged_days=jnp.where(is_due, 0.0, unhedged_days),
        next_side=jnp.where((side == 0) | is_held, wanted, 0.0),
        next_shares=jnp.where(resets, -exposure / day.price, shares),
        next_exit=jnp.where(side == 0, 0.0, next_exit),
    )
    unwind_cost = jnp.abs(side) * per_contract + jnp.abs(shares) * per_share
    return position, Record(
        credit, equity, carry, costs, side, shares, margin, upfront, unwind_cost, reason
    )


def _of_age(by_age: jax.Array, age: jax.Array) -> jax.Array:
    """A contract older than any listed has matured."""
    chosen = jnp.zeros_like(age)
    for quarters, values in enumerate(by_age):
        chosen = jnp.where(age == quarters, values, chosen)
    return chosen
