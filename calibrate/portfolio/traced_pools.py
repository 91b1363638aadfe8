"""A pool's index basis and base correlations as steps of a tape."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.factors import MarketTape, swap_terms
from calibrate.portfolio.curves import PoolContext, QuotedSwaps, Skew
from calibrate.runtime.tape import FAILED, SOLVED
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import (
    BaseCorrelation,
    DiscountCurve,
    HazardCurve,
    IndependentNames,
    IndexBasis,
    bootstrap_base_correlation,
    bootstrap_index_basis,
    upfront_from_quoted_spread,
)
from jaxcredit.market.dates import Tenor
from jaxcredit.numerics.roots import implicit_root

POOL_COST = 128  # so that pools are worked on one at a time


class MovedPool(NamedTuple):
    """What the quotes move of a pool, or the places of that. Its names are on each first axis."""

    hazards: Any
    recoveries: Any
    forward_rates: Any
    scales: Any = None  # of the index basis, if there is one


class PoolTerms(NamedTuple):
    """The nodes of the names' curves, of the rates and of the basis, and today's recoveries."""

    times: Any
    rate_times: Any
    basis_times: Any
    recoveries: Any

    @classmethod
    def of(cls, pool: PoolContext) -> Self:
        """Those of a pool."""
        curves, basis_times = pool.curves, pool.basis and pool.basis.times
        return cls(curves.hazard_curves.times, curves.rates.times, basis_times, curves.recoveries)

    def market(self, inputs: MovedPool) -> tuple[HazardCurve, DiscountCurve]:
        """The names' curves, scaled by any basis, and the discount curve. Traceable."""
        names = HazardCurve(times=self.times, hazards=inputs.hazards)
        if inputs.scales is not None:
            names = IndexBasis(times=self.basis_times, scales=inputs.scales).adjust(names)
        return names, DiscountCurve(times=self.rate_times, forward_rates=inputs.forward_rates)


class _Swaps(NamedTuple):
    instrument: Any
    is_spread: Any
    pool: PoolTerms


def trace_basis(tape: MarketTape, pool: PoolContext, names: MovedPool) -> np.ndarray:
    """The places of the scales with which the names reprice the pool's index quotes."""
    assert pool.basis is not None
    assert pool.index_quotes is not None
    quoted = pool.index_quotes
    table, rows = quoted.table, quoted.rows
    levels = np.where(
        quoted.is_spread, table["spread_bp"][rows], table["upfront"][rows] / BASIS_POINT
    )
    terms = _Swaps(quoted.instrument, quoted.is_spread, PoolTerms.of(pool))
    inputs = names, _add_quotes(tape, "index", pool, quoted, levels)
    return tape.record_one(
        _scales, terms, inputs, pool.basis.scales, search=_search_scales, cost=POOL_COST
    )


def trace_skew(tape: MarketTape, pool: PoolContext, names: MovedPool, skew: Skew) -> np.ndarray:
    """The places of the base correlations that reprice the tranche quotes of one maturity."""
    assert skew.quotes is not None
    quoted = skew.quotes
    table, rows = quoted.table, quoted.rows
    levels = np.where(
        quoted.is_spread, table["coupon_bp"][rows], table["upfront"][rows] / BASIS_POINT
    )
    terms = _Swaps(quoted.instrument, quoted.is_spread, PoolTerms.of(pool))
    inputs = names, _add_quotes(tape, "tranche", pool, quoted, levels, strike=skew.detachments)
    return tape.record_one(
        _correlations, terms, inputs, skew.correlations, search=_search_skew, cost=POOL_COST
    )


def _add_quotes(
    tape: MarketTape,
    factor: str,
    pool: PoolContext,
    quoted: QuotedSwaps,
    levels: np.ndarray,
    **labels: Any,
) -> np.ndarray:
    table, rows, curves = quoted.table, quoted.rows, pool.market.curves
    labels |= {"name": table["pool"][rows], "maturity": table["maturity"][rows]}
    labels["tenor"] = [str(Tenor(int(x))) if x >= 0 else "" for x in table["months"][rows]]
    if "currency" in curves.columns:
        labels["currency"] = curves["currency"][pool.curves.rows[0]]
    labels |= swap_terms(quoted.is_spread, table["coupon_bp"][rows])
    return tape.quotes(factor, levels, **labels)


def _with_recoveries(terms: _Swaps, names: MovedPool) -> Any:
    pool = replace(terms.instrument.pool, recoveries=names.recoveries)
    return replace(terms.instrument, pool=pool)


def _quoted_index(terms: _Swaps, inputs: tuple[MovedPool, jax.Array]) -> tuple:
    names, quotes = inputs[0], inputs[1] * BASIS_POINT
    index, (curves, discount) = _with_recoveries(terms, names), terms.pool.market(names)
    spreads = jnp.where(terms.is_spread, quotes, index.contract.coupon)
    converted, converged = upfront_from_quoted_spread(index.contract, spreads, discount)
    upfronts = jnp.where(terms.is_spread, jnp.where(converged, converted, jnp.nan), quotes)
    return index, curves, discount, upfronts


def _search_scales(terms: _Swaps, inputs: tuple[MovedPool, jax.Array]) -> tuple[Any, jax.Array]:
    basis, converged = bootstrap_index_basis(*_quoted_index(terms, inputs))
    return basis.scales, jnp.where(converged.all(), SOLVED, FAILED)


def _scales(terms: _Swaps, inputs: tuple[MovedPool, jax.Array], solved: jax.Array) -> jax.Array:
    index, curves, discount, upfronts = _quoted_index(terms, inputs)

    def errors(scales: jax.Array) -> jax.Array:
        names = IndexBasis(times=terms.pool.basis_times, scales=scales).adjust(curves)
        return index.valuation(IndependentNames(names=names), discount).upfront - upfronts

    return implicit_root(errors, solved)


def _quoted_tranches(terms: _Swaps, inputs: tuple[MovedPool, jax.Array]) -> tuple:
    names, quotes = inputs[0], inputs[1] * BASIS_POINT
    tranches = _with_recoveries(terms, names)
    coupons = jnp.where(terms.is_spread, quotes, tranches.contract.coupon)
    tranches = replace(tranches, contract=replace(tranches.contract, coupon=coupons))
    return tranches, *terms.pool.market(names), jnp.where(terms.is_spread, 0.0, quotes)


def _search_skew(terms: _Swaps, inputs: tuple[MovedPool, jax.Array]) -> tuple[Any, jax.Array]:
    curve, converged = bootstrap_base_correlation(*_quoted_tranches(terms, inputs))
    return curve.correlations, jnp.where(converged.all(), SOLVED, FAILED)


def _correlations(terms: _Swaps, inputs: tuple[MovedPool, jax.Array], solved: jax.Array) -> Any:
    tranches, names, discount, upfronts = _quoted_tranches(terms, inputs)

    def errors(correlations: jax.Array) -> jax.Array:
        points = tranches.detachment
        curve = BaseCorrelation(names=names, detachments=points, correlations=correlations)
        return tranches.valuation(curve, discount).upfront - upfronts

    return implicit_root(errors, solved)
