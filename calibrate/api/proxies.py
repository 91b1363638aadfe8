"""CDS curves for names that have no quotes, and their risk to the names that have."""

import datetime
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.api.choices import market_terms
from calibrate.book.money import money_units
from calibrate.fitting.cds_bootstrap import fit_cds_curves
from calibrate.market.assembly import assemble_market
from calibrate.market.market import Market
from calibrate.market.selection import Selection
from calibrate.pooling.design import OF_EQUITY, driver_in
from calibrate.pooling.proxy_market import ProxyDay, proxy_day, unquoted_names
from calibrate.pooling.quotes import distinct_quotes, par_spreads_bp
from calibrate.pooling.traits import join_traits
from calibrate.tables.cds import read_cds
from calibrate.tables.drivers import LABELS, driver_named, read_traits
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.dates import Date

_KEY = ("date", "name", *KEY_COLUMNS, "tenor", "maturity")
_EXPECTED = ("rating", "sector", "region")
_NINETY_PERCENT = 1.645  # standard errors either side
_TRIED_RATES = (-0.01, 0.1)  # without the user's own


def proxy_curves(
    *,
    cds: Source,
    names: Source,
    drivers: str | Iterable[str] | None = None,
    with_quotes: bool = False,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    date: Date | None = None,
    max_age: int = 7,
) -> pd.DataFrame:
    """Make a CDS curve, with error bars, for each name that has no quotes.

    On each date, the log spreads of the quoted names are regressed on their drivers, alone and in
    pairs, with each coefficient drawn towards zero. Every curve is bootstrapped before it is
    returned, and one that would need a negative hazard is flattened until it does not. Each table
    is a DataFrame, a path or a `TableSource`.

    Args:
        cds: The quotes of the liquid names, as for `calibrate.fit`.
        names: A name with its rating, sector and region, for the quoted names and the others alike.
            Its country, price, shares, debt and equity_vol are used where they are given. A proxy
            takes the recovery, tier, currency and doc_clause that its row states, or else the
            commonest. A row fails if it has no driver at all, or a tier that no quoted name has.
            With a column of dates, each row holds from its date on.
        drivers: The columns of `names` to use in place of those, as for `calibrate.fit_pooled`.
        with_quotes: Whether to add the quoted names' par spreads, to make one table for a fit.
        rates: Zero or swap rates, in one table or several. They convert quotes that are not par
            spreads, and check the proxies, which without them are checked at -1% and at 10%.
        rate: One flat rate as a decimal, in place of `rates`.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        date: The only date to use.
        max_age: The age in days beyond which a row of rates is stale.

    Returns:
        A table of CDS quotes: date, name, tenor, spread_bp and recovery. `error_bp` is one standard
        error, and nine true spreads in ten should lie between `low_bp` and `high_bp`. The
        `attrs["notes"]` score the method on the quoted names, beside the usual regression.

    Raises:
        InputError: An argument, or a table as a whole, cannot be used.
    """
    market, par_bp, days = _proxies(
        cds, names, drivers, rates, rate, holidays, recovery, date, max_age
    )
    tables = [
        _curve_table(market, day.names, day.contracts, day.spreads_bp, day.errors) for day in days
    ]
    if with_quotes:
        tables.append(_quote_table(market, par_bp))
    hidden = ["maturity"] if (market.cds["tenor"] != "").all() else []
    frames = [
        table.to_frame([key for key in _KEY if key not in hidden], hidden) for table in tables
    ]
    frame = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
    frame.attrs["notes"] = tuple(market.notes)
    return frame


