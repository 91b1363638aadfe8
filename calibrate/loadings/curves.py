"""A multi-name JDCEV whose names reprice their CDS curves as nearly as it can."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from calibrate.solver.least_squares import least_squares
from calibrate.solver.objective import Values
from calibrate.solver.parameters import Parameter
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, CreditModel, SubordinatedJDCEV, TemperedStableClock
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV, each_name, factor_clock
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.exponential_sum import (
    RATES,
    SAMPLE_TIMES,
    ExponentialSum,
    grid_times,
    interpolate,
)
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

# One business year a year on average, half of which comes in rare jumps of over five years.
DEFAULT_FACTOR = TemperedStableClock.inverse_gaussian(
    levy_scale=math.sqrt(0.05 / math.pi), levy_decay=0.05
)
CALENDAR_TIME = TemperedStableClock.gamma(drift=1.0, levy_scale=0.0, levy_decay=1.0)

_SEARCH_TIMES = grid_times(80)  # business years; the errors reported come from the full model
_USUAL_SLOPE = 0.2  # of the volatility in the log share price
_PULL = 0.5  # basis points of error that are worth about a unit of a parameter
_MAX_STEPS = 3000  # a large loading leaves a long, flat valley


class CurveMatch(NamedTuple):
    """A multi-name JDCEV model that `match_curves` has fitted to CDS curves.

    Attributes:
        model: The model with the fitted names.
        errors: The model's par spread less the market's, as a decimal per year, of shape (names,
            tenors). It is NaN where there is no quote.
        converged: Whether each name's fit reached a minimum. Check `errors` too, since the best fit
            need not be exact.
    """

    model: MultiNameJDCEV
    errors: jax.Array
    converged: jax.Array


def match_curves(
    contract: CDS,
    spreads: Real,
    discount: Discount,
    loadings: Real = 0.5,
    *,
    factors: TemperedStableClock = DEFAULT_FACTOR,
    own_clock: TemperedStableClock = CALENDAR_TIME,
    elasticity: Real = -2.0,
    share_price: Real = 1.0,
) -> CurveMatch:
    """Fit each name's volatility, intensities and drift to its par spreads, with the clocks held.

    The model is differentiable in the inputs through each optimum, so one reverse pass gives a
    price's slope in every spread. CDS say little about volatility: where they leave a parameter
    free it stays near a usual value, so these names are for credit products, not for options.

    Args:
        contract: A CDS with one maturity for each tenor. Its recovery broadcasts against `spreads`.
        spreads: The par spreads as decimals per year, of shape (names, tenors); NaN where a name
            lacks a tenor.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        loadings: The loadings on the factors: one number, one for each name, or an array of shape
            (names, factors).
        factors: The common clocks. By default there is one inverse Gaussian clock, with a mean of
            one business year a year and a `levy_decay` of 0.05.
        own_clock: Each name's own clock; by default calendar time.
        elasticity: The power of the share price in the volatility. It is held fixed, as spreads
            hardly depend on it once the rest has been fitted.
        share_price: One price for all names or one for each; no default probability depends on it.

    Returns:
        The fitted model, its errors in each spread, and whether each name converged.

    Raises:
        ValueError: The shapes disagree, a spread is negative or infinite, a name has no spread, or
            a parameter lies outside its domain.
    """
    spreads, loadings = jnp.asarray(spreads, float), jnp.asarray(loadings, float)
    if spreads.ndim != 2 or spreads.shape[1:] != jnp.shape(contract.maturity):
        raise ValueError(
            f"spreads must be (names, tenors) with a tenor for each of the contract's "
            f"{jnp.size(contract.maturity)} maturities, not {spreads.shape}"
        )
    if loadings.ndim and len(loadings) != len(spreads):
        raise ValueError(f"there are loadings for {len(loadings)} names, not {len(spreads)}")
    name, tenor = jnp.indices(spreads.shape)
    complaint = "name {} has a spread of {} at tenor {}; it must be finite, and zero or more"
    require([Condition(~((spreads < 0) | jnp.isinf(spreads)), complaint, (name, spreads, tenor))])
    is_quoted = ~jnp.isnan(spreads).all(1, keepdims=True)
    require([Condition(is_quoted, "name {} has no spread", (name,))])
    names = SubordinatedJDCEV(
        share_price=share_price, vol_scale=1.0, elasticity=elasticity, clock=own_clock
    )
    each = loadings if loadings.ndim else jnp.full(len(spreads), loadings)
    template = MultiNameJDCEV(names=names, factors=factors, loadings=each)
    template.check()
    return _match(template, contract, spreads, discount)


@jax.jit
def _match(
    template: MultiNameJDCEV, contract: CDS, spreads: jax.Array, discount: Discount
) -> CurveMatch:
    names, recoveries = each_name(template), jnp.broadcast_to(contract.recovery, spreads.shape)
    exponents = factor_clock(template).tilted_exponent(jnp.asarray(RATES)[:, None]).T
    fit_one = partial(_fit_name, replace(contract, recovery=0.0), discount)
    # In turn, so that each name takes only the steps that it needs.
    each = names, exponents, spreads, recoveries
    values, converged = jax.lax.map(lambda one: fit_one(*one), each)
    model = replace(template, names=_with_values(names, values))
    found = model.for_each_name(
        lambda name, recovery: replace(contract, recovery=recovery).spread(name, discount),
        recoveries,
    )
    usable = jnp.isfinite(found).all(axis=1) & ~(spreads < 0).any(axis=1)
    return CurveMatch(model, found - spreads, converged & usable & ~jnp.isnan(spreads).all(axis=1))


def _fit_name(
    contract: CDS,
    discount: Discount,
    name: SubordinatedJDCEV,
    exponents: jax.Array,
    spreads: jax.Array,
    recoveries: jax.Array,
) -> tuple[Values, jax.Array]:
    def legs(defaulted: jax.Array) -> tuple[jax.Array, jax.Array]:
        filled = interpolate(defaulted[None], jnp.asarray(SAMPLE_TIMES)[:, None])[:, 0]
        curve = _OnClock(coefficients=ExponentialSum.through(filled).coefficients, rates=exponents)
        found = contract.valuation(curve, discount)
        return (jnp.stack([(1 - recoveries) * found.protection, found.risky_annuity]),) * 2

    # Both legs are linear in the default curve, so the clock and the dates stay out of the search.
    slopes, riskless = jax.jacrev(legs, has_aux=True)(jnp.zeros(len(_SEARCH_TIMES)))
    quoted = ~jnp.isnan(spreads)
    spreads = jnp.where(quoted, spreads, 0.0)

    def residuals(values: Values, data: tuple) -> jax.Array:
        slopes, riskless, spreads = data
        defaulted = _with_values(name, values).diffusion.default_probability(_SEARCH_TIMES)
        protection, annuity = riskless + slopes @ defaulted
        return (protection / annuity - spreads) / BASIS_POINT

    hazard = (spreads / (1 - recoveries)).sum() / jnp.maximum(quoted.sum(), 1)
    parameters = _parameters(jax.lax.stop_gradient(hazard))
    data = jax.tree.map(lambda x: x[None], (slopes, riskless, spreads))
    found = least_squares(
        residuals, parameters, data, weights=quoted, penalty=_penalty, max_steps=_MAX_STEPS
    )
    return found.values, found.converged


def _parameters(hazard: jax.Array) -> dict[str, Parameter]:
    """The combinations that shape a default curve, each scaled to be of the order of one.

    A drift that is never positive meets the martingale condition on any clock.
    """
    return {
        "vol_slope": Parameter(start=0.12 + 0.6 * jnp.sqrt(hazard), lower=0.01, upper=20.0),
        "percent_hazard": Parameter(start=10 * hazard, lower=0.0),
        "tenths_of_loading": Parameter(start=0.3, lower=0.0, upper=200.0),
        "tenths_of_decay": Parameter(start=0.4, lower=0.0, upper=20.0),
    }


def _penalty(values: Values) -> jax.Array:
    """Too weak to cost a fit much, but it leaves one optimum, which a CS01 needs."""
    pulls = (
        jnp.log(values["vol_slope"] / _USUAL_SLOPE),
        values["percent_hazard"] / 100,
        values["tenths_of_loading"] / 2,
        values["tenths_of_decay"],
    )
    return _PULL * jnp.stack(pulls)


def _with_values(name: SubordinatedJDCEV, values: Values) -> SubordinatedJDCEV:
    power = -name.elasticity
    return replace(
        name,
        vol_scale=values["vol_slope"] / power * name.share_price**power,
        intensity_constant=values["percent_hazard"] / 100,
        intensity_variance_loading=values["tenths_of_loading"] / 10 * power,
        diffusion_drift=-values["tenths_of_decay"] / 20 / power,
    )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class _OnClock(CreditModel):
    """A sum of exponentials in business time, seen in calendar time."""

    coefficients: jax.Array
    rates: jax.Array

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        return -(jnp.expm1(-jnp.asarray(t)[..., None] * self.rates) @ self.coefficients).real
