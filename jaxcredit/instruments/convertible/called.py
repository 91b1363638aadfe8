"""What a call leaves the holder, with a make-whole and with notice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import MOMENT
from jaxcredit.instruments.convertible.exercise import Called, called_at_once, greater
from jaxcredit.instruments.convertible.rights import Rights
from jaxcredit.instruments.convertible.underlying import Period, Underlying
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.types import Real


class Motion(NamedTuple):
    """How each of some prices moves during a period."""

    period: Period
    vol: jax.Array
    intensity: jax.Array
    payout: Real
    recovery: jax.Array  # what a jump to default pays
    notice_vol: jax.Array | None = None  # over a notice period, if that is not `vol`


class Redemption:
    """The call at some prices, at which the make-whole table is read once."""

    def __init__(self, underlying: Underlying, prices: jax.Array) -> None:
        self.underlying, self.prices, self.table = underlying, prices, underlying.bond.make_whole
        if self.table is not None:
            self._by_date = _line_weights(self.table.prices, prices) @ jnp.transpose(
                self.table.shares
            )

    def __call__(self, rights: Rights, motion: Motion) -> Called:
        """If the issuer calls under `rights`."""
        ratio = self.underlying.ratio
        if self.table is not None:
            ratio += (self._by_date * _line_weights(self.table.times, rights.time)).sum(axis=-1)
        called = called_at_once(rights, self.prices * ratio)
        if (notice := rights.notice) is None:
            return called

        # The holder has a short bond and a call on the shares, in which the motion at each price
        # is taken to last. Converting before a dividend is allowed for only at the start.
        years, vol = notice.years, motion.vol if motion.notice_vol is None else motion.notice_vol
        alive = jnp.exp(-motion.intensity * years / 2)  # halfway, as when a coupon is paid
        later = self.underlying.after(self.prices, notice.payments, motion.period)
        shares, cash = ratio * later * jnp.exp(-motion.payout * years), notice.repayment * alive**2
        held = cash + black(shares, cash, vol * safe_sqrt(years), 1.0)
        held += alive * notice.coupons + (1 - alive**2) * motion.recovery
        return called._replace(
            value=jnp.where(years > 0, greater(held, called.shares), called.value)
        )


def _line_weights(entries: Real, at: Real) -> jax.Array:
    """Weights on a padded axis, on a new last one, for the straight line through `at`.

    They are zero outside the entries.
    """
    entries, at = jnp.asarray(entries), jnp.asarray(at)[..., None]
    low, high = entries[:-1], entries[1:]
    is_last = high >= entries[-1]
    within = (low < high) & (low - MOMENT <= at) & (at < high + jnp.where(is_last, MOMENT, -MOMENT))
    part = (at - low) / jnp.where(low < high, high - low, 1.0)
    lower, upper = (jnp.where(within, weight, 0.0) for weight in (1 - part, part))
    nothing = np.zeros((*lower.shape[:-1], 1))
    return jnp.concatenate([lower, nothing], -1) + jnp.concatenate([nothing, upper], -1)