def proxy_risk(
    values: Source,
    *,
    cds: Source,
    names: Source,
    drivers: str | Iterable[str] | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    date: Date | None = None,
    max_age: int = 7,
) -> pd.DataFrame:
    """Pass the CS01 of the trades on proxy curves on to the quoted names that make those curves.

    It is the exact derivative: a quote moves, the proxies are made again, and the trades are valued
    again. The arguments that follow `values` must be those that made the proxies.

    Args:
        values: The table that `Fit.price` returned for a fit of the proxies. Trades on other names
            are passed by, as their own columns hold their risk.
        cds: The quotes of the liquid names.
        names: The table of all the names.
        drivers: The columns of `names` that were used.
        rates: Zero or swap rates, in one table or several.
        rate: One flat rate as a decimal, in place of `rates`.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        date: The date of the values; by default the last of the quotes.
        max_age: The age in days beyond which a row of rates is stale.

    Returns:
        A row for each quoted curve, with the change in those trades' value for 1 bp of each of its
        par spreads, such as `cs01_5Y`, and their sum, `cs01`. If the trades are in several
        currencies there is a row for each, which `cs01_currency` names.

    Raises:
        InputError: An argument or a table cannot be used, or no trade is on a proxy curve.
    """
    given = cds, names, drivers, rates, rate, holidays, recovery, date, max_age
    market, _, (day,) = _proxies(*given, is_last=True)
    buckets = [f"cs01_{market.quote_name(row)}" for row in day.contracts if day.proxies]
    trades = _read_values(values, buckets)
    keys = [key for key in day.names.keys if key in trades]
    live = np.flatnonzero(day.names.status.ok)
    places = {tuple(day.names[key][row] for key in keys): row for row in live}
    proxy = np.array([places.get(tuple(cells), -1) for cells in trades[keys].to_numpy()], int)
    is_failed = ((trades["status"] != "ok") & trades["name"].isin(day.names["name"])).to_numpy()
    is_used, units, frames = (proxy >= 0) & ~is_failed, money_units(trades), []
    if not is_used.any():
        raise InputError("values: no trade that is ok is on a name with a proxy curve")
    if trades[buckets][is_used].isna().all(axis=None):
        raise InputError(f"values: there is no {' or '.join(buckets)}; price on a fit of hazard")
    for unit in sorted(set(units[is_used])):
        own, cs01 = is_used & (units == unit), np.zeros(day.spreads_bp.shape)
        np.add.at(cs01, proxy[own], trades[buckets][own].fillna(0.0).to_numpy())
        risk, curves = day.pull_back(cs01), market.curves.take(day.teachers)
        columns = {"date": curves["date"], **curves.keys}
        columns |= {"cs01_currency": repeated(unit, len(risk))} if any(units) else {}
        columns |= {"cs01": risk.sum(axis=1)} | dict(zip(buckets, risk.T, strict=True))
        frames.append(
            Table(columns, RowStatus.all_ok(len(risk))).to_frame((*_KEY, "cs01_currency"))
        )
    frame = pd.concat(frames, ignore_index=True)
    lost = f"{is_failed.sum():,} trades on proxy curves have failed, and pass on no risk"
    frame.attrs["notes"] = (lost,) if is_failed.any() else ()
    return frame


def _proxies(
    cds: Source,
    names: Source,
    drivers: str | Iterable[str] | None,
    rates: Any,
    rate: Any,
    holidays: Any,
    recovery: float,
    date: Date | None,
    max_age: int,
    is_last: bool = False,
) -> tuple[Market, np.ndarray, list[ProxyDay]]:
    """The market of the quotes, their par spreads, and the proxies of each date or of the last."""
    notes: list[str] = []
    quotes, has_rates = read_cds(cds), rates is not None or rate is not None
    has_rates |= (quotes["quote_type"] != "par").any()  # so that their absence is refused
    terms = market_terms(rates, rate if has_rates else 0.0, holidays, recovery, max_age, notes)
    listed = [x for text in arguments.as_names(drivers) for x in text.split(",")]
    chosen = list(dict.fromkeys(map(driver_named, arguments.as_names(listed))))
    keys = [key for key in KEY_COLUMNS if key in quotes.columns]
    wanted = [x for x in chosen or (*LABELS, *OF_EQUITY) if x not in keys]
    # A tier changes the spread, so it counts even where only the table of names states it.
    tier = [] if "tier" in (*keys, *wanted) else ["tier"]
    traits = read_traits(names, "names", [*wanted, *tier], of_curves=[*keys, "recovery"])
    columns = [name for name in wanted if driver_in(traits, name) is not None]
    if absent := [name for name in wanted if name not in columns and (chosen or name in _EXPECTED)]:
        cause = f"{traits.source}: there is no column {' or '.join(absent)}"
        if chosen or not columns:
            raise InputError(f"{cause} to find a name's peers by")
        notes.append(f"{cause}, so the proxies do without")
    columns += tier

    selection = Selection(date=arguments.as_date("date", date))
    market = assemble_market({"cds": quotes}, selection=selection, with_history=False, **terms)
    par_bp, curves = par_spreads_bp(market), market.curves
    before = curves.status.take(np.arange(len(curves)))
    join_traits(curves, traits)
    if (failed := np.flatnonzero(~curves.status.ok)).size:
        example = f"such as {curves.label(failed[0])}: {curves.status.message[failed[0]]}"
        notes.append(f"no proxy uses {len(failed):,} of the quoted curves, {example}")
    if not has_rates:  # so nothing of the result rests on a discount curve
        market.notes[:] = quotes.notes
    market.notes.extend([*notes, *traits.notes])
    rows = distinct_quotes(market)
    curves.status = before  # a curve that the table of names lacks still has its quotes

    tried = [terms] if has_rates else [terms | {"rates": each} for each in _TRIED_RATES]
    dates, days = np.unique(curves["date"][~np.isnat(curves["date"])]), []
    if not dates.size:
        raise InputError(quotes.status.message[0])
    for today in dates[-1:] if is_last else dates:
        unquoted = unquoted_names(
            traits, curves.take(np.flatnonzero(curves["date"] == today)), today
        )
        own, check = rows[market.cds["date"][rows] == today], partial(_bootstrap, market, tried)
        days.append(proxy_day(market, par_bp, own, unquoted, [*columns, *keys], check))
    scores = [note for note in market.notes if note.startswith("with each of")]
    market.notes[:] = dict.fromkeys(note for note in market.notes if note not in scores[:-1])
    if not any(len(day.names) for day in days):
        market.notes.append(
            f"{traits.source}: every name that it lists by then has quotes, so none needs a proxy"
        )
    return market, par_bp, days


