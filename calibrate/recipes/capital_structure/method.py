"""Each curve's term structures, fitted to its hazard curves and volatilities period by period."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from calibrate.fitting import columns
from calibrate.fitting.bond_bootstrap import bond_curve_jacobian
from calibrate.fitting.cds_bootstrap import cds_curve_jacobian
from calibrate.fitting.parameters import Choices, Plan, Specs, make_plan
from calibrate.fitting.recipe import Method, Problem
from calibrate.market.factors import MarketTape
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, no_shift
from calibrate.quotes.base import Builder, Params
from calibrate.recipes.capital_structure.fit import BOUNDS, PeriodObjective
from calibrate.recipes.capital_structure.inputs import (
    ThreeMarkets,
    period_ends,
    three_markets,
    traced_markets,
)
from calibrate.recipes.capital_structure.repayments import outstanding_fractions, record_debts
from calibrate.recipes.capital_structure.verdict import market_spreads
from calibrate.runtime.batches import put_rows, run_batch
from calibrate.runtime.tape import FAILED, SOLVED
from calibrate.solver.least_squares import optimum_at, optimum_jacobian
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import CapitalStructure, CapitalStructureQuotes, DiscountCurve, HazardCurve
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.capital_structure import period_rates
from jaxcredit.numerics.steps import step_starts

WEIGHTS = vars(jc.CapitalStructureWeights())

_STARTS = 4
_COST = 128


@dataclass(frozen=True)
class ByPeriods(Method):
    """Fit each curve alone.

    Attributes:
        has_risk: Whether to find the least squares, which has derivatives. If not, each period
            takes the paper's own step.
    """

    has_risk: bool = True

    def plan(self, model: str, specs: Specs, choices: Choices, quoted: Collection[str]) -> Plan:
        """Every parameter that is one number is given."""
        if choices.free:
            raise InputError(f"{model} frees its volatilities and leverages, and nothing else")
        return make_plan(model, specs, replace(choices, starts=None, optimizer=None), ())

    def solve(self, problem: Problem) -> dict[str, np.ndarray]:
        """Record the term structures, and how far they lie from each market."""
        market, table, choices = problem.market, problem.market.curves, problem.choices
        curves, ends = period_ends(market, choices.keywords.get("period"))
        if not curves.size:
            return {}
        names = (*problem.recipe.inputs, *problem.plan.given)
        params = {name: table[name][curves] for name in names} | {"period_ends": ends}
        params["outstanding"] = outstanding_fractions(market, curves, ends)
        inputs = params, three_markets(market, curves), market.rates_of(curves)
        solver = (choices.starts or _STARTS, choices.optimizer) if self.has_risk else None
        static = problem.builder, solver
        model, measures, found, on_bound = run_batch(_solve, *inputs, static=static, cost=_COST)
        for name, column in measures.items():
            table.fill(name, curves, column)
        columns.write_periods(table, curves, vars(model))
        record_debts(market, curves, ends, params["outstanding"])
        table.status.fail(curves[~found], "not_converged", "no best fit was found on these periods")
        table.status.warn(curves[on_bound], "a volatility or a leverage is on its bound")
        return {}

    def fitted(self, problem: Problem) -> tuple[str, ...]:
        """The parameters of each period."""
        return tuple(BOUNDS) if self.has_risk else ()

    def jacobian(self, problem: Problem, curves: np.ndarray) -> dict[str, MarketShift]:
        """Through both bootstraps and the fit."""
        if not self.has_risk:
            return {}
        market, markets = problem.market, three_markets(problem.market, curves)
        bonds, cds = markets.bond_curve["hazards"], markets.cds_curve["hazards"]
        of_hazards = []
        at_prices = partial(bond_curve_jacobian, by_spread=False)
        for hazards, jacobian in ((bonds, at_prices), (cds, cds_curve_jacobian)):
            zeros, is_quoted = np.zeros(hazards.shape), ~np.isnan(hazards[:, 0])
            by_quote = np.zeros((*hazards.shape, market.quote_rows.shape[1]))
            of_hazards.append(MarketShift(cds=by_quote, rates=zeros, recovery=zeros.copy()))
            if is_quoted.any():
                put_rows(of_hazards[-1], is_quoted, jacobian(market, curves[is_quoted]))
        params = problem.params(curves)
        params["outstanding"] = outstanding_fractions(market, curves, params["period_ends"])
        inputs = params, markets, of_hazards, market.rates_of(curves)
        return run_batch(_jacobian, *inputs, static=(problem.builder,), cost=_COST)

    def trace(self, problem: Problem, tape: MarketTape, curves: np.ndarray) -> Params:
        """Both bootstraps, and then the fit from today's optimum."""
        if not self.has_risk:
            return super().trace(problem, tape, curves)
        market, params = problem.market, problem.params(curves)
        params["outstanding"] = outstanding_fractions(market, curves, params["period_ends"])
        params["follows_share"] = _is_anchored_to_firm(market.curves)[curves]
        markets, weights, quoted = traced_markets(market, tape, curves)
        terms = params, markets, weights, market.rates_of(curves).times
        inputs = quoted, problem.quoted_params(tape, curves), tape.forward_rates(curves)
        fitted, static = {name: params[name] for name in BOUNDS}, (problem.builder,)
        return tape.record(
            _refitted, terms, inputs, fitted, search=_search, static=static, cost=_COST
        )


