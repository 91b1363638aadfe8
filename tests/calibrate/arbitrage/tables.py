"""Synthetic tables for the screen and the backtest. One shape of rate curve spares compiling."""

import numpy as np
import pandas as pd

import jaxcredit as jc
from jaxcredit.market.dates import add_months

RATE_YEARS = np.array([1, 2, 3, 5, 10, 30])
DATES = np.busday_offset("2024-01-02", np.arange(300))


def rate_table(dates, level=0.03, slope=0.0):
    dates = np.unique(np.asarray(dates, "datetime64[D]"))
    rates = np.broadcast_to(level, dates.shape)[:, None] + slope * np.log(RATE_YEARS)
    columns = {"tenor": [f"{years}Y" for years in RATE_YEARS] * len(dates)}
    return pd.DataFrame(
        {"date": dates.repeat(len(RATE_YEARS)), **columns, "zero_rate": rates.ravel()}
    )


def discount_on(date, level=0.03, slope=0.0):
    ends = add_months(np.datetime64(date, "D"), 12 * RATE_YEARS)
    zero_rates = level + slope * np.log(RATE_YEARS)
    return jc.DiscountCurve.from_zero_rates(jc.year_fraction(date, ends), zero_rates)


def one_name(spreads, prices=30.0, dates=None, name="ACME", **firm):
    """CDS and firm rows for as many dates as there are spreads."""
    keys = {"date": DATES[: len(spreads)] if dates is None else dates, "name": name}
    terms = {"price": prices, "shares": 100.0, "debt": 4000.0, "equity_vol": 0.4} | firm
    return {
        "cds": pd.DataFrame(keys | {"tenor": "5Y", "spread_bp": spreads}),
        "firms": pd.DataFrame(keys | terms),
    }


def together(*names):
    return {kind: pd.concat([each[kind] for each in names], ignore_index=True) for kind in names[0]}
