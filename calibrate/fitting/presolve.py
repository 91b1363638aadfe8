"""Fields that a recipe's `build` searches for, found once so that later programs hold no search."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.panels import Panels
from calibrate.fitting.recipe import Errors, Problem
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts
from calibrate.quotes.base import Build, Builder, Params
from calibrate.runtime.batches import put_rows, run_batch, take_rows
from jaxcredit import Solution
from jaxcredit.numerics.roots import solve_2x2


def unknowns_of(problem: Problem) -> tuple[str, ...]:
    """The fields to search for, which are none of the parameters and inputs."""
    recipe = problem.recipe
    fields = () if recipe.presolve is None else recipe.presolve.fields
    return tuple(name for name in fields if name not in (*recipe.inputs, *problem.plan.names))


def presolve(problem: Problem, curves: np.ndarray) -> Params:
    """The unknowns of `curves`, NaN without a solution, and whatever else their search finds."""
    recipe = problem.recipe
    if recipe.presolve is None:
        return {}
    if recipe.presolve.search is not None:
        return recipe.presolve.search(problem, curves)
    inputs = problem.params(curves), problem.market.rates_of(curves)
    static = problem.builder, unknowns_of(problem)
    return run_batch(_root, *inputs, static=static, cost=recipe.cost)


def on_all_curves(problem: Problem, curves: np.ndarray, found: Params) -> Params:
    """What was `found` for `curves`, with a row for every curve of the market; NaN for others."""
    count = len(problem.market.curves)
    spread = {name: np.full((count, *x.shape[1:]), np.nan) for name, x in found.items()}
    put_rows(spread, curves, found)
    return spread


def panel_mates(problem: Problem, curves: np.ndarray) -> np.ndarray:
    """`curves` and the other dates that share a free parameter with them, in order."""
    is_wanted = np.isin(np.arange(len(problem.market.curves)), curves)
    return np.flatnonzero(Panels(problem, kinds=(), params={}, sizes=()).containing(is_wanted))


def jacobian_at_roots(
    problem: Problem, curves: np.ndarray, mates: np.ndarray, roots: Params
) -> dict[str, MarketShift]:
    """`Method.jacobian` and that of the unknowns, from the `roots` of the `panel_mates`."""
    recipe, free = problem.recipe, tuple(each.name for each in problem.plan.free)
    assert recipe.presolve is not None
    unknowns, errors = unknowns_of(problem), recipe.presolve.errors
    inputs = problem.params(mates) | roots, (rates := problem.market.rates_of(mates))
    static = problem.builder, errors, unknowns, free
    inverse, slopes = run_batch(_root_slopes, *inputs, static=static, cost=recipe.cost)

    # A model sees only forward rates, from whose move this reads the shift of the rates' quotes.
    to_shift = rates.slopes / np.sum(rates.slopes**2, axis=1, keepdims=True)
    in_causes = np.dstack([slopes[..., :-1], slopes[..., -1:] * to_shift[:, None]])
    known = on_all_curves(problem, mates, roots | {"inverse": inverse, "slopes": in_causes})
    near = replace(
        recipe,
        build=_NearRoot(recipe.build, errors, unknowns, free),
        arrays=lambda market, rows: take_rows(known, rows),
    )
    fitted = recipe.method.jacobian(replace(problem, recipe=near), curves)

    def through(slope: np.ndarray, name: str) -> MarketShift:
        return jax.tree.map(lambda part: (slope * part.T).T, fitted[name])

    by_unknown = slopes[np.searchsorted(mates, curves)].transpose(1, 2, 0)
    return fitted | {
        name: add_shifts(MarketShift(rates=in_rates), *map(through, in_free, free))
        for name, (*in_free, in_rates) in zip(unknowns, by_unknown, strict=True)
    }


def _root(builder: Builder, unknowns: tuple[str, ...], params: Params, rates: RateCurve) -> Params:
    model, converged = builder.solve(params, rates.discount())
    return {name: jnp.where(converged, getattr(model, name), jnp.nan) for name in unknowns}


def _root_slopes(
    builder: Builder,
    errors: Errors,
    unknowns: tuple[str, ...],
    free: tuple[str, ...],
    params: Params,
    rates: RateCurve,
) -> tuple[jax.Array, jax.Array]:
    """The inverse Jacobian of the errors, and the unknowns' slopes in `free` and then the rates."""
    names, count = (*unknowns, *free), len(unknowns)

    def errors_at(point: jax.Array) -> jax.Array:
        *values, shift = point
        moved, discount = params | dict(zip(names, values, strict=True)), rates.discount(shift)
        return errors(builder.model(moved, discount), moved, discount)

    jacobian = jax.jacfwd(errors_at)(jnp.array([*(params[name] for name in names), 0.0]))
    square = jacobian[:, :count]
    inverse = 1 / square if count == 1 else solve_2x2(square, np.eye(2))
    return inverse, -(inverse[..., None] * jacobian[:, count:]).sum(axis=1)


@dataclass(frozen=True)
class _NearRoot:
    """A `Recipe.build` at a known root, with a search's first and second derivatives.

    The root's slopes give the first, and one step of Newton's method then gives the second. That
    compiles the errors once, where the implicit rule applied twice has them four times.
    """

    build: Build
    errors: Errors
    unknowns: tuple[str, ...]
    free: tuple[str, ...]

    def __call__(self, params: Params, discount: Any) -> Solution:
        def at(root: jax.Array) -> Params:
            return params | dict(zip(self.unknowns, root, strict=True))

        causes = jnp.hstack([*(params[name] for name in self.free), discount.forward_rates])
        # These are zero, and serve only to carry the root's slopes.
        moves = (params["slopes"] * (causes - jax.lax.stop_gradient(causes))).sum(axis=1)
        root = jnp.array([params[name] for name in self.unknowns]) + moves
        errors = self.errors(self.build(at(root), discount).value, at(root), discount)
        return self.build(at(root - (params["inverse"] * errors).sum(axis=1)), discount)
