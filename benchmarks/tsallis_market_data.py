"""The real-data tables of docs/tsallis.md: Tsallis beside Merton and CreditGrades.

    python benchmarks/tsallis_market_data.py FOLDER

FOLDER holds the vendor tables named below, which are not part of jaxcredit.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
from calibrate.studies.tsallis import tsallis_outliers, tsallis_summary
from calibrate.studies.tsallis_stability import tsallis_stability

TENORS = ["1Y", "3Y", "5Y", "7Y", "10Y"]
HORIZON = {"horizon": 5.0}
FITTED = {"tsallis": ["q", "alpha"], "creditgrades": ["mean_barrier_fraction"]}


def fit(model, fix=(), **inputs):
    return calibrate.fit(model, fix=HORIZON | dict(fix), **inputs)


def unfitted(inputs):
    """Merton has nothing to fit. Its own spread is the Tsallis model's at q = alpha = 1."""
    return {"merton": fit("tsallis", {"q": 1.0, "alpha": 1.0}, **inputs).quotes}


def by_name(result, model):
    ok = result.parameters.query("status == 'ok'")
    return ok.groupby("name")[FITTED[model]].first()


def priced_with(model, parameters, inputs):
    """Each name's quotes under its row of `parameters`."""
    parts = []
    for name, row in parameters.iterrows():
        own = {kind: inputs[kind][inputs[kind]["name"] == name] for kind in ("firms", "cds")}
        if len(own["cds"]):
            parts.append(fit(model, row.to_dict(), **inputs | own).quotes)
    return pd.concat(parts)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")


def show_errors(title, quotes_by_model):
    """On the quotes that every model priced."""
    errors = pd.DataFrame(
        {
            model: quotes.set_index(["date", "name", "tenor"]).eval("model - market")
            for model, quotes in quotes_by_model.items()
        }
    )
    shared = errors.dropna()
    figures = {
        "failed": errors.isna().sum(),
        "median |error|": shared.abs().median(),
        "rmse": (shared**2).mean() ** 0.5,
        "mean error": shared.mean(),
    }
    market = next(iter(quotes_by_model.values()))["market"].median()
    show(f"{title}: {len(shared)} quotes, median {market:.0f} bp", pd.DataFrame(figures))


def show_parameters(result):
    firms = result.parameters.query("status == 'ok'").groupby("name").first()
    bounded = {
        name: firms["message"].str.contains(f"{name} is on").sum() for name in ("q", "alpha")
    }
    print(f"\n{len(firms)} firms; on a bound: { ({k: int(v) for k, v in bounded.items()}) }")
    print(f"median correlation of q and alpha: {firms['q_alpha_correlation'].median():.3f}")
    print(f"rows extrapolated: {result.parameters['message'].str.contains('extrapolated').sum()}")
    show("Parameters", firms[["q", "alpha"]].describe())
    show("Outliers", tsallis_outliers(result).query("outlier"))


def financials(folder, rates):
    firms, cds = (
        pd.read_csv(folder / f"{kind}_us_financials_2003-2015.csv", parse_dates=["date"])
        for kind in ("firms", "cds")
    )
    ends = cds["date"].groupby(cds["date"].dt.to_period("Q")).max().to_numpy()
    rates = rates[rates["date"] <= "2016"]

    def on(dates):
        chosen = {"firms": firms, "cds": cds}
        return {kind: t[t["date"].isin(dates)] for kind, t in chosen.items()} | {"rates": rates}

    fits = {model: fit(model, **on(ends)) for model in FITTED}
    print(f"US financials on {len(ends)} quarter-ends")
    show_errors("In sample", {m: f.quotes for m, f in fits.items()} | unfitted(on(ends)))
    known, unknown = (on(dates) for dates in np.split(ends, 2))
    tested = {}
    for model in FITTED:
        tested[model] = priced_with(model, by_name(fit(model, **known), model), unknown)
    show_errors("Fitted to June 2009, tested on the rest", tested | unfitted(unknown))
    show_parameters(fits["tsallis"])

    periods = tsallis_stability(periods=2, fix=HORIZON, **on(ends))
    columns = ["q", "alpha", "rmse", "forecast_rmse"]
    show("Stability: medians", periods.groupby("start")[columns].median())
    p_values = periods.groupby("name")["p_value"].first()
    print(f"rejected at 1%: {(p_values < 0.01).sum()} of {p_values.count()} firms tested")


def corporates(folder, rates):
    firms = pd.read_csv(folder / "firms_sp500_2017-09-26.csv")
    cds = pd.read_csv(folder / "cds_markit_2017-09-26.csv")
    cds = cds[cds["name"].isin(firms["name"])]
    inputs = {"firms": firms, "cds": cds[cds["tenor"].isin(TENORS)], "rates": rates}

    fits = {model: fit(model, **inputs) for model in FITTED}
    print(f"\n\n{len(firms)} US corporates on 2017-09-26")
    show_errors("In sample", {m: f.quotes for m, f in fits.items()} | unfitted(inputs))

    rest = inputs | {"cds": cds[cds["tenor"].isin(["2Y", "4Y"])]}
    tested = {model: priced_with(model, by_name(f, model), rest) for model, f in fits.items()}
    show_errors("Tested on 2 and 4 years", tested | unfitted(rest))

    sectors = firms.set_index("name")["sector"]
    for model, result in fits.items():
        own = by_name(result, model)
        peers = {
            name: own[(sectors[own.index] == sector) & (own.index != name)].median()
            for name, sector in sectors.items()
        }
        tested[model] = priced_with(model, pd.DataFrame(peers).T.dropna(), inputs)
    show_errors("With the median parameters of the sector's other firms", tested | unfitted(inputs))

    show_parameters(fits["tsallis"])
    parameters = fits["tsallis"].parameters.merge(firms[["name", "total_assets"]])
    for by in ("sector", "size"):
        summary = tsallis_summary(parameters, by).set_index(by)
        show(f"By {by}", summary.loc[:, ~np.array([c.endswith(("min", "max")) for c in summary])])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rates = pd.read_csv(folder / "rates_usd_2003-2020.csv")
    financials(folder, rates)
    corporates(folder, rates[rates["date"].between("2017-09-01", "2017-09-30")])


if __name__ == "__main__":
    main()
