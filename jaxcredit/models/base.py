"""What instruments and Greeks ask of a model."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import field, replace
from inspect import get_annotations, ismethod
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.types import Real


class HasDomain(ABC):  # noqa: B024
    """A model, of one name or of many, that says which parameters it can price with."""

    def __init_subclass__(cls, **options: Any) -> None:
        # A dataclass would take the inherited method as the default of a field of the same name.
        super().__init_subclass__(**options)
        with suppress(NameError):  # from Python 3.14, for an annotation that looks ahead
            for name in get_annotations(cls).keys() & {"conditions", "check"} - vars(cls).keys():
                setattr(cls, name, field())

    def conditions(self) -> list[Condition]:
        """The domain of the parameters, which `price` and `greeks` enforce.

        Returns:
            Conditions that broadcast against each other; by default none.
        """
        return []

    def check(self) -> jax.Array:
        """Check the parameters against `conditions`.

        Returns:
            Booleans, true inside the domain. Only traced parameters can give false.

        Raises:
            ValueError: A parameter that is not traced lies outside the domain.
        """
        return jnp.asarray(self._inside_domain())

    def _inside_domain(self) -> Any:
        return require(conditions_of(self))


def conditions_of(model: HasDomain) -> list[Condition]:
    """The model's `conditions()`, or none if a user's model has a field of that name."""
    return model.conditions() if ismethod(model.conditions) else []


def check_domain(model: HasDomain) -> Any:
    """`model.check()`, which for plain numbers costs no call to JAX.

    A user's own `check` is called as well. It may return anything, and so speaks only by raising.
    """
    if ismethod(model.check) and model.check.__func__ is not HasDomain.check:
        model.check()
    return model._inside_domain()


class CreditModel(HasDomain):
    """A law of the default time, which is all it takes to price CDS and bonds.

    Subclass it as a frozen dataclass registered as a pytree and write `default_probability`.
    If that has steps or corners, list their times in years as the attribute `kinks`. To have
    `price` refuse parameters that make no sense, write `conditions`.

    Attributes:
        credit_shock: A class attribute that names the shock which moves the credit spread other
            than through the share price; see `shocked`.
    """

    credit_shock: ClassVar[str] = "hazard"

    @abstractmethod
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """The risk-neutral probability of default within `t` years.

        A subclass should compute it directly, and not as one less survival, so that tiny values
        keep their digits.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal. It
                matters to models whose assets or shares drift at the risk-free rate.

        Returns:
            The cumulative probability at each element of `t`.
        """

    def survival(self, t: Real, discount: Discount) -> jax.Array:
        """The risk-neutral probability of no default within `t` years.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            One less `default_probability`, at each element of `t`.
        """
        return 1 - self.default_probability(t, discount)

    def aged(self, years: Real) -> Self:
        """The model a moment later, with its state unchanged.

        Theta is the derivative of a price in `years`. By default nothing depends on the date.

        Args:
            years: The time that passes, in years.

        Returns:
            A copy in which each date that the model holds is nearer by `years`.
        """
        return self

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a named shock, which is how Greeks and Omicron move it.

        Args:
            shock: The name of a field, to which `size` is added, or of a shock that the model
                defines, such as "hazard", "assets" or "volatility".
            size: The absolute size of the move, in the unit of what is moved.

        Returns:
            A shocked copy of the model.

        Raises:
            ValueError: The model has no shock or field of that name.
        """
        if shock not in getattr(self, "__dataclass_fields__", ()):
            raise ValueError(f"{type(self).__name__} has no shock or parameter named {shock!r}")
        fields: Any = self
        return replace(fields, **{shock: jnp.asarray(getattr(self, shock)) + size})


class EquityModel(CreditModel):
    """A credit model that also values the firm's equity.

    Attributes:
        underlying: A class attribute that names the field which delta and gamma move.
        volatility: A class attribute that names the field which vega moves.
        credit_shock: As in `CreditModel`; here it is "volatility" unless a model says otherwise.
    """

    underlying: ClassVar[str]
    volatility: ClassVar[str]
    credit_shock: ClassVar[str] = "volatility"

    @abstractmethod
    def equity_value(self, discount: Discount) -> jax.Array:
        """The value of the firm's equity today.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value in the money unit of the model's fields: that of one share if they are per
            share, and otherwise that of all the shares.
        """

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock, which may also be "assets" or "volatility".

        These move the fields that `underlying` and `volatility` name, each with the other fixed.
        """
        name = {"assets": self.underlying, "volatility": self.volatility}.get(shock, shock)
        return super().shocked(name, size)


class OptionModel(EquityModel):
    """An equity model that also values European options on the equity."""

    @abstractmethod
    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of a European option on the equity.

        Args:
            strike: The strike, in the unit of the model's equity.
            expiry: Years until the option expires.
            sign: 1 for a call and -1 for a put.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the unit of the strike.
        """


class FirmValueModel(EquityModel):
    """An equity model that also values the firm's own debt."""

    @abstractmethod
    def debt_value(self, discount: Discount) -> jax.Array:
        """The value of all the firm's debt today.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """

    @abstractmethod
    def credit_spread(self, discount: Discount) -> jax.Array:
        """The yield of the firm's debt above the risk-free rate.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuously compounded spread, as a decimal per year.
        """

    @abstractmethod
    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the firm's debt.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The mean time in years to the debt's payments, weighted by their value.
        """


def kinks_of(model: object) -> jax.Array:
    """The times, in years, at which a model's default curve has steps or corners; often none.

    This is no property of `CreditModel`, because a user's model may declare `kinks` as a field.
    """
    return jnp.asarray(getattr(model, "kinks", ()), float)


def default_probability_if_alive(model: CreditModel, t: Real, discount: Discount) -> jax.Array:
    """Probability of default within `t` years for a firm that is seen to be alive today."""
    already = model.default_probability(0.0, discount)
    return given_survival(model.default_probability(t, discount), already)


def given_survival(probability: jax.Array, already: jax.Array) -> jax.Array:
    """A probability of default, less the part that has `already` been seen not to happen."""
    alive = jnp.where(already < 1, 1 - already, 1.0)
    return jnp.where(already >= 1, 1.0, (probability - already) / alive)
