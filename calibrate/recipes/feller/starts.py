"""Where a Feller fit begins."""

import numpy as np
import pandas as pd

from calibrate.fitting.panels import Panels
from calibrate.quotes.base import Params
from calibrate.quotes.cds import CdsQuotes
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.dates import year_fraction

_LONGEST = 10.5  # years; the regression holds only while growth_rate * t is small
_MAX_GROWTH = 5.0  # of a start, over the years to the longest quote, or to ten if that is further


def start_from_regression(panels: Panels) -> Params:
    """Start each curve with CDS quotes from the paper's regression, corrected.

    With d = -ln(default probability), d = b0 + b1 / t gives a growth rate of 2 b0 / b1. The time
    to default is then the one that fits d best at that rate.
    """
    market, starts = panels.problem.market, dict(panels.params)
    free = {parameter.name: parameter for parameter in panels.problem.plan.free}
    quotes, count = market.cds, len(market.curves)
    if not len(quotes):
        return starts
    rows = np.flatnonzero(market.curves.status.ok[quotes["day"]] & (quotes["weight"] > 0))
    curve, spread = quotes["day"][rows], CdsQuotes().levels(market, "market")[rows]
    years = year_fraction(quotes["date"][rows], quotes["maturity"][rows])
    # A flat hazard to each maturity is close enough for a start, and no curve can defeat it.
    hazard = np.maximum(spread, 0.01) * BASIS_POINT / (1 - starts["recovery"][curve])
    depth = -np.log(-np.expm1(-np.minimum(hazard * years, 10.0)))
    # An error in d moves a spread in proportion to its size, and default is likelier later.
    weight = np.where(years < _LONGEST, 1.0, 1e-6) * years**2

    total = np.bincount(curve, weight, count)
    total[total <= 0] = np.nan

    def mean(terms: np.ndarray) -> np.ndarray:
        return np.bincount(curve, weight * terms, count) / total

    if "growth_rate" in free:
        centre = mean(1 / years)
        offset = 1 / years - centre[curve]
        variance = mean(offset**2)
        slope = mean(offset * depth) / np.where(variance > 1e-12, variance, np.nan)
        growth = 2 * (mean(depth) - slope * centre) / np.maximum(slope, 1e-9)
        longest = np.full(count, 10.0)
        np.maximum.at(longest, curve, years)
        growth = np.clip(growth, -_MAX_GROWTH / longest, _MAX_GROWTH / longest)
        if free["growth_rate"].shared:
            growth = pd.Series(growth).groupby(panels.labels).transform("median").to_numpy()
        growth = np.where(np.isnan(growth), starts["growth_rate"], growth)
        _, lower, upper, *_ = free["growth_rate"]
        starts["growth_rate"] = np.clip(growth, lower, upper)
    if "time_to_default" in free:
        exponent = np.clip(starts["growth_rate"][curve] * years, -50.0, 50.0)
        exponent[exponent == 0] = 1e-12
        rate = -exponent / np.expm1(-exponent) / years
        level = mean(rate * depth) / mean(rate**2)
        starts["time_to_default"] = np.where(np.isnan(level), starts["time_to_default"], level)
    return starts
