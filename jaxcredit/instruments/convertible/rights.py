"""What the contract allows and pays at one moment.

Payments by the issuer are discounted to today by `spread`, but not yet by the risk-free rate.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.contract import MOMENT, Contract, accrued_at, has
from jaxcredit.market.discount import Discount, integrated_rate
from jaxcredit.numerics.types import Real

Choice: TypeAlias = Callable[[Real], jax.Array]  # marks some of a schedule's times


class Payments(NamedTuple):
    """A coupon, and what the share loses on going ex-dividend."""

    coupon: jax.Array
    fraction: jax.Array
    cash: jax.Array

    @property
    def has_dividend(self) -> jax.Array:
        """Whether the share loses anything."""
        return (self.fraction > 0) | (self.cash > 0)


class Notice(NamedTuple):
    """The time from a call to the repayment."""

    years: jax.Array
    repayment: jax.Array  # with accrued, discounted to the call
    coupons: jax.Array  # those that are paid meanwhile, likewise
    payments: Payments  # all that is paid meanwhile, as it is paid


class Rights(NamedTuple):
    """What holder and issuer may do at one moment. A term that the bond lacks is None."""

    time: jax.Array
    may_convert: jax.Array
    least_parity: jax.Array | None  # that converting needs
    may_call: jax.Array
    call_payment: jax.Array  # with accrued
    trigger: jax.Array  # these three are as in `Calls`
    margin: jax.Array
    wait: jax.Array
    notice: Notice | None
    may_put: jax.Array
    put_payment: jax.Array  # with accrued, and without the spread


class Prospectus(NamedTuple):
    """A bond, and what its payments are discounted by."""

    bond: Contract
    discount: Discount
    spread: Real

    def standing(self, t: Real, within: Real) -> Rights:
        """The rights at `t` that run over a period, of which `within` is an inner point."""
        bond = self.bond
        running = (jnp.asarray(bond.calls.starts) < within) & (within < bond.calls.ends)
        converts = (jnp.asarray(bond.conversion_start) < within) & (within < bond.conversion_end)
        return self._rights(t, within, converts, running, jnp.zeros_like(bond.puts.times, bool))

    def of_one_day(self, t: Real, falls: Choice) -> Rights:
        """The rights that last only the day `t`, on which the times that `falls` marks lie."""
        bond, calls = self.bond, self.bond.calls
        called = falls(calls.starts) & (calls.ends - calls.starts < MOMENT)
        converts, put = falls(bond.conversion_end), falls(bond.puts.times)
        return self._rights(t, t + MOMENT, converts, called, put)

    def payments(self, falls: Choice) -> Payments:
        """All that is paid at the times that `falls` marks."""
        bond, paid = self.bond, falls(self.bond.dividends.times)
        return Payments(
            _chosen(falls(bond.coupon_times), bond.coupons),
            -jnp.expm1(_chosen(paid, jnp.log1p(-bond.dividends.fractions))),
            _chosen(paid, bond.dividends.cash),
        )

    def today(self) -> tuple[Rights, Rights]:
        """The rights that are running now, and those of today alone."""
        now, count = jnp.zeros(()), self.bond.count
        standing = self.standing(now, MOMENT)
        if count is not None:
            is_met = (count.closes > 0) & (count.counted >= count.closes) & (count.end > 0)
            standing = standing._replace(
                trigger=jnp.where(is_met, 0.0, standing.trigger),
                wait=jnp.where(is_met, 0.0, standing.wait),
            )
        return standing, self.of_one_day(now, lambda times: jnp.abs(times) <= MOMENT)

    def _rights(
        self, t: Real, within: Real, converts: jax.Array, call: jax.Array, put: jax.Array
    ) -> Rights:
        bond, may_call, notice, least_parity = self.bond, call.any(), None, None
        accrued = cash = jnp.zeros(())
        if has(bond.calls) or has(bond.puts):
            accrued, cash = accrued_at(bond, t, within), jnp.exp(-self.spread * t)
        price, trigger, margin, wait = (_chosen(call, column) for column in bond.calls[2:])
        if bond.notices is not None:
            notice = self._notice(t, within, _chosen(call, bond.notices), price)
            may_call &= within + notice.years < bond.maturity
        if bond.contingency is not None:
            least_parity = jnp.where(within < bond.contingency.end, bond.contingency.trigger, 0.0)
        return Rights(
            time=jnp.asarray(t),
            may_convert=converts,
            least_parity=least_parity,
            may_call=may_call,
            call_payment=cash * (price + accrued),
            trigger=trigger,
            margin=margin,
            wait=wait,
            notice=notice,
            may_put=put.any(),
            put_payment=_chosen(put, bond.puts.prices) + accrued,
        )

    def _notice(self, t: Real, within: Real, years: jax.Array, price: jax.Array) -> Notice:
        def meanwhile(times: Real) -> jax.Array:
            return jnp.asarray((within < times) & (times <= within + years))

        def factor(paid: Real) -> jax.Array:
            interest = integrated_rate(self.discount, paid) - integrated_rate(self.discount, t)
            return jnp.exp(-interest - self.spread * paid)

        bond = self.bond
        repayment = factor(t + years) * (price + accrued_at(bond, t + years, within + years))
        coupons = _chosen(meanwhile(bond.coupon_times), factor(bond.coupon_times) * bond.coupons)
        return Notice(years, repayment, coupons, self.payments(meanwhile))


def _chosen(which: jax.Array, values: Real) -> jax.Array:
    return jnp.where(which, values, 0.0).sum()
