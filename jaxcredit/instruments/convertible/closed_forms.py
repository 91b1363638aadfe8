"""Bonds that convert only at maturity, and that nobody can end sooner. Values are per 100."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR, Bond
from jaxcredit.instruments.convertible.contract import (
    MOMENT,
    Contract,
    final_coupon,
    may_convert,
    recovery_amount,
)
from jaxcredit.instruments.convertible.underlying import chooses_at_maturity
from jaxcredit.market.discount import Discount, discount_factor, shift_rates
from jaxcredit.models.base import CreditModel, OptionModel, default_probability_if_alive
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.numerics.types import Real


def straight_value(
    bond: Contract, model: CreditModel, discount: Discount, spread: Real | None
) -> jax.Array:
    """The coupons, the redemption and the recovery."""
    times = jnp.asarray(bond.coupon_times)
    last = jnp.arange(len(times)) == len(times) - 1
    # A bond at a coupon of one pays its accruals, and what is redeemed above par is one more.
    amounts = jnp.where(times > 0, bond.coupons, 0.0) + last * (bond.redemption - PAR)
    straight = Bond(
        payment_times=jnp.where(times > 0, times, 0.0),
        accruals=amounts / PAR,
        yield_times=times,
        accrued_fraction=0.0,
        settlement=0.0,
        frequency=1.0,
        coupon=1.0,
        recovery=bond.recovery * (1 - bond.recovery_at_maturity),
    )
    delayed = recovery_amount(bond) * bond.recovery_at_maturity
    delayed *= default_probability_if_alive(model, bond.maturity, discount)
    risky = discount if spread is None else shift_rates(discount, spread)
    promised = PAR * straight._unit_value(model, discount, spread)
    return promised + delayed * discount_factor(risky, bond.maturity)


def share_value(bond: Contract, model: OptionModel, discount: Discount, spread: Real) -> jax.Array:
    """A straight bond and calls on the share, which is worth nothing after default."""
    converts = chooses_at_maturity(bond)
    ratio = jnp.where(converts, bond.conversion_ratio, 1.0)
    given_up = bond.redemption + (1 - bond.keeps_final_coupon) * final_coupon(bond)
    strike = given_up * jnp.exp(-spread * bond.maturity) / ratio
    calls = ratio * model.option_value(strike, bond.maturity, 1.0, discount)
    value = straight_value(bond, model, discount, spread) + jnp.where(converts, calls, 0.0)
    if bond.mandatory is None:
        return value
    # Par, less puts on the most shares, which pay in full on default, and calls on the fewest.
    is_mandatory = bond.mandatory.most > 0
    shares = jnp.where(is_mandatory, jnp.stack(bond.mandatory), 1.0)
    signs = jnp.array([1.0, -1.0])
    options = jax.vmap(model.option_value, (0, None, 0, None))(
        PAR / shares, bond.maturity, signs, discount
    )
    converted = PAR * discount_factor(discount, bond.maturity) + (signs * shares) @ options
    return value + jnp.where(is_mandatory, converted, 0.0)


def tsallis_value(bond: Contract, model: Tsallis, discount: Discount, spread: Real) -> jax.Array:
    """The firm's debt, and `dilution` of the equity that a firm of more debt would have.

    The process has no payouts. So the shareholders find the earlier coupons, while the survival
    curve has the firm alive, and converting early never pays.
    """
    bonds = jnp.where(model.debt > 0, model.debt, jnp.nan) / PAR
    converts = may_convert(bond, bond.maturity) & (bond.dilution > 0)
    dilution = jnp.where(converts, bond.dilution, 1.0)
    cash = jnp.exp(-spread * bond.maturity)
    owed, kept = bond.redemption + final_coupon(bond), bond.keeps_final_coupon * final_coupon(bond)

    def claims(face: jax.Array) -> tuple[jax.Array, jax.Array]:
        firm = replace(model, debt=bonds * face, horizon=bond.maturity)
        return firm.debt_value(discount) / bonds, firm.equity_value(discount) / bonds

    debts, equities = jax.lax.map(claims, jnp.stack([owed, kept + cash * (owed - kept) / dilution]))
    times = jnp.asarray(bond.coupon_times)
    early = jnp.where((times > 0) & (times < bond.maturity - MOMENT), bond.coupons, 0.0)
    early *= model.survival(times, discount) * discount_factor(shift_rates(discount, spread), times)
    return early.sum() + cash * debts[0] + jnp.where(converts, dilution * equities[1], 0.0)
