"""What the firm-value models share: equity volatility, and the way back from equity to assets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import FirmValueModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.firm_value.equity_inversion import firm_from_equity
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.types import Real, Solution

Curve = TypeVar("Curve", bound=Callable[..., jax.Array])


def starts_alive(default_probability: Curve) -> Curve:
    """Make a `default_probability` method zero for `t <= 0`, and keep it at most one."""

    @jax.jit
    def later(model: Any, t: Real, discount: Discount) -> jax.Array:
        probability = default_probability(model, jnp.where(t <= 0, 1.0, t), discount)
        return jnp.where(t <= 0, 0.0, jnp.where(probability > 1, 1.0, probability))

    @wraps(default_probability)
    def at_any_time(model: Any, t: Real, discount: Discount) -> jax.Array:
        # Instruments ask for time zero on every call: spare them compiling the formula for it.
        if isinstance(t, float) and t == 0 and _is_one_firm(model):
            return jnp.zeros(())
        return later(model, t, discount)

    return cast(Curve, at_any_time)


def _is_one_firm(model: Any) -> bool:
    return jnp.ndim(model.assets) == 0


@dataclass(frozen=True, kw_only=True)
class StructuralModel(FirmFields, FirmValueModel):
    """A firm whose equity and debt are claims on its assets.

    Money may be in any unit, the same for every field; values come back in that unit.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
    """

    assets: Real
    asset_vol: Real

    underlying: ClassVar[str] = "assets"
    volatility: ClassVar[str] = "asset_vol"

    @classmethod
    def from_equity(
        cls,
        *,
        equity: Real,
        discount: Discount,
        equity_vol: Real | None = None,
        asset_vol: Real | None = None,
        **terms: Any,
    ) -> Solution[Self]:
        """Solve for the firm whose equity has a given value and volatility.

        No guess is needed, and the answer is differentiable in every argument. Where two firms fit,
        the search meets the one with the higher asset volatility first.

        Args:
            equity: The market value of the equity, in the money unit of the debt.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            equity_vol: The instantaneous volatility of the equity, per sqrt(year).
            asset_vol: A known volatility of the assets, per sqrt(year). Give it in place of
                `equity_vol` to solve for the assets alone.
            **terms: The other fields of the model, such as `debt` and `horizon`.

        Returns:
            The model with its `assets` and `asset_vol`, and whether it reproduces the inputs.

        Raises:
            TypeError: Both or neither of `equity_vol` and `asset_vol` are given.
        """
        if (equity_vol is None) == (asset_vol is None):
            raise TypeError("give exactly one of equity_vol and asset_vol")
        start = cls(assets=equity, asset_vol=1.0 if asset_vol is None else asset_vol, **terms)
        return firm_from_equity(start, equity_vol, discount)

    def conditions(self) -> list[Condition]:
        """The assets and their volatility are zero or more."""
        return not_negative_fields(self, "assets", "asset_vol")

    def equity_vol(self, discount: Discount) -> jax.Array:
        """The instantaneous volatility of the equity that the model implies.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The volatility per sqrt(year), which is zero once the equity is worthless.
        """
        equity, elasticity = self._equity_and_elasticity(discount)
        return jnp.where(equity <= 0, 0.0, self._levered_vol(elasticity))

    @jax.jit
    def _equity_and_elasticity(self, discount: Discount) -> tuple[jax.Array, jax.Array]:
        assets = jnp.asarray(self.assets, float)
        equity, exposure = jax.jvp(
            lambda v: replace(self, assets=v).equity_value(discount), (assets,), (assets,)
        )
        return equity, exposure / jnp.where(equity <= 0, 1.0, equity)

    def _levered_vol(self, elasticity: jax.Array) -> jax.Array:
        return elasticity * self.asset_vol


def zero_coupon_spread(value: Real, loss: Real, horizon: Real) -> jax.Array:
    """Spread of one payment that is worth `value`, and `value + loss` without default.

    Zero if nothing is owed; infinite if the claim is worthless.
    """
    owed = value + loss
    small = (loss < value) | (owed <= 0)
    # Each form keeps its digits where the other loses them.
    from_loss = -jnp.log1p(-jnp.where(small, loss, 0.0) / jnp.where(owed <= 0, 1.0, owed))
    from_value = jnp.log(jnp.where(small, 1.0, owed) / jnp.where(small, 1.0, value))
    return jnp.where(small, from_loss, from_value) / jnp.where(horizon <= 0, 1.0, horizon)
