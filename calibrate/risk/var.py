"""Historical value at risk and expected shortfall, their contributions, and their backtest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate.risk import tail
from calibrate.risk.moves import History, Moves
from calibrate.risk.positions import Positions
from calibrate.risk.simulation import Profits, Simulation
from calibrate.tables.status import RowStatus
from calibrate.tables.table import KEY_COLUMNS

_SURPRISING = 0.05  # the probability below which the Basel traffic light is no longer green


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ValueAtRisk:
    """What `Fit.var` returns. Each table has its own rows for each currency.

    Attributes:
        summary: One row, with `var` and `es`, which are positive for a loss, the `days` and
            `trades` that they rest on and those that failed, and the totals of the backtest.
        pnl: The book's profit under the move of each date, or the reason why it is not known.
        contributions: Each trade's part of `var` and of `es`, or the reason why it is left out.
        names: Those parts summed by name.
        backtest: For each date that was tested, its profit, the `var` of the dates before it, and
            whether the loss was greater, which is an `exception`.
        coverage: For each quote that the book depends on, the `days` on which the history has its
            move, its `gaps`, and its largest fall and rise.
        risk_map: The book's `cs01` to each CDS and index quote.
        notes: Remarks on the whole run, such as the factors that were held still.
    """

    summary: pd.DataFrame
    pnl: pd.DataFrame
    contributions: pd.DataFrame
    names: pd.DataFrame
    backtest: pd.DataFrame
    coverage: pd.DataFrame
    risk_map: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        rows = self.summary[["var", "es", "currency"]].itertuples(index=False)
        figures = (f"var {var:,.0f}, es {es:,.0f} {unit}".strip() for var, es, unit in rows)
        return f"<ValueAtRisk: {'; '.join(figures)}>"


def value_at_risk(
    positions: Positions, history: History, confidence: float, backtest_days: int
) -> ValueAtRisk:
    """Revalue the book on each date of the window, and on the earlier ones that the test needs."""
    earlier = backtest_days and backtest_days + history.horizon - 1
    moves = Moves(history, positions.factors, positions.today, earlier)
    status = positions.status()
    simulation, (currencies, groups) = Simulation(positions, moves, status), positions.currencies()
    statuses = [simulation.date_status(groups == group) for group in range(len(currencies))]
    is_wanted = np.any([each.ok for each in statuses], axis=0) & status.ok.any()
    profits = simulation.profits(groups, np.flatnonzero(is_wanted))

    pnls, summaries, tests = [], [], []
    weights = np.zeros((2, *profits.pnl.shape))
    for group, (currency, dates) in enumerate(zip(currencies, statuses, strict=True)):
        is_own = groups == group
        pnl = _pnl_frame(simulation, dates, profits, group, has_trades=status.ok[is_own].any())
        pnl.insert(1, "currency", currency)
        known = moves.window[dates.ok[moves.window]]
        if known.size:
            weights[:, known, group] = tail.tail_weights(profits.pnl[known, group], confidence)
        pnls.append(window := pnl.iloc[moves.window])
        tests.append(test := _backtest(pnl, history, confidence, backtest_days))
        summaries.append(_summary(window, status.ok[is_own], test, history, confidence))

    contributions = _contributions(simulation, groups, weights)
    return ValueAtRisk(
        summary=pd.DataFrame(summaries),
        pnl=pd.concat(pnls, ignore_index=True),
        contributions=contributions,
        names=_by_name(contributions),
        backtest=pd.concat(tests, ignore_index=True),
        coverage=moves.coverage(simulation.quotes_of(positions.status().ok)),
        risk_map=_risk_map(positions, currencies, groups),
        notes=tuple(dict.fromkeys(simulation.notes)),
    )


def _pnl_frame(
    simulation: Simulation, dates: RowStatus, profits: Profits, group: int, has_trades: bool
) -> pd.DataFrame:
    """Every date that was revalued, whose status is completed in `dates`."""
    if not has_trades:
        dates.fail(dates.ok, "no_history", "no trade has both a value and a history")
    simulation.add_outcomes(dates, profits.culprit[:, group], profits.floored[:, group])
    return pd.DataFrame(
        {
            "date": simulation.moves.dates.astype("datetime64[s]"),
            "status": dates.code,
            "message": dates.message,
            "pnl": np.where(dates.ok, profits.pnl[:, group], np.nan),
            "floored_trades": np.where(dates.ok, profits.floored[:, group], 0),
        }
    )


def _backtest(pnl: pd.DataFrame, history: History, confidence: float, count: int) -> pd.DataFrame:
    """The last dates, of which each needs enough earlier ones for its tail to hold a date."""
    profits = pnl["pnl"].to_numpy()
    tested = np.arange(len(profits))[max(len(profits) - count, 0) :]
    tested = tested[np.isfinite(profits[tested])]
    var, days = tail.earlier_var(profits, tested, history.days, history.horizon, confidence)
    rows = pnl.iloc[tested][["date", "currency", "pnl"]]
    rows = rows.assign(var=var, days=days, exception=-profits[tested] > var)
    return rows[days >= tail.least_dates(confidence)]


def _summary(
    pnl: pd.DataFrame, trades: np.ndarray, test: pd.DataFrame, history: History, confidence: float
) -> dict[str, Any]:
    """One currency's row. `trades` says whether each of its trades counts."""
    var, es = tail.var_and_shortfall(pnl["pnl"].to_numpy(), confidence)
    days, exceptions = int(pnl["pnl"].count()), int(test["exception"].sum())
    # Moves of several dates overlap, so that their exceptions are not independent.
    is_binomial = len(test) and history.horizon == 1
    chance = tail.chance_of_at_least(exceptions, len(test), confidence) if is_binomial else np.nan

    status, row = RowStatus.all_ok(1), np.zeros(1, int)
    if not days:
        first = pnl.iloc[0]
        status.fail(
            row, first["status"], f"no date could be valued; on the first, {first['message']}"
        )
    if not trades.all():
        status.warn(row, f"{np.sum(~trades):,} of {len(trades):,} trades are left out")
    if days < len(pnl):
        status.warn(row, f"{len(pnl) - days:,} of {len(pnl):,} dates are left out")
    if days < (least := tail.least_dates(confidence)):
        status.warn(row, f"this confidence needs {least:,} dates, so the risk is understated")
    if chance < _SURPRISING:
        status.warn(row, f"{exceptions:,} exceptions in {len(test):,} dates are too many")
    return {
        "currency": pnl["currency"].iloc[0],
        "status": status.code[0],
        "message": status.message[0],
        "var": var,
        "es": es,
        "confidence": confidence,
        "horizon": history.horizon,
        "start": pnl["date"].iloc[0],
        "end": pnl["date"].iloc[-1],
        "days": days,
        "failed_days": len(pnl) - days,
        "trades": int(trades.sum()),
        "failed_trades": int(np.sum(~trades)),
        "backtest_days": len(test),
        "exceptions": exceptions,
        "expected_exceptions": len(test) * round(1 - confidence, 12),
        "exceptions_p_value": chance,
    }


