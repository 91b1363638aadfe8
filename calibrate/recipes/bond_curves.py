"""Hazard curves bootstrapped from bond prices, which gain the `hazard` up to their maturity."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.bonds import bonds_of
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.runtime.batches import run_batch
from calibrate.runtime.padding import POWERS_OF_TWO, pad_size
from calibrate.tables.grouping import rank_within
from jaxcredit import Bond, bootstrap_bond_hazard
from jaxcredit.instruments.bond_bootstrap import sift_bond_hazards

MAX_BONDS = 256  # in one curve


def fit_bond_curves(market: Market, days: np.ndarray) -> None:
    """One hazard for each bond. A bond that cannot have one fails, and the later ones go on."""
    bonds = market.bonds
    bonds.fill("hazard", days[:0], np.zeros(0))
    is_node = _choose_nodes(market, days)
    days = days[np.isin(days, bonds["day"][is_node])]
    if not days.size:
        return
    rows = _node_rows(market, days, is_node)
    sifted = run_batch(_sift, *_inputs(market, days, rows), cost=rows.shape[1])
    is_real = np.diff(rows, prepend=-1) != 0
    rows, hazards, kept, limits = (values[is_real] for values in (rows, *sifted))
    bonds.fill("hazard", rows[kept], np.maximum(hazards[kept], 0.0))
    for row, hazard, limit in zip(rows[~kept], hazards[~kept], limits[~kept], strict=True):
        _explain(market, row, hazard, limit)


def has_bond_curve(market: Market) -> np.ndarray:
    """For each day."""
    return np.bincount(market.bonds["day"], sets_a_hazard(market), len(market.curves)) > 0


def bond_curves(market: Market, days: np.ndarray) -> Values:
    """The `times` and `hazards` of each of `days`."""
    rows = _node_rows(market, days, sets_a_hazard(market))
    bonds, _, _ = _inputs(market, days, rows)
    return {
        "times": np.asarray(bonds.payment_times)[..., -1],
        "hazards": market.bonds["hazard"][rows],
    }


def bond_curve_slopes(market: Market, days: np.ndarray) -> np.ndarray:
    """`Recipe.slopes` of the hazards, with the prices held fixed."""
    rows = _node_rows(market, days, sets_a_hazard(market))
    slopes = run_batch(_slopes, *_inputs(market, days, rows), cost=rows.shape[1])
    return np.pad(slopes, ((0, 0), (0, 0), (market.quote_rows.shape[1], 0)))


def sets_a_hazard(market: Market) -> np.ndarray:
    """For each bond."""
    return ~np.isnan(market.bonds.columns.get("hazard", np.full(len(market.bonds), np.nan)))


def _choose_nodes(market: Market, days: np.ndarray) -> np.ndarray:
    """Of bonds that are repaid together, the largest issue or else the first sets the hazard."""
    bonds = market.bonds
    rows = np.flatnonzero(bonds.status.ok & np.isin(bonds["day"], days))
    is_node = np.zeros(len(bonds), bool)
    if not rows.size:
        return is_node
    repaid = np.asarray(bonds_of(market, bonds, rows, bonds["day"][rows]).payment_times)[:, -1]
    size = np.nan_to_num(bonds.columns.get("amount_out", np.zeros(len(bonds)))[rows])
    order = np.lexsort((-size, repaid, bonds["day"][rows]))
    rows, repaid, day = rows[order], repaid[order], bonds["day"][rows[order]]
    is_first = (np.diff(day, prepend=-1) != 0) | (np.diff(repaid, prepend=-1.0) != 0)
    bonds.status.warn(rows[~is_first], "another bond of this maturity sets the hazard")
    crowded = day[is_first][rank_within(day[is_first]) == MAX_BONDS]
    market.curves.status.fail(crowded, "bad_input", f"{bonds.source}: over {MAX_BONDS} maturities")
    is_node[rows[is_first & ~np.isin(day, crowded)]] = True
    return is_node


def _node_rows(market: Market, days: np.ndarray, is_node: np.ndarray) -> np.ndarray:
    """A line of rows for each of `days`, by maturity, padded with its last."""
    bonds = market.bonds
    nodes = np.flatnonzero(is_node)
    nodes = nodes[np.lexsort((bonds["maturity"][nodes], bonds["day"][nodes]))]
    counts = np.bincount(bonds["day"][nodes], minlength=len(market.curves))
    width = pad_size(counts.max(), POWERS_OF_TWO)
    first = (np.cumsum(counts) - counts)[days, None]
    return nodes[first + np.minimum(np.arange(width), counts[days, None] - 1)]


def _inputs(
    market: Market, days: np.ndarray, rows: np.ndarray
) -> tuple[Bond, np.ndarray, RateCurve]:
    bonds = bonds_of(market, market.bonds, rows, market.bonds["day"][rows])
    return bonds, market.bonds["market"][rows], market.rates_of(days)


def _sift(bonds: Bond, prices: jax.Array, rates: RateCurve) -> tuple[jax.Array, ...]:
    return sift_bond_hazards(bonds, prices, rates.discount())


def _slopes(bonds: Bond, prices: jax.Array, rates: RateCurve) -> jax.Array:
    def hazards(shifts: jax.Array) -> jax.Array:
        moved = replace(bonds, recovery=bonds.recovery + shifts[1])
        curve = bootstrap_bond_hazard(moved, prices, rates.discount(shifts[0])).value
        return jnp.asarray(curve.hazards)

    return jax.jacfwd(hazards)(jnp.zeros(2))


def _explain(market: Market, row: int, hazard: float, limit: float) -> None:
    bonds = market.bonds
    subject = f"{bonds.place(row, 'price')}: {bonds['market'][row]:.10g}"
    if hazard < 0:
        status = "negative_hazard"
        cause = (
            f"needs a negative hazard; after the shorter bonds, a hazard of zero gives {limit:.3f}"
        )
    else:
        status, cause = (
            "no_solution",
            f"is beyond the reach of any hazard; the limit is {limit:.3f}",
        )
    bonds.status.fail(np.array([row]), status, f"{subject} {cause}")