def _curve_table(
    market: Market, names: Table, contracts: np.ndarray, spreads_bp: np.ndarray, errors: Any = 0.0
) -> Table:
    """A row for each name and contract. A name that has no contract has one with a blank tenor."""
    own = np.arange(len(names)).repeat(len(contracts))
    rows = np.tile(contracts, len(names))
    columns = {"date": names["date"][own]}
    columns |= {
        key: names.columns.get(key, repeated("", len(names)))[own] for key in market.cds.keys
    }
    columns["tenor"] = np.where(rows >= 0, market.cds["tenor"][rows], "")
    columns["maturity"] = np.where(rows >= 0, market.cds["maturity"][rows], np.datetime64("NaT"))
    columns |= {"spread_bp": spreads_bp.ravel(), "error_bp": (spreads_bp * errors).ravel()}
    for column, side in (("low_bp", -1), ("high_bp", 1)):
        columns[column] = (spreads_bp * np.exp(side * _NINETY_PERCENT * errors)).ravel()
    columns["recovery"] = names.columns.get("recovery", np.full(len(names), np.nan))[own]
    return Table(columns, names.status.take(own))


def _quote_table(market: Market, par_bp: np.ndarray) -> Table:
    """The quotes that a fit would use, and the faulty ones."""
    market.fail_quotes_of_failed_curves()
    quotes = market.cds
    columns = {key: quotes[key] for key in _KEY if key in quotes.columns}
    columns |= {"spread_bp": par_bp, "recovery": market.curves["recovery"][quotes["day"]]}
    return Table(columns, quotes.status).take(
        np.flatnonzero((quotes["slot"] >= 0) | ~quotes.status.ok)
    )


def _bootstrap(
    market: Market, tried: list[dict], names: Table, contracts: np.ndarray, spreads_bp: np.ndarray
) -> RowStatus:
    """Whether the curve of each name can be bootstrapped on each of the `tried` terms."""
    status, every = RowStatus.all_ok(len(names)), np.arange(len(names))
    frame = _curve_table(market, names, contracts, spreads_bp).to_frame(_KEY)
    frame["name"] = every.repeat(len(contracts)).astype(str)  # two rows may complete to one curve
    for terms in tried:
        tables = {"cds": read_cds(frame)}
        trial = assemble_market(tables, selection=Selection(), with_history=False, **terms)
        fit_cds_curves(trial)
        status.inherit(every, trial.curves.status, every)
    return status


def _read_values(values: Source, buckets: list[str]) -> pd.DataFrame:
    texts = ("status", *KEY_COLUMNS, "reporting_currency")
    reader = Reader(values, "values", ("name",), (*texts, *buckets))
    columns = {"name": reader.text("name"), "status": repeated("ok", len(reader.table))}
    columns |= {name: reader.text(name) for name in texts if reader.has(name)}
    columns |= {name: reader.numbers(name) for name in buckets}
    reader.refuse_any_failure()
    return pd.DataFrame(columns)
