"""The fit that all jump-to-default models share."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from calibrate.engine.batches import run_batch
from calibrate.engine.least_squares import Optimum
from calibrate.market.attaching import fail_days_without_quotes
from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.jump_to_default.base import ShareRecipe
from calibrate.recipes.jump_to_default.chains import Chains, weigh_options
from calibrate.recipes.jump_to_default.holding import reasons_to_hold, record_holds
from calibrate.recipes.jump_to_default.panels import ALONE, Batch, Panels
from calibrate.recipes.jump_to_default.problem import option_errors
from calibrate.recipes.jump_to_default.report import (
    compare_options,
    describe_days,
    record_model_vols,
)
from calibrate.recipes.jump_to_default.search import Search
from calibrate.recipes.jump_to_default.share import fill_shares, typical_vols, yields_to
from calibrate.recipes.planning import POSITIVE, RECOVERY, Setting, make_plan
from calibrate.tables.verdicts import InputError

_OF_THE_SHARE = {
    "share_price": Setting(1.0, POSITIVE, POSITIVE),
    "dividend_yield": Setting(0.0, (-1.0, 1.0), (-1.0, math.inf)),
}


class JumpToDefaultRecipe(ShareRecipe):
    """Fits, on each date, all that its options and CDS identify."""

    tables: ClassVar[tuple[str, ...]] = ("options or cds", "firms", "dividends")
    keywords: ClassVar[tuple[str, ...]] = ("cds_weight",)
    options_replace_firms: ClassVar[bool] = True
    cost = 128

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Fit, then compare each day with its quotes."""
        settings, choices = self.adapt(choices)
        settings = {**settings, **_OF_THE_SHARE, "recovery": RECOVERY}
        plan = self._plan(market, settings, choices)
        chains = self._choose_quotes(market, choices)
        fill_shares(market, chains)
        panels = Panels(market=market, recipe=self, plan=plan, chains=chains)
        self._fill_starts(panels, settings, choices)
        _fit_batches(panels, choices)
        compare_options(panels)
        describe_days(panels)
        market.days.verdicts.warn(
            market.days["share_source"] == "normalised",
            "no options or firm give a share price, so it is taken as 1",
        )
        return plan

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """With the options held at their volatilities and yields."""
        return Panels(market=market, recipe=self, plan=plan, chains=Chains(market)).slopes(days)

    def has_share(self, market: Market, days: np.ndarray) -> np.ndarray:
        """False where the price is only a normalisation."""
        return market.days["share_source"][days] != "normalised"

    def yields_to(self, market: Market, days: np.ndarray, years: np.ndarray) -> np.ndarray:
        """The `dividend_yield` that gives the market's forward in `years`, on each of `days`."""
        return yields_to(market, days, years)

    def _plan(self, market: Market, settings: Mapping[str, Setting], choices: Choices) -> Plan:
        for name in _OF_THE_SHARE.keys() & choices.free:
            raise InputError(f"{name} comes from the market: it can be fixed, but not fitted")
        if not len(market.quotes):
            for name in {*self.needs_cds, "recovery"} & set(choices.free):
                raise InputError(
                    f"options say too little of {name}, so freeing it needs cds quotes"
                )
        if "dividends" in choices.tables and not len(market.options):
            market.notes.append(f"{self.name} uses the dividends table only with options")
        return make_plan(self.name, settings, choices, True)

    def _choose_quotes(self, market: Market, choices: Choices) -> Chains:
        if not (cds_weight := choices.keywords.get("cds_weight", 1.0)) > 0:
            raise InputError(f"cds_weight: {cds_weight:g} is not positive")
        market.quotes["weight"][:] *= cds_weight
        fail_days_without_quotes(market.days, [market.quotes, market.options])
        weigh_options(market, self.reach)
        chains = Chains(market)
        cause = "no option of this date is near enough to the money to fit, and there are no cds"
        unquoted = market.quote_counts + chains.fitted_counts == 0
        market.days.verdicts.fail(unquoted, "no_solution", cause)
        return chains

    def _fill_starts(
        self, panels: Panels, settings: Mapping[str, Setting], choices: Choices
    ) -> None:
        """Give every parameter a column: its fixed value, the market's, or where its fit begins."""
        market, plan, days = panels.market, panels.plan, panels.market.days
        used = {*plan.given, *(free.name for free in plan.free)}
        values = {
            name: days[name]
            if name in days.columns and name not in choices.fix
            else np.full(len(days), choices.fix.get(name, setting.start), float)
            for name, setting in settings.items()
            if name in used
        }
        if "share_price" in choices.fix:
            days["share_source"][:] = "fixed"
        for name, lower, upper, *_ in plan.free:
            values[name] = np.clip(values[name], lower, upper)
        guesses = self.first_guesses(typical_vols(market, panels.chains), values)
        for name, lower, upper, shared, *_ in plan.free:
            start = np.clip(np.nan_to_num(guesses.get(name, values[name])), lower, upper)
            dates = np.maximum(panels.total(np.ones(len(days))), 1)
            values[name] = np.clip(panels.total(start) / dates, lower, upper) if shared else start
        for name, column in values.items():
            days.columns[name] = column
            if name not in plan.given:
                days.columns[f"{name}_std_error"] = np.full(len(days), np.nan)


