"""One hazard rate for each CDS quote, or for each bond where a name has no CDS."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import numpy as np

from calibrate.market.attaching import fail_days_without_quotes
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.bond_curves import (
    bond_curve_slopes,
    bond_curves,
    fit_bond_curves,
    has_bond_curve,
    sets_a_hazard,
)
from calibrate.recipes.bond_spreads import compare_bonds
from calibrate.recipes.cds_curves import cds_curve_slopes, cds_curves, fit_cds_curves
from calibrate.recipes.hazard_risk import value_on_bootstrap
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import CDS, CDSValuation, HazardCurve
from jaxcredit.market.discount import Discount


class HazardRecipe(Recipe):
    """The piecewise flat curve that reprices every quote. Beside CDS, bonds are only compared."""

    name = "hazard"
    tables: ClassVar[tuple[str, ...]] = ("cds or bonds",)

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Bootstrap each day."""
        _check(choices)
        days, by_bonds = market.curves, market.quote_counts == 0
        if "recovery" in choices.fix:
            days["recovery"][:] = choices.fix["recovery"]
        fit_cds_curves(market)
        days.columns["rmse"] = _rmse(market.cds, market.cds.status.ok, len(days))
        if len(market.bonds):
            fit_bond_curves(market, np.flatnonzero(days.status.ok & by_bonds))
            fail_days_without_quotes(days, [market.cds, market.bonds])
            unfitted = by_bonds & ~has_bond_curve(market)
            days.status.fail(unfitted, "no_solution", "no bond gives this name a hazard")
            compare_bonds(market, self, Plan())
            if (nodes := sets_a_hazard(market)).any():
                days["rmse"][by_bonds] = _rmse(market.bonds, nodes, len(days))[by_bonds]
            lost = market.bonds["day"][~market.bonds.status.ok]
            days.status.warn(lost[by_bonds[lost]], "the curve leaves out bonds that failed")
        return Plan()

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The nodes and hazards of each day."""
        by_bonds = self.batches(market, days) == 1
        if not by_bonds.any():
            curves = cds_curves(market, days)
        elif by_bonds.all():
            curves = bond_curves(market, days)
        else:
            parts = cds_curves(market, days[~by_bonds]), bond_curves(market, days[by_bonds])
            order = np.argsort(np.argsort(by_bonds, kind="stable"))
            curves = jax.tree.map(lambda *both: _stacked(both)[order], *parts)
        return curves | {"recovery": market.curves["recovery"][days]}

    def model(self, values: Values, discount: Discount) -> HazardCurve:
        """The curve."""
        return HazardCurve(times=values["times"], hazards=values["hazards"])

    def batches(self, market: Market, days: np.ndarray) -> np.ndarray:
        """Zero for a curve from CDS and one for a curve from bonds."""
        return (market.quote_counts[days] == 0).astype(int)

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the hazards."""
        by_bonds = self.batches(market, days).any()
        return {"hazards": (bond_curve_slopes if by_bonds else cds_curve_slopes)(market, days)}

    def exposure(self, market: Market, plan: Plan, days: np.ndarray) -> Any:
        """For a curve from CDS, its hazards and the quotes that they reprice."""
        if self.batches(market, days).any():
            return super().exposure(market, plan, days)
        return market.cds["hazard"][market.quote_rows[days]], market.quotes_of(days)

    def value_trades(
        self, trades: CDS, exposure: Any, rates: RateCurve
    ) -> tuple[CDSValuation, jax.Array]:
        """Trades and CDS quotes are valued on one grid, which is several times faster."""
        hazards, quotes = exposure
        if isinstance(quotes, Quotes):
            return value_on_bootstrap(trades, hazards, quotes, rates)
        return super().value_trades(trades, exposure, rates)


def _check(choices: Choices) -> None:
    for name in set(choices.fix) - {"recovery"}:
        raise InputError(f"hazard has no parameter {name} to fix; it has only recovery")
    if replace(choices, fix={}) != Choices():
        raise InputError(
            "hazard solves one rate for each quote exactly, which leaves nothing to free, share, "
            "bound, penalise or optimise"
        )


def _rmse(quotes: Table, used: np.ndarray, days: int) -> np.ndarray:
    day, errors = quotes["day"][used], (quotes["model"] - quotes["market"])[used]
    counts = np.maximum(np.bincount(day, minlength=days), 1)
    return np.sqrt(np.bincount(day, errors**2, days) / counts)


def _stacked(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(p, ((0, 0), (0, width - p.shape[1])), mode="edge") for p in parts])


RECIPES = (HazardRecipe(),)
