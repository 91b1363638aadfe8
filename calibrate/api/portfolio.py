"""`price_portfolio`: the book's index products, with each name's CS01 and the pools' own tables."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from calibrate.api import fitting
from calibrate.api.arguments import as_date, as_number, pool_inputs
from calibrate.api.result import Fit
from calibrate.book.context import Context
from calibrate.book.curve_keys import curve_keys
from calibrate.book.pools import PoolBatch, PoolType
from calibrate.book.risk import Buckets
from calibrate.book.terms import CDS_PRICES
from calibrate.book.trade_types import TRADE_TYPES
from calibrate.book.trades import TradeLayout, read_book
from calibrate.book.valuation import value_book
from calibrate.portfolio.jdcev import JointTerms, with_jdcev
from calibrate.portfolio.own_curves import as_cds_quotes
from calibrate.portfolio.pool_market import PoolInputs, PoolMarket
from calibrate.portfolio.quotes import INDEX_RECOVERY, quote_frame, read_index_quotes
from calibrate.portfolio.tranche_fit import fit_to_tranches
from calibrate.runtime.batches import take_rows
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError, repeated
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.dates import Date

PORTFOLIO_MODELS = ("copula", "jdcev")
PORTFOLIO_TRADES = TradeLayout(
    ("id", "type", "maturity", "notional", "side"),
    {each.names[0]: each for each in TRADE_TYPES if isinstance(each, PoolType)},
)

_LABELS = ("id", "type", "pool", "name", *KEY_COLUMNS, "maturity")
_PRICES = (*CDS_PRICES, "upfront", "quoted_spread_bp", "factor", "protection", "risky_annuity")
_RISKS = ("ir01", "recovery01", "attachment_correlation", "correlation", "correlation01")
_OF_OPTIONS = ("forward_spread_bp", "front_end_protection", "implied_vol", "vega")
_OF_INDEX_OPTIONS = ("adjusted_forward_bp", "forward_price", "gamma", "theta")


@dataclass(frozen=True, kw_only=True)
class PortfolioResult:
    """What `price_portfolio` returns. A table is None if its input was not given.

    Attributes:
        fit: The fit of the names' curves.
        values: A row for each trade, with its `pv`, `cs01` by tenor, `ir01` and `recovery01`. A
            swap has the columns of a CDS, its `factor`, its `upfront` per unit outstanding, and its
            `protection` and `risky_annuity` per unit of original notional. An index has its
            `quoted_spread_bp`. A tranche or an nth-to-default swap has its `correlation` and
            `attachment_correlation`, and `correlation01` for one point on both. An option has its
            `forward_spread_bp`, `front_end_protection`, `implied_vol`, `vega` per whole unit and
            `theta` per year. An index option adds `adjusted_forward_bp` and `forward_price`, which
            count losses before expiry, and `gamma` per bp squared of the forward spread.
        cs01: A row for each name of each trade that has a value, with the jumps to default of an
            index or a CDS option.
        constituents: The weight and recovery of each constituent, if any input refers to a pool.
        index_basis: A row for each index quote, with its own and its intrinsic spread and upfront,
            their `basis_bp`, and the `hazard_scale` that reprices it.
        base_correlations: A row for each tranche quote or given correlation, with its
            `correlation` and `model_upfront`.
        loadings: Under jdcev, a row for each tranche quote, with the model's error in it and that
            of the Gaussian copula with one correlation.
    """

    fit: Fit
    values: pd.DataFrame | None
    cs01: pd.DataFrame | None
    constituents: pd.DataFrame | None
    index_basis: pd.DataFrame | None
    base_correlations: pd.DataFrame | None
    loadings: pd.DataFrame | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that exist, by the names of their files."""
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
    levy_decay: float | None = None,
    fit_loadings: bool = False,
    fit: Fit | None = None,
    date: Date | None = None,
    **inputs: Any,
) -> PortfolioResult:
    """Value indices, tranches, nth-to-default swaps and options on CDS and indices, with risk.

    A faulty row fails alone, and a faulty constituent fails all that refers to its pool. Risk
    holds the index basis, the correlations and the volatilities fixed. `Fit.price` values the
    same trades beside all other types.

    Args:
        trades: They may be left out, to find only the index basis or the base correlations.
        constituents: By default there is one pool of all the fit's names, equally weighted.
        index_quotes: The names' hazards are scaled until they reprice these. Without `cds` or a
            `fit`, each index has one curve, which is fitted to its own quotes.
        tranche_quotes: Base correlations are bootstrapped from these.
        base_correlations: These may be given in place of `tranche_quotes`.
        correlation: It serves trades that have none of their own, nor a base correlation curve.
        model: That of tranches and nth-to-default swaps: `"copula"`, or the multi-name `"jdcev"`.
        loading: For jdcev, the loading on the common clock of constituents that state none.
        levy_decay: For jdcev, that of the common clock; by default 0.05. The smaller it is, the
            rarer and larger are the clock's jumps.
        fit_loadings: For jdcev, whether to fit one scale on each pool's loadings, and `levy_decay`,
            to the upfronts of `tranche_quotes`. The values given are then where the fit starts.
        fit: A `hazard` fit, in place of `inputs`.
        date: The valuation date, by default the fit's last.
        **inputs: These go to `calibrate.fit("hazard", ...)`: `cds`, `bonds`, `rates` or `rate`,
            `holidays`, `recovery`, `max_age`, its filters such as `tier`, and its workers.

    Returns:
        The values, each name's CS01, and what was found of the pools.
    """
    if trades is None and index_quotes is None and tranche_quotes is None:
        raise InputError("give a table of trades, of index quotes or of tranche quotes")
    pools = pool_inputs(constituents, index_quotes, tranche_quotes, base_correlations, correlation)
    of_copula = {"correlation": correlation, "base_correlations": base_correlations}
    joint = _joint_terms(model, of_copula, loading, levy_decay, fit_loadings)
    if fit_loadings and tranche_quotes is None:
        raise InputError("fit_loadings needs a table of tranche quotes")
    if fit is None and inputs.get("cds") is None and index_quotes is not None:
        pools, inputs = _on_own_quotes(pools, index_quotes, date, inputs)
    fit = _hazard_fit(fit, date, inputs)
    if np.isnat(today := fit._valuation_date(date)):
        raise InputError("no row of the cds table has a date")
    pools, values, cs01 = replace(pools, names_are_pools=False), None, None
    if trades is None:
        market, uses_pools = PoolMarket(pools, fit._calibration, today), True
        notes = market.notes
    else:
        book = read_book(trades, today, pools=pools, layout=PORTFOLIO_TRADES)
        context = Context(book, fit._calibration, today)
        market, notes = context.pool_market, book.notes
        uses_pools = constituents is not None or any("pool" in x.terms for x in book.rows_by_type)
    loadings = None
    fitted: dict[int, JointTerms] = {}
    if joint is not None and tranche_quotes is not None:
        loadings, fitted = fit_to_tranches(tranche_quotes, market, joint, bool(fit_loadings))
    if trades is not None:
        values, cs01 = _value(context, joint, fitted)
    shows_pools = (uses_pools or market.levels or market.skews) and pools.own_quotes is None
    result = PortfolioResult(
        fit=fit,
        values=values,
        cs01=cs01,
        constituents=market.pools.to_frame() if shows_pools else None,
        index_basis=quote_frame(market.levels) if market.levels else None,
        base_correlations=quote_frame(market.skews) if market.skews else None,
        loadings=None if loadings is None else quote_frame(loadings),
    )
    for table in result.tables.values():
        table.attrs["notes"] = tuple(notes)
    return result


