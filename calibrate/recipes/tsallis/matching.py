"""The least squares of a Tsallis fit, and the search for its lowest valley."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Plan, Values
from calibrate.recipes.panel import (
    Panel,
    PanelMatching,
    Solve,
    doubtful_rows,
    even_starts,
    keep_best,
    retry_from,
)
from calibrate.recipes.tsallis.spreads import SHAPE, TenorQuotes, firm_of, model_spreads_bp
from calibrate.recipes.tsallis.survey import CLOSE, ROUGH, Detail, market_spreads_bp, survey
from calibrate.runtime.batches import take_rows
from calibrate.solver.descent import Method
from calibrate.solver.least_squares import Optimum
from jaxcredit.market.discount import Discount

_POOR_FIT = 0.35  # root mean square error over that of the quotes


@dataclass(frozen=True)
class ZeroCouponSpreads(PanelMatching):
    """The model's zero-coupon spread against the quoted spread of the same tenor."""

    panel_sizes = (1, 16, 64, 256, 512)
    method = Method(tolerance=1e-6, is_near=True)
    linear = SHAPE  # their valley is nearly straight
    inner_unknowns = 2  # the logarithms of the assets and their volatility

    @property
    def cost(self) -> int:
        """Small chunks, as each takes as many steps as its slowest firm."""
        return 2

    def quotes_of(self, market: Market, days: np.ndarray) -> TenorQuotes:
        """By tenor."""
        return TenorQuotes.of(market, days)

    def prepare(self, values: Values, quotes: TenorQuotes, discount: Discount) -> Any:
        """The quotes and their spreads."""
        return quotes, quotes.spreads_bp(values["recovery"], discount)

    def errors(self, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market spread."""
        return self.errors_from(jnp.full(2, jnp.nan), values, prepared, discount)[0]

    def errors_from(
        self, guess: jax.Array, values: Values, prepared: Any, discount: Discount
    ) -> tuple[jax.Array, jax.Array]:
        """Each step solves the firm from where the last one left it."""
        quotes, market_bp = prepared
        firm, converged = firm_of(values, discount, tuple(jnp.exp(guess)))
        errors = quotes.padded(model_spreads_bp(firm, quotes.years, discount)) - market_bp
        solved = jnp.log(jnp.array([firm.assets, firm.asset_vol]))
        return jnp.where(converged, errors, jnp.nan), solved

    def search(self, solve: Solve, plan: Plan, panels: Panel) -> Optimum:
        """From a survey, since there may be a valley on each side of the q where spreads peak.

        They rise with q and then fall, as the same realised volatility implies a smaller
        `asset_vol`. A survey covers the bounds too, so a fit that ends on one needs no retry.
        """
        others = [free.name for free in plan.free if free.name not in SHAPE]
        if len(others) == len(plan.free):
            return super().search(solve, plan, panels)
        optimum = _from_survey(solve, plan, panels, ROUGH)
        # Where the errors are large, the dates that were left out may favour another valley.
        weights = panels.quotes.weight * panels.is_real[..., None]
        size = ((weights * market_spreads_bp(panels)) ** 2).sum(axis=(1, 2))
        poor = np.flatnonzero(~(optimum.converged & (2 * optimum.objective < _POOR_FIT**2 * size)))
        if poor.size:
            keep_best(optimum, poor, _from_survey(solve, plan, take_rows(panels, poor), CLOSE))
        retry_from(
            solve, panels, optimum, doubtful_rows(panels, optimum, others), even_starts(plan)
        )
        return optimum


def _from_survey(solve: Solve, plan: Plan, panels: Panel, detail: Detail) -> Optimum:
    found = survey(plan, panels, detail)
    # The fits that will take most steps go together, and first.
    rivalled, order = np.flatnonzero(found.has_rival), np.argsort(-found.misfit)
    tries = take_rows(panels, np.append(rivalled, order))
    for name, starts in found.starts.items():
        tries.values[name][:] = np.append(found.rivals[name][rivalled], starts[order])[:, None]
    fits = solve(tries)
    optimum = take_rows(fits, len(rivalled) + np.argsort(order))
    keep_best(optimum, rivalled, take_rows(fits, slice(len(rivalled))))
    return optimum
