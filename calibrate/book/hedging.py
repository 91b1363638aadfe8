"""For each name of a book, the CDS and the shares or puts that make it neutral."""

from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.curve_keys import curve_keys
from calibrate.book.exchange import Exchange
from calibrate.book.states import State, has_equity, states_of
from calibrate.book.trades import read_book
from calibrate.book.valuation import BookValues, value_book
from calibrate.fitting.calibration import Calibration
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit import Exposure, OptionModel
from jaxcredit.risk.hedging import neutralise

DeltaHedge: TypeAlias = Literal["shares", "puts", "none"]

_RISKS = (*Exposure._fields, "cs01", "omicron01")
_MIN_SPREAD_BP = 0.01  # below it, a hedge ratio is one vanishing number over another


class HedgeTerms(NamedTuple):
    """The instruments to hedge with."""

    delta_with: DeltaHedge
    tenor: str
    coupon_bp: float
    put_moneyness: float  # the strike over the share price
    put_expiry: str


class BookHedge(NamedTuple):
    """What `Fit.hedge` returns.

    Attributes:
        hedges: One row for each name, with its `cds_notional`, which is positive to buy protection,
            its `shares` or `puts`, their `hedge_pv`, and each risk before and after.
        trades: The hedges as a table of trades, to add to the book, with ids that it does not use.
    """

    hedges: pd.DataFrame
    trades: pd.DataFrame


def hedge_book(context: Context, terms: HedgeTerms, exchange: Exchange | None) -> BookHedge:
    """A name with a trade that failed gets no hedge, since its risk is not known."""
    calibration, book = context.calibration, context.book
    is_fitted = context.market.curves.status.ok.any()  # if not, each name is told why
    has_puts = issubclass(calibration.model_type, OptionModel)
    if terms.delta_with == "puts" and is_fitted and not has_puts:
        model = calibration.recipe.name
        raise InputError(f"{model} values no options, and so no puts to hedge with")
    _check_terms(terms, context.today)
    values = value_book(context, with_greeks=True)
    result, curves = _names_of(context)
    if has_equity(calibration) and terms.delta_with != "none":
        cause = "the fit has no share price for this name, so only delta_with none can hedge it"
        result.status.fail((curves >= 0) & ~calibration.has_share(curves), "no_match", cause)
    unit_of = partial(_leg, result, set(book.trades["id"].tolist()))
    legs = {"cds": unit_of("cds", maturity=terms.tenor, coupon_bp=terms.coupon_bp)}
    if has_equity(calibration) and terms.delta_with == "shares":
        legs["shares"] = unit_of("share")
    elif terms.delta_with == "puts":
        strike = terms.put_moneyness * _share_prices(result, curves, calibration)
        legs["puts"] = unit_of("put", maturity=terms.put_expiry, strike=strike)
    units = {name: _unit_values(leg, result, context) for name, leg in legs.items()}

    spread = units["cds"]["par_spread_bp"]
    for row in np.flatnonzero(spread < _MIN_SPREAD_BP):
        cause = f"the model's spread is {spread[row]:.2g} bp, too small for a cds to hedge with"
        result.status.fail(np.array([row]), "no_solution", cause)
    held = take_rows(_risks_by_curve(values, len(context.market.curves)), curves)
    risks: list[Any] = [held, *units.values()]
    position, cds, *equity = (
        Exposure(*(x[k] for k in Exposure._fields))._replace(omicron=x["omicron01"]) for x in risks
    )
    with np.errstate(all="ignore"):  # what cannot be solved is reported below
        found, solved = neutralise(calibration.model_type, position, cds, next(iter(equity), None))
    cause = "the model's spread does not move, so Omicron is undefined"
    if equity:
        cause = f"in this model the cds and the {terms.delta_with} do not move, or move as one"
    result.status.fail(~np.asarray(solved), "no_solution", f"no hedge exists: {cause}")

    amounts = dict(zip(legs, map(np.asarray, found[:2]), strict=False))
    result.columns |= {"cds_notional" if k == "cds" else k: x + 0.0 for k, x in amounts.items()}
    if "puts" in legs:
        result.columns["put_strike"] = legs["puts"]["strike"].to_numpy()
    added = {k: np.sum([amounts[x] * units[x][k] for x in legs], axis=0) for k in ("pv", *_RISKS)}
    result.columns["hedge_pv"] = added["pv"]
    for name in _RISKS:
        result.columns |= {name: held[name], f"{name}_remaining": held[name] + added[name]}
    result.columns["omicron_shock"] = units["cds"]["omicron_shock"]
    for batch, _ in values.by_name:
        if not (context.curves[batch.rows] >= 0).all():
            cause = "pool trades and baskets count to first order, so some risks are blank"
            result.status.warn(np.isin(curves, batch.curves), cause)
    hedges = result.to_frame(list(result.keys))
    if exchange is not None:
        hedges = exchange.convert(hedges, context.today)
        book.notes.extend(exchange.notes)
    sized = [_sized(legs[k], units[k], amounts[k])[hedges["status"] == "ok"] for k in legs]
    trades = pd.concat(sized).sort_index(kind="stable").reset_index(drop=True)
    return BookHedge(book.noted(hedges), book.noted(trades))