def _fit_batches(panels: Panels, choices: Choices) -> None:
    market, table = panels.market, panels.market.days
    insisted = (*choices.free, *choices.shared, *choices.penalty)
    reasons = reasons_to_hold(panels, insisted)
    starts = panels.recipe.values(market, panels.plan, np.arange(len(table)))
    holds = {name: reason != "" for name, reason in reasons.items()}
    for batch in list(panels.batches(table.verdicts.ok)):
        problem, panel = panels.gather(batch, starts, holds)
        if panels.plan.free:
            search = Search(problem=problem, batch=batch, panel=panel, optimizer=choices.optimizer)
            optimum = search.run(choices.starts, insisted)
            for name, held in panel.held.items():
                loose = ~np.isnan(held) & ~holds[name][batch.days] & batch.is_real
                reasons[name][batch.days[loose]] = "the quotes do not pin that down"
            _record(panels, batch, optimum, reasons)
            errors = np.asarray(optimum.residuals)
        elif batch.lines:
            errors = run_batch(option_errors, panel, static=(problem,), cost=ALONE)
        if batch.lines:
            record_model_vols(panels, batch, errors)
    record_holds(table, reasons)


def _record(panels: Panels, batch: Batch, optimum: Optimum, reasons: Values) -> None:
    table, verdicts = panels.market.days, panels.market.days.verdicts
    for name, lower, upper, *_ in panels.plan.free:
        is_fitted = batch.is_real & (reasons[name][batch.days] == "")
        results = (optimum.values, optimum.standard_errors, optimum.on_bound, optimum.identified)
        value, error, on_bound, identified = (batch.on_dates(x[name])[is_fitted] for x in results)
        days, nearer_lower = batch.days[is_fitted], value - lower < upper - value
        table[name][days], table[f"{name}_std_error"][days] = value, error
        verdicts.warn(days[on_bound & nearer_lower], f"{name} is on its lower bound, {lower:g}")
        verdicts.warn(days[on_bound & ~nearer_lower], f"{name} is on its upper bound, {upper:g}")
        verdicts.warn(days[~identified], f"the quotes do not identify {name}")
        unknown = np.isnan(error) & identified & ~on_bound
        verdicts.warn(days[unknown], "too few quotes for a standard error")
    cause = "the model has no value for some quote at the start of the fit; check fixed values"
    verdicts.fail(batch.days[~np.isfinite(optimum.objective)].ravel(), "no_solution", cause)
    cause = "the fit to the quotes did not converge; try more starts or other bounds"
    verdicts.fail(batch.days[~np.asarray(optimum.converged)].ravel(), "not_converged", cause)
