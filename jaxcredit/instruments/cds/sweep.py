"""Hazard curves and standard CDS for many names at once, on a table of pieces that they share.

A segment runs from a node of a hazard curve to a contract's maturity, so its hazard is flat. Coupon
dates and the nodes of the discount curve cut it into pieces, which no name's quotes change. One
sweep over those pieces serves the bootstrap, its derivatives and the trades. `bootstrap_hazard`
and `CDS` give the same figures for one name.

Names or trades lie on every last axis. The fields of a `Piece`, an `Ending` and a `Quote` travel
stacked in one array, as each further array costs time to pass and to compile.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR

TOLERANCE = np.finfo(float).eps ** 0.75  # of an upfront, as in `bootstrap_hazard`

_EPSILON = np.finfo(float).eps
_LARGEST_HAZARD = 5e12  # a year: default within microseconds
_VANISHED = 1e-6  # a survival below which rounding may hide the effect of a hazard
_SERIES_RADIUS = 0.5
_SERIES = [2 / math.factorial(k + 3) for k in range(13)]


class Piece(NamedTuple):
    """A stretch of time with one forward rate, within one coupon period. Coupons are in years.

    A slope is the derivative in all the quotes of the discount curve together.
    """

    length: Any
    accrued: Any  # what a default at its start would pay
    interest: Any  # the rate, integrated over it
    interest_slope: Any
    coupon: Any  # earned by surviving to its start, and valued there
    coupon_slope: Any


class Ending(NamedTuple):
    """How a segment ends. If that is on a coupon date, later contracts roll a day before it."""

    final_coupon: Any  # valued at the maturity
    final_coupon_slope: Any
    rolled_coupon: Any  # what later contracts have earned at the start of the last piece
    rolled_coupon_slope: Any
    rolled_accrued: Any  # and by how much less they have accrued there


class Quote(NamedTuple):
    """The equation of one hazard: `loss * protection - coupon * (annuity - rebate) = paid`."""

    loss: Any
    coupon: Any
    rebate: Any  # today's value of the years of coupon that have accrued
    paid: Any  # and of the clean upfront
    start: Any  # of its segment, in years; one that starts today begins a new curve
    length: Any  # zero for padding
    floor: Any  # the lowest hazard to try


class Sums(NamedTuple):
    """The values of a segment at its start, for a name that is alive then."""

    protection: Any  # of one unit paid at default
    annuity: Any  # of the contract that ends with it
    strip_annuity: Any  # of any later one
    survival: Any  # discounted


class _Node(NamedTuple):
    """The curve up to a node, valued today."""

    protection: Any
    strip_annuity: Any
    survival: Any
    risky_annuity: Any  # of the contract that ends there


def solve_hazards(
    pieces: jax.Array, spans: jax.Array, endings: jax.Array, quotes: jax.Array, steps: jax.Array
) -> jax.Array:
    """Search for each hazard in turn, by a fixed number of Newton steps.

    An upfront rises with the hazard and is concave in it, so the steps need no bracket.

    Args:
        pieces: The table, as (fields, pieces).
        spans: As for `sums_and_slopes`, with a first axis for each curve's quotes.
        endings: Likewise.
        quotes: As (quotes, fields, names).
        steps: How often each quote is valued. The last time only checks the step before.

    Returns:
        As (quotes, 4, names): the hazard; where a further step would take it, which is nowhere
        once the search has settled; and the contract's protection and risky annuity.
    """
    return solve_in_turn(partial(_sweep, pieces), (spans, endings), quotes, steps)


def solve_in_turn(
    sums_at: Callable[..., Sums], segments: tuple, quotes: jax.Array, steps: jax.Array
) -> jax.Array:
    """As `solve_hazards`. `sums_at` takes one quote's part of `segments`, and then its hazards."""

    def solve(carried: jax.Array, line: tuple) -> tuple[jax.Array, jax.Array]:
        segment, fields = line
        before = jnp.where(Quote(*fields).start == 0, today[:, None], carried)

        def error_at(hazard: jax.Array) -> tuple[jax.Array, _Node]:
            quote, node, sums = Quote(*fields), _Node(*before), sums_at(*segment, hazard)
            after = _Node(
                node.protection + node.survival * sums.protection,
                node.strip_annuity + node.survival * sums.strip_annuity,
                node.survival * sums.survival,
                node.strip_annuity + node.survival * sums.annuity - quote.rebate,
            )
            return _error(quote, after), after

        def newton(_: int, search: tuple) -> tuple[jax.Array, jax.Array, _Node]:
            quote, hazard = Quote(*fields), search[0]
            error, slope, after = jax.jvp(error_at, (hazard,), (jnp.ones(names),), has_aux=True)
            # Where survival has vanished there is no slope, and the step goes to a bound.
            step = error / jnp.maximum(slope, 1e-200)
            moved = jnp.clip(hazard - step, quote.floor, _LARGEST_HAZARD)
            is_off = jnp.abs(error) > _rounding(quote, _Node(*before), after)
            return jnp.where(is_off & (quote.length > 0), moved, hazard), hazard, after

        guess = _guess(Quote(*fields), _Node(*before))
        start = guess, guess, _Node(*[guess] * 4)
        following, hazard, after = jax.lax.fori_loop(0, steps, newton, start)
        found = hazard, following, after.protection, after.risky_annuity
        return jnp.stack(after), jnp.stack(found)

    names = quotes.shape[-1]
    today = np.array(_Node(protection=0.0, strip_annuity=0.0, survival=1.0, risky_annuity=0.0))
    return jax.lax.scan(solve, jnp.zeros((4, names)), (segments, quotes))[1]


