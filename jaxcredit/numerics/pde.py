"""One solver for every claim on one diffusing state x:

    dV/dt + variance / 2 d2V/dx2 + drift dV/dx - killing V + source = 0,    lower <= V <= upper.

Values have the nodes on their last axis. Leading axes hold claims that are solved together.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.grids import Steps
from jaxcredit.numerics.tridiagonal import Tridiagonal, neighbours, solve_between
from jaxcredit.numerics.types import Real

STAGE = 1 - 0.5**0.5  # the part of a step that each stage of `two_stage_step` solves for

# For each stage: how much of the step lies before it, and how far it extends the stage before.
_STAGES = np.array([[1 - STAGE, 0.0], [0.0, 1 / STAGE - 1]])


class Terms(NamedTuple):
    """The equation during one step. Each term broadcasts against the values.

    Give rates as means over the step, and obstacles as they stand at its start.
    """

    variance: Real  # of dx, per year
    drift: Real  # of dx, per year
    killing: Real = 0.0  # per year: the interest rate plus the rate of default
    source: Real = 0.0  # paid per year, such as the rate of default times what default pays
    lower: Real | None = None
    upper: Real | None = None  # infinite where there is none; `lower` prevails over it
    rounded: bool = False  # leave `lower` gradually, for second derivatives in the terms


def generator(
    nodes: jax.Array, terms: Terms, *, upwind: bool | np.ndarray = True, joins: Sequence[int] = ()
) -> Tridiagonal:
    """The terms in x as a matrix, which is exact on values that are linear in x.

    Differences are central; `upwind` adds just enough variance to keep the weights positive where
    the drift would outweigh it. At each end the values are taken to be linear. Obstacles need a
    positive diagonal, so an outward drift must not cross the end's cell within one step.

    Several grids may lie end to end, with `joins` the indices at which the later ones begin.
    """
    before, after = neighbours(nodes)
    first = np.isin(np.arange(nodes.shape[-1]), [0, *joins])
    last = np.roll(first, -1)
    down, up = jnp.where(first, 1.0, nodes - before), jnp.where(last, 1.0, after - nodes)
    inner = ~(first | last)
    # All that depends on the nodes alone comes first, so that derivatives take few operations.
    span = jnp.where(inner, down + up, 1.0)
    per_below, per_above = ~first / (span * down), ~last / (span * up)
    variance, drift = jnp.where(inner, terms.variance, 0.0), terms.drift
    if np.any(upwind):
        least = drift * (jnp.where(drift > 0, up, -down) * (upwind & inner))
        variance = jnp.where(variance < least, least, variance)
    below, above = (variance - drift * up) * per_below, (variance + drift * down) * per_above
    return Tridiagonal(below, -below - above - terms.killing, above)


def step_back(nodes: jax.Array, values: jax.Array, step: Steps, terms: Terms) -> jax.Array:
    """The values at the start of one `step`, from those at its end."""
    operator = generator(nodes, terms)
    change = (1 - step.implicit) * operator.times(values) + terms.source
    matrix = operator.identity_minus(step.implicit * step.years)
    target = values + step.years * change
    if terms.lower is None and terms.upper is None:
        return matrix.solve(target)
    lower = -jnp.inf if terms.lower is None else terms.lower
    upper = jnp.inf if terms.upper is None else terms.upper
    rounding = step.years * holding_cost(operator, terms) if terms.rounded else None
    return solve_between(matrix, target, lower, upper, jax.lax.stop_gradient(values), rounding)


def two_stage_step(
    solve: Callable[[jax.Array, Real, jax.Array], jax.Array],
    values: jax.Array,
    *,
    unroll: bool = True,
) -> jax.Array:
    """Take one step back in two implicit stages, each of `STAGE` times the step's length.

    The scheme is of second order and, unlike Crank-Nicolson, damps the noise of a kink that
    crosses a node.

    Args:
        solve: `solve(known, elapsed, guess)` takes one fully implicit stage back from the values
            `known`. It arrives where the fraction `elapsed` of the step has passed, and `guess`
            is the latest result.
        values: At the end of the step.
        unroll: False compiles `solve` once for both stages, which pays if it is a long program.

    Returns:
        The values at the start of the step.
    """

    def stage(latest: jax.Array, plan: jax.Array | np.ndarray) -> tuple[jax.Array, None]:
        elapsed, stride = plan
        return solve(values + stride * (latest - values), elapsed, latest), None

    if unroll:
        return stage(solve(values, _STAGES[0, 0], values), _STAGES[1])[0]
    return jax.lax.scan(stage, values, jnp.asarray(_STAGES))[0]


def holding_cost(operator: Tridiagonal, terms: Terms) -> jax.Array:
    """What is lost per year by waiting to take the lower obstacle; negative where waiting pays."""
    return -operator.times(jnp.asarray(terms.lower)) - terms.source


def solve_backward(
    nodes: jax.Array,
    payoff: jax.Array,
    steps: Steps,
    terms: Callable[[Steps], Terms],
    event: Callable[[jax.Array, Steps], jax.Array] = lambda values, _: values,
) -> jax.Array:
    """The values at the start of the first step, of `payoff` at the end of the last.

    Args:
        nodes: increasing values of x.
        terms: the equation during one step.
        event: the values just before one step starts, from those just after. It is called for
            every step; `step.date` says which date, if any, falls there. Coupons, dividends and
            rights that last one day belong here.
    """

    def advance(values: jax.Array, step: Steps) -> tuple[jax.Array, None]:
        return event(step_back(nodes, values, step, terms(step)), step), None

    return jax.lax.scan(advance, payoff, steps, reverse=True)[0]


def solve_forward(
    operators: Tridiagonal, implicit: jax.Array, mass: Real
) -> tuple[jax.Array, jax.Array]:
    """The probability of each node after every step, and its mean during each.

    This is the transpose of `solve_backward` without source or obstacles, so one solve values
    every payoff at every time. All the steps form one linear system, and each derivative solves
    that again for another source, so the loops stay small at any order.

    Args:
        operators: The `generator` times the length of each step, with a first axis for the steps.
            The first step stands for the start, and must have no length.
        implicit: As in `Steps`.
        mass: The probability of each node at the start.
    """
    weight, nothing = implicit[:, None], jnp.zeros(jnp.shape(mass))
    matrices = jax.lax.stop_gradient(operators).identity_minus(weight)

    def before(masses: jax.Array) -> jax.Array:
        return jnp.pad(masses[:-1], ((1, 0), (0, 0)))

    def during(masses: jax.Array) -> jax.Array:
        return weight * masses + (1 - weight) * before(masses)

    def advance(earlier: jax.Array, step: tuple) -> tuple[jax.Array, jax.Array]:
        matrix, implicit, source = step
        later = earlier + (matrix.solve(earlier + implicit * source) - earlier) / implicit
        return later, later

    def retreat(later: jax.Array, step: tuple) -> tuple[jax.Array, jax.Array]:
        matrix, implicit, payment = step
        values = matrix.solve(known := later + payment)
        return known + (values - known) / implicit, values

    def forward(_: Any, sources: jax.Array) -> jax.Array:
        return jax.lax.scan(advance, nothing, (matrices.transposed(), implicit, sources))[1]

    def backward(_: Any, payments: jax.Array) -> jax.Array:
        return jax.lax.scan(retreat, nothing, (matrices, implicit, payments), reverse=True)[1]

    masses = jax.lax.custom_linear_solve(
        lambda masses: masses - before(masses) - operators.transposed_times(during(masses)),
        jnp.pad(jnp.asarray(mass)[None], ((0, len(implicit) - 1), (0, 0))),
        forward,
        backward,
    )
    return masses, during(masses)
