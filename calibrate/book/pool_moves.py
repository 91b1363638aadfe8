"""How the hazard curves of a pool follow a scenario, and the fitted model of each of its names."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.omicron import ParSpread
from calibrate.book.shocks import Scenario, Shocks
from calibrate.book.states import State, five_year_cds, has_equity, states_of
from calibrate.portfolio.curves import PoolContext
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus
from jaxcredit import CDS, Pool, exposure
from jaxcredit.market.discount import Discount

_FIRST_ORDER = ("delta", "vega", "omicron", "omicron01")


class Defaults(NamedTuple):
    """Which of a pool's surviving names default now, what each would recover, and the rates."""

    names: np.ndarray
    recoveries: np.ndarray
    discount: Discount

    def applied_to(self, pool: Pool) -> Pool:
        """The pool afterwards. The names keep their places, so that nothing compiles again."""
        gone = np.asarray(pool.weights) * self.names
        lost = pool.lost + gone @ (1 - self.recoveries)
        recovered = pool.recovered + gone @ self.recoveries
        return replace(pool, weights=pool.weights - gone, lost=lost, recovered=recovered)


def shocked_pool(
    context: Context, pool: PoolContext, scenario: Scenario
) -> tuple[PoolContext, Defaults, RowStatus]:
    """A pool after a scenario, its defaults, and one status for the whole of it."""
    curves, outcome, this = pool.curves, RowStatus.all_ok(1), np.zeros(1, int)
    shocks, status = scenario.of_curves(curves.rows), RowStatus.all_ok(len(curves.rows))
    if has_equity(context.calibration):
        shocks = _as_spread_shifts(context, curves.rows, scenario, shocks, status)
    moved, reached = scenario.move(context.pool_market.calibration, curves.rows, shocks)
    gone = shocks["default"] == 1
    alive = np.flatnonzero(~gone)
    status.inherit(alive, reached, alive)
    if (failed := alive[~status.ok[alive]]).size:
        name = context.market.curves.label(curves.rows[failed[0]])
        outcome.fail(this, status.code[failed[0]], f"{name}: {status.message[failed[0]]}")
    outcome.inherit_warnings(this.repeat(len(alive)), reached, alive)
    rate_shifts = np.unique(shocks["rate_shift_bp"][alive if alive.size else gone])
    if len(rate_shifts) > 1:
        cause = "the pool has one discount curve, and its names have different rate_shift_bp"
        outcome.fail(this, "conflict", cause)

    forward_rates = curves.rate_curves.forward_rates + rate_shifts[0] * BASIS_POINT
    hazards = np.where(gone[:, None], 0.0, moved.model.hazards)  # no name defaults twice
    rates = curves.rate_curves._replace(forward_rates=forward_rates)
    curves = curves._replace(hazard_curves=replace(moved.model, hazards=hazards), rate_curves=rates)
    defaults = Defaults(gone, moved.recovery, curves.rates.discount())
    return replace(pool, curves=curves), defaults, outcome


def _as_spread_shifts(
    context: Context, curves: np.ndarray, scenario: Scenario, shocks: Shocks, status: RowStatus
) -> Shocks:
    """Shocks to a name's shares become the change that they make in its model's spread."""
    calibration, spread_shift = context.calibration, shocks["spread_shift_bp"].copy()
    moves_share = (shocks["share_move"] != 0) | (shocks["vol_shift"] != 0)
    names = np.flatnonzero(moves_share & np.isnan(spread_shift))
    if names.size:
        as_fitted = replace(scenario, refitted=None)
        moved, reached = as_fitted.move(calibration, curves[names], take_rows(shocks, names))
        status.inherit(names, reached, np.arange(len(names)))
        cds = five_year_cds(context.today, context.market, curves[names])
        both, cost = (moved, states_of(calibration, curves[names])), calibration.recipe.cost
        after, before = (run_batch(State.par_spread, states, cds, cost=cost) for states in both)
        spread_shift[names] = (after - before) / BASIS_POINT
    still = np.zeros(len(curves))
    return shocks | {"spread_shift_bp": spread_shift, "share_move": still, "vol_shift": still}


def exposures_per_hazard(context: Context, curves: np.ndarray) -> dict[str, np.ndarray]:
    """The fitted model's delta, vega and Omicron of a unit of each curve's bootstrapped hazard."""
    fits = context.pool_market.calibration, context.calibration
    cds = five_year_cds(context.today, context.market, curves)
    states = (states_of(fit, curves) for fit in fits)
    found = run_batch(_per_hazard, *states, cds, cost=context.calibration.recipe.cost)
    return dict(zip(_FIRST_ORDER, found.T, strict=True))


def _per_hazard(bootstrapped: State, state: State, cds: CDS) -> jax.Array:
    def spread(shift: jax.Array) -> jax.Array:
        shocked = bootstrapped.model.shocked("hazard", shift)
        return bootstrapped._replace(model=shocked).par_spread(cds)

    quoted = ParSpread(cds=cds, recovery=state.recovery)
    found = exposure(quoted, state.model, state.discount)
    greeks = jnp.stack([found.delta * state.shares, found.vega, found.omicron, BASIS_POINT])
    return greeks / jax.jacfwd(spread)(0.0)
