"""Tables in; values, each name's CS01, the index basis and base correlations out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api import arguments, fitting
from calibrate.api.result import Fit
from calibrate.market.market import Market
from calibrate.portfolio.columns import HIGHEST_CORRELATION
from calibrate.portfolio.constituents import Pools, read_pools
from calibrate.portfolio.correlations import skews_of
from calibrate.portfolio.curves import Curves, find_curves
from calibrate.portfolio.index_basis import fit_index_basis, is_far
from calibrate.portfolio.jdcev import with_jdcev
from calibrate.portfolio.quotes import (
    quote_frame,
    read_base_correlations,
    read_index_quotes,
    read_tranche_quotes,
)
from calibrate.portfolio.setting import Setting
from calibrate.portfolio.trades import read_portfolio_trades
from calibrate.portfolio.valuation import value_trades
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.market.dates import Date

PORTFOLIO_MODELS = ("copula", "jdcev")


@dataclass(frozen=True, kw_only=True)
class PortfolioResult:
    """What `price_portfolio` returns. A table is None if its input was not given."""

    fit: Fit  # of the names' curves
    values: pd.DataFrame | None  # a row for each trade
    cs01: pd.DataFrame | None  # a row for each name of each trade that has a value
    constituents: pd.DataFrame | None  # a row for each, unless no input refers to a pool
    index_basis: pd.DataFrame | None  # a row for each index quote
    base_correlations: pd.DataFrame | None  # a row for each tranche quote or given correlation

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that exist, by the names of their files."""
        return {name: x for name, x in vars(self).items() if isinstance(x, pd.DataFrame)}


def price_portfolio(
    trades: Source | None = None,
    *,
    constituents: Source | None = None,
    index_quotes: Source | None = None,
    tranche_quotes: Source | None = None,
    base_correlations: Source | None = None,
    correlation: float | None = None,
    model: str = "copula",
    loading: float | None = None,
    fit: Fit | None = None,
    date: Date | None = None,
    **inputs: Any,
) -> PortfolioResult:
    """Value indices, tranches, nth-to-default swaps and options on CDS and indices, with risk.

    A faulty row fails alone, and a faulty constituent fails all that refers to its pool. Risk
    holds the index basis, the correlations and the volatilities fixed.

    Args:
        trades: may be left out, to find only the index basis or the base correlations.
        constituents: by default one pool of all the fit's names, equally weighted.
        index_quotes: the names' hazards are scaled until they reprice these.
        tranche_quotes: base correlations are bootstrapped from these.
        base_correlations: in place of `tranche_quotes`.
        correlation: for trades that have none of their own, nor a base correlation curve.
        model: of tranches and nth-to-default swaps: `"copula"`, or the multi-name `"jdcev"`.
        loading: for jdcev, on the common clock, of names that have none among the constituents.
        fit: a `hazard` fit, in place of `inputs`.
        date: of the valuation; by default the fit's last.
        **inputs: those of `calibrate.fit("hazard", ...)`, such as `cds` and `rates`.
    """
    if trades is None and index_quotes is None and tranche_quotes is None:
        raise InputError("give a table of trades, of index quotes or of tranche quotes")
    if tranche_quotes is not None and base_correlations is not None:
        raise InputError("give either tranche quotes or base correlations")
    flat, loading = _checked_model(model, correlation, loading, base_correlations)
    fit = _hazard_fit(fit, date, inputs)
    market, today = fit._market, fit._valuation_date(date)
    if np.isnat(today):
        raise InputError("no row of the cds table has a date")

    pools = read_pools(constituents, market, today)
    book = None if trades is None else read_portfolio_trades(trades, today)
    levels = None if index_quotes is None else read_index_quotes(index_quotes, today)
    skews = None if base_correlations is None else read_base_correlations(base_correlations, today)
    if tranche_quotes is not None:
        skews = read_tranche_quotes(tranche_quotes, today)

    curves = Curves.of(market, today)
    settings = _settings_of_pools(pools, curves, market, today, flat)
    if levels is not None:
        _adjust_to_index(settings, levels, pools)
    if skews is not None:
        for pool, rows in pools.group(skews).items():
            found = skews_of(skews, rows, settings[pool])
            settings[pool] = replace(settings[pool], base_correlations=found)

    values = cs01 = None
    uses_pools = any(table is not None for table in (constituents, levels, skews))
    if book is not None:
        on_pool, groups = book["type"] != "cds_option", []
        for pool, rows in pools.group(book, on_pool).items():
            if model == "jdcev":
                settings[pool] = with_jdcev(settings[pool], book, rows, pools, pool, loading)
            groups.append((rows, settings[pool]))
        groups += _settings_of_names(book, ~on_pool, curves, market, today)
        values, cs01 = value_trades(book, groups, market)
        uses_pools |= bool(on_pool.any())
    return PortfolioResult(
        fit=fit,
        values=values,
        cs01=cs01,
        constituents=pools.to_frame() if uses_pools else None,
        index_basis=None if levels is None else quote_frame(levels),
        base_correlations=None if skews is None else quote_frame(skews),
    )


