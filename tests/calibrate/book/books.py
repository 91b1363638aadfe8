"""One firm's market on two dates, and a book of everything on it."""

from functools import cache

import pandas as pd

import calibrate
from tests.calibrate.samples import TODAY, curve, firm, stack

LATER = "2026-06-25"  # ten days on, across a CDS coupon date and a bond's
RATE = 0.03
TRADES = {
    "cds": {"maturity": "2031-06-20", "notional": 1e7, "coupon_bp": 100.0, "side": "sell"},
    "bond": {"maturity": "2030-06-18", "notional": 5e6, "coupon": 0.06},
    "share": {"quantity": 20_000.0},
    "put": {"maturity": "2027-03-19", "quantity": 1e5, "strike": 22.0, "exercise": "european"},
}
CONVERTIBLE = {"id": "convertible", "type": "convertible", "name": "ACME", "side": "buy"}
CONVERTIBLE |= {"maturity": "2030-06-18", "notional": 2e6, "coupon": 0.02, "conversion_price": 36.0}
CONVERTIBLE |= {"call_start": "2028-06-18", "call_price": 100.0, "call_trigger": 1.3}


def trades(*kinds, **changes):
    usual = {"name": "ACME", "side": "buy"}
    rows = [{"id": kind, "type": kind} | usual | TRADES[kind] | changes for kind in kinds or TRADES]
    return pd.DataFrame(rows)


def levered(price, equity_vol=0.4):
    """The firm's columns at another share price, with CreditGrades' asset volatility unchanged."""
    return {"price": price, "equity_vol": equity_vol * 30 / (30 + 20) * (price + 20) / price}


def fit_of(model, **later):
    """The same quotes on both dates, but for the firm's columns in `later`."""
    firms = stack(firm(horizon=5.0), firm(date=LATER, horizon=5.0, **later))
    return calibrate.fit(model, firms=firms, rate=RATE)


@cache
def quiet(model):
    return fit_of(model)


def curves(later_spreads=(60.0, 90.0, 130.0, 170.0), later_rate=RATE):
    rates = pd.DataFrame({"date": [TODAY, LATER], "tenor": "5Y", "zero_rate": [RATE, later_rate]})
    quotes = stack(curve(), curve(spreads=later_spreads, date=LATER))
    return calibrate.fit("hazard", cds=quotes, rates=rates, max_age=0)
