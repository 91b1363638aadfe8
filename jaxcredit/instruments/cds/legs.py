"""Protection and premium legs of many CDS maturities on one name.

The legs are integrated once along a grid. Each contract then sums the pieces up to where its final
period leaves the grid and adds one last piece, so a further contract costs almost nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.default_leg import Pieces, integrate_grids
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR, DAY, CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, rate_nodes
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real


class Legs(NamedTuple):
    """Present values per unit of notional."""

    protection: jax.Array  # of one unit paid at default
    annuity: jax.Array  # of a coupon of one per year, accrual on default included


class Exit(NamedTuple):
    """The last piece of each contract, from a point of the grid to its maturity."""

    piece: jax.Array  # index of that point
    times: jax.Array  # start and end, on the first axis
    exponents: jax.Array  # the integrated rate at both
    period_start: jax.Array
    coupon: jax.Array  # the discounted final coupon
    # The strip earns its own coupon a day before a maturity that is a coupon date. The last piece
    # starts there, so that it crosses no node, and takes that discounted coupon back.
    taken_back: jax.Array
    accrual_rate: jax.Array | None = None  # per year; none for the standard's ACT/360


class LegGrid(NamedTuple):
    """All that the legs need besides the model, so that a fit computes it only once."""

    times: jax.Array
    exponents: jax.Array  # the integrated rate at `times`
    period_start: jax.Array  # of each piece's coupon period
    coupon: jax.Array  # the discounted coupon earned by surviving each piece, often zero
    exit: Exit
    accrual_rate: jax.Array | None = None  # of each piece, as for the exit


def leg_grid(strip: CouponStrip, final: FinalPeriod, discount: Discount, cuts: Real) -> LegGrid:
    """Cut time at the coupon dates, the discount curve's nodes and the model's `cuts`."""
    dates = jnp.asarray(strip.dates)
    # A coupon is earned by surviving the day before it is paid.
    earned = dates[1:] - DAY
    begin = jnp.where(strip.has_started, 0.0, dates[:1] - DAY) if strip.is_bespoke else jnp.zeros(1)
    knots = jnp.concatenate([rate_nodes(discount), jnp.asarray(cuts)])
    knots = jnp.where(knots > begin, jnp.minimum(knots, earned[-1]), begin)
    times, period = _merge(jnp.concatenate([begin, earned]), knots)
    exponents = integrated_rate(discount, times)

    coupons = period_accruals(strip) * discount_factor(discount, dates[1:])
    current = jnp.minimum(period[:-1], len(earned) - 1)
    period_start = dates[current]
    coupon = jnp.where(period[1:] > period[:-1], coupons[current], 0.0)

    alive = final.maturity > 0
    maturity, final_start = jnp.where(alive, final.maturity, 0.0), jnp.asarray(final.start)
    # The extra day of a final period belongs to the next period of the strip: stay out of that.
    shared = (times[1:] < maturity[..., None]) & (period_start <= final_start[..., None])
    piece = shared.sum(axis=-1)
    leaving = Exit(
        piece,
        jnp.stack([times[piece], maturity]),
        jnp.stack([exponents[piece], integrated_rate(discount, maturity)]),
        final_start,
        jnp.where(alive, final_accrual(strip, final), 0.0)
        * discount_factor(discount, final.payment),
        jnp.where(shared & (period_start == final_start[..., None]), coupon, 0.0).sum(axis=-1),
    )
    if not strip.is_bespoke:
        return LegGrid(times, exponents, period_start, coupon, leaving)
    rates = strip.accrual_rates
    leaving = leaving._replace(accrual_rate=_of_final_period(rates, strip, final))
    return LegGrid(times, exponents, period_start, coupon, leaving, rates[current])


def period_accruals(strip: CouponStrip) -> jax.Array:
    """The years of coupon that each period of the strip pays."""
    if strip.is_bespoke:
        return jnp.asarray(strip.accruals)
    return ACCRUAL_PER_YEAR * jnp.diff(jnp.asarray(strip.dates))


def final_accrual(strip: CouponStrip, final: FinalPeriod) -> jax.Array:
    """The years of coupon that each contract's last period pays."""
    if strip.is_bespoke:
        return _of_final_period(period_accruals(strip), strip, final)
    return ACCRUAL_PER_YEAR * (jnp.asarray(final.maturity) + DAY - final.start)


