"""A weighted sum of squares over dates, with its gradient and Gauss-Newton matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from calibrate.engine.arrow import Arrow, Split, dot
from calibrate.engine.parameters import Coordinates

Values: TypeAlias = dict[str, jax.Array]
Residuals: TypeAlias = Callable[[Values, Any], jax.Array]
Penalty: TypeAlias = Callable[[Values], jax.Array]


class Evaluation(NamedTuple):
    """The objective near one point."""

    x: Split
    value: jax.Array
    gradient: Split
    gauss_newton: Arrow
    residuals: jax.Array  # of the quotes, not weighted

    def possible_gain(self) -> jax.Array:
        """How far one more step could move the weighted repricing errors, squared.

        The gradient joins the diagonal so that this step stays within one unit.
        """
        ridge = jax.tree.map(
            lambda diagonal, slope: 1e-12 * diagonal + jnp.abs(slope) + 1e-200,
            self.gauss_newton.diagonal(),
            self.gradient,
        )
        return dot(self.gradient, self.gauss_newton.plus_diagonal(ridge).solve(self.gradient))


@dataclass(frozen=True)
class Objective:
    """Half the sum of squares of weighted residuals and penalties."""

    residuals: Residuals
    penalty: Penalty | None
    coordinates: Coordinates
    data: Any
    weights: jax.Array  # (dates, quotes), or (dates, 1)

    def value(self, x: Split) -> jax.Array:
        """The objective alone, for line searches."""
        x = self.coordinates.clip(x)
        terms, _ = jax.vmap(self._terms, (None, 0, 0))(x.shared, x.own, self._dates())
        return (terms**2).sum() / 2

    def evaluate(self, x: Split) -> Evaluation:
        """The objective and its derivatives, from one forward pass for each kind of parameter."""
        count = x.shared.size

        def on_date(own: jax.Array, date: Any) -> Any:
            # The two kinds stay apart, so that what depends only on the shared is computed once.
            def along(unit: jax.Array) -> Any:
                terms, slopes, residuals = jax.jvp(
                    lambda shared, own: self._terms(shared, own, date),
                    (x.shared, own),
                    (unit[:count], unit[count:]),
                    has_aux=True,
                )
                return slopes, (terms, residuals)

            return jax.vmap(along, out_axes=(-1, None))(jnp.eye(count + own.size))

        jacobian, (terms, residuals) = jax.vmap(on_date)(x.own, self._dates())
        slopes = (jacobian * terms[..., None]).sum(axis=1)
        products = (jacobian[..., None] * jacobian[:, :, None]).sum(axis=1)
        gradient = Split(slopes[:, :count].sum(axis=0), slopes[:, count:])
        gauss_newton = Arrow(
            products[:, :count, :count].sum(axis=0),
            products[:, count:, :count],
            products[:, count:, count:],
        )
        return Evaluation(x, (terms**2).sum() / 2, gradient, gauss_newton, residuals)

    def evaluate_within_bounds(self, x: Split) -> Evaluation:
        """`evaluate`, leaving out each coordinate that presses on a bound."""
        point = self.evaluate(x)
        free = jax.tree.map(
            lambda low, high, slope: ~((low & (slope > 0)) | (high & (slope < 0))),
            *self.coordinates.touching(x),
            point.gradient,
        )
        return point._replace(
            gradient=jax.tree.map(jnp.multiply, point.gradient, free),
            gauss_newton=point.gauss_newton.restricted(free),
        )

    def _dates(self) -> tuple[Values, Any, jax.Array]:
        return self.coordinates.fixed_values(), self.data, self.weights

    def _terms(self, shared: jax.Array, own: jax.Array, date: Any) -> tuple[jax.Array, jax.Array]:
        fixed, data, weights = date
        values = fixed | self.coordinates.values(Split(shared, own))
        residuals = jnp.ravel(self.residuals(values, data))
        terms = jnp.where(weights > 0, weights * residuals, 0.0)
        if self.penalty is not None:
            penalties = jnp.where((weights > 0).any(), jnp.ravel(self.penalty(values)), 0.0)
            terms = jnp.concatenate([terms, penalties])
        return terms, residuals
