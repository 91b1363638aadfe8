"""The fits behind a book's trades, and the chain rule from their parameters to the quotes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from calibrate.book.states import shares_of
from calibrate.fitting.calibration import Builder, Calibration
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts, through_fit
from calibrate.quotes.base import Params
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.overlap import overlapped
from calibrate.runtime.sharing import share_rows


class CurveFit(NamedTuple):
    """One curve's fit. It builds a model that is right only to first order in `fitted`.

    Attributes:
        given: The parameters and inputs that no quote moves.
        fitted: Those that move with the quotes.
        rates: The discount curve.
        shares: As `State.shares`.
    """

    given: Params
    fitted: Params
    rates: RateCurve
    shares: np.ndarray


class Slopes(NamedTuple):
    """A value's derivatives in its curve's fitted parameters, and in all else at fixed ones."""

    fitted: Params
    direct: MarketShift


Measure: TypeAlias = Callable[[Builder, Any, CurveFit], tuple[Any, Slopes]]


class Fits:
    """The fits of some curves, through which any number of batches take their risk."""

    def __init__(self, calibration: Calibration, curves: np.ndarray) -> None:
        self._calibration, self._curves = calibration, np.unique(curves)
        self._jacobians: dict[int, dict[str, MarketShift]] = {}

    def run(
        self, measure: Measure, holdings: Any, curves: np.ndarray, cost: int
    ) -> tuple[Any, MarketShift]:
        """Measure each holding, and turn its slopes into risk to the quotes.

        Args:
            measure: From the builder, a holding and its fit, any results and the value's slopes.
            holdings: With a first axis for them, as the results have.
            curves: That of each holding, among this object's own. All have one label of
                `Calibration.groups`.
            cost: The work of one holding.
        """
        calibration = self._calibration
        group = calibration.groups(curves[:1])[0]
        members = self._curves[calibration.groups(self._curves) == group]
        market = calibration.market.rates_of(members), shares_of(calibration, members)
        places = np.searchsorted(members, curves)
        fits = share_rows(CurveFit(*calibration.given_and_fitted(members), *market), places)
        # The measure's program knows nothing of the Jacobian, so the two compile side by side.
        jacobian, (results, slopes) = overlapped(
            partial(self._jacobian, group, members),
            partial(run_batch, measure, holdings, fits, static=(calibration.builder,), cost=cost),
        )
        with np.errstate(all="ignore"):  # a trade without a finite risk is failed later
            indirect = through_fit(slopes.fitted, take_rows(jacobian, places))
            return results, add_shifts(slopes.direct, indirect)

    def _jacobian(self, group: int, members: np.ndarray) -> dict[str, MarketShift]:
        if group not in self._jacobians:
            self._jacobians[group] = self._calibration.jacobian(members)
        return self._jacobians[group]
