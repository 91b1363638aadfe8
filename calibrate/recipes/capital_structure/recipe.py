"""Term structures of volatility and leverage, fitted to bonds, CDS and options at once.

Bonds and CDS are first bootstrapped, which puts them on the periods.
"""

import math
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from calibrate.fitting import columns
from calibrate.fitting.bond_bootstrap import fit_bond_curves, has_bond_curve
from calibrate.fitting.cds_bootstrap import fit_cds_curves
from calibrate.fitting.parameters import POSITIVE, RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Problem, Recipe, from_fields
from calibrate.quotes.base import Builder, Params
from calibrate.quotes.bonds import BondQuotes
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.chains import valid_options, years_to_expiry
from calibrate.recipes.capital_structure.inputs import mark_at_the_money
from calibrate.recipes.capital_structure.method import WEIGHTS, ByPeriods
from calibrate.recipes.capital_structure.repayments import check_amounts
from calibrate.recipes.capital_structure.verdict import judge_markets
from calibrate.runtime.batches import run_batch
from calibrate.tables.status import InputError
from jaxcredit import CapitalStructure

_UNUSED_BOUNDS = (0.0, 1.0)  # no parameter here can be freed
_PARAMETERS = {
    "anchor_leverage": ParameterSpec(1.0, _UNUSED_BOUNDS, POSITIVE),
    "mean_barrier_fraction": ParameterSpec(0.5, _UNUSED_BOUNDS, POSITIVE),
    "barrier_vol": ParameterSpec(0.3, _UNUSED_BOUNDS),
    "recovery": RECOVERY,
    **{f"{term}_weight": ParameterSpec(weight, _UNUSED_BOUNDS) for term, weight in WEIGHTS.items()},
}
_REPAID = ParameterSpec(0.0, _UNUSED_BOUNDS, (0.0, math.nextafter(1.0, 2.0)))
_OF_THE_SHARE = {"share_price": "spot", "dividend_yield": "dividend_yield"}  # from the options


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


_RECOMMENDED = Recipe(
    name="capital-structure",
    parameters=_PARAMETERS | {"repaid_fraction": _REPAID},
    build=partial(from_fields, CapitalStructure, carry_variance=True),
    method=ByPeriods(),
    quotes=(CdsQuotes(), BondQuotes()),
    tables=("cds or bonds", "options"),
    optional_tables=("firms", "dividends"),
    keywords=("period",),
    inputs=tuple(_OF_THE_SHARE),
    arrays=columns.read_periods,
    prepare=(_anchor, check_amounts, _prepare_markets),
    review=(judge_markets, _compare_options),
    cost=16,
)
_AS_PUBLISHED = replace(
    _RECOMMENDED,
    name="capital-structure-step",
    parameters=_PARAMETERS | {"barrier_vol": ParameterSpec(0.1, _UNUSED_BOUNDS)},
    build=partial(from_fields, CapitalStructure, carry_variance=False),
    method=ByPeriods(has_risk=False),
    tables=("cds", "bonds", "options"),
)

RECIPES = (_RECOMMENDED, _AS_PUBLISHED)
