"""The sizes that minimise a risk plus the cost of dealing, found by optax's L-BFGS.

Both risks and the cost have corners, at which the best sizes usually lie. So the corners are
rounded, and the rounding shrinks tenfold from one stage to the next.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from calibrate.runtime.kernels import cached_jit
from calibrate.runtime.padding import pad_size

_ROUNDINGS = 10.0 ** -np.arange(1, 8)  # as fractions of the book's risk
_STEPS_AT_ONCE, _MAX_ROUNDS = 50, 40  # of a stage
_MEMORY = 30
_NEGLIGIBLE = 1e-5  # a size whose own risk is under this part of the book's is none
_UNBOUNDED = 1e6  # a size whose own risk is so many times the book's is running away
_SETTLED = 1e-5  # the most that a stage's last steps may gain, as a part of the book's risk
_SIZES = tuple(64 * 2**power for power in range(20))


class Outcomes(NamedTuple):
    """The profit of a book and of one unit of each candidate in some scenarios.

    Attributes:
        book: The book's profit in each scenario.
        scenarios: The scenario of each profit of a candidate that is not zero.
        candidates: Its candidate.
        profits: That profit.
    """

    book: Any
    scenarios: Any
    candidates: Any
    profits: Any

    def hedged(self, sizes: np.ndarray) -> np.ndarray:
        """The profit in each scenario of the book with so many units of each candidate."""
        added = self.profits * sizes[self.candidates]
        return self.book + np.bincount(self.scenarios, added, len(self.book))


class Solution(NamedTuple):
    """The units of each candidate to buy, and whether the search settled or ran away."""

    sizes: np.ndarray
    has_settled: bool
    is_bounded: bool


class _Problem(NamedTuple):
    outcomes: Outcomes
    costs: Any
    weights: Any  # of each scenario in the tail; all zero to minimise the root sum of squares


def minimise(outcomes: Outcomes, costs: np.ndarray, confidence: float | None) -> Solution:
    """Minimise a risk plus `costs @ abs(sizes)`.

    The risk is the expected shortfall of the profits at `confidence`, or without one the root of
    the sum of their squares.
    """
    count, scenarios = len(costs), len(outcomes.book)
    # In these units the book and each candidate have a risk of about one.
    per_scenario = 1.0 if confidence is None else scenarios
    of_book = np.sqrt(np.sum(outcomes.book**2) / per_scenario)
    squares = np.bincount(outcomes.candidates, outcomes.profits**2, count)
    of_unit = np.sqrt(np.where(squares > 0, squares, 1.0) / per_scenario)
    scaled = outcomes._replace(
        book=outcomes.book / of_book, profits=outcomes.profits / of_unit[outcomes.candidates]
    )
    weight = 0.0 if confidence is None else 1 / (scenarios * (1 - confidence))
    problem = jax.tree.map(_padded, _Problem(scaled, costs / of_unit, np.full(scenarios, weight)))

    point, gain = np.zeros(len(problem.costs) + 1), 0.0
    for rounding in _ROUNDINGS:
        state = _start(point)
        value = np.inf
        for _ in range(_MAX_ROUNDS):
            point, state, reached = _advance(point, state, problem, np.float64(rounding))
            gain, value = value - float(reached), float(reached)
            if not np.abs(point).max() < _UNBOUNDED or value < -_UNBOUNDED:
                return Solution(np.zeros(count), has_settled=False, is_bounded=False)
            if gain < 1e-3 * rounding:
                break
    sizes = np.asarray(point)[:count]
    sizes = np.where(np.abs(sizes) < _NEGLIGIBLE, 0.0, sizes) * of_book / of_unit
    return Solution(sizes, has_settled=gain < _SETTLED, is_bounded=True)


def _padded(values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, pad_size(len(values), _SIZES) - len(values)))


def _objective(point: jax.Array, problem: _Problem, rounding: jax.Array) -> jax.Array:
    """The shortfall is that of Rockafellar and Uryasev, whose threshold ends the `point`."""
    sizes, threshold, outcomes = point[:-1], point[-1], problem.outcomes
    pnl = outcomes.book.at[outcomes.scenarios].add(outcomes.profits * sizes[outcomes.candidates])
    excess = rounding * jax.nn.softplus((-pnl - threshold) / rounding)
    shortfall = threshold + problem.weights @ excess
    length = jnp.sqrt(pnl @ pnl + rounding**2)
    cost = problem.costs @ (jnp.sqrt(sizes**2 + rounding**2) - rounding)
    return jnp.where(problem.weights[0] > 0, shortfall, length) + cost


def _optimizer() -> optax.GradientTransformationExtraArgs:
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=40, initial_guess_strategy="one")
    return optax.lbfgs(memory_size=_MEMORY, linesearch=search)


@cached_jit
def _start(point: jax.Array) -> list[jax.Array]:
    """The optimiser's state as plain arrays, of the types that its steps return."""
    return [jnp.asarray(x, x.dtype) for x in jax.tree.leaves(_optimizer().init(point))]


@cached_jit
def _advance(
    point: jax.Array, leaves: list[jax.Array], problem: _Problem, rounding: jax.Array
) -> tuple[jax.Array, list[jax.Array], jax.Array]:
    """Take some steps, but none that fails to gain, and return the value reached."""
    optimizer = _optimizer()

    def objective(point: jax.Array) -> jax.Array:
        return _objective(point, problem, rounding)

    def step(carried: tuple) -> tuple:
        point, state, _, steps = carried
        value, gradient = jax.value_and_grad(objective)(point)
        updates, state = optimizer.update(
            gradient, state, point, value=value, grad=gradient, value_fn=objective
        )
        gains = (reached := optax.tree.get(state, "value")) < value
        point = jnp.where(gains, point + updates, point)
        return point, state, jnp.fmin(reached, value), jnp.where(gains, steps + 1, _STEPS_AT_ONCE)

    state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(optimizer.init, point)), leaves)
    first = point, state, jnp.zeros(()), jnp.zeros((), int)
    point, state, value, _ = jax.lax.while_loop(lambda x: x[3] < _STEPS_AT_ONCE, step, first)
    return point, jax.tree.leaves(state), value