def _contributions(simulation: Simulation, groups: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """Revalue the tail again, which spares keeping every trade's profit on every date.

    `weights` are those of the two figures, as (2, dates, groups).
    """
    parts = np.zeros((2, len(groups)))
    for dates, pnl, _ in simulation.revalued(np.flatnonzero(weights.any(axis=(0, 2)))):
        # A trade may have no value on a date that weighs only in another currency.
        parts -= np.sum(weights[:, dates][:, :, groups] * np.nan_to_num(pnl), axis=1)
    var, es = np.where(weights[0].any(axis=0)[groups], parts, np.nan)
    return simulation.trade_frame(var=var, es=es)


def _by_name(contributions: pd.DataFrame) -> pd.DataFrame:
    is_ok = contributions["status"] == "ok"
    counted = contributions.assign(trades=is_ok, failed_trades=~is_ok)
    groups = counted.groupby(["name", "currency"], sort=False, dropna=False)
    return groups[["trades", "failed_trades", "var", "es"]].sum(min_count=1).reset_index()


def _risk_map(positions: Positions, currencies: list[str], groups: np.ndarray) -> pd.DataFrame:
    """`currency` is that of the money, as in the other tables."""
    factors, parts = positions.factors, []
    for group, currency in enumerate(currencies):
        cs01 = positions.net_deltas(groups == group)
        rows = factors[["name", *KEY_COLUMNS, "tenor", "maturity"]]
        parts.append(rows.assign(currency=currency, cs01=cs01)[positions.is_spread & (cs01 != 0)])
    return pd.concat(parts, ignore_index=True)
