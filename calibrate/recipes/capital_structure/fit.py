"""The capital structure model fitted to quotes that are already on its periods."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from calibrate.solver.least_squares import least_squares
from calibrate.solver.parameters import Parameter
from jaxcredit import (
    CapitalStructure,
    CapitalStructureQuotes,
    CapitalStructureResiduals,
    CapitalStructureWeights,
    capital_structure_residuals,
)
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

BOUNDS = {"equity_vols": (0.01, 5.0), "leverages": (0.01, 200.0)}

_MAX_STEPS = 5000  # markets that contradict each other take hundreds
_UNIT = 1e-4  # of a residual that the solver may call small


class CapitalStructureFit(NamedTuple):
    """A fitted `CapitalStructure`, and how far it lies from each market.

    Attributes:
        model: The best model, which is differentiable in the quotes.
        residuals: Its weighted residuals in the bond, CDS and option markets, and its penalties.
        converged: Whether the search reached a minimum.
        on_bound: Whether any volatility or leverage ended on one of its bounds.
    """

    model: CapitalStructure
    residuals: CapitalStructureResiduals
    converged: jax.Array
    on_bound: jax.Array


class PeriodObjective(NamedTuple):
    """The least squares in the volatility and the leverage of each period of `start`."""

    start: CapitalStructure
    anchor_leverage: Real
    weights: CapitalStructureWeights | None
    outstanding: Real = 1.0

    def parameters(self) -> dict[str, Parameter]:
        """One for each field and period."""
        return {
            f"{field}{period}": Parameter(start=value, lower=lower, upper=upper)
            for field, (lower, upper) in BOUNDS.items()
            for period, value in enumerate(jnp.asarray(getattr(self.start, field)))
        }

    def by_field(self, results: dict[str, Any]) -> dict[str, Any]:
        """Results for each of `parameters`, stacked along a first axis of periods."""
        periods = range(jnp.size(self.start.period_ends))
        return {
            field: jax.tree.map(lambda *x: jnp.stack(x), *(results[f"{field}{k}"] for k in periods))
            for field in BOUNDS
        }

    def errors(self, model: CapitalStructure, *market: Any) -> CapitalStructureResiduals:
        """How far a model lies from a `market`, which is the quotes and a discount curve."""
        terms: dict[str, Any] = {"anchor_leverage": self.anchor_leverage, "weights": self.weights}
        return capital_structure_residuals(model, *market, **terms, outstanding=self.outstanding)

    def residuals(self, values: dict[str, jax.Array], market: tuple) -> jax.Array:
        """The `errors` at values of the `parameters`, as one vector for the solver."""
        return self.errors(replace(self.start, **self.by_field(values)), *market).vector / _UNIT

    def fit(
        self, quotes: CapitalStructureQuotes, discount: Discount, starts: int, optimizer: Any
    ) -> CapitalStructureFit:
        """The best model, as `fit_capital_structure` describes."""
        optimum = least_squares(
            lambda values, _: self.residuals(values, (quotes, discount)),
            self.parameters(),
            jnp.zeros(1),
            starts=starts,
            optimizer=optimizer,
            max_steps=_MAX_STEPS,
        )
        model = replace(self.start, **self.by_field(optimum.values))
        errors = self.errors(model, quotes, discount)
        on_bound = jnp.stack(list(optimum.on_bound.values())).any()
        return CapitalStructureFit(model, errors, optimum.converged, on_bound)


def fit_capital_structure(
    start: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    *,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None = None,
    starts: int = 1,
    optimizer: optax.GradientTransformation | None = None,
) -> CapitalStructureFit:
    """Fit the volatility and leverage of each period to a firm's bond, CDS and option quotes.

    It minimises `capital_structure_residuals` for one firm: use `jax.jit`, and `jax.vmap` for
    several. Volatilities stay between 0.01 and 5, and leverages between 0.01 and 200.

    Args:
        start: The model whose volatilities and leverages are the first guess. Its periods and other
            fields are kept.
        quotes: The market's quotes on those periods.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        anchor_leverage: The balance sheet's debt over the market value of equity, towards which the
            leverages are drawn: one positive number, or one for each period.
        weights: The weight on each squared error; by default `CapitalStructureWeights()`.
        starts: The number of starting points to try, including `start`.
        optimizer: Any optax optimiser, in place of Levenberg-Marquardt.

    Returns:
        The fitted model, its residuals and its status.
    """
    return PeriodObjective(start, anchor_leverage, weights).fit(quotes, discount, starts, optimizer)
