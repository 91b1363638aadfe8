"""Means over many paths and their gradients, in chunks so that memory does not grow with paths."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxcredit.numerics.first_order import refuse_derivatives
from jaxcredit.numerics.limits import MAX_PATHS, check_count
from jaxcredit.numerics.types import T

# Takes a key, a number of paths and its inputs. Returns each path's payoff, and a zero whose
# derivative is that of the path's log likelihood. It must close over no array.
Sampler: TypeAlias = Callable[[jax.Array, int, Any], tuple[jax.Array, jax.Array]]

CHUNK_ELEMENTS = 2**15  # paths times names; arrays this small stay in the cache
_MIN_CHUNKS = 32  # the scatter between chunks gives the standard error of a gradient
MIN_PATHS = 2 * _MIN_CHUNKS


class Estimate(NamedTuple, Generic[T]):
    """A Monte Carlo estimate with its standard error.

    Attributes:
        value: The mean over the paths: an array, or a pytree of arrays.
        std_error: The standard error of that mean, with the same shape and unit.
    """

    value: T
    std_error: T


class Chunks(NamedTuple):
    """How paths are split. There are at least as many as were asked for."""

    number: int
    size: int

    @classmethod
    def of(cls, paths: int, width: int) -> "Chunks":
        """For `paths` paths that each hold `width` numbers."""
        check_count("paths", paths, MAX_PATHS, MIN_PATHS)
        number = max(_MIN_CHUNKS, -(-paths // max(CHUNK_ELEMENTS // width, 2)))
        return cls(number, -(-paths // number))


def mean_of_chunks(chunk: Callable[[jax.Array], Any], key: jax.Array, number: int) -> Estimate:
    """The mean of a pytree over `number` keys, with the standard error that its scatter gives."""

    def add(moments: tuple, index: jax.Array) -> tuple[tuple, None]:
        mean, squares = moments
        gap = jax.tree.map(jnp.subtract, chunk(jax.random.fold_in(key, index)), mean)
        mean = jax.tree.map(lambda m, g: m + g / (index + 1.0), mean, gap)
        squares = jax.tree.map(lambda s, g: s + g * g * (index / (index + 1.0)), squares, gap)
        return (mean, squares), None

    chunk = jax.jit(chunk)  # traced once, for its shapes and for the loop
    zeros = jax.tree.map(lambda x: jnp.zeros(x.shape), jax.eval_shape(chunk, key))
    (mean, squares), _ = jax.lax.scan(add, (zeros, zeros), jnp.arange(number))
    return Estimate(mean, jax.tree.map(lambda s: jnp.sqrt(s / (number * (number - 1))), squares))


def simulate_mean(sampler: Sampler, chunks: Chunks, key: jax.Array, inputs: Any) -> Estimate:
    """The mean payoff. Its first derivatives in `inputs` are unbiased, and its second raise."""
    leaves, structure = jax.tree.flatten(inputs)
    leaves = [jnp.asarray(leaf, float) for leaf in leaves]
    return Estimate(*_mean(sampler, chunks, structure, key, leaves))


def simulate_gradient(
    sampler: Sampler, chunks: Chunks, key: jax.Array, inputs_at: Callable[[Any], Any], point: Any
) -> tuple[Estimate, Estimate]:
    """The mean payoff at `inputs_at(point)` and its gradient in `point`, from the same paths."""

    def chunk(key: jax.Array) -> Any:
        def mean_at(point: Any) -> tuple[jax.Array, jax.Array]:
            return _chunk_moments(sampler, chunks.size, key, inputs_at(point))

        return jax.value_and_grad(mean_at, has_aux=True)(point)

    ((mean, variance), gradient), (_, errors) = mean_of_chunks(chunk, key, chunks.number)
    return Estimate(mean, _standard_error(variance, chunks)), Estimate(gradient, errors)


def _chunk_moments(
    sampler: Sampler, size: int, key: jax.Array, inputs: Any
) -> tuple[jax.Array, jax.Array]:
    payoffs, scores = sampler(key, size, inputs)
    fixed = jax.lax.stop_gradient(payoffs)
    # The other paths' mean is independent of a path's score, so it takes out noise and no more.
    surprise = (fixed - fixed.mean()) * size / (size - 1)
    return (payoffs + surprise * scores).mean(), fixed.var(ddof=1)


def _standard_error(variance: jax.Array, chunks: Chunks) -> jax.Array:
    return jnp.sqrt(variance / (chunks.number * chunks.size))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _mean(
    sampler: Sampler, chunks: Chunks, structure: Any, key: jax.Array, leaves: list
) -> tuple[jax.Array, jax.Array]:
    inputs = jax.tree.unflatten(structure, leaves)
    chunk = partial(_chunk_moments, sampler, chunks.size, inputs=inputs)
    mean, variance = mean_of_chunks(chunk, key, chunks.number).value
    return mean, _standard_error(variance, chunks)


@partial(_mean.defjvp, symbolic_zeros=True)
def _mean_jvp(
    sampler: Sampler, chunks: Chunks, structure: Any, primals: tuple, tangents: tuple
) -> tuple[tuple, tuple]:
    # Each chunk is differentiated as it is drawn, so reverse mode keeps no paths and redraws none.
    key, leaves = primals[0], refuse_derivatives(primals[1])
    moving = {k: dx for k, dx in enumerate(tangents[1]) if not isinstance(dx, SymbolicZero)}

    def inputs_at(moved: dict) -> Any:
        return jax.tree.unflatten(structure, [moved.get(k, x) for k, x in enumerate(leaves)])

    point = {k: leaves[k] for k in moving}
    mean, (gradient, _) = simulate_gradient(sampler, chunks, key, inputs_at, point)
    slope = sum((jnp.vdot(gradient[k], dx) for k, dx in moving.items()), jnp.zeros(()))
    return tuple(mean), (slope, jnp.zeros(()))
