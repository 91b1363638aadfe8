"""The quotes of a fit across names, each as one par spread, and a model's value of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.cds_bootstrap import cds_curves, fit_cds_curves
from calibrate.market.contracts import Quotes
from calibrate.market.legs import LINE, Lines, weights_to
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Builder, Params
from calibrate.quotes.cds import MIN_ANNUITY, CdsQuotes
from calibrate.quotes.zero_spreads import ZeroSpreadQuotes
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit import HazardCurve
from jaxcredit.instruments.cds.leg_weights import LegWeights

_MOST_COST = 8  # of any model here, where it is sampled at a few times and prices no option


class Terms(NamedTuple):
    """Some standard contracts, on a first axis: all that a model needs to value each."""

    tenor: Any  # years
    weights: LegWeights
    rates: RateCurve


@dataclass(frozen=True, kw_only=True)
class Spreads:
    """Par spreads, one to a row.

    Attributes:
        curve: The row of the market's curves.
        market_bp: Blank where a spread is only wanted.
        contract: The place in `terms`. Names share their contracts.
        terms: Of the distinct contracts.
    """

    curve: np.ndarray
    market_bp: np.ndarray
    contract: np.ndarray
    terms: Terms

    @classmethod
    def of(
        cls, market: Market, curves: np.ndarray, maturities: np.ndarray, market_bp: np.ndarray
    ) -> Self:
        """The spreads of these curves to these maturities."""
        table = market.curves
        shared = table["date"], table["rate_curve"], market.calendars.places
        contract, first = group_rows(*(column[curves] for column in shared), maturities)
        weights = weights_to(market, curves[first], maturities[first])
        terms = Terms(np.asarray(weights.times)[:, -1], weights, market.rates_of(curves[first]))
        return cls(curve=curves, market_bp=market_bp, contract=contract, terms=terms)


class Pricer(NamedTuple):
    """A model as a pooled fit values it. It is hashable, to be a kernel's static argument.

    Attributes:
        builder: Turns one curve's parameters into its model.
        kind: How that model's spread is read.
        cost: As `Recipe.cost`.
    """

    builder: Builder
    kind: CdsQuotes | ZeroSpreadQuotes
    cost: int

    def spreads_bp(
        self, spreads: Spreads, rows: np.ndarray, given: Params, pooled: Params
    ) -> tuple[np.ndarray, Params]:
        """The model's spread on each of `rows`, or NaN, and its slope in each pooled parameter.

        Args:
            spreads: The contracts.
            rows: Of `spreads`, which may repeat.
            given: The other parameters, on all of the market's curves.
            pooled: A value for each of `rows`.
        """
        # Padding is wasted work, which only a cheap model can afford.
        lines = Lines(spreads.contract[rows], LINE if self.cost == 1 else 1)
        others = {name: x for name, x in given.items() if name not in pooled}
        inputs = (
            take_rows(pooled, lines.members),
            take_rows(others, spreads.curve[rows[lines.members]]),
        )
        terms, cost = take_rows(spreads.terms, lines.sessions), min(self.cost, _MOST_COST)
        return lines.listed(run_batch(_on_line, *inputs, terms, static=(self,), cost=cost))


def par_spreads_bp(market: Market) -> np.ndarray:
    """Each CDS quote as a par spread; blank if it is not fitted.

    A curve with a quote of another type is bootstrapped, and fails if that does.
    """
    quotes, table = market.cds, market.curves
    is_fitted = quotes["slot"] >= 0
    spreads = np.where(is_fitted, quotes["market"], np.nan)
    is_other = is_fitted & (quotes["quote_type"] != "par") & table.status.ok[quotes["day"]]
    if is_other.any():
        curves, copy = np.unique(quotes["day"][is_other]), market.copy()
        copy.curves.status.ok[np.setdiff1d(np.arange(len(table)), curves)] = False
        fit_cds_curves(copy)
        table.status.inherit(curves, copy.curves.status, curves)
        curves = curves[table.status.ok[curves]]
        if curves.size:
            contracts = replace(copy.quotes_of(curves), any_quoted=False)
            inputs = cds_curves(copy, curves), table["recovery"][curves], copy.rates_of(curves)
            copy.fill_quotes(curves, {"par": run_batch(_par_spreads_bp, contracts, *inputs)})
            spreads[is_other] = copy.cds["par"][is_other]
    return np.where(table.status.ok[quotes["day"]], spreads, np.nan)


def distinct_quotes(market: Market) -> np.ndarray:
    """The rows of the CDS table that the curves which are ok are fitted to, each once."""
    rows = market.quote_rows[market.curves.status.ok]
    return np.unique(rows[rows >= 0])


def _par_spreads_bp(
    quotes: Quotes, nodes: Params, recovery: jax.Array, rates: RateCurve
) -> jax.Array:
    discount = rates.discount()
    cds, _ = quotes.contracts(recovery, discount)
    return cds.valuation(HazardCurve(**nodes), discount).par_spread / BASIS_POINT


def _on_line(
    pricer: Pricer, pooled: Params, given: Params, terms: Terms
) -> tuple[jax.Array, Params]:
    discount = terms.rates.discount()

    def spread_bp(pooled: Params, given: Params) -> tuple[jax.Array, jax.Array]:
        params = given | pooled
        model, is_built = pricer.builder.solve(params, discount)
        spread, (_, annuity), _ = pricer.kind.standard_spread(
            model, terms.tenor, params["recovery"], terms.weights, discount
        )
        has_spread = is_built & (annuity[0] > MIN_ANNUITY)
        return spread / BASIS_POINT, jnp.where(has_spread, spread / BASIS_POINT, jnp.nan)

    slopes, spreads = jax.vmap(jax.jacfwd(spread_bp, has_aux=True))(pooled, given)
    return spreads, slopes
