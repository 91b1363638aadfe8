"""The fit that all jump-to-default models share."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from calibrate.market.attaching import fail_days_without_quotes
from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.jump_to_default.base import ShareRecipe
from calibrate.recipes.jump_to_default.chains import Chains, weigh_options
from calibrate.recipes.jump_to_default.holding import explain_holds, reasons_to_hold
from calibrate.recipes.jump_to_default.matching import JointMatching
from calibrate.recipes.jump_to_default.panels import JointPanels
from calibrate.recipes.jump_to_default.report import (
    compare_options,
    describe_days,
    warn_of_missing_quotes,
)
from calibrate.recipes.jump_to_default.share import fill_shares, implied_yields, typical_vols
from calibrate.recipes.planning import POSITIVE, RECOVERY, Setting, make_plan
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError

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
        self._fill_starts(market, chains, plan, settings, choices)
        panels = self._panels(market, plan)
        insisted = (*choices.free, *choices.shared, *choices.penalty)
        reasons = reasons_to_hold(panels, insisted)
        panels.fit(choices, insisted, reasons)
        explain_holds(market.curves, reasons)
        compare_options(panels)
        describe_days(panels)
        warn_of_missing_quotes(market, chains)
        return plan

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """With the options held at their volatilities and yields."""
        return self._panels(market, plan).slopes(days, market.curves.status.ok)

    def has_share(self, market: Market, days: np.ndarray) -> np.ndarray:
        """False where the price is only a normalisation."""
        return market.curves["share_source"][days] != "normalised"

    def implied_yields(self, market: Market, days: np.ndarray, years: np.ndarray) -> np.ndarray:
        """The `dividend_yield` that gives the market's forward in `years`, on each of `days`."""
        return implied_yields(market, days, years)

    def _panels(self, market: Market, plan: Plan) -> JointPanels:
        matching = JointMatching(self, plan.free, self.constants_of(market, plan))
        values = self.values(market, plan, np.arange(len(market.curves)))
        return JointPanels(market, matching, plan, values)

    def _plan(self, market: Market, settings: Mapping[str, Setting], choices: Choices) -> Plan:
        for name in _OF_THE_SHARE.keys() & choices.free:
            raise InputError(f"{name} comes from the market: it can be fixed, but not fitted")
        if not len(market.cds):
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
        market.cds["weight"][:] *= cds_weight
        fail_days_without_quotes(market.curves, [market.cds, market.options])
        weigh_options(market, self.reach)
        chains = Chains(market)
        cause = (
            "no option of this date can be fitted, as each one's message says, and there are no cds"
        )
        unquoted = market.quote_counts + chains.fitted_counts == 0
        market.curves.status.fail(unquoted, "no_solution", cause)
        return chains

    def _fill_starts(
        self,
        market: Market,
        chains: Chains,
        plan: Plan,
        settings: Mapping[str, Setting],
        choices: Choices,
    ) -> None:
        """Give every parameter a column: its fixed value, the market's, or where its fit begins."""
        days, used = market.curves, {*plan.given, *(free.name for free in plan.free)}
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
        guesses = self.first_guesses(typical_vols(market, chains), values)
        curve = group_rows(*days.keys.values())[0]
        for name, lower, upper, shared, *_ in plan.free:
            start = guesses.get(name, values[name])
            if shared:
                start = (np.bincount(curve, start) / np.bincount(curve))[curve]
            values[name] = np.clip(start, lower, upper)
        for name, column in values.items():
            days.columns[name] = column
            if name not in plan.given:
                days.columns[f"{name}_std_error"] = np.full(len(days), np.nan)
