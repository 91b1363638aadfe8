"""The front door to prices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import wraps
from inspect import isabstract
from typing import Any, ClassVar, ParamSpec, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import is_known
from jaxcredit.numerics.types import Real

Model: TypeAlias = CreditModel | PoolModel
Inputs = ParamSpec("Inputs")
Output = TypeVar("Output")

# Fields that mean the same in every model that has them.
_NEVER_NEGATIVE = (
    "assets",
    "asset_vol",
    "debt",
    "horizon",
    "share_price",
    "debt_per_share",
    "equity_vol",
    "equity_vols",
    "leverages",
    "barrier",
    "barrier_vol",
)


class Instrument(ABC):
    """A payoff, valued by any model of the kind that it `needs`."""

    needs: ClassVar[type[Model] | tuple[type[Model], ...]] = CreditModel

    @abstractmethod
    def value(self, model: Any, discount: Discount) -> jax.Array:
        """Present value to the holder. Call `price`, which checks the model first."""

    def check_terms(self, model: Any) -> None:  # noqa: B027
        """Raise ValueError for a term that `model` cannot honour, as far as nothing is traced."""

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
        kinds = instrument.needs if isinstance(instrument.needs, tuple) else (instrument.needs,)
        able = ", ".join(sorted({name for kind in kinds for name in _concrete_names(kind)}))
        raise TypeError(
            f"{type(model).__name__} cannot price {type(instrument).__name__}; these can: {able}"
        )
    if hasattr(model, "check"):  # its parameters against its domain, as far as none is traced
        model.check()
    for name in _NEVER_NEGATIVE:
        value = getattr(model, "__dict__", {}).get(name)  # a field, and never a formula
        if value is not None and is_known(value) and (np.asarray(value) < 0).any():
            raise ValueError(f"{name} must not be negative, but is {np.nanmin(value):.6g}")
    instrument.check_terms(model)


def checks_pair(compiled: Callable[Inputs, Output]) -> Callable[Inputs, Output]:
    """Check a compiled function's instrument and model first, while their terms are in sight."""

    @wraps(compiled)
    def checked(*args: Inputs.args, **kwargs: Inputs.kwargs) -> Output:
        given: dict[str, Any] = dict(zip(("instrument", "model"), args, strict=False), **kwargs)
        if "instrument" in given and "model" in given:
            check_pair(given["instrument"], given["model"])
        return compiled(*args, **kwargs)

    return checked


@jax.jit
def _compiled_value(instrument: Instrument, model: Model, discount: Discount) -> jax.Array:
    return instrument.value(model, discount)


def _concrete_names(kind: type[Model]) -> Iterator[str]:
    if not isabstract(kind) and not kind.__name__.startswith("_"):
        yield kind.__name__
    for subclass in kind.__subclasses__():
        yield from _concrete_names(subclass)
