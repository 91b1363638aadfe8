"""A fit as a single-name trade sees it: for each curve, a state of the world in which to value."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.fitting.calibration import Calibration
from calibrate.market.market import Market
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows
from jaxcredit import CDS, DiscountCurve, EquityModel, FirmValueModel


class State(NamedTuple):
    """All that a single-name trade's value depends on, beside its own terms."""

    model: Any
    discount: DiscountCurve
    recovery: Any
    shares: Any  # that the model's equity stands for: one, or all of the firm's

    def share_price(self) -> jax.Array:
        """The price of one share, under a model with equity. Traceable."""
        return self.model.equity_value(self.discount) / self.shares

    def par_spread(self, cds: CDS) -> jax.Array:
        """The par spread of `cds` at this state's recovery. Traceable."""
        return replace(cds, recovery=self.recovery).spread(self.model, self.discount)


def has_equity(calibration: Calibration) -> bool:
    """Whether the fitted model values shares."""
    return issubclass(calibration.model_type, EquityModel)


def shares_of(calibration: Calibration, curves: np.ndarray) -> np.ndarray:
    """`State.shares` for each of these rows of the market's curves."""
    table = calibration.market.curves  # a user's model may be fitted without the table of firms
    if issubclass(calibration.model_type, FirmValueModel) and "shares" in table.columns:
        return table["shares"][curves]
    return np.ones(len(curves))


def states_of(calibration: Calibration, curves: np.ndarray) -> State:
    """The fitted state for each of these rows of the market's curves, which must be ok."""
    market, (same, first) = calibration.market, group_rows(curves)
    return State(
        take_rows(calibration.models(curves[first]), same),
        market.rates_of(curves).discount(),
        market.curves["recovery"][curves],
        shares_of(calibration, curves),
    )


def five_year_cds(today: np.datetime64, market: Market, curves: np.ndarray) -> CDS:
    """For each of `curves`, the contract whose par spread stands for the name's credit."""

    def repeated(holidays: np.ndarray) -> CDS:
        cds = CDS.standard(today, "5Y", holidays=holidays)
        return jax.tree.map(lambda x: np.broadcast_to(x, (len(curves), *np.shape(x))), cds)

    return market.calendars.take(curves).apply(repeated)
