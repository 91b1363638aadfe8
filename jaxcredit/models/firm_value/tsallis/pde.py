"""The two-factor PDE, solved forwards so that one solve serves every leverage.

The state is X and w = (X^(1 - alpha) - 1) / (1 - alpha) - scale * Omega, which has no diffusion.
The two directions alternate on two nested grids, with Richardson's extrapolation. Only the change
from `q = 1` is taken from the grids, and added to the exact CEV value, so both limits are exact
and the derivative in q survives there. Douglas's scheme with central differences alone is not
enough: it blows up where the drift of w is steep.
"""

from functools import partial
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis.cev import cev_claims
from jaxcredit.models.firm_value.tsallis.noise import box_cox, variance_rate
from jaxcredit.models.firm_value.tsallis.scaled import Claims, Shape, with_default_probability
from jaxcredit.numerics.pde import STAGE
from jaxcredit.numerics.types import Real

Cells: TypeAlias = tuple[int, int, int]  # in X, w and time
CELLS: Cells = (80, 24, 28)  # of the coarser grid

_REACH = 12.0  # of ln X, each way; assets that fall further are absorbed
_MIN_KEPT = 1e-5  # of the face; the grid does not reach far enough down to resolve less
_STEEP = 3.0  # cells crossed in one step at which the scheme is half upwind
_STENCIL = np.arange(6)


class Profile(NamedTuple):
    """The odds of loss times equity with L at each node, as the arcsinh of odds over `_floor`."""

    fine: jax.Array
    correction: jax.Array  # Richardson's, at the coarse nodes


class PdeOutputs(NamedTuple):
    """All that one solve gives."""

    claims: Claims
    default_probability: jax.Array
    absorption_probability: jax.Array  # that which reaches the lowest node


def pde_outputs(shape: Shape, log_leverage: Real) -> PdeOutputs:
    """Solve the PDE for one firm."""
    *claims, default, absorption = _outputs(jnp.array([*shape, log_leverage], float))
    return PdeOutputs(Claims(*claims), default, absorption)


def pde_claims(profiles: Profile, shape: Shape, log_leverage: Real) -> Claims:
    """The CEV claims, moved by the difference of two profiles: for `shape.q`, and for `q = 1`."""
    position = (1 + jnp.arcsinh(log_leverage / _width(shape)) / _stretch(shape)) / 2
    fine, correction = (_interpolate(_mean_and_gap(shape, *pair), position) for pair in profiles)
    middle, gap = fine + correction
    exact = cev_claims(shape.alpha, shape.deviation, log_leverage)
    product, complement = exact.product_and_complement(log_leverage)
    product += complement * _floor(shape) * 2 * jnp.cosh(middle) * jnp.sinh(gap)
    product = jnp.where(product < 0, 0.0, product)  # far in a tail, the error can exceed the value
    total = product + complement
    return Claims.from_product(product / total, complement / total, log_leverage)


def solve_profile(shape: Shape, cells: Cells = CELLS) -> Profile:
    """The grids' own values, before the CEV value takes out their error at `q = 1`."""
    coarse, fine = (
        jnp.arcsinh(_odds(shape, *(k * n for n in cells)) / _floor(shape)) for k in (1, 2)
    )
    return Profile(fine, (fine[::2] - coarse) / 3)


def _mean_and_gap(shape: Shape, fat: jax.Array, thin: jax.Array) -> jax.Array:
    """Half the sum and half the difference."""
    gap = fat - thin
    # Optimised code may round two equal solves differently, which would swamp a tiny probability.
    rounding = jax.lax.stop_gradient(jnp.where(shape.q == 1, gap, 0.0))
    return jnp.stack([fat + thin, gap - rounding]) / 2


def _profiles(numbers: jax.Array) -> Profile:
    shape = Shape(*numbers)
    return jax.vmap(lambda q: solve_profile(shape._replace(q=q)))(jnp.array([shape.q, 1.0]))


def _read(profiles: Profile, numbers: jax.Array) -> jax.Array:
    shape = Shape(*numbers[:4])
    claims, default = with_default_probability(partial(pde_claims, profiles, shape), numbers[4])
    odds = jnp.maximum(_floor(shape) * jnp.sinh(sum(values[0, 0] for values in profiles)), 0.0)
    return jnp.array([*claims, default, odds / (1 + odds)])


@jax.jit
def _values(numbers: jax.Array) -> jax.Array:
    return _read(_profiles(numbers[:4]), numbers)


