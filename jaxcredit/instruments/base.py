"""The front door to prices."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from inspect import isabstract
from typing import Any, ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.portfolio.base import PortfolioModel
from jaxcredit.numerics.types import Real

Model: TypeAlias = CreditModel | PortfolioModel


class Instrument(ABC):
    """A payoff, valued by any model of the kind that it `needs`."""

    needs: ClassVar[type[Model]] = CreditModel

    @abstractmethod
    def value(self, model: Any, discount: Discount) -> jax.Array:
        """Present value to the holder. Call `price`, which checks the model first."""

    def aged(self, years: Real) -> Self:
        """The instrument a moment later; theta differentiates this."""
        return self

    def value_on_default(self, model: Any, discount: Discount) -> jax.Array:
        """What the holder has if the firm defaults now; NaN where only the model could say."""
        return jnp.array(jnp.nan)

    def discounting_slope(self, model: Any, discount: Discount) -> jax.Array:
        """Change in value per unit of spread added to the discounting of the firm's debt."""
        return 0 * self.value(model, discount)


def price(instrument: Instrument, model: Model, discount: Discount) -> jax.Array:
    """Present value of `instrument` to its holder, accrued included.

    `discount` is a `DiscountCurve` or a flat, continuously compounded rate. Written for one name
    or one portfolio: batch with `jax.vmap`. A model that cannot value it raises TypeError.
    """
    check_pair(instrument, model)
    return _compiled_value(instrument, model, discount)


def check_pair(instrument: Instrument, model: Model) -> None:
    """Raise TypeError, naming the models that would do, unless `model` can value `instrument`."""
    if not isinstance(instrument, Instrument):
        raise TypeError(
            f"the first argument must be an instrument, not {type(instrument).__name__}"
        )
    if not isinstance(model, instrument.needs):
        able = ", ".join(sorted(set(_concrete_names(instrument.needs))))
        raise TypeError(
            f"{type(model).__name__} cannot price {type(instrument).__name__}; these can: {able}"
        )


@jax.jit
def _compiled_value(instrument: Instrument, model: Model, discount: Discount) -> jax.Array:
    return instrument.value(model, discount)


def _concrete_names(kind: type[Model]) -> Iterator[str]:
    if not isabstract(kind) and not kind.__name__.startswith("_"):
        yield kind.__name__
    for subclass in kind.__subclasses__():
        yield from _concrete_names(subclass)
