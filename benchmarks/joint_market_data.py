"""The real-data tables of docs/joint-calibration.md: five models on the Tesla and Ford chains.

    python benchmarks/joint_market_data.py FOLDER [--model NAME]

FOLDER holds the vendor tables named below, which are not part of jaxcredit.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from measure import peak_megabytes, report, timed

import calibrate
from calibrate.recipes.jump_to_default import RECIPES

CHAINS = {
    "Tesla": ("options_tesla_2016-05-02.csv", "rates_usd_2003-2020.csv"),
    "Ford": ("options_ford_2026-08-21.csv", "rates_usd_bootstrapped_2020-2026.csv"),
}
FORD_CDS = "cds_ford_2024.csv"
TENORS = ["1Y", "3Y", "5Y", "10Y"]


def errors(gaps, weights):
    """In volatility points."""
    return {
        "rmse": 100 * np.sqrt(np.mean(gaps**2)),
        "weighted": 100 * np.sqrt(np.average(gaps**2, weights=weights**2)),
        "median": 100 * np.median(np.abs(gaps)),
    }


def flat_errors(market, weights):
    """Each measure at the one volatility that is best by it."""
    best = {
        "rmse": market.mean(),
        "weighted": np.average(market, weights=weights**2),
        "median": min(market, key=lambda vol: np.median(np.abs(market - vol))),
    }
    return {name: errors(market - vol, weights)[name] for name, vol in best.items()}


def study(options, rates, models):
    rows = {}
    for model in models:
        fit, seconds = timed(lambda model=model: calibrate.fit(model, options=options, rates=rates))
        day, quotes = fit.parameters.iloc[0], fit.quotes
        print(f"  {model}: {day['status']} in {seconds:.1f} s; {day['message']}")
        if day["status"] != "ok":
            continue
        names = [name for name in day.index if f"{name}_std_error" in day.index]
        print("   ", ", ".join(f"{n} {day[n]:.3g} ({day[f'{n}_std_error']:.2g})" for n in names))
        used = quotes[quotes["weight"] > 0]
        market, vols, weights = (used[name].to_numpy() for name in ("market", "model", "weight"))
        if not rows:
            statuses = quotes["status"].value_counts().to_dict()
            print(f"    {len(used)} of {len(quotes)} fitted; {statuses}")
        rows.setdefault("one volatility", flat_errors(market, weights))
        rows[model] = errors(vols - market, weights)
        rows[model]["of flat"] = day["option_rmse"] / day["flat_vol_rmse"]
        rows[model] |= {tenor: day[f"implied_spread_{tenor}_bp"] for tenor in TENORS}
    return pd.DataFrame(rows).T


def cds_alone(folder):
    """JDCEV on each of Ford's CDS curves, which are two years older than its chain."""
    fit = calibrate.fit("jdcev", cds=folder / FORD_CDS, rates=folder / CHAINS["Ford"][1])
    rmse = fit.parameters["rmse"]
    quoted = fit.quotes.groupby("tenor", sort=False)["market"].median().round()
    print(f"Ford's CDS: {fit}; rmse median {rmse.median():.1f} bp, most {rmse.max():.1f} bp")
    print(f"  median quotes {quoted.to_dict()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", action="append", choices=[recipe.name for recipe in RECIPES])
    given = parser.parse_args()
    for name, files in CHAINS.items():
        print(name)
        paths = (given.folder / file for file in files)
        table = study(*paths, given.model or [recipe.name for recipe in RECIPES])
        print(table.round(3).to_string(na_rep=""), flush=True)
        if name == "Tesla" and "jdcev" in table.index:
            ratio = table.loc["jdcev", "of flat"]
            report("JDCEV's error over the flat one", f"{ratio:.3f}", "0.55", ratio <= 0.55)
    cds_alone(given.folder)
    print(f"peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
