"""Small runs of each kind, whose tables' columns are promised.

The markets are those of the regression values, so that the two share what is compiled.
"""

from functools import partial

import pandas as pd

import calibrate
from tests.regression import markets as m
from tests.regression.jobs import creditgrades_book, fit_of, tables_of

LAST, RATE = "2026-06-15", m.RATE  # LAST is the last date of the stored fits
SWAPS = pd.DataFrame({"id": ["C1"], "name": "ACME", "maturity": "5Y", "notional": 1e7}).assign(
    side="buy", coupon_bp=100.0
)


def fit_tables(model):
    """With a table of firms for every model, since some carry its columns."""
    return tables_of(calibrate.fit(model, rate=RATE, **{"firms": m.firms()} | m.INPUTS[model]))


def hazard():
    values = fit_of("hazard").price(SWAPS)
    return tables_of(fit_of("hazard"), values=values, totals=calibrate.totals(values))


def book():
    tables = creditgrades_book()
    kept = {name: tables[name] for name in ("values", "hedges", "hedge_trades", "explain")}
    return kept | {"scenario_values": tables["scenarios"]}


def arbitrage():
    cds, firms, _ = calibrate.synthetic_history(2, 40, mispricing=0.5)
    result = calibrate.backtest(cds=cds, firms=firms, rate=RATE)
    tables = {
        name: getattr(result, name) for name in ("ledger", "daily", "summary", "names", "signals")
    }
    return tables | {"screen": calibrate.screen(cds=cds, firms=firms, rate=RATE)}


def portfolio():
    cds = m.stack(m.cds(), m.cds("OTHER"))
    tranche = SWAPS.drop(columns="name").assign(type="tranche", attachment=0.0, detachment=0.3)
    return calibrate.price_portfolio(tranche, cds=cds, rate=RATE, correlation=0.3).tables


def bonds():
    return {"quotes": calibrate.fit("hazard", cds=m.cds(), bonds=m.bonds(), rate=RATE).quotes}


def baskets():
    names = pd.DataFrame({"name": ["A"], "share_price": 30, "spot_vol": 0.3, "elasticity": -1})
    trades = pd.DataFrame({"id": [1], "name": "A", "weight": 1, "type": "put", "strike": 30})
    result = calibrate.price_baskets(
        trades.assign(expiry="2027-06-18"),
        names=names.assign(loading=0.5),
        date=LAST,
        rate=RATE,
        paths=1000,
    )
    return {"values": result.values, "greeks": result.greeks}


# One of each family of recipes, whose members share their columns but for the parameters' own.
MODELS = (
    "merton",
    "creditgrades",
    "black-cox",
    "kmv",
    "capital-structure",
    "tsallis",
    "feller",
    "jdcev",
)
JOBS = {job.__name__: job for job in (hazard, bonds, book, arbitrage, portfolio, baskets)}
JOBS |= {model: partial(fit_tables, model) for model in MODELS}
QUICK = ("hazard", "book", "arbitrage", "merton", "creditgrades")


def columns(label):
    """In the form of `surface.calls`: in any order, and more may come."""
    return {
        f"{label}: {name}": [f"*{column}=" for column in table.columns]
        for name, table in JOBS[label]().items()
    }
