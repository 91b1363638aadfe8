"""Which options are fitted, and their layout as arrays."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.jump_to_default.base import JumpToDefaultModel
from jaxcredit.numerics.black import black, implied_deviation

VOL_POINT = 0.01

_LINE = 8  # strikes that share an expiry's work
_FARTHEST_SPOT = 0.2  # beyond any drift of the share while a chain is recorded


class Surface(NamedTuple):
    """A day's options, in lines of one expiry. What is only padding or compared has no weight."""

    expiries: Any  # (lines, 1)
    strikes: Any  # over the quote's own prepaid forward
    market: Any
    weight: Any


def model_vols(
    model: JumpToDefaultModel, surface: Surface, discount: Discount, reach: float
) -> jax.Array:
    """The model's volatility at each quote's ratio of strike to forward; traceable.

    A price more than `reach` standard deviations out of the money is raised to that limit.
    """
    prepaid = model.share_price * jnp.exp(-model.dividend_yield * surface.expiries)
    paid = surface.strikes * discount_factor(discount, surface.expiries)
    sign = jnp.where(paid < 1, -1.0, 1.0)  # out of the money, where no intrinsic value cancels
    value = model.option_value(surface.strikes * prepaid, surface.expiries, sign, discount)
    least = black(1.0, paid, jnp.abs(jnp.log(paid)) / reach, sign)
    value = jnp.where(value / prepaid < least, least, value / prepaid)
    deviation, found = implied_deviation(value, 1.0, paid, sign)
    return jnp.where(found, deviation / jnp.sqrt(surface.expiries), jnp.nan)


def least_vols(options: Table, rows: np.ndarray, reach: float) -> np.ndarray:
    """The lowest volatility that `model_vols` can give each of `rows`."""
    distance = np.abs(np.log(options["strike"][rows] / options["forward"][rows]))
    return distance / reach / np.sqrt(years_to_expiry(options, rows))


def years_to_expiry(options: Table, rows: np.ndarray) -> np.ndarray:
    """Of each of `rows`."""
    return year_fraction(options["date"][rows], options["maturity"][rows])


def sound_options(market: Market) -> np.ndarray:
    """The rows that are ok, on days that are."""
    return np.flatnonzero(market.options.status.ok & market.curves.status.ok[market.options["day"]])


def weigh_options(market: Market, reach: float) -> None:
    """Set each option's `weight`, which is zero, with a message, for one that is not fitted."""
    options, rows = market.options, sound_options(market)
    if not rows.size:
        return
    weight = options["weight"]
    # These models miss a market by more than a point, so a narrower width earns no more weight.
    weight[rows] = np.minimum(weight[rows], 1.0)

    def leave_out(rows: np.ndarray, chosen: np.ndarray, reason: str) -> np.ndarray:
        weight[rows[chosen]] = 0.0
        options.status.warn(rows[chosen], f"not fitted: {reason}")
        return rows[~chosen]

    spots = options["spot"][rows]
    usual = pd.Series(spots).groupby(options["day"][rows]).transform("median").to_numpy()
    stray = np.abs(spots / usual - 1) > _FARTHEST_SPOT
    rows = leave_out(rows, stray, f"its spot is over {_FARTHEST_SPOT:.0%} from the date's median")
    remote = options["market"][rows] <= least_vols(options, rows, reach)
    rows = leave_out(rows, remote, "too far from the money for the model to resolve")
    is_low = options["strike"][rows] < options["forward"][rows]
    inside = is_low == (options["sign"][rows] > 0)
    wing = group_rows(options["day"][rows], options["maturity"][rows], is_low)[0]
    covered = inside & (np.bincount(wing, ~inside)[wing] > 0)
    rows = leave_out(rows, covered, "in the money, where the other type's quotes are used")
    point, first = _points(options, rows)
    repeated = first[point] != np.arange(len(rows))
    leave_out(rows, repeated, "an earlier row has this strike and expiry")


class Chains:
    """The sound options of all days. Those of one strike and expiry share a slot."""

    def __init__(self, market: Market) -> None:
        options, days = market.options, len(market.curves)
        self.rows = self.fitted = sound_options(market)
        self.line_counts, self.fitted_counts = np.zeros(days, int), np.zeros(days, int)
        if not self.rows.size:
            return
        # The fitted quote comes first, so that it speaks for its slot.
        keys = (-options["weight"], options["maturity"], options["day"])
        self.rows = self.rows[np.lexsort([key[self.rows] for key in keys])]
        point, first = _points(options, self.rows)
        leaders = self.rows[first]
        expiry = group_rows(options["day"][leaders], options["maturity"][leaders])[0]
        members, is_real = padded_members(expiry, _LINE)
        table = leaders[members]

        self.line_counts = np.bincount(options["day"][table[:, 0]], minlength=days)
        self._first_lines = np.cumsum(self.line_counts) - self.line_counts
        self.fitted = leaders[options["weight"][leaders] > 0]
        self.fitted_counts = np.bincount(options["day"][self.fitted], minlength=days)
        # Leaders are in order of expiry, and so in the order of the real slots.
        first_slots = self._first_lines[options["day"][self.rows]] * _LINE
        self.slots = np.flatnonzero(is_real)[point] - first_slots  # of `rows`, within their days

        years = years_to_expiry(options, table)
        prepaid = options["spot"][table] * np.exp(-options["dividend_yield"][table] * years)
        weight = np.where(is_real, options["weight"][table], 0.0)
        strikes = options["strike"][table] / prepaid
        self._lines = Surface(years[:, :1], strikes, options["market"][table], weight)

    def surfaces(self, days: np.ndarray) -> Surface:
        """Those of `days`, an array of any shape, padded at the money to one number of lines."""
        lines = int(padded_lines(self.line_counts[days].max()))
        is_real = np.arange(lines) < self.line_counts[days][..., None]
        chosen = np.where(is_real, self._first_lines[days][..., None] + np.arange(lines), 0)
        parts = zip(self._lines, Surface(1.0, 1.0, 0.3, 0.0), strict=True)
        return Surface(*(np.where(is_real[..., None], x[chosen], blank) for x, blank in parts))


def padded_lines(counts: np.ndarray) -> np.ndarray:
    """The next of 0, 4, 6, 8, 12, 16, 24 and so on, so that few shapes are ever compiled."""
    power = 2 ** np.ceil(np.log2(np.maximum(counts, 4)))
    size = np.where((counts > 4) & (counts <= 0.75 * power), 0.75 * power, power)
    return np.where(counts > 0, size, 0).astype(int)


def _points(options: Table, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return group_rows(*(options[name][rows] for name in ("day", "maturity", "strike", "forward")))
