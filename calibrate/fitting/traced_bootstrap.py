"""The bootstraps as steps of a tape. A quote that needs a negative hazard gets one of zero."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.cds_equations import MovedCurves, QuotedCurves
from calibrate.market.contracts import Quotes
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.quotes.bonds import bond_prices, sets_a_hazard
from calibrate.runtime.tape import FAILED, FLOORED, SOLVED, Shortcut
from jaxcredit import CDS, Bond, DiscountCurve, HazardCurve
from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.bond_bootstrap import bond_curve_at, search_bond_hazards
from jaxcredit.instruments.cds.bootstrap import (
    hazard_curve_at,
    is_sound,
    search_hazards,
    upfront_errors,
)


class _Inputs(NamedTuple):
    quotes: Any
    recovery: Any
    forward_rates: Any


def trace_cds_curves(market: Market, tape: MarketTape, curves: np.ndarray) -> np.ndarray:
    """The places of the hazards that the CDS of each of `curves` give."""
    terms = market.quotes_of(curves), market.rates_of(curves).times
    inputs = _Inputs(tape.cds(curves), tape.recoveries(curves), tape.forward_rates(curves))
    hazards = market.cds["hazard"][market.quote_rows[curves]]
    shortcut = Shortcut(partial(_sweep, market), curves)
    return tape.record(_from_cds, terms, inputs, hazards, search=_search_cds, shortcut=shortcut)


def trace_bond_curves(market: Market, tape: MarketTape, curves: np.ndarray) -> np.ndarray:
    """The places of the hazards that the bonds of each of `curves` give."""
    nodes = bond_prices(market, sets_a_hazard(market), curves)
    terms, hazards = (
        (nodes.bonds, market.rates_of(curves).times),
        market.bonds["hazard"][nodes.rows],
    )
    inputs = _Inputs(tape.bonds(nodes.rows), tape.recoveries(curves), tape.forward_rates(curves))
    cost = nodes.rows.shape[1]
    return tape.record(_from_bonds, terms, inputs, hazards, search=_search_bonds, cost=cost)


def _contracts(terms: tuple[Quotes, jax.Array], inputs: _Inputs) -> tuple[CDS, Any, jax.Array]:
    quotes, discount = terms[0], DiscountCurve(times=terms[1], forward_rates=inputs.forward_rates)
    cds, upfronts = replace(quotes, market_bp=inputs.quotes).contracts(inputs.recovery, discount)
    return cds, discount, upfronts


def _search_cds(terms: tuple[Quotes, jax.Array], inputs: _Inputs) -> tuple[jax.Array, jax.Array]:
    quoted = _contracts(terms, inputs)
    hazards = search_hazards(*quoted, is_floored=True)
    errors = upfront_errors(HazardCurve(times=quoted[0].maturity, hazards=hazards), *quoted)
    return hazards, _outcome(jnp, is_sound(hazards, errors), (hazards == 0) & (errors > 0))


def _from_cds(terms: tuple[Quotes, jax.Array], inputs: _Inputs, hazards: jax.Array) -> Any:
    return hazard_curve_at(hazards, *_contracts(terms, inputs), is_floored=True).hazards


def _sweep(
    market: Market, scenarios: np.ndarray, curves: np.ndarray, inputs: _Inputs
) -> tuple[np.ndarray, np.ndarray]:
    rates = market.moved_rates(curves, scenarios, inputs.forward_rates)
    moved = MovedCurves(inputs.quotes.T, inputs.recovery, rates)
    equations = QuotedCurves.of(market, curves, moved).equations
    roots = equations.solve(to_the_end=True)
    is_floored = (roots.hazard == 0) & (roots.upfront > equations.upfront)
    # Padding carries the last hazard on.
    real = np.minimum(np.arange(len(roots.hazard)), market.quote_counts[curves, None] - 1)
    hazards = np.take_along_axis(roots.hazard.T, real, axis=1)
    return hazards, _outcome(np, roots.is_valid, is_floored)


def _priced(terms: tuple[Bond, jax.Array], inputs: _Inputs) -> tuple[Bond, jax.Array, Any]:
    bonds = replace(terms[0], recovery=inputs.recovery * jnp.ones_like(inputs.quotes))
    return bonds, inputs.quotes, DiscountCurve(times=terms[1], forward_rates=inputs.forward_rates)


def _search_bonds(terms: tuple[Bond, jax.Array], inputs: _Inputs) -> tuple[jax.Array, jax.Array]:
    bonds, prices, discount = _priced(terms, inputs)
    hazards = search_bond_hazards(bonds, prices, discount, is_floored=True)
    curve = HazardCurve(times=bonds.maturity, hazards=hazards)
    errors = (bonds.clean_price(curve, discount) - prices) / PAR
    return hazards, _outcome(jnp, is_sound(hazards, errors), (hazards == 0) & (errors < 0))


def _from_bonds(terms: tuple[Bond, jax.Array], inputs: _Inputs, hazards: jax.Array) -> Any:
    return bond_curve_at(hazards, *_priced(terms, inputs), is_floored=True).hazards


def _outcome(arrays: Any, is_repriced: Any, is_floored: Any) -> Any:
    """Of each curve, from its quotes on the first axis. `arrays` is NumPy or its JAX twin."""
    return arrays.where(is_repriced, SOLVED, arrays.where(is_floored, FLOORED, FAILED)).max(axis=0)