def legs_on_grid(grid: LegGrid, model: CreditModel, discount: Discount) -> Legs:
    """The legs of each contract of `grid`."""
    leaving = grid.exit
    pieces, last_pieces = integrate_grids(
        model, discount, (grid.times, grid.exponents), (leaving.times, leaving.exponents)
    )
    along = piece_legs(pieces, grid.times[:-1], grid.period_start, grid.coupon, grid.accrual_rate)
    last = exit_legs(last_pieces, leaving)
    shared = (jnp.arange(len(grid.coupon)) < leaving.piece[..., None]).astype(grid.coupon.dtype)
    return jax.tree.map(lambda pieces, extra: shared @ pieces + extra[0], along, last)


def all_pieces(grid: LegGrid) -> tuple[Exit, jax.Array]:
    """The grid's pieces and then the last ones, and a matrix that sums them into contracts."""
    count, leaving = len(grid.coupon), grid.exit
    times, exponents = (jnp.stack([x[:-1], x[1:]]) for x in (grid.times, grid.exponents))
    terms = grid.period_start, grid.coupon, jnp.zeros(count), grid.accrual_rate
    along = Exit(jnp.arange(count), times, exponents, *terms)
    members = jnp.vstack([along.piece[:, None] < leaving.piece, jnp.eye(len(leaving.piece))])
    return jax.tree.map(lambda *parts: jnp.hstack(parts), along, leaving), members


def piece_legs(
    pieces: Pieces,
    starts: jax.Array,
    period_start: jax.Array,
    coupon: Real,
    accrual_rate: Real | None = None,
) -> Legs:
    """What each piece adds to the legs."""
    # Periods begin at the end of the day before, and the standard model adds half a day more.
    accrued_before = starts - period_start + 1.5 * DAY
    rate = ACCRUAL_PER_YEAR if accrual_rate is None else accrual_rate
    on_default = rate * (accrued_before * pieces.protection + pieces.elapsed)
    return Legs(pieces.protection, on_default + coupon * pieces.survival)


def exit_legs(pieces: Pieces, leaving: Exit) -> Legs:
    """What each contract's last piece adds to the legs."""
    protection, annuity = piece_legs(
        pieces, leaving.times[0], leaving.period_start, leaving.coupon, leaving.accrual_rate
    )
    return Legs(protection, annuity - leaving.taken_back * pieces.survival_before)


def _of_final_period(values: jax.Array, strip: CouponStrip, final: FinalPeriod) -> jax.Array:
    is_final = jnp.asarray(strip.dates)[:-1] == jnp.asarray(final.start)[..., None]
    return jnp.where(is_final, values, 0.0).sum(axis=-1)


def _merge(ordered: jax.Array, knots: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Both in one order, and for each the position of the latest of `ordered`, which wins ties."""
    # Counting is several times faster than `sort`, which calls a function for each comparison.
    index, position = jnp.arange(len(knots)), jnp.arange(len(ordered) + len(knots))
    ahead = (knots[:, None] < knots) | ((knots[:, None] == knots) & (index[:, None] < index))
    rank = _count(ordered[:, None] <= knots) + _count(ahead)
    latest = position - _count(rank[:, None] <= position)
    source = latest.at[rank].set(len(ordered) + index, unique_indices=True)
    return jnp.concatenate([ordered, knots])[source], latest


def _count(mask: jax.Array) -> jax.Array:
    return mask.sum(axis=0, dtype=jnp.int32)
