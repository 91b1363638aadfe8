"""Each option's Black-Scholes volatility at a given cost of borrowing its share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.table import Table
from jaxcredit.market.discount import integrated_rate
from jaxcredit.numerics.black import black, black_distances, implied_deviation
from jaxcredit.numerics.early_exercise import (
    CashDividends,
    american_implied_deviation,
    prepaid_forward,
)
from jaxcredit.numerics.special import normal_pdf

_TERMS = ("price", "spot", "strike", "sign", "market")
_COST = 4  # a chunk of trees lasts as long as its slowest search


class Converted(NamedTuple):
    """The European option that stands for a quote."""

    vol: Any  # NaN if there is none
    vega: Any
    european_price: Any  # defined also where the volatility is not
    prepaid: Any  # today's value of the share that is delivered at expiry
    paid: Any  # and of the strike


@dataclass(frozen=True, kw_only=True)
class Converter:
    """All that the conversion needs of each row of `options`, but for the borrow cost."""

    options: Table
    years: np.ndarray
    yields: np.ndarray
    rate_curves: RateCurve
    rate_curve_of_row: np.ndarray
    cash: CashDividends  # a row for each curve, with the times in years

    def __call__(self, rows: np.ndarray, borrow_cost: np.ndarray) -> Converted:
        """Convert `rows`, each at its own cost per year."""
        options, found = self.options, np.empty((len(Converted._fields), len(rows)))
        needs_tree = np.isnan(options["market"][rows]) & (options["exercise"][rows] == "american")
        for american in np.unique(needs_tree).tolist():
            chosen = needs_tree == american
            own = rows[chosen]
            terms = {name: options[name][own] for name in _TERMS}
            terms |= {"years": self.years[own], "yield": self.yields[own] + borrow_cost[chosen]}
            cash = take_rows(self.cash, options["day"][own])
            rates = take_rows(self.rate_curves, self.rate_curve_of_row[own])
            found[:, chosen] = run_batch(
                _convert, terms, cash, rates, static=(american,), cost=_COST if american else 1
            )
        return Converted(*found)


def _convert(
    american: bool, terms: dict[str, jax.Array], cash: CashDividends, rates: RateCurve
) -> Converted:
    price, spot, strike, sign, given = (terms[name] for name in _TERMS)
    years = terms["years"]
    interest, dividends = integrated_rate(rates.discount(), years), terms["yield"] * years
    # Rounding in the division must not push a dividend on the day of expiry beyond it.
    cash = cash._replace(times=jnp.where(cash.times == years, 1.0, cash.times / years))
    share, paid = prepaid_forward(spot, interest, dividends, cash), strike * jnp.exp(-interest)
    if american:
        implied = american_implied_deviation(price, spot, strike, sign, interest, dividends, cash)
        price = black(share, paid, implied.value, sign)
    else:
        implied = implied_deviation(price, share, paid, sign)
    vol = jnp.where(implied.converged, implied.value / jnp.sqrt(years), jnp.nan)
    vol = jnp.where(jnp.isnan(given), vol, given)
    d1, _ = black_distances(share, paid, vol * jnp.sqrt(years))
    return Converted(vol, share * normal_pdf(d1) * jnp.sqrt(years), price, share, paid)
