"""The figures of docs/feller.md that come from market data.

    python benchmarks/feller_study.py DATA [citigroup] [banks] [ratings] [options]

DATA is the folder of tidy tables. With no part named, all four run.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
from calibrate.api.display import remarks
from calibrate.studies.feller import (
    feller_against_ratings,
    feller_critical_dates,
    feller_extrapolation,
    feller_periods,
)

PAPER_TENORS, PAPER_END = ["1Y", "3Y", "5Y", "10Y"], "2009-03-10"
BREAKS = ["2008-09-15", "2009-03-11", "2013-01-01"]
MODES = {
    "free": {},
    "panel": {"shared": "growth_rate"},
    "panel with recovery": {"shared": "growth_rate", "free": "recovery"},
}
FORD_DIVIDEND = 0.6  # assumed, per share and year


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format=lambda number: f'{number:.4g}')}", flush=True)


def fit(data, **inputs):
    rates = [data / "rates_usd_2003-2020.csv", data / "rates_usd_bootstrapped_2020-2026.csv"]
    result = calibrate.fit("feller", rates=rates, **inputs)
    days = result.parameters
    for status, count, message in remarks(days).itertuples(index=False):
        print(f"  {status} on {count} of {len(days)}, such as: {message}")
    return result


def forecast_errors(result):
    left_out = feller_extrapolation(result).query("tenor == '10Y'")
    errors = left_out[["model", "in_sample", "flat"]].sub(left_out["market"], axis=0)
    return {
        **errors.abs().median(),
        "model bias": errors["model"].median(),
        "failed": (left_out["status"] != "ok").sum(),
    }


def paper_quotes(data):
    return pd.read_csv(data / "cds_banks_2008-2015.csv").query("tenor in @PAPER_TENORS")


def citigroup(data):
    cds, forecasts = paper_quotes(data).query("name == 'C'"), {}
    for mode, choices in MODES.items():
        for label, end in (("to " + PAPER_END, PAPER_END), ("all dates", None)):
            result = fit(data, cds=cds, end=end, **choices)
            show(f"Citigroup, {mode}, {label}", feller_periods(result, BREAKS))
            if mode != "panel with recovery":
                forecasts[mode, label] = forecast_errors(result)
        if mode == "free":
            quotes = result.quotes.query("date <= @PAPER_END")
            show(f"Median bp to {PAPER_END}", quotes.groupby("tenor")[["market", "model"]].median())
        if mode == "panel":
            dates = feller_critical_dates(result).set_index("date")
            chosen = ["2008-01-02", "2008-09-15", PAPER_END, "2011-12-30", "2015-12-31"]
            show("Critical dates", dates.loc[chosen].drop(columns=["status", "message"]))
            for rating in ("A", "BBB"):
                rated = feller_against_ratings(
                    result, data / "transitions_sp_1981-2016.csv", rating
                )
                rated["lower"] = rated["survival"] < rated["rating_survival"]
                summary = {"survival": "median", "rating_survival": "median", "lower": "mean"}
                show(f"Against {rating}", rated.groupby("tenor").agg(summary))
    show("Median absolute error of the 10Y, bp", pd.DataFrame(forecasts).T)


def banks(data):
    everything, rows = pd.read_csv(data / "cds_banks_2008-2015.csv"), {}
    for label, cds in (("4 tenors", paper_quotes(data)), ("10 tenors", everything)):
        for mode in ("free", "panel"):
            result = fit(data, cds=cds, **MODES[mode])
            row = {"median rmse": result.parameters["rmse"].median()}
            rows[label, mode] = row | forecast_errors(result)
    show("Ten banks, bp", pd.DataFrame(rows).T)
    print("median 5Y quote:", everything.query("tenor == '5Y'")["spread_bp"].median())


def ratings(data):
    names = pd.read_csv(data / "names_markit_2017-09-26.csv", keep_default_na=False)
    cds = pd.read_csv(data / "cds_markit_2017-09-26.csv", keep_default_na=False)
    result = fit(data, cds=cds)
    print(f"\n{result}, median rmse {result.parameters['rmse'].median():.1f} bp")
    rated = dict(zip(names["name"], names["rating"], strict=True))
    table = feller_against_ratings(result, data / "transitions_sp_1981-2016.csv", rated)
    table = table.query("status == 'ok' and tenor in ['1Y', '5Y', '10Y']")
    summary = table.groupby(["tenor", "rating"]).agg(
        names=("name", "size"),
        **{name: (name, "median") for name in ("survival", "rating_survival", "default_ratio")},
    )
    show("Markit names of 2017-09-26, medians by rating", summary)


def options(data):
    rows = {}
    chains = ("tesla_2016-05-02", 0.0), ("ford_2026-08-21", FORD_DIVIDEND)
    for file, dividend in chains:
        chain = pd.read_csv(data / f"options_{file}.csv")
        chain = chain[(chain["type"] == "call") == (chain["strike"] >= chain["spot"])]
        result = fit(data, options=chain.assign(dividend_yield=dividend / chain["spot"]))
        day, quotes = result.parameters.iloc[0], result.quotes.query("status == 'ok'")
        errors = 100 * (quotes["model"] - quotes["market"])
        level = np.average(quotes["market"], weights=quotes["weight"] ** 2)
        flat, later = 100 * (level - quotes["market"]), quotes["maturity"] - quotes["date"] > "182D"
        rows[file] = {
            **day.filter(["time_to_default", "growth_rate", "dividend_vol"]),
            "quotes": len(quotes),
            "rmse": 100 * day["option_rmse"],
            "median error": errors.abs().median(),
            "rmse past 6M": (errors[later] ** 2).mean() ** 0.5,
            "flat rmse": (flat**2).mean() ** 0.5,
            "flat median error": flat.abs().median(),
            "flat rmse past 6M": (flat[later] ** 2).mean() ** 0.5,
        }
    show("Options out of the money, errors in volatility points", pd.DataFrame(rows))


def main():
    parts = {part.__name__: part for part in (citigroup, banks, ratings, options)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    for name in set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {name}")
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
