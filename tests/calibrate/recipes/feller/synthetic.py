"""Synthetic quotes from known parameters, priced by the core and never by a recipe."""

import numpy as np
import pandas as pd

import jaxcredit as jc
from jaxcredit.market.dates import ONE_DAY
from jaxcredit.models.feller.credit import Feller
from tests.calibrate.samples import TENORS, TODAY, curve

RATE = 0.03
DATES = [str(np.datetime64("2026-05-11") + 7 * ONE_DAY * week) for week in range(6)]
LEVELS = [6.0, 5.0, 3.5, 2.0, 2.5, 4.0]

TRANSITIONS = pd.DataFrame(
    [
        ("A", "A", 0.72),
        ("A", "B", 0.072),
        ("A", "D", 0.008),
        ("A", "NR", 0.2),
        ("B", "A", 0.1),
        ("B", "B", 0.8),
        ("B", "D", 0.1),
    ],
    columns=["from_rating", "to_rating", "probability"],
)
CHAIN = np.array([[0.9, 0.09, 0.01], [0.1, 0.8, 0.1], [0.0, 0.0, 1.0]])  # the same without NR


def valuation(level, growth, date=TODAY, recovery=0.4):
    cds = jc.CDS.standard(date, TENORS, recovery=recovery)
    return cds.valuation(Feller(time_to_default=level, growth_rate=growth), RATE)


def quotes(level, growth, date=TODAY, recovery=0.4, name="ACME"):
    spreads = 1e4 * np.asarray(valuation(level, growth, date, recovery).par_spread)
    return curve(name, spreads, date=date)


def history(growths, recovery=0.4):
    days = zip(LEVELS, growths, DATES, strict=True)
    return pd.concat([quotes(*day, recovery) for day in days], ignore_index=True)
