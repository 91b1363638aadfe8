"""The hazard curve that reprices a name's CDS quotes."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.contract import CDS, valuation_from_legs
from jaxcredit.instruments.cds.default_leg import Pieces, flat_pieces
from jaxcredit.instruments.cds.legs import Exit, LegGrid, Legs, exit_legs, leg_grid, piece_legs
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.roots import implicit_root, search_root
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real, Solution

# The search runs in asinh(hazard). This end is 5e12 a year: default within microseconds.
_LARGEST = 30.0
# A negative hazard is a failure, but its size tells the user how wrong the quote is.
_MIN_HAZARD = -5.0  # integrated over its segment
_BLOCK = 8  # pieces summed at a time


@jax.jit
def bootstrap_hazard(
    quotes: CDS, discount: Discount, upfronts: Real = 0.0
) -> Solution[HazardCurve]:
    """One hazard per maturity, with no upper cap, so that each contract is worth its upfront.

    The curve is differentiable in the quotes, the recovery and the rates.

    Args:
        quotes: Contracts with increasing maturities. For par spreads, make them the coupons.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        upfronts: The clean fraction of notional that the buyer of each pays; zero for par spreads.

    Returns:
        The curve, and whether it converged. It has not if a quote is out of reach or needs a
        negative hazard, which the curve then shows.

    Example:
        >>> import numpy as np
        >>> import jaxcredit as jc
        >>> spreads = np.array([0.006, 0.009, 0.012])
        >>> quotes = jc.CDS.standard("2026-06-15", ["1Y", "3Y", "5Y"], coupon=spreads)
        >>> curve, converged = jc.bootstrap_hazard(quotes, 0.03)
        >>> np.round(curve.hazards.tolist(), 6).tolist(), bool(converged)
        ([0.0101, 0.017886, 0.028875], True)
    """
    quotes = replace(quotes, final=jax.tree.map(jnp.atleast_1d, quotes.final))
    hazards = search_hazards(*jax.lax.stop_gradient((quotes, discount, upfronts)))
    curve = hazard_curve_at(hazards, quotes, discount, upfronts)
    errors = upfront_errors(curve, quotes, discount, upfronts)
    return Solution(curve, is_sound(hazards, errors).all())


def hazard_curve_at(
    hazards: jax.Array, quotes: CDS, discount: Discount, upfronts: Real, is_floored: bool = False
) -> HazardCurve:
    """The curve of hazards solved earlier, differentiable as if they were solved now.

    If `is_floored`, a hazard of zero stays there while its quote asks for a negative one.
    """
    times, solved = jnp.asarray(quotes.maturity), hazards

    def equations(hazards: jax.Array) -> jax.Array:
        errors = upfront_errors(
            HazardCurve(times=times, hazards=hazards), quotes, discount, upfronts
        )
        if is_floored:
            errors = jnp.where((solved == 0) & (errors > _tolerance(errors)), hazards, errors)
        # Batches pad a curve by repeating its last quote, which carries the last hazard on.
        return jnp.where(times == step_starts(times), hazards - step_starts(hazards), errors)

    return HazardCurve(times=times, hazards=implicit_root(equations, hazards))


def upfront_errors(
    curve: HazardCurve, quotes: CDS, discount: Discount, upfronts: Real
) -> jax.Array:
    """Model less market clean upfront, per unit of notional."""
    return replace(quotes, notional=1.0).valuation(curve, discount).clean_upfront - upfronts


def is_sound(hazards: jax.Array, errors: jax.Array) -> jax.Array:
    """Which quotes are repriced by a hazard that is not negative, both within rounding."""
    return (jnp.abs(errors) < _tolerance(errors)) & (hazards > -_tolerance(errors))


def _tolerance(errors: jax.Array) -> float:
    return jnp.finfo(errors.dtype).eps ** 0.75


class _Segment(NamedTuple):
    """One quote, and the stretch of the grid over which its hazard applies."""

    quote: CDS
    upfront: jax.Array
    start: jax.Array
    first_piece: jax.Array
    end_piece: jax.Array
    exit: Exit


class _Progress(NamedTuple):
    """The curve so far."""

    legs: Legs
    cumulative_hazard: jax.Array
    hazard: jax.Array


def search_hazards(
    quotes: CDS, discount: Discount, upfronts: Real, is_floored: bool = False
) -> jax.Array:
    """The hazards of `bootstrap_hazard`, unchecked and not differentiable.

    If `is_floored`, a quote that needs a negative hazard gets zero, and the later ones go on.
    A hazard changes nothing before its own segment, so each search sums only that segment.
    """
    times = jnp.asarray(quotes.maturity)
    grid = leg_grid(quotes.strip, quotes.final, discount, times[:-1])
    end_pieces = (grid.times[:-1] < times[:, None]).sum(axis=1)
    coupons, recoveries, upfronts = (
        jnp.broadcast_to(value, times.shape)
        for value in (quotes.coupon, quotes.payout_recovery, upfronts)
    )

    def solve_next(progress: _Progress, k: jax.Array) -> tuple[_Progress, jax.Array]:
        final = jax.tree.map(lambda values: values[k], quotes.final)
        segment = _Segment(
            CDS(strip=quotes.strip, final=final, coupon=coupons[k], recovery=recoveries[k]),
            upfronts[k],
            step_starts(times)[k],
            step_starts(end_pieces)[k],
            end_pieces[k],
            jax.tree.map(lambda values: values[..., k], grid.exit),
        )
        progress = _solve_segment(grid, discount, segment, progress, is_floored)
        return progress, progress.hazard

    zero = jnp.zeros(())
    start = _Progress(Legs(zero, zero), zero, zero)
    return jax.lax.scan(solve_next, start, jnp.arange(len(times)))[1]


def _solve_segment(
    grid: LegGrid, discount: Discount, segment: _Segment, before: _Progress, is_floored: bool
) -> _Progress:
    quote, leaving = segment.quote, segment.exit
    length = quote.maturity - segment.start

    def pieces_of(hazard: jax.Array, times: jax.Array, exponents: jax.Array) -> Pieces:
        lengths = times[1:] - times[:-1]
        cumulative = before.cumulative_hazard + hazard * (times[:-1] - segment.start)
        return flat_pieces(
            lengths, cumulative, hazard * lengths, exponents[:-1], exponents[1:] - exponents[:-1]
        )

    def legs_up_to(hazard: jax.Array, end_piece: jax.Array) -> Legs:
        def add_block(state: tuple[jax.Array, Legs]) -> tuple[jax.Array, Legs]:
            first, total = state
            # Points past the end collapse onto it, giving pieces of no length.
            points = jnp.minimum(first + jnp.arange(_BLOCK + 1), end_piece)
            coupon = jnp.where(points[:-1] < end_piece, grid.coupon[points[:-1]], 0.0)
            period_start, rate = jax.tree.map(
                lambda values: values[points[:-1]], (grid.period_start, grid.accrual_rate)
            )
            times = grid.times[points]
            pieces = pieces_of(hazard, times, grid.exponents[points])
            block = piece_legs(pieces, times[:-1], period_start, coupon, rate)
            return first + _BLOCK, jax.tree.map(lambda a, b: a + b.sum(), total, block)

        start = (segment.first_piece, before.legs)
        return jax.lax.while_loop(lambda state: state[0] < end_piece, add_block, start)[1]

    def error_of(legs: Legs) -> jax.Array:
        return valuation_from_legs(quote, legs, discount).clean_upfront - segment.upfront

    def error(scaled: jax.Array) -> jax.Array:
        hazard = jnp.sinh(scaled)
        last = exit_legs(pieces_of(hazard, leaving.times, leaving.exponents), leaving)
        legs = jax.tree.map(lambda a, b: a + b[0], legs_up_to(hazard, leaving.piece), last)
        return jnp.where(length > 0, error_of(legs), 0.0)

    # The credit triangle, corrected for what the earlier segments over- or underpay.
    safe_length = jnp.where(length > 0, length, 1.0)
    survival = jnp.exp(-before.cumulative_hazard)
    weight = survival * discount_factor(discount, segment.start) * safe_length
    shortfall = jnp.where(survival > 1e-6, -error_of(before.legs) / weight, 0.0)
    guess = jnp.maximum((quote.coupon * ACCRUAL_PER_YEAR + shortfall) / (1 - quote.recovery), 0.0)

    scaled = search_root(
        error,
        jnp.arcsinh(guess),
        jnp.arcsinh(_MIN_HAZARD / safe_length),
        _LARGEST,
        # Once survival has vanished, any hazard leaves only rounding: keep the guess.
        negligible=jnp.where(survival > 1e-6, 0.0, 100 * jnp.finfo(guess.dtype).eps),
    )
    scaled = jnp.maximum(scaled, 0.0) if is_floored else scaled
    hazard = jnp.where(length > 0, jnp.sinh(scaled), before.hazard)
    cumulative = before.cumulative_hazard + hazard * length
    return _Progress(legs_up_to(hazard, segment.end_piece), cumulative, hazard)
