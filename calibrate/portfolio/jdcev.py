"""The multi-name JDCEV in place of the copula, each name fitted to its own curve."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.loadings.curves import match_curves
from calibrate.portfolio.constituents import Pools, named
from calibrate.portfolio.curves import PoolContext, adjusted_curves
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit import CDS, HazardCurve, IndexBasis
from jaxcredit.market.discount import Discount

_DEFAULT_LOADING = 0.5


def with_jdcev(
    context: PoolContext, trades: Table, rows: np.ndarray, pools: Pools, loading: float
) -> PoolContext:
    """The context with a joint model, if `rows` need one. Its misfits go to the constituents."""
    rows = rows[np.isin(trades["type"][rows], ("tranche", "nth_to_default"))]
    if context.position is None or not trades.status.ok[rows].any():
        return context
    table, survivors, market = pools.constituents, pools.survivors(context.position), context.market
    if (lacking := np.isnan(table["loading"][survivors])).any() and np.isnan(loading):
        loading = _DEFAULT_LOADING
        trades.status.warn(rows, f"no loading is given, so it is {loading}")
    table["loading"][survivors[lacking]] = loading

    quoted = market.cds["maturity"][market.quote_rows[context.curves.rows]]
    maturities = np.unique(quoted)
    contract = CDS.standard(context.today, maturities, holidays=context.holidays)
    is_quoted, loadings = (quoted[..., None] == maturities).any(axis=1), table["loading"][survivors]
    joint = context.curves.build(_matched, context.basis, contract, is_quoted, loadings)
    errors, converged = joint.report
    misfits = np.nanmax(np.abs(errors), axis=1, initial=0.0) / BASIS_POINT
    table.fill("jdcev_error_bp", survivors, misfits)
    if (failed := survivors[~np.broadcast_to(converged, survivors.shape)]).size:
        table.status.fail(failed, "not_converged", "the fit of jdcev to the curve did not converge")
        message = f"the fit of jdcev did not converge for {named(table, failed)}"
        trades.status.fail(rows, "failed_constituent", message)
    worst = table.label(survivors[misfits.argmax()])
    trades.status.warn(rows, f"jdcev misses the quotes by up to {misfits.max():.2g} bp ({worst})")
    if context.base_correlations:
        trades.status.warn(rows, "the tranche quotes do not set jdcev's loadings")
    return replace(context, joint=joint)


def _matched(
    curves: HazardCurve,
    recoveries: jax.Array,
    discount: Discount,
    basis: IndexBasis | None,
    contract: CDS,
    is_quoted: jax.Array,
    loadings: jax.Array,
) -> tuple[Any, Any]:
    """A `ModelBuilder`. The par spreads are the curves', so that any kind of quote will do."""
    names = adjusted_curves(curves, recoveries, discount, basis)[0]
    spreads = jax.vmap(lambda name, rate: replace(contract, recovery=rate).spread(name, discount))(
        names, recoveries
    )
    each = replace(contract, recovery=jnp.broadcast_to(recoveries[:, None], spreads.shape))
    match = match_curves(each, jnp.where(is_quoted, spreads, jnp.nan), discount, loadings)
    return match.model, (match.errors, match.converged)
