"""What the library's models of one firm do alike with their fields."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, ClassVar

import jax
import numpy as np

from jaxcredit.numerics.checks import as_array, only_where

_VALUES = ("default_probability", "equity_value", "debt_value", "credit_spread", "option_value")
# The formulas hold these only as squares, and so would take a negative one for its opposite.
_VOLATILITIES = ("asset_vol", "equity_vol", "equity_vols", "dividend_vol", "vol_scale")


class FirmFields:
    """A base for a dataclass of one firm, or of a batch of firms for `jax.vmap`.

    Where all the numbers that are given are arrays of one shape, the defaults are repeated to that
    shape. A negative volatility makes the model's own values NaN, as it does `price`.

    Attributes:
        sequences: The fields that have several values for one firm, with their numbers of axes.
    """

    sequences: ClassVar[dict[str, int]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _VALUES:
            if name in vars(cls):
                setattr(cls, name, _nan_if_negative_volatility(vars(cls)[name]))

    def __post_init__(self) -> None:
        if not type(self).__module__.startswith("jaxcredit."):
            return  # an array that a user's subclass adds may be a schedule
        defaults, shapes = {}, set()
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.metadata.get("static"):
                continue
            if type(value) is float and value == field.default:
                defaults[field.name] = value
            elif isinstance(value, int | float | np.ndarray | jax.Array):
                own_axes = self.sequences.get(field.name, 0)
                shapes.add(np.shape(value)[: max(np.ndim(value) - own_axes, 0)])
        # A number beside arrays is the caller's own, who may mean to replace it or to share it.
        if len(shapes) == 1 and (shape := shapes.pop()):
            vars(self).update({name: np.full(shape, value) for name, value in defaults.items()})


def _nan_if_negative_volatility(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
        values = method(self, *args, **kwargs)
        for name in _VOLATILITIES:
            if name in vars(self):
                is_negative = as_array(vars(self)[name]) < 0
                by_firm = is_negative.any() if name in self.sequences else is_negative
                values = only_where(~by_firm, values)
        return values

    return checked
