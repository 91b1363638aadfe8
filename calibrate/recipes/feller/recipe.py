"""The Feller model, fitted to CDS, to options or to both."""

import math
from collections import OrderedDict
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch
from calibrate.engine.least_squares import Optimum
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.feller.panel import CREDIT, Batch, Panels
from calibrate.recipes.feller.shares import (
    Surface,
    credit_of,
    firm_of,
    has_options,
    implied_vols,
    list_dividends,
    share_values,
    surfaces,
)
from calibrate.recipes.feller.starts import start_from_regression
from calibrate.recipes.planning import POSITIVE, RECOVERY, Setting, make_plan
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.dividends import read_dividends
from calibrate.tables.transitions import Transitions, read_transitions
from calibrate.tables.verdicts import InputError, repeated
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.feller.credit import Feller

_ANY = (-math.inf, math.inf)
_SETTINGS = {
    "time_to_default": Setting(8.0, (0.01, 1e4), POSITIVE, shared=False, fitted=True),
    "growth_rate": Setting(0.1, (-5.0, 20.0), _ANY, shared=False, fitted=True),
    "recovery": RECOVERY,
    "dividend_vol": Setting(0.3, (0.01, 5.0), POSITIVE, shared=False, fitted=True),
    "dividend_decay": Setting(0.04, (0.001, 2.0), _ANY),
}
_INTERPOLATION_TOLERANCE = 0.002  # bp
_POOR_FIT = 0.1  # error over the typical quote
_RATING_HORIZON = 5.0  # years


