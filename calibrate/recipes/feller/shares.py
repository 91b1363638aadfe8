"""The share of a Feller fit: its dividends, and its options as implied volatilities.

Dividends up to the last expiry, or the user's last date, are listed. After that they are quarterly
for ever, at the level that makes up the rest of the share price.
"""

from dataclasses import fields, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import repeated
from calibrate.tables.table import Table
from jaxcredit.market.dates import DAYS_PER_YEAR, year_fraction
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.feller.credit import Feller
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.drivers import DividendDriver, JumpDiffusion, VarianceGamma
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.numerics.black import implied_deviation
from jaxcredit.numerics.types import Solution

_QUARTER = 0.25
_NAMES_SHOWN = 5
_MIN_PRICE = 1e-250  # per unit of strike; anything less may underflow


class Surface(NamedTuple):
    """A day's options, a line for each expiry. Padding is at the money and has no weight."""

    expiries: Any  # (lines, 1)
    strikes: Any  # over the quote's own prepaid forward
    market: Any
    weight: Any


def credit_of(values: Values) -> Feller:
    """The part of one day's model that CDS see."""
    return Feller(time_to_default=values["time_to_default"], growth_rate=values["growth_rate"])


def firm_of(values: Values, discount: Discount) -> FellerEquity:
    """One day's whole model. Its `dividend_level` is negative if dividends exceed the share."""
    credit, times, sizes = credit_of(values), values["dividend_times"], values["dividend_sizes"]
    survival = credit.survival(times)
    # Forwards show what dividends are worth today, whereas the profile holds what a survivor pays.
    listed = jnp.where(
        values["by_forwards"],
        sizes / jnp.maximum(survival, 1e-100),
        sizes * jnp.where(values["by_weights"], 1.0, discount_factor(discount, times)),
    )
    anchor = times[-1:] + _QUARTER
    later = FellerEquity(
        **vars(credit),
        dividend_level=1.0,
        dividend_vol=values["dividend_vol"],
        driver=_driver_of(values),
        dividends=DividendProfile(
            times=anchor, weights=jnp.ones(1), decay=values["dividend_decay"], interval=_QUARTER
        ),
    )
    price, worth, complete = values["share_price"], listed @ survival, values["by_weights"]
    level = jnp.where(complete, price, price - worth) / jnp.where(
        complete, worth, later.equity_value()
    )
    weights = jnp.append(listed / jnp.where(complete, 1.0, level), 1.0 - complete)
    dividends = replace(later.dividends, times=jnp.append(times, anchor), weights=weights)
    return replace(later, dividend_level=level, dividends=dividends)


def _driver_of(values: Values) -> DividendDriver | None:
    for kind in (JumpDiffusion, VarianceGamma):
        names = [field.name for field in fields(kind)]
        if names[0] in values:
            return kind(**{name: values[name] for name in names})
    return None


def implied_vols(firm: FellerEquity, surface: Surface, discount: Discount) -> Solution[jax.Array]:
    """The model's volatility at each quote's ratio of strike to forward.

    A price too small to have one is raised to the least that does, and is not `converged`.
    """
    if isinstance(firm.driver, VarianceGamma) and surface.strikes.ndim > 1:
        # Each strike has Fourier terms of its own, and a whole surface's would take gigabytes.
        return jax.lax.map(partial(implied_vols, firm, discount=discount), surface)
    prepaid = firm.prepaid_forward(surface.expiries)
    paid = surface.strikes * discount_factor(discount, surface.expiries)
    sign = jnp.where(paid < 1, -1.0, 1.0)  # out of the money, where no intrinsic value cancels
    value = firm.option_value(surface.strikes * prepaid, surface.expiries, sign, discount) / prepaid
    least = paid * _MIN_PRICE
    deviation, found = implied_deviation(jnp.where(value < least, least, value), 1.0, paid, sign)
    vols = jnp.where(firm.dividend_level > 0, deviation / jnp.sqrt(surface.expiries), jnp.nan)
    return Solution(vols, found & (value >= least))


def has_options(market: Market) -> np.ndarray:
    """Whether each day has any sound option."""
    options = market.options
    return np.bincount(options["day"][options.status.ok], minlength=len(market.curves)) > 0


def surfaces(market: Market, days: np.ndarray) -> tuple[Surface, np.ndarray]:
    """The options of `days`, an array of any shape, and the row of each (-1 for padding)."""
    options, (distinct, position) = market.options, np.unique(days, return_inverse=True)
    rows = np.flatnonzero(options.status.ok & np.isin(options["day"], distinct))
    rows = rows[np.lexsort((options["maturity"][rows], options["day"][rows]))]
    group, first = group_rows(options["day"][rows], options["maturity"][rows])
    line, slot = rank_within(options["day"][rows[first]])[group], rank_within(group)
    table = np.full((len(distinct), _padded(line.max() + 1, 4), _padded(slot.max() + 1, 8)), -1)
    table[np.searchsorted(distinct, options["day"][rows]), line, slot] = rows
    table = table[position.reshape(days.shape)]

    years = year_fraction(options["date"], options["maturity"])
    strikes = options["strike"] / options["spot"] * np.exp(options["dividend_yield"] * years)
    real = table >= 0
    surface = Surface(
        np.where(real, years[table], 1 / DAYS_PER_YEAR)[..., :1],
        np.where(real, strikes[table], 1.0),
        np.where(real, options["market"][table], 0.3),
        np.where(real, options["weight"][table], 0.0),
    )
    return surface, table


