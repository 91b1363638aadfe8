"""A market's options laid out as arrays, in lines of strikes that share an expiry."""

from typing import Any, NamedTuple

import numpy as np

from calibrate.market.market import Market
from calibrate.runtime.padding import OPTION_LINES, pad_size
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction

_STRIKES_IN_LINE = 8


class Surface(NamedTuple):
    """One curve's options, each array of shape (lines, strikes).

    Attributes:
        expiries: In years, with one column.
        strikes: Each over the quote's own prepaid forward.
        market: Implied volatilities.
        weight: Zero for padding, and for an option that is only compared.
    """

    expiries: Any
    strikes: Any
    market: Any
    weight: Any


_PADDING = Surface(expiries=1.0, strikes=1.0, market=0.3, weight=0.0)


class Chains:
    """The valid options of all curves. One that is not fitted shares the place of one like it.

    Attributes:
        rows: The options that are laid out, by curve and expiry.
        places: Of each of `rows`, within the flattened surface of its curve.
        line_counts: For each curve.
    """

    def __init__(self, market: Market) -> None:
        options = market.options
        self.rows, self.line_counts = valid_options(market), np.zeros(len(market.curves), int)
        if not self.rows.size:
            return
        # A fitted quote comes first, so that it speaks for its place.
        keys = (-options["weight"], options["maturity"], options["day"])
        rows = self.rows = self.rows[np.lexsort([key[self.rows] for key in keys])]
        point, first = same_points(options, rows)
        is_second_fitted = (options["weight"][rows] > 0) & (rows != rows[first[point]])
        point, first = group_rows(point, np.where(is_second_fitted, rows, -1))
        leaders = rows[first]
        expiry = group_rows(options["day"][leaders], options["maturity"][leaders])[0]
        members, is_real = padded_members(expiry, _STRIKES_IN_LINE)
        table = leaders[members]

        self.line_counts = np.bincount(options["day"][table[:, 0]], minlength=len(market.curves))
        self._first_lines = np.cumsum(self.line_counts) - self.line_counts
        # Leaders are in order of expiry, and so in the order of the real places.
        first_places = self._first_lines[options["day"][rows]] * _STRIKES_IN_LINE
        self.places = np.flatnonzero(is_real)[point] - first_places

        years = years_to_expiry(options, table)
        prepaid = options["spot"][table] * np.exp(-options["dividend_yield"][table] * years)
        weight = np.where(is_real, options["weight"][table], 0.0)
        strikes = options["strike"][table] / prepaid
        self._lines = Surface(years[:, :1], strikes, options["market"][table], weight)

    def surfaces(self, curves: np.ndarray) -> Surface:
        """Those of `curves`, an array of any shape, padded at the money to one number of lines."""
        lines = np.arange(pad_size(self.line_counts[curves].max(), OPTION_LINES))
        is_real = lines < self.line_counts[curves][..., None]
        chosen = np.where(is_real, self._first_lines[curves][..., None] + lines, 0)
        parts = zip(self._lines, _PADDING, strict=True)
        return Surface(*(np.where(is_real[..., None], x[chosen], blank) for x, blank in parts))


def valid_options(market: Market) -> np.ndarray:
    """The rows of the options that are ok, on curves that are."""
    options = market.options
    return np.flatnonzero(options.status.ok & market.curves.status.ok[options["day"]])


def fitted_options(market: Market) -> np.ndarray:
    """Those of `valid_options` that have a weight."""
    rows = valid_options(market)
    return rows[market.options["weight"][rows] > 0] if rows.size else rows


def fitted_option_counts(market: Market) -> np.ndarray:
    """For each curve, how many of its options are fitted."""
    return np.bincount(market.options["day"][fitted_options(market)], minlength=len(market.curves))


def years_to_expiry(options: Table, rows: np.ndarray) -> np.ndarray:
    """The time from the date of each of `rows` to its expiry."""
    return year_fraction(options["date"][rows], options["maturity"][rows])


def same_points(options: Table, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`group_rows` of the options that must have one volatility, such as a call and its put."""
    return group_rows(*(options[name][rows] for name in ("day", "maturity", "strike", "forward")))
