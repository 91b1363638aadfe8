"""Term structures of volatility and leverage, fitted to bonds, CDS and options at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.bond_curves import bond_curve_slopes, fit_bond_curves, has_bond_curve
from calibrate.recipes.bond_spreads import compare_bonds
from calibrate.recipes.capital_structure.fit import fit_capital_structure
from calibrate.recipes.capital_structure.inputs import (
    MAX_PERIODS,
    mark_at_the_money,
    period_ends,
    three_markets,
)
from calibrate.recipes.capital_structure.one_day import (
    WEIGHTS,
    atm_vol,
    day_slopes,
    objective_terms,
    solve_day,
)
from calibrate.recipes.capital_structure.verdict import judge_markets
from calibrate.recipes.cds_curves import cds_curve_slopes, fit_cds_curves
from calibrate.recipes.comparison import compare_cds
from calibrate.recipes.planning import POSITIVE, RECOVERY, Setting, fill_columns, make_plan
from calibrate.runtime.batches import run_batch
from calibrate.runtime.padding import padded
from calibrate.tables.status import InputError
from jaxcredit import (
    CapitalStructure,
    CapitalStructureQuotes,
    year_fraction,
)
from jaxcredit.market.discount import Discount

_CURVES = {"period_ends": "period_end", "equity_vols": "equity_vol", "leverages": "leverage"}
UNUSED_BOUNDS = (0.0, 1.0)  # no setting here can be freed
_OF_THE_SHARE = {"share_price": "spot", "dividend_yield": "dividend_yield"}  # from the options
_STARTS = 4


class CapitalStructureRecipe(Recipe):
    """Each day alone. Bonds and CDS are first bootstrapped, which puts them on the periods."""

    name = "capital-structure"
    tables: ClassVar[tuple[str, ...]] = ("cds or bonds", "options", "firms", "dividends")
    needed_tables: ClassVar[int] = 2
    keywords: ClassVar[tuple[str, ...]] = ("period",)
    cost = 16
    carry_variance: ClassVar[bool] = True
    settings: ClassVar[Mapping[str, Setting]] = {
        "anchor_leverage": Setting(1.0, UNUSED_BOUNDS, POSITIVE),
        "mean_barrier_fraction": Setting(0.5, UNUSED_BOUNDS, POSITIVE),
        "barrier_vol": Setting(0.3, UNUSED_BOUNDS),
        "recovery": RECOVERY,
        **{f"{term}_weight": Setting(weight, UNUSED_BOUNDS) for term, weight in WEIGHTS.items()},
    }

    def fit(self, market: Market, choices: Choices) -> Plan:
        """The curves go in numbered columns: `period_end_1`, `equity_vol_1`, `leverage_1`, ..."""
        plan, table = self._fill_settings(market, choices), market.curves
        days, ends = self._usable_days(market, choices.keywords.get("period"))
        if not days.size:
            table.fill("rmse", days, np.zeros(0))
            return plan
        values = {name: table[name][days] for name in plan.given} | {"period_ends": ends}
        values |= {name: table[name][days] for name in _OF_THE_SHARE}
        inputs = (values, three_markets(market, days), market.rates_of(days))
        static = (self, choices.starts or _STARTS, choices.optimizer)
        model, columns, found, on_bound = run_batch(solve_day, *inputs, static=static, cost=128)

        is_real = np.diff(ends, prepend=0.0) > 0
        for name, column in columns.items():
            table.fill(name, days, column)
        for k in range(is_real.sum(axis=1).max()):
            for field, stem in _CURVES.items():
                table.fill(
                    f"{stem}_{k + 1}", days[is_real[:, k]], getattr(model, field)[is_real[:, k], k]
                )
        table.status.fail(days[~found], "not_converged", "no best fit was found on these periods")
        table.status.warn(days[on_bound], "a volatility or a leverage is on its bound")
        judge_markets(table, has_anchor="debt" in table.columns or "anchor_leverage" in choices.fix)
        self._compare(market, plan)
        return plan

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The numbered columns as curves, padded with periods of no length."""
        table = market.curves
        values = {name: table[name][days] for name in (*plan.given, *_OF_THE_SHARE)}
        count = sum(name.startswith("period_end_") for name in table.columns)
        for field, stem in _CURVES.items():
            wide = np.array([table[f"{stem}_{k + 1}"][days] for k in range(count)]).T
            lines = [line[~np.isnan(line)] for line in wide]
            values[field] = padded([np.ones(max(count, 1)), *lines])[1:]
        return values

    def model(self, values: Values, discount: Discount) -> CapitalStructure:
        """One share."""
        fields = (*_CURVES, *_OF_THE_SHARE, "mean_barrier_fraction", "barrier_vol")
        return CapitalStructure(
            **{f: values[f] for f in fields}, carry_variance=self.carry_variance
        )

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Through both bootstraps and the fit."""
        markets, directions = three_markets(market, days), market.quote_rows.shape[1] + 2
        moves = []
        for curve, slopes_of in zip(
            markets[:2], (bond_curve_slopes, cds_curve_slopes), strict=True
        ):
            quoted = ~np.isnan(curve["hazards"][:, 0])
            moves.append(np.zeros((*curve["hazards"].shape, directions)))
            if quoted.any():
                moves[-1][quoted] = slopes_of(market, days[quoted])
        inputs = (self.values(market, plan, days), markets, moves, market.rates_of(days))
        return run_batch(day_slopes, *inputs, static=(self,), cost=128)

    def solve(
        self, values: Values, quotes: CapitalStructureQuotes, discount: Discount, **solver: Any
    ) -> tuple[CapitalStructure, jax.Array, jax.Array]:
        """The model, whether it was found, and whether it touches a bound; traceable."""
        ones = jnp.ones_like(values["period_ends"])
        flat = {"equity_vols": jnp.nanmean(quotes.atm_vols), "leverages": values["anchor_leverage"]}
        start = self.model(
            values | {field: level * ones for field, level in flat.items()}, discount
        )
        model, _, found, on_bound = fit_capital_structure(
            start, quotes, discount, **objective_terms(values), **solver
        )
        return model, found, on_bound

    def _fill_settings(self, market: Market, choices: Choices) -> Plan:
        if choices.free:
            raise InputError(f"{self.name} frees its volatilities and leverages, and nothing else")
        if choices.keywords.get("period", 1.0) <= 0:
            raise InputError("period: must be a positive number of years")
        unsolved = replace(choices, starts=None, optimizer=None)
        plan, days = make_plan(self.name, self.settings, unsolved, has_quotes=False), market.curves
        if "debt" in days.columns:
            days.columns["anchor_leverage"] = days["debt"] / (days["price"] * days["shares"])
        elif "anchor_leverage" not in choices.fix:
            market.notes.append("no firms table, so leverage is anchored at 1; fix anchor_leverage")
        fill_columns(days, self.settings, choices.fix)
        cause = "firms, column debt: a firm without debt has no leverage to fit"
        days.status.fail(days["anchor_leverage"] <= 0, "bad_input", cause)
        return plan

    def _usable_days(self, market: Market, period: float | None) -> tuple[np.ndarray, np.ndarray]:
        table, options = market.curves, market.options
        fit_cds_curves(market)
        if len(market.bonds):
            fit_bond_curves(market, np.flatnonzero(table.status.ok))
        mark_at_the_money(market)
        used = options["at_the_money"] == 1
        for name, column in _OF_THE_SHARE.items():
            table.fill(name, options["day"][used], options[column][used])
        no_credit = (market.quote_counts == 0) & ~has_bond_curve(market)
        table.status.fail(no_credit, "no_match", "no usable cds or bond quote on this date")
        table.status.fail(
            np.isnan(table["share_price"]), "no_match", "no option near the money on this date"
        )

        days = np.flatnonzero(table.status.ok)
        ends = period_ends(market, days, period)
        fits = np.array([len(line) <= MAX_PERIODS for line in ends], bool)
        cause = f"over {MAX_PERIODS} periods; give a longer period for a regular grid"
        table.status.fail(days[~fits], "bad_input", cause)
        return days[fits], padded([line for line in ends if len(line) <= MAX_PERIODS])

    def _compare(self, market: Market, plan: Plan) -> None:
        compare_cds(market, self, plan)
        compare_bonds(market, self, plan)
        options = market.options
        rows = np.flatnonzero(options.status.ok & market.curves.status.ok[options["day"]])
        years = year_fraction(options["date"][rows], options["maturity"][rows])
        values = self.values(market, plan, options["day"][rows])
        options.fill("model", rows, run_batch(atm_vol, values, years, static=(self,)))
