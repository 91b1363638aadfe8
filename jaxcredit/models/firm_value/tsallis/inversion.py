"""Leverage and deviation from the equity and its volatility."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.numerics.roots import Bracket, as_root, bracketed_step, in_pairs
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


class _Equations(NamedTuple):
    equity_share: EquityShare
    cushion: jax.Array
    highest: jax.Array  # the logarithm of the equity's deviation

    def unknowns(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        # In these variables the equations are nearly linear, for safe firms and distressed alike.
        deviation = jnp.exp(x[0])
        return deviation, x[1] * deviation - jnp.log1p(self.cushion)

    def mismatch(self, x: jax.Array) -> jax.Array:
        deviation, k = self.unknowns(x)
        share, slope = self.equity_share(deviation, k)
        value, elasticity = jnp.log(share / self.cushion), 1 - slope / share
        return jnp.stack([value - k, x[0] + jnp.log(elasticity) - self.highest])


def solve_firm(
    equity_share: EquityShare,
    cushion: jax.Array,
    equity_deviation: jax.Array,
    guess: tuple[jax.Array, jax.Array] | None = None,
    for_search: EquityShare | None = None,
) -> Solution[tuple[jax.Array, jax.Array]]:
    """The deviation and ln L at which the equity has this value and deviation.

    Args:
        equity_share: of those two, gives equity over assets and its slope in ln L. It is a
            `jax.tree_util.Partial`, in whose arguments the answer is differentiable.
        cushion: equity over the discounted face.
        guess: of the answer; passed over if it is not finite.
        for_search: the same function, in a form that is quicker to repeat than to differentiate.
    """
    equations = _Equations(equity_share, cushion, jnp.log(equity_deviation))
    quick = equations._replace(equity_share=for_search or equity_share)
    quick, guess = jax.lax.stop_gradient((quick, guess))
    gearing = jnp.log1p(1 / quick.cushion)
    start = jnp.stack([quick.highest - gearing, 0.0])
    if guess is not None:
        deviation, k = guess
        given = jnp.stack([jnp.log(deviation), (k + jnp.log1p(quick.cushion)) / deviation])
        start = jnp.where(jnp.isfinite(given).all(), given, start)
    x, error = _search(quick.highest, gearing, quick.mismatch, start)
    root = as_root(_Equations.mismatch, in_pairs, equations, x)
    return Solution(equations.unknowns(root), error <= _TOLERANCE)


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
