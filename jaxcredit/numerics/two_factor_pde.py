"""Claims on two diffusing states, x and y, with a lower obstacle.

Values have y on their first axis and x on their last. The directions alternate by the modified
Craig-Sneyd scheme, which is of second order with correlation and damps a rough payoff unaided.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.grids import Steps
from jaxcredit.numerics.pde import Terms, generator, holding_cost
from jaxcredit.numerics.tridiagonal import solve_between

_IMPLICIT = 1 / 3


class TwoFactorTerms(NamedTuple):
    """The equation during one step."""

    x: Terms  # with the killing, the source and the lower obstacle
    y: Terms  # the same at every x, so along y alone
    covariance: jax.Array  # of dx and dy, per year


def solve_backward_in_two(
    x_nodes: jax.Array,
    y_nodes: jax.Array,
    payoff: jax.Array,
    steps: Steps,
    terms: Callable[[Steps], TwoFactorTerms],
    event: Callable[[jax.Array, Steps], jax.Array],
) -> jax.Array:
    """`solve_backward` for two states."""
    x_slope, y_slope = (generator(x, Terms(0.0, 1.0), upwind=False) for x in (x_nodes, y_nodes))
    # Elsewhere upwind differences would blur the rows where x hardly diffuses.
    at_top = np.arange(len(x_nodes)) >= len(x_nodes) - 2

    def advance(state: tuple[jax.Array, jax.Array], step: Steps) -> tuple[tuple, None]:
        # `support` is what the obstacle added per year in the step before. Only the last sweep in
        # x meets the obstacle, and without it the earlier sweeps would be of first order.
        (values, support), now, years = state, terms(step), step.years
        in_x, in_y = (
            generator(x_nodes, now.x, upwind=at_top),
            generator(y_nodes, now.y, upwind=False),
        )
        x_matrix, y_matrix = (m.identity_minus(_IMPLICIT * years) for m in (in_x, in_y))

        def mixed(u: jax.Array) -> jax.Array:
            return now.covariance * x_slope.times(y_slope.times(u.T).T)

        def unmixed(u: jax.Array) -> jax.Array:
            return in_x.times(u) + in_y.times(u.T).T

        def sweeps(u: jax.Array) -> jax.Array:
            # First in x, or y would carry ripples from rows that damp them to rows that do not.
            return y_matrix.solve(x_matrix.solve(u).T).T

        change = years * (mixed(values) + unmixed(values) + now.x.source + support)
        guess = sweeps(change)
        change += years * (mixed(guess) / 2 + (1 / 2 - _IMPLICIT) * unmixed(guess))
        target = x_matrix.times(values + sweeps(change)) - years * support
        lower, rounding = jnp.asarray(now.x.lower), years * holding_cost(in_x, now.x)
        start = jax.lax.stop_gradient(values + guess)
        values = solve_between(x_matrix, target, lower, jnp.inf, start, rounding)
        support = step.mean(target, x_matrix.times(values))
        return (event(values, step), support), None

    return jax.lax.scan(advance, (payoff, jnp.zeros_like(payoff)), steps, reverse=True)[0][0]
