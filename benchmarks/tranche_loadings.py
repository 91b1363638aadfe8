"""The multi-name JDCEV fitted to 5Y CDX IG tranches, beside the copula: docs/many-names.md.

Usage: python benchmarks/tranche_loadings.py FOLDER [DATE ...]
FOLDER is as for tranche_market_data.py, and a date is written as 2025-11-19.

Each day is `jaxcredit portfolio --model jdcev --fit-loadings`, started from the day before. Errors
are in upfront, in bp of a tranche's notional. Out of sample, each model keeps the parameters of
the day before, and is given today's names, index and rates.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from tranche_market_data import read_market, tranche_quotes

import calibrate


def copula_errors(quotes: pd.DataFrame, **inputs: object) -> np.ndarray:
    """Of the quoted tranches, valued as trades."""
    terms = quotes[["maturity", "attachment", "detachment", "coupon_bp"]]
    trades = terms.assign(id=range(len(terms)), type="tranche", notional=1.0, side="buy")
    values = calibrate.price_portfolio(trades, **inputs).values
    return 1e4 * (values["upfront"].to_numpy() - quotes["upfront"].to_numpy())


def main() -> None:
    given, *dates = sys.argv[1:] or sys.exit(__doc__)
    levels, market = read_market(Path(given))
    quotes, days, before = tranche_quotes(levels[levels["tenor"] == "5Y"]), [], None
    for date in dates or quotes["date"].unique():
        today = market | {"date": date}
        jdcev = today | {"model": "jdcev", "tranche_quotes": quotes}
        if before is not None:
            jdcev |= before.loadings.iloc[0][["loading", "levy_decay"]].to_dict()
        result = calibrate.price_portfolio(**jdcev, fit_loadings=True)
        fitted = result.loadings
        if (fitted["status"] != "ok").any():
            print(date, *fitted["message"].unique())
            continue
        errors = {"jdcev": fitted["error_bp"], "one correlation": fitted["copula_error_bp"]}
        errors["base correlation"] = 1e4 * result.base_correlations.eval("model_upfront - upfront")
        if before is not None:
            correlation = before.loadings["copula_correlation"][0]
            skew = before.base_correlations[["maturity", "detachment", "correlation"]].dropna()
            errors |= {
                "jdcev, next day": calibrate.price_portfolio(**jdcev).loadings["error_bp"],
                "one correlation, next day": copula_errors(
                    fitted, **today, correlation=correlation
                ),
                "base correlation, next day": copula_errors(
                    fitted, **today, base_correlations=skew
                ),
            }
        days.append(pd.DataFrame(errors).assign(detachment=fitted["detachment"]))
        parameters = fitted.iloc[0][["loading", "levy_decay", "copula_correlation"]]
        worst = result.constituents["jdcev_error_bp"].describe()[["count", "50%", "max"]]
        print(date, parameters.to_dict(), "errors in the names' curves:", worst.round(1).to_dict())
        print(days[-1].set_index("detachment").T.round().to_string(), flush=True)
        before = result

    squares = pd.concat(days).set_index("detachment") ** 2
    table = squares.groupby("detachment").mean().T.assign(all=squares.mean()) ** 0.5
    print(f"\nRoot mean square over {len(days)} days", table.round().to_string(), sep="\n")


if __name__ == "__main__":
    main()
