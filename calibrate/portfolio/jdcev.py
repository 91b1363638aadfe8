"""The multi-name JDCEV in place of the copula, each name fitted to its own curve."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.loadings.curves import match_curves
from calibrate.portfolio.constituents import Pools, named
from calibrate.portfolio.setting import Setting, adjusted_curves
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.portfolio.index import IndexBasis
from jaxcredit.market.discount import Discount
from jaxcredit.models.hazard import HazardCurve

_DEFAULT_LOADING = 0.5


def with_jdcev(
    setting: Setting, trades: Table, rows: np.ndarray, pools: Pools, pool: int, loading: float
) -> Setting:
    """The setting with a joint model, if `rows` need one. Its misfits go to the constituents."""
    rows = rows[np.isin(trades["type"][rows], ("tranche", "nth_to_default"))]
    if not trades.status.ok[rows].any():
        return setting
    table, survivors, market = pools.constituents, pools.survivors(pool), setting.market
    if (lacking := np.isnan(table["loading"][survivors])).any() and np.isnan(loading):
        loading = _DEFAULT_LOADING
        trades.status.warn(rows, f"no loading is given, so it is {loading}")
    table["loading"][survivors[lacking]] = loading

    quoted = market.cds["maturity"][market.quote_rows[setting.curves.days]]
    maturities = np.unique(quoted)
    joint = setting.curves.build(
        _matched,
        setting.basis,
        CDS.standard(setting.today, maturities, holidays=market.holidays),
        (quoted[..., None] == maturities).any(axis=1),
        table["loading"][survivors],
    )
    errors, converged = joint.report
    misfits = np.nanmax(np.abs(errors), axis=1, initial=0.0) / BASIS_POINT
    table.fill("jdcev_error_bp", survivors, misfits)
    if (failed := survivors[~np.broadcast_to(converged, survivors.shape)]).size:
        table.status.fail(failed, "not_converged", "the fit of jdcev to the curve did not converge")
        message = f"the fit of jdcev did not converge for {named(table, failed)}"
        trades.status.fail(rows, "failed_constituent", message)
    worst = table.label(survivors[misfits.argmax()])
    trades.status.warn(rows, f"jdcev misses the quotes by up to {misfits.max():.2g} bp ({worst})")
    if setting.base_correlations:
        trades.status.warn(rows, "the tranche quotes do not set jdcev's loadings")
    return replace(setting, joint=joint)


def _matched(
    curves: HazardCurve,
    recoveries: jax.Array,
    discount: Discount,
    basis: IndexBasis | None,
    contract: CDS,
    is_quoted: jax.Array,
    loadings: jax.Array,
) -> tuple[Any, Any]:
    """A `Builder`. The par spreads are the curves', so that any kind of quote will do."""
    names = adjusted_curves(curves, recoveries, discount, basis)[0]
    spreads = jax.vmap(lambda name, rate: replace(contract, recovery=rate).spread(name, discount))(
        names, recoveries
    )
    each = replace(contract, recovery=jnp.broadcast_to(recoveries[:, None], spreads.shape))
    match = match_curves(each, jnp.where(is_quoted, spreads, jnp.nan), discount, loadings)
    return match.model, (match.errors, match.converged)
