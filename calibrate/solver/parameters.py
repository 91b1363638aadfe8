"""Named parameters, and the coordinates in which a solver moves them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.solver.arrow import Split
from jaxcredit.numerics.types import Real


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One parameter of a model, as `least_squares` and `register` take it.

    Attributes:
        start: The first guess: a number, or for `least_squares` an array of any shape. If the
            parameter is not shared, the first axis of an array is that of the dates, and may
            have one element for all of them.
        lower: The lower bound, or one for each element. If all are positive, the solver moves the
            parameter's logarithm.
        upper: The upper bound, or one for each element.
        fixed: Whether the parameter stays at `start`. A fixed vector with one element for each date
            is read by date, shared or not; to give each date all of it, add a first axis of one
            and set `shared` to false.
        shared: Whether one value serves all dates; otherwise each date has its own.
        linear: Whether `least_squares` moves the number itself, even with a positive lower bound.
    """

    start: Real
    lower: Any = -math.inf
    upper: Any = math.inf
    fixed: bool = False
    shared: bool = True
    linear: bool = False


def even_points(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly however many are taken (Roberts' sequence)."""
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1


class Coordinates:
    """The free parameters as a `Split`."""

    def __init__(self, parameters: Mapping[str, Parameter], dates: int) -> None:
        for name, parameter in parameters.items():
            if not np.all(np.less(parameter.lower, parameter.upper)):
                raise ValueError(f"the lower bound of {name} is not below its upper bound")
        self.parameters, self.dates = parameters, dates
        self.shared = [name for name, p in parameters.items() if not p.fixed and p.shared]
        self.own = [name for name, p in parameters.items() if not p.fixed and not p.shared]
        if not self.shared + self.own:
            raise ValueError("every parameter is fixed, so there is nothing to fit")
        self.places = self._laid_out(self.shared) | self._laid_out(self.own)
        self.lower, self.upper = self._gather(lambda p: p.lower), self._gather(lambda p: p.upper)
        self.start = self.clip(self._gather(_start_within_bounds))

    def clip(self, x: Split) -> Split:
        """The nearest point within the bounds."""
        # `jnp.clip` would halve the slope on a bound.
        return jax.tree.map(
            lambda x, low, high: jnp.where(x < low, low, jnp.where(x > high, high, x)),
            x,
            self.lower,
            self.upper,
        )

    def moved(self, x: Split, step: Split) -> Split:
        """`x + step`, within the bounds.

        A step that would cross a distant bound goes halfway to it. Landing on the bound could
        leave a better minimum behind for good.
        """

        def move(x: jax.Array, step: jax.Array, allowed: jax.Array) -> jax.Array:
            distant = (allowed != x + step) & (jnp.abs(allowed - x) > jnp.abs(step) / 4)
            return jnp.where(distant, (x + allowed) / 2, allowed)

        return jax.tree.map(move, x, step, self.clip(jax.tree.map(jnp.add, x, step)))

    def stopped(self, x: Split, step: Split, *, by_any: bool = False) -> Split:
        """`x + step`, cut short where a shared coordinate meets a bound that it is not yet on.

        With `by_any`, a date's own coordinate cuts the whole step short too.
        """

        def allowed(x: jax.Array, step: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
            room, wanted = jnp.abs(jnp.where(step < 0, low, high) - x), jnp.abs(step)
            # A hair too far, so that the clip lands exactly.
            fractions = jnp.where((room > 1e-12) & (room < wanted), room / wanted + 1e-12, 1.0)
            return fractions.min(initial=1.0)

        of_shared, of_own = zip(x, step, self.lower, self.upper, strict=True)
        fraction = allowed(*of_shared)
        if by_any:
            fraction = jnp.minimum(fraction, allowed(*of_own))
        return self.clip(jax.tree.map(lambda x, step: x + fraction * step, x, step))

    def touching(self, x: Split) -> tuple[Split, Split]:
        """Which coordinates are on their lower bound, and which on their upper."""
        return (
            jax.tree.map(lambda x, low: x <= low + 1e-12, x, self.lower),
            jax.tree.map(lambda x, high: x >= high - 1e-12, x, self.upper),
        )

    def spread_starts(self, count: int) -> Split:
        """The given start, then `count - 1` more spread evenly between the bounds."""
        points = even_points(count, self.start.shared.size + self.start.own.shape[1])
        shared, own = np.split(points, [self.start.shared.size], axis=1)

        def spread(fraction: Any, start: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
            low = jnp.where(jnp.isfinite(low), low, start - 2 * (1 + jnp.abs(start)))
            high = jnp.where(jnp.isfinite(high), high, start + 2 * (1 + jnp.abs(start)))
            return (low + fraction * (high - low)).at[0].set(start)

        return Split(*map(spread, (shared, own[:, None]), self.start, self.lower, self.upper))

    def fixed_values(self) -> dict[str, jax.Array]:
        """Each fixed parameter on each date."""
        return {
            name: jnp.broadcast_to(jnp.asarray(p.start, float), (self.dates, *self._shape(name)))
            for name, p in self.parameters.items()
            if p.fixed
        }

    def by_name(self, vector: Split) -> dict[str, jax.Array]:
        """The elements of a vector, in each parameter's shape, after any axis of dates."""
        return {name: vector.shared[self.places[name]] for name in self.shared} | {
            name: vector.own[..., self.places[name]] for name in self.own
        }

    def values(self, x: Split) -> dict[str, jax.Array]:
        """The free parameters in their own units."""
        return {
            name: jnp.exp(value) if self.is_logarithmic(name) else value
            for name, value in self.by_name(x).items()
        }

    def is_logarithmic(self, name: str) -> bool:
        """Whether the coordinate is the parameter's logarithm."""
        parameter = self.parameters[name]
        return bool(np.all(np.greater(parameter.lower, 0))) and not parameter.linear

    def _shape(self, name: str) -> tuple[int, ...]:
        """Of the value that one date's residuals are given."""
        parameter = self.parameters[name]
        shape = np.shape(parameter.start)
        if parameter.shared and not (parameter.fixed and shape == (self.dates,)):
            return shape
        if shape[:1] not in ((), (1,), (self.dates,)):
            raise ValueError(
                f"{name} is not shared, so the first axis of its start is that of the {self.dates} "
                f"dates, but it has {shape[0]}; for a vector on each date, give start[None]"
            )
        return shape[1:]

    def _laid_out(self, names: list[str]) -> dict[str, Any]:
        """The position of each of `names` in one vector: an index, or an array of them."""
        places, first = {}, 0
        for name in names:
            shape = self._shape(name)
            places[name] = first + np.arange(math.prod(shape)).reshape(shape) if shape else first
            first += math.prod(shape)
        return places

    def _gather(self, read: Callable[[Parameter], Real]) -> Split:
        def stacked(names: list[str], shape: tuple[int, ...]) -> jax.Array:
            columns = [jnp.zeros((*shape, 0))]
            for name in names:
                value = jnp.asarray(read(self.parameters[name]), float)
                value = jnp.broadcast_to(value, shape + self._shape(name)).reshape(*shape, -1)
                columns.append(jnp.log(value) if self.is_logarithmic(name) else value)
            return jnp.concatenate(columns, axis=-1)

        return Split(stacked(self.shared, ()), stacked(self.own, (self.dates,)))


def _start_within_bounds(parameter: Parameter) -> jax.Array:
    return jnp.clip(*map(jnp.asarray, (parameter.start, parameter.lower, parameter.upper)))
