"""Every European option and default probability of a diffusion, from one forward solve.

The state is the share price over its forward and over exp(gain), where `gain` is roughly the
intensity integrated along the path of a share that survives. The grid then follows the share
however distressed it is, and where the intensity depends on time alone, default is exact.

The grids do not depend on what is asked, so an option has the same value alone and in a chain, and
a program that asks for both options and default compiles one solve. They are solved at two sizes,
with Richardson's extrapolation, and end after 1,024 years, from when the share stays as it is.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.base import kinks_of
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.grids import lagrange_weights
from jaxcredit.numerics.horner import horner
from jaxcredit.numerics.pde import Terms, generator, solve_forward
from jaxcredit.numerics.types import Real

_CELLS, _WIDTH, _REACH = 200, 0.02, 12.0  # in the logarithm of the state
_FINE = np.exp(_WIDTH * np.sinh(np.arcsinh(_REACH / _WIDTH) * np.linspace(-1, 1, _CELLS + 1)))
_FINE[[0, _CELLS // 2]] = 0.0, 1.0
# The grids lie end to end and share one solve. An idle node between them makes three equal rows,
# two of the fine grid and one of the coarse, so that each row has one time.
_NODES = np.concatenate([_FINE, _FINE[-1:], _FINE[::2]])
_FIRSTS, _SIZES = np.array([0, _CELLS + 2]), np.array([_CELLS + 1, _CELLS // 2 + 1])
_IS_FINE = np.arange(len(_NODES)) < _FIRSTS[1]
_ROWS = _NODES.reshape(3, -1)
_POINTS = 6  # strikes through which an option is interpolated

# Time is cut into panels, each of four fine or two coarse steps that are even in its square root.
# Every solve pays for the panels past 50 years, so they are few and long.
_ROOT_EDGES = np.append(0.045 * np.sinh(0.23 * np.arange(26)), [8.5, 10.0, 14.0, 20.0, 32.0])
_FRACTIONS = np.array([[0.0, 0.25, 0.5, 0.75], [0.0, 0.0, 0.5, 0.5]])[[0, 0, 1]].T
# For each grid, from the powers of the fraction of a panel to the weights of its five times.
_BY_POWER = np.zeros((5, 2, 5))
_BY_POWER[:, 0] = np.round(3 * np.linalg.inv(np.vander(np.linspace(0, 1, 5)))) / 3
_BY_POWER[2:, 1, ::2] = np.round(np.linalg.inv(np.vander(np.linspace(0, 1, 3))))
# What the probability of each node adds to the fine solution, and to Richardson's correction.
_RICHARDSON = np.stack([_IS_FINE, np.where(_IS_FINE, 1 / 3, -1 / 3)])
_MAX_INTENSITY = 1e6


class Gain(NamedTuple):
    """The intensity integrated along the path of a share that survives, or roughly that.

    Attributes:
        until: From the model and some times to the integral up to each.
        is_exact: Whether the intensity depends on time alone, so that the grid kills nothing.
    """

    until: Callable[[Any, jax.Array], jax.Array]
    is_exact: bool = False


class _Law(NamedTuple):
    """The solution on both grids, with a first axis for the times."""

    root_edges: jax.Array  # square roots of the times between panels
    masses: jax.Array  # of each of `_NODES`
    killed: jax.Array | None  # beyond the gain: on the fine grid, and the correction to that

    def rows(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The five rows of the panel that holds each of `t`, and their weights for each grid."""
        root, edges = safe_sqrt(t), self.root_edges
        panel = (root[..., None] > edges[1:-1]).sum(axis=-1)
        start, end = jnp.unstack(_taken(edges, panel[..., None] + np.arange(2)), axis=-1)
        fraction = (root - start) / jnp.where(end > start, end - start, 1.0)
        return 4 * panel[..., None] + np.arange(5), horner(_BY_POWER, fraction[..., None, None])

    def killed_at(self, rows: jax.Array, weights: jax.Array) -> jax.Array:
        """`killed` at the times that these `rows` stand for."""
        if self.killed is None:
            return jnp.zeros(2)
        return (_taken(self.killed, rows).mT * weights).sum(axis=-1)