def _checked_model(
    model: str, correlation: object, loading: object, base_correlations: object
) -> tuple[float, float]:
    """The correlation and the loading, each NaN if it is not given."""
    if model not in PORTFOLIO_MODELS:
        raise InputError(f"model: {model!r} is not one of {', '.join(PORTFOLIO_MODELS)}")
    of_copula = {"correlation": correlation, "base_correlations": base_correlations}
    for keyword, value in (of_copula if model == "jdcev" else {"loading": loading}).items():
        if value is not None:
            raise InputError(f"{model} has no use for {keyword}")
    flat, common = (
        np.nan if value is None else arguments.as_number(keyword, value)
        for keyword, value in (("correlation", correlation), ("loading", loading))
    )
    if flat < 0 or flat > HIGHEST_CORRELATION:
        raise InputError(f"correlation: {flat:g} is outside [0, {HIGHEST_CORRELATION}]; 30% is 0.3")
    if common < 0:
        raise InputError(f"loading: {common:g} is negative")
    return flat, common


def _hazard_fit(fit: Fit | None, date: Date | None, inputs: dict[str, Any]) -> Fit:
    if fit is None:
        if inputs.get("cds") is None:
            raise InputError("give a table of cds, or a hazard fit")
        return fitting.fit("hazard", date=date, **inputs)
    for keyword in inputs:
        raise InputError(f"{keyword} cannot change a fit that is given; drop one of the two")
    if not isinstance(fit, Fit) or fit.model_name != "hazard":
        raise InputError(f"fit: {fit!r} is not a fit of hazard")
    return fit


def _settings_of_pools(
    pools: Pools, curves: Curves, market: Market, today: np.datetime64, correlation: float
) -> dict[int, Setting]:
    return {
        pool: Setting(
            today=today,
            market=market,
            pool=pools.terms(pool),
            defaults=len(pools.rows(pool)) - len(pools.survivors(pool)),
            curves=curves.take(pools.constituents["day"][pools.survivors(pool)]),
            correlation=correlation,
        )
        for pool in np.flatnonzero(pools.status.ok).tolist()
    }


def _settings_of_names(
    book: Table, wanted: np.ndarray, curves: Curves, market: Market, today: np.datetime64
) -> list[tuple[np.ndarray, Setting]]:
    """Options on one name, which is as a pool of its own."""
    days, groups = find_curves(book, np.flatnonzero(wanted), market, today), []
    for day in np.unique(days[days >= 0]):
        own = curves.take(day[None])
        pool = Pool(weights=np.ones(1), recoveries=own.recoveries)
        setting = Setting(today=today, market=market, pool=pool, defaults=0, curves=own)
        groups.append((np.flatnonzero(days == day), setting))
    return groups


def _adjust_to_index(settings: dict[int, Setting], quotes: Table, pools: Pools) -> None:
    """Give each quoted pool its basis. It fails if a quote does, and is never valued without."""
    for pool, rows in pools.group(quotes).items():
        this = np.array([pool])
        if quotes.status.ok[rows].all():
            basis = fit_index_basis(quotes, rows, settings[pool])
            settings[pool] = replace(settings[pool], basis=basis)
        for row in rows[~quotes.status.ok[rows]][:1]:
            pools.status.inherit(this, quotes.status, row[None])
            quotes.status.inherit(rows, quotes.status, row.repeat(len(rows)))
        if is_far(settings[pool].basis):
            pools.status.warn(this, "an index quote halves or doubles the names' hazards")
