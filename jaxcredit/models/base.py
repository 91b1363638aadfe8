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
    """

    credit_shock: ClassVar[str] = "hazard"  # moves the spread otherwise than by the share price

    @abstractmethod
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Risk-neutral probability of default within `t` years, for each element of `t`.

        Compute it directly, so that tiny values keep their digits.
        """

    def survival(self, t: Real, discount: Discount) -> jax.Array:
        """Risk-neutral probability of no default within `t` years."""
        return 1 - self.default_probability(t, discount)

    def aged(self, years: Real) -> Self:
        """The model a moment later with its state unchanged; theta differentiates this."""
        return self

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a named shock. By default a shock adds `size` to the field so named."""
        if shock not in getattr(self, "__dataclass_fields__", ()):
            raise ValueError(f"{type(self).__name__} has no shock or parameter named {shock!r}")
        fields: Any = self
        return replace(fields, **{shock: jnp.asarray(getattr(self, shock)) + size})


class EquityModel(CreditModel):
    """A credit model that also values the firm's equity."""

    underlying: ClassVar[str]  # the field that delta and gamma move
    volatility: ClassVar[str]  # the field that vega moves
    credit_shock: ClassVar[str] = "volatility"

    @abstractmethod
    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of the equity, in the money unit of the model's fields."""

    def shocked(self, shock: str, size: Real) -> Self:
        """Adds the shocks `assets` and `volatility`, each holding the other fixed."""
        name = {"assets": self.underlying, "volatility": self.volatility}.get(shock, shock)
        return super().shocked(name, size)


class OptionModel(EquityModel):
    """An equity model that also values European options on the equity."""

    @abstractmethod
    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """Value of a call (`sign` 1) or a put (-1) that expires in `expiry` years."""


class FirmValueModel(EquityModel):
    """An equity model that also values the firm's own debt."""

    @abstractmethod
    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of all the debt, in the money unit of the model's fields."""

    @abstractmethod
    def credit_spread(self, discount: Discount) -> jax.Array:
        """Continuously compounded yield of the debt above the risk-free rate, per year."""

    @abstractmethod
    def debt_duration(self, discount: Discount) -> jax.Array:
        """Mean time in years to the debt's payments, weighted by their value."""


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
