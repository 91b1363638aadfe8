"""Roots, differentiated implicitly and never through their iterations."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching

from jaxcredit.numerics.identity import identity_primitive
from jaxcredit.numerics.linear import invert_small
from jaxcredit.numerics.types import Real

Function = Callable[[jax.Array], jax.Array]

_MAX_STEPS = 100


class Bracket(NamedTuple):
    """An interval that holds a root, for each element.

    Attributes:
        lower: Its left end, in the unit of the unknown.
        upper: Its right end.
    """

    lower: jax.Array
    upper: jax.Array

    def narrowed(self, x: jax.Array, *, is_below: jax.Array, is_above: jax.Array) -> "Bracket":
        """The bracket after learning that `x` lies below the root, above it, or neither."""
        return Bracket(jnp.where(is_below, x, self.lower), jnp.where(is_above, x, self.upper))


def bracketed_step(
    newton: jax.Array,
    bracket: Bracket,
    *,
    is_safe: jax.Array,
    is_final: jax.Array | bool = False,
    otherwise: jax.Array | None = None,
) -> jax.Array:
    """Choose the next point of a root search: Newton's if it can be trusted, else a bisection.

    At the root the sign of the residual is only rounding, which the compiler may work out twice,
    and differently. A search that returns a point which it has not evaluated must therefore say
    which step `is_final`, or it may bisect away from the root while declaring itself done.

    Args:
        newton: The point that Newton's method, or the secant method, proposes.
        bracket: Narrowed by the point just evaluated.
        is_safe: Where the search's own tests, such as shrinking steps, allow `newton`.
        is_final: Where `newton` is taken whatever the bracket and `is_safe` say.
        otherwise: The point to take in place of `newton`; by default the middle of the bracket.

    Returns:
        The point to evaluate next.
    """
    lower, upper = bracket
    trusted = is_final | ((newton >= lower) & (newton <= upper) & is_safe)
    return jnp.where(trusted, newton, (lower + upper) / 2 if otherwise is None else otherwise)


def solve_2x2(matrix: Iterable[Iterable[jax.Array]], vector: Iterable[jax.Array]) -> jax.Array:
    """Solve two linear equations by Cramer's rule, which batches without a call to LAPACK.

    Args:
        matrix: The rows `((a, b), (c, d))`, or an array whose first two axes are those.
        vector: The two right-hand sides. Entries may be arrays, which broadcast.

    Returns:
        The two unknowns, on a new first axis. They are not finite where the matrix is singular.
    """
    ((a, b), (c, d)), (first, second) = matrix, vector
    determinant = a * d - b * c
    return jnp.stack(
        [(d * first - b * second) / determinant, (a * second - c * first) / determinant]
    )


class _Search(NamedTuple):
    x: jax.Array
    bracket: Bracket
    last_step: jax.Array
    earlier_step: jax.Array
    done: jax.Array
    steps: jax.Array


def search_root(
    f: Function, guess: Real, lower: Real, upper: Real, *, negligible: Real = 0.0
) -> jax.Array:
    """Newton's method kept inside a bracket by bisection; not differentiable.

    Args:
        f: Acts on each element alone; negative left of its root and positive right of it. Scale
            its argument so that the root's size is near one.
        guess: Where the search starts.
        lower: The left end of the bracket.
        upper: The right end of the bracket.
        negligible: The search also ends where `|f|` is at most this.

    Returns:
        The root. Without one the search ends on the bracket, so judge the answer by its residual.
    """
    x, low, high = jnp.broadcast_arrays(*(jnp.asarray(v, float) for v in (guess, lower, upper)))
    epsilon = float(jnp.finfo(x.dtype).eps)

    def advance(search: _Search) -> _Search:
        x = search.x
        value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
        bracket = search.bracket.narrowed(x, is_below=value < 0, is_above=value > 0)
        newton = x - value / slope
        shrinking = jnp.abs(newton - x) <= search.earlier_step / 2
        # A Newton step squares the error, so half the digits in the step mean all in the root.
        # Such a step must not hang on the bracket: the sign of `value` is then only rounding,
        # which the compiler may work out differently for `moved` and for `done`.
        final = jnp.abs(newton - x) <= epsilon**0.5 / 8 * (1 + jnp.abs(x))
        following = bracketed_step(newton, bracket, is_safe=shrinking, is_final=final)
        settled = search.done | ~(jnp.abs(value) > negligible)  # NaN settles too
        moved = jnp.where(settled, x, following)
        step = jnp.abs(moved - x)
        done = settled | final | (step <= epsilon * (1 + jnp.abs(x)))
        return _Search(moved, bracket, step, search.last_step, done, search.steps + 1)

    width, done = 2 * (high - low), jnp.zeros(x.shape, bool)
    start = _Search(jnp.clip(x, low, high), Bracket(low, high), width, width, done, jnp.array(0))
    return jax.lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), advance, start).x


def find_root(f: Function, guess: Real, lower: Real, upper: Real) -> jax.Array:
    """`search_root`, differentiable to any order in whatever `f` closes over."""
    guess, lower, upper = jax.lax.stop_gradient((jnp.asarray(guess, float), lower, upper))
    error, terms, shape = _with_explicit_terms(f, guess)
    shape = jnp.broadcast_shapes(shape, jnp.shape(lower), jnp.shape(upper))
    if shape != guess.shape:
        return find_root(f, jnp.broadcast_to(guess, shape), lower, upper)
    root = search_root(partial(error, jax.lax.stop_gradient(terms)), guess, lower, upper)
    return as_root(error, _each_alone, terms, root)


def implicit_root(f: Function, root: jax.Array, solve: Callable | None = None) -> jax.Array:
    """A known root of the system `f`, given the derivatives that `f = 0` implies.

    Without a `solve` as for `as_root`, the Jacobian of `f` must be triangular, as in a bootstrap,
    or positive definite.
    """
    root = jax.lax.stop_gradient(root)
    errors, terms, _ = _with_explicit_terms(f, root)
    return as_root(errors, solve or _all_together, terms, root)


def _with_explicit_terms(f: Function, x: jax.Array) -> tuple[Callable, list, tuple[int, ...]]:
    """`f` with the arrays that it closes over as a first argument, those arrays, and its shape."""
    traced = jax.make_jaxpr(f)(x)
    jaxpr = traced.jaxpr

    def errors(terms: list, x: jax.Array) -> jax.Array:
        return jax.core.eval_jaxpr(jaxpr, terms, x)[0]

    return errors, traced.consts, traced.out_avals[0].shape


def _all_together(f: Function, x: jax.Array, moves: jax.Array) -> jax.Array:
    jacobian = jax.jacfwd(f)(x)
    # An unknown that nothing depends on any more gets no derivative instead of a NaN.
    idle = jnp.abs(jnp.diag(jacobian)) < jnp.finfo(x.dtype).tiny ** 0.25
    inverse = invert_small(jacobian + jnp.diag(jnp.where(idle, 1.0, 0.0)))
    return (inverse * moves).sum(axis=1)


def _each_alone(f: Function, x: jax.Array, moves: jax.Array) -> jax.Array:
    return moves / jax.jvp(f, (x,), (jnp.ones_like(x),))[1]


def in_pairs(f: Function, x: jax.Array, moves: jax.Array) -> jax.Array:
    """For `as_root`, where the first axis holds two unknowns and the others are firms."""
    units = np.broadcast_to(np.expand_dims(np.eye(2), tuple(range(2, x.ndim + 1))), (2, *x.shape))
    slopes = jax.vmap(lambda unit: jax.jvp(f, (x,), (unit,))[1], out_axes=1)
    return solve_2x2(slopes(jnp.asarray(units, x.dtype)), moves)


def as_root(errors: Callable, solve: Callable, terms: Any, root: jax.Array) -> jax.Array:
    """A root that is known, with the derivatives in `terms` that keep its errors at zero.

    Unlike `jax.lax.custom_root`, it traces nothing until a derivative is taken, and then only in
    those of `terms` that move.

    Args:
        errors: A function of `terms` and the unknowns, which closes over no traced array.
        solve: From the errors as a function of the unknowns alone, the root and some moves of the
            errors, it gives the moves of the unknowns that would cause them.
        terms: Any pytree.
        root: As a search found it, with no derivatives of its own.
    """
    leaves, structure = jax.tree.flatten(terms)

    def move(root: jax.Array, leaves: tuple, changes: dict[int, jax.Array]) -> jax.Array:
        def terms_with(moved: dict[int, jax.Array]) -> Any:
            return jax.tree.unflatten(structure, [moved.get(k, x) for k, x in enumerate(leaves)])

        moving = {k: leaves[k] for k in changes}
        moves = jax.jvp(lambda moved: errors(terms_with(moved), root), (moving,), (changes,))[1]
        return -solve(partial(errors, terms_with({})), root, moves)

    return _ROOT.bind(root, *leaves, move=move)


def _root_jvp(primals: tuple, tangents: tuple, *, move: Callable) -> tuple[jax.Array, jax.Array]:
    root = _ROOT.bind(*primals, move=move)
    changes = {k: x for k, x in enumerate(tangents[1:]) if not isinstance(x, ad.Zero)}
    return root, move(root, tuple(primals[1:]), changes)


def _root_vmap(arrays: tuple, axes: tuple, *, move: Callable) -> tuple[jax.Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    roots, of_leaves = batching.bdim_at_front(arrays[0], axes[0], size), tuple(axes[1:])

    def move_each(roots: jax.Array, leaves: tuple, changes: dict[int, jax.Array]) -> jax.Array:
        of_changes = {k: of_leaves[k] for k in changes}
        return jax.vmap(move, (0, of_leaves, of_changes))(roots, leaves, changes)

    return _ROOT.bind(roots, *arrays[1:], move=move_each), 0


_ROOT = identity_primitive("root", _root_jvp, _root_vmap)
