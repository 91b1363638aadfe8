"""Equity and options on it."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, EquityModel, OptionModel
from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.numerics.checks import Condition, as_array, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Equity(Instrument):
    """The firm's equity, under any `EquityModel`.

    It is one share if the model's fields are per share, as in `CreditGrades`, and otherwise all the
    shares, as in `Merton`.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.Merton(assets=100.0, asset_vol=0.2, debt=100.0)
        >>> round(float(jc.price(jc.Equity(), firm, 0.05) + jc.price(jc.FirmDebt(), firm, 0.05)), 8)
        100.0
    """

    needs: ClassVar[type[CreditModel]] = EquityModel

    def value(self, model: EquityModel, discount: Discount) -> jax.Array:
        """The value of the equity, which is the model's `equity_value`."""
        return model.equity_value(discount)

    def value_on_default(self, model: EquityModel, discount: Discount) -> jax.Array:
        """The value of the shares after default, which is zero."""
        return jnp.zeros(())


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class EuropeanOption(Instrument):
    """A European call or put on `Equity`, under any `OptionModel`.

    Attributes:
        strike: The strike, in the unit of the model's equity.
        expiry: Years until the option expires.
        kind: "call" or "put".
        sign: 1 for a call and -1 for a put, in the place of `kind`. `stack` sets it where it
            mixes the two, as `kind` cannot vary within a batch.

    Example:
        >>> import jaxcredit as jc
        >>> share = jc.JumpToDefaultBlackScholes(share_price=100.0, vol=0.2, hazard=0.0)
        >>> put = jc.EuropeanOption(strike=100.0, expiry=1.0, kind="put")
        >>> round(float(jc.price(put, share, 0.05)), 4)
        5.5735
    """

    strike: Real
    expiry: Real
    kind: Literal["call", "put"] = field(default="call", metadata={"static": True})
    sign: Real | None = None

    needs: ClassVar[type[CreditModel]] = OptionModel

    def check_terms(self, model: OptionModel) -> None:
        """Raise ValueError if the option outlasts the equity of a firm with one date of default."""
        if isinstance(model, Merton | Tsallis):
            expiry, horizon = as_array(self.expiry), as_array(model.horizon)
            complaint = (
                "the equity ends at the horizon of {} years, before the option's expiry of {}"
            )
            require([Condition(~(expiry > horizon), complaint, (horizon, expiry))])

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        return of_one_kind(instruments)

    def value(self, model: OptionModel, discount: Discount) -> jax.Array:
        """The value of the option, which is the model's `option_value`."""
        return model.option_value(self.strike, self.expiry, sign_of(self), discount)

    def value_on_default(self, model: OptionModel, discount: Discount) -> jax.Array:
        """The value after default: zero for a call, and the discounted strike for a put."""
        return (sign_of(self) < 0) * self.strike * discount_factor(discount, self.expiry)

    def aged(self, years: Real) -> Self:
        """The option `years` later, with its expiry that much nearer."""
        return replace(self, expiry=self.expiry - years)


def sign_of(option: Any) -> Real:
    """1 for a call and -1 for a put. It is a plain number unless the option has its own `sign`."""
    if option.kind not in ("call", "put"):
        raise ValueError(f"option kind {option.kind!r} is neither 'call' nor 'put'")
    if option.sign is not None:
        return option.sign
    return 1.0 if option.kind == "call" else -1.0


def of_one_kind(options: list[Any]) -> list[Any]:
    """The options, told apart by their `sign` if some are calls and some are puts."""
    if len({(option.kind, option.sign is None) for option in options}) == 1:
        return options
    return [replace(option, kind="call", sign=sign_of(option)) for option in options]
