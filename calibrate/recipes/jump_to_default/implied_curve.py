"""The CDS curve that a fit implies, valued together with the quotes that it is compared with."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Builder, Models, Params
from calibrate.quotes.cds import CdsQuotes, curves_to_compare, record_comparison
from calibrate.runtime.batches import run_batch, take_rows
from jaxcredit.market.cds_dates import cds_maturity

_TENORS = ("1Y", "3Y", "5Y", "7Y", "10Y")
_COLUMNS = ("default_probability", *(f"implied_spread_{tenor}_bp" for tenor in _TENORS))


@dataclass(frozen=True)
class CdsAndImpliedCurve(CdsQuotes):
    """CDS quotes, beside which each curve gains its standard spreads and its risk in one year."""

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """One valuation serves both, so that the pricer is compiled once."""
        table, quoted = market.curves, curves_to_compare(market, is_repriced)
        if not (curves := np.flatnonzero(table.status.ok)).size:
            return
        quotes = _with_standard_tenors(market, curves)
        inputs = models.params(curves), quotes, market.rates_of(curves)
        implied, compared = run_batch(_value, *inputs, static=(models.builder,), cost=models.cost)
        for name, column in zip(_COLUMNS, implied.T, strict=True):
            table.fill(name, curves, column)
            table.status.warn(curves[np.isnan(column)], f"the model gives no {name}")
        if quoted.size:
            cause = f"the model has no value for the cds quotes; {models.why_no_value}"
            table.status.fail(quoted[np.isnan(table[_COLUMNS[1]][quoted])], "no_solution", cause)
            compared = take_rows(compared, np.isin(curves, quoted))
            record_comparison(market, quoted, market.quotes_of(quoted), compared)


def _with_standard_tenors(market: Market, curves: np.ndarray) -> Quotes:
    """Par contracts of `_TENORS`, then the curve's own quotes."""
    dates = market.curves["date"][curves]
    maturities = np.stack([cds_maturity(dates, tenor) for tenor in _TENORS], axis=1)
    strip, final = market.schedules_of(curves, maturities)
    ones = np.ones(maturities.shape)
    terms: Params = {"final": final, "market_bp": ones, "coupon_bp": ones, "weight": ones}
    terms |= {"is_par": ones > 0, "is_quoted": ones < 0}
    if not market.quote_counts[curves].any():
        return Quotes(strip=strip, any_quoted=False, **terms)
    quotes = market.quotes_of(curves)
    own = {name: getattr(quotes, name) for name in terms}
    longer = max(strip, quotes.strip, key=lambda each: np.shape(each.dates)[1])
    return replace(quotes, strip=longer, **jax.tree.map(lambda *x: np.hstack(x), terms, own))


def _value(
    builder: Builder, params: Params, quotes: Quotes, rates: RateCurve
) -> tuple[jax.Array, Params]:
    discount, standard = rates.discount(), len(_TENORS)
    model = builder.model(params, discount)
    cds, _ = quotes.contracts(params["recovery"], discount)
    spreads = quotes.model_bp(cds, cds.valuation(model, discount), discount)
    defaulted = model.default_probability(jnp.append(cds.maturity, 1.0), discount)
    compared = {"model": spreads[standard:], "survival": 1 - defaulted[standard:-1]}
    return jnp.append(defaulted[-1], spreads[:standard]), compared
