"""A CDS's legs, split by coupon period."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.default_leg import integrate_grids
from jaxcredit.instruments.cds.legs import LegGrid, final_accrual, period_accruals, piece_legs
from jaxcredit.instruments.cds.schedule import DAY, CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel


class CDSCashFlows(NamedTuple):
    """The coupon periods that are left, on a last axis which is padded with zeros.

    Money has the holder's sign. The three present values of all periods add up to the contract's.

    Attributes:
        start: Years to the first day of accrual, negative for the running period.
        end: Years to the day after the last.
        payment: Years to the payment of the coupon.
        accrual: The period's length in years, by the contract's day count.
        coupon: What is paid if the name survives the period.
        survival: The probability that it does.
        discount_factor: To the payment.
        coupon_pv: The product of those three.
        accrual_on_default_pv: The value of the coupon that has accrued by a default in the period.
        protection_pv: The value of the loss that such a default pays.
    """

    start: jax.Array
    end: jax.Array
    payment: jax.Array
    accrual: jax.Array
    coupon: jax.Array
    survival: jax.Array
    discount_factor: jax.Array
    coupon_pv: jax.Array
    accrual_on_default_pv: jax.Array
    protection_pv: jax.Array


def unit_cash_flows(
    strip: CouponStrip, final: FinalPeriod, grid: LegGrid, model: CreditModel, discount: Discount
) -> CDSCashFlows:
    """The cash flows of one who receives both a coupon of one a year and one unit at default."""
    leaving, dates = grid.exit, jnp.asarray(strip.dates)
    pieces, last = integrate_grids(
        model, discount, (grid.times, grid.exponents), (leaving.times, leaving.exponents)
    )
    along = piece_legs(pieces, grid.times[:-1], grid.period_start, 0.0, grid.accrual_rate)
    at_exit = piece_legs(last, leaving.times[0], leaving.period_start, 0.0, leaving.accrual_rate)

    periods, places = jnp.arange(len(dates) - 1), jnp.arange(len(grid.coupon))
    is_alive = jnp.asarray(final.maturity)[..., None] > 0
    regular = (dates[:-1] < jnp.asarray(final.start)[..., None]).sum(axis=-1, keepdims=True)
    is_regular, is_final = is_alive & (periods < regular), is_alive & (periods == regular)
    in_period = grid.period_start[:, None] == dates[:-1]

    def by_period(of_regular: jax.Array, of_final: jax.Array) -> jax.Array:
        return jnp.where(is_regular, of_regular, jnp.where(is_final, of_final[..., None], 0.0))

    def summed(of_pieces: jax.Array, of_exit: jax.Array) -> jax.Array:
        shared = jnp.where(places < leaving.piece[..., None], of_pieces, 0.0)
        return shared @ in_period + jnp.where(is_final, of_exit[0][..., None], 0.0)

    last_piece = jnp.where(in_period, places[:, None], 0).max(axis=0)
    survival = by_period(pieces.survival[last_piece], last.survival[0])
    payment = by_period(dates[1:], jnp.asarray(final.payment))
    accrual = by_period(period_accruals(strip), final_accrual(strip, final))
    factors = jnp.where(is_regular | is_final, discount_factor(discount, payment), 0.0)
    return CDSCashFlows(
        start=by_period(dates[:-1], jnp.asarray(final.start)),
        end=by_period(dates[1:], jnp.asarray(final.maturity) + DAY),
        payment=payment,
        accrual=accrual,
        coupon=accrual,
        survival=survival,
        discount_factor=factors,
        coupon_pv=accrual * survival * factors,
        accrual_on_default_pv=summed(along.annuity, at_exit.annuity),
        protection_pv=summed(along.protection, at_exit.protection),
    )
