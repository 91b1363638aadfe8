"""Small runs of each kind, whose tables' columns are promised."""

from functools import cache, partial

import pandas as pd

import calibrate

FIRST, LAST, RATE = "2026-06-12", "2026-06-15", 0.03
CDS = pd.DataFrame(
    {"date": date, "name": "ACME", "tenor": tenor, "spread_bp": spread + move}
    for date, move in ((FIRST, 0), (LAST, 5))
    for tenor, spread in (("1Y", 90), ("3Y", 150), ("5Y", 200), ("10Y", 230))
)
FIRMS = pd.DataFrame({"date": [FIRST, LAST], "name": "ACME", "price": [30.0, 29.0]}).assign(
    shares=100.0, debt=4000.0, equity_vol=0.45
)
OPTIONS = pd.DataFrame(
    {"date": LAST, "name": "ACME", "expiry": expiry, "strike": strike, "type": "put"}
    | {"spot": 29.0, "implied_vol": vol, "exercise": "european"}
    for expiry in ("2026-12-18", "2027-06-18")
    for strike, vol in ((20, 0.56), (25, 0.49), (29, 0.45), (35, 0.42))
)
BONDS = pd.DataFrame(
    {"date": LAST, "name": "ACME", "coupon": 0.05, "maturity": ["2029-06-15"], "price": 101.0}
)
SWAPS = pd.DataFrame({"id": ["C1"], "name": "ACME", "maturity": "5Y", "notional": 1e7}).assign(
    side="buy", coupon_bp=100.0
)
BOOK = pd.concat(
    [
        SWAPS,
        SWAPS.assign(id="B1", type="bond", coupon=0.05, coupon_bp=None),
        pd.DataFrame({"id": ["S1"], "name": "ACME", "type": "share", "side": "buy", "quantity": 9}),
    ]
)


@cache
def fit(model):
    tables = {"cds": CDS, "firms": FIRMS, "options": OPTIONS}
    if model == "kmv":
        tables = {"firms": calibrate.synthetic_history(1, 40).firms, "window": 30}
    return calibrate.fit(model, **tables, rate=RATE)


def fit_tables(model):
    fitted = fit(model)
    return {"parameters": fitted.parameters, "quotes": fitted.quotes}


def hazard():
    fitted = calibrate.fit("hazard", cds=CDS, rate=RATE)
    values = fitted.price(SWAPS)
    tables = {"parameters": fitted.parameters, "quotes": fitted.quotes}
    return tables | {"values": values, "totals": calibrate.totals(values)}


def book():
    fitted = fit("merton")
    hedges, hedge_trades = fitted.hedge(SWAPS)
    return {
        "values": fitted.price(BOOK),
        "hedges": hedges,
        "hedge_trades": hedge_trades,
        "scenario_values": fitted.scenarios(
            SWAPS, pd.DataFrame({"scenario": ["a"], "share_move": -0.1})
        ),
        "explain": fitted.explain(SWAPS),
    }


def arbitrage():
    cds, firms, _ = calibrate.synthetic_history(2, 40, mispricing=0.5)
    result = calibrate.backtest(cds=cds, firms=firms, rate=RATE)
    tables = {
        name: getattr(result, name) for name in ("ledger", "daily", "summary", "names", "signals")
    }
    return tables | {"screen": calibrate.screen(cds=cds, firms=firms, rate=RATE)}


def portfolio():
    cds = pd.concat([CDS, CDS.assign(name="OTHER")])
    tranche = SWAPS.drop(columns="name").assign(type="tranche", attachment=0.0, detachment=0.3)
    return calibrate.price_portfolio(tranche, cds=cds, rate=RATE, correlation=0.3).tables


def bonds():
    return {"quotes": calibrate.fit("hazard", cds=CDS, bonds=BONDS, rate=RATE).quotes}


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
