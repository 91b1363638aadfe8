"""A first barrier for a fit: the one that gives Merton's assets the market's risk of default."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.fitting.panels import Panels
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Params
from calibrate.recipes.firm import VOLS, from_equity
from calibrate.recipes.first_spreads import middle_spreads
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows
from jaxcredit import BlackCox, Merton
from jaxcredit.market.discount import zero_rate
from jaxcredit.numerics.roots import search_root


def guess_barriers(panels: Panels) -> Params:
    """The median over each name's dates, as spreads are all but zero far from such a barrier."""
    market, starts = panels.problem.market, panels.params
    table, (curves, years, spread) = market.curves, middle_spreads(market)
    risk = np.clip(-np.expm1(-spread * years / (1 - starts["recovery"][curves])), 1e-6, 0.99)

    params = {name: column[curves] for name, column in starts.items()}
    guesses = np.full(len(table), np.nan)
    guesses[curves] = run_batch(_barrier, params, years, risk, market.rates_of(curves))
    medians = pd.Series(guesses).groupby(group_rows(*table.keys.values())[0]).transform("median")
    fractions = np.where(np.isfinite(medians), medians, starts["barrier_fraction"])
    return {"barrier_fraction": fractions}


def _barrier(params: Params, years: jax.Array, risk: jax.Array, rates: RateCurve) -> jax.Array:
    discount, terms = rates.discount(), {name: params[name] for name in ("debt", "horizon")}
    share = {name: params.get(name) for name in ("price", "shares", *VOLS)}
    firm, _ = from_equity(Merton, share | terms, discount)
    rate = zero_rate(discount, years)  # a first passage on a curve of rates is far more work

    def excess(log_fraction: jax.Array) -> jax.Array:
        barrier: Params = {"barrier_fraction": jnp.exp(log_fraction)}
        model = BlackCox(assets=firm.assets, asset_vol=firm.asset_vol, **barrier, **terms)
        return model.default_probability(years, rate) - risk

    highest = jnp.log(firm.assets / params["debt"])
    return jnp.exp(search_root(excess, highest - firm.asset_vol, highest - 20, highest))
