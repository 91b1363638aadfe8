"""A weighted sum of squares over dates, with its gradient and Gauss-Newton matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from calibrate.solver.arrow import Arrow, Split, dot
from calibrate.solver.parameters import Coordinates
from jaxcredit.numerics.mapping import map_first_axis

Values: TypeAlias = dict[str, jax.Array]
Residuals: TypeAlias = Callable[[Values, Any], jax.Array]
WarmResiduals: TypeAlias = Callable[[Values, Any, jax.Array], tuple[jax.Array, jax.Array]]
Penalty: TypeAlias = Callable[[Values], jax.Array]


class Evaluation(NamedTuple):
    """The objective near one point."""

    x: Split
    value: jax.Array
    gradient: Split
    gauss_newton: Arrow
    residuals: jax.Array  # of the quotes, not weighted
    solved: jax.Array  # (dates, unknowns): what the residuals had to solve for
    solved_slopes: jax.Array  # with a middle axis for the shared coordinates, then the date's own
    scores: jax.Array | None  # (dates, coordinates, terms): each term's part of the gradient

    def allowance(self, relative: float, absolute: float) -> jax.Array:
        """The `possible_gain` that moves the errors this far; NaN unless they are finite."""
        limit = relative**2 * 2 * self.value + absolute**2
        return jnp.where(jnp.isfinite(limit), limit, jnp.nan)

    def guesses_at(self, x: Split) -> jax.Array:
        """`solved` at another point, to first order."""
        shared, own = jax.tree.map(jnp.subtract, x, self.x)
        step = jnp.hstack([jnp.broadcast_to(shared, (len(own), len(shared))), own])
        return self.solved + (self.solved_slopes * step[..., None]).sum(axis=1)

    def possible_gain(self) -> jax.Array:
        """How far one more step could move the weighted repricing errors, squared."""
        return dot(self.gradient, self.uphill())

    def uphill(self) -> Split:
        """The reverse of a Gauss-Newton step, held within one unit by adding to the diagonal."""
        ridge = jax.tree.map(
            lambda diagonal, slope: 1e-12 * diagonal + jnp.abs(slope) + 1e-200,
            self.gauss_newton.diagonal(),
            self.gradient,
        )
        return self.gauss_newton.plus_diagonal(ridge).solve(self.gradient)


@dataclass(frozen=True)
class Objective:
    """Half the sum of squares of weighted residuals and penalties."""

    residuals: WarmResiduals
    penalty: Penalty | None
    coordinates: Coordinates
    data: Any
    weights: jax.Array  # (dates, quotes), or (dates, 1)
    guesses: jax.Array  # (dates, unknowns)
    clusters: jax.Array | None = None  # (dates, quotes), if robust errors are wanted

    def value(self, x: Split) -> jax.Array:
        """The objective alone, for line searches."""
        x = self.coordinates.clip(x)
        (terms, _), _ = map_first_axis(partial(self._terms, x.shared), x.own, self._dates())
        return (terms**2).sum() / 2

    def evaluate(self, x: Split) -> Evaluation:
        """The objective and its derivatives, from one forward pass for each kind of parameter."""
        count = x.shared.size

        def on_date(own: jax.Array, date: Any) -> Any:
            # The two kinds stay apart, so that what depends only on the shared is computed once.
            def along(unit: jax.Array) -> Any:
                outputs, slopes, residuals = jax.jvp(
                    lambda shared, own: self._terms(shared, own, date),
                    (x.shared, own),
                    (unit[:count], unit[count:]),
                    has_aux=True,
                )
                return slopes, (*outputs, residuals)

            slopes, copies = map_first_axis(along, jnp.eye(count + own.size))
            return slopes, [copy[0] for copy in copies]

        (jacobian, solved_slopes), (terms, solved, residuals) = map_first_axis(
            on_date, x.own, self._dates()
        )
        scores = jacobian * terms[:, None]
        slopes = scores.sum(axis=-1)
        products = (jacobian[:, :, None] * jacobian[:, None]).sum(axis=-1)
        gradient = Split(slopes[:, :count].sum(axis=0), slopes[:, count:])
        gauss_newton = Arrow(
            products[:, :count, :count].sum(axis=0),
            products[:, count:, :count],
            products[:, count:, count:],
        )
        value = (terms**2).sum() / 2
        kept = None if self.clusters is None else scores
        return Evaluation(x, value, gradient, gauss_newton, residuals, solved, solved_slopes, kept)

    def evaluate_within_bounds(self, x: Split, *, looking_ahead: bool = False) -> Evaluation:
        """`evaluate`, leaving out each coordinate that presses on a bound.

        In a narrow valley the step may cross a bound though the gradient points away from it;
        `looking_ahead` leaves out such a coordinate too.
        """
        point = self.evaluate(x)
        point = self._held(point, point.gradient)
        return self._held(point, point.uphill()) if looking_ahead else point

    def _held(self, point: Evaluation, uphill: Split) -> Evaluation:
        free = jax.tree.map(
            lambda low, high, slope: ~((low & (slope > 0)) | (high & (slope < 0))),
            *self.coordinates.touching(point.x),
            uphill,
        )
        return point._replace(
            gradient=jax.tree.map(jnp.multiply, point.gradient, free),
            gauss_newton=point.gauss_newton.restricted(free),
        )

    def _dates(self) -> tuple[Values, Any, jax.Array, jax.Array]:
        return self.coordinates.fixed_values(), self.data, self.weights, self.guesses

    def _terms(self, shared: jax.Array, own: jax.Array, date: Any) -> tuple[tuple, jax.Array]:
        fixed, data, weights, guess = date
        values = fixed | self.coordinates.values(Split(shared, own))
        residuals, solved = self.residuals(values, data, guess)
        residuals = jnp.ravel(residuals)
        terms = jnp.where(weights > 0, weights * residuals, 0.0)
        if self.penalty is not None:
            penalties = jnp.where((weights > 0).any(), jnp.ravel(self.penalty(values)), 0.0)
            terms = jnp.concatenate([terms, penalties])
        return (terms, solved), residuals
