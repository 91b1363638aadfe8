"""A trade's change in value for 1 bp of its model's own 5Y CDS spread."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from calibrate.book.bootstrap_risk import Contracts, value_on_bootstrap
from calibrate.book.fits import CurveFit, Fits, Slopes
from calibrate.book.holdings import Holding
from calibrate.book.risk import cds_risk, value_and_slopes
from calibrate.fitting.calibration import Builder, Calibration
from calibrate.fitting.omicron import (
    FIVE_YEARS,
    ShockSlopes,
    five_year_contracts,
    per_unit,
    shock_slopes,
)
from calibrate.market.market import Market
from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, Instrument
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

QUOTES = "quotes"  # the shock that raises all of a curve's quotes alike, and fits it again


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ParSpread(Instrument):
    """A par spread in the place of a value, so that it has Greeks and risk to the quotes."""

    cds: CDS
    recovery: Real

    def value(self, model: Any, discount: Discount) -> jax.Array:
        """The par spread of the one contract at `recovery`, as a decimal."""
        return replace(self.cds, recovery=self.recovery).spread(model, discount).reshape(())


def spread_slopes(calibration: Calibration, curves: np.ndarray) -> ShockSlopes:
    """How the usual shock moves the spreads of each of `curves`, which may repeat."""
    distinct, same = np.unique(curves, return_inverse=True)
    models, cost = calibration.models(distinct), calibration.recipe.cost
    return take_rows(shock_slopes(calibration.market, distinct, models, cost), same)


def omicrons(by_shock: np.ndarray, slopes: ShockSlopes) -> dict[str, np.ndarray]:
    """`omicron` and `omicron01` of values, from their slopes in the usual shock."""
    return {
        "omicron": per_unit(by_shock, slopes.reference),
        "omicron01": per_unit(by_shock, slopes.five_year_bp),
    }


def omicron01_of_quotes(
    calibration: Calibration, curves: np.ndarray, cs01: np.ndarray
) -> np.ndarray:
    """`omicron01` under the shock `QUOTES`, which is `cs01` over the move in the 5Y spread."""
    market, quotes = calibration.market, calibration.market.cds
    is_wanted = np.zeros(len(market.curves), bool)
    is_wanted[curves] = True
    # A bootstrap reprices its quotes, so a 5Y par spread that is one of them moves by 1 bp.
    moves_bp = np.ones(len(market.curves))
    exact = np.flatnonzero(is_wanted & calibration.is_cds_bootstrap(np.arange(len(is_wanted))))
    rows = market.quote_rows[exact]
    five_years = maturity_after_months(market.curves["date"][exact], FIVE_YEARS)
    if exact.size:
        line, slot = np.nonzero(quotes["maturity"][rows] == five_years[:, None])
        is_wanted[exact[line[quotes["quote_type"][rows[line, slot]] == "par"]]] = False
    if (is_left := is_wanted[exact]).any():
        moves_bp[exact[is_left]] = _moves_on_bootstrap(market, exact[is_left], five_years[is_left])
        is_wanted[exact] = False

    others = np.flatnonzero(is_wanted)
    groups = calibration.groups(others)
    for group in np.unique(groups):
        members = others[groups == group]
        contracts, fits = five_year_contracts(market, members), Fits(calibration, members)
        _, risk = fits.run(_par_spread, contracts, members, calibration.recipe.cost)
        moves_bp[members] = cds_risk(risk).sum(axis=1) / BASIS_POINT
    return per_unit(cs01, moves_bp[curves])


def _moves_on_bootstrap(market: Market, curves: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """A contract at par gains its risky annuity for each basis point of its par spread."""
    ones = np.ones(len(curves))
    contracts = Contracts(maturities, coupon=ones, notional=ones, fixed_recovery=np.nan * ones)
    spreads = np.asarray(value_on_bootstrap(market, curves, contracts)[0].par_spread)
    at_par, risk = value_on_bootstrap(market, curves, contracts._replace(coupon=spreads))
    return risk.cds.sum(axis=1) / BASIS_POINT / np.asarray(at_par.risky_annuity)


def _par_spread(builder: Builder, cds: CDS, fit: CurveFit) -> tuple[jax.Array, Slopes]:
    spread = Holding(instrument=ParSpread(cds=cds, recovery=cds.recovery), quantity=1.0)
    return value_and_slopes(builder, spread, fit)
