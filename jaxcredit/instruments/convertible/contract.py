"""A convertible as padded arrays, in years from today and money per 100 of face."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR
from jaxcredit.numerics.types import Real

PAST = -1.0  # the time of a clause that only pads its schedule
MOMENT = 1e-9  # years; times that differ by less are the same


class Calls(NamedTuple):
    """The issuer's rights. Periods do not overlap; one that ends as it starts is a single date."""

    starts: Real  # years
    ends: Real  # years
    prices: Real  # per 100 of face, without accrued
    triggers: Real  # the conversion value that a soft call needs; zero for a hard call
    margins: Real  # in log price per unit of volatility; with `waits`, see `soft_call`
    waits: Real  # years; zero if the call comes at once


class Puts(NamedTuple):
    """The holder's rights, each on one date."""

    times: Real  # years
    prices: Real  # per 100 of face, without accrued


class Dividends(NamedTuple):
    """What one share loses on each ex-dividend date."""

    times: Real  # years
    cash: Real  # per share
    fractions: Real  # of the share price


@dataclass(frozen=True, kw_only=True)
class Contract:
    """All that the methods of valuation read. Schedules lie along the last axis."""

    maturity: Real  # years
    coupon_times: Real  # years; increasing, and padded with empty coupons at maturity
    coupons: Real  # per 100 of face
    accrual_rates: Real  # per year, at which each coupon accrues until it is paid
    redemption: Real  # per 100 of face
    conversion_ratio: Real  # shares per 100 of face
    dilution: Real  # fraction of the firm that the whole issue converts into
    conversion_start: Real  # years
    conversion_end: Real  # years
    keeps_final_coupon: Real  # one or zero: whether converting at maturity leaves that coupon
    calls: Calls  # the issuer's rights
    puts: Puts  # the holder's
    dividends: Dividends  # on top of the model's yield
    recovery: Real  # fraction of face
    recovery_at_maturity: Real  # one or zero: whether it is paid then, rather than at default
    notional: Real  # face held; negative for a short position
    cells: int = field(metadata={"static": True})  # of the grid in price
    steps: int = field(metadata={"static": True})  # in time, beside one for each date

    @property
    def accrued(self) -> jax.Array:
        """Coupon accrued today, per 100 of face: the dirty price less the clean."""
        return accrued_at(self, 0.0, MOMENT)

    def without_calls(self) -> Self:
        """The same bond, which the issuer cannot repay early."""
        never = jnp.full(jnp.shape(self.calls.starts), PAST)
        return replace(self, calls=self.calls._replace(starts=never, ends=never))


def accrued_at(bond: Contract, t: Real, within: Real) -> jax.Array:
    """Accrued per 100 of face in `t` years, in the period that holds the time `within`."""
    times = jnp.asarray(bond.coupon_times)
    later = times > within
    running = later & (jnp.cumsum(later, axis=-1) == 1)
    return jnp.where(running, bond.coupons - bond.accrual_rates * (times - t), 0.0).sum(axis=-1)


def final_coupon(bond: Contract) -> jax.Array:
    """The coupon that is due with the redemption, per 100 of face."""
    last = jnp.asarray(bond.coupon_times) > bond.maturity - MOMENT
    return jnp.where(last, bond.coupons, 0.0).sum()


def recovery_amount(bond: Contract) -> Real:
    """What default pays, per 100 of face."""
    return PAR * bond.recovery


def may_convert(bond: Contract, t: Real) -> jax.Array:
    """Whether the time `t`, in years, is within the conversion window, ends included."""
    opened = jnp.asarray(bond.conversion_start) < t + MOMENT
    return opened & (t < bond.conversion_end + MOMENT)


def clauses_of(bond: Any) -> dict[str, jax.Array]:
    """Whether the bond has each of the terms that some model cannot honour."""
    # Operators alone, so that a bond of NumPy arrays is checked without a call to JAX.
    converts = (bond.conversion_ratio > 0) | (bond.dilution > 0)
    converts &= bond.conversion_end > -MOMENT
    last, dividends = bond.maturity - MOMENT, bond.dividends
    paid = ((dividends.cash > 0) | (dividends.fractions > 0)) & (dividends.times > 0)
    return {
        "calls": (bond.calls.ends > -MOMENT).any(axis=-1),
        "puts": (bond.puts.times > -MOMENT).any(axis=-1),
        "dividends": converts & paid.any(axis=-1),
        "conversion before maturity": converts & (bond.conversion_start < last),
        "conversion that ends before maturity": converts & (bond.conversion_end < last),
        "recovery_at_maturity": bond.recovery_at_maturity > 0,
        "conversion_ratio without dilution": converts & (bond.dilution <= 0),
        "dilution without conversion_ratio": converts & (bond.conversion_ratio <= 0),
    }
