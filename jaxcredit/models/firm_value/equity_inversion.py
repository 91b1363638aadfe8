"""Assets and their volatility from equity and its volatility, for any structural model.

The unknowns are the logarithms of assets over equity and of asset volatility over equity
volatility, so the money unit plays no part. For each trial volatility Newton's method finds the
assets; the secant method moves the volatility. Both keep a bracket, act on each element alone, and
share one evaluation of the model, which is all that has to be compiled.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.numerics.roots import Bracket, as_root, bracketed_step, in_pairs
from jaxcredit.numerics.types import Real, Solution

_REPRICING_TOLERANCE = 1e-8  # relative
_LOG_ASSETS_RANGE = (-5.0, 12.0)  # from equity alone, and from equity plus debt
_LOG_VOL_RANGE = (-8.0, 3.0)  # from the equity's volatility unlevered, and as it is
_FREE_STEPS = 10  # after these, steps must shrink
_MAX_STEPS = 80

Pair = tuple[jax.Array, jax.Array]


class _Problem(NamedTuple):
    start: Any  # its assets are the equity to match
    equity_vol: jax.Array | None  # None keeps the asset volatility of `start`
    discount: Discount

    def firm(self, point: Pair) -> Any:
        vol = self.start.asset_vol if self.equity_vol is None else self.equity_vol
        assets = self.start.assets * jnp.exp(point[0])
        return replace(self.start, assets=assets, asset_vol=vol * jnp.exp(point[1]))

    def errors(self, point: Pair) -> tuple[Pair, jax.Array]:
        """Log errors in equity and its volatility, and the first's slope in log assets."""
        firm = self.firm(point)
        equity, elasticity = firm._equity_and_elasticity(self.discount)
        vol_error = point[1]
        if self.equity_vol is not None:
            vol_error = _log_ratio(firm._levered_vol(elasticity), self.equity_vol)
        return (_log_ratio(equity, self.start.assets), vol_error), elasticity


@jax.jit
def firm_from_equity(start: Any, equity_vol: Real | None, discount: Discount) -> Solution[Any]:
    """The firm like `start` whose equity is worth `start.assets`, with this volatility if given."""
    inputs = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), (start, equity_vol, discount))
    problem = _Problem(*inputs)
    point, error = _solve(jax.lax.stop_gradient(problem))
    in_assets, in_vol = as_root(_stacked_errors, in_pairs, problem, jnp.stack(point))
    firm = problem.firm((in_assets, in_vol))
    tolerance = max(_REPRICING_TOLERANCE, 1e3 * float(jnp.finfo(error.dtype).eps))
    converged = (error <= tolerance) & (start.assets > 0) & (firm.asset_vol >= 0)
    converged &= (start.debt >= 0) & (getattr(start, "horizon", 1.0) > 0)
    if error.shape:
        firm = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, error.shape), firm)
    return Solution(firm, converged)


class _Search(NamedTuple):
    x: jax.Array  # the last point tried
    error: jax.Array  # there
    following: jax.Array
    bracket: Bracket
    last_step: jax.Array
    earlier_step: jax.Array
    steps: jax.Array
    done: jax.Array

    @classmethod
    def begin(cls, guess: jax.Array, lower: Real, upper: Real) -> "_Search":
        zero = jnp.zeros_like(guess)
        width = zero + 2 * (upper - lower)
        bracket = Bracket(zero + lower, zero + upper)
        return cls(guess, zero, guess, bracket, width, width, zero, zero > 0)

    def advance(self, error: jax.Array, move: jax.Array, is_above: jax.Array) -> "_Search":
        """After trying `following`: the proposed `move` if it is safe, else a bisection."""
        x, epsilon = self.following, float(jnp.finfo(error.dtype).eps)
        bracket = self.bracket.narrowed(x, is_below=~is_above, is_above=is_above)
        shrinking = (jnp.abs(move) <= self.earlier_step / 2) | (self.steps < _FREE_STEPS)
        # No step is final: the answer is `x` with its own error, and never `following`. A sign
        # that is only rounding can thus cost steps, but cannot pass a bisection off as the root.
        following = bracketed_step(x + move, bracket, is_safe=(move * error <= 0) & shrinking)
        step, size = jnp.abs(following - x), jnp.abs(error)
        # A small error that has stopped falling is the model's own rounding.
        stalled = (size < epsilon**0.6) & (size > jnp.abs(self.error) / 2) & (self.steps > 0)
        done = ~(size > 100 * epsilon) | stalled | ~(step > epsilon) | (self.steps >= _MAX_STEPS)
        return _Search(x, error, following, bracket, step, self.last_step, self.steps + 1, done)


def _solve(problem: _Problem) -> tuple[Pair, jax.Array]:
    """The root, approached from high volatility, and the larger of its two errors."""
    zero = jnp.zeros(())
    errors = jax.eval_shape(problem.errors, (zero, zero))[0]
    zero = jnp.zeros(jnp.broadcast_shapes(*(error.shape for error in errors)))
    gearing = zero + jnp.log1p(problem.start.debt / problem.start.assets)
    assets_range = _LOG_ASSETS_RANGE[0], gearing + _LOG_ASSETS_RANGE[1]

    def move_vol(state: tuple[_Search, _Search]) -> tuple[_Search, _Search]:
        vol, last_assets = state

        def move_assets(state: tuple[_Search, jax.Array]) -> tuple[_Search, jax.Array]:
            assets, _ = state
            (error, vol_error), slope = problem.errors((assets.following, vol.following))
            # Equity is convex in the assets and its logarithm concave, so of the two Newton steps
            # each is taken on the side from which it cannot overshoot.
            move = jnp.where(error > 0, jnp.log1p(jnp.expm1(-error) / slope), -error / slope)
            return _unless(assets.done, state, (assets.advance(error, move, error > 0), vol_error))

        # After a long move the last assets may leave the equity worthless, and so without a slope.
        guess = jnp.where(vol.last_step < 0.1, last_assets.x, gearing)
        start = _Search.begin(guess, *assets_range)._replace(done=vol.done)
        assets, error = jax.lax.while_loop(_unfinished, move_assets, (start, zero))
        slope = jnp.where(vol.steps == 0, 1.0, (error - vol.error) / (vol.following - vol.x))
        # Near a barrier, equity volatility rises again as asset volatility falls. That branch
        # counts as lying left of the root.
        is_above = (error > 0) & ((slope > 0) | (error < _REPRICING_TOLERANCE))
        return _unless(vol.done, state, (vol.advance(error, -error / slope, is_above), assets))

    start = (
        _Search.begin(zero, _LOG_VOL_RANGE[0] - gearing, _LOG_VOL_RANGE[1]),
        _Search.begin(gearing, *assets_range),
    )
    vol, assets = jax.lax.while_loop(_unfinished, move_vol, start)
    return (assets.x, vol.x), jnp.maximum(jnp.abs(assets.error), jnp.abs(vol.error))


def _stacked_errors(problem: _Problem, point: jax.Array) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(*problem.errors((point[0], point[1]))[0]))


def _unfinished(state: tuple[_Search, Any]) -> jax.Array:
    return ~state[0].done.all()


def _unless(done: jax.Array, old: Any, new: Any) -> Any:
    return jax.tree.map(lambda kept, moved: jnp.where(done, kept, moved), old, new)


def _log_ratio(model: jax.Array, market: Real) -> jax.Array:
    ratio, tiny = model / market, jnp.finfo(model.dtype).tiny ** 0.5
    return jnp.log(jnp.where(ratio < tiny, tiny, ratio))
