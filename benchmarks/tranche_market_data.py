"""Base correlations of CDX IG on nine days of 2025: the figures of docs/index-products.md.

Usage: python benchmarks/tranche_market_data.py FOLDER [TENOR ...]
FOLDER holds the three time series of github.com/MeiChenc/CDX-Tranche-Pricing, which are not
distributed, as cdx_tranches_cdx.csv, cdx_tranches_constituents.csv and cdx_tranches_ois.csv.

Each name recovers 40%, and its hazards are scaled to the index's mid quotes. The 0-3% and 3-7%
tranches are quoted by upfront at 100 bp, and the others by par spread. The files say 2024, but
their dates are weekdays and fit their rates only in 2025.

No correlation moves the 15-100% tranche, so its miss shows whether the tranches add up to the
index. The files' 0-100% tranche is 3 to 5 bp wider than the index on six days, and the miss on
those days is about five times that gap, as the index's annuity implies. On 2025-11-24 the 7-10%
spread is under half that of the days around it. On 2025-11-25 the 7-10% and 10-15% quotes are
blank, and on 2025-12-02 a fifth of the names are missing.
"""

import sys
from pathlib import Path

import pandas as pd

import calibrate

COUPON_BP = 100
TRANCHES = {
    "Equity_0_3_Upfront": (0.0, 0.03),
    "Mezz_3_7_Upfront": (0.03, 0.07),
    "Mezz_7_10_Spread": (0.07, 0.10),
    "Senior_10_15_Spread": (0.10, 0.15),
    "SuperSenior_15_100_Spread": (0.15, 1.0),
}


def read(folder: Path, name: str) -> pd.DataFrame:
    """One of the files. Its dates fall on weekends, and fit its rates, unless they are of 2025."""
    table = pd.read_csv(folder / f"cdx_tranches_{name}.csv", thousands=",")
    table["Date"] = table["Date"].str.replace("2024", "2025")
    return table.rename(columns={"Date": "date", "Tenor": "tenor", "Company": "name"})


def tranche_quotes(levels: pd.DataFrame) -> pd.DataFrame:
    """A row for each quote, as far up as a day's tranches follow on from each other."""
    rows = []
    for level in levels.to_dict("records"):
        for column, (attachment, detachment) in TRANCHES.items():
            if pd.isna(level[column]):
                break
            quote = {"upfront": level[column] / 100, "coupon_bp": COUPON_BP}
            if column.endswith("Spread"):
                quote = {"spread_bp": level[column]}
            points = {"attachment": attachment, "detachment": detachment}
            rows.append({"date": level["date"], "tenor": level["tenor"]} | points | quote)
    return pd.DataFrame(rows)


def read_market(folder: Path) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The levels of the tranches, and the other tables as `price_portfolio` takes them."""
    levels, names, swaps = (read(folder, name) for name in ("cdx", "constituents", "ois"))
    # The column Recovery holds coupons, so the names take the usual 40%.
    cds = names.drop(columns="Recovery").melt(["date", "name"], None, "tenor", "spread_bp")
    cds["tenor"] = cds["tenor"].str.removeprefix("Spread_")
    rates = swaps[["date", "tenor"]].assign(swap_rate=swaps["OIS_Rate"] / 100, convention="ois")
    index = levels[["date", "tenor"]].assign(spread_bp=levels["Index_Mid"], coupon_bp=COUPON_BP)
    return levels, {"cds": cds, "rates": rates, "index_quotes": index}


def main() -> None:
    given, *tenors = sys.argv[1:] or sys.exit(__doc__)
    levels, market = read_market(Path(given))
    for tenor in tenors or ["5Y"]:
        quotes, days = tranche_quotes(levels[levels["tenor"] == tenor]), {}
        for date in quotes["date"].unique():
            result = calibrate.price_portfolio(**market, tranche_quotes=quotes, date=date)
            skew = result.base_correlations.set_index("detachment")
            basis = result.index_basis.set_index("maturity").loc[skew["maturity"].iloc[0]]
            days[date] = {
                "names": len(result.constituents),
                "basis_bp": basis["basis_bp"],
                **skew["correlation"].drop(1.0, errors="ignore"),
                "senior_miss_bp": 1e4 * (skew["model_upfront"] - skew["upfront"]).get(1.0, pd.NA),
            }
            for message in skew["message"][skew["status"] != "ok"].unique():
                print(date, message)
        print(f"\n{tenor}", pd.DataFrame(days).T.convert_dtypes().round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
