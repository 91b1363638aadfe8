"""A backtest's record summed by date, and the statistics of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.ledger import Trades
from calibrate.arbitrage.trading import PARTS, Record
from calibrate.arbitrage.weeks import WeeklyProfits
from calibrate.tables.firms import dates_per_year
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Accounts:
    """The calendar of a backtest, the size of its trades, and what its hedge does in each week."""

    dates: np.ndarray
    closes: Closes
    notional: float
    weekly: WeeklyProfits

    def daily(self, record: Record) -> pd.DataFrame:
        """One row for each date."""
        parts = {name: self._by_date(getattr(record, name)) for name in PARTS}
        pnl = np.sum(list(parts.values()), axis=0)
        columns = {"date": self.dates, "pnl": pnl, **parts, "cumulative_pnl": pnl.cumsum()}
        columns["open_trades"] = np.bincount(self._slots[record.side != 0], minlength=len(pnl))
        columns["margin"] = self._by_date(record.margin)
        return Table(columns, RowStatus.all_ok(len(pnl))).to_frame(list(columns))

    def figures(self, record: Record, closes: slice = slice(None)) -> dict[str, float]:
        """The statistics of all closes, or of one curve's."""
        record = Record(*(values[closes] for values in record))
        trades = Trades.of(record, self.closes.take(closes))
        parts = {name: self.notional * getattr(record, name).sum() + 0.0 for name in PARTS}
        by_close = record.credit + record.equity + record.carry + record.costs
        pnl, results = self._by_date(by_close, closes), trades.totals(by_close)
        wealth = np.append(0.0, pnl.cumsum())
        centred = pnl - wealth[-1] / max(len(pnl), 1)
        sharpe = sharpe_error = skew = np.nan
        if centred.any():
            squares, steps = centred @ centred, len(pnl) - 1
            per_year = dates_per_year((self.dates[-1] - self.dates[0]).astype(float) / steps)
            sharpe = pnl.mean() * np.sqrt(per_year / (squares / steps))
            sharpe_error = sharpe_std_error(pnl) * np.sqrt(per_year)
            skew = (centred**2 @ centred) * len(pnl) ** 0.5 / squares**1.5
        return {
            "trades": len(results),
            "pnl": sum(parts.values()),
            **parts,
            "sharpe": sharpe,
            "sharpe_std_error": sharpe_error,
            "skew": skew,
            "max_drawdown": (np.maximum.accumulate(wealth) - wealth).max(),
            "worst_day": pnl.min(initial=0.0),
            "win_rate": (results > 0).mean() if len(results) else np.nan,
            "peak_margin": self._by_date(record.margin, closes).max(initial=0.0),
            "variance_removed": self.weekly.variance_removed(closes),
        }

    def by_curve(self, record: Record, keys: Table) -> pd.DataFrame:
        """`figures` for each row of `keys`."""
        edges = np.searchsorted(self.closes.curve, np.arange(len(keys) + 1))
        rows = [self.figures(record, slice(*edges[k : k + 2])) for k in range(len(keys))]
        return figures_frame(keys, rows)

    @cached_property
    def _slots(self) -> np.ndarray:
        return np.searchsorted(self.dates, self.closes.date)

    def _by_date(self, values: np.ndarray, closes: slice = slice(None)) -> np.ndarray:
        return self.notional * np.bincount(self._slots[closes], values, len(self.dates))


def sharpe_std_error(pnl: np.ndarray) -> float:
    """Of the mean over the standard deviation, allowing for skew, fat tails and runs.

    This is the delta method, with Newey and West's weights over their usual number of lags.
    """
    count, deviation = len(pnl), pnl.std()
    scores = (pnl - pnl.mean()) / deviation
    influence = scores - pnl.mean() / deviation * (scores**2 - 1) / 2
    lags, variance = int(4 * (count / 100) ** (2 / 9)), influence @ influence
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (influence[lag:] @ influence[:-lag])
    return np.sqrt(max(variance, 0.0)) / count


def figures_frame(table: Table, rows: list[dict[str, float]]) -> pd.DataFrame:
    """The columns of `table`, then its status and message, then a row of figures for each."""
    first = list(table.columns)
    table.columns |= {name: np.array([row[name] for row in rows]) for name in rows[0]}
    table.status.warn(table["trades"] == 0, "no trade, so no sharpe, skew or win_rate")
    return table.to_frame(first)