def sums_and_slopes(
    pieces: jax.Array, span: jax.Array, ending: jax.Array, hazard: jax.Array
) -> jax.Array:
    """Sweep segments whose hazards are known.

    Args:
        pieces: The table, as (fields, pieces).
        span: The places in it of the blank piece before each segment's first, and of its last.
        ending: As (fields, segments).
        hazard: Of each segment.

    Returns:
        The fields of `Sums`, each with its value and its derivatives in the hazard and the rates,
        as (fields, 3, segments).
    """

    def swept(shifts: jax.Array) -> jax.Array:
        return jnp.stack(_sweep(pieces, span, ending, hazard + shifts[0], shifts[1]))

    def along(direction: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(swept, (jnp.zeros(2),), (direction,))

    sums, slopes = jax.vmap(along, out_axes=(None, 1))(jnp.eye(2))
    return jnp.concatenate([sums[:, None], slopes], axis=1)


def sums_alone(
    pieces: jax.Array, span: jax.Array, ending: jax.Array, hazard: jax.Array
) -> jax.Array:
    """As `sums_and_slopes` without the derivatives, as (fields, 1, segments)."""
    return jnp.stack(_sweep(pieces, span, ending, hazard))[:, None]


def _sweep(
    pieces: jax.Array, span: jax.Array, ending: jax.Array, hazard: jax.Array, shift: Any = None
) -> Sums:
    """Add up each segment's pieces, with the rates raised by `shift` to first order."""

    def shifted(value: jax.Array, slope: jax.Array) -> jax.Array:
        return value if shift is None else value + shift * slope

    def add_piece(offset: jax.Array, sums: jax.Array) -> jax.Array:
        protection, annuity, _, survival = sums
        # All the segments end together. A short one waits on its blank piece.
        index = jnp.maximum(span[1] + offset, span[0])
        piece = Piece(*(jnp.take(field, index, mode="clip") for field in pieces))
        within = hazard * piece.length
        decay, mean, moment = _decay_moments(within + shifted(piece.interest, piece.interest_slope))
        default = within * mean
        on_default = piece.accrued * default + ACCRUAL_PER_YEAR * piece.length * within * moment
        end = Ending(*ending)
        rolled = shifted(end.rolled_coupon, end.rolled_coupon_slope) - end.rolled_accrued * default
        protection += survival * default
        annuity += survival * (on_default + shifted(piece.coupon, piece.coupon_slope))
        # In one array, as the compiler does not vectorise the update of a sum in its own place.
        return jnp.stack([protection, annuity, survival * rolled, survival * decay])

    start, end = jnp.zeros((4, len(hazard))) + np.eye(4)[3, :, None], Ending(*ending)
    first = (span[0] - span[1]).min() + 1
    protection, annuity, rolled, survival = jax.lax.fori_loop(first, 1, add_piece, start)
    final_coupon = survival * shifted(end.final_coupon, end.final_coupon_slope)
    return Sums(protection, annuity + final_coupon, annuity + rolled, survival)


@jax.custom_jvp
def _decay_moments(x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`exp(-x)`, and the integrals of `exp(-x * u)` and `u * exp(-x * u)` over [0, 1]."""
    return _moments_from_the_second(x)[:3]


@_decay_moments.defjvp
def _decay_moments_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    decay, mean, first, second = _moments_from_the_second(*primals)
    return (decay, mean, first), tuple(-slope * tangents[0] for slope in (decay, first, second))


def _moments_from_the_second(x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """One exponential and one division give all three, where `decay_moment` needs a series each."""
    decay, is_small, series = jnp.exp(-x), jnp.abs(x) < _SERIES_RADIUS, jnp.zeros_like(x)
    for term in reversed(_SERIES):
        series = series * x + term
    # Dividing last makes the compiler keep this in memory, and not repeat it for each sum.
    by_parts = 2 - decay * (2 + x * (2 + x))
    second = jnp.where(is_small, series * decay, by_parts) / jnp.where(is_small, 1.0, x**3)
    first = (x * second + decay) / 2
    return decay, x * first + decay, first, second


def _error(quote: Quote, node: _Node) -> jax.Array:
    return quote.loss * node.protection - quote.coupon * node.risky_annuity - quote.paid


def _guess(quote: Quote, before: _Node) -> jax.Array:
    """The credit triangle, corrected for what the earlier segments over- or underpay."""
    can_make_up = (before.survival > _VANISHED) & (quote.length > 0)
    extra = jnp.where(can_make_up, -_error(quote, before) / (before.survival * quote.length), 0.0)
    return jnp.maximum((quote.coupon * ACCRUAL_PER_YEAR + extra) / quote.loss, 0.0)


def _rounding(quote: Quote, before: _Node, after: _Node) -> jax.Array:
    """The error that no step can be trusted to mend."""
    size = jnp.abs(after.protection) + quote.coupon * (after.risky_annuity + quote.rebate)
    least = jnp.where(before.survival > _VANISHED, 0.0, 100 * _EPSILON)
    return jnp.clip(32 * _EPSILON * size, least, TOLERANCE / 2)
