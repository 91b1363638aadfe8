"""One solver for every claim on one diffusing state x:

    dV/dt + variance / 2 d2V/dx2 + drift dV/dx - killing V + source = 0,    lower <= V <= upper.

Values have the nodes on their last axis. Leading axes hold claims that are solved together.
"""

from collections.abc import Callable
from typing import NamedTuple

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


def generator(nodes: jax.Array, terms: Terms, *, upwind: bool | np.ndarray = True) -> Tridiagonal:
    """The terms in x as a matrix, which is exact on values that are linear in x.

    Differences are central; `upwind` adds just enough variance to keep the weights positive where
    the drift would outweigh it. At each end the values are taken to be linear. Obstacles need a
    positive diagonal, so an outward drift must not cross the end's cell within one step.
    """
    before, after = neighbours(nodes)
    rank = np.arange(nodes.shape[-1])
    first, last = rank == 0, rank == rank[-1]
    down, up = jnp.where(first, 1.0, nodes - before), jnp.where(last, 1.0, after - nodes)
    drift = jnp.asarray(terms.drift)
    least = jnp.where(drift > 0, drift * up, -drift * down) * upwind
    variance = jnp.where(terms.variance < least, least, terms.variance)
    below = jnp.where(last, -drift, (variance - drift * up) / (down + up)) / down
    above = jnp.where(first, drift, (variance + drift * down) / (down + up)) / up
    below, above = jnp.where(first, 0.0, below), jnp.where(last, 0.0, above)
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
    nodes: jax.Array, mass: jax.Array, steps: Steps, terms: Callable[[Steps], Terms]
) -> tuple[jax.Array, jax.Array]:
    """The probability of each node, and that killed so far, at the start and after every step.

    This is the transpose of `solve_backward` without source or obstacles, so one solve values
    every payoff at every time. What is killed is summed as it goes, and keeps its digits if tiny.
    """

    def advance(before: jax.Array, step: Steps) -> tuple[jax.Array, tuple]:
        now = terms(step)
        matrix = generator(nodes, now).transposed().identity_minus(step.implicit * step.years)
        within = matrix.solve(before)
        after = before + (within - before) / step.implicit
        return after, (after, step.years * (now.killing * within).sum(axis=-1))

    masses, killed = jax.lax.scan(advance, mass, steps)[1]
    killed = jnp.concatenate([jnp.zeros_like(killed[:1]), killed.cumsum(axis=0)])
    return jnp.concatenate([mass[None], masses]), killed
