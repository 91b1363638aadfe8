"""One hazard rate for each CDS quote."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.hazard_risk import value_on_bootstrap
from calibrate.tables.verdicts import InputError
from jaxcredit import CDS, CDSValuation
from jaxcredit.instruments.cds_bootstrap import is_sound, search_hazards
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.models.hazard import HazardCurve


class _Bootstrap(NamedTuple):
    hazards: jax.Array
    survival: jax.Array
    model_bp: jax.Array  # with each negative hazard raised to zero
    sound: jax.Array


class HazardRecipe(Recipe):
    """The piecewise flat curve that reprices every quote."""

    name = "hazard"
    tables: ClassVar[tuple[str, ...]] = ("cds",)

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Bootstrap each day."""
        _check(choices)
        if "recovery" in choices.fix:
            market.days["recovery"][:] = choices.fix["recovery"]
        days = np.flatnonzero(market.days.verdicts.ok)
        market.days.fill("rmse", days, np.zeros(len(days)))
        for column in ("model", "survival", "hazard"):
            market.quotes.fill(column, days[:0], np.zeros(0))
        if not days.size:
            return Plan()

        quotes = market.quotes_of(days)
        result = run_batch(_bootstrap, quotes, market.days["recovery"][days], market.rates_of(days))
        is_real = quotes.weight > 0
        errors = np.where(is_real & result.sound, result.model_bp - quotes.market_bp, 0.0)
        market.days.fill("rmse", days, np.sqrt((errors**2).sum(axis=1) / is_real.sum(axis=1)))
        hazards = np.maximum(result.hazards, 0.0)  # where sound, this removes only rounding
        columns = {"model": result.model_bp, "survival": result.survival, "hazard": hazards}
        market.fill_quotes(days, columns)
        for line in np.flatnonzero(~result.sound.all(axis=1)):
            _explain(market, days[line], take_rows(result, line))
        return Plan()

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The nodes and hazards of each day."""
        rows = market.quote_rows[days]
        return {
            "times": year_fraction(
                market.days["date"][days, None], market.quotes["maturity"][rows]
            ),
            "hazards": market.quotes["hazard"][rows],
            "recovery": market.days["recovery"][days],
        }

    def model(self, values: Values, discount: Discount) -> HazardCurve:
        """The curve."""
        return HazardCurve(times=values["times"], hazards=values["hazards"])

    def exposure(self, market: Market, plan: Plan, days: np.ndarray) -> tuple[Any, Quotes]:
        """The hazards, and the quotes that they reprice."""
        return market.quotes["hazard"][market.quote_rows[days]], market.quotes_of(days)

    def value_trades(
        self, trades: CDS, exposure: tuple[Any, Quotes], rates: RateCurve
    ) -> tuple[CDSValuation, jax.Array]:
        """Trades and quotes are valued on one grid."""
        return value_on_bootstrap(trades, *exposure, rates)


def _check(choices: Choices) -> None:
    for name in set(choices.fix) - {"recovery"}:
        raise InputError(f"hazard has no parameter {name} to fix; it has only recovery")
    if replace(choices, fix={}) != Choices():
        raise InputError(
            "hazard solves one rate for each quote exactly, which leaves nothing to free, share, "
            "bound, penalise or optimise"
        )


def _bootstrap(quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> _Bootstrap:
    discount = rates.discount()
    cds, upfronts = quotes.contracts(recovery, discount)
    hazards = search_hazards(cds, discount, upfronts)
    curve = HazardCurve(times=cds.maturity, hazards=jnp.maximum(hazards, 0.0))
    valuation = cds.valuation(curve, discount)
    return _Bootstrap(
        hazards,
        curve.survival(cds.maturity),
        quotes.model_bp(cds, valuation, discount),
        is_sound(hazards, valuation.clean_upfront - upfronts),
    )


def _explain(market: Market, day: int, result: _Bootstrap) -> None:
    """Fail a day for its first quote that no hazard of zero or more reprices."""
    slot = int(np.argmin(result.sound))
    row, quotes = market.quote_rows[day, slot], market.quotes
    quoted, limit, hazard = quotes["market"][row], result.model_bp[slot], result.hazards[slot]
    column = "upfront" if quotes["quote_type"][row] == "upfront" else "spread_bp"
    subject = (
        f"{quotes.place(row, column)}: the {market.quote_name(row)} quote of "
        f"{market.days.label(day)}, {quoted:.10g} bp,"
    )
    if hazard < 0:
        status = "negative_hazard"
        cause = f"needs a negative hazard ({hazard:.6f}); the lowest feasible is {limit:.2f} bp"
    else:
        status = "no_solution"
        cause = (
            f"is beyond the reach of any hazard at a recovery of {market.days['recovery'][day]:g}"
        )
        if limit < quoted:
            cause += f"; the highest feasible is {limit:.2f} bp"
    market.days.verdicts.fail(np.array([day]), status, f"{subject} {cause}")


RECIPES = (HazardRecipe(),)
