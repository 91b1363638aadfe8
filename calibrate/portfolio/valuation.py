"""Trades valued one by one, each with the risk to every quote of every name."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from calibrate.book.cds_trades import CDS_PRICES
from calibrate.market.market import Market
from calibrate.portfolio.figures import trade_figures
from calibrate.portfolio.instruments import check_against_pool, instrument_of
from calibrate.portfolio.models import model_of
from calibrate.portfolio.setting import Setting
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront
from jaxcredit.instruments.portfolio.tranche import tranche_buckets

_POINT = 0.01
_LABELS = ("id", "type", "pool", "name", *KEY_COLUMNS, "maturity")
_PRICES = (*CDS_PRICES, "upfront", "quoted_spread_bp", "factor", "protection", "risky_annuity")
_OF_OPTIONS = ("forward_spread_bp", "front_end_protection", "implied_vol", "vega")
_OF_CORRELATION = ("attachment_correlation", "correlation", "correlation01")
_MONEY = ("pv", "clean_upfront", "cash_settlement", "vega", "ir01", "recovery01", "correlation01")


def value_trades(
    trades: Table, settings: list[tuple[np.ndarray, Setting]], market: Market
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """values.csv and cs01.csv, given groups of rows and the setting of each."""
    tenors = _tenors(market, [day for _, setting in settings for day in setting.curves.days])
    names = [*_PRICES, "cs01", *tenors, "ir01", "recovery01"]
    names += [*_OF_CORRELATION, *_OF_OPTIONS]
    columns = {name: trades[name] for name in _LABELS if name in trades.columns}
    values = replace(trades, columns=columns | {n: np.full(len(trades), np.nan) for n in names})

    risks: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for rows, setting in settings:
        buckets, days = _buckets(trades, rows, setting), setting.curves.days
        to_tenors = _to_tenors(market, days, tenors)
        for row in rows[trades.status.ok[rows]]:
            if found := _value_trade(trades, row, setting, buckets):
                figures, by_quote = found
                by_tenor = np.einsum("ns,nst->nt", by_quote, to_tenors)
                figures |= dict(zip(tenors, by_tenor.sum(axis=0), strict=True))
                for name, figure in (figures | {"cs01": by_tenor.sum()}).items():
                    values[name][row] = figure
                risks[row] = days, by_tenor
    return values.to_frame(_LABELS), _risk_frame(trades, risks, market, tenors)


def _value_trade(
    trades: Table, row: int, setting: Setting, buckets: int
) -> tuple[dict[str, Any], np.ndarray] | None:
    """The trade's columns and its CS01 by name and slot, unless it fails."""
    this, verdicts, rates = np.array([row]), trades.status, setting.curves.rates
    check_against_pool(trades, row, setting)
    chosen = model_of(trades, row, setting)
    if not verdicts.ok[row]:
        return None
    instrument = instrument_of(trades, row, setting, buckets)
    if trades["option"][row] and not np.isnan(premium := trades["premium"][row]):
        implied = instrument.implied_volatility(premium, chosen.model, rates.discount())
        if not implied.converged:
            cause = f"no volatility gives the option a value of {premium:g} of its notional"
            verdicts.fail(this, "no_solution", f"{trades.place(row, 'premium')}: {cause}")
            return None
        instrument = replace(instrument, vol=implied.value)

    columns, by_model, by_shift = jax.device_get(trade_figures(instrument, chosen.model, rates))
    risk = chosen.pull_back(by_model)
    by_rate, by_recovery = by_shift[:2] + risk.by_shift
    if not np.isfinite(columns["pv"] + risk.by_quote.sum() + by_rate + by_recovery):
        verdicts.fail(this, "no_solution", "the model gives this trade no finite value or risk")
        return None
    columns |= {"ir01": by_rate * BASIS_POINT, "recovery01": by_recovery * _POINT}
    of_correlation = (*chosen.correlations, chosen.by_correlation(by_model) * _POINT)
    columns |= dict(zip(_OF_CORRELATION, of_correlation, strict=True))
    if "implied_vol" in columns:
        columns["vega"] = by_shift[2]
    elif trades["type"][row] == "index" and trades["maturity"][row] > setting.today:
        columns["quoted_spread_bp"] = _quoted_bp(instrument, columns["upfront"], rates.discount())
    if columns.get("factor") == 0:
        verdicts.warn(this, "defaults have used up the trade's notional")
    if columns.get("protection", 0) < -1e-12:
        verdicts.warn(this, "the base correlations give this tranche a negative expected loss")

    notional = trades["notional"][row]
    columns |= {name: columns[name] * notional for name in _MONEY if name in columns}
    if "accrued" in columns:
        columns["accrued"] = columns["accrued"] * abs(notional)
    return columns, risk.by_quote * notional


def _quoted_bp(index: Any, upfront: float, discount: Any) -> float:
    spread, converged = quoted_spread_from_upfront(index.contract, upfront, discount)
    return float(spread) / BASIS_POINT if converged else np.nan


def _buckets(trades: Table, rows: np.ndarray, setting: Setting) -> int:
    """One size for all of a pool's tranches, as compiling costs more than spare buckets do."""
    rows = rows[(trades["type"][rows] == "tranche") & trades.status.ok[rows]]
    points = np.union1d(trades["attachment"][rows], trades["detachment"][rows])
    return tranche_buckets(setting.pool, points) if points.size else 0


def _tenors(market: Market, days: list[int]) -> list[str]:
    """A column for each tenor on which any of `days` is quoted, by maturity."""
    rows = np.unique(market.quote_rows[np.array(days, int)])
    ordered = rows[np.argsort(market.cds["maturity"][rows], kind="stable")]
    return list(dict.fromkeys(f"cs01_{market.quote_name(row)}" for row in ordered))


def _to_tenors(market: Market, days: np.ndarray, tenors: list[str]) -> np.ndarray:
    """For each day, slot and tenor, whether that quote belongs in that column."""
    rows = market.quote_rows[days]
    labels = np.array([f"cs01_{market.quote_name(row)}" for row in rows.flat]).reshape(rows.shape)
    is_real = np.arange(rows.shape[1]) < market.quote_counts[days, None]
    return (labels[..., None] == np.array(tenors)) & is_real[..., None]


def _risk_frame(
    trades: Table,
    risks: dict[int, tuple[np.ndarray, np.ndarray]],
    market: Market,
    tenors: list[str],
) -> pd.DataFrame:
    """A row for each name of each trade that has a value, in the order of the trades."""
    order = sorted(risks)
    rows = np.repeat(np.array(order, int), [len(risks[row][0]) for row in order])
    days = np.concatenate([np.zeros(0, int), *(risks[row][0] for row in order)])
    cs01 = np.vstack([np.zeros((0, len(tenors))), *(risks[row][1] for row in order)])
    keys = {name: values[days] for name, values in market.curves.keys.items()}
    by_tenor = dict(zip(tenors, cs01.T, strict=True))
    return pd.DataFrame({"id": trades["id"][rows], **keys, "cs01": cs01.sum(axis=1), **by_tenor})
