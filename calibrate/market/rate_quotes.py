"""The quotes from which a discount curve was built, and the way from them back to the curve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from jaxcredit.market.currencies import calendar_days
from jaxcredit.market.dates import DAYS_PER_YEAR, Tenor, add_months
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.swaps import SWAP_CONVENTIONS, FixedLegs, fixed_legs, solve_par_curve


class RateQuotes(NamedTuple):
    """One discount curve's zero rates or swap rates, by maturity.

    Attributes:
        levels: As decimals.
        labels: Their name, currency, tenor and maturity. A flat rate has none.
        forward_rates: From `terms` and any levels to the curve's forward rates. Traceable.
        terms: The dates, and the quote that ends at each node of the padded curve.
    """

    levels: np.ndarray
    labels: dict[str, Any]
    forward_rates: Callable[[Any, jax.Array], jax.Array]
    terms: Any


def rate_quotes_of(market: Market, curve: int, notes: list[str]) -> RateQuotes:
    """Those that discount one of the market's curves."""
    date, rates = market.curves["date"][curve], market.rates_of(np.array(curve))
    times, nodes = np.unique(np.asarray(rates.times), return_inverse=True)
    maturities = date + np.rint(times * DAYS_PER_YEAR).astype(int)
    if (table := market.rate_quotes) is None:
        growth = np.diff(times, prepend=0.0) * np.asarray(rates.forward_rates)[: len(times)]
        labels: dict[str, Any] = {}
        if len(times) > 1:
            labels = {"maturity": maturities}
            notes.append("the fit was saved without its rates' quotes, so zero rates stand in")
        return RateQuotes(growth.cumsum() / times, labels, _from_zero_rates, (times, nodes))

    rows = np.flatnonzero(table["rate_curve"] == market.curves["rate_curve"][curve])
    tenors = [Tenor(int(table["months"][row]), int(table["days"][row])) for row in rows]
    currency, convention, calendar = (
        table[column][rows[0]] for column in ("currency", "convention", "calendar")
    )
    function: Any = _from_zero_rates
    terms: Any = times
    if convention:
        holidays, function = calendar_days(calendar), _from_swap_rates
        order, terms = fixed_legs(np.asarray(date), tenors, SWAP_CONVENTIONS[convention], holidays)
    else:
        order = np.argsort(add_months(date, table["months"][rows]) + table["days"][rows])
    labels = {"name": currency, "currency": currency, "maturity": maturities}
    labels["tenor"] = np.array([str(tenors[k]) for k in order], object)
    return RateQuotes(table["quote"][rows[order]], labels, function, (terms, nodes))


def _from_zero_rates(terms: tuple[jax.Array, jax.Array], levels: jax.Array) -> jax.Array:
    times, nodes = terms
    return jnp.asarray(DiscountCurve.from_zero_rates(times, levels).forward_rates)[nodes]


def _from_swap_rates(terms: tuple[FixedLegs, jax.Array], levels: jax.Array) -> jax.Array:
    legs, nodes = terms
    curve, converged = solve_par_curve(legs, levels)
    return jnp.where(converged, jnp.asarray(curve.forward_rates)[nodes], jnp.nan)
