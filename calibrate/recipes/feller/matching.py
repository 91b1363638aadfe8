"""The least squares of a Feller fit: CDS spreads in bp, then option volatilities in points."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.recipes.base import FreeParameter, Plan, Values
from calibrate.recipes.feller.legs import InterpolatedQuotes, interpolated_quotes
from calibrate.recipes.feller.settings import CREDIT
from calibrate.recipes.feller.shares import (
    Surface,
    credit_of,
    firm_of,
    has_options,
    implied_vols,
    surfaces,
)
from calibrate.recipes.panel import Panel, PanelMatching, Solve, doubtful_rows, retry_from
from calibrate.recipes.par_spreads import par_spread_errors, par_spread_terms
from calibrate.solver.descent import Method
from calibrate.solver.least_squares import Optimum
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

_VOL_POINT = 0.01
_OPTIONS_COST = 128  # so that one day with options is a chunk of its own
# Further starts. Bonds have a twin of each sign of the growth rate.
_RETRIES = {"time_to_default": [2.0, 8.0, 4.0, 30.0], "growth_rate": [0.5, 0.1, -0.2, -0.1]}


class _FellerMatching(PanelMatching):
    panel_sizes = (1, 8, 32, 128, 256)

    def informed(self, market: Market, free: FreeParameter) -> np.ndarray:
        return has_options(market) | (free.name in CREDIT)

    def search(self, solve: Solve, plan: Plan, panels: Panel) -> Optimum:
        optimum = solve(panels)
        starts = {name: values for name, values in _RETRIES.items() if name in optimum.values}
        retry_from(solve, panels, optimum, doubtful_rows(panels, optimum, starts), starts)
        return optimum


class CdsAndOptions(NamedTuple):
    """One day's quotes, of which either kind may be missing from the whole batch."""

    cds: Quotes | None
    surface: Surface | None
    weight: Any  # of both, in a line

    def shifted(self, shifts_bp: Real) -> Self:
        """Each CDS quote moved in its own terms."""
        return self._replace(cds=self.cds and self.cds.shifted(shifts_bp))


@dataclass(frozen=True)
class FullPricers(_FellerMatching):
    """CDS on their own legs, and options if asked."""

    with_options: bool = False

    @property
    def cost(self) -> int:
        """Of one day."""
        return _OPTIONS_COST if self.with_options else 1

    def quotes_of(self, market: Market, days: np.ndarray) -> CdsAndOptions:
        """Both kinds."""
        cds = market.quotes_of(days) if market.quote_counts[days].any() else None
        surface = surfaces(market, days)[0] if self.with_options else None
        weights = [np.reshape(part.weight, (*days.shape, -1)) for part in (cds, surface) if part]
        return CdsAndOptions(cds, surface, np.concatenate(weights, axis=-1))

    def prepare(self, values: Values, quotes: CdsAndOptions, discount: Discount) -> Any:
        """The contracts with their grid, and the surface."""
        cds, surface, _ = quotes
        return cds and par_spread_terms(cds, credit_of(values), values, discount), surface

    def errors(self, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market."""
        (terms, surface), parts = prepared, []
        if terms is not None:
            parts.append(par_spread_errors(terms, credit_of(values), values, discount))
        if surface is not None:
            vols = implied_vols(firm_of(values, discount), surface, discount).value
            parts.append(jnp.ravel(vols - surface.market) / _VOL_POINT)
        return jnp.concatenate(parts)


@dataclass(frozen=True)
class InterpolatedLegs(_FellerMatching):
    """CDS alone, several times as fast. It has no slopes."""

    method = Method(tolerance=1e-6)  # still far within the error of the interpolation

    def quotes_of(self, market: Market, days: np.ndarray) -> InterpolatedQuotes:
        """With the weights of their legs."""
        return interpolated_quotes(market, days.ravel())(days)

    def prepare(self, values: Values, quotes: InterpolatedQuotes, discount: Discount) -> Any:
        """The quotes hold it all."""
        return quotes

    def errors(self, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """As `par_spread_errors`."""
        protection, risky_annuity = prepared.legs.values(credit_of(values))
        paid = prepared.upfront * prepared.legs.settlement_factor
        spread = ((1 - values["recovery"]) * protection - paid) / risky_annuity
        return (spread - prepared.coupon) / BASIS_POINT
