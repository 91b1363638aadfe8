"""A user's own model, made known to `fit` by name."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax

from calibrate.api.arguments import as_number
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import ANY_NUMBER, RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Direct, Recipe
from calibrate.quotes.base import Params
from calibrate.recipes import BY_NAME, LIBRARY_MODELS
from calibrate.recipes.firm import EQUITY_VOL, FIRM_INPUTS, HORIZON, firm_recipe
from calibrate.solver.parameters import Parameter
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS
from jaxcredit import CreditModel
from jaxcredit.market.discount import Discount

_INPUTS = (*FIRM_INPUTS, "dividend_yield")
_OF_FIRMS = (*_INPUTS, "equity_vol", "horizon")
_SUPPLIED = (*_OF_FIRMS, "recovery", "discount")
_COLUMNS = ("date", "name", *KEY_COLUMNS, "status", "message", "rmse", "rate_curve")


def register(
    name: str, build: Callable[..., CreditModel], parameters: Mapping[str, Parameter]
) -> None:
    """Make a model of your own known to `fit` and `load` for the rest of the process.

    It is fitted to CDS quotes, and then prices, with risk to the quotes, as the library's models
    do. One that reads the table of firms also serves `screen` and `backtest`.

    Args:
        name: The name under which `calibrate.fit` finds the model. It replaces an earlier model of
            yours of that name.
        build: A `CreditModel` class, or a traceable function that returns one. It is called by
            keyword with `parameters`, and with any of these that it names: `discount`, `recovery`,
            and the firm's `price`, `shares`, `debt`, `equity_vol`, `dividend_yield` and `horizon`.
        parameters: A `Parameter` for each of the model's own parameters, by name. Each needs a
            start, and finite bounds unless it is fixed.

    Raises:
        InputError: The name is that of a library model, a parameter cannot be used, or `build` and
            `parameters` do not agree.
    """
    if name in LIBRARY_MODELS:
        raise InputError(f"{name} is a model of the library; choose another name")
    specs = {key: _spec(key, parameter) for key, parameter in parameters.items()}
    keywords = _keywords(build, specs)
    specs["recovery"] = RECOVERY
    direct = Direct(partial(_model, build, keywords))
    if set(keywords).isdisjoint(_OF_FIRMS):
        BY_NAME[name] = Recipe(name=name, parameters=specs, build=direct, method=LeastSquares())
        return
    specs["horizon"] = HORIZON
    if "equity_vol" in keywords:
        specs["equity_vol"] = EQUITY_VOL
    BY_NAME[name] = firm_recipe(name, specs, direct, _describe, _given_equity, inputs=_INPUTS)


def _spec(name: str, parameter: Parameter) -> ParameterSpec:
    if name in (*_SUPPLIED, *_COLUMNS):
        raise InputError(f"parameters: the fit's tables already use the name {name}")
    if not isinstance(parameter, Parameter):
        raise InputError(f"parameters: {name} is {parameter!r}, not a calibrate.Parameter")
    start = as_number(f"start of {name}", parameter.start)
    bounds = parameter.lower, parameter.upper
    if not parameter.fixed and not all(map(math.isfinite, bounds)):
        raise InputError(f"parameters: {name} needs a lower and an upper bound, to search between")
    if not bounds[0] <= start <= bounds[1]:
        raise InputError(f"parameters: the start of {name}, {start:g}, is outside its bounds")
    is_fitted = not parameter.fixed
    return ParameterSpec(start, bounds, ANY_NUMBER, shared=parameter.shared, fitted=is_fitted)


def _keywords(build: Callable[..., Any], parameters: Mapping[str, Any]) -> list[str]:
    """Those with which to call `build`."""
    signature = inspect.signature(build)
    keywords = [*parameters, *(name for name in _SUPPLIED if name in signature.parameters)]
    try:
        signature.bind(**dict.fromkeys(keywords))
    except TypeError as error:
        offer = f"it is given {', '.join(parameters)}, and may ask for {', '.join(_SUPPLIED)}"
        raise InputError(f"build: {error}; {offer}") from None
    return keywords


def _model(
    build: Callable[..., CreditModel], keywords: list[str], params: Params, discount: Discount
) -> CreditModel:
    known = params | {"discount": discount}
    model = build(**{keyword: known[keyword] for keyword in keywords})
    if not isinstance(model, CreditModel) or jax.tree_util.all_leaves([model]):
        raise InputError(
            f"build: {type(model).__name__} must subclass jaxcredit.CreditModel and be a "
            "dataclass under @jax.tree_util.register_dataclass"
        )
    return model


def _describe(model: CreditModel, params: Params, discount: Discount) -> Params:
    return {"default_probability": model.default_probability(params["horizon"], discount)}


def _given_equity(model: CreditModel, params: Params, discount: Discount) -> Any:
    """The equity is an input, in a unit that only the model knows, and so is not checked."""
    return params["price"] * params["shares"]
