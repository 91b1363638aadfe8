"""Single-name CDS."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book import terms as common
from calibrate.book.bootstrap_risk import Contracts, value_on_bootstrap, values_on_moved_curves
from calibrate.book.context import Context
from calibrate.book.fits import CurveFit, Slopes
from calibrate.book.holdings import Holding
from calibrate.book.risk import cds_risk, risk_columns
from calibrate.book.single_names import CurveBatch, SingleNameType
from calibrate.book.swap_terms import (
    SWAP_TERMS,
    are_bespoke,
    coupon_terms,
    outstanding_notionals,
    read_swap_terms,
)
from calibrate.book.trade_types.base import Batch
from calibrate.book.trade_types.defaulted_cds import (
    EVENT_TERMS,
    defaulted_swaps,
    read_credit_events,
)
from calibrate.fitting.calibration import Builder
from calibrate.fitting.cds_slopes import slopes_cost
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params
from calibrate.runtime.batches import in_slabs
from calibrate.runtime.tape import Shortcut
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import order_of, padded_members, places_in
from calibrate.tables.reader import Reader
from calibrate.tables.table import Table
from jaxcredit import CDS, CDSValuation
from jaxcredit.instruments.cds.bespoke import bespoke_schedules

_BUNDLE = 16  # CDS on one curve share its legs, so they are valued together
_PRICES = (*common.CDS_PRICES, "jump_to_default")
_COLUMNS = (*_PRICES, "ir01", "recovery01")


class CdsTrade(SingleNameType):
    """Protection on one name, for a running coupon."""

    names = ("cds",)
    synonyms = ("single name cds", "single-name cds", "credit default swap")
    terms = ("coupon_bp", "coupon", "recovery", *SWAP_TERMS, *EVENT_TERMS)
    unsupported = tuple(
        term for term in common.NOT_OF_A_STANDARD_CDS if term not in (*SWAP_TERMS, *EVENT_TERMS)
    )
    tenor = "cds"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the coupon, and whichever other terms the table states."""
        terms = {"coupon_bp": common.read_coupon_bp(reader, rows)}
        terms |= common.read_fractions(reader, "recovery") | read_swap_terms(reader, rows, today)
        return terms | read_credit_events(reader, rows, terms)

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[Batch]:  # type: ignore[override]
        """Standard contracts, bespoke ones and those on a defaulted name are valued apart."""
        if (has_defaulted := context.has_defaulted[rows]).any():
            yield from defaulted_swaps(context, rows[has_defaulted])
            rows = rows[~has_defaulted]
        # Beside a default_date, the recovery is that of the default and not of the curve.
        common.require_curve_recovery(context, rows[np.isnat(context.dates("default_date")[rows])])
        is_bespoke = are_bespoke(context.trades, rows)
        for kind in (rows[~is_bespoke], rows[is_bespoke]):
            if kind.size:
                yield from super().batches(context, kind)

    def batch(self, context: Context, rows: np.ndarray) -> CurveBatch:
        """The contracts of `rows`, which are all standard or all bespoke."""
        return _Bundles(self, context, rows)

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """The contracts of `rows`, which has a second axis for the members of each bundle."""
        trades, market = context.trades, context.market
        curves, maturities = context.curves[rows[:, 0]], trades["maturity"][rows]
        if are_bespoke(trades, rows[0, :1]).item():
            terms = coupon_terms(trades, rows[:, 0])
            build = partial(bespoke_schedules, context.today, maturities[:, 0], terms)
            strip, final = market.calendars.take(curves).apply(build)
            final = jax.tree.map(lambda times: times[:, None], final)
        else:
            strip, final = market.schedules_of(curves, maturities)
        fixed = _fixed_recoveries(trades, rows)
        contracts = CDS(
            strip=strip,
            final=final,
            coupon=trades["coupon_bp"][rows] * BASIS_POINT,
            notional=outstanding_notionals(trades, rows),
            fixed_recovery=None if np.isnan(fixed).all() else fixed,
            recovery=market.curves["recovery"][curves],
        )
        return Holding(instrument=contracts, quantity=np.ones(len(rows)))

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Standard contracts on curves that are bootstrapped from CDS take a faster path."""
        context, rows = batch.context, batch.rows
        if not _takes_the_sweep(context, rows):
            return batch.run_on_fit(_on_any_fit)
        # In the order of their curves, so that a slab of trades needs few of them.
        order, cost = order_of(context.curves[rows]), slopes_cost(context.market)
        in_order = in_slabs(partial(_on_bootstrap, context), rows[order], cost)
        found = in_order.T.take(places_in(order), axis=1)
        return dict(zip(_COLUMNS, found, strict=False)), found[len(_COLUMNS) :]

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """The buyer pays every coupon that is left."""
        return batch.run(_coupons_left)


class _Bundles(CurveBatch):
    """Each holding is a bundle of contracts on one curve. A bespoke one is a bundle alone.

    The bundles are built on first use, as the faster path needs none.
    """

    def __init__(self, trade_type: CdsTrade, context: Context, rows: np.ndarray) -> None:
        self.trade_type, self.context, self.rows = trade_type, context, rows
        self.curves, self.cost = context.curves[rows][None], context.calibration.recipe.cost

    @cached_property
    def holding_curves(self) -> np.ndarray:  # type: ignore[override]
        return self.curves[0, self._members[0][:, 0]]

    @cached_property
    def holdings(self) -> Holding:  # type: ignore[override]
        return self.trade_type.holdings(self.context, self.rows[self._members[0]])

    @cached_property
    def places(self) -> np.ndarray:  # type: ignore[override]
        (members, is_real), places = self._members, np.empty(len(self.rows), int)
        places[members[is_real]] = np.flatnonzero(is_real)
        return places

    def shortcut(self) -> Shortcut | None:
        context, (members, is_real) = self.context, self._members
        if not _takes_the_sweep(context, self.rows):
            return None
        terms = self.holding_curves, _contracts(context.trades, self.rows[members]), is_real
        return Shortcut(partial(values_on_moved_curves, context.market), terms)

    @cached_property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        width = 1 if are_bespoke(self.context.trades, self.rows[:1]).item() else _BUNDLE
        return padded_members(self.curves[0], width)


def _takes_the_sweep(context: Context, rows: np.ndarray) -> bool:
    is_standard = not are_bespoke(context.trades, rows[:1]).item()
    return is_standard and bool(context.calibration.is_cds_bootstrap(context.curves[rows]).all())


def _on_bootstrap(context: Context, rows: np.ndarray) -> np.ndarray:
    """A line for each trade: `_COLUMNS`, and then the CS01 of each quote."""
    contracts = _contracts(context.trades, rows)
    valuation, risk = value_on_bootstrap(context.market, context.curves[rows], contracts)
    columns = _prices(valuation) | risk_columns(risk)
    return np.vstack([*(columns[name] for name in _COLUMNS), cds_risk(risk).T]).T


def _contracts(trades: Table, rows: np.ndarray) -> Contracts:
    return Contracts(
        trades["maturity"][rows],
        trades["coupon_bp"][rows] * BASIS_POINT,
        outstanding_notionals(trades, rows),
        _fixed_recoveries(trades, rows),
    )


def _on_any_fit(
    builder: Builder, trades: Holding, fit: CurveFit
) -> tuple[dict[str, jax.Array], Slopes]:
    """Forward mode serves all the contracts of a bundle at once."""

    def valued(fitted: Params, rate_shift: jax.Array) -> tuple[jax.Array, CDSValuation]:
        params, discount = fit.given | fitted, fit.rates.discount(rate_shift)
        contracts = replace(trades.instrument, recovery=params["recovery"])
        valuation = contracts.valuation(builder.model(params, discount), discount)
        return valuation.pv, valuation

    (gradient, by_rates), valuation = jax.jacfwd(valued, (0, 1), has_aux=True)(fit.fitted, 0.0)
    by_recovery = -trades.instrument.notional * valuation.protection
    if trades.instrument.fixed_recovery is not None:
        by_recovery = jnp.where(jnp.isnan(trades.instrument.fixed_recovery), by_recovery, 0.0)
    return _prices(valuation), Slopes(gradient, MarketShift(rates=by_rates, recovery=by_recovery))


def _prices(valuation: CDSValuation) -> dict[str, Any]:
    columns = valuation._asdict() | {"par_spread_bp": valuation.par_spread / BASIS_POINT}
    return {name: columns[name] for name in _PRICES}


def _fixed_recoveries(trades: Table, rows: np.ndarray) -> np.ndarray:
    has_any = "fixed_recovery" in trades.columns
    return trades["fixed_recovery"][rows] if has_any else np.full(rows.shape, np.nan)


def _coupons_left(holding: Holding) -> jax.Array:
    cds = holding.instrument
    return -cds.notional * cds.coupon * cds.unpaid_fraction