def _value(
    context: Context, joint: JointTerms | None, fitted: dict[Any, JointTerms]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """values.csv and cs01.csv. Given `joint`, under jdcev on those terms or a pool's own."""
    trades, curves = context.trades, context.market.curves
    trades.columns.setdefault("pool", repeated("", len(trades)))
    if joint is not None:
        pools = context.pool_market.pools
        context.pools = [
            (x, with_jdcev(pool, trades, x, pools, fitted.get(pool.position, joint)))
            for x, pool in context.pools
        ]
    is_held = np.zeros(len(curves), bool)
    for trade_type, rows in context.book.rows_by_type.items():
        for _, pool in cast(PoolType, trade_type).locate(context, rows):
            is_held[pool.curves.rows] = True
    buckets = Buckets(context.market, is_held)
    table, by_name = value_book(context, buckets=buckets)
    if "currency" in curves.columns:
        keys, status = curve_keys(context)
        table.columns["currency"] = keys["currency"]
        table.status.inherit(every := np.arange(len(table)), status, every)

    figures = (*_PRICES, "cs01", *buckets.names, *_RISKS, *_OF_OPTIONS, *_OF_INDEX_OPTIONS)
    table.add_blank(*figures, "spread_vega", "spread_gamma")
    table.columns |= {
        "pool": trades["pool"],
        "vega": table["spread_vega"],
        "gamma": table["spread_gamma"],
    }
    columns = {name: table[name] for name in (*_LABELS, *figures) if name in table.columns}

    valued = [(batch, risk) for batch, risk in by_name if table.status.ok[batch.rows[0]]]
    valued.sort(key=lambda pair: pair[0].rows[0])
    rows = np.array([batch.rows[0] for batch, _ in valued for _ in batch.curves], int)
    names = np.array([curve for batch, _ in valued for curve in batch.curves[:, 0]], int)
    cs01 = np.hstack([np.zeros((len(buckets.names), 0)), *(risk[..., 0] for _, risk in valued)])
    risks = {"id": trades["id"][rows], **take_rows(curves.keys, names)}
    if "currency" in table.columns:  # the risk is money of the trade, whatever its curves say
        own = table["currency"][rows]
        risks["currency"] = np.where(own != "", own, risks.get("currency", ""))
    risks |= {"cs01": cs01.sum(axis=0), **dict(zip(buckets.names, cs01, strict=True))}
    jumps = (cast(PoolBatch, batch).jumps_to_default() for batch, _ in valued)
    risks["jump_to_default"] = np.hstack([np.zeros(0), *jumps])
    return Table(columns, table.status).to_frame(_LABELS), pd.DataFrame(risks)


def _joint_terms(
    model: str, of_copula: dict[str, Any], loading: object, levy_decay: object, is_fitted: bool
) -> JointTerms | None:
    """Those of jdcev, or None for the copula. An argument of the other model is refused."""
    if model not in PORTFOLIO_MODELS:
        raise InputError(f"model: {model!r} is not one of {', '.join(PORTFOLIO_MODELS)}")
    of_jdcev = {"loading": loading, "levy_decay": levy_decay}
    unused = of_copula if model == "jdcev" else of_jdcev | {"fit_loadings": is_fitted or None}
    for keyword, value in unused.items():
        if value is not None:
            raise InputError(f"{model} has no use for {keyword}")
    given: dict[str, Any] = {k: as_number(k, x) for k, x in of_jdcev.items() if x is not None}
    terms = JointTerms(**given)
    if terms.loading < 0:
        raise InputError(f"loading: {terms.loading:g} is negative")
    if terms.levy_decay <= 0:
        raise InputError(f"levy_decay: {terms.levy_decay:g} is not positive")
    return terms if model == "jdcev" else None


def _on_own_quotes(
    pools: PoolInputs, index_quotes: Source, date: Date | None, inputs: dict[str, Any]
) -> tuple[PoolInputs, dict[str, Any]]:
    """The pools and the inputs of the fit, where each index is to have a curve of its own."""
    for keyword in ("constituents", "tranche_quotes", "base_correlations"):
        if getattr(pools, keyword) is not None:
            raise InputError(f"{keyword} needs the names' curves; give a table of cds, or a fit")
    recovery = as_number("recovery", inputs.get("recovery", INDEX_RECOVERY))
    levels = read_index_quotes(index_quotes, as_date("date", date), recovery, ["currency"])
    own = replace(pools, index_quotes=None, own_quotes=levels)
    return own, inputs | {"cds": as_cds_quotes(levels)}


def _hazard_fit(fit: Fit | None, date: Date | None, inputs: dict[str, Any]) -> Fit:
    if fit is None:
        if inputs.get("cds") is None:
            raise InputError("give a table of cds or of index quotes, or a hazard fit")
        return fitting.fit("hazard", date=date, **inputs)
    if keyword := next(iter(inputs), None):
        raise InputError(f"{keyword} cannot change a fit that is given; drop one of the two")
    if not isinstance(fit, Fit) or fit.model_name != "hazard":
        raise InputError(f"fit: {fit!r} is not a fit of hazard")
    return fit
