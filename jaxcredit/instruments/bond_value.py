"""The value of a bond's payments and of its recovery, under any law of default."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.bond_rights import GridBond, value_with_rights
from jaxcredit.instruments.bond_schedule import PAR, ExerciseDates
from jaxcredit.instruments.cds.default_leg import flat_pieces, integrate_grids, model_cuts
from jaxcredit.market.discount import Discount, integrated_rate, rate_nodes
from jaxcredit.models.base import CreditModel, given_survival
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real

if TYPE_CHECKING:
    from jaxcredit.instruments.bond import Bond

# Where a smooth default curve is cut, as fractions of the bond's life; it bends most early on.
_SMOOTH_CUTS = (np.arange(1, 20) / 20) ** 2


def unit_value(
    bond: "Bond", model: CreditModel | None, discount: Discount, spread: Real | None
) -> jax.Array:
    """Value one unit of face, with one evaluation of the model's default curve.

    Args:
        bond: Its notional and its own `spread` play no part.
        model: None for an issuer that cannot default.
        discount: It also sets floating coupons, and a model's drift.
        spread: Added to the discounting alone, continuously compounded: one, or one for each bond.

    Returns:
        The value of each bond on the valuation date.
    """
    spread = None if spread is None else jnp.asarray(spread, float)
    if bond.rights is not None:
        return _with_rights(bond, bond.rights, model, discount, spread)
    times, recovery = jnp.asarray(bond.payment_times), per_payment(bond.recovery)
    if bond.recovery_of == "face" and model is not None:
        hazards, protection = _hazards_and_protection(bond, model, discount, spread)
    else:
        hazards, protection = _integrated_hazards(bond, model, discount, times), jnp.zeros(())
    rates = _integrated_rates(discount, spread, times)
    if bond.recovery_of == "treasury":
        factors = jnp.exp(-rates) * (recovery + (1 - recovery) * jnp.exp(-hazards))
    else:
        factors = jnp.exp(-rates - hazards)
    return (bond.projected_cash_flows(discount) * factors).sum(axis=-1) + bond.recovery * protection


def per_payment(value: Real) -> jax.Array:
    """A term of each bond, with a last axis that broadcasts against its payments."""
    return jnp.asarray(value, float)[..., None]


def _integrated_rates(discount: Discount, spread: jax.Array | None, times: jax.Array) -> jax.Array:
    rates = integrated_rate(discount, times)
    return rates if spread is None else rates + spread[..., None] * times


def _integrated_hazards(
    bond: "Bond", model: CreditModel | None, discount: Discount, times: jax.Array
) -> jax.Array:
    """Under recovery of market value, only the part that is lost."""
    if model is None:
        return jnp.zeros_like(times)
    if isinstance(model, HazardCurve):
        hazards = model.cumulative_hazard(times)
    else:
        defaulted = model.default_probability(jnp.append(0.0, times), discount)
        hazards = _hazards(1 - given_survival(defaulted[1:], defaulted[0]).reshape(times.shape))
    return hazards * (1 - per_payment(bond.recovery)) if bond.recovery_of == "market" else hazards


def _hazards_and_protection(
    bond: "Bond", model: CreditModel, discount: Discount, spread: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """The hazard integrated to each payment, and the value of 1 paid at default."""
    times, maturity = jnp.asarray(bond.payment_times), bond.maturity
    if spread is not None:
        maturity = maturity * jnp.ones_like(spread)
    cuts = _recovery_grid(model, discount, maturity)
    grid = cuts, integrated_rate(discount, cuts) + (0.0 if spread is None else spread * cuts)
    if isinstance(model, HazardCurve):
        (pieces,) = integrate_grids(model, discount, grid)
        return model.cumulative_hazard(times), pieces.protection.sum(axis=0)
    # As a second grid, the payment dates share the one call of the model.
    dates = jnp.concatenate([jnp.zeros((1, *times.shape[:-1])), jnp.moveaxis(times, -1, 0)])
    pieces, periods = integrate_grids(model, discount, grid, (dates, jnp.zeros_like(dates)))
    return _hazards(jnp.moveaxis(periods.survival, 0, -1)), pieces.protection.sum(axis=0)


def _hazards(survival: jax.Array) -> jax.Array:
    certain = survival <= 0
    # Large but finite, so that full recovery of market value still cancels it.
    return jnp.where(certain, 1e30, -jnp.log(jnp.where(certain, 1.0, survival)))


def _recovery_grid(model: CreditModel, discount: Discount, maturity: jax.Array) -> jax.Array:
    """Times on a new first axis, from zero to each maturity; later cuts collapse onto it."""
    cuts = jnp.concatenate([jnp.zeros(1), rate_nodes(discount), model_cuts(model)])
    on_first_axis = (-1,) + (1,) * maturity.ndim
    if isinstance(model, HazardCurve):
        cuts = jnp.sort(cuts).reshape(on_first_axis)
    else:
        shared = jnp.broadcast_to(cuts.reshape(on_first_axis), (len(cuts), *maturity.shape))
        own = _SMOOTH_CUTS.reshape(on_first_axis) * maturity
        cuts = jnp.sort(jnp.concatenate([shared, own]), axis=0)
    return jnp.concatenate([jnp.where(cuts < maturity, cuts, maturity), maturity[None]])


def _with_rights(
    bond: "Bond",
    dates: ExerciseDates,
    model: CreditModel | None,
    discount: Discount,
    spread: jax.Array | None,
) -> jax.Array:
    times, coupon = jnp.asarray(dates.times), per_payment(bond.coupon)
    rates = _integrated_rates(discount, spread, times)
    hazards = _integrated_hazards(bond, model, discount, times)
    years, rates, hazards = (x - step_starts(x) for x in (times, rates, hazards))
    recoveries = jnp.zeros_like(times)
    if bond.recovery_of == "face":
        at_default = flat_pieces(years, recoveries, hazards, recoveries, rates).protection
        recoveries = per_payment(bond.recovery) * at_default
    calls, puts = (
        jnp.where(prices > 0, prices / PAR + coupon * dates.owed, 0.0)
        for prices in (dates.call_prices, dates.put_prices)
    )
    return value_with_rights(
        GridBond(times, rates, hazards, recoveries, coupon * dates.paid, calls, puts),
        jnp.asarray(bond.rate_vol, float),
        jnp.asarray(bond.rate_reversion, float),
        jnp.asarray(bond.recovery, float) if bond.recovery_of == "treasury" else None,
    )