def list_dividends(market: Market, table: Table | None) -> None:
    """Give each day with options its `share_price`, `dividends` and their `dividend_basis`."""
    days, options = market.curves, market.options
    days.columns["share_price"] = np.full(len(days), np.nan)
    for column in ("dividend_basis", "dividends"):
        days.columns[column] = repeated("", len(days))
    if table is not None and (strangers := sorted(set(table["name"]) - set(days["name"]))):
        shown = ", ".join(map(repr, strangers[:_NAMES_SHOWN])) + "..." * (
            len(strangers) > _NAMES_SHOWN
        )
        market.notes.append(f"{table.source} has dividends of names that are not fitted: {shown}")
    sound = np.flatnonzero(options.status.ok & days.status.ok[options["day"]])
    sound = sound[np.argsort(options["day"][sound], kind="stable")]
    quoted, starts = np.unique(options["day"][sound], return_index=True)
    for day, rows in zip(quoted, np.split(sound, starts[1:]), strict=False):
        days["share_price"][day] = np.median(options["spot"][rows])
        listed = None if table is None else _from_table(days, day, table, options["maturity"][rows])
        basis, dates, sizes = listed or _from_forwards(days, day, options, rows)
        days["dividend_basis"][day] = basis
        days["dividends"][day] = " ".join(map("{}={!r}".format, dates, sizes.tolist()))


def share_values(market: Market, days: np.ndarray) -> Values:
    """What `firm_of` reads of `list_dividends`; a day without options gets a placeholder."""
    table = market.curves
    listed = [_parsed(text) for text in table["dividends"][days]]
    width = _padded(max((len(dates) for dates, _ in listed), default=1), 16)
    times, sizes = np.ones((len(days), width)), np.zeros((len(days), width))
    for line, (dates, amounts) in enumerate(listed):
        if len(dates):
            years = year_fraction(table["date"][days[line]], dates)
            times[line], sizes[line, : len(dates)] = years[-1], amounts
            times[line, : len(dates)] = years
    basis = table["dividend_basis"][days]
    return {
        "has_share": basis != "",
        "share_price": np.where(basis != "", table["share_price"][days], 1.0),
        "dividend_times": times,
        "dividend_sizes": sizes,
        "by_forwards": basis == "forwards",
        "by_weights": basis == "weight",
    }


def _from_table(
    days: Table, day: int, table: Table, expiries: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray] | None:
    this, name = np.array([day]), days["name"][day]
    rows = np.flatnonzero(table["name"] == name)
    days.status.inherit(this.repeat(len(rows)), table.status, rows)
    rows = rows[table.status.ok[rows] & (table["date"][rows] > days["date"][day])]
    if not rows.size:
        days.status.warn(this, f"{table.source} has no later row, so dividends follow forwards")
        return None
    rows = rows[np.argsort(table["date"][rows])]
    basis, dates, sizes = table["basis"][rows[0]], table["date"][rows], table["size"][rows]
    if basis == "weight" and not sizes[dates > expiries.max()].any():
        cause = f"{name} has no weight after the expiry of {expiries.max()}, so no share is left"
        days.status.fail(this, "bad_input", f"{table.source}: {cause}")
    return basis, dates, sizes


def _from_forwards(
    days: Table, day: int, options: Table, rows: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """The present values, on every expiry and quarter before the last, that give the forwards."""
    waits = (options["maturity"][rows] - days["date"][day]).astype(int)
    expiries = np.unique(waits)
    yields = np.array([np.median(options["dividend_yield"][rows[waits == e]]) for e in expiries])
    quoted = np.append(0.0, yields * expiries / DAYS_PER_YEAR)
    paid = np.maximum.accumulate(quoted)
    if (paid > quoted + 1e-12).any():
        days.status.warn(np.array([day]), "a forward needs a negative dividend, taken as none")
    quarters = np.arange(0, expiries[-1], _QUARTER * DAYS_PER_YEAR)[1:].astype(int)
    dates = np.union1d(expiries, quarters)
    kept = np.exp(-np.interp(dates, np.append(0, expiries), paid))
    worth = np.abs(np.diff(kept, prepend=1.0)) * days["share_price"][day]
    return "forwards", days["date"][day] + dates, worth


@lru_cache(maxsize=1024)
def _parsed(text: str) -> tuple[np.ndarray, np.ndarray]:
    pairs = [pair.split("=") for pair in text.split()]
    return np.array([p[0] for p in pairs], "datetime64[D]"), np.array([p[1] for p in pairs], float)


def _padded(count: int, multiple: int) -> int:
    return max(-(-int(count) // multiple), 1) * multiple
