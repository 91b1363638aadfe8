"""A first barrier for a fit: the one that gives Merton's assets the market's risk of default."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit import BlackCox, Merton, year_fraction
from jaxcredit.numerics.roots import search_root


def guess_barriers(market: Market, starts: Values) -> np.ndarray:
    """For all days, as fractions of the debt: the median over each name's dates."""
    table, quotes = market.curves, market.cds
    days = np.flatnonzero(table.status.ok & (market.quote_counts > 0))
    rows = market.quote_rows[days, market.quote_counts[days] // 2]
    years = year_fraction(table["date"][days], quotes["maturity"][rows])
    quoted, is_upfront = quotes["market"][rows], quotes["quote_type"][rows] == "upfront"
    spread = np.where(is_upfront, quotes["coupon_bp"][rows] + quoted / years, quoted) * BASIS_POINT
    risk = np.clip(-np.expm1(-spread * years / (1 - starts["recovery"][days])), 1e-6, 0.99)

    values = {name: column[days] for name, column in starts.items()}
    guesses = np.full(len(table), np.nan)
    guesses[days] = run_batch(_barrier, values, years, risk, market.rates_of(days))
    medians = pd.Series(guesses).groupby(group_rows(*table.keys.values())[0]).transform("median")
    return np.where(np.isfinite(medians), medians, starts["barrier_fraction"])


def _barrier(values: Values, years: jax.Array, risk: jax.Array, rates: RateCurve) -> jax.Array:
    discount, terms = rates.discount(), {name: values[name] for name in ("debt", "horizon")}
    vol: Values = {name: values.get(name) for name in ("equity_vol", "asset_vol")}
    equity = values["price"] * values["shares"]
    firm, _ = Merton.from_equity(equity=equity, discount=discount, **vol, **terms)

    def excess(log_fraction: jax.Array) -> jax.Array:
        barrier: Values = {"barrier_fraction": jnp.exp(log_fraction)}
        model = BlackCox(assets=firm.assets, asset_vol=firm.asset_vol, **barrier, **terms)
        return model.default_probability(years, discount) - risk

    highest = jnp.log(firm.assets / values["debt"])
    return jnp.exp(search_root(excess, highest - firm.asset_vol, highest - 20, highest))
