"""Term structures of volatility and leverage, fitted to bonds, CDS and options at once.

Bonds and CDS are first bootstrapped, which puts them on the periods.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting import columns
from calibrate.fitting.bond_bootstrap import fit_bond_curves, has_bond_curve
from calibrate.fitting.cds_bootstrap import fit_cds_curves
from calibrate.fitting.parameters import POSITIVE, RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Direct, Problem, Recipe
from calibrate.market.market import Market
from calibrate.quotes.base import Builder, Params
from calibrate.quotes.bonds import BondQuotes
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.chains import valid_options, years_to_expiry
from calibrate.recipes.capital_structure.fit import fit_capital_structure
from calibrate.recipes.capital_structure.inputs import mark_at_the_money
from calibrate.recipes.capital_structure.method import WEIGHTS, ByPeriods, objective_terms
from calibrate.recipes.capital_structure.verdict import judge_markets
from calibrate.runtime.batches import run_batch
from calibrate.tables.status import InputError
from jaxcredit import CapitalStructure, CapitalStructureQuotes, capital_structure_step
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.capital_structure import period_rates
from jaxcredit.numerics.steps import step_starts

_UNUSED_BOUNDS = (0.0, 1.0)  # no parameter here can be freed
_PARAMETERS = {
    "anchor_leverage": ParameterSpec(1.0, _UNUSED_BOUNDS, POSITIVE),
    "mean_barrier_fraction": ParameterSpec(0.5, _UNUSED_BOUNDS, POSITIVE),
    "barrier_vol": ParameterSpec(0.3, _UNUSED_BOUNDS),
    "recovery": RECOVERY,
    **{f"{term}_weight": ParameterSpec(weight, _UNUSED_BOUNDS) for term, weight in WEIGHTS.items()},
}
_OF_THE_SHARE = {"share_price": "spot", "dividend_yield": "dividend_yield"}  # from the options
_FIELDS = ("period_ends", "equity_vols", "leverages", "mean_barrier_fraction", "barrier_vol")


def _one_share(carry_variance: bool, params: Params, discount: Discount) -> CapitalStructure:
    fields = {name: params[name] for name in (*_FIELDS, *_OF_THE_SHARE)}
    return CapitalStructure(**fields, carry_variance=carry_variance)


def _term_structures(market: Market, curves: np.ndarray) -> Params:
    return columns.read_periods(market.curves, curves)


def _anchor(problem: Problem) -> None:
    market, table = problem.market, problem.market.curves
    if "anchor_leverage" in problem.choices.fix:
        return
    if "debt" not in table.columns:
        market.notes.append("no firms table, so leverage is anchored at 1; fix anchor_leverage")
        return
    table.columns["anchor_leverage"] = table["debt"] / (table["price"] * table["shares"])
    cause = "firms, column debt: a firm without debt has no leverage to fit"
    table.status.fail(table["anchor_leverage"] <= 0, "bad_input", cause)


def _prepare_markets(problem: Problem) -> None:
    market, table, options = problem.market, problem.market.curves, problem.market.options
    if problem.choices.keywords.get("period", 1.0) <= 0:
        raise InputError("period: must be a positive number of years")
    fit_cds_curves(market)
    if len(market.bonds):
        fit_bond_curves(market, np.flatnonzero(table.status.ok))
    mark_at_the_money(market)
    used = options["at_the_money"] == 1
    for name, column in _OF_THE_SHARE.items():
        table.fill(name, options["day"][used], options[column][used])
    no_credit = (market.quote_counts == 0) & ~has_bond_curve(market)
    table.status.fail(no_credit, "no_match", "no usable cds or bond quote on this date")
    cause = "no option near the money on this date"
    table.status.fail(np.isnan(table["share_price"]), "no_match", cause)


def _compare_options(problem: Problem) -> None:
    """The model is fitted at the money, so that is the volatility that each option is given."""
    options, rows = problem.market.options, valid_options(problem.market)
    if rows.size:
        inputs = problem.params(options["day"][rows]), years_to_expiry(options, rows)
        options.fill("model", rows, run_batch(_atm_vol, *inputs, static=(problem.builder,)))


def _atm_vol(builder: Builder, params: Params, years: jax.Array) -> jax.Array:
    return builder.model(params, 0.0).atm_vol(years)


def _least_squares(
    start: CapitalStructure,
    params: Params,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    **solver: Any,
) -> tuple[CapitalStructure, jax.Array, jax.Array]:
    fit = fit_capital_structure(start, quotes, discount, **objective_terms(params), **solver)
    return fit.model, fit.converged, fit.on_bound


def _literal_step(
    start: CapitalStructure,
    params: Params,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    **solver: Any,
) -> tuple[CapitalStructure, jax.Array, jax.Array]:
    """The paper's own step: each period alone, from its bond and CDS quotes. It is ill-posed."""
    ends = params["period_ends"]
    lengths = ends - step_starts(ends)
    step = capital_structure_step(
        default_probability=quotes.default_probabilities,
        spread=quotes.spreads,
        period=lengths,
        rate=period_rates(discount, ends) / jnp.where(lengths > 0, lengths, 1.0),
        **{name: params[name] for name in ("recovery", "mean_barrier_fraction", "barrier_vol")},
    )
    real = jnp.minimum(jnp.arange(len(ends)), (lengths > 0).sum() - 1)
    model = replace(start, equity_vols=step.equity_vol[real], leverages=step.leverage[real])
    return model, step.minimum_found[real].all(), jnp.array(False)


_RECOMMENDED = Recipe(
    name="capital-structure",
    parameters=_PARAMETERS,
    build=Direct(partial(_one_share, True)),
    method=ByPeriods(_least_squares),
    quotes=(CdsQuotes(), BondQuotes()),
    tables=("cds or bonds", "options"),
    optional_tables=("firms", "dividends"),
    keywords=("period",),
    inputs=tuple(_OF_THE_SHARE),
    arrays=_term_structures,
    prepare=(_anchor, _prepare_markets),
    review=(judge_markets, _compare_options),
    cost=16,
)
_AS_PUBLISHED = replace(
    _RECOMMENDED,
    name="capital-structure-step",
    parameters=_PARAMETERS | {"barrier_vol": ParameterSpec(0.1, _UNUSED_BOUNDS)},
    build=Direct(partial(_one_share, False)),
    method=ByPeriods(_literal_step, has_risk=False),
    tables=("cds", "bonds", "options"),
)

RECIPES = (_RECOMMENDED, _AS_PUBLISHED)
