"""A user's own model, made known to `fit` by name."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax

from calibrate.api.arguments import as_number
from calibrate.recipes import BY_NAME
from calibrate.recipes.base import Values
from calibrate.recipes.own import Maker, OwnCurveRecipe, OwnFirmRecipe
from calibrate.recipes.planning import EQUITY_VOL, HORIZON, RECOVERY, Setting
from calibrate.solver.parameters import Parameter
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS
from jaxcredit import CreditModel
from jaxcredit.market.discount import Discount

_OF_FIRMS = (*OwnFirmRecipe.inputs, "equity_vol", "horizon")
_SUPPLIED = (*_OF_FIRMS, "recovery", "discount")
_COLUMNS = ("date", "name", *KEY_COLUMNS, "status", "message", "rmse", "rate_curve")


def register(
    name: str, build: Callable[..., CreditModel], parameters: Mapping[str, Parameter]
) -> None:
    """Make a model of your own known to `fit` and `load` for the rest of the process.

    It is fitted to CDS quotes, and then prices, with risk to the quotes, as the library's models
    do. One that reads the table of firms also serves `screen` and `backtest`.

    Args:
        name: for `calibrate.fit(name, ...)`. It replaces an earlier model of yours of that name.
        build: a `CreditModel` class, or a traceable function that returns one. It is called by
            keyword with `parameters`, and with any of these that it names: `discount`,
            `recovery`, and the firm's `price`, `shares`, `debt`, `equity_vol`, `dividend_yield`
            and `horizon`.
        parameters: each with a start and finite bounds, unless it is fixed.
    """
    if name in BY_NAME and not isinstance(BY_NAME[name], OwnCurveRecipe | OwnFirmRecipe):
        raise InputError(f"{name} is a model of the library; choose another name")
    settings = {key: _setting(key, parameter) for key, parameter in parameters.items()}
    keywords = _keywords(build, settings)
    settings["recovery"] = RECOVERY
    if set(keywords).isdisjoint(_OF_FIRMS):
        BY_NAME[name] = OwnCurveRecipe(name, _maker(build, keywords), settings)
        return
    settings["horizon"] = HORIZON
    if "equity_vol" in keywords:
        settings["equity_vol"] = EQUITY_VOL
    BY_NAME[name] = OwnFirmRecipe(name, _maker(build, keywords), settings)


def _setting(name: str, parameter: Parameter) -> Setting:
    if name in (*_SUPPLIED, *_COLUMNS):
        raise InputError(f"parameters: the fit's tables already use the name {name}")
    if not isinstance(parameter, Parameter):
        raise InputError(f"parameters: {name} is {parameter!r}, not a calibrate.Parameter")
    start, bounds = (
        as_number(f"start of {name}", parameter.start),
        (parameter.lower, parameter.upper),
    )
    if not parameter.fixed and not all(map(math.isfinite, bounds)):
        raise InputError(f"parameters: {name} needs a lower and an upper bound, to search between")
    if not bounds[0] <= start <= bounds[1]:
        raise InputError(f"parameters: the start of {name}, {start:g}, is outside its bounds")
    anywhere = (-math.inf, math.inf)
    return Setting(start, bounds, anywhere, shared=parameter.shared, fitted=not parameter.fixed)


def _keywords(build: Callable[..., Any], parameters: Mapping[str, Any]) -> list[str]:
    """Those with which to call `build`."""
    signature = inspect.signature(build)
    keywords = [*parameters, *(name for name in _SUPPLIED if name in signature.parameters)]
    try:
        signature.bind(**dict.fromkeys(keywords))
    except TypeError as error:
        raise InputError(
            f"build: {error}; it is given {', '.join(parameters)}, and may ask for "
            f"{', '.join(_SUPPLIED)}"
        ) from None
    return keywords


def _maker(build: Callable[..., CreditModel], keywords: list[str]) -> Maker:
    def make(values: Values, discount: Discount) -> CreditModel:
        known = values | {"discount": discount}
        model = build(**{keyword: known[keyword] for keyword in keywords})
        if not isinstance(model, CreditModel) or jax.tree_util.all_leaves([model]):
            raise InputError(
                f"build: {type(model).__name__} must subclass jaxcredit.CreditModel and be a "
                "dataclass under @jax.tree_util.register_dataclass"
            )
        return model

    return make
