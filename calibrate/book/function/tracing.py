"""The tape on which a book's batches record their values, after the fits that they need."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from calibrate.book.context import Context
from calibrate.book.states import State, shares_of
from calibrate.fitting.calibration import Builder, Calibration
from calibrate.market.factors import MarketTape
from calibrate.portfolio.curves import PoolContext, Skew
from calibrate.portfolio.traced_pools import MovedPool, trace_basis, trace_skew
from calibrate.quotes.base import Params
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows
from jaxcredit import DiscountCurve

if TYPE_CHECKING:
    from calibrate.book.trade_types.base import Batch


class CurveInputs(NamedTuple):
    """What the quotes move of one curve, or the places of that: some parameters, and the rates."""

    params: Params
    forward_rates: Any


class CurveTerms(NamedTuple):
    """What they leave as it is: the other parameters, the nodes of the rates, `State.shares`."""

    params: Params
    rate_times: Any
    shares: Any

    @classmethod
    def of(cls, calibration: Calibration, curves: np.ndarray) -> Self:
        """The terms of each of `curves`, which may repeat."""
        same, first = group_rows(curves)
        rows, market = curves[first], calibration.market
        terms = calibration.params(rows), market.rates_of(rows).times, shares_of(calibration, rows)
        return take_rows(cls(*terms), same)

    def state(self, builder: Builder, inputs: CurveInputs) -> tuple[State, jax.Array]:
        """The curve's state, and whether it has a model. Traceable."""
        params = self.params | inputs.params
        discount = DiscountCurve(times=self.rate_times, forward_rates=inputs.forward_rates)
        model, is_built = builder.solve(params, discount)
        return State(model, discount, params["recovery"], self.shares), is_built


class TracedFit:
    """The fit of some curves on a tape. Each group of them is recorded once, on first use.

    Attributes:
        calibration: The fit.
        curves: The rows of the market's curves that may be asked for, in order.
    """

    def __init__(self, calibration: Calibration, tape: MarketTape, curves: np.ndarray) -> None:
        self.calibration, self.curves, self._tape = calibration, np.unique(curves), tape
        self._by_group: dict[int, tuple[np.ndarray, CurveInputs]] = {}

    def places(self, curves: np.ndarray) -> CurveInputs:
        """For each of some curves that have one label of `Calibration.groups`."""
        calibration, tape = self.calibration, self._tape
        if (group := calibration.groups(curves[:1])[0]) not in self._by_group:
            members = self.curves[calibration.groups(self.curves) == group]
            found = CurveInputs(calibration.trace(tape, members), tape.forward_rates(members))
            self._by_group[group] = members, found
        members, found = self._by_group[group]
        return take_rows(found, np.searchsorted(members, curves))


class BookTape(MarketTape):
    """A tape for the batches of one book.

    Attributes:
        holds_basis: Whether each pool keeps today's index basis and base correlations, and not the
            quotes that gave them.
        fits: The model of the single names.
        hazards: The bootstrapped curves of the pools' names.
    """

    def __init__(self, context: Context, batches: Sequence["Batch"], holds_basis: bool) -> None:
        super().__init__(context.market)
        self.holds_basis, self._pools = holds_basis, dict[int, MovedPool]()
        self._skews: dict[int, np.ndarray] = {}
        calibration, single = context.calibration, context.curves[context.trades.status.ok]
        single = single[single >= 0]
        on_hazards = (batch.curves.ravel() for batch in batches if batch.is_on_hazards)
        pooled = np.concatenate([single[:0], *on_hazards])
        bootstrapped = calibration.bootstrapped() if pooled.size else calibration
        fits_recovery = any(free.name == "recovery" for free in calibration.plan.free)

        is_for_pools = bootstrapped is calibration or fits_recovery
        self.fits = TracedFit(
            calibration, self, np.append(single, pooled) if is_for_pools else single
        )
        self.hazards = (
            self.fits if bootstrapped is calibration else TracedFit(bootstrapped, self, pooled)
        )
        if fits_recovery and pooled.size:  # which the pools' curves are then bootstrapped with
            self.fits.places(pooled)

    def pool(self, pool: PoolContext) -> MovedPool:
        """The places of a pool's market, which its trades share."""
        if id(pool) not in self._pools:
            params, forward_rates = self.hazards.places(pool.curves.rows)
            names = MovedPool(params["hazards"], params["recovery"], forward_rates[0])
            if pool.basis is not None and self.holds_basis:
                names = names._replace(scales=self.numbers(pool.basis.scales))
            elif pool.basis is not None:
                names = names._replace(scales=trace_basis(self, pool, names))
            self._pools[id(pool)] = names
        return self._pools[id(pool)]

    def skew(self, pool: PoolContext, skew: Skew) -> np.ndarray:
        """The places of a pool's base correlations of one maturity."""
        if id(skew) not in self._skews:
            if self.holds_basis or skew.quotes is None:
                self._skews[id(skew)] = self.numbers(skew.correlations)
            else:
                self._skews[id(skew)] = trace_skew(self, pool, self.pool(pool), skew)
        return self._skews[id(skew)]
