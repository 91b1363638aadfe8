"""JDCEV on a tempered stable clock.

A faster clock is the same as a faster diffusion, so a year holds one business year on average, of
which `jump_share` comes in jumps, unless the user fixes or frees `levy_scale`. `drift_ratio` is
`diffusion_drift` over `levy_decay`, so its bound is the martingale condition.
"""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import (
    ANY_NUMBER,
    POSITIVE,
    Choices,
    ParameterSpec,
    Specs,
    fitted_daily,
)
from calibrate.fitting.recipe import Recipe, from_fields
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.recipes.jump_to_default import jdcev
from calibrate.recipes.jump_to_default.recipe import share_recipe
from calibrate.tables.status import InputError
from jaxcredit import Solution, SubordinatedJDCEV, TemperedStableClock
from jaxcredit.instruments.cds.leg_weights import Basis
from jaxcredit.market.discount import Discount

BASIS = Basis(nodes=40)  # each time costs an integral over the clock

_INDICES = {"inverse-gaussian": 0.5, "gamma": 0.0, "compound-poisson": -1.0}
_GENERAL = "tempered-stable"
_PARAMETERS = jdcev.PARAMETERS | {
    "levy_decay": fitted_daily(2.0, (0.02, 200.0), POSITIVE),
    "drift_ratio": fitted_daily(-0.05, (-50.0, 0.95), ANY_NUMBER),
    "diffusion_drift": ParameterSpec(
        -0.1, (-10.0, 10.0), ANY_NUMBER, shared=False, replaces="drift_ratio"
    ),
    "jump_share": fitted_daily(0.5, (0.001, 1.0), (0.0, math.nextafter(1.0, 2.0))),
    "clock_drift": ParameterSpec(
        0.5, (0.0, 0.999), (0.0, 1.0), shared=False, replaces="jump_share"
    ),
    "levy_index": ParameterSpec(0.5, (-2.0, 0.8), (-math.inf, 1.0), shared=False, is_static=True),
    "levy_scale": ParameterSpec(0.5, (1e-4, 1e4), shared=False),
}


def _choose_clock(recipe: Recipe, market: Market, choices: Choices) -> tuple[Specs, Choices]:
    """The family of the clock is a value of `levy_index`."""
    specs, family = dict(recipe.parameters), choices.keywords.get("clock")
    if family is not None and family not in (*_INDICES, _GENERAL):
        raise InputError(f"clock: {family!r} is not one of {', '.join((*_INDICES, _GENERAL))}")
    if family in _INDICES:
        if "levy_index" in (*choices.fix, *choices.free):
            raise InputError(f"the {family} clock has its own levy_index; use {_GENERAL}")
        choices = replace(choices, fix={**choices.fix, "levy_index": _INDICES[family]})
    specs["levy_index"] = specs["levy_index"]._replace(fitted=family == _GENERAL)
    if "levy_scale" in (*choices.fix, *choices.free):
        specs["clock_drift"] = fitted_daily(0.5, (0.0, 10.0))
        del specs["jump_share"]
    else:
        del specs["levy_scale"]
    _refuse_broken_martingale(specs, choices)
    return specs, choices


def _refuse_broken_martingale(specs: Specs, choices: Choices) -> None:
    """Refuse the choices within which no values meet the condition."""

    def limit(name: str, side: int) -> float:
        return choices.fix.get(name, choices.bounds.get(name, specs[name].bounds)[side])

    decay, may_equal = limit("levy_decay", 1), limit("levy_index", 1) > 0
    ceilings = ("diffusion_drift", decay, f"levy_decay {decay:g}"), ("drift_ratio", 1.0, "1")
    for name, most, words in ceilings:
        least = limit(name, 0)
        if least > most or (least == most and not may_equal):
            cause = f"{name} {least:g} must be below {words}"
            raise InputError(f"the clock breaks the martingale condition: {cause}")


def _build(params: Params, discount: Discount) -> Solution[SubordinatedJDCEV]:
    index, decay = params["levy_index"], params["levy_decay"]
    drift = params["clock_drift"] if "clock_drift" in params else 1 - params["jump_share"]
    unit_scale = (1 - drift) * decay ** (1 - index) * jnp.exp(-gammaln(1.0 - index))
    scale = params.get("levy_scale", unit_scale)
    clock = TemperedStableClock(drift=drift, levy_scale=scale, levy_index=index, levy_decay=decay)
    fields = jdcev.with_vol_scale(params)
    by_ratio = {"diffusion_drift": params.get("drift_ratio", 0.0) * decay}
    return from_fields(SubordinatedJDCEV, by_ratio | fields, discount, clock=clock)


def _guess(vols: np.ndarray, params: Params) -> Params:
    """A start that meets the martingale condition."""
    decay = np.maximum(params["levy_decay"], 2 * params.get("diffusion_drift", 0.0))
    return jdcev.guess(vols, params) | {"levy_decay": decay}


def _describe(model: SubordinatedJDCEV, params: Params, discount: Discount) -> Params:
    """The martingale condition holds while its margin is positive."""
    return jdcev.describe(model, params, discount) | {
        "diffusion_drift": model.diffusion_drift,
        "clock_drift": model.clock.drift,
        "levy_scale": model.clock.levy_scale,
        "martingale_margin": model.clock.levy_decay - model.diffusion_drift,
    }


RECIPE = share_recipe(
    "subordinated-jdcev",
    _PARAMETERS,
    _build,
    # The drift stands where JDCEV has the rate, and shapes the curve more than the clock does.
    freezing=Freezing((*jdcev.PARAMETERS, "drift_ratio"), has_cheap_starts=False),
    retries=jdcev.RETRIES | {"drift_ratio": (0.3, -0.5, 0.0), "jump_share": (0.1, 0.5, 0.9)},
    guess=_guess,
    reach=6.0,
    basis=BASIS,
    describe=_describe,
    keywords=("cds_weight", "clock"),
    configure=_choose_clock,
    why_no_value=(
        "the integral over the clock has not converged, or a fixed value is outside the model"
    ),
)
