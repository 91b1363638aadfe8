"""The method of `hazard`: one rate for each CDS quote, or for each bond of a name without CDS."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np

from calibrate.fitting import bond_bootstrap
from calibrate.fitting.cds_bootstrap import cds_curve_jacobian, cds_curves, fit_cds_curves
from calibrate.fitting.parameters import RECOVERY, Choices, Plan, Specs
from calibrate.fitting.recipe import Method, Problem, Recipe, from_fields
from calibrate.fitting.traced_bootstrap import trace_bond_curves, trace_cds_curves
from calibrate.market.attaching import fail_curves_without_quotes
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params
from calibrate.quotes.bonds import BondQuotes, sets_a_hazard
from calibrate.quotes.cds import CdsQuotes
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import HazardCurve


@dataclass(frozen=True)
class Bootstrap(Method):
    """The piecewise flat curve that reprices every quote. Beside CDS, bonds are only compared."""

    def plan(self, model: str, specs: Specs, choices: Choices, quoted: Collection[str]) -> Plan:
        """Only the recovery can be chosen."""
        if unknown := set(choices.fix) - set(specs):
            name = min(unknown)
            raise InputError(f"{model} has no parameter {name} to fix; it has only recovery")
        if replace(choices, fix={}) != Choices():
            raise InputError(
                f"{model} solves one rate for each quote exactly, which leaves nothing to free, "
                "share, bound, penalise or optimise"
            )
        return Plan()

    def solve(self, problem: Problem) -> dict[str, np.ndarray]:
        """Bootstrap each curve, which reprices its CDS on the way."""
        market, table = problem.market, problem.market.curves
        by_bonds = market.quote_counts == 0
        fit_cds_curves(market)
        is_fitted = market.cds.status.ok & (market.cds["slot"] >= 0)
        table.columns["rmse"] = _rmse(market.cds, is_fitted, len(table))
        if len(market.bonds):
            bond_bootstrap.fit_bond_curves(market, np.flatnonzero(table.status.ok & by_bonds))
            fail_curves_without_quotes(table, [market.cds, market.bonds])
            cause = "no bond gives this name a hazard"
            is_unfitted = by_bonds & ~bond_bootstrap.has_bond_curve(market)
            table.status.fail(is_unfitted, "no_solution", cause)
        return {"cds": ~by_bonds}

    def fitted(self, problem: Problem) -> tuple[str, ...]:
        """The hazards."""
        return ("hazards",)

    def jacobian(self, problem: Problem, curves: np.ndarray) -> dict[str, MarketShift]:
        """Of the hazards."""
        by_bonds = self.groups(problem.market, curves).any()
        of_hazards = bond_bootstrap.bond_curve_jacobian if by_bonds else cds_curve_jacobian
        return {"hazards": of_hazards(problem.market, curves)}

    def trace(self, problem: Problem, tape: MarketTape, curves: np.ndarray) -> Params:
        """The hazards, each floored at zero."""
        by_bonds = self.groups(problem.market, curves).any()
        trace = trace_bond_curves if by_bonds else trace_cds_curves
        return {"hazards": trace(problem.market, tape, curves)}

    def groups(self, market: Market, curves: np.ndarray) -> np.ndarray:
        """Zero for a curve from CDS and one for a curve from bonds."""
        return (market.quote_counts[curves] == 0).astype(int)


def _nodes(market: Market, curves: np.ndarray) -> Params:
    by_bonds = market.quote_counts[curves] == 0
    if not by_bonds.any():
        return cds_curves(market, curves)
    if by_bonds.all():
        return bond_bootstrap.bond_curves(market, curves)
    parts = _nodes(market, curves[~by_bonds]), _nodes(market, curves[by_bonds])
    order = np.argsort(np.argsort(by_bonds, kind="stable"))
    return jax.tree.map(lambda *both: _stacked(both)[order], *parts)


def _stacked(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(p, ((0, 0), (0, width - p.shape[1])), mode="edge") for p in parts])


def _review_bond_curves(problem: Problem) -> None:
    market, table = problem.market, problem.market.curves
    by_bonds = market.quote_counts == 0
    if (is_node := sets_a_hazard(market)).any():
        table["rmse"][by_bonds] = _rmse(market.bonds, is_node, len(table))[by_bonds]
    lost = market.bonds["day"][~market.bonds.status.ok]
    table.status.warn(lost[by_bonds[lost]], "the curve leaves out bonds that failed")


def _rmse(quotes: Table, used: np.ndarray, size: int) -> np.ndarray:
    curve, errors = quotes["day"][used], (quotes["model"] - quotes["market"])[used]
    counts = np.maximum(np.bincount(curve, minlength=size), 1)
    return np.sqrt(np.bincount(curve, errors**2, size) / counts)


HAZARD = Recipe(
    name="hazard",
    parameters={"recovery": RECOVERY},
    build=partial(from_fields, HazardCurve),
    method=Bootstrap(),
    quotes=(CdsQuotes(), BondQuotes()),
    tables=("cds or bonds",),
    arrays=_nodes,
    review=(_review_bond_curves,),
)
