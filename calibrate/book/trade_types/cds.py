"""Standard single-name CDS."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book import terms as common
from calibrate.book.bootstrap_risk import value_on_bootstrap
from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.risk import CurveFit, cds_risk, risk_columns
from calibrate.book.single_names import CurveBatch, SingleNameType
from calibrate.fitting.calibration import Builder
from calibrate.market.contracts import Quotes, schedules
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts, through_fit
from calibrate.quotes.base import Params
from calibrate.runtime.batches import take_rows
from calibrate.runtime.tuning import for_throughput
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.reader import Reader
from jaxcredit import CDS, CDSValuation

_BUNDLE = 16  # CDS on one curve share its legs, so they are valued together
_LONGEST_PERIOD = np.timedelta64(96, "D")  # a quarter, with both ends moved by holidays
_COLUMNS = (*common.CDS_PRICES, "ir01", "recovery01", "jump_to_default")


class CdsTrade(SingleNameType):
    """Protection on one name, for a running coupon."""

    names = ("cds",)
    synonyms = ("single name cds", "single-name cds", "credit default swap")
    terms = ("coupon_bp", "coupon", "recovery", "first_coupon_date")
    unsupported = common.NOT_OF_A_STANDARD_CDS
    tenor = "cds"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the coupon, and the recovery if the table states one."""
        if reader.has("first_coupon_date") and today != common.BEFORE_ANY_TRADE:
            is_late = reader.dates("first_coupon_date", required=False) > today + _LONGEST_PERIOD
            cause = "is after the next standard coupon date, which is not supported"
            reader.reject(rows & is_late, "first_coupon_date", cause, code="unsupported")
        coupon = common.read_coupon_bp(reader, rows)
        return {"coupon_bp": coupon} | common.read_fractions(reader, "recovery")

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """A stated recovery must be the curve's."""
        common.require_curve_recovery(context, rows)
        return super().batches(context, rows)

    def batch(self, context: Context, rows: np.ndarray) -> CurveBatch:
        """Each holding is a bundle of contracts on one curve."""
        members, is_real = padded_members(context.curves[rows], _BUNDLE)
        places = np.empty(len(rows), int)
        places[members[is_real]] = np.flatnonzero(is_real)
        bundles, cost = rows[members], context.calibration.recipe.cost
        curves, holdings = context.curves[bundles[:, 0]], self.holdings(context, bundles)
        return CurveBatch(self, context, rows, curves, holdings, cost, places)

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """The contracts of `rows`, which has a second axis for the members of each bundle."""
        trades, market = context.trades, context.market
        dates = np.full(len(rows), context.today)
        strip, final = schedules(dates, trades["maturity"][rows], market.holidays)
        contracts = CDS(
            strip=strip,
            final=final,
            coupon=trades["coupon_bp"][rows] * BASIS_POINT,
            notional=trades["size"][rows],
            recovery=market.curves["recovery"][context.curves[rows[:, 0]]],
        )
        return Holding(instrument=contracts, quantity=np.ones(len(rows)))

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Curves that are bootstrapped from CDS take a faster path to the same figures."""
        calibration, market = batch.context.calibration, batch.context.market
        same, first = group_rows(batch.holding_curves)
        curves = batch.holding_curves[first]
        if calibration.is_cds_bootstrap(curves).all():
            inputs = calibration.params(curves)["hazards"], market.quotes_of(curves)
            found = batch.run(_on_bootstrap, *take_rows((*inputs, market.rates_of(curves)), same))
        else:
            found = batch.run_on_fit(_on_any_fit)
        return dict(zip(_COLUMNS, found, strict=False)), found[len(_COLUMNS) :]

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """The buyer pays every coupon that is left."""
        held, context = batch.holdings.instrument, batch.context
        maturity = context.trades["maturity"][batch.rows]
        years = common.coupon_years_left(batch.run(_accrued_fraction), maturity, context.today)
        return -years * batch.by_row(held.coupon * held.notional)


@for_throughput
def _on_bootstrap(
    trades: Holding, hazards: jax.Array, quotes: Quotes, rates: RateCurve
) -> jax.Array:
    return _stacked(*value_on_bootstrap(trades.instrument, hazards, quotes, rates))


def _on_any_fit(builder: Builder, trades: Holding, fit: CurveFit) -> jax.Array:
    """Forward mode serves all the contracts of a bundle at once."""

    def valued(fitted: Params, rate_shift: jax.Array) -> tuple[jax.Array, CDSValuation]:
        params, discount = fit.params | fitted, fit.rates.discount(rate_shift)
        contracts = replace(trades.instrument, recovery=params["recovery"])
        valuation = contracts.valuation(builder.model(params, discount), discount)
        return valuation.pv, valuation

    (gradient, by_rates), valuation = jax.jacfwd(valued, (0, 1), has_aux=True)(fit.fitted, 0.0)
    by_recovery = -trades.instrument.notional * valuation.protection
    direct = MarketShift(rates=by_rates, recovery=by_recovery)
    return _stacked(valuation, add_shifts(direct, through_fit(gradient, fit.jacobian)))


def _stacked(valuation: CDSValuation, risk: MarketShift) -> jax.Array:
    """One array, as each further output costs time: `_COLUMNS`, then the CS01 of each quote."""
    columns = valuation._asdict() | risk_columns(risk)
    columns["par_spread_bp"] = valuation.par_spread / BASIS_POINT
    return jnp.vstack([*(columns[name] for name in _COLUMNS), cds_risk(risk).T])


def _accrued_fraction(holding: Holding) -> jax.Array:
    return holding.instrument.accrued_fraction
