"""Default as the last step of a chain of ratings."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_DOUBLINGS = 16  # so the chain runs for up to 65,535 periods
_KINKS = 40
_ROW_TOLERANCE = 1e-9


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class RatingMigration(CreditModel):
    """Ratings move by the same transition matrix in every period.

    Survival is that of the matrix's powers at whole periods, with a flat hazard in between. An
    agency's matrix holds historical frequencies, so prices on it carry no risk premium.

    Attributes:
        matrix: Probabilities over one period: a row for each rating; a column for each rating, then
            one for default.
        rating_weights: The probability of each rating today.
        period: The length of a period, in years.
    """

    matrix: Real
    rating_weights: Real
    period: float = field(default=1.0, metadata={"static": True})

    @classmethod
    def from_matrix(cls, matrix: Real, rating: int, *, period: float = 1.0) -> Self:
        """Build the model of a firm with a known rating, after checking the transition matrix.

        Args:
            matrix: Transition probabilities over one period, as decimals, with a row for each
                rating and a column for each rating and then for default. It may end with a row for
                default.
            rating: The row of the firm's rating today, counted from zero.
            period: The length of the matrix's period, in years.

        Returns:
            The model, with all of today's weight on that rating.

        Raises:
            ValueError: The matrix has the wrong shape, a row is not probabilities that sum to one,
                firms leave default, `rating` is not a row, or `period` is not positive.
        """
        rows = np.asarray(matrix, float)
        if rows.ndim != 2 or rows.shape[1] - len(rows) not in (0, 1) or rows.shape[1] < 2:
            raise ValueError(
                f"a matrix of shape {rows.shape} lacks a column for each rating and one for default"
            )
        for row, cells in enumerate(rows):
            if not (cells.min() >= 0 and abs(cells.sum() - 1) <= _ROW_TOLERANCE):
                raise ValueError(
                    f"row {row} must be probabilities that sum to 1; its sum is {cells.sum():.10g} "
                    f"and its least {cells.min():g}"
                )
        count = rows.shape[1] - 1
        if rows[count:, :count].any():
            raise ValueError("the last state must be default, which no firm leaves")
        if not isinstance(rating, Integral) or rating not in range(count):
            raise ValueError(f"rating must be a row from 0 to {count - 1}, not {rating!r}")
        if not 0 < period < np.inf:
            raise ValueError(f"period must be a positive number of years, not {period:g}")
        return cls(matrix=rows[:count], rating_weights=np.eye(count)[rating], period=float(period))

    @property
    def kinks(self) -> np.ndarray:
        """The ends of the first 39 periods, in years, at which the hazard rate changes."""
        return self.period * np.arange(1, _KINKS)

    def conditions(self) -> list[Condition]:
        """The rating weights must be zero or more.

        The matrix is not checked, since a negative shock to the hazard can take it below zero.
        """
        return not_negative_fields(self, "rating_weights", by_period=True)

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; rates play no part."""
        defaulted, alive, log_kept = self._at(t)
        return defaulted - alive * jnp.expm1(log_kept)

    def survival(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of no default within `t` years; rates play no part."""
        _, alive, log_kept = self._at(t)
        return alive * jnp.exp(log_kept)

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock; "hazard" adds `size` to every rating's hazard rate."""
        if shock != "hazard":
            return super().shocked(shock, size)
        matrix, kept = jnp.asarray(self.matrix, float), jnp.exp(-size * self.period)
        return replace(self, matrix=(kept * matrix).at[:, -1].add(1 - kept))

    def _at(self, t: Real) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Default and survival to the last whole period, and the log of survival since."""
        periods = jnp.where(t < 0, 0.0, t) / self.period
        whole = jnp.minimum(jnp.floor(periods), 2**_DOUBLINGS - 1).astype(jnp.int32)
        matrix = jnp.asarray(self.matrix, float)
        square = jnp.vstack([matrix, np.eye(len(matrix) + 1)[-1]])
        today = jnp.append(jnp.asarray(self.rating_weights, float), 0.0)

        def double(carry: tuple[jax.Array, jax.Array], bit: jax.Array) -> tuple:
            law, power = carry
            is_set = (whole[..., None] >> bit) & 1
            return (jnp.where(is_set, law @ power, law), power @ power), None

        start = jnp.broadcast_to(today, (*whole.shape, len(today))), square
        (law, _), _ = jax.lax.scan(double, start, jnp.arange(_DOUBLINGS))
        alive = law[..., :-1].sum(axis=-1)
        failing = law[..., :-1] @ matrix[:, -1] / jnp.where(alive < 1e-100, 1.0, alive)
        log_rate = jnp.where(failing >= 1, -1e30, jnp.log1p(-jnp.where(failing >= 1, 0.0, failing)))
        return law[..., -1], alive, (periods - whole) * log_rate
