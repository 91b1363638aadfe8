"""The backtest on market data: the figures of docs/backtest.md.

Usage: python benchmarks/backtest_market_data.py FOLDER [MODEL ...]
FOLDER holds the vendors' tables in long form, which are not distributed.
"""

import sys
from pathlib import Path

import pandas as pd

from calibrate import backtest

LEHMAN = pd.DataFrame({"date": ["2008-09-15"], "name": "LEH", "recovery": 0.08625})
CORPORATES = ("BA", "F", "LOW", "LUV", "MAR", "XOM")
SWEEP = {"threshold": [0.5, 1.0, 2.0], "max_holding": [30, 180], "rebalance": [0, 1]}
METHODS = {
    "the defaults": {},
    "empirical hedge": {"hedge": "empirical"},
    "and held": {"hedge": "empirical", "hold": True},
    "and EWMA": {"hedge": "empirical", "hold": True, "vol": "ewma"},
}
CRISES = (2008, 2009, 2020)
MONEY = ["pnl", "credit", "equity", "carry", "costs", "max_drawdown", "worst_day", "peak_margin"]


def financials(folder: Path) -> dict:
    """13 US financials, 2003 to 2015."""
    return {
        "cds": pd.read_csv(folder / "cds_us_financials_2003-2015.csv"),
        "firms": pd.read_csv(folder / "firms_us_financials_2003-2015.csv"),
        "rates": pd.read_csv(folder / "rates_usd_2003-2020.csv"),
        "credit_events": LEHMAN,
    }


def corporates(folder: Path) -> dict:
    """Six US corporates, 2018 to 2021."""
    return {
        "cds": folder / "cds_us_corporates_2018-2021.csv",
        "firms": folder / "firms_us_corporates_2018-2021.csv",
        "rates": [folder / f"rates_usd_{x}.csv" for x in ("2003-2020", "bootstrapped_2020-2026")],
        "name": CORPORATES,
    }


def in_millions(frame: pd.DataFrame) -> str:
    money = {name: frame[name] / 1e6 for name in MONEY if name in frame}
    return frame.assign(**money).to_string(index=False, float_format="{:.2f}".format)


def variance_removed(signals: pd.DataFrame) -> float:
    hedged = signals["weekly_credit"] + signals["weekly_equity"]
    return 1 - hedged.var() / signals["weekly_credit"].var()


def compare(model: str, tables: dict) -> None:
    """Each method's profit, and the variance that its hedge removes."""
    for label, terms in METHODS.items() if model == "creditgrades" else [("the defaults", {})]:
        result = backtest(model, **tables, **terms)
        run, signals = result.summary.iloc[0], result.signals
        calm = variance_removed(signals[~signals["date"].dt.year.isin(CRISES)])
        weekdays = [
            variance_removed(signals[signals["date"].dt.day_of_week == k]) for k in range(5)
        ]
        print(
            f"{label}: {run['trades']} trades, pnl {run['pnl'] / 1e6:.1f}, sharpe "
            f"{run['sharpe']:.2f} +- {run['sharpe_std_error']:.2f}; variance removed "
            f"{run['variance_removed']:.1%} ({min(weekdays):.0%} to "
            f"{max(weekdays):.0%} by weekday), {calm:.1%} in calm years",
            *result.notes[-1:],
            sep="\n  ",
        )


def show(result) -> None:
    ledger, daily, signals = result.ledger, result.daily, result.signals
    figures = ["trades", *MONEY, "sharpe", "skew", "win_rate"]
    print(in_millions(result.summary[[*SWEEP, *figures]]))
    print(in_millions(result.names[["name", "trades", "pnl", "sharpe"]]))
    years = daily.groupby(daily["date"].dt.year)["pnl"].sum() / 1e6
    print("by year:", years.round(1).to_dict())
    print("by side:", (ledger.groupby("side")["pnl"].sum() / 1e6).round(2).to_dict())
    print("sides:", ledger["side"].value_counts().to_dict())
    print("exits:", ledger["exit_reason"].value_counts().to_dict())
    print("without a hedge:", ledger["message"].str.contains("no hedge").sum())
    print("days:", signals["status"].value_counts().to_dict())
    print("days with a remark on the fit:", signals["message"].str.contains("bound|identify").sum())
    print(f"median gap: {(signals['market_bp'] - signals['model_bp']).abs().median():.1f} bp")
    last_of_lehman = ledger[ledger["name"] == "LEH"].tail(2)
    trades = pd.concat([ledger.nsmallest(3, "pnl"), ledger.nlargest(2, "pnl"), last_of_lehman])
    print(
        in_millions(trades[["name", "side", "entry_date", "exit_date", "exit_reason", *MONEY[:3]]])
    )


def main() -> None:
    folder, *models = sys.argv[1:] or sys.exit(__doc__)
    for model in models or ("merton", "creditgrades", "fair-spread", "tsallis"):
        for tables in (financials, corporates):
            print(f"\n{model}: {tables.__doc__} Money is in USD millions; run 0 comes first.")
            show(backtest(model, sweep=SWEEP, **tables(Path(folder))))
            compare(model, tables(Path(folder)))


if __name__ == "__main__":
    main()
