"""Risk to the market's quotes through a fit, and its columns."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.holdings import Holding
from calibrate.book.states import shares_of
from calibrate.fitting.calibration import Builder, Calibration
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts, through_fit
from calibrate.quotes.base import Params
from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows

PERCENTAGE_POINT = 0.01


class CurveFit(NamedTuple):
    """One curve's fit, and how it moves with the market."""

    params: Params
    jacobian: dict[str, MarketShift]
    rates: RateCurve
    shares: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, curves: np.ndarray) -> Self:
        """The fit of each of `curves`, which may repeat."""
        same, first = group_rows(curves)
        rows = curves[first]
        found = calibration.params(rows), calibration.jacobian(rows)
        market = calibration.market.rates_of(rows), shares_of(calibration, rows)
        return take_rows(cls(*found, *market), same)

    @property
    def fitted(self) -> Params:
        """The parameters that move with the quotes."""
        return {name: self.params[name] for name in self.jacobian}


def value_and_risk(
    builder: Builder, holding: Holding, fit: CurveFit
) -> tuple[jax.Array, MarketShift]:
    """A holding's value and its derivatives in the quotes, by one reverse pass."""

    def value(fitted: Params, shift: MarketShift) -> jax.Array:
        params, discount = fit.params | fitted, fit.rates.discount(shift.rates)
        position = holding.position(params["recovery"] + shift.recovery, fit.shares)
        return position.value(builder.model(params, discount), discount)

    at_rest = MarketShift(rates=0.0, recovery=0.0)
    pv, (gradient, direct) = jax.value_and_grad(value, (0, 1))(fit.fitted, at_rest)
    return pv, add_shifts(direct, through_fit(gradient, fit.jacobian))


def risk_columns(risk: MarketShift) -> dict[str, jax.Array]:
    """The risk to the rates and to the recovery, in the units of the tables."""
    return {"ir01": risk.rates * BASIS_POINT, "recovery01": risk.recovery * PERCENTAGE_POINT}


def cds_risk(risk: MarketShift) -> jax.Array:
    """The risk to each CDS quote on a last axis, which is empty if none was fitted."""
    return jnp.zeros((*jnp.shape(risk.rates), 0)) if risk.cds is None else risk.cds


class Buckets:
    """The columns of CS01: one for each tenor on which some curves are quoted, by maturity."""

    def __init__(self, market: Market, is_wanted: np.ndarray) -> None:
        quotes = market.cds
        rows = np.flatnonzero(is_wanted[quotes["day"]])
        same, first = group_rows(quotes["tenor"][rows], quotes["maturity"][rows])
        labels = [f"cs01_{market.quote_name(row)}" for row in rows[first]]
        order = np.argsort(quotes["maturity"][rows[first]], kind="stable")
        self.names = list(dict.fromkeys(labels[k] for k in order))
        position = {name: k for k, name in enumerate(self.names)}
        buckets = np.array([position[label] for label in labels], int)[same]
        # In reverse, so that the first of a repeated quote decides.
        self._quotes = quotes["day"][rows][::-1], quotes["slot"][rows][::-1], buckets[::-1]
        self._curve_count = len(is_wanted)

    def sort(self, cs01: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Turn the risk to each quote of `curves` into that of each bucket, on the first axis."""
        quoted, quote_indices, buckets = self._quotes
        result = np.zeros((len(self.names) + 1, curves.size))  # the spare row is for padding
        every = np.arange(curves.size)
        for quote_index, risk in enumerate(cs01):
            bucket_of_curve, own = np.full(self._curve_count, -1), quote_indices == quote_index
            bucket_of_curve[quoted[own]] = buckets[own]
            result[bucket_of_curve[curves.ravel()], every] += risk.ravel()
        return result[:-1].reshape(len(self.names), *curves.shape)
