"""A fit beside its quotes, and the CDS curve that it implies."""

from collections import OrderedDict
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes, schedules
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.recipes.comparison import record_comparison
from calibrate.recipes.jump_to_default.chains import Chains, least_vols
from calibrate.recipes.jump_to_default.matching import ALONE, JointMatching
from calibrate.recipes.jump_to_default.panels import JointPanels
from calibrate.runtime.batches import run_batch
from jaxcredit.market.cds_dates import cds_maturity

_TENORS = ("1Y", "3Y", "5Y", "7Y", "10Y")


def compare_options(panels: JointPanels) -> None:
    """The errors of the model and of one flat volatility, both over the fitted options."""
    days, options, chains = panels.market.curves, panels.market.options, panels.chains
    for column in ("option_rmse", "flat_vol", "flat_vol_rmse"):
        days.columns[column] = np.full(len(days), np.nan)
    if not chains.rows.size:
        return
    rows, vols = chains.rows, options["model"][chains.rows]
    floored = vols <= least_vols(options, rows, panels.matching.recipe.reach) * (1 + 1e-7)
    cause = "the model's price is too small to resolve, so its volatility is an upper limit"
    options.status.warn(rows[floored], cause)
    options.status.warn(rows[np.isnan(vols)], "the model's price has no volatility")

    day, market, model = (options[name][chains.fitted] for name in ("day", "market", "model"))
    counts = np.where(chains.fitted_counts > 0, chains.fitted_counts, np.nan)

    def mean(numbers: np.ndarray) -> np.ndarray:
        return np.bincount(day, numbers, len(days)) / counts

    days.columns["option_rmse"] = np.sqrt(mean((model - market) ** 2))
    days.columns["flat_vol"] = mean(market)
    days.columns["flat_vol_rmse"] = np.sqrt(mean((days["flat_vol"][day] - market) ** 2))
    cause = (
        f"the model gives some fitted option no volatility; {panels.matching.recipe.why_no_value}"
    )
    days.status.fail(np.isnan(days["option_rmse"]) & (counts > 0), "no_solution", cause)


def describe_days(panels: JointPanels) -> None:
    """Each day's derived columns and implied curve, and the model's value of its CDS quotes."""
    market, recipe, plan = panels.market, panels.matching.recipe, panels.plan
    table, days = market.curves, np.flatnonzero(market.curves.status.ok)
    for whole, column in ((market.cds, "model"), (market.cds, "survival")):
        whole.fill(column, days[:0], np.zeros(0))
    table.columns["rmse"] = np.full(len(table), np.nan)
    if days.size:
        values, quotes = recipe.values(market, plan, days), _with_standard_tenors(market, days)
        matching = replace(panels.matching, free=())
        inputs = (values, quotes, market.rates_of(days))
        columns, compared = run_batch(_describe, *inputs, static=(matching,), cost=ALONE)
        for name in (name for name in columns if name not in values):
            table.fill(name, days, columns[name])
            table.status.warn(days[np.isnan(columns[name])], f"the model gives no {name}")
        quoted = market.quote_counts[days] > 0
        cause = f"the model has no value for the cds quotes; {recipe.why_no_value}"
        table.status.fail(
            days[quoted & np.isnan(columns["implied_spread_1Y_bp"])], "no_solution", cause
        )
        if quoted.any():
            compared = {name: column[quoted] for name, column in compared.items()}
            cause = "the model's value of a cds has no counterpart in the terms of its quote"
            record_comparison(market, days[quoted], market.quotes_of(days[quoted]), compared, cause)
    table.columns["cds_rmse_bp"] = table.columns.pop("rmse")
    by_cds = market.quote_counts > 0
    table.columns["rmse"] = np.where(by_cds, table["cds_rmse_bp"], table["option_rmse"])


def warn_of_missing_quotes(market: Market, chains: Chains) -> None:
    """Say where a day's fit rests on less than the user gave it."""
    days, options = market.curves, market.options
    cause = "no options or firm give a share price, so it is taken as 1"
    days.status.warn(days["share_source"] == "normalised", cause)
    if not len(options):
        return
    cause = "no option of this name and date can be fitted, so the fit is to cds alone"
    days.status.warn(chains.fitted_counts == 0, cause)
    cause = "no cds quote has this name and date, so the fit is to options alone"
    days.status.warn((market.quote_counts == 0) & (len(market.cds) > 0), cause)
    given = np.bincount(options["day"], minlength=len(days))
    sound = np.bincount(options["day"][chains.rows], minlength=len(days))
    cause = "most of its options failed: check the unit of their prices and spot"
    days.status.warn((sound > 0) & (2 * sound < given), cause)


def _with_standard_tenors(market: Market, days: np.ndarray) -> Quotes:
    """Par contracts of `_TENORS`, then the day's quotes, so that one valuation serves both."""
    dates = market.curves["date"][days]
    maturities = np.stack([cds_maturity(dates, tenor) for tenor in _TENORS], axis=1)
    strip, final = schedules(dates, maturities, market.holidays)
    ones = np.ones(maturities.shape)
    terms: Values = {"final": final, "market_bp": ones, "coupon_bp": ones, "weight": ones}
    terms |= {"is_par": ones > 0, "is_quoted": ones < 0}
    if not market.quote_counts[days].any():
        return Quotes(strip=strip, any_quoted=False, **terms)
    quotes = market.quotes_of(days)
    own = {name: getattr(quotes, name) for name in terms}
    longer = max(strip, quotes.strip, key=lambda each: np.shape(each.dates)[1])
    return replace(quotes, strip=longer, **jax.tree.map(lambda *x: np.hstack(x), terms, own))


def _describe(
    matching: JointMatching, values: Values, quotes: Quotes, rates: RateCurve
) -> tuple[Values, Values]:
    discount, standard = rates.discount(), len(_TENORS)
    model = matching.model(values, discount)
    cds, _ = quotes.contracts(values["recovery"], discount)
    spreads = quotes.model_bp(cds, cds.valuation(model, discount), discount)
    defaulted = model.default_probability(jnp.append(cds.maturity, 1.0), discount)
    # JAX would sort the keys of a plain dict.
    columns = OrderedDict(matching.recipe.describe(model), default_probability=defaulted[-1])
    columns |= {f"implied_spread_{tenor}_bp": spreads[k] for k, tenor in enumerate(_TENORS)}
    return columns, {"model": spreads[standard:], "survival": 1 - defaulted[standard:-1]}
