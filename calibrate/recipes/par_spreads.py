"""The error of a model on a CDS quote of any type, as a par spread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.recipes.panel import PanelMatching
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.instruments.cds.contract import CDS, grid_for, valuation_from_legs
from jaxcredit.instruments.cds.legs import LegGrid, legs_on_grid
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Solution

Terms: TypeAlias = tuple[CDS, jax.Array, LegGrid]


def par_spread_terms(
    quotes: Quotes, model: CreditModel, values: Values, discount: Discount
) -> Terms:
    """The contracts, what is paid for each, and a grid that suits models like this one."""
    cds, upfronts = quotes.contracts(values["recovery"], discount)
    paid = upfronts * discount_factor(discount, cds.strip.settlement)
    return cds, paid, grid_for(cds, model, discount)


def par_spread_errors(
    terms: Terms, model: CreditModel, values: Values, discount: Discount
) -> jax.Array:
    """Model less market spread in bp, an upfront being spread over the model's annuity."""
    cds, paid, grid = terms
    legs = valuation_from_legs(cds, legs_on_grid(grid, model, discount), discount)
    spread = ((1 - values["recovery"]) * legs.protection - paid) / legs.risky_annuity
    return (spread - cds.coupon) / BASIS_POINT


@dataclass(frozen=True)
class ParSpreads(PanelMatching):
    """The CDS of the model that `build` solves for."""

    build: Callable[[Values, Discount], Solution[Any]]
    cost: int = 1

    def quotes_of(self, market: Market, days: np.ndarray) -> Quotes:
        """With their schedules."""
        return market.quotes_of(days)

    def prepare(self, values: Values, quotes: Quotes, discount: Discount) -> Terms:
        """`par_spread_terms`."""
        return par_spread_terms(quotes, self.build(values, discount).value, values, discount)

    def errors(self, values: Values, prepared: Terms, discount: Discount) -> jax.Array:
        """NaN where there is no model."""
        model, built = self.build(values, discount)
        return jnp.where(built, par_spread_errors(prepared, model, values, discount), jnp.nan)
