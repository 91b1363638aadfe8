"""The parameters that are not one number, as `Fit.parameters` and `fit.json` show them.

Only this module knows those layouts. Everything else reads and writes arrays.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.runtime.padding import DIVIDENDS, padded
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction

_PERIOD_STEMS = {"period_ends": "period_end", "equity_vols": "equity_vol", "leverages": "leverage"}


def write_frozen(table: Table, frozen: Mapping[str, np.ndarray]) -> None:
    """List in the column `held` the parameters that are frozen on each curve."""
    listed = [" ".join(name for name in frozen if frozen[name][row]) for row in range(len(table))]
    table.columns["held"] = np.array(listed, object)


def read_frozen(table: Table, names: Iterable[str]) -> dict[str, np.ndarray]:
    """For each of `names`, whether it is frozen on each curve."""
    return {name: np.array([name in held.split() for held in table["held"]]) for name in names}


def write_periods(table: Table, curves: np.ndarray, periods: Params) -> None:
    """Put term structures in numbered columns: `period_end_1`, `equity_vol_1`, `leverage_1`, ..."""
    is_real = np.diff(periods["period_ends"], prepend=0.0) > 0
    for k in range(is_real.sum(axis=1).max()):
        for name, stem in _PERIOD_STEMS.items():
            table.fill(f"{stem}_{k + 1}", curves[is_real[:, k]], periods[name][is_real[:, k], k])


def read_periods(market: Market, curves: np.ndarray) -> Params:
    """The term structures of `curves`, padded with periods of no length to one width for all."""
    table, periods = market.curves, {}
    count = sum(name.startswith("period_end_") for name in table.columns)
    for name, stem in _PERIOD_STEMS.items():
        wide = np.array([table[f"{stem}_{k + 1}"][curves] for k in range(count)]).T
        periods[name] = padded([np.ones(max(count, 1)), *(x[~np.isnan(x)] for x in wide)])[1:]
    return periods


def write_dividends(table: Table, curve: int, dates: np.ndarray, sizes: np.ndarray) -> None:
    """List one curve's dividends in its cell of `dividends`, as `date=size date=size ...`."""
    table["dividends"][curve] = " ".join(map("{}={!r}".format, dates, sizes.tolist()))


def read_dividends(table: Table, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The years to each curve's dividends and their sizes, padded with dividends of no size."""
    listed = [_parse_dividends(text) for text in table["dividends"][curves]]
    years = [
        year_fraction(today, dates) if len(dates) else np.ones(1)
        for today, (dates, _) in zip(table["date"][curves], listed, strict=True)
    ]
    return padded(years, None, DIVIDENDS), padded([sizes for _, sizes in listed], 0.0, DIVIDENDS)


@lru_cache(maxsize=1024)
def _parse_dividends(text: str) -> tuple[np.ndarray, np.ndarray]:
    pairs = [pair.split("=") for pair in text.split()]
    return np.array([p[0] for p in pairs], "datetime64[D]"), np.array([p[1] for p in pairs], float)
