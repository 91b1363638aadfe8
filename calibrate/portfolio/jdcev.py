"""The multi-name JDCEV in place of the copula, each name fitted to its own curve."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.loadings.curves import DEFAULT_FACTOR, CurveMatch, match_curves
from calibrate.portfolio.constituents import Pools, named
from calibrate.portfolio.curves import PoolContext, adjusted_curves
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit import CDS, HazardCurve, IndexBasis, TemperedStableClock
from jaxcredit.market.discount import Discount

_DEFAULT_LOADING = 0.5


class JointTerms(NamedTuple):
    """The common clock of a pool: inverse Gaussian, with a mean of one business year a year.

    Attributes:
        loading: Of the constituents that state none; NaN if the user gave none either.
        levy_decay: The smaller it is, the rarer and larger are the clock's jumps.
        worst_miss_bp: Of an upfront, if the terms were fitted to tranche quotes.
        fault: The status and the message, if such a fit failed.
    """

    loading: float = np.nan
    levy_decay: float = float(DEFAULT_FACTOR.levy_decay)
    worst_miss_bp: float | None = None
    fault: tuple[str, str] | None = None

    def loadings(self, stated: np.ndarray) -> np.ndarray:
        """The constituents' own, with the blanks filled."""
        common = _DEFAULT_LOADING if np.isnan(self.loading) else self.loading
        return np.where(np.isnan(stated), common, stated)


def with_jdcev(
    context: PoolContext, trades: Table, rows: np.ndarray, pools: Pools, terms: JointTerms
) -> PoolContext:
    """The context with a joint model, if `rows` need one. Its misfits go to the constituents."""
    rows = rows[np.isin(trades["type"][rows], ("tranche", "nth_to_default"))]
    if context.position is None or not trades.status.ok[rows].any():
        return context
    if terms.fault is not None:
        trades.status.fail(rows, *terms.fault)
        return context
    table, survivors = pools.constituents, pools.survivors(context.position)
    if np.isnan(table["loading"][survivors]).any() and np.isnan(terms.loading):
        trades.status.warn(rows, f"no loading is given, so it is {_DEFAULT_LOADING}")
    table["loading"][survivors] = loadings = terms.loadings(table["loading"][survivors])

    joint = context.curves.build(_matched, *_settings(context, loadings, terms.levy_decay))
    errors, converged = joint.report
    misfits = np.nanmax(np.abs(errors), axis=1, initial=0.0) / BASIS_POINT
    table.fill("jdcev_error_bp", survivors, misfits)
    if (failed := survivors[~np.broadcast_to(converged, survivors.shape)]).size:
        table.status.fail(failed, "not_converged", "the fit of jdcev to the curve did not converge")
        message = f"the fit of jdcev did not converge for {named(table, failed)}"
        trades.status.fail(rows, "failed_constituent", message)
    worst = table.label(survivors[misfits.argmax()])
    trades.status.warn(rows, f"jdcev misses the quotes by up to {misfits.max():.2g} bp ({worst})")
    if terms.worst_miss_bp is not None:
        trades.status.warn(rows, f"it misses a tranche's upfront by {terms.worst_miss_bp:.0f} bp")
    elif context.base_correlations:
        trades.status.warn(rows, "the tranche quotes set jdcev's loadings only with fit_loadings")
    return replace(context, joint=joint)


def matched_names(context: PoolContext, loadings: np.ndarray, levy_decay: float) -> CurveMatch:
    """The joint model of a pool, without the derivatives that its risk would need."""
    names = context.curves.hazard_curves, context.curves.recoveries, context.discount
    model, report = jax.device_get(_match(*names, *_settings(context, loadings, levy_decay)))
    return CurveMatch(model, *report)


def _settings(context: PoolContext, loadings: np.ndarray, levy_decay: float) -> tuple:
    """What `_matched` takes after the names and the rates."""
    market = context.market
    quoted = market.cds["maturity"][market.quote_rows[context.curves.rows]]
    maturities = np.unique(quoted)
    contract = CDS.standard(context.today, maturities, holidays=context.holidays)
    clock = TemperedStableClock.inverse_gaussian(
        levy_scale=math.sqrt(levy_decay / math.pi), levy_decay=levy_decay
    )
    return context.basis, contract, (quoted[..., None] == maturities).any(axis=1), loadings, clock


def _matched(
    curves: HazardCurve,
    recoveries: jax.Array,
    discount: Discount,
    basis: IndexBasis | None,
    contract: CDS,
    is_quoted: jax.Array,
    loadings: jax.Array,
    clock: TemperedStableClock,
) -> tuple[Any, Any]:
    """A `ModelBuilder`. The par spreads are the curves', so that any kind of quote will do."""
    names = adjusted_curves(curves, recoveries, discount, basis)[0]
    spreads = jax.vmap(lambda name, rate: replace(contract, recovery=rate).spread(name, discount))(
        names, recoveries
    )
    each = replace(contract, recovery=jnp.broadcast_to(recoveries[:, None], spreads.shape))
    spreads = jnp.where(is_quoted, spreads, jnp.nan)
    match = match_curves(each, spreads, discount, loadings, factors=clock)
    return match.model, (match.errors, match.converged)


_match = jax.jit(_matched)
