"""Leverage and deviation from the equity and its volatility."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.numerics.roots import Bracket, bracketed_step, solve_2x2
from jaxcredit.numerics.types import Solution

EquityShare: TypeAlias = Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]

_TOLERANCE = 1e-6  # relative; one more step of Newton's method then leaves its square
_FREE_STEPS = 10  # after these, the search is slow and sure
_MAX_STEPS = 120


class _Search(NamedTuple):
    x: jax.Array
    bracket: jax.Array  # of x[0]
    error: jax.Array  # before the step to `x`
    steps: jax.Array


def solve_firm(
    equity_share: EquityShare,
    cushion: jax.Array,
    equity_deviation: jax.Array,
    guess: tuple[jax.Array, jax.Array] | None = None,
    for_search: EquityShare | None = None,
) -> Solution[tuple[jax.Array, jax.Array]]:
    """The deviation and ln L at which the equity has this value and deviation.

    Args:
        equity_share: of those two, gives equity over assets and its slope in ln L.
        cushion: equity over the discounted face.
        guess: of the answer; passed over if it is not finite.
        for_search: the same function, in a form that is quicker to repeat than to differentiate.
    """
    riskless, gearing = -jnp.log1p(cushion), jnp.log1p(1 / cushion)

    def unknowns(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        # In these variables the equations are nearly linear, for safe firms and distressed alike.
        return jnp.exp(x[0]), riskless + x[1] * jnp.exp(x[0])

    def mismatch(function: EquityShare, x: jax.Array) -> jax.Array:
        deviation, k = unknowns(x)
        share, slope = function(deviation, k)
        elasticity = 1 - slope / share
        return jnp.stack([jnp.log(share / cushion) - k, x[0] + jnp.log(elasticity) - highest])

    highest = jnp.log(equity_deviation)
    start = jnp.stack([highest - gearing, 0.0])
    if guess is not None:
        deviation, k = jax.lax.stop_gradient(guess)
        given = jnp.stack([jnp.log(deviation), (k - riskless) / deviation])
        start = jnp.where(jnp.isfinite(given).all(), given, start)
    start, bracket = jax.lax.stop_gradient((start, (highest, gearing)))

    def search(_: object, start: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _search(*bracket, partial(mismatch, for_search or equity_share), start)

    equations = partial(mismatch, equity_share)
    x, error = jax.lax.custom_root(equations, start, search, _solve_linear, has_aux=True)
    return Solution(unknowns(x), error <= _TOLERANCE)


def _search(
    highest: jax.Array, gearing: jax.Array, f: Callable[[jax.Array], jax.Array], start: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Newton's method, with the deviation kept in a bracket by bisection.

    The equity's elasticity lies between one and exp(gearing), which gives the bracket. It is
    needed because, with fat tails, the second equation is not monotone for a distressed firm. Steps
    that move both unknowns at once can then cycle or close the bracket wrongly, so a search that
    lingers opens it again and solves the first equation before each move of the deviation.
    """
    widest = jnp.stack([highest - gearing - 0.1, highest + 0.1])

    def advance(search: _Search) -> _Search:
        jacobian, (value, vol) = jax.jacfwd(lambda x: (f(x),) * 2, has_aux=True)(search.x)
        (a, b), (c, d) = jacobian
        x, z = search.x
        # The second equation, and its slope, where the first would hold.
        miss, slope = vol - d * value / b, c - d * a / b
        is_free = search.steps < _FREE_STEPS
        is_sure = value**2 < jnp.where(is_free, 1e-2, 1e-4) * jnp.minimum(jnp.abs(miss), 1.0)
        bracket = Bracket(*jnp.where(search.steps == _FREE_STEPS, widest, search.bracket))
        bracket = bracket.narrowed(x, is_below=is_sure & (miss < 0), is_above=is_sure & (miss > 0))
        lower, upper = bracket
        newton, error = x - miss / slope, jnp.hypot(jnp.hypot(value, vol), miss / slope)
        bold, careful = jnp.abs(value) < 0.2, jnp.abs(newton - x) < (upper - lower) / 2
        target = bracketed_step(
            newton,
            bracket,
            is_safe=jnp.where(is_free, is_sure | bold, is_sure & careful),
            # With a margin, because the compiler may work out `error` twice, and differently.
            is_final=error <= 2 * _TOLERANCE,
            otherwise=jnp.where(is_sure, (lower + upper) / 2, x),
        )
        step, reach = jnp.clip(target - x, -1.0, 1.0), 1 + jnp.abs(z) / 2
        z -= jnp.clip((value + a * step) / b, -reach, reach)
        moved = jnp.stack([x + step, jnp.clip(z, 0.0, gearing * jnp.exp(-x - step))])
        return _Search(moved, jnp.stack(bracket), error, search.steps + 1)

    first = _Search(start, widest, jnp.array(jnp.inf), jnp.array(0))
    last = jax.lax.while_loop(
        lambda search: (search.error > _TOLERANCE) & (search.steps < _MAX_STEPS), advance, first
    )
    return last.x, last.error


def _solve_linear(linear: Callable[[jax.Array], jax.Array], y: jax.Array) -> jax.Array:
    return solve_2x2(jax.vmap(linear, out_axes=1)(jnp.eye(2)), y)
