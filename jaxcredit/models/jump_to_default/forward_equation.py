"""Every European option and default probability of a diffusion, from one forward solve.

The state is the share price over its forward and over exp(gain), where `gain` is roughly the
intensity integrated along the path of a share that survives. The grid then follows the share
however distressed it is, and where the intensity depends on time alone, default is exact.

The grids do not depend on what is asked, so an option has the same value alone and in a chain.
They are solved at two sizes, with Richardson's extrapolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.base import kinks_of
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.grids import Steps, lagrange_weights, stencil
from jaxcredit.numerics.pde import Terms, solve_forward
from jaxcredit.numerics.types import Real

Gain = Callable[[jax.Array], jax.Array]

_CELLS, _WIDTH, _REACH = 200, 0.02, 12.0  # in the logarithm of the state
_FINE = np.exp(_WIDTH * np.sinh(np.arcsinh(_REACH / _WIDTH) * np.linspace(-1, 1, _CELLS + 1)))
_FINE[[0, _CELLS // 2]] = 0.0, 1.0
# Idle nodes above the coarse grid give it the shape of the fine one, so both share one loop.
_NODES = np.stack([_FINE, np.append(_FINE[::2], _FINE[-1] * (2 + np.arange(_CELLS // 2)))])

# Time is cut into panels, each of four fine or two coarse steps that are even in its square root.
_ROOT_EDGES = 0.045 * np.sinh(0.23 * np.arange(26))
_FRACTIONS = np.array([[0.0, 0.25, 0.5, 0.75], [0.0, 0.0, 0.5, 0.5]])
_MAX_INTENSITY = 1e6


class Law(NamedTuple):
    """The solution on the fine grid, and Richardson's correction to it on the coarse."""

    root_edges: jax.Array  # square roots of the times between panels
    options: tuple[jax.Array, jax.Array]  # out of the money on the state, by time and strike
    killed: tuple[jax.Array, jax.Array]  # beyond what the gain accounts for, by time


def default_probability(
    model: JumpToDefaultDiffusion, gain: Gain, t: Real, discount: Discount
) -> jax.Array:
    """Probability of a jump to default within each of `t` years."""
    t = jnp.asarray(t, float)
    law = _solve(model, gain, t, discount)
    killed = jnp.zeros(())
    for table, (rows, weights) in zip(law.killed, _rows(law, t), strict=True):
        killed += (table[rows] * weights).sum(axis=-1)
    probability = _defaulted(gain(t), killed)
    return jnp.where(probability < 0, 0.0, jnp.where(probability > 1, 1.0, probability))


def option_value(
    model: JumpToDefaultDiffusion,
    gain: Gain,
    strike: Real,
    expiry: Real,
    sign: Real,
    discount: Discount,
) -> jax.Array:
    """Calls (`sign` 1) and puts (-1); the arguments broadcast against each other."""
    expiry = jnp.where(expiry < 0, 0.0, jnp.asarray(expiry, float))
    law = _solve(model, gain, expiry, discount)
    share = model.share_price * discount_factor(model.dividend_yield, expiry)
    paid = strike * discount_factor(discount, expiry)
    at = paid / share * jnp.exp(-gain(expiry))
    at = jnp.where(at > _FINE[-1], _FINE[-1], at)
    # The option out of the money keeps its digits, and parity gives the other.
    is_put, outside, killed = at < 1, jnp.zeros(()), jnp.zeros(())
    for grid, (rows, by_time) in enumerate(_rows(law, expiry)):
        strikes = jnp.asarray(_FINE[:: 1 + grid])
        columns, by_strike = stencil(strikes, at, 6)
        near = law.options[grid][rows[..., None], columns[..., None, :]]
        lost = (law.killed[grid][rows] * by_time).sum(axis=-1)
        # Parity turns the nodes across the money into the same kind of option as the rest.
        parity = (strikes[columns] - 1) * (1 - grid) - strikes[columns] * lost[..., None]
        across = is_put[..., None] * 1.0 - (strikes[columns] < 1)
        near = (near * by_time[..., None]).sum(axis=-2) + across * parity
        outside, killed = outside + (near * by_strike).sum(axis=-1), killed + lost
    value = share * outside + jnp.where(is_put, paid * _defaulted(gain(expiry), killed), 0.0)
    value += jnp.where(is_put == (sign > 0), sign * (share - paid), 0.0)
    floor = jnp.maximum(sign * (share - paid), 0.0)
    return jnp.where((value < floor) | (expiry <= 0), floor, value)


