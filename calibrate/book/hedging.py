"""For each name of a book, the CDS and the shares or puts that make it neutral."""

from functools import partial
from itertools import count
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.book.fitted import Fitted, State
from calibrate.book.matching import match_trades
from calibrate.book.reading import Book
from calibrate.book.valuation import value_book
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from calibrate.tables.trades import read_trades
from jaxcredit import Exposure, OptionModel
from jaxcredit.risk.hedging import neutralise

DeltaHedge: TypeAlias = Literal["shares", "puts", "none"]

_MIN_SPREAD_BP = 0.01  # below it, a hedge ratio is one vanishing number over another


class HedgeTerms(NamedTuple):
    """The instruments to hedge with."""

    delta_with: DeltaHedge
    tenor: str
    coupon_bp: float
    put_moneyness: float  # the strike over the share price
    put_expiry: str


class BookHedge(NamedTuple):
    """What `Fit.hedge` returns."""

    hedges: pd.DataFrame  # one row for each name: the amounts, and its risk before and after
    trades: pd.DataFrame  # the hedges as a table of trades, to add to the book


def hedge_book(book: Book, fitted: Fitted, today: np.datetime64, terms: HedgeTerms) -> BookHedge:
    """A name with a trade that failed gets no hedge, since its risk is not known."""
    is_fitted = fitted.market.curves.status.ok.any()  # if not, each name is told why
    if terms.delta_with == "puts" and is_fitted and not issubclass(fitted.model_type, OptionModel):
        raise InputError(f"{fitted.recipe.name} values no options, and so no puts to hedge with")
    _check_terms(terms, today)
    values = value_book(book, fitted, today, with_greeks=True)
    result, group, days = _names_of(book.trades, fitted, today)
    if fitted.has_equity and terms.delta_with != "none":
        cause = "the fit has no share price for this name, so only delta_with none can hedge it"
        result.status.fail(~fitted.recipe.has_share(fitted.market, days), "no_match", cause)
    unit_of = partial(_leg, result, set(book.trades["id"].tolist()))
    legs = {"cds": unit_of("cds", maturity=terms.tenor, coupon_bp=terms.coupon_bp)}
    if fitted.has_equity and terms.delta_with == "shares":
        legs["shares"] = unit_of("share")
    elif terms.delta_with == "puts":
        strike = terms.put_moneyness * _share_prices(result, days, fitted)
        legs["puts"] = unit_of("put", maturity=terms.put_expiry, strike=strike)
    units = {
        name: _unit_values(
            book._replace(trades=read_trades(leg, today), schedules=None), result, fitted, today
        )
        for name, leg in legs.items()
    }

    spread = units["cds"]["par_spread_bp"]
    result.status.fail(
        spread < _MIN_SPREAD_BP,
        "no_solution",
        lambda row: (
            f"the model's spread is {spread[row]:.2g} bp, too small for a cds to hedge with"
        ),
    )
    figures = (*Exposure._fields, "cs01")
    held = {name: np.bincount(group, values[name], len(result)) for name in figures}
    position, cds, *equity = map(_exposure_in, (held, *units.values()))
    with np.errstate(all="ignore"):  # what cannot be solved is reported below
        found, solved = neutralise(fitted.model_type, position, cds, next(iter(equity), None))
    cause = "the model's spread does not move, so Omicron is undefined"
    if equity:
        cause = f"in this model the cds and the {terms.delta_with} do not move, or move as one"
    result.status.fail(~np.asarray(solved), "no_solution", f"no hedge exists: {cause}")

    amounts = dict(zip(legs, map(np.asarray, found[:2]), strict=False))
    result.columns |= {"cds_notional" if k == "cds" else k: x + 0.0 for k, x in amounts.items()}
    if "puts" in legs:
        result.columns["put_strike"] = legs["puts"]["strike"].to_numpy()
    for name in ("pv", *figures):
        added = np.sum([amounts[leg] * units[leg][name] for leg in legs], axis=0)
        if name == "pv":
            result.columns["hedge_pv"] = added
        else:
            result.columns |= {name: held[name], f"{name}_remaining": held[name] + added}
    return BookHedge(result.to_frame(list(result.keys)), _as_trades(legs, units, amounts, result))


def _exposure_in(columns: Any) -> Exposure:
    return Exposure(*(columns[name] for name in Exposure._fields))


def _check_terms(terms: HedgeTerms, today: np.datetime64) -> None:
    for keyword, kind in {"tenor": "cds", "put_expiry": "put"}.items():
        row = {"id": 0, "name": "any", "type": kind, "maturity": getattr(terms, keyword)}
        row |= {"notional": 1, "side": "buy", "coupon_bp": 0, "strike": 1}
        trial = read_trades(pd.DataFrame([row]), today)
        if not (trial.status.ok[0] and trial["maturity"][0] > today):
            raise InputError(f"{keyword}: {row['maturity']!r} is neither a tenor nor a later date")
    if terms.coupon_bp < 0:
        raise InputError(f"coupon_bp: {terms.coupon_bp:g} is negative")
    if not 0 < terms.put_moneyness < 10:
        raise InputError(f"put_moneyness: {terms.put_moneyness:g} is no ratio such as 0.8")


def _names_of(
    trades: Table, fitted: Fitted, today: np.datetime64
) -> tuple[Table, np.ndarray, np.ndarray]:
    """A row for each curve that is traded and each name that has none; each trade's; their days."""
    matching = Table(trades.columns, RowStatus.all_ok(len(trades)))
    days = match_trades(matching, fitted.market.curves, today)
    days = np.where(matching.status.ok, days, -1)
    group, first = group_rows(trades["name"], days)
    keys = {
        column: np.where(days[first] >= 0, cells[days[first]], "")
        for column, cells in fitted.market.curves.keys.items()
    }
    result = Table(keys | {"name": trades["name"][first]}, RowStatus.all_ok(len(first)))
    # Even a trade that matches no curve of its name is a part of that name's risk.
    for trade in np.flatnonzero(~trades.status.ok):
        lost = (
            np.array([group[trade]])
            if days[trade] >= 0
            else result["name"] == trades["name"][trade]
        )
        message = f"trade {trades['id'][trade]} has no value: {trades.status.message[trade]}"
        result.status.fail(lost, trades.status.code[trade], message)
    return result, group, days[first]


def _share_prices(result: Table, days: np.ndarray, fitted: Fitted) -> np.ndarray:
    prices, live = np.full(len(result), np.nan), result.status.ok
    if live.any():
        prices[live] = run_batch(State.share_price, fitted.states(days[live]))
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


def _unit_values(leg: Book, result: Table, fitted: Fitted, today: np.datetime64) -> Table:
    values = value_book(leg, fitted, today, with_greeks=True)
    rows, verdicts = np.arange(len(result)), values.status
    for row in rows[~verdicts.ok]:
        message = f"the hedge's {values['type'][row]} has no value: {verdicts.message[row]}"
        result.status.fail(np.array([row]), verdicts.code[row], message)
    result.status.inherit_warnings(rows, verdicts, rows)
    return values


def _as_trades(
    legs: dict[str, pd.DataFrame],
    units: dict[str, Table],
    amounts: dict[str, np.ndarray],
    result: Table,
) -> pd.DataFrame:
    sized = [
        leg.assign(
            side=np.where(amounts[name] < 0, "sell", "buy"),
            maturity=units[name]["maturity"].astype("datetime64[s]"),
            **{"notional" if name == "cds" else "quantity": np.abs(amounts[name])},
        )[result.status.ok]
        for name, leg in legs.items()
    ]
    return pd.concat(sized).sort_index(kind="stable").reset_index(drop=True)