def _check_terms(terms: HedgeTerms, today: np.datetime64) -> None:
    for keyword, kind in {"tenor": "cds", "put_expiry": "put"}.items():
        row = {"id": 0, "name": "any", "type": kind, "maturity": getattr(terms, keyword)}
        row |= {"notional": 1, "side": "buy", "coupon_bp": 0, "strike": 1}
        trial = read_book(pd.DataFrame([row]), today).trades
        if not (trial.status.ok[0] and trial["maturity"][0] > today):
            raise InputError(f"{keyword}: {row['maturity']!r} is neither a tenor nor a later date")
    if terms.coupon_bp < 0:
        raise InputError(f"coupon_bp: {terms.coupon_bp:g} is negative")
    if not 0 < terms.put_moneyness < 10:
        raise InputError(f"put_moneyness: {terms.put_moneyness:g} is no ratio such as 0.8")


def _names_of(context: Context) -> tuple[Table, np.ndarray]:
    """A row for each curve that is traded and each name that has none, and the curve or -1."""
    trades, table = context.trades, context.market.curves
    types = context.book.rows_by_type
    pairs = np.hstack([each.names_at_risk(context, rows) for each, rows in types.items()])
    pairs = pairs[:, ~(context.has_defaulted & trades.status.ok)[pairs[0]]]
    if not pairs.size:
        raise InputError("every trade is on a name that has defaulted, so nothing can be hedged")
    trade_of, curve_of = pairs[:, np.argsort(pairs[0], kind="stable")]
    names = np.where(curve_of >= 0, table["name"][curve_of], trades["name"][trade_of])
    group, first = group_rows(names, curve_of)
    keys = context.keys_of(curve_of[first])
    result = Table(keys | {"name": names[first]}, RowStatus.all_ok(len(first)))
    labels, status = curve_keys(context)
    trades.status.inherit(np.arange(len(trades)), status, np.arange(len(trades)))
    # Even a trade that matches no curve of its name is a part of that name's risk.
    for at in np.flatnonzero(~trades.status.ok[trade_of]):
        trade = trade_of[at]
        lost = group[at : at + 1] if curve_of[at] >= 0 else result["name"] == names[at]
        message = f"trade {trades['id'][trade]} has no value: {trades.status.message[trade]}"
        result.status.fail(lost, trades.status.code[trade], message)
    if "currency" in labels:
        _settle_currencies(result, group, labels["currency"][trade_of])
    return result, curve_of[first]


def _settle_currencies(result: Table, rows: np.ndarray, currencies: np.ndarray) -> None:
    """Give each row the currency of its curve or its trades, and fail one that has two.

    Args:
        result: The table of hedges.
        rows: For each pair of a trade and a name that it is at risk to, the row of that name.
        currencies: The currency of each pair's trade.
    """
    own = result.columns.setdefault("currency", repeated("", len(result)))
    for at in group_rows(rows, currencies)[1]:
        row, currency = rows[at], currencies[at]
        own[row] = own[row] or currency
        if currency not in ("", own[row]):
            cause = f"the name has risk in both {own[row]} and {currency}; hedge each by itself"
            result.status.fail(np.array([row]), "conflict", cause)


def _risks_by_curve(values: BookValues, count: int) -> dict[str, np.ndarray]:
    """The book's risk to each of `count` curves. A last element takes that to any other name."""
    sums = {name: np.zeros(count + 1) for name in _RISKS}
    for batch, cs01 in values.by_name:
        risks = {name: values.table[name][None, batch.rows] for name in _RISKS}
        if len(batch.curves) > 1:
            risks = batch.exposures() | {"cs01": cs01.sum(axis=0)}
        for name, total in sums.items():
            np.add.at(total, batch.curves, risks.get(name, np.nan))
    return sums


def _share_prices(result: Table, curves: np.ndarray, calibration: Calibration) -> np.ndarray:
    prices, live = np.full(len(result), np.nan), result.status.ok & (curves >= 0)
    if live.any():
        prices[live] = run_batch(State.share_price, states_of(calibration, curves[live]))
    return prices


def _leg(result: Table, taken: set, kind: str, **terms: object) -> pd.DataFrame:
    """One unit of a hedge for each name. The book may hold an earlier hedge, whose id is taken."""
    ids: list[str] = []
    for row in range(len(result)):
        usual = f"hedge {kind} {result.label(row)}"
        numbered = (usual if k == 1 else f"{usual} {k}" for k in count(1))
        ids.append(next(each for each in numbered if each not in taken))
        taken.add(ids[-1])
    size = {"notional" if kind == "cds" else "quantity": 1.0}
    return pd.DataFrame({"id": ids, **result.keys, "type": kind, "side": "buy", **size, **terms})


def _unit_values(leg: pd.DataFrame, result: Table, context: Context) -> Table:
    book = replace(read_book(leg, context.today), dividends=context.book.dividends)
    values = value_book(Context(book, context.calibration, context.today), with_greeks=True).table
    rows, status = np.arange(len(result)), values.status
    for row in rows[~status.ok]:
        message = f"the hedge's {values['type'][row]} has no value: {status.message[row]}"
        result.status.fail(np.array([row]), status.code[row], message)
    result.status.inherit_warnings(rows, status, rows)
    return values


def _sized(leg: pd.DataFrame, unit: Table, amounts: np.ndarray) -> pd.DataFrame:
    """The trades in these amounts of a leg, whose tenors have become dates."""
    size = {"notional" if "notional" in leg else "quantity": np.abs(amounts)}
    side, maturity = np.where(amounts < 0, "sell", "buy"), unit["maturity"].astype("datetime64[s]")
    return leg.assign(side=side, maturity=maturity, **size)
