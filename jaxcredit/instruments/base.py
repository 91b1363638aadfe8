"""The front door to prices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from inspect import isabstract
from typing import Any, ClassVar, ParamSpec, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from jaxcredit.instruments.refusals import is_unexplained, refusal
from jaxcredit.instruments.stacking import stacked
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, check_domain
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import only_where
from jaxcredit.numerics.types import Real

Model: TypeAlias = CreditModel | PoolModel
Inputs = ParamSpec("Inputs")
Output = TypeVar("Output")

_PRICED = ("instrument", "model", "discount")


class Instrument(ABC):
    """The base of all payoffs, each of which any model of the kind that it `needs` can value.

    Subclass it as a frozen dataclass registered as a pytree and write `value`. For theta write
    `aged` too, and for jump-to-default risk `value_on_default`.

    Attributes:
        needs: A class attribute with the class of model, or the tuple of classes, that can value
            the instrument.
    """

    needs: ClassVar[type[Model] | tuple[type[Model], ...]] = CreditModel

    @classmethod
    def stack(cls, instruments: Sequence[Self]) -> Self:
        """Combine instruments of this class into one that `jax.vmap` can value.

        CDS and bonds may differ in length, and options may be calls and puts.

        Args:
            instruments: At least one.

        Returns:
            One instrument whose arrays have a first axis for them, with schedules padded to the
            longest.

        Raises:
            ValueError: There is none, one is of another class, or they differ in a term that
                changes the formula, as a floating-rate note does from a fixed-rate bond.
        """
        instruments = list(instruments)
        if not instruments or any(type(each) is not cls for each in instruments):
            found = ", ".join(sorted({type(each).__name__ for each in instruments})) or "nothing"
            raise ValueError(f"{cls.__name__}.stack takes that class alone, and was given {found}")
        return stacked(cls._made_alike(instruments))

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        """Copies with the same values, and as far as possible with one structure and shape."""
        return instruments

    @abstractmethod
    def value(self, model: Any, discount: Discount) -> jax.Array:
        """The present value to the holder, without the checks that `price` makes first.

        Args:
            model: A model of the kind that the instrument `needs`.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value including accrued, in the money of the instrument's notional or of the model's
            fields.
        """

    def check_terms(self, model: Any) -> None:  # noqa: B027
        """Check the instrument's terms against a model, as `price` does before it values them.

        Terms that are traced cannot be checked. By default there is nothing to check.

        Args:
            model: A model of the kind that the instrument `needs`.

        Raises:
            ValueError: A term makes no sense, or the model cannot honour it.
        """

    def aged(self, years: Real) -> Self:
        """The instrument a moment later.

        Theta is the derivative of a price in `years`. By default nothing depends on the date.

        Args:
            years: The time that passes, in years.

        Returns:
            A copy in which each date is nearer by `years`.
        """
        return self

    def value_on_default(self, model: Any, discount: Discount) -> jax.Array:
        """The value to the holder if the firm defaults now.

        Jump-to-default risk is this less today's value.

        Args:
            model: A model of the kind that the instrument `needs`.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value of what the holder is left with, in the unit of `value`. It is NaN for
            an instrument that does not define it, such as `FirmDebt`.
        """
        return jnp.array(jnp.nan)

    def discounting_slope(self, model: Any, discount: Discount) -> jax.Array:
        """The derivative of the value in a spread that is added to the discounting of debt.

        The spread applies to what the firm owes, and leaves the model as it is. This is Omicron
        under the shock "discounting".

        Args:
            model: A model of the kind that the instrument `needs`.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The change in value per unit of spread, so 1e-4 of it per basis point. It is zero for an
            instrument that is not the firm's debt.
        """
        return 0 * self.value(model, discount)

    def _for(self, model: Any) -> Self:
        """The same payoff, in the form that compiles least under `model`."""
        return self


def price(instrument: Instrument, model: Model, discount: Discount) -> jax.Array:
    """Present value of `instrument` to its holder, accrued included.

    Written for one name or one portfolio: batch with `jax.vmap`.

    Args:
        instrument: The payoff, such as a `CDS` or a `Bond`.
        model: Any model of the kind that the instrument `needs`.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The value, in the money of the instrument's notional or of the model's fields. It is NaN
        only where an input is NaN, or in place of a ValueError under `jit`, `vmap` or `grad`.

    Raises:
        TypeError: The model cannot value this instrument.
        ValueError: A parameter or a term lies outside its domain, or the method cannot reach its
            accuracy. The message says which.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.Merton(assets=100.0, asset_vol=0.2, debt=100.0)
        >>> round(float(jc.price(jc.Equity(), firm, 0.05)), 4)
        10.4506
    """
    valid = check_pair(instrument, model)
    value = only_where(valid, compiled_value(instrument._for(model), model, discount))
    if is_unexplained(value, instrument, model, discount):
        raise refusal(instrument, model, discount)
    return value


def check_pair(instrument: Instrument, model: Model) -> Any:
    """Check that `model` can value `instrument`, and that both lie in their domains.

    Args:
        instrument: Its terms are checked against the model.
        model: Its parameters are checked against its `conditions`.

    Returns:
        Where the model is inside its domain, for `only_where`. Only tracing can make it false.

    Raises:
        TypeError: The model is of the wrong kind; the message names those that would do.
        ValueError: A parameter or a term that is not traced lies outside its domain.
    """
    check_kind(instrument, model)
    valid = check_domain(model)
    instrument.check_terms(model)
    return valid


def check_kind(instrument: Instrument, model: Model) -> None:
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


def checks_pair(compiled: Callable[Inputs, Output]) -> Callable[Inputs, Output]:
    """Check a compiled function's instrument and model first, while their terms are in sight."""

    @wraps(compiled)
    def checked(*args: Inputs.args, **kwargs: Inputs.kwargs) -> Output:
        given: dict[str, Any] = dict(zip(_PRICED, args, strict=False), **kwargs)
        valid = True
        if "instrument" in given and "model" in given:
            valid = check_pair(given["instrument"], given["model"])
            lean = given["instrument"]._for(given["model"])
            if args:
                args = (lean, *args[1:])  # type: ignore[assignment]
            else:
                kwargs["instrument"] = lean
        results = only_where(valid, compiled(*args, **kwargs))
        if given.keys() >= set(_PRICED) and is_unexplained(jax.tree.leaves(results)[:1], given):
            price(*(given[name] for name in _PRICED))  # which raises if it is the cause
        return results

    return checked


@jax.jit
def compiled_value(instrument: Instrument, model: Model, discount: Discount) -> jax.Array:
    """`price` without its checks, for a caller that has made them."""
    return instrument.value(model, discount)


def _concrete_names(kind: type[Model]) -> Iterator[str]:
    if not isabstract(kind) and not kind.__name__.startswith("_"):
        yield kind.__name__
    for subclass in kind.__subclasses__():
        yield from _concrete_names(subclass)
