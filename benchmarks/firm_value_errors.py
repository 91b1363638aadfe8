"""How far each firm-value model lies from the CDS of 152 US firms on 2017-09-26.

Takes the folder of the vendor tables, which the repository does not hold, and then optionally the
models to run. Prints the table of docs/models.md.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate

HORIZON = 10.0  # years; Geske's firm cannot default after it
TENORS = ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
RUNS = [
    ("merton", {}),
    ("black-cox", {"barrier_fraction": 0.6}),
    ("briys-de-varenne", {"barrier_fraction": 0.6}),
    ("longstaff-schwartz", {}),
    ("leland", {}),
    ("leland-toft", {}),
    ("geske", {}),
    ("zhou", {}),
    ("duffie-lando", {}),
    ("creditgrades", {"mean_barrier_fraction": 0.5}),
    ("black-cox", None),
    ("briys-de-varenne", None),
    ("creditgrades", None),
]


def main(folder, *models):
    firms = pd.read_csv(Path(folder, "firms_sp500_2017-09-26.csv")).assign(horizon=HORIZON)
    cds = pd.read_csv(Path(folder, "cds_markit_2017-09-26.csv"), keep_default_na=False)
    cds = cds[cds["name"].isin(firms["name"]) & cds["tenor"].isin(TENORS)]
    rates = Path(folder, "rates_usd_2003-2020.csv")
    print(f"median 5Y quote {cds['spread_bp'][cds['tenor'] == '5Y'].median():.0f} bp")
    print("| Model | Firms solved | Median 5Y, bp | Median rmse, bp | Rank correlation, 5Y |")
    print("|---|---|---|---|---|")
    for model, fix in RUNS:
        if models and model not in models:
            continue
        fit = calibrate.fit(model, firms=firms, cds=cds, rates=rates, fix=fix)
        five = fit.quotes.query("status == 'ok' and tenor == '5Y'")
        correlation = np.corrcoef(five["model"].rank(), five["market"].rank())[0, 1]
        cells = [
            f"`{model}`" + (", barrier fitted" if fix is None else ""),
            (fit.parameters["status"] == "ok").sum(),
            f"{five['model'].median():.2f}",
            f"{fit.parameters['rmse'].median():.0f}",
            f"{correlation:.2f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
