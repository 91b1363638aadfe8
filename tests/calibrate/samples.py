"""Small tables for the tests. One date and one padded shape keep compilation short."""

import numpy as np
import pandas as pd

TODAY = "2026-06-15"
TENORS = ["1Y", "3Y", "5Y", "10Y"]


def curve(name="ACME", spreads=(60.0, 90.0, 130.0, 170.0), tenors=TENORS, date=TODAY, **columns):
    return pd.DataFrame(
        {"date": date, "name": name, "tenor": tenors, "spread_bp": spreads, **columns}
    )


def firm(name="ACME", date=TODAY, **changes):
    columns = {"price": 30.0, "shares": 100.0, "debt": 4000.0, "equity_vol": 0.4} | changes
    return pd.DataFrame([{"date": date, "name": name, **columns}])


def zero_rates(date=TODAY, shift=0.0, **columns):
    rates = np.array([0.02, 0.026, 0.031, 0.035, 0.037]) + shift
    tenors = ["6M", "2Y", "5Y", "10Y", "30Y"]
    return pd.DataFrame({"date": date, "tenor": tenors, "zero_rate": rates, **columns})


def book(*changes):
    usual = {"name": "ACME", "maturity": "5Y", "notional": 1e7, "side": "buy", "coupon_bp": 100.0}
    return pd.DataFrame(
        [{"id": f"T{k}"} | usual | change for k, change in enumerate(changes or [{}])]
    )


def stack(*tables):
    return pd.concat(tables, ignore_index=True)


def bonds(maturities, prices, coupon=0.05):
    return pd.DataFrame(
        {"date": TODAY, "name": "ACME", "coupon": coupon, "maturity": maturities, "price": prices}
    )