def _objective(model: CapitalStructure, params: Params) -> PeriodObjective:
    weights = jc.CapitalStructureWeights(**{term: params[f"{term}_weight"] for term in WEIGHTS})
    return PeriodObjective(model, params["anchor_leverage"], weights, params["outstanding"])


def _on_periods(
    params: Params, markets: ThreeMarkets, discount: Discount
) -> CapitalStructureQuotes:
    # NaN goes in only at the end, where it cannot reach a derivative.
    curves = markets.bond_curve, markets.cds_curve
    hazards = [curve | {"hazards": jnp.nan_to_num(curve["hazards"])} for curve in curves]
    quotes = CapitalStructureQuotes.from_curves(
        params["period_ends"],
        discount,
        bond_curve=HazardCurve(**hazards[0]),
        cds_curve=HazardCurve(**hazards[1]),
        option_expiries=markets.option_expiries,
        atm_vols=markets.atm_vols,
        recovery=params["recovery"],
    )
    no_bonds, no_cds = (jnp.isnan(curve["hazards"][0]) for curve in curves)
    defaults = jnp.where(no_bonds, jnp.nan, quotes.default_probabilities)
    spreads = jnp.where(no_cds, jnp.nan, quotes.spreads)
    return replace(quotes, default_probabilities=defaults, spreads=spreads)


def _literal_step(
    start: CapitalStructure, params: Params, quotes: CapitalStructureQuotes, discount: Discount
) -> tuple[CapitalStructure, jax.Array]:
    """The paper's own step: each period alone, from its bond and CDS quotes. It is ill-posed."""
    ends = params["period_ends"]
    lengths = ends - step_starts(ends)
    step = jc.capital_structure_step(
        default_probability=quotes.default_probabilities,
        spread=quotes.spreads,
        period=lengths,
        rate=period_rates(discount, ends) / jnp.where(lengths > 0, lengths, 1.0),
        **{name: params[name] for name in ("recovery", "mean_barrier_fraction", "barrier_vol")},
    )
    real = jnp.minimum(jnp.arange(len(ends)), (lengths > 0).sum() - 1)
    model = replace(start, equity_vols=step.equity_vol[real], leverages=step.leverage[real])
    return model, step.minimum_found[real].all()


def _solve(
    builder: Builder, solver: tuple | None, params: Params, markets: ThreeMarkets, rates: RateCurve
) -> tuple[CapitalStructure, Params, jax.Array, jax.Array]:
    """`solver` is the starts and the optimiser of a least squares, or None for the literal step."""
    discount, ones = rates.discount(), jnp.ones_like(params["period_ends"])
    quotes = _on_periods(params, markets, discount)
    leverages = params["anchor_leverage"] * params["outstanding"]
    flat = {"equity_vols": jnp.nanmean(quotes.atm_vols), "leverages": leverages}
    start = builder.model(params | {name: level * ones for name, level in flat.items()}, discount)
    objective, on_bound = _objective(start, params), jnp.array(False)
    if solver is None:
        model, found = _literal_step(start, params, quotes, discount)
    else:
        model, _, found, on_bound = objective.fit(quotes, discount, *solver)
    errors, parts = objective.errors(model, quotes, discount), ("bond", "cds", "vol")
    measures = {f"{name}_misfit": (getattr(errors, name) ** 2).sum() for name in parts}
    measures |= {"misfit": errors.misfit} | market_spreads(model, params, markets)
    return model, measures, found, on_bound


