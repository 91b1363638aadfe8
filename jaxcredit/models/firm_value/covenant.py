"""Claims on a firm with one zero-coupon debt and a barrier that forces early default."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.curve_passage import Bend
from jaxcredit.models.firm_value.structural import StructuralModel, zero_coupon_spread
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, hit_value, knockout_odds, log_distance
from jaxcredit.numerics.types import Real


class Frame(NamedTuple):
    """Totals to the horizon, in a unit of money that grows with the barrier and so flattens it."""

    face: Real  # of the debt
    interest: Real  # rate times horizon, net of the unit's growth
    payout: Real  # rate times horizon
    variance: Real  # of log assets
    bend: Bend | None = None  # if the drift in that unit changes with the forward rate


class Odds(NamedTuple):
    """Of staying above the barrier and ending above a level. First under the pricing measure,
    then under that of the assets."""

    fails: jax.Array
    passes: jax.Array


@dataclass(frozen=True, kw_only=True)
class CovenantModel(StructuralModel):
    """Equity is a down-and-out call; creditors take what bankruptcy leaves of the assets.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        horizon: Years until the debt is due.
        barrier_fraction: The barrier at the horizon, as a fraction of `debt`.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
        horizon_recovery: The fraction of the assets that they get on a shortfall at the horizon.
    """

    debt: Real
    horizon: Real = 1.0
    barrier_fraction: Real = 1.0
    barrier_recovery: Real = 1.0
    horizon_recovery: Real = 1.0

    def conditions(self) -> list[Condition]:
        """The assets, their volatility, the debt, its horizon and the barrier are zero or more."""
        return [
            *super().conditions(),
            *not_negative_fields(self, "debt", "horizon", "barrier_fraction"),
        ]

    @abstractmethod
    def _frame(self, discount: Discount) -> Frame:
        """The model's rates and volatility as totals to the horizon."""

    def _claims_frame(self, discount: Discount) -> Frame:
        """`_frame`, with its `bend` if the model has one."""
        return self._frame(discount)

    def default_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets that would force default today.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The level, in the money unit of the model's fields.
        """
        return jnp.asarray(self.barrier_fraction * self._frame(discount).face, float)

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of what is left at the horizon if the barrier is never touched."""
        frame = self._claims_frame(discount)
        assets, face = self._present_values(frame)
        passes = self._odds(frame, 1.0).passes
        return assets * passes[1] - face * passes[0]

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the face if it is paid, and of the recoveries if it is not."""
        return self._debt_and_loss(discount)[0]

    def credit_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon yield of the debt above the risk-free rate, per year; zero without debt."""
        return zero_coupon_spread(*self._debt_and_loss(discount), self.horizon)

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the debt, which is its horizon since it promises one payment."""
        return jnp.asarray(self.horizon, float)

    def terminal_default_probability(self, discount: Discount) -> jax.Array:
        """The probability that the debt is not repaid in full.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probability that the assets touch the barrier before the horizon or fall short of
            the debt at it.
        """
        return self._odds(self._claims_frame(discount), 1.0).fails[0]

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with the debt's horizon that much nearer."""
        return replace(self, horizon=self.horizon - years)

    def _debt_and_loss(self, discount: Discount) -> tuple[jax.Array, jax.Array]:
        frame = self._claims_frame(discount)
        assets, face = self._present_values(frame)
        repaid, alive = self._odds(frame, 1.0), self._odds(frame, 0.0)
        taken, per_unit = self._at_barrier(frame)
        recovered = self.horizon_recovery * assets * between(alive, repaid)[1]
        recovered += self.barrier_recovery * taken * per_unit
        return face * repaid.passes[0] + recovered, face * repaid.fails[0] - recovered

    def _present_values(self, frame: Frame) -> tuple[jax.Array, jax.Array]:
        """Of the assets and the face at the horizon."""
        return jnp.exp(-frame.payout) * self.assets, jnp.exp(-frame.interest) * frame.face

    def _odds(self, frame: Frame, level: Real) -> Odds:
        """`level` is a fraction of the debt."""
        distance = headroom(self.assets, self.barrier_fraction * frame.face)
        margin = log_distance(self.assets, level * frame.face)
        margin = jnp.where(level <= self.barrier_fraction, distance, margin)

        def under(sign: jax.Array) -> tuple[jax.Array, jax.Array]:
            mean = frame.interest - frame.payout + sign * frame.variance / 2
            return knockout_odds(distance, margin, mean, frame.variance)

        fails, passes = jax.vmap(under)(jnp.array([-1.0, 1.0]))
        if frame.bend is None:
            return Odds(fails, passes)
        lost = frame.bend.knocked_out(distance - margin)
        lost = jnp.where(lost > passes, passes, jnp.where(lost < -fails, -fails, lost))
        return Odds(fails + lost, passes - lost)

    def _at_barrier(self, frame: Frame) -> tuple[jax.Array, jax.Array]:
        """The assets when the barrier is touched, and the value of each unit paid then."""
        barrier = self.barrier_fraction * frame.face
        mean = frame.interest - frame.payout - frame.variance / 2
        per_unit, _ = hit_value(
            headroom(self.assets, barrier), mean, frame.variance, frame.interest
        )
        if frame.bend is not None:
            per_unit += frame.bend.paid_at_passage()
        return jnp.where(self.assets <= barrier, self.assets, barrier), per_unit


def between(low: Odds, high: Odds) -> jax.Array:
    """Probabilities of staying above the barrier and ending between two levels."""
    return jnp.where(high.fails < 0.5, high.fails - low.fails, low.passes - high.passes)
