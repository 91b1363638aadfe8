"""Options on the equity, which at their expiry depends on both the assets and the noise.

The PDE is solved backwards from the horizon for the equity at the expiry, and forwards from today
for the probability of each node then. The noise runs on through the expiry, so the equity is a
martingale and calls and puts keep their parity.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis.pde import Cells, Motion, log_nodes
from jaxcredit.models.firm_value.tsallis.scaled import Shape
from jaxcredit.numerics.pde import STAGE
from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.tridiagonal import Tridiagonal, neighbours
from jaxcredit.numerics.types import Real

_CELLS: Cells = (80, 24, 12)  # of the coarser grid; each leg has that many steps
_SOONEST = 1e-8  # of the horizon
_BLUR = 0.6  # cells over which a kink is spread, so that gamma is smooth


def equity_put(shape: Shape, leverage: Real, equity: Real, strike: Real, expiry: Real) -> jax.Array:
    """The value of a put on the equity, in the units of `scaled`.

    Args:
        shape: Of the firm.
        leverage: The discounted face.
        equity: Its value today. The grid's equity is scaled to it, which takes out most error.
        strike: Discounted.
        expiry: From zero to one.
    """
    expiry = jnp.where(expiry < _SOONEST, _SOONEST, expiry)
    coarse, fine = (
        _on_grid(shape, leverage, equity, strike, expiry, *(k * n for n in _CELLS)) for k in (1, 2)
    )
    return fine + (fine - coarse) / 3


def _on_grid(
    shape: Shape,
    leverage: Real,
    equity: Real,
    strike: Real,
    expiry: jax.Array,
    x_cells: int,
    w_cells: int,
    steps: int,
) -> jax.Array:
    until_expiry = shape._replace(deviation=shape.deviation * expiry ** (1 / (3 - shape.q)))
    log_x = log_nodes(until_expiry, x_cells)
    x = jnp.exp(log_x).at[0].set(0.0)
    motion = Motion.on(shape, log_x, jnp.diff(jnp.expm1(log_x).at[0].set(-1.0)), w_cells)

    fractions, root = np.linspace(0, 1, steps + 1), jnp.cbrt(expiry)
    edges = jnp.stack([root * fractions, 1 + (root - 1) * fractions]) ** 3
    debt = jnp.broadcast_to(leverage - _shortfall(x, leverage), motion.start.T.shape)
    legs = jnp.stack([motion.start.T, debt]), edges, np.array([True, False])
    mass, debt = jax.lax.map(lambda leg: _evolve(motion, *leg), legs)

    today = (mass * (x - debt)).sum()
    is_resolved = today > 1e-12
    scale = equity / jnp.where(is_resolved, today, 1.0)
    return (mass * _shortfall(jnp.where(is_resolved, scale * (x - debt), equity), strike)).sum()


def _evolve(motion: Motion, start: jax.Array, edges: jax.Array, is_forward: jax.Array) -> jax.Array:
    """Masses forwards or values backwards over the steps between `edges`, with X on the last axis.

    The scheme is that of `pde`, whose splitting reads the same in either direction.
    """

    def matrix(down: jax.Array, up: jax.Array) -> Tridiagonal:
        rates = Tridiagonal(down.T, -(down + up).T, up.T)
        return jax.tree.map(lambda *x: jnp.where(is_forward, *x), rates.transposed(), rates)

    def advance(values: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        down, up, theta = motion.in_w(*step[:2])
        moved = matrix(theta * down, theta * up).identity_minus(1.0).solve(values.T)
        moved += matrix((1 - theta) * down, (1 - theta) * up).times(moved)
        stage = matrix(*motion.in_x(*step[2:])).identity_minus(1.0)
        first = stage.solve(moved.T)
        second = stage.solve(first)
        return second + (1 / STAGE - 2) * (second - first), None

    middles = jnp.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    sign = jnp.where(is_forward, 1.0, -1.0)
    lengths = sign * jnp.diff(middles), sign * jnp.append(jnp.diff(edges), 0.0)
    schedule = [(middles[1:] + middles[:-1]) / 2, lengths[0], middles[1:], lengths[1]]
    return jax.lax.scan(jax.checkpoint(advance), start, jnp.stack(schedule, axis=1))[0]


def _shortfall(values: jax.Array, level: Real) -> jax.Array:
    """max(level - values, 0), under a normal blur as wide as a part of each cell."""
    before, after = neighbours(values)
    cells, most = (_BLUR * (after - before) / 2) ** 2 + 1e-24, (level / 4) ** 2 + 1e-24
    width = jnp.sqrt(cells * most / (cells + most))
    scores = (level - values) / width
    return width * (scores * normal_cdf(scores) + normal_pdf(scores))
