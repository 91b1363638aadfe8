"""The recipe that all models of a firm share: equity from its table, the rest from its CDS."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.comparison import compare_cds
from calibrate.recipes.panel import PanelMatching
from calibrate.recipes.panel_batches import Panels
from calibrate.recipes.par_spreads import ParSpreads
from calibrate.recipes.planning import Setting, fill_columns, make_plan
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.firms import MIN_RETURNS
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Solution


class FirmRecipe(Recipe):
    """A subclass names its parameters, builds one day's model and says what to report of it."""

    tables: ClassVar[tuple[str, ...]] = ("firms", "cds")
    inputs: ClassVar[tuple[str, ...]] = ("price", "shares", "debt")
    settings: Mapping[str, Setting]

    @abstractmethod
    def build(self, values: Values, discount: Discount) -> Solution[Any]:
        """One day's model from `inputs` and `settings`; traceable."""

    @abstractmethod
    def describe(self, model: Any, values: Values, discount: Discount) -> Values:
        """Columns for the table of parameters; traceable."""

    @property
    def matching(self) -> PanelMatching:
        """What the free parameters are fitted to."""
        return ParSpreads(self.build, self.cost)

    def equity_value(self, model: Any, values: Values, discount: Discount) -> Any:
        """The model's value of all the shares; traceable."""
        return model.equity_value(discount)

    def prepare(self, market: Market, choices: Choices) -> None:
        """Work out any further inputs, once the settings are in their columns."""

    def first_guesses(self, market: Market, starts: Values) -> Values:
        """Better starts than the defaults for any of the free parameters, on all days."""
        return {}

    def warn(self, market: Market) -> None:
        """Add what a user should know about the fitted days."""

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Fit the free parameters, then describe each day and compare it with its quotes."""
        plan = make_plan(self.name, self.settings, choices, len(market.cds) > 0)
        self.fill_settings(market, plan, choices)
        self.prepare(market, choices)
        if plan.free:
            self._fit_free(market, plan, choices)
        self._describe_days(market, plan)
        compare_cds(market, self, plan)
        self.warn(market)
        return plan

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The columns that the plan reads."""
        names = (*self.inputs, *plan.given, *(parameter.name for parameter in plan.free))
        return {name: market.curves[name][days] for name in names}

    def model(self, values: Values, discount: Discount) -> CreditModel:
        """The model that `build` solves for."""
        return self.build(values, discount).value

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the free parameters."""
        if not plan.free:
            return {}
        everywhere = self.values(market, plan, np.arange(len(market.curves)))
        panels = Panels(market, self.matching, plan, everywhere)
        return panels.slopes(days, panels.holding(market.quote_counts > 0))

    def fill_settings(self, market: Market, plan: Plan, choices: Choices) -> None:
        """Give each parameter of the plan a column: its fixed value, the firm's or the default."""
        days, names = market.curves, (*plan.given, *(parameter.name for parameter in plan.free))
        fill_columns(days, {name: self.settings[name] for name in names}, choices.fix)
        if "equity_vol" in plan.given:
            days.status.fail(
                np.isnan(days["equity_vol"]),
                "short_history",
                lambda day: (
                    f"firms, column equity_vol: {days['name'][day]} has none by "
                    f"{days['date'][day]}, nor {MIN_RETURNS + 1} moving prices to estimate it"
                ),
            )

    def _fit_free(self, market: Market, plan: Plan, choices: Choices) -> None:
        days = market.curves
        starts = self.values(market, plan, np.arange(len(days)))
        unfitted = {}
        for name, *_ in plan.free:
            unfitted[name] = days[name].copy()
            starts[name] = np.nan_to_num(starts[name], nan=self.settings[name].start)
            days[name][:] = np.nan
            days.columns[f"{name}_std_error"] = np.full(len(days), np.nan)
        guesses = self.first_guesses(market, starts)
        starts |= {name: guesses[name] for name in guesses.keys() & unfitted.keys()}
        panels = Panels(market, self.matching, plan, starts)
        quoted = panels.holding(market.quote_counts > 0)
        panels.record(panels.solve(quoted, choices), quoted)
        for name, values in unfitted.items():
            missed = np.isnan(days[name])
            days[name][missed] = values[missed]
            days.status.fail(np.isnan(days[name]), "no_match", f"no cds quote to fit {name} to")
            days.status.warn(missed, f"no cds quote to fit {name} to, so it keeps its default")

    def _describe_days(self, market: Market, plan: Plan, solved: Values | None = None) -> None:
        """`solved` holds further values for `build`, on the days that are ok."""
        table, days = market.curves, np.flatnonzero(market.curves.status.ok)
        values = self.values(market, plan, days) | (solved or {})
        columns, built = run_batch(
            _describe, values, market.rates_of(days), static=(self,), cost=self.cost
        )
        table.status.fail(
            days[~built],
            "no_solution",
            lambda day: (
                f"no assets above the barrier reprice the equity of {table.label(day)} and its "
                "volatility at these parameters and rates"
            ),
        )
        for name, column in columns.items():
            shown = np.where(np.isfinite(column), column + 0.0, np.nan)  # never -0.0
            table.fill(name, days, shown)
            undefined = days[~np.isfinite(column)]
            table.status.warn(undefined, f"{name} is undefined for a firm that cannot default")


def _describe(recipe: FirmRecipe, values: Values, rates: RateCurve) -> tuple[Any, jax.Array]:
    discount = rates.discount()
    model, built = recipe.build(values, discount)
    # JAX would sort the keys of a plain dict.
    columns = OrderedDict(recipe.describe(model, values, discount))
    repriced = recipe.equity_value(model, values, discount) / (values["price"] * values["shares"])
    columns["rmse"] = jnp.abs(repriced - 1) / BASIS_POINT
    return columns, jnp.asarray(built)
