"""A table of trades in, a table of values and risk out."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from calibrate.book.context import Context
from calibrate.book.omicron import QUOTES, omicron01_of_quotes
from calibrate.book.risk import Buckets
from calibrate.book.states import has_equity
from calibrate.book.terms import CDS_PRICES
from calibrate.book.trade_types.base import Batch
from calibrate.fitting.bond_bootstrap import has_bond_curve
from calibrate.quotes.bonds import has_fitted_quotes
from calibrate.runtime.overlap import overlapped
from calibrate.tables.grouping import group_rows
from calibrate.tables.rows import rows_in
from calibrate.tables.status import repeated
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit import Exposure, HazardCurve
from jaxcredit.risk.omicron import usual_shock

TRADE_KEY = ("id", "name", *KEY_COLUMNS, "type", "maturity")
GREEKS = tuple(name for name in Exposure._fields if name != "jump_to_default")


class BookValues(NamedTuple):
    """What `value_book` gives.

    Attributes:
        table: One row for each trade, in order. It shares the status of the trades.
        by_name: Each batch, and its CS01 as (buckets, names, trades).
    """

    table: Table
    by_name: list[tuple[Batch, np.ndarray]]


def value_book(
    context: Context, *, with_greeks: bool = False, buckets: Buckets | None = None
) -> BookValues:
    """Value every trade, with its risk. A type's own columns appear only if the book holds it.

    Args:
        context: The book, the fit and the date.
        with_greeks: Whether to give Greeks under a model without equity too.
        buckets: The columns of CS01. By default there is one for each tenor quoted on the date.
    """
    curves, with_greeks = context.market.curves, with_greeks or has_equity(context.calibration)
    batches = list(context.batches())
    is_quoted = curves.status.ok & (curves["date"] == context.today)
    buckets = buckets or Buckets(context.market, is_quoted)
    cs01_names, greeks = ("cs01", *buckets.names), GREEKS if with_greeks else ()
    names = [*CDS_PRICES, *cs01_names, "ir01", "recovery01", "jump_to_default", *greeks]
    names += ["omicron01", "omicron_shock"]
    names += [name for trade_type in context.book.rows_by_type for name in trade_type.columns]
    result, by_name = rows_of(context.trades, names), []
    # A model that knows only of hazards is moved by its quotes, which needs no more derivatives.
    shock = usual_shock(context.calibration.model_type)
    shock = shock if with_greeks or shock != "hazard" else QUOTES

    found = overlapped(*(partial(_measure, batch, shock != QUOTES) for batch in batches))
    for batch, ((columns, by_quote), exposures) in zip(batches, found, strict=True):
        by_name.append((batch, cs01 := buckets.sort(by_quote, batch.curves)))
        columns = {name: x[0] for name, x in exposures.items() if name in names} | columns
        by_bucket = cs01.sum(axis=1)
        columns |= dict(zip(cs01_names, (by_bucket.sum(axis=0), *by_bucket), strict=True))
        for name, column in columns.items():
            result.fill(name, batch.rows, column)
    is_finite = np.isfinite(sum(result[name] for name in ("pv", "cs01", "ir01", "recovery01")))
    cause = "the model gives this trade no finite value or risk"
    result.status.fail(~is_finite, "no_solution", cause)
    _annotate_single_names(result, context, cs01_names, greeks)
    _complete_omicron01(result, context, shock)
    return BookValues(result, by_name)


def rows_of(trades: Table, names: Sequence[str]) -> Table:
    """A table of results for `trades`, which shares their status, with these columns blank."""
    key = {name: trades[name] for name in TRADE_KEY if name in trades.columns}
    return Table(key | {name: np.full(len(trades), np.nan) for name in names}, trades.status)


def _measure(batch: Batch, with_exposures: bool) -> list[Any]:
    """The batch's measures and its exposures. Greeks against different shares do not add."""
    has_one_name = len(batch.curves) == 1
    return overlapped(batch.measures, batch.exposures if with_exposures and has_one_name else dict)


def _annotate_single_names(
    result: Table, context: Context, cs01_names: Sequence[str], greeks: Sequence[str]
) -> None:
    """Blank the risks that the fit does not define, and say why."""
    calibration, market, is_single = context.calibration, context.market, context.curves >= 0

    def withhold(columns: Sequence[str], rows: np.ndarray, reason: str) -> None:
        rows = np.flatnonzero(rows & is_single)
        for name in columns:
            result[name][rows] = np.nan
        result.status.warn(rows, reason)

    withhold((), result["maturity"] <= context.today, "the trade has matured")
    is_quoted = has_fitted_quotes(market)
    if calibration.model_type is HazardCurve:  # which alone has risk to bonds that set hazards
        is_quoted |= has_bond_curve(market)
    withhold(cs01_names, ~is_quoted[context.curves], "no cds quotes on this date, so no cs01")
    for name in greeks:
        withhold([name], ~np.isfinite(result[name]), f"{name} is undefined here")
    _warn_of_shared(result, context)
    if not calibration.has_risk:
        reason = f"{calibration.recipe.name} has no derivatives, so no risk"
        withhold((*cs01_names, "ir01", "recovery01"), is_single, reason)
    if any(parameter.name == "recovery" for parameter in calibration.plan.free):
        withhold(["recovery01"], is_single, "recovery is fitted, so no recovery01")


def _complete_omicron01(result: Table, context: Context, shock: str) -> None:
    """Where `omicron01` is blank for the same reason as the risk that it restates, that is said."""
    restated = result["cs01"] if shock == QUOTES else result.columns.get("omicron", result["pv"])
    rows = np.flatnonzero(result.status.ok & (context.curves >= 0) & np.isfinite(restated))
    if shock == QUOTES and rows.size:
        curves = context.curves[rows]
        result["omicron01"][rows] = omicron01_of_quotes(context.calibration, curves, restated[rows])
    result.status.warn(rows[np.isnan(result["omicron01"][rows])], "omicron01 is undefined here")
    result.columns["omicron_shock"] = repeated(shock, len(result))
    result["omicron_shock"][~result.status.ok | np.isnan(result["omicron01"])] = ""


def _warn_of_shared(result: Table, context: Context) -> None:
    shared = ", ".join(each.name for each in context.calibration.plan.free if each.shared)
    if not shared:
        return
    verb, market = "are" if "," in shared else "is", context.market
    series = group_rows(*market.curves.keys.values())[0]
    is_quoted = market.curves.status.ok & has_fitted_quotes(market)
    dates = np.bincount(series, is_quoted)[series[context.curves]]
    for trade in rows_in(result, (dates > 1) & (context.curves >= 0)):
        fitted = f"{shared} {verb} fitted to {dates[trade.index]:.0f} dates"
        trade.warn(f"{fitted} and cs01 moves the quotes of one; to hedge, fit that date alone")
