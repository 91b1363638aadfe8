"""A synthetic history to try the backtest on. None of it is market data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.api.arguments import as_count, as_rate
from calibrate.arbitrage.inputs import as_amount
from calibrate.tables.files.limits import MAX_ROWS
from jaxcredit import year_fraction

_RECOVERY, _HAZARD_VOL, _CORRELATION = 0.4, 0.45, -0.5
_HALF_LIFE = 20  # of a mispricing, in dates
_MAX_DATES = 25_000  # nearly a century
_MEAN_LIFE = 4.9  # years left to the contracts that a backtest holds


class SyntheticHistory(NamedTuple):
    """The synthetic tables that `synthetic_history` makes for `backtest`.

    Attributes:
        cds: A 5Y spread_bp for each name and each date before its default.
        firms: The price, shares, debt and equity_vol of each name on the same dates.
        credit_events: The date, name and recovery of each default.
    """

    cds: pd.DataFrame
    firms: pd.DataFrame
    credit_events: pd.DataFrame


def synthetic_history(
    names: int = 13,
    dates: int = 1000,
    *,
    mispricing: float = 0.0,
    rate: float = 0.03,
    seed: int = 0,
) -> SyntheticHistory:
    """Generate daily 5Y CDS quotes and share prices from 2012, to try the backtest on.

    Each hazard rate wanders, the share drops to zero on default, and both drift so that shares and
    protection earn `rate`. Without `mispricing` no strategy has an edge. The data is synthetic, and
    uses none of the library's models.

    Args:
        names: The number of firms. Times `dates`, it may be at most 20 million.
        dates: The number of weekdays, at most 25,000.
        mispricing: The standard deviation of an error in the logarithm of each quote, which fades
            with a half-life of 20 dates and so can be traded.
        rate: The risk-free rate as a decimal, continuously compounded.
        seed: The seed of the random numbers.

    Returns:
        The tables of CDS quotes, firms and credit events.

    Raises:
        InputError: A count, `mispricing` or `rate` is out of range.
    """
    dates = as_count("dates", dates, 1, _MAX_DATES)
    names = as_count("names", names, 1, MAX_ROWS // dates)
    mispricing, rate = as_amount("mispricing", mispricing), as_rate(rate)
    random = np.random.default_rng(seed)
    calendar = np.busday_offset(np.array(["2012-01-02"], "datetime64[D]"), np.arange(dates))
    steps = np.diff(year_fraction(calendar[0], calendar), prepend=0.0)
    vol, leverage = random.uniform(0.3, 0.45, names), random.uniform(0.5, 1.5, names)
    hazard, price = np.empty((2, dates, names))
    error = mispricing * random.standard_normal((dates, names))
    hazard[0], price[0], fade = random.uniform(0.01, 0.03, names), 50.0, 0.5 ** (1 / _HALF_LIFE)
    for day in range(1, dates):
        share, own = random.standard_normal((2, names)) * np.sqrt(steps[day])
        credit = _CORRELATION * share + np.sqrt(1 - _CORRELATION**2) * own
        # Protection is concave in the hazard, for which this much drift makes up.
        drift = _HAZARD_VOL**2 / 2 * (np.minimum(hazard[day - 1] * _MEAN_LIFE, 1.0) - 1)
        hazard[day] = hazard[day - 1] * np.exp(drift * steps[day] + _HAZARD_VOL * credit)
        growth = (rate + hazard[day - 1] - vol**2 / 2) * steps[day]
        price[day] = price[day - 1] * np.exp(growth + vol * share)
        error[day] = fade * error[day - 1] + np.sqrt(1 - fade**2) * error[day]
    worn = np.cumsum(np.roll(hazard, 1, axis=0) * steps[:, None], axis=0)
    is_alive = worn < random.exponential(size=names)

    labels = np.array([f"SYNTH{k:04d}" for k in range(names)], object)
    days, name = np.nonzero(is_alive)
    keys = {"date": calendar[days], "name": labels[name]}
    spread_bp = 1e4 * (1 - _RECOVERY) * 360 / 365 * hazard * np.exp(error)
    firms = {"price": price[is_alive], "shares": 100.0, "debt": 5000 * leverage[name]}
    failed = np.flatnonzero(~is_alive[-1])
    events = {"date": calendar[is_alive.sum(axis=0)[failed]], "name": labels[failed]}
    return SyntheticHistory(
        pd.DataFrame(keys | {"tenor": "5Y", "spread_bp": spread_bp[is_alive]}),
        pd.DataFrame(keys | firms | {"equity_vol": vol[name]}),
        pd.DataFrame(events | {"recovery": _RECOVERY}),
    )
