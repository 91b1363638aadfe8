"""A synthetic book of three names with a history, and its value by a new fit to other quotes."""

from functools import cache

import numpy as np
import pandas as pd

import calibrate
from tests.regression.markets import RATE, SPREADS_BP, cds, stack, table

CDS = stack(*(cds(name, SPREADS_BP * x) for name, x in {"A": 1.0, "B": 2.0, "C": 0.6}.items()))
HISTORY = calibrate.synthetic_cds_history(CDS, days=300)
DATES = HISTORY["date"].drop_duplicates().to_numpy()
BOOK = table(
    """id,name,side,notional,maturity,coupon_bp,desk
    a10,A,buy,6e6,10Y,100,curve
    a5,A,sell,1e7,5Y,100,curve
    b4,B,sell,5e6,4Y,500,flow
    c5,C,sell,2e7,5Y,100,flow"""
)


@cache
def fit():
    return calibrate.fit("hazard", cds=CDS, rate=RATE)


def levels(history=HISTORY):
    """The spreads as (dates, quotes)."""
    return history["spread_bp"].to_numpy().reshape(-1, len(CDS))


def profits(spreads, trades=BOOK, rate=RATE):
    """Each trade's, through `fit` and `price` alone."""
    moved = calibrate.fit("hazard", cds=CDS.assign(spread_bp=spreads), rate=rate)
    return (moved.price(trades)["pv"] - fit().price(trades)["pv"]).to_numpy()


def ratio_on(date, horizon=1):
    at = np.searchsorted(DATES, pd.Timestamp(date).to_datetime64())
    return levels()[at] / levels()[at - horizon]


def rows_of(name, tenor=None, dates=DATES):
    """A mask of the history."""
    is_own = (HISTORY["name"] == name) & HISTORY["date"].isin(np.atleast_1d(dates))
    return is_own if tenor is None else is_own & (HISTORY["tenor"] == tenor)
