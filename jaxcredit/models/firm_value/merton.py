"""Merton's model: equity is a call on the assets, struck at the debt."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, rate_nodes
from jaxcredit.models.base import FirmValueModel, OptionModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.firm_value.merton_inversion import (
    assets_from_call,
    assets_from_call_and_its_volatility,
)
from jaxcredit.models.firm_value.structural import zero_coupon_spread
from jaxcredit.numerics.black import black, black_distances, safe_sqrt
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.mapping import map_first_axis
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import FAR_TAIL, bivariate_normal_cdf, log_normal_cdf, normal_cdf
from jaxcredit.numerics.types import Real, Solution

_FOR_EVER = 1e6  # years


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Merton(FirmFields, FirmValueModel, OptionModel):
    """Lognormal assets and one zero-coupon debt, with default only at its horizon (Merton, 1974).

    Money may be in any unit, the same for every field; values come back in that unit.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        horizon: Years until the debt is due.
        payout_rate: The fraction of the assets paid out per year, to neither equity nor debt.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.Merton(assets=100.0, asset_vol=0.2, debt=100.0)
        >>> round(float(firm.credit_spread(0.05)), 6)
        0.06038
    """

    assets: Real
    asset_vol: Real
    debt: Real
    horizon: Real = 1.0
    payout_rate: Real = 0.0

    underlying: ClassVar[str] = "assets"
    volatility: ClassVar[str] = "asset_vol"

    @classmethod
    def from_equity(
        cls,
        *,
        equity: Real,
        debt: Real,
        discount: Discount,
        equity_vol: Real | None = None,
        asset_vol: Real | None = None,
        horizon: Real = 1.0,
        payout_rate: Real = 0.0,
    ) -> Solution[Self]:
        """Solve for the firm whose equity has a given value and volatility.

        No guess is needed, and the answer is differentiable in every argument. Arrays solve many
        firms at once.

        Args:
            equity: The market value of the equity, in the money unit of the debt.
            debt: The face value of the debt, in money; zero or more.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            equity_vol: The instantaneous volatility of the equity, per sqrt(year).
            asset_vol: A known volatility of the assets, per sqrt(year). Give it in place of
                `equity_vol` to solve for the assets alone.
            horizon: Years until the debt is due.
            payout_rate: The fraction of the assets paid out per year, to neither equity nor debt.

        Returns:
            The model with its `assets` and `asset_vol`, and whether it reproduces the inputs.

        Raises:
            TypeError: Both or neither of `equity_vol` and `asset_vol` are given.

        Example:
            >>> import jaxcredit as jc
            >>> found = jc.Merton.from_equity(equity=3.0, equity_vol=0.8, debt=10.0, discount=0.05)
            >>> round(float(found.value.assets), 4), round(float(found.value.asset_vol), 4)
            (12.3954, 0.2123)
        """
        if (equity_vol is None) == (asset_vol is None):
            raise TypeError("give exactly one of equity_vol and asset_vol")
        fields, converged = _invert(
            equity, equity_vol, asset_vol, debt, horizon, payout_rate, discount
        )
        return Solution(cls(**fields), converged)

    def conditions(self) -> list[Condition]:
        """The assets, their volatility, the debt and its horizon are zero or more."""
        return not_negative_fields(self, "assets", "asset_vol", "debt", "horizon")

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of the shareholders' call on the assets."""
        return black(*self._black_inputs(discount), 1.0)

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the creditors' claim to the lesser of face and assets."""
        assets, face, deviation = self._black_inputs(discount)
        d1, d2 = black_distances(assets, face, deviation)
        return face * normal_cdf(d2) + assets * normal_cdf(-d1)

    def convertible_debt_value(self, dilution: Real, discount: Discount) -> jax.Array:
        """The value of the debt if its holders may convert it into equity at the horizon.

        Args:
            dilution: The fraction of the firm that the whole debt converts into.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        assets, face, deviation = self._black_inputs(discount)
        return self.debt_value(discount) + black(dilution * assets, face, deviation, 1.0)

    def credit_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon yield of the debt above the risk-free rate, per year; zero without debt."""
        loss = black(*self._black_inputs(discount), -1.0)
        return zero_coupon_spread(self.debt_value(discount), loss, self.horizon)

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the debt, which is its horizon since it makes one payment."""
        return jnp.asarray(self.horizon, float)

    def distance_to_default(self, discount: Discount) -> jax.Array:
        """The risk-neutral distance to default at the horizon, which is Black and Scholes's d2.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The standard deviations by which the mean of log assets at the horizon exceeds log debt.
            It is infinite without debt.
        """
        return jnp.where(self.debt <= 0, jnp.inf, black_distances(*self._black_inputs(discount))[1])

    def terminal_default_probability(self, discount: Discount) -> jax.Array:
        """The risk-neutral probability that the assets fall short of the debt at the horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            N(-d2), where d2 is `distance_to_default`.
        """
        return normal_cdf(-black_distances(*self._black_inputs(discount))[1])

    def expected_recovery(self, discount: Discount) -> jax.Array:
        """The risk-neutral expected recovery, given default at the horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The payment to creditors as a fraction of face; one without debt.
        """
        assets, face, deviation = self._black_inputs(discount)
        d1, d2 = black_distances(assets, face, deviation)
        cover = jnp.where(face <= 0, 1.0, assets / jnp.where(face <= 0, 1.0, face))
        return jnp.minimum(cover * jnp.exp(log_normal_cdf(-d1) - log_normal_cdf(-d2)), 1.0)

    def hedge_ratio(self, discount: Discount) -> jax.Array:
        """The equity that hedges the debt against a move in the assets.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            -N(-d1) / N(d1), the fraction of all the equity to hold against all the debt. It is
            negative, which means a short position.
        """
        d1, _ = black_distances(*self._black_inputs(discount))
        return -normal_cdf(-d1) / normal_cdf(d1)

    def equity_vol(self, discount: Discount) -> jax.Array:
        """The instantaneous volatility of the equity that the model implies.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The volatility per sqrt(year).
        """
        assets, face, deviation = self._black_inputs(discount)
        d1, d2 = black_distances(assets, face, deviation)
        borrowed = face / assets * jnp.exp(log_normal_cdf(d2) - log_normal_cdf(d1))
        return jnp.asarray(self.asset_vol / (1 - borrowed))

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of default within `t` years: the maximum of N(-d2) over horizons to `t`.

        N(-d2) itself can fall as the horizon grows, which no probability of default may do. If
        the assets are below the debt's face, this is one for every positive `t`.
        """
        distance, candidates = self._distance_at(t, discount), self._riskiest_horizons(discount)
        distances = map_first_axis(lambda years: self._distance_at(years, discount), candidates)
        for candidate, earlier in zip(candidates, distances, strict=True):
            distance = jnp.where((candidate <= t) & (earlier < distance), earlier, distance)
        probability = jnp.where(self.assets < self.debt, 1.0, normal_cdf(-distance))
        return jnp.where(t <= 0, 0.0, probability)

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of an option on the equity, which is a compound option (Geske, 1979).

        The equity ends at the horizon, so a later expiry gives NaN.
        """
        assets, face, deviation = self._black_inputs(discount)
        paid = strike * discount_factor(discount, expiry)
        to_expiry = self.asset_vol * safe_sqrt(expiry)
        at_horizon = expiry >= self.horizon
        remaining = self.asset_vol * safe_sqrt(self.horizon - expiry)
        break_even = assets_from_call(paid, face, remaining).value
        a1, a2 = black_distances(assets, break_even, to_expiry)
        b1, b2 = black_distances(assets, face, deviation)
        correlation = sign * safe_sqrt(jnp.where(at_horizon, 0.0, expiry / self.horizon))
        compound = sign * (
            assets * bivariate_normal_cdf(sign * a1, b1, correlation)
            - face * bivariate_normal_cdf(sign * a2, b2, correlation)
            - paid * normal_cdf(sign * a2)
        )
        spread = black(assets, face + paid, deviation, sign)
        spread -= jnp.where(sign < 0, black(assets, face, deviation, -1.0), 0.0)
        return jnp.where(expiry > self.horizon, jnp.nan, jnp.where(at_horizon, spread, compound))

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with the debt's horizon that much nearer."""
        return replace(self, horizon=self.horizon - years)

    def _black_inputs(self, discount: Discount) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Present values of the assets and the face at the horizon, and the deviation to it."""
        return (
            discount_factor(self.payout_rate, self.horizon) * self.assets,
            discount_factor(discount, self.horizon) * self.debt,
            safe_sqrt(self.horizon) * self.asset_vol,
        )

    def _distance_at(self, t: Real, discount: Discount) -> jax.Array:
        growth = integrated_rate(discount, t) - self.payout_rate * t
        deviation = self.asset_vol * safe_sqrt(t)
        certain = (self.debt <= 0) | (deviation <= 0)
        cover = jnp.log(self.assets / jnp.where(self.debt <= 0, self.assets, self.debt)) + growth
        distance = cover / jnp.where(certain, 1.0, deviation) - deviation / 2
        tail = jnp.where((self.debt <= 0) | (cover >= 0), FAR_TAIL, -FAR_TAIL)
        return jnp.where(certain, tail, distance)

    def _riskiest_horizons(self, discount: Discount) -> jax.Array:
        """For each stretch of flat forward rate, the horizon within it at which d2 is least.

        There d2 is (level + drift t) / (vol sqrt(t)), which dips at level / drift if both are
        positive and is otherwise least at an end.
        """
        cover = jnp.log(self.assets / jnp.where(self.debt <= 0, self.assets, self.debt))
        drag = self.payout_rate + self.asset_vol**2 / 2
        edges = jnp.concatenate([jnp.zeros(1), rate_nodes(discount), jnp.array([_FOR_EVER])])

        def riskiest(start: jax.Array, end: jax.Array) -> jax.Array:
            before = integrated_rate(discount, start)
            rate = (integrated_rate(discount, end) - before) / jnp.where(
                end > start, end - start, 1
            )
            level, drift = cover + before - rate * start, rate - drag
            dips = (level > 0) & (drift > 0)
            return jnp.where(dips, jnp.clip(level / jnp.where(dips, drift, 1.0), start, end), end)

        return jax.vmap(riskiest)(edges[:-1], edges[1:])


@jax.jit
def _invert(
    equity: Real,
    equity_vol: Real | None,
    asset_vol: Real | None,
    debt: Real,
    horizon: Real,
    payout_rate: Real,
    discount: Discount,
) -> tuple[dict[str, jax.Array], jax.Array]:
    face, root_horizon = debt * discount_factor(discount, horizon), jnp.sqrt(horizon)
    if equity_vol is not None:
        (assets, deviation), converged = assets_from_call_and_its_volatility(
            equity, face, equity_vol * root_horizon
        )
    else:
        deviation = jnp.asarray(asset_vol) * root_horizon
        assets, converged = assets_from_call(equity, face, deviation)
    fields = {
        "assets": assets / discount_factor(payout_rate, horizon),
        "asset_vol": deviation / root_horizon,
        "debt": debt,
        "horizon": horizon,
        "payout_rate": payout_rate,
    }
    converged &= (debt >= 0) & (horizon > 0)
    return {
        k: jnp.broadcast_to(v, assets.shape).astype(float) for k, v in fields.items()
    }, converged