class FellerRecipe(Recipe):
    """A time to default and a growth rate on each date, and with options a dividend volatility."""

    name = "feller"
    tables: ClassVar[tuple[str, ...]] = ("cds or options", "dividends", "transitions")

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Fit, describe each day and compare it with its quotes."""
        plan, days = _plan(market, choices), market.days
        dividends, transitions = (choices.tables.get(kind) for kind in self.tables[1:])
        ratings = None if transitions is None else read_transitions(transitions)
        for name in _names(plan):
            if name in choices.fix or name != "recovery":
                days.columns[name] = np.full(
                    len(days), choices.fix.get(name, _SETTINGS[name].start)
                )
        if len(market.options):
            list_dividends(market, None if dividends is None else read_dividends(dividends))
        elif dividends is not None:
            market.notes.append("feller uses the dividends table only with options")
        self.solve(market, plan, optimizer=choices.optimizer, starts=choices.starts)
        _note_poor_fit(market)
        if ratings is not None:
            _imply_ratings(market, ratings)
        return plan

    def solve(
        self,
        market: Market,
        plan: Plan,
        *,
        optimizer: Any = None,
        starts: int | None = None,
        periods: np.ndarray | None = None,
    ) -> None:
        """Fit the free columns to the quotes that have a weight, within each of `periods`."""
        table = market.days
        panels = Panels(market, plan, self.values(market, plan, np.arange(len(table))), periods)
        for free in plan.free:
            table.columns[f"{free.name}_std_error"] = np.full(len(table), np.nan)
        start_from_regression(panels)
        with_cds, joint = market.quote_counts > 0, panels.holding(has_options(market))

        fits = list(
            panels.solve(table.verdicts.ok & with_cds, optimizer, starts, interpolated=True)
        )
        errors = _compare_cds(market, panels.values, table.verdicts.ok & ~joint)
        rough = np.zeros(len(table), bool)
        for batch, optimum in fits:
            days = batch.days[batch.is_real]
            gaps = np.abs(optimum.residuals[batch.is_real] - errors[days])
            rough[days] = ~(gaps.max(axis=1) <= _INTERPOLATION_TOLERANCE)
        again = panels.holding(rough) & ~joint
        final = [(fit, ~again & ~joint) for fit in fits]
        final += [(fit, again) for fit in panels.solve(again, optimizer, starts)]
        final += [(fit, joint) for fit in panels.solve(joint, optimizer, starts, with_options=True)]
        if len(market.options):  # first, as it knows why some fits cannot converge
            _compare_options(market, plan, panels.values)
        for (batch, optimum), kept in final:
            _record(market, plan, batch, optimum, kept)

        _compare_cds(market, panels.values, table.verdicts.ok & (again | joint))
        _describe_days(market, panels.values)

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The columns that the plan reads, and the dividends of a fit with options."""
        values = {name: market.days[name][days] for name in _names(plan)}
        if "dividend_vol" not in values:
            return values
        for name in values.keys() - set(CREDIT):  # blank on a day without options
            values[name] = np.nan_to_num(values[name], nan=_SETTINGS[name].start)
        return values | share_values(market, days)

    def model(self, values: Values, discount: Discount) -> Feller:
        """`Feller`, or in a fit with options `FellerEquity`, whose share is NaN on days without."""
        if "dividend_vol" not in values:
            return credit_of(values)
        firm = firm_of(values, discount)
        level = jnp.where(values["has_share"], firm.dividend_level, jnp.nan)
        return replace(firm, dividend_level=level)

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the free parameters that move default, with option volatilities fixed."""
        values = self.values(market, plan, np.arange(len(market.days)))
        return Panels(market, plan, values).slopes(days)


def _names(plan: Plan) -> list[str]:
    used = {*plan.given, *(free.name for free in plan.free)}
    return [name for name in _SETTINGS if name in used]


def _plan(market: Market, choices: Choices) -> Plan:
    settings = _SETTINGS
    if not len(market.options):
        settings = {name: _SETTINGS[name] for name in CREDIT}
        for name in sorted({*choices.fix, *choices.free} & (_SETTINGS.keys() - settings.keys())):
            raise InputError(f"{name} moves only the share, so it needs a table of options")
    plan = make_plan("feller", settings, choices, has_quotes=True)
    if "recovery" not in plan.given and not len(market.quotes):
        raise InputError("options say nothing of recovery, so freeing it needs cds quotes")

    ranges = {name: (value, value) for name, value in choices.fix.items()}
    ranges |= {free.name: (free.lower, free.upper) for free in plan.free}
    decay, growth = ranges.get("dividend_decay", (1.0, 1.0))[0], ranges["growth_rate"][1]
    if decay <= min(growth, 0.0):
        raise InputError(
            f"the sum of dividends diverges at a dividend_decay of {decay:g} and a growth_rate of "
            f"{growth:g}: the decay must be positive, or above a growth_rate that is kept negative"
        )
    return plan


def _record(market: Market, plan: Plan, batch: Batch, optimum: Optimum, kept: np.ndarray) -> None:
    """Write the values of the `kept` days, with their standard errors and any warning."""
    table, days = market.days, batch.days[batch.is_real]
    for name, lower, upper, *_ in (free for free in plan.free if free.name in optimum.values):
        reached = kept[days] if name in CREDIT else kept[days] & has_options(market)[days]
        value, error, on_bound, identified = (
            batch.on_days(np.asarray(part[name]))[reached]
            for part in (
                optimum.values,
                optimum.standard_errors,
                optimum.on_bound,
                optimum.identified,
            )
        )
        rows, nearer_lower = days[reached], value - lower < upper - value
        table.fill(name, rows, value)
        table.fill(f"{name}_std_error", rows, error)
        warnings = {
            f"{name} is on its lower bound, {lower:g}": on_bound & nearer_lower,
            f"{name} is on its upper bound, {upper:g}": on_bound & ~nearer_lower,
            f"the quotes do not identify {name}": ~identified,
            "too few quotes for a standard error": np.isnan(error) & ~on_bound & identified,
        }
        for message, flagged in warnings.items():
            table.verdicts.warn(rows[flagged], message)
    names = ", ".join(optimum.values)
    cause = f"the fit of {names} to the quotes did not converge; try more starts or other bounds"
    failed = kept[days] & ~batch.on_days(np.asarray(optimum.converged))
    table.verdicts.fail(days[failed], "not_converged", cause)


def _compare_cds(market: Market, values: Values, chosen: np.ndarray) -> np.ndarray:
    """Reprice the `chosen` days' CDS. Returns the residuals of the fit, a line for every day."""
    days = np.flatnonzero(chosen & (market.quote_counts > 0))
    residuals = np.zeros(market.quote_rows.shape)
    for table, column in (
        (market.days, "rmse"),
        *((market.quotes, c) for c in ("model", "survival")),
    ):
        table.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return residuals
    quotes, credit = market.quotes_of(days), {name: values[name][days] for name in CREDIT}
    model, survival, residuals[days] = run_batch(_cds, credit, quotes, market.rates_of(days))
    market.fill_quotes(days, {"model": model, "survival": survival})
    used = np.asarray(quotes.weight) > 0
    squares = np.where(used, model - quotes.market_bp, 0.0) ** 2
    market.days.fill("rmse", days, np.sqrt(squares.sum(axis=1) / np.maximum(used.sum(axis=1), 1)))
    return residuals


