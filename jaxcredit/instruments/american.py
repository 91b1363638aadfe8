"""Options that may be exercised on any day, as listed options on single names are."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.american_grids import Exercise, ShareModel, american_value
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.equity import of_one_kind, sign_of
from jaxcredit.instruments.stacking import longest, padded
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import conditions_of
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.models.jump_to_default.domains import not_negative, option_conditions, positive
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.numerics.checks import Condition, reported, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class AmericanOption(Instrument):
    """An American call or put on one share that can default.

    After default a put is exercised for its whole strike. Each option is valued on a grid of its
    own, so batch with `jax.vmap`. It needs a `JumpToDefaultDiffusion`, `JumpToDefaultHeston` or
    `CreditGrades`.

    Attributes:
        strike: The strike, in money per share.
        expiry: Years until the option expires.
        kind: "call" or "put".
        dividend_times: Years until each ex-dividend date. Those after the expiry are ignored, as
            are those at time zero or before.
        dividends: The cash dividend per share on each of those dates, on top of the model's
            `dividend_yield`. The share falls by it, or to zero if it is worth less.
        refinement: The whole number by which the grid's cells and time steps are divided, for more
            accuracy at more cost.
        sign: 1 for a call and -1 for a put, in the place of `kind`. `stack` sets it where it
            mixes the two, as `kind` cannot vary within a batch.
    """

    strike: Real
    expiry: Real
    kind: Literal["call", "put"] = field(default="call", metadata={"static": True})
    dividend_times: Real | tuple[float, ...] = ()
    dividends: Real | tuple[float, ...] = ()
    refinement: int = field(default=1, metadata={"static": True})
    sign: Real | None = None

    needs: ClassVar = (JumpToDefaultDiffusion, JumpToDefaultHeston, CreditGrades)

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        schedules = [option._dividends() for option in instruments]
        size = longest([times for times, _ in schedules])
        return [
            replace(option, dividend_times=padded(times, size, 0), dividends=padded(cash, size, 0))
            for option, (times, cash) in zip(of_one_kind(instruments), schedules, strict=True)
        ]

    def check_terms(self, model: ShareModel) -> None:
        """Raise ValueError for a term or a parameter outside its domain, unless it is traced."""
        require(self._conditions(model))

    def value(self, model: ShareModel, discount: Discount) -> jax.Array:
        """The value of the option under optimal exercise, in money per share."""
        value = american_value(self._exercise(), model, discount, self.refinement)
        return reported(value, self._conditions(model))

    def value_on_default(self, model: ShareModel, discount: Discount) -> jax.Array:
        """The value after default: zero for a call, and the whole strike for a put.

        The put is exercised at once, unless negative rates make it better to wait.
        """
        return self._exercise().after_default(0.0, discount)

    def aged(self, years: Real) -> Self:
        """The option `years` later, with its expiry and dividends that much nearer."""
        times = jnp.asarray(self.dividend_times, float) - years
        return replace(self, expiry=self.expiry - years, dividend_times=times)

    def _exercise(self) -> Exercise:
        sign = sign_of(self)
        if jnp.ndim(self.strike) or jnp.ndim(self.expiry):
            raise ValueError("an AmericanOption has one strike and one expiry; batch with jax.vmap")
        times, amounts = self._dividends()
        expiry = jnp.where(self.expiry < 0, 0.0, self.expiry)
        amounts = jnp.where((times <= 0) | (times > expiry), 0.0, amounts)
        return Exercise(self.strike, expiry, sign, times, amounts)

    def _dividends(self) -> tuple[jax.Array, jax.Array]:
        times, amounts = (
            jnp.ravel(jnp.asarray(x, float)) for x in (self.dividend_times, self.dividends)
        )
        if len(times) != len(amounts):
            raise ValueError(
                f"there are {len(times)} dividend_times and {len(amounts)} dividends; "
                "give one for each"
            )
        return times, amounts

    def _conditions(self, model: ShareModel) -> list[Condition]:
        least = jnp.min(jnp.asarray(self.dividends, float), initial=0.0)
        return [
            *option_conditions(self.strike, self.expiry),
            not_negative("dividends", least),
            positive("share_price", model.share_price),
            *conditions_of(model),
        ]
