"""What a backtest trades on and hedges with each day, and the table that shows it."""

from typing import NamedTuple

import numpy as np

from calibrate.arbitrage.across_names import calibrated_names
from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.implied import SHORT_HISTORY, FirmModel
from calibrate.arbitrage.walk_forward import Schedule, walk_forward
from calibrate.arbitrage.weeks import WeeklyProfits
from calibrate.tables.grouping import latest_rows
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table


class Signals(NamedTuple):
    """On all of the market's days. A day with a `model_bp` has a hedge too.

    Attributes:
        model_bp: The spread to trade towards; blank without a signal.
        delta: As `Implied.delta`; blank without a hedge.
        parameters: The columns of what was learned from earlier dates.
    """

    model_bp: np.ndarray
    delta: np.ndarray
    parameters: dict[str, np.ndarray]


def signals_of(
    firm: FirmModel,
    closes: Closes,
    is_wanted: np.ndarray,
    schedule: Schedule,
    own: Table | None,
    max_age: int,
) -> Signals:
    """The model's signal or the user's `own`. The model is fitted only if it has a part to play."""
    learned, status = firm.learned, firm.days.status
    parameters = {} if learned is None else {"elasticity": learned.elasticity}
    if own is not None and learned is not None:
        model_bp, delta = np.full(len(firm.days), np.nan), learned.delta
        status.warn(np.isnan(delta[:, 0]), SHORT_HISTORY)
    else:
        model_bp, delta = walk_forward(firm, closes, is_wanted, schedule, signals=own is None)
        parameters |= {name: firm.days[name] for name in calibrated_names(firm)}
    if own is not None:
        model_bp = np.where(np.isnan(delta[:, 0]), np.nan, _own_spreads(own, firm, max_age))
    return Signals(model_bp, delta, parameters)


def signal_table(
    firm: FirmModel,
    signals: Signals,
    weekly: WeeklyProfits,
    closes: Closes,
    remarks: RowStatus,
    notional: float,
) -> Table:
    """A row for each of the market's days."""
    days, status = firm.days, firm.days.status
    # Every walk forward begins with too short a history, which is nobody's fault.
    failed = np.flatnonzero(~status.ok)
    early = failed[status.code[failed] == "short_history"]
    status.ok[early], status.code[early] = True, "ok"
    quoted = np.flatnonzero(closes.event < 0)
    status.inherit_warnings(closes.day[quoted], remarks, quoted)
    table = Table({"date": days["date"], **days.keys, "market_bp": firm.market_bp}, status)
    table.columns["delta"] = notional * signals.delta[:, 0] / days["price"] + 0.0
    for name, profits in weekly._asdict().items():
        table.fill(f"weekly_{name}", closes.day[quoted], notional * profits[quoted] + 0.0)
    table.columns |= {"model_bp": signals.model_bp, **signals.parameters}
    return table


def _own_spreads(own: Table, firm: FirmModel, max_age: int) -> np.ndarray:
    """Each day takes its name's latest row, unless that is over `max_age` days old."""
    days, market_bp = firm.days, firm.market_bp
    rows = latest_rows(own["name"], own["date"], days["name"], days["date"])
    is_known = (rows >= 0) & (days["date"] - own["date"][rows] <= np.timedelta64(max_age, "D"))
    known = np.flatnonzero(is_known)
    days.status.inherit(known, own.status, rows[known])
    # A signal is the fraction by which one spread exceeds the other, as the thresholds are.
    signal = own["signal"][rows]
    from_signal = market_bp * (1 + np.abs(signal)) ** np.sign(signal)
    model_bp = np.where(np.isnan(signal), own["model_bp"][rows], from_signal)
    return np.where(is_known & days.status.ok, model_bp, np.nan)