def _cds(values: Values, quotes: Quotes, rates: RateCurve) -> tuple[jax.Array, ...]:
    discount, credit = rates.discount(), credit_of(values)
    cds, upfronts = quotes.contracts(values["recovery"], discount)
    valuation = cds.valuation(credit, discount)
    excess = (valuation.clean_upfront - upfronts) * discount_factor(discount, cds.strip.settlement)
    return (
        quotes.model_bp(cds, valuation, discount),
        credit.survival(cds.maturity),
        excess / valuation.risky_annuity / BASIS_POINT,
    )


def _describe_days(market: Market, values: Values) -> None:
    table = market.days
    unpriced = (market.quote_counts > 0) & ~np.isfinite(table["rmse"])
    cause = "the model's value of a cds has no counterpart in the terms of its quote"
    table.verdicts.fail(unpriced, "no_solution", cause)
    days = np.flatnonzero(table.verdicts.ok)
    for name, column in run_batch(_describe, {name: values[name][days] for name in CREDIT}).items():
        table.fill(name, days, column)


def _describe(values: Values) -> Values:
    credit = credit_of(values)
    # JAX would sort the keys of a plain dict.
    return OrderedDict(
        adimensional_time=credit.growth_rate * credit.time_to_default,
        critical_time=credit.critical_time,
        transition_width=credit.transition_width,
        eventual_default_probability=credit.eventual_default_probability,
    )


def _compare_options(market: Market, plan: Plan, values: Values) -> None:
    table, options, quoted = market.days, market.options, has_options(market)
    for name in set(_names(plan)) - set(CREDIT):
        table[name][~quoted] = np.nan
    table.verdicts.warn(~quoted, "no options on this date, so no share")
    days = np.flatnonzero(table.verdicts.ok & quoted)
    for whole, column in ((table, "dividend_level"), (table, "option_rmse"), (options, "model")):
        whole.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return
    surface, rows = surfaces(market, days)
    own = {name: column[days] for name, column in values.items()}
    level, vols, found = run_batch(_options, own, surface, market.rates_of(days), cost=128)
    table.fill("dividend_level", days, level)
    options.fill("model", rows[rows >= 0], np.where(found, vols, np.nan)[rows >= 0])
    options.verdicts.warn(
        rows[(rows >= 0) & ~found], "the model's price is too small for a volatility"
    )
    squares = np.where(rows >= 0, vols - surface.market, 0.0) ** 2
    table.fill("option_rmse", days, np.sqrt(squares.sum((1, 2)) / (rows >= 0).sum((1, 2))))
    cause = "the listed dividends are worth more than the share, or the share has no finite value"
    table.verdicts.fail(
        days[~(level > 0) | np.isnan(table["option_rmse"][days])], "no_solution", cause
    )


def _options(values: Values, surface: Surface, rates: RateCurve) -> tuple[Any, ...]:
    discount = rates.discount()
    firm = firm_of(values, discount)
    return firm.dividend_level, *implied_vols(firm, surface, discount)


def _note_poor_fit(market: Market) -> None:
    quotes, days = (
        market.quotes,
        np.flatnonzero(market.days.verdicts.ok & (market.quote_counts > 0)),
    )
    if not days.size:
        return
    error = np.median(market.days["rmse"][days])
    if error > _POOR_FIT * np.median(np.abs(quotes["market"][market.quote_rows[days]])):
        market.notes.append(
            f"the fit is poor, with a median rmse of {error:.3g} bp; feller's spreads start from "
            "zero and have one hump, unlike most market curves"
        )


def _imply_ratings(market: Market, transitions: Transitions) -> None:
    """Give each day the rating nearest in log default probability, and its CDS that survival."""
    table, quotes = market.days, market.quotes
    market.notes.extend(transitions.notes)
    days = np.flatnonzero(table.verdicts.ok)
    ratings = np.array(transitions.ratings, object)
    own = run_batch(_default_probability, {name: table[name][days] for name in CREDIT})
    theirs = 1 - transitions.survival(ratings, np.full(len(ratings), _RATING_HORIZON))
    own, theirs = (np.log(np.maximum(chance, 1e-300)) for chance in (own, theirs))
    table.columns["implied_rating"] = repeated("", len(table))
    table["implied_rating"][days] = ratings[np.abs(own[:, None] - theirs).argmin(axis=1)]
    if len(quotes):
        years = year_fraction(quotes["date"], quotes["maturity"])
        survival = transitions.survival(table["implied_rating"][quotes["day"]], years)
        quotes.columns["rating_survival"] = survival


def _default_probability(values: Values) -> jax.Array:
    return credit_of(values).default_probability(_RATING_HORIZON)


RECIPES = (FellerRecipe(),)
