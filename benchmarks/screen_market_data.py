"""The screen of 152 US firms on 2017-09-26, with every default: the figures of docs/screen.md.

Usage: python benchmarks/screen_market_data.py FOLDER [MODEL ...]
FOLDER holds the vendors' tables in long form, which are not distributed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate


def main() -> None:
    given, *models = sys.argv[1:] or sys.exit(__doc__)
    folder = Path(given)
    firms = pd.read_csv(folder / "firms_sp500_2017-09-26.csv", keep_default_na=False)
    rows = calibrate.screen(
        models or ["fair-spread", "creditgrades", "tsallis", "merton"],
        cds=folder / "cds_markit_2017-09-26.csv",
        firms=firms,
        rates=folder / "rates_usd_2003-2020.csv",
        name=firms["name"],
    )
    for model, part in rows.groupby("model", sort=False):
        ok = part[part["status"] == "ok"]
        ratio = np.exp(np.abs(np.log((ok["market_bp"] + 1) / (ok["model_bp"] + 1))).median())
        correlation = ok["market_bp"].rank().corr(ok["model_bp"].rank())
        print(f"\n{model}: {part['status'].value_counts().to_dict()}")
        print(
            f"  median market {ok['market_bp'].median():.0f}, model {ok['model_bp'].median():.1f}"
        )
        print(f"  median ratio either way {ratio:.2f}, rank correlation {correlation:.2f}")
        print(f"  {ok['poor_fit'].sum()} poor fits; {ok['trade'].value_counts().to_dict()}")
        print(f"  {ok['calibration'].value_counts().to_dict()}")
        print(f"  {ok['beyond_hump'].sum()} beyond the hump")
        ends = pd.concat([ok.dropna(subset="rank").head(3), ok.dropna(subset="rank").tail(3)])
        print(ends[["name", "sector", "z_score", "trade", "poor_fit"]].to_string(index=False))
    print("", *rows.attrs["notes"], sep="\n")
    scores = rows.pivot_table(index="name", columns="model", values="z_score")
    print("\nRank correlation of the z-scores:", scores.rank().corr().round(2), sep="\n")


if __name__ == "__main__":
    main()
