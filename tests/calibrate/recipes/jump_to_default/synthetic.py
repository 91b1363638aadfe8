"""Synthetic quotes from known parameters, priced by the core and never by a recipe."""

import jax
import numpy as np
import pandas as pd
import QuantLib as ql

import jaxcredit as jc
from tests.calibrate import samples
from tests.calibrate.samples import TODAY, curve

RATE, SPOT = 0.03, 50.0
TENORS = ["6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
WAITS = np.array([[60], [182], [365], [730]])  # days to each expiry
STRIKES = np.array([25.0, 32.0, 38.0, 44.0, 50.0, 56.0, 64.0, 75.0])
SIGNS = np.array([1.0, -1.0])[:, None, None]
YEARS = WAITS / 365


@jax.jit
def _prices(model, cds):
    return model.option_value(STRIKES, YEARS, SIGNS, RATE), cds.valuation(model, RATE)


def quotes(model, name="ACME", date=TODAY, recovery=0.4):
    """European prices of calls and then puts, and par spreads."""
    prices, valuation = _prices(model, jc.CDS.standard(date, TENORS, recovery=recovery))
    parts = np.broadcast_arrays(np.datetime64(date) + WAITS, STRIKES, SIGNS, np.asarray(prices))
    expiry, strike, sign, price = (part.ravel() for part in parts)
    options = pd.DataFrame(
        {"date": date, "name": name, "expiry": expiry, "strike": strike, "price": price}
        | {"type": np.where(sign > 0, "call", "put"), "spot": SPOT, "exercise": "european"}
    )
    return options, curve(name, 1e4 * np.asarray(valuation.par_spread), TENORS, date)


def four_tenors(cds):
    """As many as the regression values quote, whose programs then serve."""
    return cds[cds["tenor"].isin(samples.TENORS)]


def as_vols(options):
    """The same chain at QuantLib's volatilities, for a share without dividends."""

    def vol(row):
        years = (row.expiry - pd.Timestamp(row.date)).days / 365
        sign, factor = 1 if row.type == "call" else -1, np.exp(-RATE * years)
        terms = (sign, row.strike, SPOT / factor, row.price, factor, 0.0, 0.3, 1e-13, 200)
        return ql.blackFormulaImpliedStdDev(*terms) / years**0.5

    vols = [vol(row) for row in options.itertuples()]
    return options.drop(columns=["price", "exercise"]).assign(implied_vol=vols)
