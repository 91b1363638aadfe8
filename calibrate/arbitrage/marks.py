"""The standard contracts, new and aged, valued on each day's own curve of quotes."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.arbitrage.legs import Contracts, LegWeights, settled_legs, unit_contracts
from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.recipes.cds_curves import cds_curves, fit_cds_curves
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, HazardCurve
from jaxcredit.instruments.cds_schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.dates import Tenor

# The hazard times the years to maturity up to which the weights are right to a cent in 10 million.
_SMOOTH = 1.5
# The spread is all but linear in a flat hazard, so each step gains more than it doubles the digits.
_NEWTON_STEPS = 2


class Marks(NamedTuple):
    """For each of the market's days; blank where it failed. Legs are by age, as in `LegWeights`."""

    spread_bp: np.ndarray  # at par, of the contract on the run
    half_spread_bp: np.ndarray  # from mid to bid or ask; blank where the table has none
    loss: np.ndarray  # the value of the protection
    annuity: np.ndarray


def mark_contracts(market: Market, contracts: Contracts) -> Marks:
    """Bootstrap each day's curve, failing the days that have none."""
    days, quotes = market.days, market.quotes
    live = np.flatnonzero(days.verdicts.ok)
    session = contracts.session[live]
    rows = market.quote_rows[live]
    is_traded = quotes["maturity"][rows] == contracts.maturities[session, :1]
    is_quoted, row = is_traded.any(axis=1), rows[np.arange(len(live)), is_traded.argmax(axis=1)]
    kind, recovery = quotes["quote_type"][row], days["recovery"][live]
    is_upfront, is_alone = kind == "upfront", market.quote_counts[live] == 1
    # A quoted spread names a flat hazard, which is the whole curve if there is no other quote.
    is_par = is_quoted & ~is_upfront
    is_par[~is_alone] &= kind[~is_alone] == "par"
    spread = quotes["market"][row] * BASIS_POINT
    is_flat = is_par & is_alone
    is_flat &= spread * contracts.weights.years[session] < _SMOOTH * (1 - recovery)

    loss, annuity = np.full((2, len(days), contracts.maturities.shape[1]), np.nan)
    if is_flat.any():
        lines = contracts.in_lines(live[is_flat])
        terms = take_rows((spread[is_flat], recovery[is_flat]), lines.members)
        legs = run_batch(_on_flat_hazards, take_rows(contracts.weights, lines.sessions), *terms)
        loss[live[is_flat]], annuity[live[is_flat]] = lines.listed(legs)
    if (curved := _bootstrapped(market, live[~is_flat])).size:
        loss[curved], annuity[curved] = _on_curves(market, contracts, curved)

    spread_bp, half_spread_bp = np.full((2, len(days)), np.nan)
    newest = annuity[live, 0]
    spread_bp[live] = np.where(is_par, quotes["market"][row], loss[live, 0] / newest / BASIS_POINT)
    widths = quotes["half_spread_bp"][row] / np.where(is_upfront, newest, 1.0)
    half_spread_bp[live] = np.where(is_quoted, widths, np.nan)
    cause = f"there is no {Tenor(contracts.months)} quote, so that spread is read off the curve"
    days.verdicts.warn(live[~is_quoted], cause)
    return Marks(spread_bp, half_spread_bp, loss, annuity)


def _on_flat_hazards(
    weights: LegWeights, spreads: jax.Array, recoveries: jax.Array
) -> tuple[jax.Array, jax.Array]:
    def legs(spread: jax.Array, recovery: jax.Array) -> tuple[jax.Array, jax.Array]:
        def at(hazard: jax.Array) -> tuple[jax.Array, jax.Array]:
            protection, annuity = weights.legs(1 - jnp.exp(-hazard * weights.times))
            return (1 - recovery) * protection, annuity

        hazard = spread * ACCRUAL_PER_YEAR / (1 - recovery)
        for _ in range(_NEWTON_STEPS):
            (loss, annuity), (more_loss, more_annuity) = jax.jvp(at, (hazard,), (jnp.ones(()),))
            par = loss[0] / annuity[0]
            step = (spread - par) * annuity[0] / (more_loss[0] - par * more_annuity[0])
            hazard += step
        return loss + step * more_loss, annuity + step * more_annuity

    return jax.vmap(legs)(spreads, recoveries)


def _bootstrapped(market: Market, days: np.ndarray) -> np.ndarray:
    """Those of `days` that have a curve."""
    if not days.size:
        return days
    verdicts = market.days.verdicts
    chosen = verdicts.take(np.arange(len(market.days)))
    chosen.ok[:] = False
    chosen.ok[days] = True
    fit_cds_curves(replace(market, days=replace(market.days, verdicts=chosen)))
    verdicts.inherit(days, chosen, days)
    return days[verdicts.ok[days]]


def _on_curves(market: Market, contracts: Contracts, days: np.ndarray) -> tuple[np.ndarray, ...]:
    session = contracts.session[days]
    cds = unit_contracts(contracts.dates[session], contracts.maturities[session], market.holidays)
    legs = run_batch(_on_curve, cds_curves(market, days), cds, market.rates_of(days))
    return (1 - market.days["recovery"][days, None]) * legs[..., 0], legs[..., 1]


def _on_curve(curve: Values, cds: CDS, rates: RateCurve) -> jax.Array:
    discount = rates.discount()
    return settled_legs(cds, cds.valuation(HazardCurve(**curve), discount), discount)
