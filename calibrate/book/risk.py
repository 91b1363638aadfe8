"""Risk to the market's quotes through a fit, and its columns."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from calibrate.book.fits import CurveFit, Slopes
from calibrate.book.holdings import Holding
from calibrate.book.states import State
from calibrate.fitting.calibration import Builder
from calibrate.market.bonds import KEY_YEARS, nearest_keys
from calibrate.market.market import Market
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params
from calibrate.quotes.bonds import is_weighted, sets_a_hazard
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit.market.dates import add_months

PERCENTAGE_POINT = 0.01


def value_and_slopes(builder: Builder, holding: Holding, fit: CurveFit) -> tuple[jax.Array, Slopes]:
    """A holding's value and its derivatives, by one reverse pass."""

    def value(state: State, _: None) -> tuple[jax.Array, jax.Array]:
        pv = holding.position(state.recovery, state.shares).value(state.model, state.discount)
        return pv, pv

    pv, slopes, _ = reverse_pass(builder, fit, value, None)
    return pv, slopes


def reverse_pass(
    builder: Builder,
    fit: CurveFit,
    value: Callable[[State, Any], tuple[jax.Array, Any]],
    further: Any,
) -> tuple[Any, Slopes, Any]:
    """Differentiate a value in a fit and in further inputs, with one trace of the model.

    Args:
        builder: Turns the fit's parameters into a model.
        fit: Of one curve.
        value: From a state and `further`, it gives the value and any results beside it.
        further: Arrays in which to differentiate as well, or None.

    Returns:
        Those results, the value's slopes, and its derivatives in `further`.
    """

    def shifted(fitted: Params, shift: MarketShift, further: Any) -> tuple[jax.Array, Any]:
        params, discount = fit.given | fitted, fit.rates.discount(shift.rates)
        model, recovery = builder.model(params, discount), params["recovery"] + shift.recovery
        return value(State(model, discount, recovery, fit.shares), further)

    at_rest = MarketShift(rates=0.0, recovery=0.0)
    gradients, results = jax.grad(shifted, (0, 1, 2), has_aux=True)(fit.fitted, at_rest, further)
    return results, Slopes(*gradients[:2]), gradients[2]


def risk_columns(risk: MarketShift) -> dict[str, np.ndarray]:
    """The risk to the rates and to the recovery, in the units of the tables."""
    return {"ir01": risk.rates * BASIS_POINT, "recovery01": risk.recovery * PERCENTAGE_POINT}


def cds_risk(risk: MarketShift) -> np.ndarray:
    """The risk to each CDS quote on a last axis, which is empty if none was fitted.

    Where bonds are fitted, the risk to each bucket of their Z-spreads follows.
    """
    if risk.bond_spreads is not None:
        return np.concatenate([risk.cds, risk.bond_spreads], axis=-1)
    return np.zeros((*np.shape(risk.rates), 0)) if risk.cds is None else risk.cds


class Buckets:
    """The columns of CS01: one for each tenor on which some curves are quoted, by maturity.

    A bond that shapes its curve counts under the nearest of `KEY_YEARS`.

    Attributes:
        names: Of the columns.
    """

    def __init__(self, market: Market, is_wanted: np.ndarray) -> None:
        quotes = market.cds
        rows = np.flatnonzero(is_wanted[quotes["day"]])
        same, first = group_rows(quotes["tenor"][rows], quotes["maturity"][rows])
        labels = [f"cs01_{market.quote_name(row)}" for row in rows[first]]
        curves, slots, ends = (
            quotes["day"][rows],
            quotes["slot"][rows],
            quotes["maturity"][rows[first]],
        )

        bonds = market.bonds
        is_node = sets_a_hazard(market) & (market.quote_counts == 0)[bonds["day"]]
        nodes = np.flatnonzero((is_node | is_weighted(market)) & is_wanted[bonds["day"]])
        if nodes.size:
            keys = nearest_keys(bonds, nodes)
            used, same_key = np.unique(keys, return_inverse=True)
            years = np.array(KEY_YEARS)[used]
            curves = np.append(curves, bonds["day"][nodes])
            slots = np.append(slots, market.quote_rows.shape[1] + keys)
            same = np.append(same, len(labels) + same_key)
            labels += [f"cs01_{count}Y" for count in years]
            ends = np.append(ends, add_months(bonds["date"][nodes[:1]], 12 * years))

        self.names = list(dict.fromkeys(labels[k] for k in np.argsort(ends, kind="stable")))
        position = {name: k for k, name in enumerate(self.names)}
        buckets = np.array([position[label] for label in labels], int)[same]
        # In reverse, so that the first of a repeated quote decides.
        self._quotes = curves[::-1], slots[::-1], buckets[::-1]
        self._curve_count = len(is_wanted)

    def sort(self, cs01: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Turn the risk to each quote of `curves` into that of each bucket, on the first axis."""
        quoted, quote_indices, buckets = self._quotes
        spare, own = len(self.names), quote_indices < len(cs01)  # the spare bucket is for padding
        bucket_of = np.full((len(cs01) + 1, self._curve_count), spare)  # the last row, for slot -1
        bucket_of[quote_indices[own], quoted[own]] = buckets[own]
        places = bucket_of[:-1].take(curves.ravel(), axis=1) * curves.size + np.arange(curves.size)
        sums = np.bincount(places.ravel(), np.ravel(cs01), (spare + 1) * curves.size)
        return sums[: spare * curves.size].astype(float, copy=False).reshape(spare, *curves.shape)
