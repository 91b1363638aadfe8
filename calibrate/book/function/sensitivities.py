"""The first and second derivatives of each trade in each quote, as one long table."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from calibrate.book.function.recording import Recording
from calibrate.market.factors import FACTORS
from calibrate.runtime.slopes import (
    Slopes,
    entries,
    first_derivatives,
    pairs_of,
    second_derivatives,
)
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table

MAX_CROSS_GAMMAS = 2_000_000

_LABELS = ("factor", "name", "tier", "doc_clause", "tenor", "maturity", "strike", "coupon_bp")
_IF_STATED = ("tier", "doc_clause", "strike", "coupon_bp")
_OF_TRADES = ("name", "tier", "doc_clause", "maturity", "status", "message", "pv")


def list_sensitivities(recording: Recording, gamma: bool, cross: Collection[str]) -> pd.DataFrame:
    """A row for each trade and quote, and for each trade and two quotes of the factors `cross`."""
    if unknown := set(cross) - set(FACTORS):
        raise InputError(f"cross: {min(unknown)!r} is not one of {', '.join(FACTORS)}")
    if cross and not gamma:
        raise InputError("cross: cross-gammas are second derivatives, which gamma has turned off")
    factors, is_crossed = recording.factors, np.isin(recording.factors["factor"], list(cross))
    slopes = first_derivatives(recording.steps, recording.today, factors["place"])
    valued = np.flatnonzero(recording.values >= 0)
    _check_size(slopes, recording.values[valued], is_crossed)
    found, one, other = pairs_of(slopes.depends[recording.values[valued]], is_crossed)
    trades, status = valued[found], _status_of(recording.trades)

    places, step = recording.values[trades], np.where(factors["factor"] == "rate", BASIS_POINT, 1.0)
    numbers = {"delta": entries(slopes.first, places, one) * step[one]}
    cause = "the model gives this trade no finite derivative"
    status.fail(trades[~np.isfinite(numbers["delta"])], "no_solution", cause)
    numbers["delta"][one != other] = np.nan
    if gamma:
        second, refusals = second_derivatives(recording.steps, recording.today, slopes, is_crossed)
        numbers["gamma"] = second(places, one, other) * step[one] * step[other]
        cause = "; ".join(refusals) or "the model gives none that is finite"
        status.warn(trades[~np.isfinite(numbers["gamma"])], f"a gamma is missing: {cause}")

    # A trade that has failed, or that no quote moves, has one row without a quote.
    kept, ids = status.ok[trades], recording.trades["id"]
    alone = np.flatnonzero(~status.ok | ~ids.isin(ids.iloc[trades[kept]]))
    order = np.argsort(np.append(trades[kept], alone), kind="stable")

    def joined(values: np.ndarray, blank: np.ndarray | int) -> np.ndarray:
        return np.append(values[kept], np.broadcast_to(blank, len(alone)))[order]

    rows, quotes = joined(trades, alone), joined(one, -1)
    own = recording.trades.drop(columns=list(_OF_TRADES), errors="ignore")
    labels = _labels(factors, quotes, (*_LABELS, "quote", "unit"))
    if taken := set(own.columns) & set(labels.columns):
        raise InputError(f"keep: {min(taken)} is the name of a result; rename your column")
    labels["name"] = labels["name"].where(quotes >= 0, recording.trades["name"].to_numpy()[rows])
    parts = [own.iloc[rows].reset_index(drop=True), labels]
    if cross:
        others = joined(np.where(one == other, -1, other), -1)
        parts.append(_labels(factors, others, _LABELS).add_prefix("other_"))
    results = Table({name: joined(x, 0) + 0.0 for name, x in numbers.items()}, status.take(rows))
    return _in_order(pd.concat([*parts, results.to_frame(())], axis=1))


def _check_size(slopes: Slopes, places: np.ndarray, is_crossed: np.ndarray) -> None:
    crossed = slopes.depends[places] @ is_crossed.astype(float)
    if (count := int((crossed * (crossed - 1) / 2).sum())) > MAX_CROSS_GAMMAS:
        cause = f"the book has {count:,} such cross-gammas, and the limit is {MAX_CROSS_GAMMAS:,}"
        raise InputError(f"cross: {cause}; choose fewer factors or trades")


def _status_of(trades: pd.DataFrame) -> RowStatus:
    code, message = (trades[name].to_numpy(object, copy=True) for name in ("status", "message"))
    return RowStatus(code == "ok", code, message)


def _labels(factors: Table, quotes: np.ndarray, names: tuple[str, ...]) -> pd.DataFrame:
    """The labels of these quotes, which are blank for -1."""
    frame = factors.to_frame(())[list(names)]
    idle = [name for name in _IF_STATED if frame[name].isin(["", np.nan]).all()]
    texts = [name for name in names if factors[name].dtype == object]
    chosen = frame.reindex(quotes).fillna(dict.fromkeys(texts, ""))
    return chosen.drop(columns=idle).reset_index(drop=True)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """The money's own columns go after the figures, as in the other results."""
    last = [name for name in ("reporting_currency", "fx_rate") if name in table]
    return table[[*table.columns.drop(last), *last]]
