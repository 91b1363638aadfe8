"""Pooled fits and proxies on Markit's quotes of 2017-09-26: the figures of docs/fair-spread.md.

Usage: python benchmarks/pooled_market_data.py FOLDER
FOLDER holds the vendors' tables in long form, which are not distributed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate

QUOTED = ("date", "name", "tenor", "spread_bp", "recovery")
SPLITS = 5  # each hides another fifth of the names


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv", keep_default_na=False, na_values={"recovery": [""]})


def show_score(label, market_bp, model_bp):
    gaps = np.log(market_bp / model_bp)
    r_squared = 1 - (gaps**2).mean() / np.log(market_bp).var(ddof=0)
    error = (market_bp - model_bp).abs().median()
    print(f"  {label:<24}{len(gaps):>7,} quotes, median error {error:.1f} bp, R2 {r_squared:.3f}")


def usual_regression(known, wanted):
    """Least squares of each tenor's log spread on a dummy for each label of the names."""
    dummies = pd.get_dummies(pd.concat([known, wanted]).drop(columns=list(QUOTED)))
    x, predicted = dummies.to_numpy(float), np.zeros(len(wanted))
    for tenor in wanted["tenor"].unique():
        teaches, is_asked = (
            (known["tenor"] == tenor).to_numpy(),
            (wanted["tenor"] == tenor).to_numpy(),
        )
        logs = np.log(known["spread_bp"][teaches])
        coefficients = np.linalg.lstsq(x[: len(known)][teaches], logs, rcond=None)[0]
        predicted[is_asked] = x[len(known) :][is_asked] @ coefficients
    return np.exp(predicted)


def score_fair_spread(cds, names, firms, rates):
    for label, own in (("with", firms.merge(names[["name", "rating"]])), ("without", firms)):
        quoted = cds[cds["name"].isin(own["name"])]
        result = calibrate.fit_pooled("fair-spread", cds=quoted, firms=own, rates=rates, folds=152)
        print(f"Each firm left out, {label} ratings. {result}")
        print("Of the plain logarithm:")
        for column in ("out_of_sample_bp", "regression_bp", "rating_sector_bp", "median_bp"):
            show_score(column, result.spreads["market_bp"], result.spreads[column])


def score_proxies(cds, names, rates):
    fifth = pd.Series(np.random.default_rng(0).permutation(len(names)) % SPLITS, names["name"])
    quotes, parts = cds.merge(names).query("spread_bp > 0"), []
    for number in range(SPLITS):
        known, hidden = (quotes[(quotes["name"].map(fifth) == number) == x] for x in (False, True))
        proxies = calibrate.proxy_curves(cds=known[cds.columns], names=names, rates=rates)
        proxies = proxies[proxies["status"] == "ok"]
        statuses = calibrate.fit("hazard", cds=proxies, rates=rates).parameters["status"]
        flattened = proxies["name"][proxies["message"].str.contains("shape")].nunique()
        print(
            f"Fifth {number}: bootstraps {statuses.value_counts().to_dict()}, {flattened} flattened"
        )
        hidden = hidden.assign(usual_bp=usual_regression(known, hidden))
        parts.append(hidden.merge(proxies, on=["name", "tenor"], suffixes=("", "_proxy")))
        five = parts[-1].query("tenor == '5Y'")
        show_score("proxies, 5Y", five["spread_bp"], five["spread_bp_proxy"])
        show_score("usual regression, 5Y", five["spread_bp"], five["usual_bp"])
    rows = pd.concat(parts)
    print("All fifths")
    for label, part in (("5Y", rows.query("tenor == '5Y'")), ("all", rows)):
        show_score(f"proxies, {label}", part["spread_bp"], part["spread_bp_proxy"])
        show_score(f"usual regression, {label}", part["spread_bp"], part["usual_bp"])
    print(
        f"  {rows['spread_bp'].between(rows['low_bp'], rows['high_bp']).mean():.1%} in their bands"
    )


def main() -> None:
    (given,) = sys.argv[1:] or sys.exit(__doc__)
    kinds = "cds_markit", "names_markit", "firms_sp500"
    cds, names, firms = (read(Path(given), f"{kind}_2017-09-26") for kind in kinds)
    rates = read(Path(given), "rates_usd_2003-2020").query("date == '2017-09-26'")
    score_fair_spread(cds, names, firms, rates)
    for columns in (["rating", "sector", "region"], ["rating", "sector", "region", "country"]):
        print(f"\nProxies from {', '.join(columns)}")
        score_proxies(cds, names[["name", *columns]], rates)


if __name__ == "__main__":
    main()
