"""One rough spread for each curve, from which a fit can start."""

import numpy as np

from calibrate.market.market import Market
from calibrate.quotes.bonds import is_weighted
from calibrate.quotes.cds import CdsQuotes
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import rank_within
from jaxcredit import year_fraction


def middle_spreads(market: Market) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The curves that are ok and quoted, and the years and spread of each one's middle quote.

    That is a CDS, or on a curve without any, a bond that is fitted. The spread is a decimal.
    """
    table, bonds = market.curves, market.bonds
    maturities, spreads = table["date"].copy(), np.full(len(table), np.nan)
    if (rows := np.flatnonzero(is_weighted(market))).size:
        rows = rows[np.lexsort((bonds["maturity"][rows], bonds["day"][rows]))]
        curves = bonds["day"][rows]
        rows = rows[rank_within(curves) == np.bincount(curves)[curves] // 2]
        curves = bonds["day"][rows]
        maturities[curves], spreads[curves] = bonds["maturity"][rows], bonds["z_spread_bp"][rows]
    if (curves := np.flatnonzero(table.status.ok & (market.quote_counts > 0))).size:
        rows = market.quote_rows[curves, market.quote_counts[curves] // 2]
        maturities[curves] = market.cds["maturity"][rows]
        spreads[curves] = CdsQuotes().levels(market, "market")[rows]
    curves = np.flatnonzero(table.status.ok & ~np.isnan(spreads))
    years = year_fraction(table["date"][curves], maturities[curves])
    return curves, years, spreads[curves] * BASIS_POINT
