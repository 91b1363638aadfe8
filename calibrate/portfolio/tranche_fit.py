"""The multi-name JDCEV held against tranche quotes, and its loadings fitted to them."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from calibrate.loadings.fitting import fit_loadings_to_quotes
from calibrate.portfolio.curves import PoolContext
from calibrate.portfolio.jdcev import JointTerms, matched_names
from calibrate.portfolio.pool_market import PoolMarket
from calibrate.portfolio.quotes import distinct_rows, read_tranche_quotes
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Source
from calibrate.tables.table import Table
from jaxcredit import GaussianCopula, Tranche, year_fraction
from jaxcredit.instruments.portfolio.base_correlation import HIGHEST_BASE_CORRELATION
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.base import PoolModel

# The names are fitted to their curves with the clock held, and the clock to the tranches with the
# names' default probabilities held. The two take turns until neither moves the other.
_MAX_ROUNDS = 8
_SETTLED = 0.02  # the relative change of the parameters in a round
_STEPS_IN_ROUND = 8
_SEARCH_STEPS = 14  # each narrows the copula's correlation to 62%
_RESULTS = ("error_bp", "loading", "levy_decay", "copula_correlation", "copula_error_bp")


def fit_to_tranches(
    source: Source, market: PoolMarket, terms: JointTerms, is_free: bool
) -> tuple[Table, dict[int, JointTerms]]:
    """Value each pool's tranche quotes under jdcev, and under the best single correlation.

    Args:
        source: The tranche quotes.
        market: The pools. A fit leaves its loadings in the table of constituents.
        terms: The clock as the user gave it, where a fit starts.
        is_free: Whether to fit the loadings, and the clock's decay if a pool has several quotes.

    Returns:
        A row for each quote, and the terms of each pool that was fitted.
    """
    quotes = read_tranche_quotes(source, market.today)
    del quotes.columns["correlation"]
    quotes.add_blank(*_RESULTS)
    found = {}
    for pool, rows in market.pools.group(quotes).items():
        rows = distinct_rows(quotes, rows[quotes.status.ok[rows]], "detachment")
        if rows.size:
            rows = rows[np.argsort(quotes["maturity"][rows], kind="stable")]
            found[pool] = _on_pool(quotes, rows, market, pool, terms, is_free)
    if is_free:
        fault = "no_match", "no usable tranche quote of its pool is there to fit the loadings to"
        for pool in set(range(len(market.pools.labels))) - found.keys():
            found[pool] = terms._replace(fault=fault)
    return quotes, found if is_free else {}


def _on_pool(
    quotes: Table, rows: np.ndarray, market: PoolMarket, pool: int, terms: JointTerms, is_free: bool
) -> JointTerms:
    context, table = market.context_of(pool), market.pools.constituents
    survivors, tranches = market.pools.survivors(pool), _tranches(quotes, rows, context)
    loadings, decay = terms.loadings(table["loading"][survivors]), terms.levy_decay
    upfronts, converged = quotes["upfront"][rows], True
    last = float(year_fraction(context.today, quotes["maturity"][rows].max()))
    search: dict[str, Any] = {"hold_defaults_at": last, "max_steps": _STEPS_IN_ROUND}
    search["free"] = ["levy_decay"] if len(rows) > 1 else []

    def failed(code: str, cause: str) -> JointTerms:
        quotes.status.fail(rows, code, cause)
        return terms._replace(fault=(code, cause))

    change = 0.0
    for _ in range(_MAX_ROUNDS if is_free else 0):
        before = np.array([loadings.sum(), decay])
        model = matched_names(context, loadings, decay).model
        try:
            fitted = fit_loadings_to_quotes(
                model, _coarse(tranches), upfronts, context.discount, **search
            )
        except ValueError as error:
            return failed("no_solution", f"the loadings cannot be fitted: {error}")
        # Restated on a clock that gains one business year a year.
        clock, converged = jax.device_get((fitted.model.factors, fitted.converged))
        mean = (clock.levy_scale * np.sqrt(np.pi / clock.levy_decay)).item()
        loadings, decay = mean * np.asarray(fitted.model.loadings), mean * clock.levy_decay.item()
        change = np.abs(np.array([loadings.sum(), decay]) / np.fmax(before, 1e-12) - 1).max()
        if converged and change < _SETTLED:
            break

    match = matched_names(context, loadings, decay)
    model_upfronts = _upfronts(tranches, match.model, context.discount)
    if not (converged and match.converged.all()):
        return failed("not_converged", "the fit of jdcev did not converge on this pool")
    if not np.isfinite(model_upfronts).all():
        return failed("no_solution", "the integral over jdcev's common clock has not converged")
    if change >= _SETTLED:
        cause = f"the loadings have not converged: the last round moved them by {change:.0%}"
        quotes.status.warn(rows, cause)
    if is_free:
        table["loading"][survivors] = loadings
    table.fill("jdcev_error_bp", survivors, np.nanmax(np.abs(match.errors), axis=1) / BASIS_POINT)
    correlation, copula_errors = _best_correlation(tranches, upfronts, context)
    errors = model_upfronts - upfronts
    results = errors / BASIS_POINT, loadings.mean(), decay, correlation, copula_errors / BASIS_POINT
    quotes.fill("model_upfront", rows, model_upfronts)
    for name, values in zip(_RESULTS, results, strict=True):
        quotes.fill(name, rows, np.broadcast_to(values, rows.shape))
    return terms._replace(levy_decay=decay, worst_miss_bp=np.abs(errors).max() / BASIS_POINT)


def _tranches(quotes: Table, rows: np.ndarray, context: PoolContext) -> list[Tranche]:
    """One for each maturity, in order."""
    tranches = []
    for maturity in np.unique(quotes["maturity"][rows]):
        run = rows[quotes["maturity"][rows] == maturity]
        terms: dict[str, Any] = {name: quotes[name][run] for name in ("attachment", "detachment")}
        terms |= {"coupon": quotes["coupon_bp"][run] * BASIS_POINT, "holidays": context.holidays}
        tranches.append(Tranche.standard(context.today, maturity, context.pool, **terms))
    return tranches


def _coarse(tranches: list[Tranche]) -> list[Tranche]:
    """For a search, which is several times quicker with one sample in each coupon period."""
    return [replace(tranche, samples=1) for tranche in tranches]


def _upfronts(tranches: list[Tranche], model: PoolModel, discount: Discount) -> np.ndarray:
    return np.concatenate([tranche.valuation(model, discount).upfront for tranche in tranches])


def _best_correlation(
    tranches: list[Tranche], upfronts: np.ndarray, context: PoolContext
) -> tuple[float, np.ndarray]:
    """The Gaussian copula's one correlation of least squares, by golden section, and its errors."""

    def errors(correlation: float, quoted: list[Tranche]) -> np.ndarray:
        copula = GaussianCopula(names=context.adjusted.model, correlation=float(correlation))
        return _upfronts(quoted, copula, context.discount) - upfronts

    ratio, outer, far = (np.sqrt(5) - 1) / 2, 0.0, HIGHEST_BASE_CORRELATION
    best = far - ratio * far
    least = errors(best, _coarse(tranches))
    for _ in range(_SEARCH_STEPS):
        trial = outer + far - best
        if (missed := errors(trial, _coarse(tranches))) @ missed < least @ least:
            outer, best, least = best, trial, missed
        else:
            outer, far = trial, outer
    return best, errors(best, tranches)