def default_probability(
    model: JumpToDefaultDiffusion, gain: Gain, t: Real, discount: Discount
) -> jax.Array:
    """Probability of a jump to default within each of `t` years."""
    t = _within_horizon(t)
    law = _solve(gain, model, discount)
    probability = _defaulted(gain.until(model, t), law.killed_at(*law.rows(t)))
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
    law = _solve(gain, model, discount)
    share = model.share_price * discount_factor(model.dividend_yield, expiry)
    paid, years = strike * discount_factor(discount, expiry), _within_horizon(expiry)
    gained = gain.until(model, years)
    at = paid / share * jnp.exp(-gained)
    at = jnp.where(at > _FINE[-1], _FINE[-1], at)

    # From here on there are last axes for the two grids and for the strikes around `at`.
    below = ((at[..., None] > _FINE).sum(axis=-1, keepdims=True) + np.arange(2)) // np.array([1, 2])
    first = _FIRSTS + jnp.clip(below - _POINTS // 2, 0, _SIZES - _POINTS)
    columns = first[..., None] + np.arange(_POINTS)
    strikes, (rows, by_time) = _taken(_NODES, columns), law.rows(years)
    near = (_options(law.masses, rows, columns) * by_time[..., None]).sum(axis=-2)
    killed = law.killed_at(rows, by_time)
    # The option out of the money keeps its digits, and parity gives the other. It also turns the
    # nodes across the money into the same kind of option as the rest.
    is_put = at < 1
    parity = (strikes - 1) * np.array([[1.0], [0.0]]) - strikes * killed[..., None]
    near += (is_put[..., None, None] * 1.0 - (strikes < 1)) * parity
    outside = (near * lagrange_weights(strikes, at[..., None])).sum(axis=(-2, -1))
    value = share * outside + jnp.where(is_put, paid * _defaulted(gained, killed), 0.0)
    value += jnp.where(is_put == (sign > 0), sign * (share - paid), 0.0)
    floor = jnp.maximum(sign * (share - paid), 0.0)
    return jnp.where((value < floor) | (expiry <= 0), floor, value)


def _within_horizon(t: Real) -> jax.Array:
    t, horizon = jnp.asarray(t, float), _ROOT_EDGES[-1] ** 2
    return jnp.where(t > horizon, horizon, t)


@partial(jax.jit, static_argnums=0)
def _solve(gain: Gain, model: JumpToDefaultDiffusion, discount: Discount) -> _Law:
    kinks, last = safe_sqrt(kinks_of(model)), _ROOT_EDGES[-1]
    edges = jnp.concatenate([_ROOT_EDGES, jnp.where(kinks > last, last, kinks)])
    edges = jnp.sort(edges) if len(kinks) else edges
    roots = edges[:-1, None, None] + jnp.diff(edges)[:, None, None] * _FRACTIONS
    times = jnp.concatenate([np.zeros((1, 3)), roots.reshape(-1, 3), np.full((1, 3), last)]) ** 2
    start, end = times[:-1], times[1:]
    years, middle = (end - start)[..., None], (start + end) / 2
    at_start, midway, at_end = jnp.unstack(gain.until(model, jnp.stack([start, middle, end])))

    carry = integrated_rate(discount, middle) - model.dividend_yield * middle
    # Only centuries or an all but certain default take a share this far, and float32 holds it.
    scales = model.share_price * jnp.exp(jnp.minimum(carry + midway, 60.0))
    prices = scales[..., None] * np.maximum(_ROWS, _FINE[1])
    when, flat = middle[..., None], (len(middle), len(_NODES))
    terms = Terms((model.local_vol(prices, when) ** 2 * years).reshape(flat) * _NODES**2, 0.0)
    if not gain.is_exact:
        excess = model.intensity(prices, when) * years - (at_end - at_start)[..., None]
        most = _MAX_INTENSITY * years
        excess = jnp.where(excess > most, most, excess).reshape(flat)
        terms = terms._replace(drift=excess * _NODES, killing=excess)
    joins = _CELLS + 1, _FIRSTS[1]
    operators = generator(jnp.asarray(_NODES), terms, upwind=not gain.is_exact, joins=joins)
    implicit = jnp.where(start[:, 0] < 0.999 * _ROOT_EDGES[1] ** 2, 1.0, 0.5)
    masses, during = solve_forward(operators, implicit, np.where(_NODES == 1, 1.0, 0.0))
    if gain.is_exact:
        return _Law(edges, masses, None)
    # What is killed is summed as it goes, and keeps its digits if tiny.
    return _Law(edges, masses, ((terms.killing * during) @ _RICHARDSON.T).cumsum(axis=0))


def _defaulted(gain: jax.Array, killed: jax.Array) -> jax.Array:
    return jnp.exp(-gain) * killed.sum(axis=-1) - jnp.expm1(-gain)


def _options(masses: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    """For each grid, the options at the times `rows` that are struck at the nodes `columns`."""
    if 0 < rows.size < len(masses):  # the other times need no options
        masses, rows = _taken(masses, rows.ravel()), jnp.arange(rows.size).reshape(rows.shape)
    places = rows[..., None, :, None] * len(_NODES) + columns[..., None, :]
    return _taken((masses @ _payoffs()).ravel(), places)


@cache
def _payoffs() -> np.ndarray:
    """With each node as the strike: puts on the survivors below one, and calls from there up."""
    payoffs = np.maximum(np.where(_NODES < 1, -1, 1) * (_NODES[:, None] - _NODES), 0.0)
    return payoffs * _RICHARDSON[np.where(_IS_FINE, 0, 1)].T


def _taken(table: Real, rows: jax.Array) -> jax.Array:
    """Indexing would compile a test for negative rows each time."""
    return jnp.take(table, rows, axis=0, mode="clip")
