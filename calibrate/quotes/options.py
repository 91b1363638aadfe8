"""Equity options. Their residuals are implied volatilities in points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.market.attaching import fail_curves_without_quotes
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.quotes import chains
from calibrate.quotes.base import Builder, Gather, Models, Params, QuoteSet
from calibrate.quotes.chains import Chains, Surface
from calibrate.runtime.batches import run_batch
from calibrate.runtime.padding import OPTION_LINES, pad_size
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.numerics.black import black, implied_deviation

_VOL_POINT = 0.01
_FARTHEST_SPOT = 0.2  # beyond any drift of the share while a chain is recorded


def _forward_by_yield(model: Any, expiries: jax.Array) -> jax.Array:
    return model.share_price * jnp.exp(-model.dividend_yield * expiries)


@dataclass(frozen=True)
class OptionQuotes(QuoteSet):
    """Each option's volatility against the model's at the same ratio of strike to forward.

    Attributes:
        reach: The standard deviations from the money within which the model resolves a price.
        prepaid_forward: Today's value of the model's share delivered at each expiry.
        line_by_line: Whether to value one expiry at a time, for a pricer that needs much memory.
    """

    reach: float
    prepaid_forward: Callable[[Any, jax.Array], jax.Array] = _forward_by_yield
    line_by_line: bool = False

    table: ClassVar[str] = "options"
    cost: ClassVar[int] = 128
    unit: ClassVar[str] = "volatility points"
    noticeable: ClassVar[float] = 1.0

    def screen(self, market: Market) -> None:
        """Leave out stray, remote, in-the-money and repeated quotes."""
        fail_curves_without_quotes(market.curves, [market.cds, market.options])
        if (rows := chains.valid_options(market)).size:
            self._weigh(market.options, rows)
        cause = "no option of this date can be fitted, as each one's message says"
        is_unquoted = market.quote_counts + self.counts(market) == 0
        market.curves.status.fail(is_unquoted, "no_solution", f"{cause}, and there are no cds")

    def counts(self, market: Market) -> np.ndarray:
        """The options that the screen has kept."""
        return chains.fitted_option_counts(market)

    def levels(self, market: Market, column: str) -> np.ndarray:
        """Volatilities in points."""
        return market.options[column] / _VOL_POINT

    def sizes(self, market: Market) -> np.ndarray:
        """The padded number of lines."""
        return pad_size(Chains(market).line_counts, OPTION_LINES) * (self.counts(market) > 0)

    def gather(self, market: Market) -> Gather:
        """The surfaces."""
        return Chains(market).surfaces

    def places(self, tape: MarketTape, curves: np.ndarray, quotes: Surface) -> MarketShift:
        """Of the volatilities that are fitted."""
        options, layout = tape.market.options, Chains(tape.market)
        is_fitted = options["weight"][layout.rows] > 0
        lines = pd.Index(curves).get_indexer(options["day"][layout.rows])
        chosen = np.flatnonzero(is_fitted & (lines >= 0))
        rows = np.full((len(curves), quotes.market[0].size), -1)
        rows[lines[chosen], layout.places[chosen]] = layout.rows[chosen]
        return MarketShift(options=tape.options(rows).reshape(quotes.market.shape))

    def shifted(self, quotes: Surface, shift: MarketShift) -> Surface:
        """The surface with its volatilities moved. They keep their strikes as the share moves."""
        if shift.share is not None:
            quotes = quotes._replace(strikes=quotes.strikes / (1 + shift.share[..., None, None]))
        if shift.options is None:
            return quotes
        return quotes._replace(market=quotes.market + shift.options)

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market volatility in points."""
        if self.line_by_line:
            vols = jax.lax.map(lambda line: self._vols(model, line, discount), prepared)
        else:
            vols = self._vols(model, prepared, discount)
        return jnp.ravel(vols - prepared.market) / _VOL_POINT

    def clusters(self, quotes: Surface) -> jax.Array:
        """A model misses the options of one expiry together."""
        strikes = quotes.weight.shape[1]
        first_lines = (quotes.expiries == quotes.expiries.T).argmax(axis=1)
        return jnp.repeat(first_lines * strikes, strikes)

    def keep_residuals(self, market: Market, curves: np.ndarray, residuals: np.ndarray) -> bool:
        """Fill the options' `model`, which spares compiling their pricer again."""
        layout, options = Chains(market), market.options
        vols = layout.surfaces(curves).market.reshape(len(curves), -1)
        vols = vols + residuals[:, : vols.shape[1]] * _VOL_POINT
        position = np.full(len(market.curves), -1)
        position[curves] = np.arange(len(curves))
        of_option = position[options["day"][layout.rows]]
        inside = of_option >= 0
        options.fill("model", layout.rows[inside], vols[of_option[inside], layout.places[inside]])
        return True

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Fill the options' `model`, and their curves' `option_rmse` over those that are fitted."""
        options, layout = market.options, Chains(market)
        if not len(options):
            return
        options.add_blank("model")
        curves = np.flatnonzero((layout.line_counts > 0) & ~is_repriced)
        if curves.size:
            inputs = models.params(curves), layout.surfaces(curves), market.rates_of(curves)
            found = run_batch(_residuals, *inputs, static=(self, models.builder), cost=self.cost)
            self.keep_residuals(market, curves, found)

        rows, vols = layout.rows, options["model"][layout.rows]
        cause = "the model's price is too small to resolve, so its volatility is an upper limit"
        options.status.warn(rows[vols <= self._min_vols(options, rows) * (1 + 1e-7)], cause)
        options.status.warn(rows[np.isnan(vols)], "the model's price has no volatility")
        rmse = np.sqrt(mean_of_fitted(market, (options["model"] - options["market"]) ** 2))
        market.curves.columns["option_rmse"] = rmse
        cause = f"the model gives some fitted option no volatility; {models.why_no_value}"
        market.curves.status.fail(np.isnan(rmse) & (self.counts(market) > 0), "no_solution", cause)

    def _vols(self, model: Any, surface: Surface, discount: Discount) -> jax.Array:
        """A price more than `reach` deviations out of the money is raised to that limit."""
        prepaid = self.prepaid_forward(model, surface.expiries)
        paid = surface.strikes * discount_factor(discount, surface.expiries)
        sign = jnp.where(paid < 1, -1.0, 1.0)  # out of the money, where no intrinsic value cancels
        value = model.option_value(surface.strikes * prepaid, surface.expiries, sign, discount)
        least = black(1.0, paid, jnp.abs(jnp.log(paid)) / self.reach, sign)
        value = jnp.where(value / prepaid < least, least, value / prepaid)
        deviation, found = implied_deviation(value, 1.0, paid, sign)
        return jnp.where(found, deviation / jnp.sqrt(surface.expiries), jnp.nan)

    def _min_vols(self, options: Table, rows: np.ndarray) -> np.ndarray:
        """The lowest volatility that `_vols` can give each of `rows`."""
        distance = np.abs(np.log(options["strike"][rows] / options["forward"][rows]))
        return distance / self.reach / np.sqrt(chains.years_to_expiry(options, rows))

    def _weigh(self, options: Table, rows: np.ndarray) -> None:
        weight = options["weight"]
        # Models miss a market by more than a point, so a narrower width earns no more weight.
        weight[rows] = np.minimum(weight[rows], 1.0)

        def leave_out(rows: np.ndarray, chosen: np.ndarray, reason: str) -> np.ndarray:
            weight[rows[chosen]] = 0.0
            options.status.warn(rows[chosen], f"not fitted: {reason}")
            return rows[~chosen]

        spots = options["spot"][rows]
        usual = pd.Series(spots).groupby(options["day"][rows]).transform("median").to_numpy()
        reason = f"its spot is over {_FARTHEST_SPOT:.0%} from the date's median"
        rows = leave_out(rows, np.abs(spots / usual - 1) > _FARTHEST_SPOT, reason)
        is_remote = options["market"][rows] <= self._min_vols(options, rows)
        rows = leave_out(rows, is_remote, "too far from the money for the model to resolve")
        is_low = options["strike"][rows] < options["forward"][rows]
        inside = is_low == (options["sign"][rows] > 0)
        wing = group_rows(options["day"][rows], options["maturity"][rows], is_low)[0]
        is_covered = inside & (np.bincount(wing, ~inside)[wing] > 0)
        rows = leave_out(rows, is_covered, "in the money, where the other type's quotes are used")
        point, first = chains.same_points(options, rows)
        is_repeat = first[point] != np.arange(len(rows))
        leave_out(rows, is_repeat, "an earlier row has this strike and expiry")


def mean_of_fitted(market: Market, numbers: np.ndarray) -> np.ndarray:
    """For each curve, the mean over its fitted options of a number for each; NaN without any."""
    rows, counts = chains.fitted_options(market), chains.fitted_option_counts(market)
    totals = np.bincount(market.options["day"][rows], numbers[rows], len(counts))
    return totals / np.where(counts > 0, counts, np.nan)


def _residuals(
    kind: OptionQuotes, builder: Builder, params: Params, surface: Surface, rates: RateCurve
) -> jax.Array:
    discount = rates.discount()
    return kind.residuals(surface, builder.model(params, discount), params, discount)
