"""The 13-name CreditGrades backtest, against QuantLib marking the same trades day by day.

Usage: python benchmarks/backtest.py [FOLDER]
FOLDER holds the vendors' tables. Without it the history is synthetic, and of the same size.

Our time covers everything from DataFrames to the result tables: checks, fits, signals, marks,
trading and statistics. QuantLib's covers the marks alone.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql
from backtest_market_data import financials
from measure import peak_megabytes, report, require, timed, warm
from quantlib_marks import mark_differences, quantlib_marks

from calibrate import backtest, synthetic_history

SWEEP = {
    "threshold": [0.25, 0.5, 1, 2],
    "max_holding": [30, 90, 120, 180],
    "rebalance": [0, 1, 5, 21],
}


def synthetic() -> dict:
    """13 names for 13 years, with a rate curve of eight tenors that moves every day."""
    tables = synthetic_history(13, 3392, mispricing=0.2, seed=6)._asdict()
    dates, years = tables["cds"]["date"].unique(), np.array([1, 2, 3, 5, 7, 10, 20, 30])
    level = 0.03 + 0.01 * np.sin(np.arange(len(dates)) / 400)
    rates = {"date": dates.repeat(len(years)), "tenor": [f"{n}Y" for n in years] * len(dates)}
    rates["zero_rate"] = (level[:, None] + 0.003 * np.log(years)).ravel()
    return tables | {"rates": pd.DataFrame(rates)}


def main():
    tables = financials(Path(sys.argv[1])) if sys.argv[1:] else synthetic()
    ours, seconds, compiling = warm(partial(backtest, **tables))
    swept, sweeping, _ = warm(partial(backtest, sweep=SWEEP, **tables), repeats=3)
    memory = peak_megabytes()
    marks, peer = timed(lambda: quantlib_marks(ours.ledger, tables["cds"], tables["rates"]))

    kind = "market" if sys.argv[1:] else "synthetic"
    print(f"{len(tables['cds']):,} {kind} quotes, {len(ours.ledger)} trades, {len(marks):,} marks")
    print(f"  QuantLib {ql.__version__} takes {peer:.2f} s")
    print(f"  jaxcredit {seconds * 1e3:.0f} ms with tables, after {compiling:.1f} s of compiling")
    print(f"  with a sweep of {len(swept.summary) - 1} rules, {sweeping * 1e3:.0f} ms")
    ends, daily = (np.abs(each) for each in mark_differences(ours, marks))
    print(f"  entry and exit marks differ by {np.median(ends):.1e} (median) to {ends.max():.2f}")
    print(f"  a trade's daily P&L differs by {np.median(daily):.1e} (median) to {daily.max():.2f}")
    # QuantLib departs from the standard model for a Saturday maturity.
    require(max(ends.max(), daily.max()) < 2, "marks differ by over 2 per 10 million")
    report("speed-up", f"{peer / seconds:.0f}x", "30x", peer / seconds >= 30)
    report("peak memory", f"{memory:.0f} MB", "under 2 GB", memory < 2000)


if __name__ == "__main__":
    main()
