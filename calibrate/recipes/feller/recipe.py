"""The Feller model, fitted to CDS, to options or to both."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.feller.comparison import (
    compare_cds,
    compare_options,
    describe_days,
    note_poor_fit,
)
from calibrate.recipes.feller.legs import interpolated_quotes
from calibrate.recipes.feller.matching import FullPricers, InterpolatedLegs
from calibrate.recipes.feller.ratings import imply_ratings
from calibrate.recipes.feller.settings import (
    CREDIT,
    JUMP_DIFFUSION,
    SHARE,
    VARIANCE_GAMMA,
    plan_for,
)
from calibrate.recipes.feller.shares import (
    credit_of,
    firm_of,
    has_options,
    list_dividends,
    share_values,
)
from calibrate.recipes.feller.starts import start_from_regression
from calibrate.recipes.panel_batches import Panels
from calibrate.recipes.planning import Setting
from calibrate.tables.dividends import read_dividends
from calibrate.tables.transitions import read_transitions
from jaxcredit.market.discount import Discount
from jaxcredit.models.feller.credit import Feller

_INTERPOLATION_TOLERANCE = 0.002  # bp


class FellerRecipe(Recipe):
    """A time to default and a growth rate on each date, and with options a dividend volatility."""

    name = "feller"
    tables: ClassVar[tuple[str, ...]] = ("cds or options", "dividends", "transitions")
    settings: Mapping[str, Setting] = CREDIT | SHARE

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Fit, describe each day and compare it with its quotes."""
        plan, days = plan_for(self.name, self.settings, market, choices), market.curves
        dividends, transitions = map(choices.tables.get, ("dividends", "transitions"))
        ratings = None if transitions is None else read_transitions(transitions)
        for name in self._names(plan):
            if name in choices.fix or name != "recovery":
                start = choices.fix.get(name, self.settings[name].start)
                days.columns[name] = np.full(len(days), start)
        if len(market.options):
            list_dividends(market, None if dividends is None else read_dividends(dividends))
        elif dividends is not None:
            market.notes.append("feller uses the dividends table only with options")
        self.solve(market, plan, choices)
        note_poor_fit(market)
        if ratings is not None:
            imply_ratings(market, ratings)
        return plan

    def solve(
        self, market: Market, plan: Plan, choices: Choices, periods: np.ndarray | None = None
    ) -> None:
        """Fit the free columns to the quotes that have a weight, within each of `periods`.

        CDS are fitted first, on interpolated legs. A panel is then fitted again on the legs
        themselves if it has options, or if the interpolation has moved a quote noticeably.
        """
        table, (credit, whole) = market.curves, self.panels(market, plan, periods)
        for free in plan.free:
            table.columns[f"{free.name}_std_error"] = np.full(len(table), np.nan)
        start_from_regression(credit)
        quoted = table.status.ok & (market.quote_counts > 0)
        joint, quick = whole.holding(has_options(market)), []
        if quoted.any() and credit.plan.free:
            quotes_of = interpolated_quotes(market, np.flatnonzero(quoted))
            quick = replace(credit, matching=InterpolatedLegs()).solve(quoted, choices, quotes_of)

        errors = compare_cds(market, credit.values, table.status.ok & ~joint)
        rough = np.zeros(len(table), bool)
        for batch, optimum in quick:
            days, residuals = batch.days[batch.is_real], optimum.residuals[batch.is_real]
            gaps = np.abs(residuals - errors[days, : residuals.shape[1]])
            rough[days] = ~(gaps.max(axis=1) <= _INTERPOLATION_TOLERANCE)
        again = credit.holding(rough & ~joint)
        exact, with_options = credit.solve(again, choices), whole.solve(joint, choices)

        if len(market.options):  # first, as it knows why some fits cannot converge
            for name in self.settings.keys() - CREDIT.keys():
                table[name][~has_options(market)] = np.nan
            compare_options(market, whole.values)
        credit.record(quick, ~again & ~joint)
        credit.record(exact, again)
        whole.record(with_options, joint)
        compare_cds(market, credit.values, table.status.ok & (again | joint))
        describe_days(market, credit.values)

    def panels(
        self, market: Market, plan: Plan, periods: np.ndarray | None = None
    ) -> tuple[Panels, Panels]:
        """For CDS alone, and for CDS and options. A fit by either moves the other's values too."""
        values = self.values(market, plan, np.arange(len(market.curves)))
        of_credit = Plan(free=tuple(free for free in plan.free if free.name in CREDIT))
        return (
            Panels(market, FullPricers(), of_credit, {n: values[n] for n in CREDIT}, periods),
            Panels(market, FullPricers(with_options=True), plan, values, periods),
        )

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The columns that the plan reads, and the dividends of a fit with options."""
        values = {name: market.curves[name][days] for name in self._names(plan)}
        if "dividend_vol" not in values:
            return values
        for name in values.keys() - CREDIT.keys():  # blank on a day without options
            values[name] = np.nan_to_num(values[name], nan=self.settings[name].start)
        return values | share_values(market, days)

    def model(self, values: Values, discount: Discount) -> Feller:
        """`Feller`, or in a fit with options `FellerEquity`, whose share is NaN on days without."""
        if "dividend_vol" not in values:
            return credit_of(values)
        firm = firm_of(values, discount)
        level = jnp.where(values["has_share"], firm.dividend_level, jnp.nan)
        return replace(firm, dividend_level=level)

    def has_share(self, market: Market, days: np.ndarray) -> np.ndarray:
        """Only options give its price."""
        return has_options(market)[days]

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the free parameters, with option volatilities fixed."""
        credit, whole = self.panels(market, plan)
        joint = whole.holding(has_options(market))
        alone, together = credit.slopes(days, ~joint), whole.slopes(days, joint)
        return {name: slope + alone.get(name, 0.0) for name, slope in together.items()}

    def _names(self, plan: Plan) -> list[str]:
        used = {*plan.given, *(free.name for free in plan.free)}
        return [name for name in self.settings if name in used]


class FellerJumpRecipe(FellerRecipe):
    """With a dividend driver that jumps, of which only options can tell."""

    tables: ClassVar[tuple[str, ...]] = ("options", "cds", "dividends", "transitions")

    def __init__(self, name: str, driver: Mapping[str, Setting]) -> None:
        self.name, self.settings = name, {**CREDIT, **SHARE, **driver}


RECIPES = (
    FellerRecipe(),
    FellerJumpRecipe("feller-jump-diffusion", JUMP_DIFFUSION),
    FellerJumpRecipe("feller-variance-gamma", VARIANCE_GAMMA),
)
