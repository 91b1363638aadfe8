"""Hazard curves bootstrapped from bond prices, which gain the `hazard` up to their maturity."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.bonds import KEY_YEARS, bonds_of, nearest_keys
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params
from calibrate.quotes.bonds import BondPrices, bond_prices, sets_a_hazard
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import rank_within
from jaxcredit import bootstrap_bond_hazard
from jaxcredit.instruments.bond_bootstrap import sift_bond_hazards

MAX_BONDS = 256  # in one curve


def fit_bond_curves(market: Market, curves: np.ndarray) -> None:
    """One hazard for each bond. A bond that cannot have one fails, and the later ones go on."""
    bonds = market.bonds
    bonds.add_blank("hazard")
    is_node = _choose_nodes(market, curves)
    curves = curves[np.isin(curves, bonds["day"][is_node])]
    if not curves.size:
        return
    nodes = bond_prices(market, is_node, curves)
    sifted = run_batch(_sift, nodes, market.rates_of(curves), cost=nodes.rows.shape[1])
    rows, hazards, kept, limits = (values[nodes.weight > 0] for values in (nodes.rows, *sifted))
    bonds.fill("hazard", rows[kept], np.maximum(hazards[kept], 0.0))
    for row, hazard, limit in zip(rows[~kept], hazards[~kept], limits[~kept], strict=True):
        _explain(market, row, hazard, limit)


def has_bond_curve(market: Market) -> np.ndarray:
    """Whether bonds have given each curve any hazard."""
    return np.bincount(market.bonds["day"], sets_a_hazard(market), len(market.curves)) > 0


def bond_curves(market: Market, curves: np.ndarray) -> Params:
    """The `times` and `hazards` of each of `curves`."""
    nodes = bond_prices(market, sets_a_hazard(market), curves)
    times = np.asarray(nodes.bonds.payment_times)[..., -1]
    return {"times": times, "hazards": market.bonds["hazard"][nodes.rows]}


def bond_curve_jacobian(market: Market, curves: np.ndarray, by_spread: bool = True) -> MarketShift:
    """The derivatives of the hazards of each of `curves`, at fixed Z-spreads or else prices."""
    nodes = bond_prices(market, sets_a_hazard(market), curves)
    buckets = nearest_keys(market.bonds, nodes.rows) if by_spread else None
    found = run_batch(_jacobian, nodes, buckets, market.rates_of(curves), cost=nodes.rows.shape[1])
    return found._replace(cds=np.zeros((*found.rates.shape, market.quote_rows.shape[1])))


def _choose_nodes(market: Market, curves: np.ndarray) -> np.ndarray:
    """Of bonds that are repaid together, the largest issue or else the first sets the hazard."""
    bonds = market.bonds
    rows = np.flatnonzero(bonds.status.ok & np.isin(bonds["day"], curves))
    is_node = np.zeros(len(bonds), bool)
    if not rows.size:
        return is_node
    repaid = np.asarray(bonds_of(market, bonds, rows, bonds["day"][rows]).payment_times)[:, -1]
    size = np.nan_to_num(bonds.columns.get("amount_out", np.zeros(len(bonds)))[rows])
    order = np.lexsort((-size, repaid, bonds["day"][rows]))
    rows, repaid, curve = rows[order], repaid[order], bonds["day"][rows[order]]
    is_first = (np.diff(curve, prepend=-1) != 0) | (np.diff(repaid, prepend=-1.0) != 0)
    bonds.status.warn(rows[~is_first], "another bond of this maturity sets the hazard")
    crowded = curve[is_first][rank_within(curve[is_first]) == MAX_BONDS]
    market.curves.status.fail(crowded, "bad_input", f"{bonds.source}: over {MAX_BONDS} maturities")
    is_node[rows[is_first & ~np.isin(curve, crowded)]] = True
    return is_node


def _sift(nodes: BondPrices, rates: RateCurve) -> tuple[jax.Array, ...]:
    return sift_bond_hazards(nodes.bonds, nodes.market, rates.discount())


def _jacobian(nodes: BondPrices, buckets: jax.Array | None, rates: RateCurve) -> MarketShift:
    # At fixed prices the hazards would absorb a move in rates, and hide nearly all of its risk.
    spreads = nodes.bonds.z_spread(nodes.market, rates.discount()).value

    def hazards(shift: MarketShift) -> jax.Array:
        moved = replace(nodes.bonds, recovery=nodes.bonds.recovery + shift.recovery)
        discount, prices = rates.discount(shift.rates), nodes.market
        if buckets is not None:
            widening = shift.bond_spreads[buckets] * BASIS_POINT
            prices = moved.clean_price_at_spread(spreads + widening, discount)
        return jnp.asarray(bootstrap_bond_hazard(moved, prices, discount).value.hazards)

    by_bucket = None if buckets is None else jnp.zeros(len(KEY_YEARS))
    return jax.jacfwd(hazards)(MarketShift(rates=0.0, recovery=0.0, bond_spreads=by_bucket))


def _explain(market: Market, row: int, hazard: float, limit: float) -> None:
    bonds = market.bonds
    subject = f"{bonds.place(row, 'price')}: {bonds['market'][row]:.10g}"
    status, cause = "no_solution", "is beyond the reach of any hazard; the limit is"
    if hazard < 0:
        status = "negative_hazard"
        cause = "needs a negative hazard; after the shorter bonds, a hazard of zero gives"
    bonds.status.fail(np.array([row]), status, f"{subject} {cause} {limit:.3f}")