def _solve(model: JumpToDefaultDiffusion, gain: Gain, t: jax.Array, discount: Discount) -> Law:
    last = jax.lax.stop_gradient(jnp.sqrt(jnp.max(t, initial=_ROOT_EDGES[-1] ** 2)))
    kinks = safe_sqrt(kinks_of(model))
    edges = jnp.concatenate([_ROOT_EDGES[:-1], last[None], jnp.where(kinks > last, last, kinks)])
    edges = jnp.sort(edges) if len(kinks) else edges

    def on_grid(nodes: jax.Array, fractions: jax.Array) -> tuple[jax.Array, jax.Array]:
        roots = edges[:-1, None] + jnp.diff(edges)[:, None] * fractions
        times = jnp.append(roots.ravel(), last) ** 2
        starting = times[:-1] < 0.999 * _ROOT_EDGES[1] ** 2
        steps = Steps(times[:-1], times[1:], jnp.where(starting, 1.0, 0.5), jnp.arange(roots.size))
        middle = steps.middle
        carry = integrated_rate(discount, middle) - model.dividend_yield * middle
        # A share that has gone this far is as good as certain to have defaulted on the way.
        scales = model.share_price * jnp.exp(jnp.minimum(carry + gain(middle), 100.0))
        gains = gain(times)
        rates = steps.mean(gains[:-1], gains[1:])

        def terms(step: Steps) -> Terms:
            prices = scales[step.date] * jnp.maximum(nodes, _FINE[1])
            intensity = model.intensity(prices, step.middle)
            excess = jnp.minimum(intensity - rates[step.date], _MAX_INTENSITY)
            return Terms(
                (model.local_vol(prices, step.middle) * nodes) ** 2, excess * nodes, excess
            )

        return solve_forward(nodes, jnp.where(nodes == 1, 1.0, 0.0), steps, terms)

    masses, killed = jax.vmap(on_grid)(jnp.asarray(_NODES), jnp.asarray(_FRACTIONS))
    fine, coarse = _options(masses[0], _NODES[0]), _options(masses[1, ::2], _NODES[1])
    return Law(
        edges,
        (fine, (fine[::2, ::2] - coarse[:, : _CELLS // 2 + 1]) / 3),
        (killed[0], (killed[0, ::2] - killed[1, ::2]) / 3),
    )


def _defaulted(gain: jax.Array, killed: Real) -> jax.Array:
    return jnp.exp(-gain) * killed - jnp.expm1(-gain)


def _options(masses: jax.Array, nodes: np.ndarray) -> jax.Array:
    """With each node as the strike: puts on the survivors below one, and calls from there up."""
    return masses @ np.maximum(np.where(nodes < 1, -1, 1) * (nodes[:, None] - nodes), 0.0)


def _rows(law: Law, t: jax.Array) -> list[tuple[jax.Array, jax.Array]]:
    """For each table, the rows of the panel that holds `t` and their weights."""
    root, edges = safe_sqrt(t), law.root_edges
    panel = (root[..., None] > edges[1:-1]).sum(axis=-1)
    length = edges[panel + 1] - edges[panel]
    fraction = (root - edges[panel]) / jnp.where(length > 0, length, 1.0)
    return [
        (
            steps * panel[..., None] + np.arange(steps + 1),
            lagrange_weights(np.linspace(0, 1, steps + 1), fraction),
        )
        for steps in (4, 2)
    ]
