"""A convertible as padded arrays, in years from today and money per 100 of face."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

PAST = -1.0  # the time of a clause that only pads its schedule
MOMENT = 1e-9  # years; times that differ by less are the same
UNPROTECTED = 1e30  # a threshold that no dividend reaches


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


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Count:
    """The rule of the first call that counts several closes. Without one, `closes` is zero."""

    start: Real  # years
    end: Real  # years
    trigger: Real  # as in `Calls`
    closes: Real
    out_of: Real
    counted: Real
    most_closes: int = field(metadata={"static": True})  # room for `closes`
    most_days: int = field(metadata={"static": True})  # room for the days that are counted singly


class ExtraShares(NamedTuple):
    """A make-whole table. Each axis is padded by repeating its last entry."""

    times: Real  # years
    prices: Real  # of one share
    shares: Real  # for each 100 of face, with a row for each time


class Mandatory(NamedTuple):
    """The fewest and the most shares that 100 of face becomes at maturity; zero for neither."""

    fewest: Real
    most: Real


class Contingency(NamedTuple):
    """A condition on converting."""

    trigger: Real  # the conversion value that it needs; zero for none
    end: Real  # years; from then on the holder converts freely


@dataclass(frozen=True, kw_only=True)
class Contract:
    """A convertible's terms as arrays, which is all that the methods of valuation read.

    Schedules lie along the last axis. A term that is None is absent, and adds nothing to the
    compiled program.

    Attributes:
        maturity: Years until the bond is redeemed.
        coupon_times: Years until each coupon, increasing, and padded with empty coupons at
            maturity.
        coupons: The amount of each coupon, per 100 of face.
        accrual_rates: The amount per 100 of face and per year at which each coupon accrues until it
            is paid.
        redemption: The amount repaid at maturity, per 100 of face.
        conversion_ratio: The number of shares for each 100 of face.
        dilution: The fraction of the firm that the whole issue converts into.
        conversion_start: Years until the conversion window opens.
        conversion_end: Years until it closes.
        keeps_final_coupon: One if a holder who converts at maturity is paid that day's coupon, and
            otherwise zero.
        calls: The issuer's calls, as padded arrays of times, prices and triggers.
        puts: The holder's puts, as padded arrays of times and prices.
        dividends: The share's dividends on top of the model's yield, as padded arrays of times,
            cash amounts and fractions.
        recovery: The fraction of face that default pays.
        recovery_at_maturity: One if the recovery is paid at maturity, and zero if at default.
        notional: The face held; negative for a short position.
        cells: The number of cells of the grid in price.
        steps: The number of steps of the grid in time, beside one for each date.
        notices: The years of notice of each call.
        count: The rule of the first call that counts several closes.
        make_whole: The further shares of a holder who is called.
        dividend_threshold: The part of each dividend, per share, that the ratio does not make up.
        borrow_cost: The cost of borrowing the share, per year.
        mandatory: The shares that the bond must become at maturity.
        contingency: The condition on converting.
        exercise: When a right can be worth using, if that is known to be only on the bond's
            dates or only at maturity. The methods then leave out the rest.
    """

    maturity: Real
    coupon_times: Real
    coupons: Real
    accrual_rates: Real
    redemption: Real
    conversion_ratio: Real
    dilution: Real
    conversion_start: Real
    conversion_end: Real
    keeps_final_coupon: Real
    calls: Calls
    puts: Puts
    dividends: Dividends
    recovery: Real
    recovery_at_maturity: Real
    notional: Real
    cells: int = field(metadata={"static": True})
    steps: int = field(metadata={"static": True})
    notices: Real | None = None
    count: Count | None = None
    make_whole: ExtraShares | None = None
    dividend_threshold: Real | None = None
    borrow_cost: Real | None = None
    mandatory: Mandatory | None = None
    contingency: Contingency | None = None
    exercise: Literal["any time", "on dates", "at maturity"] = field(
        default="any time", metadata={"static": True}
    )
    # False only in the library's own copies, where conversion is known not to end in mid-life.
    _may_end_early: bool = field(default=True, repr=False, metadata={"static": True})

    @property
    def accrued(self) -> jax.Array:
        """The coupon accrued today, per 100 of face: the dirty price less the clean price."""
        return accrued_at(self, 0.0, MOMENT)

    def without_calls(self) -> Self:
        """The same bond, which the issuer cannot repay early."""
        never = jnp.full(jnp.shape(self.calls.starts), PAST)
        calls = self.calls._replace(starts=never, ends=never)
        return replace(self, calls=calls, notices=None, count=None, make_whole=None)


def without_rights(bond: Contract) -> Contract:
    """What the bond pays in cash if nobody converts, calls or puts it."""
    uncalled, never = bond.without_calls(), jnp.full(jnp.shape(bond.maturity), PAST)
    return replace(
        uncalled,
        calls=emptied(bond.calls),
        puts=emptied(bond.puts),
        conversion_start=never,
        conversion_end=never,
        mandatory=None,
        contingency=None,
        exercise="on dates",
        _may_end_early=False,
    )


def emptied(schedule: Any) -> Any:
    """A schedule of no length, for which nothing is compiled."""
    return type(schedule)(*(column[..., :0] for column in schedule))


def has(schedule: Calls | Puts | Dividends) -> bool:
    """Whether a schedule has any length."""
    return jnp.shape(schedule[0])[-1] > 0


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
    further = {}
    if bond.notices is not None:
        further["a notice period"] = (bond.notices > 0).any(axis=-1)
    if bond.count is not None:
        further["closes already counted"] = bond.count.counted > 0
    if bond.make_whole is not None:
        further["make_whole"] = (bond.make_whole.shares > 0).any(axis=(-2, -1))
    if bond.dividend_threshold is not None:
        further["dividend_threshold"] = bond.dividend_threshold < UNPROTECTED
    if bond.borrow_cost is not None:
        further["borrow_cost"] = bond.borrow_cost != 0
    if bond.mandatory is not None:
        further["mandatory conversion"] = bond.mandatory.most > 0
    if bond.contingency is not None:
        further["conversion_trigger"] = bond.contingency.trigger > 0
    return further | {
        "calls": (bond.calls.ends > -MOMENT).any(axis=-1),
        "puts": (bond.puts.times > -MOMENT).any(axis=-1),
        "dividends": converts & paid.any(axis=-1),
        "conversion before maturity": converts & (bond.conversion_start < last),
        "conversion that ends before maturity": converts & (bond.conversion_end < last),
        "recovery_at_maturity": bond.recovery_at_maturity > 0,
        "conversion_ratio without dilution": converts & (bond.dilution <= 0),
        "dilution without conversion_ratio": converts & (bond.conversion_ratio <= 0),
    }
