"""The standard contracts, new and aged, valued on each day's own curve of quotes."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.cds_bootstrap import cds_curves, fit_cds_curves
from calibrate.market.legs import AGES, Contracts, Lines, unit_contracts
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Params
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, HazardCurve
from jaxcredit.instruments.cds.leg_weights import LegWeights
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.dates import Tenor
from jaxcredit.market.discount import discount_factor

# The hazard times the years to maturity up to which the weights are right to a cent in 10 million.
_SMOOTH = 1.5
# The spread is all but linear in a flat hazard, so each step gains more than it doubles the digits.
_NEWTON_STEPS = 2


class Marks:
    """The curve of each of the market's days. Spreads are blank where a day failed.

    Attributes:
        market: With the status of each day.
        contracts: That are valued.
        spread_bp: At par, of the contract on the run.
        half_spread_bp: From mid to bid or ask; blank where the table has none.
    """

    def __init__(self, market: Market, months: int, ages: int = AGES) -> None:
        """Fails the days whose quotes no curve reprices. The arguments are those of `Contracts`."""
        self.market, self.contracts = market, Contracts(market, months, ages)
        days, quotes, contracts = market.curves, market.cds, self.contracts
        live = np.flatnonzero(days.status.ok)
        session, rows = contracts.session[live], market.quote_rows[live]
        is_traded = quotes["maturity"][rows] == contracts.maturities[session, :1]
        is_quoted, row = is_traded.any(axis=1), rows[np.arange(len(live)), is_traded.argmax(axis=1)]
        is_alone = market.quote_counts[live] == 1
        other = np.flatnonzero(quotes["quote_type"][row] != "par")
        is_upfront, is_par = np.zeros(len(live), bool), is_quoted.copy()
        is_upfront[other] = quotes["quote_type"][row[other]] == "upfront"
        # A quoted spread names a flat hazard, which is the whole curve if there is no other quote.
        is_par[other] &= is_alone[other] & ~is_upfront[other]
        years = np.asarray(contracts.weights.times)[session, -1]
        risk = quotes["market"][row] * BASIS_POINT * years
        is_flat = is_par & is_alone & (risk < _SMOOTH * (1 - days["recovery"][live]))

        curved = _bootstrapped(market, live[~is_flat])
        loss, annuity = _on_curves(market, contracts, curved)
        spread_bp, half_spread_bp, newest = np.full((3, len(days)), np.nan)
        spread_bp[curved], newest[curved] = loss[:, 0] / annuity[:, 0] / BASIS_POINT, annuity[:, 0]
        spread_bp[live[is_par]] = quotes["market"][row[is_par]]
        spread_bp[~days.status.ok] = np.nan
        widths = quotes["half_spread_bp"][row] / np.where(is_upfront, newest[live], 1.0)
        half_spread_bp[live] = np.where(is_quoted, widths, np.nan)
        cause = f"there is no {Tenor(months)} quote, so that spread is read off the curve"
        days.status.warn(live[~is_quoted], cause)
        self.spread_bp, self.half_spread_bp = spread_bp, half_spread_bp
        self._flat_days, self._curved_days = live[is_flat], curved
        self._curved_legs = loss, annuity

    def legs(self) -> tuple[np.ndarray, np.ndarray]:
        """The value of the protection and the annuity on each day, by the age of the contract."""
        flat = self._flat_days
        loss, annuity = np.zeros((2, len(self.spread_bp), self.contracts.maturities.shape[1]))
        loss[self._curved_days], annuity[self._curved_days] = self._curved_legs
        if flat.size:
            loss[flat], annuity[flat] = self._at_flat_hazards(flat, False)
        return loss, annuity

    def upfront_slopes(self, days: np.ndarray, coupon: float) -> np.ndarray:
        """The derivative of a buyer's upfront in the spread, on a flat curve, by age."""
        loss, annuity = self._at_flat_hazards(days, True)
        return loss - coupon * annuity

    def _at_flat_hazards(self, days: np.ndarray, as_slopes: bool) -> tuple[np.ndarray, np.ndarray]:
        lines = Lines(self.contracts.session[days])
        members, weights = days[lines.members], take_rows(self.contracts.weights, lines.sessions)
        terms = self.spread_bp[members] * BASIS_POINT, self.market.curves["recovery"][members]
        return lines.listed(run_batch(_on_flat_hazards, weights, *terms, static=(as_slopes,)))


def _on_flat_hazards(
    as_slopes: bool, weights: LegWeights, spreads: jax.Array, recoveries: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Both legs at the hazard that gives each spread, or else their derivatives in that spread."""

    def legs(spread: jax.Array, recovery: jax.Array) -> tuple[jax.Array, jax.Array]:
        def at(hazard: jax.Array) -> tuple[jax.Array, jax.Array]:
            protection, annuity = weights.legs(1 - jnp.exp(-hazard * weights.times))
            return (1 - recovery) * protection, annuity

        hazard = spread * ACCRUAL_PER_YEAR / (1 - recovery)
        for _ in range(_NEWTON_STEPS):
            (loss, annuity), (more_loss, more_annuity) = jax.jvp(at, (hazard,), (jnp.ones(()),))
            par = loss[0] / annuity[0]
            per_spread = annuity[0] / (more_loss[0] - par * more_annuity[0])
            step = (spread - par) * per_spread
            hazard += step
        if as_slopes:
            return per_spread * more_loss, per_spread * more_annuity
        return loss + step * more_loss, annuity + step * more_annuity

    return jax.vmap(legs)(spreads, recoveries)


def _bootstrapped(market: Market, days: np.ndarray) -> np.ndarray:
    """Those of `days` that have a curve."""
    if not days.size:
        return days
    status = market.curves.status
    chosen = status.take(np.arange(len(market.curves)))
    chosen.ok[:] = False
    chosen.ok[days] = True
    fit_cds_curves(replace(market, curves=replace(market.curves, status=chosen)))
    status.inherit(days, chosen, days)
    return days[status.ok[days]]


def _on_curves(market: Market, contracts: Contracts, days: np.ndarray) -> tuple[np.ndarray, ...]:
    if not days.size:
        return (np.zeros((0, contracts.maturities.shape[1])),) * 2
    cds = unit_contracts(market, days, contracts.maturities[contracts.session[days]])
    legs = run_batch(_on_curve, cds_curves(market, days), cds, market.rates_of(days))
    return (1 - market.curves["recovery"][days, None]) * legs[..., 0], legs[..., 1]


def _on_curve(curve: Params, cds: CDS, rates: RateCurve) -> jax.Array:
    discount = rates.discount()
    valuation = cds.valuation(HazardCurve(**curve), discount)
    legs = jnp.stack([valuation.protection, valuation.risky_annuity], axis=-1)
    return legs / discount_factor(discount, cds.strip.settlement)
