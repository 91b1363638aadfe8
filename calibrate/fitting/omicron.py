"""Omicron against the model's own 5Y CDS, which means the same under every model."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from calibrate.market.legs import Lines, line_cost, line_width, unit_contracts
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import repeated
from jaxcredit import CDS, EquityModel
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.mapping import map_first_axis
from jaxcredit.risk.omicron import slope, usual_reference, usual_shock

FIVE_YEARS = 60  # in months


class ShockSlopes(NamedTuple):
    """Derivatives in the model's usual shock, for each of some curves.

    Attributes:
        five_year_bp: Of the par spread of the standard 5Y CDS, in basis points.
        reference: Of the spread that `omicron` is measured against, as a decimal.
        log_equity: Of the logarithm of the equity's value; zero if the model has none.
    """

    five_year_bp: Any
    reference: Any
    log_equity: Any


def five_year_contracts(market: Market, curves: np.ndarray) -> CDS:
    """The standard 5Y CDS of each curve's date, at its recovery, with an axis of one maturity."""
    maturities = maturity_after_months(market.curves["date"][curves], FIVE_YEARS)
    contracts = unit_contracts(market, curves, maturities[:, None])
    return replace(contracts, recovery=market.curves["recovery"][curves])


def shock_slopes(market: Market, curves: np.ndarray, models: Any, cost: int) -> ShockSlopes:
    """For `curves` and their `models`. One program serves a fit and every type of trade."""
    table, (groups, _) = market.curves, market.same_dates(curves)
    lines = Lines(groups, width := line_width(groups, cost))
    own, leaders = (models, table["recovery"][curves]), curves[lines.members[:, 0]]
    contracts, rates = five_year_contracts(market, leaders), market.rates_of(leaders)
    inputs = take_rows(own, lines.members), contracts, rates
    return lines.listed(run_batch(_shock_slopes, *inputs, cost=line_cost(width, cost)))


def per_unit(changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Each change over the move in the spread that came with it; blank if that did not move."""
    with np.errstate(all="ignore"):
        ratios = changes / moves
    return np.where(np.isfinite(ratios), ratios + 0.0, np.nan)  # never -0.0


def add_omicron01(market: Market, curves: np.ndarray, models: Any, cost: int) -> None:
    """Give `curves` the `omicron01` of all their firm's shares, and the `omicron_shock`."""
    table, slopes = market.curves, shock_slopes(market, curves, models, cost)
    by_shock = slopes.log_equity * table["price"][curves] * table["shares"][curves]
    table.fill("omicron01", curves, per_unit(by_shock, slopes.five_year_bp))
    table.columns["omicron_shock"] = repeated(usual_shock(models), len(table))
    cause = "omicron01 is undefined, as the model's 5Y spread does not move"
    table.status.warn(np.isnan(table["omicron01"]) & ~np.isnan(table["omicron"]), cause)


def _shock_slopes(line: tuple, cds: CDS, rates: RateCurve) -> ShockSlopes:
    """For a line of models and their recoveries, which share the dates of one contract."""
    discount = rates.discount()

    def on_curve(model: Any, recovery: Any) -> ShockSlopes:
        return slope(partial(_after_shock, model, replace(cds, recovery=recovery), discount))

    return map_first_axis(on_curve, *line)


def _after_shock(model: Any, cds: CDS, discount: Discount, shock: Any) -> ShockSlopes:
    moved = model.shocked(usual_shock(model), shock)
    equity = moved.equity_value(discount) if isinstance(moved, EquityModel) else 1.0
    five_year_bp = cds.spread(moved, discount)[0] / BASIS_POINT
    reference = usual_reference(model).spread(moved, discount)
    return ShockSlopes(five_year_bp, reference, jnp.log(equity))
