"""A backtest's trades, read from its daily record."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.trading import EXIT_REASONS, PARTS, Day, Record
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus
from calibrate.tables.table import KEY_COLUMNS, Table

_FIRST_COLUMNS = ("name", *KEY_COLUMNS, "side", "entry_date", "exit_date", "exit_reason", "pnl")
_MIN_HEDGE = 1e-4  # of the notional


class Trades(NamedTuple):
    """Positions among the closes."""

    entries: np.ndarray
    exits: np.ndarray  # a curve's last close, for a trade that is still open there
    is_held: np.ndarray  # of each close: whether it lies within a trade, both ends included

    @classmethod
    def of(cls, record: Record, closes: Closes) -> Self:
        """No curve has a position at its first close, so no trade runs into the next curve."""
        is_open = record.side != 0
        ends = record.exit_reason > 0
        ends[closes.lasts] |= is_open[closes.lasts]
        entries = np.flatnonzero(is_open[1:] & ~is_open[:-1]) + 1
        return cls(entries, np.flatnonzero(ends), is_open | ends)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each trade's sum of something that is zero between trades."""
        return np.add.reduceat(values, self.entries)


def ledger_frame(
    record: Record,
    closes: Closes,
    tape: Day,
    remarks: RowStatus,
    notional: float,
    end: np.datetime64,
) -> pd.DataFrame:
    """One row for each trade, by date of entry. `end` is the date of the run's last quote."""
    trades = Trades.of(record, closes)
    entries, exits, is_held = trades
    side, coupon = record.side[entries], tape.coupon[entries]
    reason = np.array(EXIT_REASONS, object)[record.exit_reason[exits].astype(int)]
    ran_out = reason == ""
    reason[ran_out] = "end_of_data"
    reason[ran_out & (closes.date[exits] < end)] = "series_ended"
    parts = {name: notional * trades.totals(getattr(record, name)) + 0.0 for name in PARTS}

    maturity = tape.maturity[entries]
    accrued = tape.accrued[entries], np.where(tape.date[exits] < maturity, tape.accrued[exits], 0.0)
    life = np.minimum(tape.date[exits], maturity) - tape.date[entries]
    columns = {name: values[closes.day[entries]] for name, values in closes.days.keys.items()}
    columns |= {
        "side": np.where(side > 0, "buy", "sell").astype(object),
        "entry_date": closes.date[entries],
        "exit_date": closes.date[exits],
        "exit_reason": reason,
        "pnl": sum(parts.values()),
        **parts,
        "signal_date": closes.date[entries - 1],
        "signal_market_bp": tape.market[entries - 1] / BASIS_POINT,
        "signal_model_bp": tape.model[entries - 1] / BASIS_POINT,
        "maturity": maturity.astype(int).astype("datetime64[D]"),
        "notional": np.full(len(side), notional),
        "coupon_bp": coupon / BASIS_POINT,
        "entry_spread_bp": tape.market[entries] / BASIS_POINT,
        "exit_spread_bp": np.where(reason == "default", np.nan, tape.market[exits] / BASIS_POINT),
        "entry_upfront": notional * side * record.upfront[entries],
        "exit_upfront": notional * side * record.upfront[exits],
        "entry_accrued": notional * accrued[0],
        "exit_accrued": notional * accrued[1],
        "coupons": -notional * side * (coupon * life / 360 + accrued[0] - accrued[1]),
        "entry_shares": notional * record.shares[entries] + 0.0,
        "entry_price": tape.price[entries],
        "exit_price": tape.price[exits],
        "peak_margin": notional * np.maximum.reduceat(record.margin, entries),
        "unpaid_exit_cost": notional * record.unwind_cost[exits],
    }
    status = RowStatus.all_ok(len(side))
    status.warn(
        ran_out,
        lambda trade: (
            f"the series ends on {closes.date[exits[trade]]} without a credit event, so the trade "
            "is closed at its last mid marks"
        ),
    )
    for close in np.flatnonzero(is_held & (remarks.message != "")):
        status.warn(np.searchsorted(exits, [close]), remarks.message[close])
    is_naked = np.abs(record.shares[entries]) * tape.price[entries] < _MIN_HEDGE
    status.warn(is_naked, "the cds hardly moves with the share, so there is no hedge")
    table = Table(columns, status).take(np.argsort(closes.date[entries], kind="stable"))
    return table.to_frame(_FIRST_COLUMNS)