@jax.jit
def _jacobian(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
    # A column at a time keeps the arrays of each sweep small. The leverage moves no profile.
    solved, moves = jax.lax.map(lambda u: jax.jvp(_profiles, (numbers[:4],), (u,)), jnp.eye(4))
    profiles = Profile(*(part[0] for part in solved))
    moves = Profile(*(jnp.pad(part, ((0, 1), (0, 0), (0, 0))) for part in moves))
    along = partial(jax.jvp, _read, (profiles, numbers))
    value, jacobian = jax.vmap(along, out_axes=(None, 1))((moves, jnp.eye(5)))
    return jacobian, value


@jax.custom_jvp
def _outputs(numbers: jax.Array) -> jax.Array:
    # Outside `jit`, every method and first derivative shares two compiled functions; and reverse
    # mode keeps no history of the grids.
    return _values(numbers)


@_outputs.defjvp
def _outputs_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    jacobian, value = _jacobian(*primals)
    return value, jacobian @ tangents[0]


def _floor(shape: Shape) -> Real:
    """Below this the grids' values are not to be trusted, even in sign."""
    return 1e-11 * _width(shape) ** 2


def _width(shape: Shape) -> Real:
    """Of the finely spaced middle of the grid in ln X."""
    return shape.deviation / (3 + shape.deviation) + 1e-7


def _stretch(shape: Shape) -> jax.Array:
    return jnp.arcsinh(_REACH / _width(shape))


def log_nodes(shape: Shape, cells: int) -> jax.Array:
    """The nodes in ln X, which crowd around today's."""
    return jnp.sinh(_stretch(shape) * np.linspace(-1, 1, cells + 1)) * _width(shape)


def _odds(shape: Shape, x_cells: int, w_cells: int, steps: int) -> jax.Array:
    log_x = log_nodes(shape, x_cells)
    x_less_one = jnp.expm1(log_x).at[0].set(-1.0)
    mass = _terminal_mass(shape, log_x, jnp.diff(x_less_one), w_cells, steps)
    payoffs = jnp.tril(x_less_one[:, None] - x_less_one)
    x = jnp.exp(log_x)
    loss = (payoffs @ mass / x).at[0].set(mass[0])
    kept = (jnp.minimum(x[1:], x[:, None]) @ mass[1:]) / x
    product, complement = Claims(mass @ payoffs, loss, kept).product_and_complement(log_x)
    odds = product / jnp.sqrt(complement**2 + _MIN_KEPT**2)
    return odds.at[-1].set(odds[-2])


class Motion(NamedTuple):
    """The process on a grid, as rates of moving one node down and up during a step."""

    shape: Shape
    noise: jax.Array  # at each node of X and of w
    x_weights: tuple[jax.Array, jax.Array]
    w_cells: tuple[jax.Array, jax.Array]  # below and above each node
    pull: Real
    start: jax.Array  # all the mass on today's node

    @classmethod
    def on(cls, shape: Shape, log_x: jax.Array, dx: jax.Array, w_cells: int) -> Self:
        """On nodes of X, of which the middle one is today's, and so many cells of w."""
        _, alpha, deviation, _ = shape
        origin, width = 5 * w_cells // 8, deviation / 4 + 1e-7
        stretch = jnp.arcsinh((_REACH + deviation**2) / width)
        w = width * jnp.sinh(stretch * (np.arange(w_cells + 1) / origin - 1))
        noise = box_cox(log_x, 1 - alpha)[:, None] - w

        # Both ends of X absorb, and the differences are in X itself, which keeps it a martingale.
        power = jnp.exp(2 * alpha * log_x[1:-1]) / (dx[:-1] + dx[1:])
        x_down, x_up = (jnp.pad(power / step, 1)[:, None] for step in (dx[:-1], dx[1:]))
        pull = alpha / 2 * jnp.pad(jnp.exp((alpha - 1) * log_x[1:-1]), 1)
        dw = jnp.pad(jnp.diff(w), 1, mode="edge")[:, None]
        start = jnp.zeros(noise.shape).at[len(log_x) // 2, origin].set(1.0)
        return cls(shape, noise, (x_down, x_up), (dw[:-1], dw[1:]), pull, start)

    def in_x(self, t: jax.Array, dt: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For one of two implicit stages, with X on the first axis."""
        spread = STAGE * dt * self._variance(t, self.noise)
        return spread * self.x_weights[0], spread * self.x_weights[1]

    def in_w(self, t: jax.Array, dt: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """With w on the first axis, and then the implicit share of the step.

        It is central and centred in time, but upwind and implicit where a step crosses many cells.
        """
        (below, above), noise = self.w_cells, self.noise.T
        rank = np.arange(len(noise))[:, None]
        drift = dt * (self.shape.decay * noise - self.pull * self._variance(t, noise))
        steepness = (2 * drift / (below + above) / _STEEP) ** 4
        blend = steepness / (1 + steepness)
        blur = blend * (below + above) / 2 * jnp.sqrt(drift**2 + 1e-6 * below * above)
        down = jnp.where(rank > 0, (blur - drift * above) / below, 0.0) / (below + above)
        up = jnp.where(rank < rank[-1], (blur + drift * below) / above, 0.0) / (below + above)
        return down, up, (1 + blend) / 2

    def _variance(self, t: jax.Array, noise: jax.Array) -> jax.Array:
        scale = self.shape.first_scale * jnp.exp(-self.shape.decay * t)
        return variance_rate(self.shape.q, t, scale, noise)


def _terminal_mass(
    shape: Shape, log_x: jax.Array, dx: jax.Array, w_cells: int, steps: int
) -> jax.Array:
    """The probability of each node of X at the horizon."""
    motion = Motion.on(shape, log_x, dx, w_cells)

    def diffuse(mass: jax.Array, t: jax.Array, dt: jax.Array) -> jax.Array:
        """Two implicit stages, of second order and damping whatever is stiff."""
        rates = motion.in_x(t, dt)
        first = _implicit(*rates, mass)
        second = _implicit(*rates, first)
        return second + (1 / STAGE - 2) * (second - first)

    def carry(mass: jax.Array, t: jax.Array, dt: jax.Array) -> jax.Array:
        down, up, theta = motion.in_w(t, dt)
        moved = _implicit(theta * down, theta * up, mass)
        return moved + _flow((1 - theta) * down, (1 - theta) * up, moved)

    def advance(mass: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        return diffuse(carry(mass.T, *step[:2]).T, *step[2:]), None

    # Strang's splitting: w moves from the middle of one step in X to the middle of the next.
    edges = np.linspace(0, 1, steps + 1) ** 3
    middles = np.concatenate([[0.0], (edges[1:] + edges[:-1]) / 2])
    schedule = [(middles[1:] + middles[:-1]) / 2, np.diff(middles), middles[1:], np.diff(edges)]
    mass, _ = jax.lax.scan(advance, motion.start, jnp.asarray(np.stack(schedule, axis=1)))
    return mass.sum(axis=1)


def _flow(down: jax.Array, up: jax.Array, mass: jax.Array) -> jax.Array:
    """The net gain of each node along the first axis."""
    flux = jnp.pad((up * mass)[:-1] - (down * mass)[1:], ((1, 1), (0, 0)))
    return flux[:-1] - flux[1:]


def _implicit(down: jax.Array, up: jax.Array, mass: jax.Array) -> jax.Array:
    """The solution y of y - flow(y) = mass, by Thomas's algorithm."""

    def eliminate(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        (stuck, arriving), (down, up, mass) = carry, row
        inverse = 1 / (1 + stuck * down + up)
        value = (mass + arriving) * inverse
        return ((1 + stuck * down) * inverse, up * value), (inverse, value)

    def substitute(falling: jax.Array, row: tuple) -> tuple[jax.Array, jax.Array]:
        inverse, value, down = row
        solved = value + inverse * falling
        return down * solved, solved

    nothing = jnp.zeros_like(mass[0] * down[0])
    _, eliminated = jax.lax.scan(eliminate, (nothing, nothing), (down, up, mass))
    return jax.lax.scan(substitute, nothing, (*eliminated, down), reverse=True)[1]


def _interpolate(values: jax.Array, position: jax.Array) -> jax.Array:
    """A quintic through the six nodes nearest to `position` in [0, 1]; constant beyond."""
    cells = values.shape[1] - 1
    at = cells * jnp.where(position < 0, 0.0, jnp.where(position > 1, 1.0, position))
    first = jnp.clip(jnp.floor(at).astype(int) - 2, 0, cells - 5)
    weights = jnp.polyval(np.linalg.inv(np.vander(_STENCIL - 2.5)), at - first - 2.5, unroll=6)
    return values[:, first + _STENCIL] @ weights
