"""Assets and their volatility from equity and its volatility, for any structural model.

The unknowns are the logarithms of assets per unit of equity and of asset volatility, so the money
unit plays no part. For each trial volatility an inner search finds the assets; both searches keep
a bracket. Everything acts on each element alone.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.numerics.roots import find_root, search_root
from jaxcredit.numerics.types import Real, Solution

_REPRICING_TOLERANCE = 1e-8  # relative
_LOG_ASSETS_RANGE = (-5.0, 12.0)  # from equity alone, and from equity plus debt
_LOG_VOL_RANGE = (-8.0, 3.0)  # from the equity's volatility unlevered, and as it is

Pair = tuple[jax.Array, jax.Array]


@jax.jit
def firm_from_equity(
    start: Any, equity: Real, equity_vol: Real | None, discount: Discount
) -> Solution[Any]:
    """`start` with the assets, and unless `equity_vol` is None the volatility, that fit."""
    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), start)
    shape = jnp.broadcast_shapes(
        jax.eval_shape(start.equity_value, discount).shape,
        () if equity_vol is None else jnp.shape(equity_vol),
    )
    gearing = jax.lax.stop_gradient(jnp.broadcast_to(jnp.log1p(start.debt / equity), shape))
    bracket = _LOG_ASSETS_RANGE[0], gearing + _LOG_ASSETS_RANGE[1]

    def firm(log_assets: jax.Array, vol: jax.Array) -> Any:
        return replace(start, assets=equity * jnp.exp(log_assets), asset_vol=vol)

    def value_error(log_assets: jax.Array, vol: jax.Array) -> jax.Array:
        return _log_ratio(firm(log_assets, vol).equity_value(discount), equity)

    if equity_vol is None:
        vol = start.asset_vol
        log_assets = find_root(lambda x: value_error(x, vol), gearing, *bracket)
        error = jnp.abs(value_error(log_assets, vol))
    else:

        def errors(point: Pair) -> Pair:
            value, vol = firm(point[0], equity_vol * jnp.exp(point[1]))._equity_and_vol(discount)
            return _log_ratio(value, equity), _log_ratio(vol, equity_vol)

        def assets_at(log_vol: jax.Array, guess: jax.Array) -> jax.Array:
            vol = equity_vol * jnp.exp(log_vol)
            return search_root(lambda x: value_error(x, vol), guess, *bracket)

        (log_assets, log_vol), error = jax.lax.custom_root(
            errors,
            (gearing, jnp.zeros(shape)),
            lambda f, guess: _search(f, assets_at, guess),
            _solve_linear,
            has_aux=True,
        )
        vol = equity_vol * jnp.exp(log_vol)

    tolerance = max(_REPRICING_TOLERANCE, 1e3 * float(jnp.finfo(error.dtype).eps))
    converged = (error <= tolerance) & (equity > 0) & (vol >= 0) & (start.debt >= 0)
    converged &= getattr(start, "horizon", 1.0) > 0
    solved = firm(log_assets, vol)
    if shape:
        solved = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), solved)
    return Solution(solved, converged)


def _search(
    errors: Callable[[Pair], Pair],
    assets_at: Callable[[jax.Array, jax.Array], jax.Array],
    guess: Pair,
) -> tuple[Pair, jax.Array]:
    """The root with the highest volatility, and the larger of its two errors."""
    goal = 100 * float(jnp.finfo(guess[0].dtype).eps)

    def advance(state: dict[str, jax.Array]) -> dict[str, jax.Array]:
        x = state["next"]
        log_assets = assets_at(x, state["assets"])
        (value_error, error), linear = jax.linearize(errors, (log_assets, x))
        (a, b), (c, d) = _jacobian(linear, x)
        slope = d - c * b / a
        # Near a barrier, equity volatility rises again as asset volatility falls. That branch
        # counts as lying left of the root.
        above = (error > 0) & (slope > 0)
        lower, upper = jnp.where(above, state["lower"], x), jnp.where(above, x, state["upper"])
        newton = x - error / slope
        trusted = (slope > 0) & (newton >= lower) & (newton <= upper)
        trusted &= jnp.abs(newton - x) <= state["earlier_step"] / 2
        moved = jnp.where(trusted, newton, (lower + upper) / 2)
        step = jnp.abs(moved - x)
        new = {
            "assets": log_assets,
            "vol": x,
            "error": jnp.maximum(jnp.abs(error), jnp.abs(value_error)),
            "next": moved,
            "lower": lower,
            "upper": upper,
            "last_step": step,
            "earlier_step": state["last_step"],
            # After a Newton step of half the digits, what is left of the error is rounding.
            "done": ~(step > goal) | (trusted & (state["last_step"] < goal**0.5)),
        }
        return {key: jnp.where(state["done"], state[key], new[key]) for key in state}

    gearing, zero = guess
    lower, upper = _LOG_VOL_RANGE[0] - gearing, zero + _LOG_VOL_RANGE[1]
    start = {"assets": gearing, "vol": zero, "error": zero, "next": zero, "done": zero > 0}
    start |= {"lower": lower, "upper": upper}
    start |= dict.fromkeys(("last_step", "earlier_step"), 2 * (upper - lower))
    end = jax.lax.while_loop(lambda state: ~state["done"].all(), advance, start)
    return (end["assets"], end["vol"]), end["error"]


def _jacobian(linear: Callable[[Pair], Pair], like: jax.Array) -> Pair:
    """The two rows of each element's Jacobian."""
    first = jnp.stack([jnp.ones_like(like), jnp.zeros_like(like)])
    return jax.vmap(linear)((first, 1 - first))


def _solve_linear(linear: Callable[[Pair], Pair], y: Pair) -> Pair:
    (a, b), (c, d) = _jacobian(linear, y[0])
    determinant = a * d - b * c
    return (d * y[0] - b * y[1]) / determinant, (a * y[1] - c * y[0]) / determinant


def _log_ratio(model: jax.Array, market: Real) -> jax.Array:
    ratio, tiny = model / market, jnp.finfo(model.dtype).tiny ** 0.5
    return jnp.log(jnp.where(ratio < tiny, tiny, ratio))
