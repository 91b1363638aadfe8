"""Risk to the quotes of a bootstrapped curve, by the implicit function theorem."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from calibrate.market.contracts import Quotes
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from jaxcredit import CDS, CDSValuation, HazardCurve
from jaxcredit.instruments.cds.contract import grid_for, valuation_from_legs
from jaxcredit.instruments.cds.leg_slopes import leg_slopes
from jaxcredit.instruments.cds.legs import Legs
from jaxcredit.numerics.linear import invert_small
from jaxcredit.numerics.steps import step_starts


def value_on_bootstrap(
    trades: CDS, hazards: jax.Array, quotes: Quotes, rates: RateCurve
) -> tuple[CDSValuation, MarketShift]:
    """Value CDS on hazards that reprice `quotes`, with the derivatives of `pv` in the market.

    Trades and quotes are valued on one grid, and the legs' derivatives are written by hand.
    Plain autodiff gives the same figures in twice the time.
    """
    times, count = jnp.asarray(quotes.final.maturity), len(hazards)
    curve = HazardCurve(times=times, hazards=hazards)
    strip = max(trades.strip, quotes.strip, key=lambda strip: jnp.size(strip.dates))
    final = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), quotes.final, trades.final)
    both = replace(trades, strip=strip, final=final)
    grid, grid_by_rate = jax.jvp(lambda z: grid_for(both, curve, rates.discount(z)), (0.0,), (1.0,))
    legs, by_hazard, by_rate = leg_slopes(grid, grid_by_rate, curve)

    def outcomes(legs: Legs, shifts: jax.Array) -> tuple[jax.Array, CDSValuation]:
        """Each quote's repricing error, then each trade's value."""
        discount, recovery = rates.discount(shifts[1]), trades.recovery + shifts[2]
        quoted, upfronts = quotes.shifted(shifts[0]).contracts(recovery, discount)
        of_quotes, of_trades = zip(*(jnp.split(leg, [count]) for leg in legs), strict=True)
        errors = valuation_from_legs(quoted, Legs(*of_quotes), discount).clean_upfront - upfronts
        valued = valuation_from_legs(replace(trades, recovery=recovery), Legs(*of_trades), discount)
        return jnp.concatenate([errors, valued.pv]), valued

    # Each outcome reads only its own legs and its own quote, so five directions hold all the
    # derivatives: the two legs, the quotes, the rates and the recovery.
    def moved(z: jax.Array) -> tuple[jax.Array, CDSValuation]:
        shifted = (leg + z[k] + z[3] * by_rate[k] for k, leg in enumerate(legs))
        return outcomes(Legs(*shifted), z[2:])

    direct, valuation = jax.vmap(
        lambda z: jax.jvp(moved, (jnp.zeros(5),), (z,), has_aux=True)[1:], out_axes=(0, None)
    )(jnp.eye(5))
    in_hazards = direct[0] * by_hazard.protection + direct[1] * by_hazard.annuity
    weights = _hedge_weights(in_hazards[:, :count], in_hazards[:, count:], times)
    by_quote = -weights * direct[2, :count, None]
    by_rates, by_recovery = direct[3:, count:] - direct[3:, :count] @ weights
    return valuation, MarketShift(cds=by_quote.T, rates=by_rates, recovery=by_recovery)


def _hedge_weights(of_quotes: jax.Array, of_trades: jax.Array, times: jax.Array) -> jax.Array:
    """How much of each quoted contract has the same risk to every hazard as each trade."""
    # Padding carries the last hazard on, so its risk belongs to the last real quote.
    is_padding = times == step_starts(times)
    beyond = jnp.where(is_padding[:, None], of_trades, 0.0).sum(axis=0)
    of_trades = of_trades + jnp.where(((times == times[-1]) & ~is_padding)[:, None], beyond, 0.0)
    # Once survival has vanished nothing depends on a hazard, and its quote carries no risk.
    idle = is_padding | (jnp.abs(jnp.diag(of_quotes)) < jnp.finfo(times.dtype).tiny ** 0.25)
    matrix = jnp.where(idle | idle[:, None], jnp.eye(len(times)), of_quotes)
    return invert_small(matrix) @ jnp.where(idle[:, None], 0.0, of_trades)