def _jacobian(
    builder: Builder,
    params: Params,
    markets: ThreeMarkets,
    of_hazards: list[MarketShift],
    rates: RateCurve,
) -> dict[str, MarketShift]:
    def market_after(shift: MarketShift) -> tuple[CapitalStructureQuotes, Discount]:
        def moved(curve: Params, by: MarketShift) -> Params:
            change = by.cds @ shift.cds + by.rates * shift.rates + by.recovery * shift.recovery
            return curve | {"hazards": curve["hazards"] + change}

        bonds, cds = map(moved, (markets.bond_curve, markets.cds_curve), of_hazards)
        shifted = markets._replace(bond_curve=bonds, cds_curve=cds)
        discount, recovery = rates.discount(shift.rates), params["recovery"] + shift.recovery
        market = _on_periods(params | {"recovery": recovery}, shifted, discount), discount
        return jax.tree.map(lambda x: jnp.asarray(x)[None], market)  # as the only date

    objective = _objective(builder.model(params, rates.discount()), params)
    at_rest, weights = no_shift(of_hazards[0].cds.shape[-1]), jnp.ones((1, 1))
    problem = objective.residuals, objective.parameters(), market_after, at_rest
    return objective.by_field(optimum_jacobian(*problem, weights=weights))


def _is_anchored_to_firm(curves: Table) -> np.ndarray:
    """Whether the leverage is drawn to the firm's own, which follows its share price."""
    if "debt" not in curves.columns:
        return np.zeros(len(curves), bool)
    return curves["anchor_leverage"] == curves["debt"] / (curves["price"] * curves["shares"])


def _moved(
    builder: Builder, terms: tuple, inputs: tuple, start: Params
) -> tuple[PeriodObjective, CapitalStructureQuotes, Discount]:
    (today, markets, weights, times), ((bonds, cds, vols), quoted, forward_rates) = terms, inputs
    levered = jnp.where(today["follows_share"], today["share_price"] / quoted["share_price"], 1.0)
    params = today | start | quoted | {"anchor_leverage": today["anchor_leverage"] * levered}
    discount = DiscountCurve(times=times, forward_rates=forward_rates)

    def moved(today: jax.Array, now: jax.Array) -> jax.Array:
        return jnp.where(jnp.isnan(today), jnp.nan, now)

    bond_curve, cds_curve = (
        curve | {"hazards": moved(curve["hazards"], hazards)}
        for curve, hazards in ((markets.bond_curve, bonds), (markets.cds_curve, cds))
    )
    atm_vols = moved(markets.atm_vols, weights @ vols)
    markets = markets._replace(bond_curve=bond_curve, cds_curve=cds_curve, atm_vols=atm_vols)
    objective = _objective(builder.model(params, discount), params)
    return objective, _on_periods(params, markets, discount), discount


def _search(builder: Builder, terms: tuple, inputs: tuple) -> tuple[Params, jax.Array]:
    objective, quotes, discount = _moved(builder, terms, inputs, {})
    model, _, found, _ = objective.fit(quotes, discount, 1, None)
    return {name: getattr(model, name) for name in BOUNDS}, jnp.where(found, SOLVED, FAILED)


def _refitted(builder: Builder, terms: tuple, inputs: tuple, solution: Params) -> Params:
    objective, quotes, discount = _moved(builder, terms, inputs, solution)
    data = jax.tree.map(lambda x: jnp.asarray(x)[None], (quotes, discount))  # as the only date
    values = optimum_at(objective.residuals, objective.parameters(), data, weights=1.0)
    return objective.by_field(values)
