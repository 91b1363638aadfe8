"""Value at risk, its backtest and the best hedge of two books of ten banks, 2008 to 2012.

    python benchmarks/var_market_data.py DATA

DATA is a folder with cds_banks_2008-2015.csv and rates_usd_2003-2020.csv. One book sells ten
million of 5Y protection on each bank. The other also buys 10Y protection of equal CS01.
"""

import sys
from pathlib import Path

import pandas as pd

import calibrate

YEARS = range(2008, 2013)
BID_ASK = 0.05  # of the spread, which is assumed, as the data has mid quotes only


def books(fit):
    short = pd.DataFrame({"name": fit.parameters["name"], "notional": 1e7, "coupon_bp": 100})
    short = short.assign(id=short["name"] + " 5Y", maturity="5Y", side="sell")
    long = short.assign(id=short["name"] + " 10Y", maturity="10Y", side="buy")
    long["notional"] *= -fit.price(short)["cs01"] / fit.price(long)["cs01"]
    return {"outright": short, "curve": pd.concat([short, long], ignore_index=True)}


def candidates(fit):
    """The tenors on either side of five years, so that neither book can simply be closed."""
    quotes = fit.quotes.query("tenor in ['3Y', '7Y']")
    rows = {"id": quotes["name"] + " " + quotes["tenor"], "name": quotes["name"], "coupon_bp": 100}
    rows |= {"maturity": quotes["tenor"], "bid_ask_bp": BID_ASK * quotes["market"]}
    return pd.DataFrame(rows)


def main(data):
    history = pd.read_csv(Path(data, "cds_banks_2008-2015.csv"))
    rates, risks, hedges = Path(data, "rates_usd_2003-2020.csv"), {}, {}
    for year in YEARS:
        dates = history["date"][history["date"].str.startswith(str(year))]
        fit = calibrate.fit("hazard", cds=history[history["date"] == dates.max()], rates=rates)
        for name, book in books(fit).items():
            result = fit.var(book, history, backtest_days=dates.nunique())
            floored = (result.pnl["floored_trades"] > 0).sum()
            risks[name, year] = result.summary.assign(floored_days=floored).iloc[0]
            for objective in ("risk", "es"):
                found = fit.best_hedge(
                    book, candidates(fit), objective=objective, history=history, horizon=10
                ).summary.set_index("hedge")
                hedges[name, year, objective] = found.loc["best"]
            hedges |= {(name, year, plain): found.loc[plain] for plain in ("none", "cs01")}

    columns = ["var", "es", "days", "floored_days", "failed_trades", "backtest_days", "exceptions"]
    print("One day, 99%")
    print(pd.DataFrame(risks).T[columns].astype(float).round().sort_index().to_string())
    columns = ["cost", "es_fitted", "es_unseen"]
    print("Ten days, 97.5%, judged on the last quarter of the dates")
    print(pd.DataFrame(hedges).T[columns].astype(float).round().unstack().to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
