"""smooth-hazard on the large bonds of 2024-05-03, in sample and with each bond left out in turn.

The folder holds vendors' tables, which are not part of jaxcredit.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxcredit as jc

DATE, LEAST_AMOUNT = "2024-05-03", 500


def left_out_prices(model, bonds, terms, rates):
    """Each bond's price on a curve of its own, which is fitted to its issuer's other bonds."""
    others = pd.concat(
        bonds[bonds["name"] == name].drop(row).assign(name=f"{row:03}")
        for row, name in bonds["name"].items()
    )
    fit = calibrate.fit(model, bonds=others.reset_index(drop=True), rates=rates)
    assert fit.parameters["name"].is_monotonic_increasing
    return jax.jit(jax.vmap(jc.Bond.clean_price))(terms, fit.model, fit.discount)


def left_out_spreads(quotes):
    """Each bond's Z-spread by two plain rules, from those of its issuer's other bonds."""
    days, found = (quotes["maturity"] - quotes["date"]).dt.days, []
    for row, name in quotes["name"].items():
        spreads = quotes["z_spread_bp"][quotes["name"] == name].drop(row)
        by_maturity = spreads.groupby(days).mean()
        found.append((np.interp(days[row], by_maturity.index, by_maturity), spreads.median()))
    return np.transpose(found) / 1e4


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    bonds = pd.read_csv(data / f"bonds_us_{DATE}.csv")
    bonds = bonds[bonds["amount_out"] >= LEAST_AMOUNT].reset_index(drop=True)
    rates = data / "rates_usd_bootstrapped_2020-2026.csv"
    terms = jc.Bond.fixed(DATE, bonds["maturity"].tolist(), coupon=bonds["coupon"].to_numpy())

    fits = {m: calibrate.fit(m, bonds=bonds, rates=rates) for m in ("smooth-hazard", "hazard")}
    prices = {}
    for model, fit in fits.items():
        quotes = fit.quotes.query("status == 'ok'")
        error = (quotes["model"] - quotes["market"]).abs().median()
        hazards = fit.select("VZ")[0].hazards
        print(f"{model}: uses {len(quotes)} of {len(bonds)} bonds, median error {error:.2f}")
        print(f"  Verizon's hazards run from {hazards.min():.1%} to {hazards.max():.1%}")
        prices[model] = left_out_prices(model, bonds, terms, rates)
    smooth, at_spread = fits["smooth-hazard"], jax.jit(jc.Bond.clean_price_at_spread)
    rules = "Z-spread between the neighbours", "median Z-spread"
    for rule, spreads in zip(rules, left_out_spreads(smooth.quotes), strict=True):
        prices[rule] = at_spread(terms, spreads, smooth.select("VZ")[1])

    errors = pd.DataFrame(prices).sub(bonds["price"], axis=0).abs()
    print("Errors per 100 of bonds that are left out")
    scores = {"median": errors.median(), "mean": errors.mean(), "rmse": (errors**2).mean() ** 0.5}
    print(pd.DataFrame(scores | {"bonds": errors.count()}).round(3))


if __name__ == "__main__":
    main()
