"""Option prices turned into Black-Scholes volatilities."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.rates import RateCurve
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import integrated_rate
from jaxcredit.numerics.black import black_distances, implied_deviation
from jaxcredit.numerics.early_exercise import american_implied_deviation
from jaxcredit.numerics.special import normal_pdf

_TERMS = ("price", "spot", "strike", "sign", "dividend_yield", "market")
_USUAL_HALF_WIDTH = 0.01  # of volatility
_LEAST_HALF_WIDTH = 1e-4


def imply_volatilities(options: Table, days: Table, curves: RateCurve) -> None:
    """Fill in `market`, and `weight`: one volatility point over half the bid-ask width, or one."""
    options.verdicts.inherit(np.arange(len(options)), days.verdicts, options["day"])
    of_firm = days.columns.get("dividend_yield", np.zeros(len(days)))[options["day"]]
    blank = np.isnan(options["dividend_yield"])
    options["dividend_yield"][blank] = np.nan_to_num(of_firm[blank])
    half_width = options.columns.pop("half_width")
    options.columns["weight"] = np.ones(len(options))
    by_price, is_american = np.isnan(options["market"]), options["exercise"] == "american"
    for american in (False, True):
        rows = np.flatnonzero(options.verdicts.ok & ((by_price & is_american) == american))
        if not rows.size:
            continue
        terms = {name: options[name][rows] for name in _TERMS}
        terms["years"] = year_fraction(options["date"][rows], options["maturity"][rows])
        rates = take_rows(curves, days["rate_curve"][options["day"][rows]])
        vol, vega = run_batch(_vol_and_vega, terms, rates, static=(american,))
        options["market"][rows] = vol
        in_vol = np.maximum(half_width[rows] / np.maximum(vega, 1e-100), _LEAST_HALF_WIDTH)
        options["weight"][rows] = np.where(half_width[rows] > 0, _USUAL_HALF_WIDTH / in_vol, 1.0)
    options.verdicts.fail(
        np.isnan(options["market"]),
        "no_solution",
        lambda row: (
            f"{options.place(row, 'price')}: no volatility gives {options['price'][row]:g}, which "
            "is outside the option's bounds"
        ),
    )


def _vol_and_vega(
    american: bool, terms: dict[str, jax.Array], rates: RateCurve
) -> tuple[jax.Array, jax.Array]:
    price, spot, strike, sign, dividend_yield, given = (terms[name] for name in _TERMS)
    years = terms["years"]
    interest, dividends = integrated_rate(rates.discount(), years), dividend_yield * years
    share, paid = spot * jnp.exp(-dividends), strike * jnp.exp(-interest)
    if american:
        implied = american_implied_deviation(price, spot, strike, sign, interest, dividends)
    else:
        implied = implied_deviation(price, share, paid, sign)
    vol = jnp.where(implied.converged, implied.value / jnp.sqrt(years), jnp.nan)
    vol = jnp.where(jnp.isnan(given), vol, given)
    d1, _ = black_distances(share, paid, vol * jnp.sqrt(years))
    return vol, share * normal_pdf(d1) * jnp.sqrt(years)
