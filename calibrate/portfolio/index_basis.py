"""Index quotes in; each pool's intrinsic level and the scaling that reprices the quotes out."""

from dataclasses import replace

import jax
import numpy as np

from calibrate.portfolio.curves import PoolContext, QuotedSwaps
from calibrate.portfolio.quotes import BASIS_COLUMNS, distinct_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.portfolio.index import CDSIndex, bootstrap_index_basis
from jaxcredit.models.portfolio.copula import IndependentNames


def fit_index_basis(quotes: Table, rows: np.ndarray, context: PoolContext) -> PoolContext:
    """A pool with the basis that its `rows` give. They gain their results or fail."""
    rows = distinct_rows(quotes, rows, "maturity")
    terms = {"coupon": quotes["coupon_bp"][rows] * BASIS_POINT, "holidays": context.holidays}
    terms["recovery"] = quotes["recovery"][rows]
    index = CDSIndex.standard(context.today, quotes["maturity"][rows], context.pool, **terms)
    curves, discount = context.curves.hazard_curves, context.discount

    def quoted_bp(upfronts: np.ndarray) -> np.ndarray:
        found = jax.device_get(quoted_spread_from_upfront(index.contract, upfronts, discount))
        return np.where(found.converged, found.value / BASIS_POINT, np.nan)

    spreads, upfronts = quotes["spread_bp"][rows], quotes["upfront"][rows]
    if (by_spread := ~np.isnan(spreads)).any():
        given = np.nan_to_num(spreads) * BASIS_POINT
        found = jax.device_get(upfront_from_quoted_spread(index.contract, given, discount))
        upfronts = np.where(by_spread & found.converged, found.value, upfronts)
    spreads = np.where(by_spread, spreads, quoted_bp(upfronts))
    intrinsic = np.asarray(index.valuation(IndependentNames(names=curves), discount).upfront)
    basis, converged = jax.device_get(bootstrap_index_basis(index, curves, discount, upfronts))

    results = (intrinsic, quoted_bp(intrinsic), spreads - quoted_bp(intrinsic), basis.scales)
    columns = dict(zip(BASIS_COLUMNS, results, strict=True))
    for name, values in (columns | {"spread_bp": spreads, "upfront": upfronts}).items():
        quotes.fill(name, rows, values)
    if not converged.all():
        first = np.argmin(converged)
        message = (
            f"{quotes.place(rows[first])}: no multiple of the names' hazards gives the index an "
            f"upfront of {upfronts[first]:.6g}; its intrinsic one is {intrinsic[first]:.6g}"
        )
        quotes.status.fail(rows[~converged], "no_solution", message)
    return replace(context, basis=basis, index_quotes=QuotedSwaps(quotes, rows, index, by_spread))
