"""A smooth, positive hazard curve through noisy bonds, CDS or both.

The logarithm of the hazard is linear in that of time between knots, and flat beyond them. The
penalty takes its slope to be a mean-reverting process along the curve. So it draws a straight line
across a gap between quotes, levels the curve off beyond them, and gives one quote a flat curve.
"""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.panels import Panels
from calibrate.fitting.parameters import (
    POSITIVE,
    RECOVERY,
    Choices,
    ParameterSpec,
    Specs,
    fitted_daily,
)
from calibrate.fitting.recipe import Direct, Recipe
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.quotes.fitted_bonds import FittedBonds
from calibrate.recipes.first_spreads import middle_spreads
from calibrate.recipes.jump_to_default.implied_curve import CdsAndImpliedCurve
from calibrate.tables.status import InputError
from jaxcredit import HazardCurve
from jaxcredit.market.discount import Discount

_KNOTS = {"hazard_6M": 0.5} | {f"hazard_{years}Y": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}
_PARAMETERS = {
    **dict.fromkeys(_KNOTS, fitted_daily(0.02, (1e-6, 50.0), POSITIVE)),
    "smoothing": ParameterSpec(5.0, (0.01, 1e4), POSITIVE),
    "recovery": RECOVERY,
}
_OUTLIER = 5.0  # weighted, so in bp for the most liquid bond
_MEMORY = 1.5  # the logarithm of time over which a slope fades by a factor of e
_MIN_START = 1e-3

_LOG_KNOTS = np.log(list(_KNOTS.values()))
_PERSISTENCE = np.exp(-(_LOG_KNOTS[2:] - _LOG_KNOTS[:-2]) / 2 / _MEMORY)  # of each slope
# The curve is priced as a `HazardCurve`, whose steps take its value at their middles.
_ENDS = np.array([0.5, 0.75, *np.arange(1, 5, 0.5), *range(5, 11), 12, 14, 17, 20, 25, 30, 40])
_MIDDLES = np.log(_ENDS - np.diff(_ENDS, prepend=0.0) / 2)
_FROM_KNOTS = np.transpose([np.interp(_MIDDLES, _LOG_KNOTS, unit) for unit in np.eye(len(_KNOTS))])


def _log_hazards(params: Params) -> jax.Array:
    return jnp.log(jnp.array([params[name] for name in _KNOTS]))


def _model(params: Params, discount: Discount) -> HazardCurve:
    return HazardCurve(times=_ENDS, hazards=jnp.exp(_FROM_KNOTS @ _log_hazards(params)))


def _roughness(params: Params) -> jax.Array:
    """The first slope, and what each later one adds to that which its neighbour leads to expect."""
    slopes = jnp.diff(_log_hazards(params)) / np.diff(_LOG_KNOTS)
    surprises = (slopes[1:] - _PERSISTENCE * slopes[:-1]) / np.sqrt(1 - _PERSISTENCE**2)
    return params["smoothing"] * jnp.append(slopes[0], surprises)


def _flat_start(panels: Panels) -> Params:
    curves, _, spreads = middle_spreads(panels.problem.market)
    hazards = np.full(len(panels.labels), _MIN_START)
    hazards[curves] = np.fmax(spreads / (1 - panels.params["recovery"][curves]), _MIN_START)
    return dict.fromkeys(_KNOTS, hazards)


def _check_choices(recipe: Recipe, market: Market, choices: Choices) -> tuple[Specs, Choices]:
    if "smoothing" in choices.free:
        raise InputError("smoothing can be fixed but not fitted, as less of it always fits better")
    return recipe.parameters, choices


RECIPES = (
    Recipe(
        name="smooth-hazard",
        parameters=_PARAMETERS,
        build=Direct(_model),
        # The problem is all but convex, so only a fit that has not converged needs other starts.
        method=LeastSquares(starts=_flat_start, roughness=_roughness, surveyed=tuple(_KNOTS)),
        quotes=(CdsAndImpliedCurve(), FittedBonds(beside_cds=True, outlier=_OUTLIER)),
        tables=("cds or bonds",),
        configure=_check_choices,
        cost=16,
        why_no_value="check fixed values",
    ),
)
