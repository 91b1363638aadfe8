"""Each quoted bond beside a fitted model: its price there, and its own yield and spreads."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.bonds import bonds_of
from calibrate.market.contracts import schedules
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe, Values
from calibrate.recipes.bond_curves import sets_a_hazard
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, Bond, HazardCurve, par_equivalent_spread

_COLUMNS = ("model", "yield", "z_spread_bp", "par_equivalent_spread_bp", "basis_bp")


def compare_bonds(market: Market, recipe: Recipe, plan: Plan) -> None:
    """Fill `_COLUMNS`. The spreads are those of a standard CDS that matures with the bond."""
    bonds = market.bonds
    live = np.flatnonzero(bonds.status.ok & market.curves.status.ok[bonds["day"]])
    batch = recipe.batches(market, bonds["day"][live])
    for label in np.unique(batch):
        rows = live[batch == label]
        days = bonds["day"][rows]
        strip, final = schedules(
            bonds["date"][rows], bonds["maturity"][rows, None], market.holidays
        )
        zeros, recovery = np.zeros(len(rows)), market.curves["recovery"][days]
        final = take_rows(final, (slice(None), 0))
        cds = CDS(strip=strip, final=final, coupon=zeros, recovery=recovery, notional=zeros + 1)
        inputs = (bonds_of(market, bonds, rows, days), bonds["market"][rows], cds)
        values, rates = recipe.values(market, plan, days), market.rates_of(days)
        figures = run_batch(_figures, *inputs, values, rates, static=(recipe,), cost=4)
        for name, column in zip(_COLUMNS, figures, strict=True):
            bonds.fill(name, rows, column)
    if not live.size:
        return
    bonds.status.fail(
        live[np.isnan(bonds["par_equivalent_spread_bp"][live]) & ~sets_a_hazard(market)[live]],
        "no_solution",
        lambda row: (
            f"{bonds.place(row, 'price')}: no hazard gives {bonds['market'][row]:.10g}, which is "
            "above the riskless price or below what the recovery allows"
        ),
    )
    unquoted = market.quote_counts[bonds["day"]] == 0
    bonds["basis_bp"][unquoted] = np.nan
    bonds.status.warn(unquoted & (len(market.cds) > 0), "no cds quotes, so no basis")
    if not len(market.cds):
        del bonds.columns["basis_bp"]


def _figures(
    recipe: Recipe, bond: Bond, price: jax.Array, cds: CDS, values: Values, rates: RateCurve
) -> tuple[jax.Array, ...]:
    discount = rates.discount()
    model = recipe.model(values, discount)
    shape = model if isinstance(model, HazardCurve) else None
    solved = (
        bond.yield_to_maturity(price),
        bond.z_spread(price, discount),
        par_equivalent_spread(bond, price, cds, discount, shape),
    )
    promised, z_spread, equivalent = (jnp.where(ok, value, jnp.nan) for value, ok in solved)
    spreads = (z_spread, equivalent, cds.spread(model, discount) - equivalent)
    return bond.clean_price(model, discount), promised, *(s / BASIS_POINT for s in spreads)
